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
from boxdro.relaxations.misdp.sdp.retries import SolveContext
from boxdro.relaxations.propagation import ALWAYS


class NodeSdp:
    """With `stated_only`, a node's range for a real variable must follow from the rows and the cutoff.

    A leaf is not solved again once its gap is well within `gap` or `abs_gap`.
    """

    def __init__(
        self,
        problem: PresolvedMisdp,
        solver: ConicSolver,
        stated_only: bool = True,
        gap: float = 0.0,
        abs_gap: float = 0.0,
    ) -> None:
        self.problem, self.solver, self._stated_only = problem, solver, stated_only
        reducer = Reducer(problem, stated_only)
        ranged = reducer.with_all_ranges() if stated_only else reducer
        self._setting = SolveContext(solver, reducer, ranged, gap, abs_gap)
        self._always = problem.switches == ALWAYS

    def of(self, problem: PresolvedMisdp) -> NodeSdp:
        """The same way of solving, for another problem."""
        setting = self._setting
        return NodeSdp(problem, self.solver, self._stated_only, setting.gap, setting.abs_gap)

    def solve(
        self,
        lower: Floats,
        upper: Floats,
        cutoff: float = math.inf,
        *,
        cost: Floats | None = None,
        accept: Accept | None = None,
        warm_start: NodeWarmStart | None = None,
    ) -> RelaxationResult:
        """Solves until the bound passes `cutoff`, or meets the value of a solution.

        With `accept`, that is a solution for which it returns the value of a feasible point nearby.
        """
        warm_start, cost = warm_start or NodeWarmStart(), self.problem.cost if cost is None else cost
        box = np.array([lower, upper])
        return CheckedSolve(
            self._setting, box, self.used(lower, warm_start.cuts), cutoff, cost, accept, warm_start
        ).run()

    def used(self, switches: Floats, cuts: Ints | None = None) -> Bools:
        """The rows that always hold, some lazy ones, and those whose indicator is 1 in `switches`."""
        used, conditional = self._always.copy(), self.problem.conditional
        if len(conditional):
            used[conditional] = switches[self.problem.switches[conditional]] >= 1
        if cuts is not None:
            used[cuts] = True
        return used
