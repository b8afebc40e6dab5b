"""The relaxations of a box node."""
