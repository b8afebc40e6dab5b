"""Presolve that uses the ranges: dominated variables, coefficients that are larger than they need be, indicators."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from boxdro.problems import clock
from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.problems.cone_rows import EQUALITY, INNER, LOGARITHM, SIDE, ConeRows
from boxdro.problems.conic import Cones
from boxdro.problems.misdp import Indicators
from boxdro.relaxations.misdp.presolved import Presolved
from boxdro.relaxations.misdp.propagation import ALWAYS
from boxdro.relaxations.misdp.tolerances import LEAST_GAIN, ROUNDING

LARGEST_SIDE = 1000  # of a variable's matrices together, up to which their eigenvalues are computed


def fix_dominated(problem: Presolved, spared: Bools) -> Presolved:
    """Fixes a variable at a bound if moving it there neither costs anything nor breaks a row or a cone."""
    layout, matrix, count = problem.layout, problem.matrix, len(problem.cost)
    kind, rows = layout.kind[problem.entry_rows], problem.entry_rows
    shapes = np.r_[np.zeros(problem.cones.linear, np.int64), np.repeat(layout.shapes, np.diff(layout.starts))]
    # The y of an exponential cone is a side that may hurt in either direction.
    either = (kind == EQUALITY) | ((kind == INNER) & (shapes[rows] <= 0)) | (layout.kind[rows - 1] == LOGARITHM)
    helps = np.where(kind == SIDE, matrix.data, np.where(kind == LOGARITHM, -matrix.data, 0.0))
    lower, upper = problem.lower.copy(), problem.upper.copy()
    has_side = np.bincount(matrix.indices, (kind == SIDE) & (shapes[rows] > 0), count) > 0
    has_inner = np.bincount(matrix.indices, kind == INNER, count) > 0
    for sign, end in ((1, problem.stated_upper), (-1, problem.stated_lower)):
        locked = np.bincount(matrix.indices, either | (sign * helps < 0), count) > 0
        free = ~locked & ~spared & (sign * problem.cost <= 0) & np.isfinite(end) & (has_side | ~has_inner)
        for variable in np.flatnonzero(free & (lower < upper)).tolist():
            if not has_inner[variable] or _is_semidefinite(problem, variable, sign):
                lower[variable] = upper[variable] = end[variable]
    fixed = lower == upper
    if not (fixed & (problem.lower < problem.upper)).any():
        return problem
    stated = np.where(fixed, lower, problem.stated_lower), np.where(fixed, upper, problem.stated_upper)
    return problem.but(lower=lower, upper=upper, stated_lower=stated[0], stated_upper=stated[1])


def _is_semidefinite(problem: Presolved, variable: int, sign: int) -> bool:
    """Whether the variable's matrices, times the sign, are positive semidefinite to within rounding."""
    clock.check()
    columns, layout = problem.transposed, problem.layout
    part = slice(columns.indptr[variable], columns.indptr[variable + 1])
    column = np.zeros(len(problem.offset))
    column[columns.indices[part]] = sign * columns.data[part]
    inner = columns.indices[part][layout.kind[columns.indices[part]] == INNER]
    room = np.sqrt(column[layout.first[inner]] * column[layout.second[inner]])
    if (np.abs(column[inner]) > room * (1 + ROUNDING)).any():
        return False
    sides, places = np.unique(np.r_[layout.first[inner], layout.second[inner]], return_inverse=True)
    if len(sides) > LARGEST_SIDE:
        return False
    ratios = np.eye(len(sides))
    ratios[places[len(inner) :], places[: len(inner)]] = column[inner] / room
    return bool(np.linalg.eigvalsh(ratios)[0] >= -ROUNDING * len(sides))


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
    lost = ROUNDING * np.bincount(rows[large], np.abs(old * tight), count)
    return problem.but(matrix=matrix, offset=offset - np.bincount(rows[large], new * tight, count) + lost)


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
    problem = problem.with_inequalities(csr_array(matrix), rows.offset[limited] + missed[limited], ALWAYS)
    return problem.with_inequalities(rows.matrix, rows.offset, indicators.variables)


def _one_each(values: Floats, columns: Ints, width: int) -> csr_array:
    return csr_array((values, columns, np.arange(len(values) + 1)), shape=(len(values), width))
