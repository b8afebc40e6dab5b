"""The worst-case SDPs of box problems, their adversaries and their certificates."""
