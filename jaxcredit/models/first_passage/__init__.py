"""Default when the value of the firm first falls to a barrier (Guha and Sbuelz 2005)."""
