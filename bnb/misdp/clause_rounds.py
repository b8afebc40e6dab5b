"""Solves a node's SDP in rounds, each with the clauses that the point of the round before has violated."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np

from boxdro.bnb.node import Node
from boxdro.problems.arrays import Floats, Ints
from boxdro.relaxations.misdp.relaxation_result import NodeWarmStart, RelaxationResult
from boxdro.relaxations.misdp.sdp.merging import Aggregation, find_aggregation, merged_problem
from boxdro.relaxations.misdp.sdp.node_sdp import NodeSdp
from boxdro.relaxations.misdp.tolerances import LOOSE_CLAUSE, VIOLATED_CLAUSE

ROOT_ROUNDS = 12  # of separating lazy rows and solving again
NODE_ROUNDS = 1
CUTS_FOR_EACH_VARIABLE = 2  # in one round
WORTHWHILE = 0.1  # the share of the gap that a round must close for there to be another
USUAL_GAP = 0.01  # of the bound: what a larger gap, or none that is known, counts as

SolveSdp = Callable[[NodeWarmStart], RelaxationResult]


class ClauseRounds:
    """The clauses are the problem's lazy rows. With `merging`, binaries that they make equal are solved for as one."""

    def __init__(self, sdp: NodeSdp, merging: bool) -> None:
        problem = sdp.problem
        self._sdp = sdp
        self._merging = merging
        self._lazy_rows = np.flatnonzero(problem.lazy)
        self._clauses = problem.matrix[self._lazy_rows]
        self._clauses.sort_indices()
        self._clause_offsets = problem.offset[self._lazy_rows]
        self._clause_members = abs(self._clauses)

    @property
    def has_clauses(self) -> bool:
        return len(self._lazy_rows) > 0

    def solve(self, node: Node, cutoff: float, warm_start: NodeWarmStart, rounds: int) -> RelaxationResult:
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
        gap = min(cutoff - former_bound, USUAL_GAP * abs(former_bound + self._sdp.problem.constant))
        return bound - former_bound <= WORTHWHILE * gap

    def _aggregated_sdp(self, node: Node, cutoff: float) -> tuple[Aggregation | None, SolveSdp]:
        """The variables that are merged at a node, if any, and the way to solve its SDP."""
        aggregation = None
        merged = None
        if self._merging:
            aggregation = find_aggregation(self._clauses, self._clause_offsets, node.lower, node.upper)
        if aggregation is not None:
            merged = merged_problem(self._sdp.problem, aggregation, node.lower, node.upper)
        if aggregation is None or merged is None:
            return None, lambda warm_start: self._sdp.solve(node.lower, node.upper, cutoff, warm_start=warm_start)

        sdp = self._sdp.for_problem(merged)
        shift = sdp.problem.constant - self._sdp.problem.constant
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
