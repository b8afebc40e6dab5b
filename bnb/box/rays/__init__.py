"""Proofs that a box problem is unbounded."""
