"""Sweeps, instance families, rule comparisons and the SCIP-SDP runner."""
