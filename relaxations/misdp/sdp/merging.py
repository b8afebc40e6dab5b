"""Merges the binary variables that a node's clauses make equal, or opposite.

Once two vertices of a cut or a partition are joined, their rows of the matrix are the same. The SDP then has twice the
variables that it needs there, and no interior.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.problems.misdp.cone_rows import INNER, is_whole
from boxdro.relaxations import margins
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.misdp.tolerances import CLEARLY_NEGATIVE, LEAST_MERGED_SHARE


class Aggregation(NamedTuple):
    """x = signs·x[representatives] + shifts at every feasible point of a node."""

    representatives: Ints
    signs: Floats
    shifts: Floats

    @property
    def merged(self) -> Bools:
        """The variables that another one stands for."""
        return self.representatives != np.arange(len(self.representatives))

    def point(self, x: Floats) -> Floats:
        """A point of the merged problem, with the values of the merged variables filled in."""
        return self.signs * x[self.representatives] + self.shifts


class _TwoVariableClauses(NamedTuple):
    """Clauses as sign·(x[first] + ratio·x[second] + constant) ≥ 0."""

    first: Ints
    second: Ints
    sign: Floats
    ratio: Floats
    constant: Floats


def find_aggregation(clauses: csr_array, offset: Floats, lower: Floats, upper: Floats) -> Aggregation | None:
    """Two clauses with the same two free variables and opposite signs make an equality. None if there is none."""
    variable_count = len(lower)
    first, second, sign, ratio, constant = _two_variable_clauses(clauses, offset, lower, upper)

    # Sorting puts the two halves of an equality side by side.
    order = np.lexsort((sign, constant, ratio, first + variable_count * second))
    keys = np.stack([first, second, ratio, constant])[:, order]
    same_row = (keys[:, 1:] == keys[:, :-1]).all(axis=0)
    earlier = order[:-1]
    later = order[1:]
    equalities = later[same_row & (sign[later] != sign[earlier])]

    is_chained = np.isin(first[equalities], second[equalities])  # a representative is never merged itself
    equalities = equalities[~is_chained]
    if not len(equalities):
        return None
    merged, places = np.unique(second[equalities], return_index=True)
    chosen = equalities[places]

    representatives = np.arange(variable_count)
    signs = np.ones(variable_count)
    shifts = np.zeros(variable_count)
    representatives[merged] = first[chosen]
    signs[merged] = -ratio[chosen]
    shifts[merged] = -ratio[chosen] * constant[chosen]
    return Aggregation(representatives, signs, shifts)


def _two_variable_clauses(clauses: csr_array, offset: Floats, lower: Floats, upper: Floats) -> _TwoVariableClauses:
    """The clauses that have just two free variables left."""
    is_free = lower < upper
    free_entries = is_free[clauses.indices]
    free_before = np.append(0, np.cumsum(free_entries))
    has_two = np.diff(free_before[clauses.indptr]) == 2
    in_such_clause = np.repeat(has_two, np.diff(clauses.indptr))
    entries = np.flatnonzero(free_entries & in_such_clause).reshape(-1, 2)

    first, second = clauses.indices[entries].T.astype(np.int64)
    sign, second_sign = clauses.data[entries].T
    fixed_parts = clauses @ np.where(is_free, 0.0, lower) + offset
    return _TwoVariableClauses(first, second, sign, ratio=sign * second_sign, constant=sign * fixed_parts[has_two])


def merged_problem(
    problem: PresolvedMisdp, aggregation: Aggregation, lower: Floats, upper: Floats
) -> PresolvedMisdp | None:
    """Adds each merged column to its representative's. The rows keep their numbers, for the sake of warm starts.

    None if a sum loses digits, as the margins of later steps could not see that.
    """
    representatives, signs, shifts = aggregation
    variable_count = len(lower)
    row_count = len(problem.offset)
    kept = _kept_rows(problem, lower, upper)
    sums = _summed_columns(problem, aggregation, kept)
    entry_rows = np.repeat(np.arange(row_count), np.diff(sums.indptr))
    entry_terms = sums.data.imag
    smallest = problem.smallest_terms(np.ones(variable_count))
    entries = _without_rounding(sums.data.real, entry_terms, smallest[entry_rows])
    if entries is None:
        return None

    # Entries that cancel take their terms with them, and the constant that is left may be rounding beside those.
    binary_sizes = np.abs(lower) + 1
    cancelled_terms = np.where(entries == 0, entry_terms * binary_sizes[sums.indices], 0.0)
    offset_terms = np.abs(problem.offset) + problem.magnitudes @ np.abs(shifts)
    offset_terms += np.bincount(entry_rows, np.nan_to_num(cancelled_terms), row_count)
    shifted_offset = problem.offset + problem.matrix @ shifts
    offset = _without_rounding(shifted_offset * kept, offset_terms * kept, smallest)
    if offset is None:
        return None
    matrix = csr_array((entries, sums.indices, sums.indptr), shape=sums.shape)
    matrix.eliminate_zeros()

    cost = np.bincount(representatives, problem.cost * signs, variable_count)
    constant = problem.constant + problem.cost @ shifts
    merged_sizes = np.abs(shifts) + np.where(aggregation.merged, binary_sizes[representatives], 0.0)
    constant_terms = abs(problem.constant) + np.abs(problem.cost) @ merged_sizes
    safe_constant = float(margins.at_least(constant, constant_terms))
    return problem.replace(matrix=matrix, offset=offset, cost=cost, constant=safe_constant)


def _kept_rows(problem: PresolvedMisdp, lower: Floats, upper: Floats) -> Bools:
    """Of two rows of a matrix whose 2×2 minor is fixed at 0, the second is set to 0, which can only relax the cone."""
    layout = problem.layout
    is_free = lower < upper
    values = problem.matrix @ np.where(is_free, 0.0, lower) + problem.offset
    is_fixed = problem.magnitudes @ is_free == 0
    minor_is_fixed = is_fixed & is_fixed[layout.first] & is_fixed[layout.second]
    fixed_inner = np.flatnonzero((layout.kind == INNER) & minor_is_fixed)
    cones = np.searchsorted(layout.starts, fixed_inner, side="right") - 1
    inner = fixed_inner[layout.shapes[cones] > 0]

    second = layout.second[inner]
    diagonal_products = values[layout.first[inner]] * values[second]
    is_singular = values[inner] ** 2 >= (1 - CLEARLY_NEGATIVE) * diagonal_products
    dropped = np.zeros(len(values), bool)
    dropped[second[is_singular & (diagonal_products > 0)]] = True
    return ~(dropped[layout.first] | dropped[layout.second])


def _summed_columns(problem: PresolvedMisdp, aggregation: Aggregation, kept: Bools) -> csr_array:
    """An entry's size rides along as its imaginary part, so that one pass gives each sum and its terms."""
    matrix = problem.matrix
    entries = matrix.data * aggregation.signs[matrix.indices] * kept[problem.entry_rows]
    with_sizes = entries + 1j * np.abs(entries)
    columns = aggregation.representatives[matrix.indices]
    sums = csr_array((with_sizes, columns, matrix.indptr.copy()), shape=matrix.shape)
    sums.sum_duplicates()
    return sums


def _without_rounding(sums: Floats, terms: Floats, smallest: Floats) -> Floats | None:
    """The sums, with 0 for those that are all rounding. None if another has lost digits."""
    cancelled = margins.meant_as_zero(sums, terms, smallest)
    exact = is_whole(sums) & is_whole(terms)
    is_small = np.abs(sums) < LEAST_MERGED_SHARE * terms
    if (is_small & ~cancelled & ~exact).any():
        return None
    return np.where(cancelled, 0.0, sums)
