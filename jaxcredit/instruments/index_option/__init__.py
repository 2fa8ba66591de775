"""Options on a CDS index."""
