"""Benders decomposition: rows in the binary variables alone, and an enumeration of what they leave."""
