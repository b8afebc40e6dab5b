"""Matrices that must have rank at most one: cuts and splits in the space of their factors, and a projection."""
