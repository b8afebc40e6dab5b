"""Primal heuristics: the choices of boxes that are worth an SDP."""
