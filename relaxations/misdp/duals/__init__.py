"""Proved bounds from a back end's multipliers, and their repair."""
