"""Models: how money is discounted, and when default comes."""
