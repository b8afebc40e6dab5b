"""The checker of proofs of optimality. It works in exact arithmetic, and imports nothing of the solver.

A proved bound rests on these files, which are best read in this order:

    tree.py     the steps of a proof, which are the same for both kinds of problem
    cones.py    the rows that hold in a general MISDP
    boxes.py    the rows that hold in a box problem
    fields.py   the reading of a step's numbers

`stream.py` reads the file, `point.py` checks a MISDP's point, and `verify.py` puts the verdict together.
"""
