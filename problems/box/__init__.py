"""Box problems: their ambiguity sets, boxes, requirements and lattices."""
