"""A program with an interior, for a node that has none."""

from __future__ import annotations

import dataclasses

import numpy as np
from scipy.sparse import csc_array, hstack, vstack

from boxdro.problems.conic import ConicProgram, pack
from boxdro.relaxations.conic.interface import ConicSolution


def softened(program: ConicProgram, price: float, weight: float) -> ConicProgram:
    """The program with one more variable r ≥ 0, which widens every cone but the equalities and has this price.

    Its duals are duals of the program. The cost is multiplied by `weight`.
    """
    cones, widening = program.cones, np.zeros(len(program.offset))
    widening[cones.zero : cones.linear] = 1.0
    for rows, side in cones.blocks():
        widening[rows] = pack(np.eye(side)) if side else np.arange(rows.stop - rows.start) == 0
    for rows, exponent in cones.triples():
        widening[rows] = (-1.0, 1.0, 1.0) if exponent is None else (1.0, 1.0, 0.0)
    matrix = hstack([program.matrix, csc_array(-widening[:, None])], format="csr")
    sign = csc_array(([-1.0], ([0], [len(program.cost)])), shape=(1, len(program.cost) + 1))
    matrix = csc_array(vstack([matrix[: cones.zero], sign, matrix[cones.zero :]], format="csc"))
    cones = dataclasses.replace(cones, nonnegative=cones.nonnegative + 1)
    return ConicProgram(np.r_[weight * program.cost, price], matrix, np.insert(program.offset, cones.zero, 0.0), cones)


def hardened(program: ConicProgram, solution: ConicSolution) -> ConicSolution:
    """An answer to the softened program as one to the program."""
    return ConicSolution(solution.claim, solution.x[:-1], np.delete(solution.z, program.cones.zero))
