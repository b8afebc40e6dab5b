"""Proves that no cheaper choice of boxes on a lattice is robust."""
