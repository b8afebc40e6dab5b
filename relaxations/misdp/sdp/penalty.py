"""A program with wider cones, for a node without an interior, and one with narrower cones, for a point inside."""

from __future__ import annotations

import dataclasses

import numpy as np
from scipy.sparse import csc_array, hstack, vstack

from boxdro.problems.arrays import Floats
from boxdro.problems.conic import Cones, ConicProgram, pack
from boxdro.relaxations.conic.interface import ConicSolution


def interior_direction(cones: Cones) -> Floats:
    """A point well inside every cone, and 0 on the equalities."""
    direction = np.zeros(cones.rows)
    direction[cones.zero : cones.linear] = 1.0
    for rows, side in cones.blocks():
        direction[rows] = pack(np.eye(side)) if side else np.arange(rows.stop - rows.start) == 0
    for rows, exponent in cones.triples():
        direction[rows] = (-1.0, 1.0, 1.0) if exponent is None else (1.0, 1.0, 0.0)
    return direction


def deepened(program: ConicProgram, depth: float) -> ConicProgram:
    """The program whose points lie this deep inside the cones. Its duals are duals of the program."""
    return dataclasses.replace(program, offset=program.offset - depth * interior_direction(program.cones))


def softened(program: ConicProgram, price: float, weight: float) -> ConicProgram:
    """The program with one more variable r ≥ 0, which widens every cone but the equalities and has this price.

    Its duals are duals of the program. The cost is multiplied by `weight`.
    """
    cones = program.cones
    widening = interior_direction(cones)
    matrix = hstack([program.matrix, csc_array(-widening[:, None])], format="csr")
    sign = csc_array(([-1.0], ([0], [len(program.cost)])), shape=(1, len(program.cost) + 1))
    matrix = csc_array(vstack([matrix[: cones.zero], sign, matrix[cones.zero :]], format="csc"))
    cones = dataclasses.replace(cones, nonnegative=cones.nonnegative + 1)
    return ConicProgram(np.r_[weight * program.cost, price], matrix, np.insert(program.offset, cones.zero, 0.0), cones)


def hardened(program: ConicProgram, solution: ConicSolution) -> ConicSolution:
    """An answer to the softened program as one to the program."""
    return ConicSolution(solution.status, solution.x[:-1], np.delete(solution.z, program.cones.zero))
