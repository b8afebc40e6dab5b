"""The continuous relaxation of a MISDP at a node."""

from __future__ import annotations

import math

import numpy as np

from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.relaxations.conic.solver import ConicSolver
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.misdp.relaxation_result import NodeWarmStart, RelaxationResult
from boxdro.relaxations.misdp.sdp.checked_solve import Accept, CheckedSolve
from boxdro.relaxations.misdp.sdp.reduction import Reducer
from boxdro.relaxations.misdp.sdp.retries import NodeSubproblem, SolveContext
from boxdro.relaxations.propagation import ALWAYS


class NodeSdp:
    """Solves the SDP of any node of one problem.

    With `stated_only`, a node's range for a real variable must follow from the rows and the cutoff.
    A leaf is not solved again once its gap is well within `gap` or `abs_gap`. With `stops_early`, a bound that
    passes the cutoff need not be the best that the SDP has.
    """

    def __init__(
        self,
        problem: PresolvedMisdp,
        solver: ConicSolver,
        stated_only: bool = True,
        gap: float = 0.0,
        abs_gap: float = 0.0,
        stops_early: bool = False,
    ) -> None:
        self.problem = problem
        self.solver = solver
        self._stated_only = stated_only
        reducer = Reducer(problem, stated_only)
        ranged_reducer = reducer.with_all_ranges() if stated_only else reducer
        self._context = SolveContext(solver, reducer, ranged_reducer, gap, abs_gap, stops_early)
        self._always_used = problem.switches == ALWAYS

    def for_problem(self, problem: PresolvedMisdp) -> NodeSdp:
        """The same way of solving, for another problem."""
        context = self._context
        return NodeSdp(problem, self.solver, self._stated_only, context.gap, context.abs_gap, context.stops_early)

    def solve(
        self,
        lower: Floats,
        upper: Floats,
        cutoff: float = math.inf,
        *,
        cost: Floats | None = None,
        accept: Accept | None = None,
        warm_start: NodeWarmStart | None = None,
        iterations: int | None = None,
    ) -> RelaxationResult:
        """Solves until the bound passes `cutoff`, or meets the value of a solution.

        With `accept`, that is a solution for which it returns the value of a feasible point nearby.
        With `iterations`, there is one solve of at most that many, and the bound is what its last multipliers prove.
        """
        if warm_start is None:
            warm_start = NodeWarmStart()
        if cost is None:
            cost = self.problem.cost
        used = self.used_rows(lower, warm_start.cuts)
        # The kernels are compiled for writable, contiguous arrays of floats, which these copies are.
        node = NodeSubproblem(np.array(lower, float), np.array(upper, float), used, cost)
        return CheckedSolve(self._context, node, cutoff, accept, warm_start).run(iterations)

    def used_rows(self, switches: Floats, cuts: Ints | None = None) -> Bools:
        """The rows that always hold, the lazy ones in `cuts`, and those whose indicator is 1 in `switches`."""
        used = self._always_used.copy()
        conditional = self.problem.indicator_rows
        if len(conditional):
            indicators = self.problem.switches[conditional]
            used[conditional] = switches[indicators] >= 1
        if cuts is not None:
            used[cuts] = True
        return used
