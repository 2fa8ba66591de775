"""Claims in default."""
