"""Solves the SDP of a node: with the lazy rows that it needs, and at a leaf until a point passes the check."""

from __future__ import annotations

import math

import numpy as np

from boxdro.bnb.incumbent import Incumbent
from boxdro.bnb.levers import Levers
from boxdro.bnb.misdp.clause_rounds import ClauseRounds
from boxdro.bnb.misdp.domain import MisdpDomain
from boxdro.bnb.misdp.solution_check import CheckedPoint, SolutionChecker
from boxdro.bnb.node import Node
from boxdro.problems import clock
from boxdro.problems.arrays import Floats
from boxdro.relaxations.misdp.relaxation_result import NodeWarmStart, RelaxationResult
from boxdro.relaxations.misdp.sdp.node_sdp import NodeSdp
from boxdro.relaxations.misdp.tolerances import LEAF_GAP, NOISE

SET_UP_WORK = 400_000  # of one node's program, in the back ends' units


class SdpNodes:
    """Bounds nodes by their SDP. The lazy rows are the clauses of presolve."""

    def __init__(
        self, domain: MisdpDomain, sdp: NodeSdp, checker: SolutionChecker, incumbent: Incumbent, levers: Levers
    ) -> None:
        self._domain = domain
        self._sdp = sdp
        self._checker = checker
        self._incumbent = incumbent
        self._clause_rounds = ClauseRounds(sdp, levers["merging"])

    @property
    def work(self) -> float:
        return self._sdp.solver.work + SET_UP_WORK * self._sdp.solver.solves

    def is_leaf(self, node: Node) -> bool:
        return not np.count_nonzero(self._domain.unfixed_integers(node))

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
        if with_cost and self._clause_rounds.has_clauses:
            return self._clause_rounds.solve(node, cutoff, warm_start, rounds)
        return self._sdp.solve(node.lower, node.upper, cutoff, cost=cost, warm_start=warm_start)

    def _solve_leaf(self, node: Node, cutoff: float, cost: Floats, warm_start: NodeWarmStart) -> RelaxationResult:
        """Offers the incumbent a point that passes the check, if the leaf's own bound supports one."""
        checker = self._checker
        if checker.has_integer_cones and checker.refutes_integers(node.lower):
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
        # Propagation has seen to the linear rows in integer variables, so the check seldom finds one of them broken.
        is_undecided = result.bound <= cutoff and not accepted
        if is_undecided and not checker.has_integer_cones and checker.refutes_integers(node.lower):
            return RelaxationResult(math.inf)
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
