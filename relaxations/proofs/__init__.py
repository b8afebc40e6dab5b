"""The checker of proofs of optimality. It works in exact arithmetic, and imports nothing of the solver.

A proved bound rests on these files, which are best read in this order:

    tree.py     the steps of a proof, which are the same for both kinds of problem
    cones.py    the rows that hold in a general MISDP
    boxes.py    the rows that hold in a box problem, with its lattice in lines.py and its distributions in members.py
    fields.py   the reading of a step's numbers
    stream.py   the reading of the file, and the check of its last line

The objective is checked by `answer.py` for boxes, and for a MISDP by `point.py` with `constraints.py`,
`semidefinite.py` and `slack.py`. `verify.py` puts the verdict together.
"""
