"""Bounds the cost by a bound on one row, where it pays for that row's only variable."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from boxdro.problems.arrays import Floats
from boxdro.relaxations import margins
from boxdro.relaxations.misdp.duals.lagrangian import LagrangianBound
from boxdro.relaxations.misdp.presolved import PresolvedMisdp


class EpigraphCost(NamedTuple):
    """The cost is price·row + constant + other_costs·x, with a positive price."""

    price: float
    constant: float
    other_costs: Floats

    @classmethod
    def of(cls, problem: PresolvedMisdp, row: int) -> EpigraphCost | None:
        """For a row with one variable. None unless the cost rises with the row."""
        entry = problem.matrix.indptr[row]
        variable = problem.matrix.indices[entry]
        price = float(problem.cost[variable] / problem.matrix.data[entry])
        if not price > 0:
            return None
        other_costs = problem.cost.copy()
        other_costs[variable] = 0.0
        return cls(price, -price * float(problem.offset[row]), other_costs)

    def bound(self, least_row: float, lower: Floats, upper: Floats) -> float:
        paid = self.price * least_row
        constant = margins.at_least(paid + self.constant, abs(paid) + abs(self.constant))
        return LagrangianBound(constant, self.other_costs).bound(lower, upper)

    def cheapest(self, lower: Floats, upper: Floats) -> Floats:
        """A point of the ranges at which the other costs are least, but for those that have no least."""
        ends = np.select([self.other_costs > 0, self.other_costs < 0], [lower, upper], 0.0)
        return np.clip(np.where(np.isfinite(ends), ends, 0.0), lower, upper)
