"""Presolve that uses the ranges: coefficients that are larger than they need be, and the big Ms of indicators."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.cone_rows import ConeRows
from boxdro.problems.conic import Cones
from boxdro.problems.misdp import Indicators
from boxdro.relaxations import margins
from boxdro.relaxations.misdp.presolved import Presolved
from boxdro.relaxations.misdp.propagation import ALWAYS
from boxdro.relaxations.misdp.tolerances import LEAST_GAIN


def tighten_coefficients(problem: Presolved) -> Presolved:
    """In an inequality, a binary variable need add no more than the most that the row can be missed by."""
    matrix, rows, cones = problem.matrix.copy(), problem.entry_rows, problem.cones
    missed = -problem.activities(problem.lower, problem.upper)[0][rows]
    # One value of the variable makes the row hold whatever the others are. At its other value the row stays the same.
    large = problem.binary[matrix.indices] & (missed > 0) & (np.abs(matrix.data) * (1 - LEAST_GAIN) > missed)
    large &= (rows >= cones.zero) & (rows < cones.linear)
    if not large.any():
        return problem
    old, columns = matrix.data[large], matrix.indices[large]
    matrix.data[large] = new = np.sign(old) * missed[large]
    tight = np.where(old > 0, problem.lower[columns], problem.upper[columns])
    count = len(problem.offset)
    offset = problem.offset + np.bincount(rows[large], old * tight, count)
    offset -= np.bincount(rows[large], new * tight, count)
    terms = np.bincount(rows[large], np.abs(old * tight), count)
    return problem.but(matrix=matrix, offset=margins.at_most(offset, terms))


def with_indicators(problem: Presolved, indicators: Indicators | None) -> Presolved:
    """Adds the rows that hold where a binary variable is 1. Where the ranges limit how far one can be missed, that
    limit is a valid big M, and the row is added once more with it."""
    if indicators is None:
        return problem
    rows = ConeRows(csr_array(indicators.matrix), indicators.offset, Cones(nonnegative=len(indicators.offset)))
    missed = -problem.but(matrix=rows.matrix, offset=rows.offset, cones=rows.cones).activities(
        problem.lower, problem.upper
    )[0]
    limited = np.flatnonzero((missed > 0) & (missed < np.inf))
    matrix = rows.matrix[limited] - _one_each(missed[limited], indicators.variables[limited], len(problem.cost))
    constants = rows.offset[limited]
    offset = margins.at_most(constants + missed[limited], np.abs(constants) + missed[limited])
    problem = problem.with_inequalities(csr_array(matrix), offset, ALWAYS)
    return problem.with_inequalities(rows.matrix, rows.offset, indicators.variables)


def _one_each(values: Floats, columns: Ints, width: int) -> csr_array:
    return csr_array((values, columns, np.arange(len(values) + 1)), shape=(len(values), width))
