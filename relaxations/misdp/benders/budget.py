"""Finds a knapsack row in which every binary variable has a price: a limit on their number, or the cost itself."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.relaxations import margins
from boxdro.relaxations.misdp.presolved import PresolvedMisdp

MOST_ITEMS = 1000
PRICE_STEPS = 200  # into which the budget is divided, where the sets are counted


class Budget(NamedTuple):
    """An *item* is a binary variable, which is origin + sign if the item is taken, and origin if not.

    Every point that is feasible, and whose cost is within a limit, has Σ prices ≤ side + share·limit over its items.
    """

    variables: Ints  # [item]
    signs: Floats  # [item]
    origin: Floats  # [item]
    prices: Floats  # [item]
    side: float
    share: float  # 1 if the prices are the costs, and 0 if they come from a row

    def amount(self, limit: float) -> float:
        """With a margin for rounding."""
        allowed = self.share * limit
        terms = abs(self.side) + abs(allowed) + self.prices.sum()
        return float(margins.at_most(self.side + allowed, terms))

    def values(self, taken: Bools) -> Floats:
        return self.origin + self.signs * taken

    def set_count(self, limit: float) -> float:
        """About how many sets of items fit."""
        amount = self.amount(limit)
        if amount <= 0:
            return 1.0
        counts = np.zeros(PRICE_STEPS + 1)  # [steps]: the sets of that price
        counts[0] = 1.0
        for steps in np.floor(self.prices[self.prices <= amount] / amount * PRICE_STEPS).astype(int).tolist():
            counts[steps:] = counts[steps:] + counts[: len(counts) - steps]
        return float(counts.sum())


def _has_items(problem: PresolvedMisdp) -> bool:
    """Whether all integer variables that are not fixed are binary, and no row has an indicator."""
    all_are_binary = np.array_equal(problem.integer & (problem.lower < problem.upper), problem.binary)
    return all_are_binary and 0 < problem.binary.sum() <= MOST_ITEMS and not len(problem.indicator_rows)


def cost_budget(problem: PresolvedMisdp) -> Budget | None:
    """None unless the items, and nothing else that is free, have a cost."""
    has_cost = (problem.lower < problem.upper) & (problem.cost != 0)
    if not (_has_items(problem) and np.array_equal(has_cost, problem.binary)):
        return None
    return _budget(problem, np.flatnonzero(problem.binary), problem.cost, side=0.0, share=1.0)


def find_budgets(problem: PresolvedMisdp) -> list[Budget]:
    if not _has_items(problem):
        return []
    variables = np.flatnonzero(problem.binary)
    of_cost = cost_budget(problem)
    budgets = [] if of_cost is None else [of_cost]
    matrix, sides = problem.inequalities()
    for row in np.flatnonzero(np.diff(matrix.indptr) == len(variables)).tolist():
        slopes = matrix[[row]].toarray()[0]
        if slopes[variables].all():
            budgets.append(_budget(problem, variables, slopes, float(sides[row]), share=0.0))
    return budgets


def _budget(problem: PresolvedMisdp, variables: Ints, slopes: Floats, side: float, share: float) -> Budget:
    """From slopes·x ≤ side + share·limit, in which all other variables are fixed."""
    cheapest = np.where(slopes > 0, problem.lower, problem.upper)
    terms = slopes[slopes != 0] * cheapest[slopes != 0]
    left = margins.at_most(side - terms.sum(), abs(side) + np.abs(terms).sum())
    own_slopes = slopes[variables]
    return Budget(variables, np.sign(own_slopes), cheapest[variables], np.abs(own_slopes), float(left), share)
