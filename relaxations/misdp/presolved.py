"""A MISDP as the nodes see it."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array, vstack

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
    def conditional(self) -> Ints:
        """The rows of indicator constraints."""
        return np.flatnonzero(self.switches >= 0)

    @cached_property
    def binary(self) -> Bools:
        return self.integer & (self.upper - self.lower == 1)

    @cached_property
    def real_sizes(self) -> Floats:
        return np.where(self.integer, 0.0, self.sizes)

    @cached_property
    def propagator(self) -> LinearPropagator:
        """Over all that is linear: the equalities both ways, the inequalities, and the sides of the cones."""
        chosen, signs = self._linear_rows()
        slack = integer_row_slack(self, self.integer)[chosen]
        matrix = csr_array(self.matrix[chosen].multiply(-signs[:, None]))
        system = InequalitySystem.of(matrix, self.offset[chosen] * signs, slack, self.switches[chosen])
        return LinearPropagator(system, self.integer, LEAST_GAIN)

    def inequalities(self) -> tuple[csr_array, Floats]:
        """The linear rows that always hold, as rows·x ≤ sides."""
        return self._inequalities

    @cached_property
    def _inequalities(self) -> tuple[csr_array, Floats]:
        chosen, signs = self._linear_rows()
        chosen, signs = (part[self.switches[chosen] == ALWAYS] for part in (chosen, signs))
        return csr_array(self.matrix[chosen].multiply(-signs[:, None])), self.offset[chosen] * signs

    @cached_property
    def least_cost(self) -> float:
        """The smallest term that the objective can be expected to have, or 1 if it has none."""
        terms = np.abs(self.cost * self.sizes)[self.lower < self.upper]
        return float(terms[terms > 0].min()) if terms.any() else 1.0

    def full_bound(self, bound: float) -> float:
        """A relaxation's bound, with the objective's constant."""
        return margins.at_least(self.constant + bound, abs(self.constant))

    def relaxed_limit(self, limit: float) -> float:
        """A relaxation's bound has to pass this for the full one to pass `limit`."""
        return margins.at_most(limit - self.constant, 2 * abs(self.constant))

    def pinned(self, lower: Floats, upper: Floats) -> Bools:
        """The variables with a single value. A real one may keep the width that the margins of propagation leave."""
        least = np.maximum(np.maximum(lower, -upper), 0.0)
        return upper - lower <= np.where(self.integer, 0.0, PINNED * least)

    def activities(self, lower: Floats, upper: Floats, margin: bool = True) -> tuple[Floats, Floats]:
        """Limits on each row's value within the ranges, with a `margin` for rounding."""
        positive, negative = (self.matrix.copy() for _ in range(2))
        positive.data, negative.data = np.maximum(positive.data, 0.0), np.minimum(negative.data, 0.0)
        positive.eliminate_zeros()
        negative.eliminate_zeros()
        least, most = (self.offset + positive @ near + negative @ far for near, far in ((lower, upper), (upper, lower)))
        if margin:
            least = margins.at_least(least, np.abs(self.offset) + positive @ np.abs(lower) - negative @ np.abs(upper))
            most = margins.at_most(most, np.abs(self.offset) + positive @ np.abs(upper) - negative @ np.abs(lower))
        return least, most

    def smallest_terms(self, x: Floats) -> Floats:
        """The size of each row's smallest term at x that is not 0."""
        terms = np.abs(self.matrix.data * x[self.matrix.indices])
        smallest = np.where(self.offset != 0, np.abs(self.offset), np.inf)
        np.minimum.at(smallest, self.entry_rows[terms > 0], terms[terms > 0])
        return smallest

    def with_rows(self, chosen: Ints, cones: Cones) -> PresolvedMisdp:
        return self.replace(
            matrix=self.matrix[chosen], offset=self.offset[chosen], switches=self.switches[chosen], cones=cones
        )

    def with_inequalities(self, matrix: csr_array, offset: Floats, switches: Ints | int) -> PresolvedMisdp:
        """With more rows matrix·x + offset ≥ 0, after the linear ones."""
        end = self.cones.linear
        return self.replace(
            matrix=csr_array(vstack([self.matrix[:end], matrix, self.matrix[end:]], format="csr")),
            offset=np.r_[self.offset[:end], offset, self.offset[end:]],
            switches=np.r_[self.switches[:end], np.broadcast_to(switches, len(offset)), self.switches[end:]],
            cones=dataclasses.replace(self.cones, nonnegative=self.cones.nonnegative + len(offset)),
        )

    def _linear_rows(self) -> tuple[Ints, Floats]:
        zero = np.arange(self.cones.zero)
        chosen = np.r_[zero, zero, np.flatnonzero(self.layout.kind == SIDE)]
        return chosen, np.where(np.arange(len(chosen)) < len(zero), -1.0, 1.0)
