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
    """x = signs·x[leaders] + shifts at every feasible point of a node."""

    leaders: Ints
    signs: Floats
    shifts: Floats

    @property
    def merged(self) -> Bools:
        return self.leaders != np.arange(len(self.leaders))

    def point(self, x: Floats) -> Floats:
        return self.signs * x[self.leaders] + self.shifts


def find_merger(clauses: csr_array, offset: Floats, lower: Floats, upper: Floats) -> Aggregation | None:
    """Two clauses with the same two free variables and opposite signs make an equality."""
    free, count = lower < upper, len(lower)
    is_free = free[clauses.indices]
    pairs = np.diff(np.append(0, np.cumsum(is_free))[clauses.indptr]) == 2
    entries = np.flatnonzero(is_free & np.repeat(pairs, np.diff(clauses.indptr))).reshape(-1, 2)
    (first, second), (sign, other) = clauses.indices[entries].T.astype(np.int64), clauses.data[entries].T
    # Each clause as sign·(x₁ + ratio·x₂ + constant) ≥ 0.
    ratio, constant = sign * other, sign * (clauses @ np.where(free, 0.0, lower) + offset)[pairs]
    order = np.lexsort((sign, constant, ratio, first + count * second))
    keys = np.stack([first, second, ratio, constant])[:, order]
    equal = order[1:][(keys[:, 1:] == keys[:, :-1]).all(axis=0) & (sign[order[1:]] != sign[order[:-1]])]
    equal = equal[~np.isin(first[equal], second[equal])]  # a leader follows no other
    if not len(equal):
        return None
    equal = equal[np.unique(second[equal], return_index=True)[1]]
    merger, followers = Aggregation(np.arange(count), np.ones(count), np.zeros(count)), second[equal]
    merger.leaders[followers], merger.signs[followers] = first[equal], -ratio[equal]
    merger.shifts[followers] = -ratio[equal] * constant[equal]
    return merger


def merged_problem(problem: PresolvedMisdp, merger: Aggregation, lower: Floats, upper: Floats) -> PresolvedMisdp | None:
    """The followers' columns are added to their leaders'. The rows keep their numbers, for the sake of warm starts.

    Of two rows of a matrix whose 2×2 minor is fixed at 0, the second is set to 0, which can only relax the cone.
    None if a sum loses digits, as the margins of later steps could not see that.
    """
    matrix, layout, free = problem.matrix, problem.layout, lower < upper
    values, fixed = matrix @ np.where(free, 0.0, lower) + problem.offset, problem.magnitudes @ free == 0
    inner = np.flatnonzero((layout.kind == INNER) & fixed & fixed[layout.first] & fixed[layout.second])
    inner = inner[layout.shapes[np.searchsorted(layout.starts, inner, side="right") - 1] > 0]
    room = values[layout.first[inner]] * values[layout.second[inner]]
    dropped = np.zeros(len(values), bool)
    dropped[layout.second[inner][(values[inner] ** 2 >= (1 - CLEARLY_NEGATIVE) * room) & (room > 0)]] = True
    kept = ~(dropped[layout.first] | dropped[layout.second])
    entries = matrix.data * merger.signs[matrix.indices] * kept[problem.entry_rows]
    # An entry's size rides along as its imaginary part, so that one pass gives each sum and its terms.
    pattern = (merger.leaders[matrix.indices], matrix.indptr.copy())
    sums = csr_array((entries + 1j * np.abs(entries), *pattern), shape=matrix.shape)
    sums.sum_duplicates()
    smallest = problem.smallest_terms(np.ones(len(lower)))
    rows = np.repeat(np.arange(len(values)), np.diff(sums.indptr))
    data = _without_rounding(sums.data.real, sums.data.imag, smallest[rows])
    if data is None:
        return None
    # Entries that cancel take their terms with them, and the constant that is left may be rounding beside those.
    gone = np.where(data == 0, sums.data.imag * (np.abs(lower[sums.indices]) + 1), 0.0)
    terms = np.abs(problem.offset) + problem.magnitudes @ np.abs(merger.shifts)
    terms += np.bincount(rows, np.nan_to_num(gone), len(values))
    offset = _without_rounding((problem.offset + matrix @ merger.shifts) * kept, terms * kept, smallest)
    if offset is None:
        return None
    merged = csr_array((data, sums.indices, sums.indptr), shape=matrix.shape)
    merged.eliminate_zeros()
    constant = problem.constant + problem.cost @ merger.shifts
    reach = np.abs(merger.shifts) + np.where(merger.merged, np.abs(lower[merger.leaders]) + 1, 0.0)
    return problem.replace(
        matrix=merged,
        offset=offset,
        cost=np.bincount(merger.leaders, problem.cost * merger.signs, len(lower)),
        constant=float(margins.at_least(constant, abs(problem.constant) + np.abs(problem.cost) @ reach)),
    )


def _without_rounding(sums: Floats, terms: Floats, smallest: Floats) -> Floats | None:
    """The sums, with 0 for those that are all rounding. None if another has lost digits."""
    cancelled = margins.meant_as_zero(sums, terms, smallest)
    exact = is_whole(sums) & is_whole(terms)
    spoilt = ~cancelled & ~exact & (np.abs(sums) < LEAST_MERGED_SHARE * terms)
    return None if spoilt.any() else np.where(cancelled, 0.0, sums)
