"""The branching rules of box problems, their view of a node, and the children of each decision."""
