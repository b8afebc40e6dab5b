"""Cuts: upper bounds on a worst case that hold for every choice of boxes. See "Cuts" in docs/mathematics.md.

- `separation` chooses the cuts to make. `sliding` and `pairing` make those of atoms, and `spokes` the mirrored ones.
- `pool` keeps them, in the records of `storage`.
- `profile` turns a cut into a constant less `losses` at a `term_at_node`, by `atom_placement` or `mirrored`.
- `plain` states the sliding cut in a few lines of NumPy.
"""
