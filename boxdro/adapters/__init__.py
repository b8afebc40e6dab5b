"""The ways in from modelling tools."""
