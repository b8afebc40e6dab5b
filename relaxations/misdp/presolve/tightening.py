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
    """In an inequality, a binary variable need add no more than the most that the row can be violated by.

    One value of such a variable makes the row hold whatever the others are. At its other value the row stays the same.
    """
    matrix = problem.matrix.copy()
    entry_rows = problem.entry_rows
    least_activities, _ = problem.activities(problem.lower, problem.upper)
    max_violations = -least_activities[entry_rows]
    in_inequality = (entry_rows >= problem.cones.zero) & (entry_rows < problem.cones.linear)
    is_oversized = (max_violations > 0) & (np.abs(matrix.data) * (1 - LEAST_GAIN) > max_violations)
    tightened = in_inequality & is_oversized & problem.binary[matrix.indices]
    if not tightened.any():
        return problem

    rows = entry_rows[tightened]
    columns = matrix.indices[tightened]
    old = matrix.data[tightened]
    new = np.sign(old) * max_violations[tightened]
    matrix.data[tightened] = new

    # The constant changes so that the row stays the same where each of these variables helps it least.
    row_count = len(problem.offset)
    worst_ends = np.where(old > 0, problem.lower[columns], problem.upper[columns])
    old_parts = old * worst_ends
    constants = problem.offset + np.bincount(rows, old_parts, row_count)
    terms = np.bincount(rows, np.abs(old_parts), row_count)
    magnitudes = np.zeros(len(problem.cost))
    larger_ends = np.maximum(np.abs(problem.lower), np.abs(problem.upper))
    magnitudes[columns] = larger_ends[columns]
    smallest = problem.smallest_terms(magnitudes)
    cancelled = (terms > 0) & margins.meant_as_zero(constants, terms, smallest)
    safe_constants = np.where(cancelled, 0.0, margins.at_most(constants, terms))
    offset = safe_constants - np.bincount(rows, new * worst_ends, row_count)
    return problem.replace(matrix=matrix, offset=offset)


def with_indicators(problem: PresolvedMisdp, indicators: Indicators | None) -> PresolvedMisdp:
    """Adds the rows that hold where a binary variable is 1."""
    if indicators is None:
        return problem
    return problem.with_inequalities(csr_array(indicators.matrix), indicators.offset, indicators.variables)


def with_big_ms(problem: PresolvedMisdp) -> PresolvedMisdp:
    """Adds each indicator row once more, as row + M·(1 − indicator) ≥ 0, where the ranges limit its violation to M.

    An M that rests on a far bound is left out, as it would only drown the row's constant.
    """
    conditional = problem.indicator_rows
    if not len(conditional):
        return problem
    rows = problem.with_rows(conditional, Cones(nonnegative=len(conditional)))
    least_activities, _ = rows.activities(problem.lower, problem.upper)
    max_violations = -least_activities
    terms = rows.magnitudes @ problem.sizes + np.abs(rows.offset)
    limited = np.flatnonzero((max_violations > 0) & (max_violations <= LARGEST_BIG_M * terms))

    big_ms = max_violations[limited]
    matrix = rows.matrix[limited] - _one_entry_per_row(big_ms, rows.switches[limited], len(problem.cost))
    constants = rows.offset[limited]
    with_margin = margins.at_most(constants + big_ms, np.abs(constants) + big_ms)
    offset = np.where(constants == 0, big_ms, with_margin)
    return problem.with_inequalities(csr_array(matrix), offset, ALWAYS)


def _one_entry_per_row(values: Floats, columns: Ints, width: int) -> csr_array:
    row_count = len(values)
    return csr_array((values, columns, np.arange(row_count + 1)), shape=(row_count, width))
