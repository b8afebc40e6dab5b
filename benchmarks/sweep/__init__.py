"""Grids of solves that share their work and survive a kill."""
