"""Solves the SDP of a node: with the lazy rows that it needs, and at a leaf until a point passes the check."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from boxdro.bnb.incumbent import Incumbent
from boxdro.bnb.levers import Levers
from boxdro.bnb.misdp.domain import MisdpDomain
from boxdro.bnb.misdp.solution_check import SolutionChecker
from boxdro.bnb.node import Node
from boxdro.problems import clock
from boxdro.problems.arrays import Floats, Ints
from boxdro.relaxations.misdp.relaxation_result import NodeWarmStart, RelaxationResult
from boxdro.relaxations.misdp.sdp.merging import Aggregation, find_merger, merged_problem
from boxdro.relaxations.misdp.sdp.node_sdp import NodeSdp
from boxdro.relaxations.misdp.tolerances import LEAF_GAP, LOOSE_CLAUSE, NOISE, VIOLATED_CLAUSE

ROOT_ROUNDS, NODE_ROUNDS = 12, 1  # of adding lazy rows and solving again
CUTS_FOR_EACH_VARIABLE = 2  # in one round
WORTHWHILE = 0.1  # the share of the gap that a round must close for there to be another
USUAL_GAP = 0.01  # of the bound: what a larger gap, or none that is known, counts as
SET_UP_WORK = 400_000  # of one node's program, in the back ends' units


class SdpNodes:
    def __init__(
        self, domain: MisdpDomain, sdp: NodeSdp, points: SolutionChecker, incumbent: Incumbent, levers: Levers
    ) -> None:
        self._domain, self._sdp, self._points, self._incumbent = domain, sdp, points, incumbent
        self._lazy, problem = np.flatnonzero(domain.problem.lazy), domain.problem
        self._clauses, self._offset = problem.matrix[self._lazy], problem.offset[self._lazy]
        self._clauses.sort_indices()
        self._members = abs(self._clauses)
        self._merging = levers["merging"] and len(self._lazy) > 0

    @property
    def work(self) -> float:
        return self._sdp.solver.work + SET_UP_WORK * self._sdp.solver.solves

    def is_leaf(self, node: Node) -> bool:
        return not ((node.lower < node.upper) & self._domain.integer).any()

    def solve(self, node: Node, warm_start: NodeWarmStart, rounds: int = 0, priced: bool = True) -> RelaxationResult:
        """Without `priced` any feasible point will do, and the bound says nothing but whether there is none."""
        cost = self._domain.problem.cost if priced else np.zeros(len(node.lower))
        cutoff = self._domain.problem.relaxed_limit(self._incumbent.cutoff) if priced else math.inf
        if self.is_leaf(node):
            return self._solve_leaf(node, cutoff, cost, warm_start)
        if not len(self._lazy) or not priced:
            return self._sdp.solve(node.lower, node.upper, cutoff, cost=cost, warm_start=warm_start)
        merger, relax = self._relaxer(node, cutoff)
        best = RelaxationResult()
        for turn in range(rounds + 1):
            relaxed, before = relax(warm_start), best.bound
            best = relaxed if relaxed.bound > before or not turn else best
            if best.x is None or best.bound > cutoff:
                break
            violated, tight = self._separate(node, best.x, best.warm_start.cuts, merger)
            best.warm_start = warm_start = best.warm_start._replace(cuts=np.union1d(violated, tight))
            gap = min(cutoff - before, USUAL_GAP * abs(before + self._domain.constant))
            if not len(violated) or (turn and best.bound - before <= WORTHWHILE * gap):
                break
        return best

    def _relaxer(
        self, node: Node, cutoff: float
    ) -> tuple[Aggregation | None, Callable[[NodeWarmStart], RelaxationResult]]:
        """The variables that are merged at a node, if any, and the way to solve its SDP."""
        merger = find_merger(self._clauses, self._offset, node.lower, node.upper) if self._merging else None
        merged = merger and merged_problem(self._domain.problem, merger, node.lower, node.upper)
        if merger is None or merged is None:
            return None, lambda warm_start: self._sdp.solve(node.lower, node.upper, cutoff, warm_start=warm_start)
        sdp = self._sdp.of(merged)
        shift, upper = sdp.problem.constant - self._domain.constant, np.where(merger.merged, node.lower, node.upper)

        def relax(warm_start: NodeWarmStart) -> RelaxationResult:
            relaxed = sdp.solve(node.lower, upper, cutoff - shift, warm_start=warm_start)
            lagrangian = relaxed.lagrangian and relaxed.lagrangian._replace(
                constant=relaxed.lagrangian.constant + shift
            )
            x = None if relaxed.x is None else merger.point(relaxed.x)
            return dataclasses.replace(relaxed, bound=relaxed.bound + shift, x=x, lagrangian=lagrangian)

        return merger, relax

    def _separate(self, node: Node, x: Floats, cuts: Ints | None, merger: Aggregation | None) -> tuple[Ints, Ints]:
        """The lazy rows that x misses most, and those of `cuts` that are still near to tight."""
        values, free = self._clauses @ x + self._offset, node.lower < node.upper
        tight = self._lazy[:0] if cuts is None else cuts[values[cuts - self._lazy[0]] < LOOSE_CLAUSE]
        if merger is not None:  # the clauses of a follower repeat those of its leader
            values, free = np.where(self._members @ merger.merged > 0, 0.0, values), free & ~merger.merged
        violated = np.flatnonzero(values < -VIOLATED_CLAUSE)
        violated = violated[np.argsort(values[violated], kind="stable")[: CUTS_FOR_EACH_VARIABLE * int(free.sum())]]
        return self._lazy[violated], tight

    def _solve_leaf(self, node: Node, cutoff: float, cost: Floats, warm_start: NodeWarmStart) -> RelaxationResult:
        if self._points.refutes_integers(node.lower):
            return RelaxationResult(math.inf)
        found: list[tuple[float, Floats]] = []

        def accept(x: Floats) -> float | None:
            if (checked := self._points.checked(x)) is not None:
                found.append(checked)
            return checked and checked[0]

        relaxed = self._sdp.solve(
            node.lower, node.upper, cutoff, cost=cost, accept=accept, warm_start=warm_start._replace(cuts=None)
        )
        if relaxed.settled and relaxed.x is not None and accept(relaxed.x) is None:
            clock.check()  # or the check may have been cut short
            return RelaxationResult(math.inf) if self._points.refutes(relaxed.x) else relaxed
        if relaxed.bound == math.inf:  # any point has passed only by a tolerance
            return relaxed
        point = self._best_supported(found, relaxed.bound if cost.any() else -math.inf)
        if point is not None:
            self._points.offer(point)
        return relaxed

    def _best_supported(self, found: list[tuple[float, Floats]], bound: float) -> Floats | None:
        """Of a leaf's points, the nearest to its bound. One that the bound refutes has passed only by a tolerance."""
        problem = self._domain.problem
        supported = []
        for value, point in found:
            terms = np.abs(problem.cost) @ np.abs(point) + abs(problem.constant) + NOISE * problem.least_cost
            if value >= bound - LEAF_GAP * terms:
                supported.append((abs(value - bound) if bound > -math.inf else value, point))
        return min(supported, key=lambda pair: pair[0])[1] if supported else None
