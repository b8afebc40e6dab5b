"""Turns multipliers into a row in the items alone, which holds in the whole tree for every point within a cost limit.

Multipliers in the dual cones give share·cost·x ≥ constant + slopes·x at every feasible x, with a share of 1 or 0. The
real variables leave that row at the best ends of their ranges at the root.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, hstack

from boxdro.problems.arrays import Bools, Floats
from boxdro.problems.misdp.cone_rows import SIDE
from boxdro.relaxations import margins
from boxdro.relaxations.compressed_rows import CompressedRows
from boxdro.relaxations.misdp.benders.budget import Budget
from boxdro.relaxations.misdp.duals.lagrangian import LagrangianBound, SizedRanges, into_dual_cones, lagrangian_bound
from boxdro.relaxations.misdp.presolved import PresolvedMisdp

MOST_WIDENING = 50.0  # of a side's terms; with a finite range, the multipliers need no repair


class BendersCut(NamedTuple):
    """The weights of the items taken add up to at least side − share·limit."""

    weights: Floats
    side: float
    share: float

    def need(self, taken: Bools, limit: float) -> float:
        """By how much a set falls short."""
        return float(self.side - self.share * limit - self.weights @ taken)

    def excludes(self, taken: Bools, limit: float) -> bool:
        """So clearly that the enumeration, with its own rounding and margins, sees it too."""
        terms = np.abs(self.weights).sum() + abs(self.side) + abs(self.share * limit)
        return bool(margins.surely_positive(self.need(taken, limit), 4 * terms))


def no_good(taken: Bools) -> BendersCut:
    """Forbids just this set."""
    return BendersCut(np.where(taken, -1.0, 1.0), 0.5 - taken.sum(), share=0.0)


def free_reals(problem: PresolvedMisdp) -> Bools:
    return ~problem.integer & (problem.lower < problem.upper)


def _in_integers_alone(problem: PresolvedMisdp) -> Bools:
    """The linear rows without a real variable that is free."""
    return (problem.magnitudes @ free_reals(problem) == 0) & (problem.cone_of < 0)


def widened(problem: PresolvedMisdp) -> PresolvedMisdp:
    """Minimises one more variable, which widens each cone and each mixed inequality that has an integer variable.

    At a leaf that is empty, its multipliers show where the leaf misses most. A Farkas ray shows any miss.
    """
    has_no_integer = problem.throughout(problem.magnitudes @ problem.integer == 0)
    is_widened = (problem.layout.kind == SIDE) & ~has_no_integer & ~_in_integers_alone(problem)
    terms = problem.magnitudes @ problem.real_sizes + np.abs(problem.offset)
    terms = np.where(terms > 0, terms, problem.magnitudes @ problem.sizes)
    column = csr_array((terms * is_widened)[:, None])
    return problem.replace(
        matrix=csr_array(hstack([problem.matrix, column], format="csr")),
        cost=np.append(np.zeros(len(problem.cost)), 1.0),
        constant=0.0,
        integer=np.append(problem.integer, False),
        stated_lower=np.append(problem.stated_lower, -1.0),
        stated_upper=np.append(problem.stated_upper, MOST_WIDENING),
        lower=np.append(problem.lower, -1.0),
        upper=np.append(problem.upper, MOST_WIDENING),
        sizes=np.append(problem.sizes, 1.0),
    )


class BendersSeparator:
    def __init__(self, problem: PresolvedMisdp, budget: Budget) -> None:
        self._problem = problem
        self._budget = budget
        self._rows = CompressedRows.of(problem.matrix)
        self._ranges = SizedRanges(problem.lower, problem.upper, problem.sizes)
        self._is_listed = _in_integers_alone(problem)
        self._none_vanished = np.zeros(len(problem.offset), bool)
        self._lower = problem.lower.copy()  # with no item taken
        self._upper = problem.upper.copy()
        self._lower[budget.variables] = budget.origin
        self._upper[budget.variables] = budget.origin

    def first_cuts(self) -> list[BendersCut]:
        """A row that always holds, so that there is one; the cost; and the other linear rows in integers alone."""
        problem = self._problem
        matrix, sides = problem.inequalities()
        magnitudes = abs(matrix)
        is_listed = (magnitudes @ problem.binary > 0) & (magnitudes @ free_reals(problem) == 0)
        rows = np.c_[-matrix[is_listed].toarray(), sides[is_listed]]
        cuts = [self._cut(LagrangianBound(0.0, problem.cost), share=1.0), *self.from_inequalities(rows)]
        prices = self._budget.prices
        others = [cut for cut in cuts if cut is not None and not self._is_budget(cut)]
        return [BendersCut(np.zeros(len(prices)), -math.inf, share=0.0), *others]

    def from_multipliers(self, z: Floats, share: float) -> BendersCut | None:
        """The rows in integers alone are left out, since the cut is stronger beside them than with them."""
        problem = self._problem
        z = np.where(self._is_listed, 0.0, z)
        spans = into_dual_cones(z, problem.layout, self._none_vanished)
        lagrangian = lagrangian_bound(self._rows, problem.offset, z, spans, share * problem.cost, self._ranges)
        return self._cut(lagrangian, share)

    def from_inequalities(self, rows: Floats) -> list[BendersCut]:
        """Each row is (slopes, constant), for slopes·x + constant ≥ 0."""
        cuts = [self._cut(LagrangianBound(-row[-1], -row[:-1]), share=0.0) for row in rows]
        return [cut for cut in cuts if cut is not None]

    def _cut(self, lagrangian: LagrangianBound, share: float) -> BendersCut | None:
        side = lagrangian.bound(self._lower, self._upper)
        if not math.isfinite(side):
            return None
        weights = -self._budget.signs * lagrangian.slopes[self._budget.variables]
        side = margins.at_least(side, abs(side) + np.abs(weights).sum())
        most_needed = side - np.minimum(weights, 0.0).sum()
        if not share and most_needed > 0:  # an item that meets the row on its own does so with less weight too
            weights = np.minimum(weights, margins.at_most(most_needed, 4 * most_needed))
        return BendersCut(weights, float(side), share)

    def _is_budget(self, cut: BendersCut) -> bool:
        return cut.share == self._budget.share and np.array_equal(cut.weights, -self._budget.prices)
