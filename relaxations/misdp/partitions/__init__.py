"""Bounds for cuts and partitions: a matrix with a binary variable for each pair of items."""
