"""A MISDP as the nodes see it."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.problems.conic import Cones
from boxdro.problems.misdp.cone_rows import SIDE, ConeRows
from boxdro.problems.misdp.feasibility import integer_row_slack
from boxdro.relaxations import margins
from boxdro.relaxations.misdp.tolerances import LEAST_GAIN, PINNED
from boxdro.relaxations.propagation import ALWAYS, LAZY, InequalitySystem, LinearPropagator


@dataclass(frozen=True, eq=False)
class PresolvedMisdp(ConeRows):
    """Minimise cost·x over the rows, with stated_lower ≤ x ≤ stated_upper. All is in the user's units.

    `lower` and `upper` are narrower ranges that follow from that. `sizes` are the magnitudes to expect of the
    variables. `switches` has ALWAYS for most rows, LAZY for an inequality that only strengthens the relaxation, and
    the variable's number for one that holds where that binary variable is 1.
    """

    cost: Floats
    constant: float  # of the objective; the bounds of relaxations leave it out
    integer: Bools
    stated_lower: Floats
    stated_upper: Floats
    lower: Floats
    upper: Floats
    sizes: Floats
    switches: Ints

    def replace(self, **changes: Any) -> PresolvedMisdp:
        return dataclasses.replace(self, **changes)

    @cached_property
    def transposed(self) -> csr_array:
        return csr_array(self.matrix.T)

    @cached_property
    def lazy(self) -> Bools:
        return self.switches == LAZY

    @cached_property
    def indicator_rows(self) -> Ints:
        """The rows of indicator constraints."""
        return np.flatnonzero(self.switches >= 0)

    @cached_property
    def binary(self) -> Bools:
        """The integer variables with two values, which need not be 0 and 1."""
        return self.integer & (self.upper - self.lower == 1)

    @cached_property
    def real_sizes(self) -> Floats:
        """The sizes, with 0 for the integer variables."""
        return np.where(self.integer, 0.0, self.sizes)

    @cached_property
    def propagator(self) -> LinearPropagator:
        """Over all that is linear: the equalities both ways, the inequalities, and the sides of the cones."""
        rows, signs = self._linear_rows()
        slack = integer_row_slack(self, self.integer)[rows]
        matrix, sides = self._as_inequalities(rows, signs)
        system = InequalitySystem.of(matrix, sides, slack, self.switches[rows])
        return LinearPropagator(system, self.integer, LEAST_GAIN)

    def inequalities(self) -> tuple[csr_array, Floats]:
        """The linear rows that always hold, as rows·x ≤ sides."""
        return self._inequalities

    @cached_property
    def _inequalities(self) -> tuple[csr_array, Floats]:
        rows, signs = self._linear_rows()
        always_holds = self.switches[rows] == ALWAYS
        return self._as_inequalities(rows[always_holds], signs[always_holds])

    @cached_property
    def least_cost(self) -> float:
        """The smallest term that the objective can be expected to have, or 1 if it has none."""
        is_free = self.lower < self.upper
        terms = np.abs(self.cost * self.sizes)[is_free]
        if not terms.any():
            return 1.0
        return float(terms[terms > 0].min())

    def full_bound(self, bound: float) -> float:
        """A relaxation's bound, with the objective's constant."""
        return margins.at_least(self.constant + bound, abs(self.constant))

    def relaxed_limit(self, limit: float) -> float:
        """A relaxation's bound has to pass this for the full one to pass `limit`."""
        return margins.at_most(limit - self.constant, 2 * abs(self.constant))

    def pinned(self, lower: Floats, upper: Floats) -> Bools:
        """The variables with a single value. A real one may keep the width that the margins of propagation leave."""
        distance_from_zero = np.maximum(np.maximum(lower, -upper), 0.0)
        allowed_width = np.where(self.integer, 0.0, PINNED * distance_from_zero)
        return upper - lower <= allowed_width

    def activities(self, lower: Floats, upper: Floats, margin: bool = True) -> tuple[Floats, Floats]:
        """The least and the most value of each row within the ranges, with a `margin` for rounding."""
        positive = self.matrix.copy()
        positive.data = np.maximum(positive.data, 0.0)
        positive.eliminate_zeros()
        negative = self.matrix.copy()
        negative.data = np.minimum(negative.data, 0.0)
        negative.eliminate_zeros()

        least = self.offset + positive @ lower + negative @ upper
        most = self.offset + positive @ upper + negative @ lower
        if not margin:
            return least, most

        constant_sizes = np.abs(self.offset)
        lower_sizes = np.abs(lower)
        upper_sizes = np.abs(upper)
        least_terms = constant_sizes + positive @ lower_sizes - negative @ upper_sizes
        most_terms = constant_sizes + positive @ upper_sizes - negative @ lower_sizes
        return margins.at_least(least, least_terms), margins.at_most(most, most_terms)

    def smallest_terms(self, x: Floats) -> Floats:
        """The size of each row's smallest term at x that is not 0."""
        terms = np.abs(self.matrix.data * x[self.matrix.indices])
        nonzero = terms > 0
        smallest = np.where(self.offset != 0, np.abs(self.offset), np.inf)
        np.minimum.at(smallest, self.entry_rows[nonzero], terms[nonzero])
        return smallest

    def with_fixed(self, fixed: Bools, values: Floats | float) -> PresolvedMisdp:
        """With both ranges of the marked variables closed at these values. They stay in the rows."""
        lower = np.where(fixed, values, self.lower)
        upper = np.where(fixed, values, self.upper)
        stated_lower = np.where(fixed, values, self.stated_lower)
        stated_upper = np.where(fixed, values, self.stated_upper)
        return self.replace(lower=lower, upper=upper, stated_lower=stated_lower, stated_upper=stated_upper)

    def with_rows(self, chosen: Ints, cones: Cones) -> PresolvedMisdp:
        """With only the chosen rows, in that order, which lie in these cones."""
        return self.replace(
            matrix=self.matrix[chosen], offset=self.offset[chosen], switches=self.switches[chosen], cones=cones
        )

    def with_inequalities(self, matrix: csr_array, offset: Floats, switches: Ints | int) -> PresolvedMisdp:
        """With more rows matrix·x + offset ≥ 0, after the linear ones."""
        end = self.cones.linear
        added_count = len(offset)
        added_switches = np.broadcast_to(switches, added_count)
        stacked = _with_inserted_rows(self.matrix, end, csr_array(matrix))
        all_offsets = _inserted(self.offset, end, offset)
        all_switches = _inserted(self.switches, end, added_switches)
        cones = dataclasses.replace(self.cones, nonnegative=self.cones.nonnegative + added_count)
        return self.replace(matrix=stacked, offset=all_offsets, switches=all_switches, cones=cones)

    def _linear_rows(self) -> tuple[Ints, Floats]:
        """Rows with signs, such that sign·row ≥ 0. An equality comes once with each sign."""
        equalities = np.arange(self.cones.zero)
        sides = np.flatnonzero(self.layout.kind == SIDE)
        rows = np.r_[equalities, equalities, sides]
        signs = np.ones(len(rows))
        signs[: len(equalities)] = -1.0
        return rows, signs

    def _as_inequalities(self, rows: Ints, signs: Floats) -> tuple[csr_array, Floats]:
        """sign·row ≥ 0 as matrix·x ≤ sides."""
        matrix = self.matrix[rows].multiply(-signs[:, None])
        return csr_array(matrix), self.offset[rows] * signs


def _inserted(array: NDArray[Any], place: int, added: NDArray[Any]) -> NDArray[Any]:
    return np.concatenate([array[:place], added, array[place:]])


def _with_inserted_rows(matrix: csr_array, place: int, added: csr_array) -> csr_array:
    """Works on the arrays themselves, as slicing and stacking would take longer than a small SDP."""
    entry = matrix.indptr[place]
    values = _inserted(matrix.data, entry, added.data)
    columns = _inserted(matrix.indices, entry, added.indices)
    starts = np.concatenate([matrix.indptr[:place], entry + added.indptr[:-1], matrix.indptr[place:] + added.nnz])
    return csr_array((values, columns, starts), shape=(len(starts) - 1, matrix.shape[1]))
