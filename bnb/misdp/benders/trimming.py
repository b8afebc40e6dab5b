"""A local search for problems in binary variables alone: rounds up, then drops items or takes cheaper ones.

A set that fails leaves its tangent as a cut, which rules out most later tries without an eigendecomposition.
"""

from __future__ import annotations

import numpy as np

from boxdro.bnb.node import Node
from boxdro.problems import clock
from boxdro.problems.arrays import Bools, Floats
from boxdro.relaxations.misdp.benders.budget import Budget, cost_budget
from boxdro.relaxations.misdp.benders.cuts import free_reals
from boxdro.relaxations.misdp.outer.separation import ConeSeparator
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.propagation import WHOLE

KEPT_CUTS = 300
REPLACEMENTS = 3  # that are tried for one item
MOST_ENTRIES = 1_000_000  # of the linear rows, which are kept dense


class Trimming:
    """`tries` counts its work: the sets that it has held against the cones, and the items that it has looked at."""

    def __init__(self, problem: PresolvedMisdp, budget: Budget) -> None:
        self.tries = 0.0
        self._problem = problem
        self._budget = budget
        self._separator = ConeSeparator(problem, rounding=False)
        self._origin = problem.lower.copy()
        self._origin[budget.variables] = budget.origin

        matrix, sides = problem.inequalities()
        slopes = -matrix[:, budget.variables].toarray() * budget.signs
        constants = sides - matrix @ self._origin + WHOLE * np.abs(slopes).max(axis=1)
        can_fail = np.minimum(slopes, 0.0).sum(axis=1) + constants < 0
        self._first_cut = int(can_fail.sum())
        self._slopes = np.pad(slopes[can_fail], ((0, KEPT_CUTS), (0, 0)))  # slopes·taken + constants ≥ 0
        self._constants = np.pad(constants[can_fail], (0, KEPT_CUTS))
        self._cuts = 0

    @classmethod
    def of(cls, problem: PresolvedMisdp) -> Trimming | None:
        """None unless every variable that is not fixed is binary and has a cost."""
        budget = None if free_reals(problem).any() else cost_budget(problem)
        if budget is None or len(problem.inequalities()[1]) * len(budget.prices) > MOST_ENTRIES:
            return None
        return cls(problem, budget)

    def fits_cones(self, x: Floats) -> bool:
        """If not, it keeps the cut that shows it."""
        self.tries += 1
        cuts = self._separator.tangent_cuts(x)
        values = cuts[:, :-1] @ x + cuts[:, -1]
        if not (values < 0).any():
            return True
        cut = cuts[values.argmin()]
        slot = self._first_cut + self._cuts % KEPT_CUTS
        self._slopes[slot] = cut[self._budget.variables] * self._budget.signs
        self._constants[slot] = cut[:-1] @ self._origin + cut[-1]
        self._cuts += 1
        return False

    def near(self, x: Floats, root: Node) -> Floats | None:
        """A point within the root's ranges that no single drop or exchange improves, or None if rounding up fails."""
        budget = self._budget
        shares = budget.signs * (x[budget.variables] - budget.origin)
        is_used = shares > WHOLE
        dearest_first = np.argsort(-budget.prices * is_used, kind="stable")
        leaf = root.copy()
        self.tries += 1
        order = budget.variables[dearest_first]
        if not self._problem.propagator.fix(leaf.lower, leaf.upper, order, self._point(is_used)):
            return None
        if not self.fits_cones(leaf.lower):
            return None

        taken = leaf.lower[budget.variables] != budget.origin
        is_free = (root.lower < root.upper)[budget.variables]
        least_used_first = np.argsort(shares, kind="stable")
        has_moved = True
        while has_moved and not clock.reached():
            has_moved = False
            for item in least_used_first[(taken & is_free)[least_used_first]].tolist():
                has_moved |= self._give_up(item, taken, is_free)
        return self._point(taken)

    def _give_up(self, item: int, taken: Bools, is_free: Bools) -> bool:
        """Drops an item from the set, or exchanges it for the cheapest that will do. Tells whether either worked."""
        prices = self._budget.prices
        self.tries += 0.5
        taken[item] = False
        room = self._slopes @ taken + self._constants
        if (room >= 0).all() and self.fits_cones(self._point(taken)):
            return True
        cheaper = np.flatnonzero(is_free & ~taken & (prices < prices[item]))
        allowed = cheaper[(self._slopes[:, cheaper] >= -room[:, None]).all(axis=0)]
        for other in allowed[np.argsort(prices[allowed], kind="stable")[:REPLACEMENTS]].tolist():
            taken[other] = True
            if self.fits_cones(self._point(taken)):
                return True
            taken[other] = False
        taken[item] = True
        return False

    def _point(self, taken: Bools) -> Floats:
        x = self._origin.copy()
        x[self._budget.variables] = self._budget.values(taken)
        return x
