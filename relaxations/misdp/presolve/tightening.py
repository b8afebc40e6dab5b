"""Adds the rows of indicator constraints, and their big-M forms where the ranges give an M."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.conic import Cones
from boxdro.problems.misdp import Indicators
from boxdro.relaxations import margins
from boxdro.relaxations.misdp.presolved import Presolved
from boxdro.relaxations.misdp.tolerances import LARGEST_BIG_M
from boxdro.relaxations.propagation import ALWAYS


def with_indicators(problem: Presolved, indicators: Indicators | None) -> Presolved:
    """Adds the rows that hold where a binary variable is 1."""
    if indicators is None:
        return problem
    return problem.with_inequalities(csr_array(indicators.matrix), indicators.offset, indicators.variables)


def with_big_ms(problem: Presolved) -> Presolved:
    """Where the ranges limit how far an indicator's row can be missed, that limit is a valid big M, and the row is
    added once more with it. One that rests on a far bound is left out, as it would only drown the row's constant."""
    if not len(problem.conditional):
        return problem
    rows = problem.with_rows(problem.conditional, Cones(nonnegative=len(problem.conditional)))
    missed = -rows.activities(problem.lower, problem.upper)[0]
    terms = rows.magnitudes @ problem.sizes + np.abs(rows.offset)
    limited = np.flatnonzero((missed > 0) & (missed <= LARGEST_BIG_M * terms))
    big = missed[limited]
    constants = rows.offset[limited]
    matrix = rows.matrix[limited] - _one_each(big, rows.switches[limited], len(problem.cost))
    offset = np.where(constants == 0, big, margins.at_most(constants + big, np.abs(constants) + big))
    return problem.with_inequalities(csr_array(matrix), offset, ALWAYS)


def _one_each(values: Floats, columns: Ints, width: int) -> csr_array:
    return csr_array((values, columns, np.arange(len(values) + 1)), shape=(len(values), width))
