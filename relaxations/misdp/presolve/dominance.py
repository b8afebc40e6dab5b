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


def fix_dominated(problem: PresolvedMisdp, protected: Bools) -> PresolvedMisdp:
    """Fixes a variable at a bound if moving it there neither costs anything nor breaks a row or a cone.

    It never goes to a far bound, where its terms would drown the constants that are beside them. If nothing is fixed,
    the result is the problem itself.
    """
    values = _dominant_ends(problem, protected)
    in_rows = np.bincount(problem.matrix.indices, minlength=len(values)) > 0
    if (in_rows & ~np.isnan(values)).any():
        sizes = equilibrate(problem).sizes
        is_far = np.abs(values) > FAR * sizes
        values[in_rows & is_far] = np.nan

    is_free = problem.lower < problem.upper
    unused = is_free & ~in_rows & ~protected & (problem.cost == 0)
    nearest_to_zero = np.clip(0.0, problem.lower, problem.upper)
    values[unused] = nearest_to_zero[unused]

    fixed = ~np.isnan(values)
    if not fixed.any():
        return problem
    return problem.with_fixed(fixed, values)


def _dominant_ends(problem: PresolvedMisdp, protected: Bools) -> Floats:
    """For each variable a bound that is as good as any other value, or NaN."""
    matrix = problem.matrix
    variable_count = len(problem.cost)
    entry_rows = problem.entry_rows

    def has_any(entries: Bools) -> Bools:
        """The variables with one of these entries."""
        return np.bincount(matrix.indices, entries, variable_count) > 0

    kind = problem.layout.kind[entry_rows]
    is_side = kind == SIDE
    is_inner = kind == INNER
    in_matrix = problem.row_shapes[entry_rows] > 0
    # The y of an exponential cone is a side that may hurt in either direction.
    is_exponential_y = problem.layout.kind[entry_rows - 1] == LOGARITHM
    locks_both_ways = (kind == EQUALITY) | (is_inner & ~in_matrix) | is_exponential_y
    helps = np.select([is_side, kind == LOGARITHM], [matrix.data, -matrix.data], 0.0)  # as the variable rises

    on_diagonal = has_any(is_side & in_matrix)
    has_inner = has_any(is_inner)
    is_free = problem.lower < problem.upper
    movable = is_free & ~protected & (on_diagonal | ~has_inner)

    values = np.full(variable_count, np.nan)
    for sign, ends in ((1, problem.stated_upper), (-1, problem.stated_lower)):
        locked = has_any(locks_both_ways | (sign * helps < 0))
        costs_nothing = sign * problem.cost <= 0
        candidates = movable & ~locked & costs_nothing & np.isfinite(ends) & np.isnan(values)
        for variable in np.flatnonzero(candidates).tolist():
            if not has_inner[variable] or _is_semidefinite(problem, variable, sign):
                values[variable] = ends[variable]
    return values


def _is_semidefinite(problem: PresolvedMisdp, variable: int, sign: int) -> bool:
    """Whether the variable's matrices, times the sign, are positive semidefinite to within rounding."""
    clock.check()
    layout = problem.layout
    columns = problem.transposed
    entries = slice(columns.indptr[variable], columns.indptr[variable + 1])
    rows = columns.indices[entries]
    column = np.zeros(len(problem.offset))
    column[rows] = sign * columns.data[entries]

    # The 2×2 minors are cheap, and settle most cases.
    inner = rows[layout.kind[rows] == INNER]
    first = layout.first[inner]
    second = layout.second[inner]
    limits = np.sqrt(column[first] * column[second])
    excess = np.abs(column[inner]) - limits
    if margins.surely_positive(excess, limits).any():
        return False

    sides, places = np.unique(np.r_[first, second], return_inverse=True)
    if len(sides) > LARGEST_SIDE:
        return False
    first_places, second_places = np.split(places, 2)
    unit_diagonal = np.eye(len(sides))
    unit_diagonal[second_places, first_places] = column[inner] / limits
    least_eigenvalue = np.linalg.eigvalsh(unit_diagonal)[0]
    return not margins.surely_negative(least_eigenvalue, len(sides))


def with_tight_epigraphs(problem: PresolvedMisdp, protected: Bools) -> PresolvedMisdp:
    """Modelling tools write ‖w‖ ≤ a·x as ‖w‖ ≤ t ≤ a·x, with a costless t that occurs nowhere else.

    Raising t to a·x breaks nothing, so that row may be an equality. It is made one where w shares a variable with it:
    the two then all but cancel, which only the cone that is left without t can show.
    """
    cones = problem.cones
    has_three_entries = np.diff(problem.transposed.indptr) == 3  # one in its row, and one in each side of its cone
    rises_freely = (problem.cost == 0) & (problem.stated_upper == np.inf)
    candidates = has_three_entries & rises_freely & ~problem.integer & ~protected
    tight = np.zeros(cones.rows, bool)
    for variable in np.flatnonzero(candidates).tolist():
        epigraph = _epigraph_of(problem, variable)
        if epigraph is not None:
            row, cone = epigraph
            tight[row] = _shares_a_variable(problem, row, cone)
    if not tight.any():
        return problem

    count = int(tight.sum())
    new_cones = dataclasses.replace(cones, zero=cones.zero + count, nonnegative=cones.nonnegative - count)
    tight_first = np.argsort(~tight, kind="stable")
    return problem.with_rows(tight_first, new_cones)


def _epigraph_of(problem: PresolvedMisdp, variable: int) -> tuple[int, int] | None:
    """The inequality and the cone in which a variable with three entries is the t of ‖w‖ ≤ t ≤ a·x, if it is."""
    cones = problem.cones
    columns = problem.transposed
    entries = slice(columns.indptr[variable], columns.indptr[variable + 1])
    row, first, second = columns.indices[entries].tolist()
    cone = problem.cone_of[first]
    if not 0 <= cone < len(cones.second_order):
        return None

    is_both_sides = first == problem.layout.starts[cone] and second == first + 1
    is_inequality = cones.zero <= row < cones.linear
    signs = np.sign(columns.data[entries]).tolist()
    if is_both_sides and is_inequality and signs == [-1, 1, 1]:
        return row, cone
    return None


def _shares_a_variable(problem: PresolvedMisdp, row: int, cone: int) -> bool:
    """Whether a row has a variable of a second-order cone's inner rows."""
    row_starts = problem.matrix.indptr
    variables = problem.matrix.indices
    inner_start = problem.layout.starts[cone] + 2
    inner_end = problem.layout.starts[cone + 1]
    in_cone = variables[row_starts[inner_start] : row_starts[inner_end]]
    in_row = variables[row_starts[row] : row_starts[row + 1]]
    return bool(np.isin(in_row, in_cone).any())
