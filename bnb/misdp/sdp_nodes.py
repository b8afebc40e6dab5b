"""Solves the SDP of a node: with the lazy rows that it needs, and at a leaf until a point passes the check."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from boxdro.bnb.incumbent import Incumbent
from boxdro.bnb.levers import Levers
from boxdro.bnb.misdp.domain import MisdpDomain
from boxdro.bnb.misdp.solution_check import CheckedPoint, SolutionChecker
from boxdro.bnb.node import Node
from boxdro.problems import clock
from boxdro.problems.arrays import Floats, Ints
from boxdro.relaxations.misdp.relaxation_result import NodeWarmStart, RelaxationResult
from boxdro.relaxations.misdp.sdp.merging import Aggregation, find_aggregation, merged_problem
from boxdro.relaxations.misdp.sdp.node_sdp import NodeSdp
from boxdro.relaxations.misdp.tolerances import LEAF_GAP, LOOSE_CLAUSE, NOISE, VIOLATED_CLAUSE

ROOT_ROUNDS = 12  # of separating lazy rows and solving again
NODE_ROUNDS = 1
CUTS_FOR_EACH_VARIABLE = 2  # in one round
WORTHWHILE = 0.1  # the share of the gap that a round must close for there to be another
USUAL_GAP = 0.01  # of the bound: what a larger gap, or none that is known, counts as
SET_UP_WORK = 400_000  # of one node's program, in the back ends' units

SolveSdp = Callable[[NodeWarmStart], RelaxationResult]


class SdpNodes:
    """Bounds nodes by their SDP. The lazy rows are the clauses of presolve."""

    def __init__(
        self, domain: MisdpDomain, sdp: NodeSdp, checker: SolutionChecker, incumbent: Incumbent, levers: Levers
    ) -> None:
        self._domain = domain
        self._sdp = sdp
        self._checker = checker
        self._incumbent = incumbent
        problem = domain.problem
        self._lazy_rows = np.flatnonzero(problem.lazy)
        self._clauses = problem.matrix[self._lazy_rows]
        self._clauses.sort_indices()
        self._clause_offsets = problem.offset[self._lazy_rows]
        self._clause_members = abs(self._clauses)
        self._merging = levers["merging"] and len(self._lazy_rows) > 0

    @property
    def work(self) -> float:
        return self._sdp.solver.work + SET_UP_WORK * self._sdp.solver.solves

    def is_leaf(self, node: Node) -> bool:
        return not self._domain.unfixed_integers(node).any()

    def solve(self, node: Node, warm_start: NodeWarmStart, rounds: int = 0, with_cost: bool = True) -> RelaxationResult:
        """Without the cost any feasible point will do, and the bound says nothing but whether there is none."""
        if with_cost:
            cost = self._domain.problem.cost
            cutoff = self._domain.problem.relaxed_limit(self._incumbent.cutoff)
        else:
            cost = np.zeros(len(node.lower))
            cutoff = math.inf
        if self.is_leaf(node):
            return self._solve_leaf(node, cutoff, cost, warm_start)
        if with_cost and len(self._lazy_rows):
            return self._solve_and_separate(node, cutoff, warm_start, rounds)
        return self._sdp.solve(node.lower, node.upper, cutoff, cost=cost, warm_start=warm_start)

    def _solve_and_separate(
        self, node: Node, cutoff: float, warm_start: NodeWarmStart, rounds: int
    ) -> RelaxationResult:
        aggregation, solve_sdp = self._aggregated_sdp(node, cutoff)
        best = RelaxationResult()
        for round_number in range(rounds + 1):
            former_bound = best.bound
            result = solve_sdp(warm_start)
            if round_number == 0 or result.bound > former_bound:
                best = result
            if best.x is None or best.bound > cutoff:
                break
            violated, tight = self._separate(node, best.x, best.warm_start.cuts, aggregation)
            warm_start = best.warm_start._replace(cuts=np.union1d(violated, tight))
            best.warm_start = warm_start
            if not len(violated):
                break
            if round_number > 0 and self._tails_off(former_bound, best.bound, cutoff):
                break
        return best

    def _tails_off(self, former_bound: float, bound: float, cutoff: float) -> bool:
        gap = min(cutoff - former_bound, USUAL_GAP * abs(former_bound + self._domain.constant))
        return bound - former_bound <= WORTHWHILE * gap

    def _aggregated_sdp(self, node: Node, cutoff: float) -> tuple[Aggregation | None, SolveSdp]:
        """The variables that are merged at a node, if any, and the way to solve its SDP."""
        aggregation = None
        merged = None
        if self._merging:
            aggregation = find_aggregation(self._clauses, self._clause_offsets, node.lower, node.upper)
        if aggregation is not None:
            merged = merged_problem(self._domain.problem, aggregation, node.lower, node.upper)
        if aggregation is None or merged is None:
            return None, lambda warm_start: self._sdp.solve(node.lower, node.upper, cutoff, warm_start=warm_start)

        sdp = self._sdp.for_problem(merged)
        shift = sdp.problem.constant - self._domain.constant
        upper = np.where(aggregation.merged, node.lower, node.upper)

        def solve_merged(warm_start: NodeWarmStart) -> RelaxationResult:
            result = sdp.solve(node.lower, upper, cutoff - shift, warm_start=warm_start)
            lagrangian = result.lagrangian
            if lagrangian is not None:
                lagrangian = lagrangian._replace(constant=lagrangian.constant + shift)
            x = None if result.x is None else aggregation.point(result.x)
            return dataclasses.replace(result, bound=result.bound + shift, x=x, lagrangian=lagrangian)

        return aggregation, solve_merged

    def _separate(self, node: Node, x: Floats, cuts: Ints | None, aggregation: Aggregation | None) -> tuple[Ints, Ints]:
        """The lazy rows that x misses most, and those of `cuts` that are still near to tight."""
        activities = self._clauses @ x + self._clause_offsets
        tight = self._lazy_rows[:0]
        if cuts is not None:
            cut_activities = activities[cuts - self._lazy_rows[0]]
            tight = cuts[cut_activities < LOOSE_CLAUSE]

        free = node.lower < node.upper
        if aggregation is not None:  # the clauses of a merged variable repeat those of the one that it follows
            repeats = self._clause_members @ aggregation.merged > 0
            activities = np.where(repeats, 0.0, activities)
            free &= ~aggregation.merged
        violated = np.flatnonzero(activities < -VIOLATED_CLAUSE)
        order = np.argsort(activities[violated], kind="stable")
        most = CUTS_FOR_EACH_VARIABLE * int(free.sum())
        return self._lazy_rows[violated[order[:most]]], tight

    def _solve_leaf(self, node: Node, cutoff: float, cost: Floats, warm_start: NodeWarmStart) -> RelaxationResult:
        """Offers the incumbent a point that passes the check, if the leaf's own bound supports one."""
        if self._checker.refutes_integers(node.lower):
            return RelaxationResult(math.inf)
        accepted: list[CheckedPoint] = []

        def accept(x: Floats) -> float | None:
            checked = self._checker.checked(x)
            if checked is None:
                return None
            accepted.append(checked)
            return checked.value

        without_cuts = warm_start._replace(cuts=None)
        result = self._sdp.solve(node.lower, node.upper, cutoff, cost=cost, accept=accept, warm_start=without_cuts)
        if result.settled and result.x is not None and accept(result.x) is None:
            clock.check()  # or the check may have been cut short
            return RelaxationResult(math.inf) if self._checker.refutes(result.x) else result
        if result.bound == math.inf:  # any point has passed only by a tolerance
            return result
        bound = result.bound if cost.any() else -math.inf
        best = self._best_supported(accepted, bound)
        if best is not None:
            self._checker.offer(best.point)
        return result

    def _best_supported(self, accepted: list[CheckedPoint], bound: float) -> CheckedPoint | None:
        """Of a leaf's points, the nearest to its bound. One that the bound refutes has passed only by a tolerance."""
        problem = self._domain.problem
        supported = []
        for checked in accepted:
            variable_terms = np.abs(problem.cost) @ np.abs(checked.point)
            terms = variable_terms + abs(problem.constant) + NOISE * problem.least_cost
            if checked.value >= bound - LEAF_GAP * terms:
                supported.append(checked)
        if bound == -math.inf:
            return min(supported, key=lambda checked: checked.value, default=None)
        return min(supported, key=lambda checked: abs(checked.value - bound), default=None)
