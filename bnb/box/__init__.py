"""The node domain of box problems."""
