"""The outer approximation of a MISDP: a linear program over cuts from its cones."""
