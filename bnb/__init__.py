"""The tree: search loop, node domains, propagation, cut pool, branching, selection and events."""
