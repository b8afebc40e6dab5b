"""Bounds a node by the outer approximation: rounds of an LP and new cuts."""

from __future__ import annotations

import numpy as np

from boxdro.bnb.levers import Levers
from boxdro.bnb.misdp.view import fractional
from boxdro.bnb.node import Node
from boxdro.problems import clock
from boxdro.problems.arrays import Floats
from boxdro.problems.misdp.cone_rows import SIDE
from boxdro.relaxations.misdp.outer.lp import OuterLp
from boxdro.relaxations.misdp.outer.separation import ConeSeparator
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.misdp.relaxation_result import RelaxationResult
from boxdro.relaxations.misdp.tolerances import DEEP, SHALLOW, THOROUGH, VIOLATED_CLAUSE

ROUNDS = 3  # of separation at a node
POOL_SIZE = 400  # cuts; a larger pool costs more to search than it saves
POOLED_FOR_EACH_VARIABLE = 2  # further cuts
RECALLED_CUTS = 10  # from the pool, in one round
SEPARATED_CLAUSES = 60  # in one round
MOST_ENTRIES = 6_000_000  # of the dense pool
ROUND_WORK = 300_000  # beside the LP and the cones, in the back ends' units


def _pool_capacity(problem: PresolvedMisdp) -> int:
    free_variables = int((problem.lower < problem.upper).sum())
    return POOL_SIZE + POOLED_FOR_EACH_VARIABLE * free_variables


class LpNodes:
    """Bounds nodes by one LP, whose cuts and basis pass from each node to the next."""

    def __init__(self, problem: PresolvedMisdp, levers: Levers) -> None:
        matrix, sides = problem.inequalities()
        has_entries = np.diff(matrix.indptr) > 0
        rows = np.c_[-matrix[has_entries].toarray(), sides[has_entries]]
        self._lp = OuterLp(problem, rows, _pool_capacity(problem))
        self._separator = ConeSeparator(problem, levers["rounding"])
        self._levers = levers
        self._clauses = problem.matrix[problem.lazy]
        self._clause_offsets = problem.offset[problem.lazy]
        self._integer = problem.integer

    @staticmethod
    def suits(problem: PresolvedMisdp) -> bool:
        """Whether the problem has no indicator rows, and its dense pool is small enough."""
        inequalities = (problem.layout.kind == SIDE) & ~problem.lazy
        rows = int(inequalities.sum()) + 2 * problem.cones.zero
        entries = (rows + _pool_capacity(problem)) * len(problem.cost)
        return entries <= MOST_ENTRIES and not len(problem.indicator_rows)

    @property
    def solves(self) -> int:
        return self._lp.solves

    @property
    def work(self) -> float:
        return self._lp.work + self._separator.work + ROUND_WORK * self.solves

    def add_dual_cuts(self, z: Floats) -> None:
        """Takes the cuts of an SDP's multipliers."""
        if self._levers["cut-reuse"]:
            self._lp.add(self._separator.from_dual(z))

    def solve(self, node: Node, cutoff: float, rounds: int = ROUNDS, work: float = np.inf) -> RelaxationResult:
        """Past its usual rounds, it goes on only while it has `work` left."""
        work_limit = self.work + work
        if not self._levers["cut-reuse"]:
            self._lp.clear_cuts()
        self._lp.set_ranges(node.lower, node.upper)
        best = RelaxationResult()
        for round_number in range(rounds + 1):
            result = self._lp.solve()
            if result.bound >= best.bound or result.x is not None:
                best = result
            is_extra_round = round_number >= ROUNDS
            is_last = round_number == rounds or (is_extra_round and self.work > work_limit) or clock.reached()
            if result.x is None or result.bound > cutoff or is_last:
                break
            if not self._separate(result.x, thorough=is_extra_round):
                break
        return best

    def _separate(self, x: Floats, thorough: bool) -> bool:
        """Adds the cuts that x misses, and tells whether there were any."""
        candidates = self._separator.tangent_cuts(x)
        if thorough and self._levers["rounding"]:
            candidates = np.concatenate([candidates, self._lp.binding_rows()])
        least_depth = self._least_depth(x, thorough)
        cuts = self._separator.select_cuts(candidates, x, least_depth)
        clauses = self._violated_clauses(x)
        if clauses is not None:
            cuts = np.concatenate([cuts, clauses])
        self._lp.add(cuts)
        recalled = self._lp.reactivate_violated(x, RECALLED_CUTS, least_depth)
        return recalled + len(cuts) > 0

    def _least_depth(self, x: Floats, thorough: bool) -> float:
        """How far a cut must be from x to be worth adding."""
        if not fractional(x, self._integer).any():
            return SHALLOW
        return THOROUGH if thorough else DEEP

    def _violated_clauses(self, x: Floats) -> Floats | None:
        """Those that x misses most, as cuts."""
        if not len(self._clause_offsets):
            return None
        activities = self._clauses @ x + self._clause_offsets
        violated = np.flatnonzero(activities < -VIOLATED_CLAUSE)
        if not len(violated):
            return None
        order = np.argsort(activities[violated], kind="stable")
        chosen = violated[order[:SEPARATED_CLAUSES]]
        return np.c_[self._clauses[chosen].toarray(), self._clause_offsets[chosen]]
