"""Bounds the nodes of a cut or a partition by rounds of ADMM and hypermetric cuts, and rounds the matrix on the way."""

from __future__ import annotations

import math

import numpy as np

from boxdro.bnb.incumbent import Incumbent
from boxdro.bnb.levers import Levers
from boxdro.bnb.misdp.partitions.rounding import PartitionRounder
from boxdro.bnb.misdp.solution_check import SolutionChecker
from boxdro.bnb.node import Fate, Node
from boxdro.problems import clock
from boxdro.relaxations.misdp.duals.lagrangian import LagrangianBound
from boxdro.relaxations.misdp.partitions.admm import PartitionAdmm
from boxdro.relaxations.misdp.partitions.hypermetric import HypermetricSeparator
from boxdro.relaxations.misdp.partitions.matrix import PartitionMatrix
from boxdro.relaxations.misdp.presolved import PresolvedMisdp

ITERATIONS = 12  # in one round
CUTS_FOR_EACH_ITEM = 6  # in one round
TRIANGLE_ROUNDS = 2  # the first rounds of the search, in which no larger cuts are sought
LEAST_ROOT_ROUNDS = 10
MOST_ROUNDS = 100
PROBE_ROUNDS = 4  # at most; each stands for one iteration of an interior-point method
RECENT_ROUNDS = 2  # over which the bound's pace is measured
PATIENCE = 8  # rounds: a node is split if that pace would not prune it within so many
ROOT_PATIENCE = 30
USUAL_GAP = 0.05  # of the costs' sum: what a larger gap, or none that is known, counts as
STARTS = 4  # of one rounding
ROUNDING_SHARE = 0.1  # of the work


class PartitionNodes:
    """The cuts hold in the whole tree, so each node goes on from the iterate and the cuts of the one before."""

    def __init__(
        self,
        problem: PresolvedMisdp,
        partition: PartitionMatrix,
        checker: SolutionChecker,
        incumbent: Incumbent,
        levers: Levers,
        seed: int,
    ) -> None:
        rng = np.random.default_rng(seed)
        self._problem = problem
        self._partition = partition
        self._checker = checker
        self._incumbent = incumbent
        self._levers = levers
        self._admm = PartitionAdmm(problem, partition)
        self._separator = HypermetricSeparator(partition, rng)
        self._rounder = PartitionRounder(problem, partition, rng)
        self._negated_cost = LagrangianBound(0.0, -problem.cost)
        self._usual_gap = USUAL_GAP * float(np.abs(partition.on_pairs(problem.cost)).sum())
        self._rounds = 0
        self._root: Node | None = None  # as the propagators have left it

    def evaluate(self, node: Node) -> Fate | None:
        """Leaves a bound, a point and a Lagrangian bound in the node."""
        admm = self._admm
        self._root = self._root or node.copy()
        if not self._levers["cut-reuse"]:
            admm.drop_cuts(idle_only=False)
        admm.set_ranges(node.lower, node.upper)
        highest_cost = -self._negated_cost.bound(node.lower, node.upper)
        bounds = [-math.inf]  # the best so far, after each round
        for _ in range(MOST_ROUNDS):
            admm.iterate(ITERATIONS)
            lagrangian = admm.lagrangian()
            bound = lagrangian.bound(node.lower, node.upper)
            if bound > highest_cost:
                return Fate.INFEASIBLE
            if bound > bounds[-1]:
                node.bound = max(node.bound, self._problem.full_bound(bound))
                node.state = node.state._replace(lagrangian=lagrangian, multipliers=admm.multipliers())
            bounds.append(max(bound, bounds[-1]))
            if not self._incumbent.prunes(node.bound):
                self._round(self._root)
            if self._incumbent.prunes(node.bound) or self._tails_off(node, bounds) or clock.reached():
                break
            self._renew_cuts()
        node.point = self._partition.point(admm.togetherness)
        return None

    def estimate(self, child: Node, rounds: int | None) -> float:
        """A bound for a child of the latest node, from the cuts of that node."""
        admm = self._admm.fork()
        admm.set_ranges(child.lower, child.upper)
        admm.iterate(ITERATIONS * min(rounds or PROBE_ROUNDS, PROBE_ROUNDS))
        bound = admm.lagrangian().bound(child.lower, child.upper)
        return max(child.bound, self._problem.full_bound(bound))

    def _tails_off(self, node: Node, bounds: list[float]) -> bool:
        if len(bounds) <= (RECENT_ROUNDS if node.depth else LEAST_ROOT_ROUNDS):
            return False
        pace = (bounds[-1] - bounds[-1 - RECENT_ROUNDS]) / RECENT_ROUNDS
        gap = min(self._problem.relaxed_limit(self._incumbent.cutoff) - bounds[-1], self._usual_gap)
        patience = PATIENCE if node.depth else ROOT_PATIENCE
        return pace * patience <= gap

    def _renew_cuts(self) -> None:
        admm = self._admm
        self._rounds += 1
        admm.balance()
        admm.drop_cuts()
        most = CUTS_FOR_EACH_ITEM * self._partition.items
        larger = self._levers["hypermetric"] and self._rounds > TRIANGLE_ROUNDS
        admm.add_cuts(*self._separator.separate(admm.togetherness, admm.keys, most, larger))

    def _round(self, root: Node) -> None:
        """Offers the incumbent a partition near the iterate, if the work allows."""
        bounding_work = self._admm.work + self._separator.work
        if not self._levers["heuristics"] or self._rounder.work > ROUNDING_SHARE * bounding_work:
            return
        x = self._rounder.best(self._admm.factor, STARTS)
        if x is None or self._problem.constant + self._problem.cost @ x > self._incumbent.objective_limit:
            return
        if (x < root.lower).any() or (x > root.upper).any():
            return
        checked = self._checker.checked(x)
        if checked is not None:
            self._checker.offer(checked.point)
