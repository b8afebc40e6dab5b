"""The best weights for given edges, which is the paper's Case 1."""
