"""Instruments: what is promised, and when."""
