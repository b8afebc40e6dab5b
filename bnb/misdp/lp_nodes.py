"""Bounds a node by the outer approximation: rounds of an LP and new cuts."""

from __future__ import annotations

import numpy as np

from boxdro.bnb.levers import Levers
from boxdro.bnb.misdp.branching.view import fractional
from boxdro.bnb.node import Node
from boxdro.problems import clock
from boxdro.problems.arrays import Floats
from boxdro.problems.misdp.cone_rows import SIDE
from boxdro.relaxations.misdp.outer.lp import OuterLp
from boxdro.relaxations.misdp.outer.separation import ConeSeparator
from boxdro.relaxations.misdp.outer.subtours import SubtourSeparator, find_graph_matrices
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.misdp.relaxation_result import RelaxationResult
from boxdro.relaxations.misdp.tolerances import DEEP, SHALLOW, THOROUGH, VIOLATED_CLAUSE

ROUNDS = 3  # of separation at a node
SUBTOUR_ROUNDS = 30
POOL_SIZE = 400  # cuts; a larger pool costs more to search than it saves
POOLED_FOR_EACH_VARIABLE = 2  # further cuts
RECALLED_CUTS = 10  # from the pool, in one round
SEPARATED_CLAUSES = 60  # in one round
MOST_ENTRIES = 6_000_000  # of the dense pool
ROUND_WORK = 300_000  # beside the LP and the cones, in the back ends' units


def _wanted_cuts(problem: PresolvedMisdp) -> int:
    free_variables = int((problem.lower < problem.upper).sum())
    return POOL_SIZE + POOLED_FOR_EACH_VARIABLE * free_variables


def _room_for_cuts(problem: PresolvedMisdp) -> int:
    """In the dense pool, beside the problem's own rows. An LP cannot take indicator rows."""
    if len(problem.indicator_rows):
        return 0
    inequalities = (problem.layout.kind == SIDE) & ~problem.lazy
    return MOST_ENTRIES // max(len(problem.cost), 1) - int(inequalities.sum()) - 2 * problem.cones.zero


class LpNodes:
    """Bounds nodes by one LP, whose cuts and basis pass from each node to the next."""

    def __init__(self, problem: PresolvedMisdp, levers: Levers) -> None:
        matrix, sides = problem.inequalities()
        has_entries = np.diff(matrix.indptr) > 0
        rows = np.c_[-matrix[has_entries].toarray(), sides[has_entries]]
        self._lp = OuterLp(problem, rows, min(_wanted_cuts(problem), _room_for_cuts(problem)))
        self._separator = ConeSeparator(problem, levers["rounding"])
        matrices = find_graph_matrices(problem) if levers["subtours"] else []
        self._subtour_separators = [SubtourSeparator(matrix) for matrix in matrices]
        self._levers = levers
        self._clauses = problem.matrix[problem.lazy]
        self._clause_offsets = problem.offset[problem.lazy]
        self._integer = problem.integer

    @staticmethod
    def suits(problem: PresolvedMisdp) -> bool:
        return _room_for_cuts(problem) >= _wanted_cuts(problem)

    @staticmethod
    def leads(problem: PresolvedMisdp) -> bool:
        """Whether to begin with LPs: every cone has cuts for its subsets, and none is that of a cut or a partition."""
        if _room_for_cuts(problem) < POOL_SIZE or problem.lazy.any():
            return False
        return 0 < len(problem.layout.shapes) == len(find_graph_matrices(problem))

    @property
    def solves(self) -> int:
        return self._lp.solves

    @property
    def work(self) -> float:
        subtour_work = sum(separator.work for separator in self._subtour_separators)
        return self._lp.work + self._separator.work + subtour_work + ROUND_WORK * self.solves

    def tight_rows(self) -> Floats:
        return self._lp.tight_rows()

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
            result = self._solve_with_subtour_cuts(cutoff)
            if result.bound >= best.bound or result.x is not None:
                best = result
            is_extra_round = round_number >= ROUNDS
            is_last = round_number == rounds or (is_extra_round and self.work > work_limit) or clock.reached()
            if result.x is None or result.bound > cutoff or is_last:
                break
            if not self._separate(result.x, thorough=is_extra_round):
                break
        return best

    def _solve_with_subtour_cuts(self, cutoff: float) -> RelaxationResult:
        """These cuts are sparse and strong, so they are separated until none is left."""
        result = self._lp.solve()
        for _ in range(SUBTOUR_ROUNDS if self._subtour_separators else 0):
            if result.x is None or result.bound > cutoff or clock.reached():
                break
            cuts = np.concatenate([separator.cuts(result.x) for separator in self._subtour_separators])
            violated = cuts[cuts[:, :-1] @ result.x + cuts[:, -1] < -THOROUGH]
            if not len(violated):
                break
            self._lp.add(violated)
            result = self._lp.solve()
        return result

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
