"""Benders decomposition beside the tree."""
