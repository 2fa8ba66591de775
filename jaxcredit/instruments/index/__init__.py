"""CDS indices: their families, and the names in them."""
