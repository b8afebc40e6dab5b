"""Finds incumbents of a general MISDP by rounding and diving. Each is checked against the original data."""

from __future__ import annotations

import math

import numpy as np

from boxdro.bnb.incumbent import Incumbent
from boxdro.bnb.limits import Limits
from boxdro.bnb.misdp.domain import MisdpDomain
from boxdro.bnb.misdp.view import fractional
from boxdro.bnb.node import Node
from boxdro.problems.arrays import Floats
from boxdro.problems.feasibility import Feasibility
from boxdro.problems.misdp import Misdp
from boxdro.relaxations.misdp.node_sdp import NodeSdp, Relaxed


class Heuristics:
    def __init__(self, misdp: Misdp, domain: MisdpDomain, sdp: NodeSdp, incumbent: Incumbent, limits: Limits) -> None:
        self._domain, self._sdp, self._incumbent, self._limits = domain, sdp, incumbent, limits
        self._feasibility, self._integer = Feasibility(misdp), misdp.integer
        self._completed: set[bytes] = set()
        self.cost = domain.problem.cost  # zero once any feasible point would prove the problem unbounded

    def _offer(self, x: Floats) -> bool:
        """Tells whether a point is feasible once its integer variables are rounded."""
        x = np.where(self._integer, np.round(x), x) + 0.0
        if not self._feasibility.holds(x):
            return False
        self._incumbent.offer(float(self._domain.constant + self._domain.problem.cost @ x), x)
        return True

    def relax(self, lower: Floats, upper: Floats) -> Relaxed:
        """The node SDP. With every integer variable fixed it is solved until its solution passes the check."""
        leaf = (lower == upper)[self._integer].all()
        cutoff = self._incumbent.cutoff - self._domain.constant
        relaxed = self._sdp.solve(lower, upper, cutoff, cost=self.cost, accept=self._offer if leaf else None)
        if (
            leaf
            and relaxed.x is not None
            and not self._offer(relaxed.x)
            and relaxed.plane is None
            and relaxed.bound > -math.inf
        ):
            return Relaxed(math.inf)  # nothing was left to solve for, and the one point fails
        return relaxed

    def round(self, node: Node, x: Floats) -> None:
        """Fixes the integer variables one by one, the nearly whole first, and solves for the others."""
        lower, upper = node.lower.copy(), node.upper.copy()
        unfixed = np.flatnonzero(self._integer & (lower < upper))
        for variable in unfixed[np.argsort(np.abs(x - np.round(x))[unfixed], kind="stable")].tolist():
            if lower[variable] < upper[variable] and not self._fix(lower, upper, variable, x[variable]):
                return
        key = (lower[self._integer] + 0.0).tobytes()
        if key not in self._completed and not self._domain.propagate(
            Node(lower, upper, node.state), self._incumbent.cutoff
        ):
            self._completed.add(key)
            self.relax(lower, upper)

    def dive(self, node: Node, x: Floats, solves: int) -> None:
        """Rounds the variables that are nearest to their next value up, solves again, and goes on."""
        trial = node.copy()
        for left in range(solves, 0, -1):
            if not len(open_ := np.flatnonzero(fractional(x, self._integer & (trial.lower < trial.upper)))):
                break
            for variable in open_[np.argsort(-(x[open_] % 1), kind="stable")][: -(-len(open_) // (4 * left))].tolist():
                if not self._fix(trial.lower, trial.upper, variable, math.ceil(x[variable]) - 0.25):
                    return
            if self._limits.reached() or self._domain.propagate(trial, self._incumbent.cutoff):
                return
            relaxed = self.relax(trial.lower, trial.upper)
            if relaxed.x is None or relaxed.bound + self._domain.constant > self._incumbent.cutoff:
                return
            x = relaxed.x
        self.round(trial, x)

    def _fix(self, lower: Floats, upper: Floats, variable: int, wanted: float) -> bool:
        """Fixes a variable at the nearest value that propagation allows, of the two around `wanted`."""
        nearest = min(max(round(wanted), lower[variable]), upper[variable])
        for value in (nearest, nearest + (1 if nearest < wanted or nearest == lower[variable] else -1)):
            low, high = lower.copy(), upper.copy()
            low[variable], high[variable] = max(value, lower[variable]), min(value, upper[variable])
            if self._domain.narrow(low, high):
                lower[:], upper[:] = low, high
                return True
        return False
