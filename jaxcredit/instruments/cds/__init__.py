"""Credit default swaps: the standard contract, its columns and its legs."""
