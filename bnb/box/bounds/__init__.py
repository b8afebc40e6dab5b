"""Bounds and narrower ranges for a node, from its live cuts, with no SDP."""
