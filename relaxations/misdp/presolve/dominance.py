"""Dual reductions: where a variable can always move one way at no cost, some optimum has it as far as it goes."""

from __future__ import annotations

import dataclasses

import numpy as np

from boxdro.problems import clock
from boxdro.problems.arrays import Bools, Floats
from boxdro.problems.misdp.cone_rows import EQUALITY, INNER, LOGARITHM, SIDE
from boxdro.relaxations import margins
from boxdro.relaxations.misdp.presolve.equilibration import equilibrate
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.misdp.tolerances import FAR

LARGEST_SIDE = 1000  # of a variable's matrices together, up to which their eigenvalues are computed


def fix_dominated(problem: PresolvedMisdp, spared: Bools) -> PresolvedMisdp:
    """Fixes a variable at a bound if moving it there neither costs anything nor breaks a row or a cone.

    It never goes to a far bound, where its terms would drown the constants that are beside them.
    """
    values = _dominant_ends(problem, spared)
    in_rows = np.bincount(problem.matrix.indices, minlength=len(values)) > 0
    if (in_rows & ~np.isnan(values)).any():
        far = np.abs(values) > FAR * equilibrate(problem).sizes
        values[in_rows & far] = np.nan
    idle = ~in_rows & ~spared & (problem.cost == 0) & (problem.lower < problem.upper)
    values[idle] = np.clip(0.0, problem.lower, problem.upper)[idle]
    fixed = ~np.isnan(values)
    if not fixed.any():
        return problem
    keys = ("lower", "upper", "stated_lower", "stated_upper")
    return problem.replace(**{key: np.where(fixed, values, getattr(problem, key)) for key in keys})


def _dominant_ends(problem: PresolvedMisdp, spared: Bools) -> Floats:
    """For each variable a bound that is as good as any other value, or NaN."""
    layout = problem.layout
    matrix = problem.matrix
    count = len(problem.cost)
    kind = layout.kind[problem.entry_rows]
    in_matrix = problem.row_shapes[problem.entry_rows] > 0
    # The y of an exponential cone is a side that may hurt in either direction.
    after_logarithm = layout.kind[problem.entry_rows - 1] == LOGARITHM
    either = (kind == EQUALITY) | ((kind == INNER) & ~in_matrix) | after_logarithm
    helps = np.where(kind == SIDE, matrix.data, np.where(kind == LOGARITHM, -matrix.data, 0.0))
    has_side = np.bincount(matrix.indices, (kind == SIDE) & in_matrix, count) > 0
    has_inner = np.bincount(matrix.indices, kind == INNER, count) > 0
    movable = ~spared & (problem.lower < problem.upper) & (has_side | ~has_inner)
    values = np.full(count, np.nan)
    for sign, end in ((1, problem.stated_upper), (-1, problem.stated_lower)):
        locked = np.bincount(matrix.indices, either | (sign * helps < 0), count) > 0
        free = movable & ~locked & (sign * problem.cost <= 0) & np.isfinite(end) & np.isnan(values)
        for variable in np.flatnonzero(free).tolist():
            if not has_inner[variable] or _is_semidefinite(problem, variable, sign):
                values[variable] = end[variable]
    return values


def _is_semidefinite(problem: PresolvedMisdp, variable: int, sign: int) -> bool:
    """Whether the variable's matrices, times the sign, are positive semidefinite to within rounding."""
    clock.check()
    columns, layout = problem.transposed, problem.layout
    part = slice(columns.indptr[variable], columns.indptr[variable + 1])
    column = np.zeros(len(problem.offset))
    column[columns.indices[part]] = sign * columns.data[part]
    inner = columns.indices[part][layout.kind[columns.indices[part]] == INNER]
    room = np.sqrt(column[layout.first[inner]] * column[layout.second[inner]])
    if margins.surely_positive(np.abs(column[inner]) - room, room).any():
        return False
    sides, places = np.unique(np.r_[layout.first[inner], layout.second[inner]], return_inverse=True)
    if len(sides) > LARGEST_SIDE:
        return False
    ratios = np.eye(len(sides))
    ratios[places[len(inner) :], places[: len(inner)]] = column[inner] / room
    return not margins.surely_negative(np.linalg.eigvalsh(ratios)[0], len(sides))


def with_tight_epigraphs(problem: PresolvedMisdp, spared: Bools) -> PresolvedMisdp:
    """Modelling tools write ‖w‖ ≤ a·x as ‖w‖ ≤ t ≤ a·x, with a costless t that occurs nowhere else.

    Raising t to a·x breaks nothing, so that row may be an equality. It is made one where w shares a variable with it:
    the two then all but cancel, which only the cone that is left without t can show.
    """
    cones = problem.cones
    columns = problem.transposed
    matrix = problem.matrix
    lonely = (np.diff(columns.indptr) == 3) & (problem.cost == 0) & (problem.stated_upper == np.inf)
    tight = np.zeros(cones.rows, bool)
    for variable in np.flatnonzero(lonely & ~problem.integer & ~spared).tolist():
        part = slice(columns.indptr[variable], columns.indptr[variable + 1])
        row, first, second = columns.indices[part].tolist()
        cone = problem.cone_of[first]
        is_head = 0 <= cone < len(cones.second_order) and first == problem.layout.starts[cone] == second - 1
        if is_head and cones.zero <= row < cones.linear and np.sign(columns.data[part]).tolist() == [-1, 1, 1]:
            inner = matrix.indices[matrix.indptr[second + 1] : matrix.indptr[problem.layout.starts[cone + 1]]]
            tight[row] = np.isin(matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]], inner).any()
    if not tight.any():
        return problem
    count = int(tight.sum())
    cones = dataclasses.replace(cones, zero=cones.zero + count, nonnegative=cones.nonnegative - count)
    return problem.with_rows(np.argsort(~tight, kind="stable"), cones)
