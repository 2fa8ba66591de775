"""What can be asked of an instrument of any kind: its price, measures, mark and payments."""
