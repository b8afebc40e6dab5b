"""Searches the leaves by Benders decomposition, where a budget leaves few sets of binary variables.

The enumeration proposes a leaf that no cut rules out, and the leaf's multipliers give a new cut. Once no leaf is left,
nothing beats the incumbent.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from boxdro.bnb.incumbent import Incumbent
from boxdro.bnb.misdp.sdp_nodes import SdpNodes
from boxdro.bnb.misdp.state import MisdpNodeState
from boxdro.bnb.node import Node
from boxdro.problems import clock
from boxdro.problems.arrays import Bools, Floats
from boxdro.relaxations import margins
from boxdro.relaxations.misdp.benders.budget import Budget
from boxdro.relaxations.misdp.benders.cuts import BendersCut, BendersSeparator, free_reals, no_good, widened
from boxdro.relaxations.misdp.benders.enumeration import Outcome, SetEnumeration
from boxdro.relaxations.misdp.outer.separation import ConeSeparator
from boxdro.relaxations.misdp.relaxation_result import NodeWarmStart
from boxdro.relaxations.misdp.sdp.node_sdp import NodeSdp

WORK_BETWEEN_LOOKS = 2e7  # at the clock
LEAF_WORK = 200_000  # beside its SDP or its tangents
RESTART_SHARE = 0.15  # of the leaves' work: below it, the enumeration starts again with each cut, on a better path
MOST_OPEN_LEAVES = 20
ITERATIONS = 10  # of the back end for a feasibility cut, which needs neither accuracy nor retries
TRIAL_CUTS = 30
WEAK = 0.9  # a cut that this share of the other items would each satisfy says little more than that its leaf fails


class BendersSearch:
    """A leaf that its SDP does not settle stays *open*, and is left to the tree."""

    def __init__(self, sdp: NodeSdp, sdp_nodes: SdpNodes, incumbent: Incumbent, budget: Budget) -> None:
        problem = sdp.problem
        self.is_exhausted = False
        self.sdp_work = 0.0
        self._problem = problem
        self._sdp_nodes = sdp_nodes
        self._sdp = sdp
        self._tangents = None if free_reals(problem).any() else ConeSeparator(problem, rounding=False)
        self._incumbent = incumbent
        self._budget = budget
        self._has_real_cost = bool(problem.cost[free_reals(problem)].any())
        self._leaf_start = NodeWarmStart()
        self._widened_start = NodeWarmStart()

        self._bound = math.inf  # no point that has been ruled out costs less
        self._open_leaves: list[Floats] = []  # the values of their binary variables
        self._leaves = 0
        self._weakness = 0.0  # of all their cuts together

        self._separator = BendersSeparator(problem, budget)
        self._enumeration = SetEnumeration(budget.prices)
        self._sides = np.zeros(0)
        self._shares = np.zeros(0)
        for cut in self._separator.first_cuts():
            self._add(cut)

    @property
    def work(self) -> float:
        return self._leaf_work + self._enumeration.work

    @property
    def is_hopeless(self) -> bool:
        has_weak_cuts = self._leaves >= TRIAL_CUTS and self._weakness > WEAK * self._leaves
        return has_weak_cuts or len(self._open_leaves) > MOST_OPEN_LEAVES

    def bound(self, node: Node) -> float:
        """No point of the node costs less."""
        if not self.is_exhausted:
            return -math.inf
        lower = node.lower[self._budget.variables]
        upper = node.upper[self._budget.variables]
        has_open_leaf = any(((lower <= values) & (values <= upper)).all() for values in self._open_leaves)
        return -math.inf if has_open_leaf else self._bound

    def step(self) -> None:
        """Enumerates for a while, and solves the leaf that this finds. There must be an incumbent."""
        incumbent = self._incumbent
        beyond_cutoff = incumbent.floor if incumbent.step else math.nextafter(incumbent.cutoff, math.inf)
        self._bound = min(self._bound, beyond_cutoff)
        limit = self._limit
        sides = self._sides - self._shares * margins.at_most(limit, abs(limit))
        amount = self._budget.amount(limit)
        outcome = self._enumeration.advance(amount, sides, WORK_BETWEEN_LOOKS)
        self.is_exhausted = outcome is Outcome.EXHAUSTED
        if outcome is Outcome.FOUND:
            self._visit(self._enumeration.improved(amount, sides))

    @property
    def _leaf_work(self) -> float:
        tangent_work = self._tangents.work if self._tangents else 0.0
        return self.sdp_work + tangent_work + LEAF_WORK * self._leaves

    @cached_property
    def _widened_sdp(self) -> NodeSdp:
        return self._sdp.for_problem(widened(self._problem))

    @property
    def _limit(self) -> float:
        return self._problem.relaxed_limit(self._incumbent.cutoff)

    def _visit(self, taken: Bools) -> None:
        earlier_work = self._sdp_nodes.work
        cut = self._cut_off(taken)
        self.sdp_work += self._sdp_nodes.work - earlier_work
        self._leaves += 1
        if not taken.all():
            self._weakness += float((cut.weights[~taken] >= cut.need(taken, self._limit)).mean())
        self._add(cut)
        if self._enumeration.work < RESTART_SHARE * self._leaf_work:
            self._enumeration.restart()

    def _add(self, cut: BendersCut) -> None:
        """Scales the cut by a power of 2, which rounds nothing."""
        _, exponent = math.frexp(float(np.abs(cut.weights).max()))
        self._enumeration.add(np.ldexp(cut.weights, -exponent))
        self._sides = np.append(self._sides, np.ldexp(cut.side, -exponent))
        self._shares = np.append(self._shares, np.ldexp(cut.share, -exponent))

    def _cut_off(self, taken: Bools) -> BendersCut:
        """Where the items make up the whole cost, nearly every leaf is empty, so that is tried first."""
        values = self._budget.values(taken)
        leaf = Node(self._problem.lower.copy(), self._problem.upper.copy(), MisdpNodeState())
        leaf.lower[self._budget.variables] = values
        leaf.upper[self._budget.variables] = values
        cut = None if self._has_real_cost else self._feasibility_cut(leaf, taken)
        if cut is not None:
            return cut

        result = self._sdp_nodes.solve(leaf, self._leaf_start)
        if result.warm_start.iterate is not None:
            self._leaf_start = result.warm_start
        cut = self._excluding(taken, result.z, share=1.0)
        if cut is None and result.bound == math.inf and self._has_real_cost:
            cut = self._feasibility_cut(leaf, taken)
        if cut is not None:
            return cut

        clock.check()
        if result.bound <= self._limit or result.radius < math.inf:
            self._open_leaves.append(values)
        return no_good(taken)

    def _feasibility_cut(self, leaf: Node, taken: Bools) -> BendersCut | None:
        if self._tangents is not None:
            return self._deepest_tangent(self._tangents.tangent_cuts(leaf.lower), leaf.lower, taken)
        problem = self._widened_sdp.problem
        lower = np.append(leaf.lower, problem.lower[-1])
        upper = np.append(leaf.upper, problem.upper[-1])
        result = self._widened_sdp.solve(lower, upper, warm_start=self._widened_start, iterations=ITERATIONS)
        self._widened_start = result.warm_start
        return self._excluding(taken, result.z, share=0.0)

    def _deepest_tangent(self, rows: Floats, x: Floats, taken: Bools) -> BendersCut | None:
        """A leaf without real variables is a single point, and needs no SDP."""
        violated = rows[rows[:, :-1] @ x + rows[:, -1] < 0]
        cuts = [cut for cut in self._separator.from_inequalities(violated) if cut.excludes(taken, self._limit)]
        return min(cuts, key=lambda cut: self._cheapness(cut, taken), default=None)

    def _cheapness(self, cut: BendersCut, taken: Bools) -> float:
        """How much of what a set needs can be had for a unit of the budget."""
        return float(np.linalg.norm(cut.weights / self._budget.prices)) / cut.need(taken, self._limit)

    def _excluding(self, taken: Bools, z: Floats | None, share: float) -> BendersCut | None:
        cut = None if z is None else self._separator.from_multipliers(z, share)
        return cut if cut is not None and cut.excludes(taken, self._limit) else None
