"""Presolve that uses the ranges: coefficients that are larger than they need be, and the big Ms of indicators."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.conic import Cones
from boxdro.problems.misdp.model import Indicators
from boxdro.relaxations import margins
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.misdp.tolerances import LARGEST_BIG_M, LEAST_GAIN
from boxdro.relaxations.propagation import ALWAYS


def tighten_coefficients(problem: PresolvedMisdp) -> PresolvedMisdp:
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
    kept = problem.offset + np.bincount(rows[large], old * tight, count)
    terms = np.bincount(rows[large], np.abs(old * tight), count)
    ends = np.zeros(len(problem.cost))
    ends[columns] = np.maximum(np.abs(problem.lower), np.abs(problem.upper))[columns]
    closes = (terms > 0) & margins.meant_as_zero(kept, terms, problem.smallest_terms(ends))
    kept = np.where(closes, 0.0, margins.at_most(kept, terms))
    return problem.replace(matrix=matrix, offset=kept - np.bincount(rows[large], new * tight, count))


def with_indicators(problem: PresolvedMisdp, indicators: Indicators | None) -> PresolvedMisdp:
    """Adds the rows that hold where a binary variable is 1."""
    if indicators is None:
        return problem
    return problem.with_inequalities(csr_array(indicators.matrix), indicators.offset, indicators.variables)


def with_big_ms(problem: PresolvedMisdp) -> PresolvedMisdp:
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
