"""Writes proofs of optimality, by a second search that takes only steps which the checker knows."""
