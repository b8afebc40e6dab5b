"""The penalty formulation, for a node without an interior, and a program with narrower cones, for a point inside."""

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
        if side:
            direction[rows] = pack(np.eye(side))
        else:
            direction[rows][:1] = 1.0
    for rows, exponent in cones.triples():
        if exponent is None:
            direction[rows] = (-1.0, 1.0, 1.0)
        else:
            direction[rows] = (1.0, 1.0, 0.0)
    return direction


def with_narrower_cones(program: ConicProgram, depth: float) -> ConicProgram:
    """The program whose points lie this deep inside the cones. Its duals are duals of the program."""
    offset = program.offset - depth * interior_direction(program.cones)
    return dataclasses.replace(program, offset=offset)


def penalty_formulation(program: ConicProgram, penalty: float, cost_weight: float) -> ConicProgram:
    """The program with one more variable r ≥ 0, which widens every cone but the equalities and costs `penalty`.

    Its duals are duals of the program. The other costs are multiplied by `cost_weight`.
    """
    variable_count = len(program.cost)
    equality_count = program.cones.zero
    widening = interior_direction(program.cones)
    r_column = csc_array(-widening[:, None])
    widened = hstack([program.matrix, r_column], format="csr")

    # r ≥ 0 becomes the first inequality.
    r_bound = csc_array(([-1.0], ([0], [variable_count])), shape=(1, variable_count + 1))
    matrix = vstack([widened[:equality_count], r_bound, widened[equality_count:]], format="csc")
    offset = np.insert(program.offset, equality_count, 0.0)
    cones = dataclasses.replace(program.cones, nonnegative=program.cones.nonnegative + 1)
    cost = np.r_[cost_weight * program.cost, penalty]
    return ConicProgram(cost, csc_array(matrix), offset, cones)


def without_penalty(program: ConicProgram, solution: ConicSolution) -> ConicSolution:
    """An answer to the program's penalty formulation as one to the program itself."""
    z = np.delete(solution.z, program.cones.zero)
    return ConicSolution(solution.status, solution.x[:-1], z)
