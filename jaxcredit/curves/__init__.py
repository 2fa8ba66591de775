"""Term structures of interest rates and of hazard rates."""
