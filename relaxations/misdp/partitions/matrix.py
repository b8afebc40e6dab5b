"""Recognises a problem whose only cone says that its binary variables describe a partition.

Scaled to a unit diagonal, the matrix has 1 for two *items* that are in the same part, and the same value from −1 to 0
for all that are not. With −1/(k − 1) there are at most k parts, and a cut has two. A pair's *togetherness* is 1 in the
first case and 0 in the second. Pairs are numbered as by `numpy.triu_indices`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.conic import Cones
from boxdro.problems.misdp.model import entry
from boxdro.relaxations import margins
from boxdro.relaxations.misdp.presolved import PresolvedMisdp

LEAST_ITEMS = 14  # with fewer, an interior-point method is as fast
LEAST_ITEMS_WITH_ROWS = 24  # and with linear rows, which slow the first-order method and which an LP can round
MOST_ITEMS = 300  # with more, a round of separation would keep the clock waiting
FURTHEST_ORIGIN = 1e4  # of a binary variable's two values from 0: further out, its entry would lose digits
ALIKE = 1e-4  # of the diagonal: entries this near are the same, as files round a third and presolve widens the cone


class PairRows(NamedTuple):
    """rows·togetherness ≥ sides. Each is a sign times a row of the problem."""

    rows: csr_array
    sides: Floats
    sources: Ints
    signs: Floats


@dataclass(frozen=True, eq=False)
class PartitionMatrix:
    """A pair's entry is apart + rise·togetherness, and its variable is origin + sign·togetherness."""

    items: int
    roots: Floats  # [item]: of the diagonal before it was scaled
    apart: Floats  # [pair]
    rise: Floats  # [pair]: 0 for a constant entry
    pairs: Ints  # those that have a variable
    variables: Ints  # of those pairs
    signs: Floats  # of those pairs
    origin: Floats  # [variable]

    @cached_property
    def ends(self) -> tuple[Ints, Ints]:
        """The two items of each pair."""
        first, second = np.triu_indices(self.items, 1)
        return first, second

    @cached_property
    def pair_of(self) -> Ints:
        """[item, item]: the number of their pair."""
        return self.square(np.arange(len(self.apart)), 0).astype(np.int64)

    @cached_property
    def level(self) -> float:
        """The usual entry of two items that are apart."""
        return float(np.median(self.apart[self.pairs]))

    @cached_property
    def parts(self) -> int:
        """The most that the cone allows."""
        if self.level * self.items > -1:
            return self.items
        return math.floor(1 - 1 / (self.level + ALIKE))

    @cached_property
    def constant_togetherness(self) -> Floats:
        """[pair]: that of a constant entry, and 0 for the others."""
        return (self.apart > (1 + self.level) / 2).astype(float)

    @cached_property
    def deviation(self) -> float:
        """No entry is further from `level` or 1, as its togetherness has it."""
        least = self.constant_togetherness
        most = np.where(self.rise > 0, 1.0, least)
        at_least = self.apart - (self.level + (1 - self.level) * least)
        at_most = self.apart + self.rise - (self.level + (1 - self.level) * most)
        return float(max(np.abs(at_least).max(), np.abs(at_most).max()))

    def square(self, values: Floats | Ints, diagonal: float) -> Floats:
        """The symmetric matrix with a value for each pair."""
        first, second = self.ends
        matrix = np.full((self.items, self.items), float(diagonal))
        matrix[first, second] = values
        matrix[second, first] = values
        return matrix

    def togetherness(self, x: Floats) -> Floats:
        values = self.constant_togetherness.copy()
        values[self.pairs] = self.signs * (x - self.origin)[self.variables]
        return values

    def point(self, togetherness: Floats) -> Floats:
        x = self.origin.copy()
        x[self.variables] += self.signs * togetherness[self.pairs]
        return x

    def on_pairs(self, slopes: Floats) -> Floats:
        """A linear function of the variables as one of the togetherness, less its value at the origin."""
        values = np.zeros(len(self.apart))
        values[self.pairs] = self.signs * slopes[self.variables]
        return values

    def linear_rows(self, problem: PresolvedMisdp) -> PairRows:
        """The problem's own rows, with a margin for rounding. An equality comes once with each sign."""
        has_entries = problem.magnitudes[: problem.cones.linear] @ problem.binary > 0
        own = np.flatnonzero(has_entries & ~problem.lazy[: problem.cones.linear])
        equalities = own[own < problem.cones.zero]
        sources = np.r_[own, equalities]
        signs = np.r_[np.ones(len(own)), -np.ones(len(equalities))]
        matrix = csr_array(problem.matrix[sources].multiply(signs[:, None]))
        offset = signs * problem.offset[sources]

        shape = (len(self.origin), len(self.apart))
        rows = csr_array(matrix @ csr_array((self.signs, (self.variables, self.pairs)), shape=shape))
        terms = abs(matrix) @ np.abs(self.origin) + np.abs(offset)
        return PairRows(rows, margins.at_least(-offset - matrix @ self.origin, terms), sources, signs)


def find_partition_matrix(problem: PresolvedMisdp) -> PartitionMatrix | None:
    """None unless each variable that is not fixed is binary, and is that of one pair."""
    cones = problem.cones
    is_free = problem.lower < problem.upper
    has_one_matrix = len(cones.psd) == 1 and cones == Cones(cones.zero, cones.nonnegative, psd=cones.psd)
    has_rows = not problem.lazy[: cones.linear].all()
    least_items = LEAST_ITEMS_WITH_ROWS if has_rows else LEAST_ITEMS
    if not has_one_matrix or not least_items <= cones.psd[0] <= MOST_ITEMS or len(problem.indicator_rows):
        return None
    if not is_free.any() or (is_free != problem.binary).any():
        return None
    partition = _read_matrix(problem, cones.psd[0])
    if partition is None or not np.array_equal(np.sort(partition.variables), np.flatnonzero(is_free)):
        return None
    is_partition = -1 - ALIKE <= partition.level <= ALIKE and partition.deviation <= ALIKE
    return partition if is_partition else None


def _read_matrix(problem: PresolvedMisdp, items: int) -> PartitionMatrix | None:
    """None unless the diagonal is constant and positive, and no other entry has several variables."""
    start = problem.cones.linear
    diagonal_rows = start + entry(np.arange(items), np.arange(items))
    diagonal = problem.offset[diagonal_rows]
    first, second = np.triu_indices(items, 1)
    pair_rows = start + entry(first, second)
    lengths = np.diff(problem.matrix.indptr)
    if lengths[diagonal_rows].any() or (diagonal <= 0).any() or lengths[pair_rows].max() > 1:
        return None

    pairs = np.flatnonzero(lengths[pair_rows])
    places = problem.matrix.indptr[pair_rows[pairs]]
    variables = problem.matrix.indices[places].astype(np.int64)
    slopes = problem.matrix.data[places]
    origin = problem.lower.copy()
    origin[variables] += slopes < 0
    if not slopes.all() or np.abs(origin[variables]).max(initial=0.0) > FURTHEST_ORIGIN:
        return None

    roots = np.sqrt(diagonal)
    scale = roots[first] * roots[second]
    apart = problem.offset[pair_rows]
    apart[pairs] += slopes * origin[variables]
    rise = np.zeros(len(first))
    rise[pairs] = np.abs(slopes)
    return PartitionMatrix(items, roots, apart / scale, rise / scale, pairs, variables, np.sign(slopes), origin)
