"""Cuts: upper bounds on a worst case that hold for every choice of boxes."""
