"""Bonds: from terms to cash flows, and from those to a price and a yield."""
