"""A source's ambiguity set on a lattice: its coordinates, its support, and a distribution inside it."""
