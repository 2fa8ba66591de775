"""Profit and loss between the dates of a panel, split by its causes."""
