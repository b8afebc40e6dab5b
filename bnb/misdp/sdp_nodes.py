"""Solves the SDP of a node: with the lazy rows that it needs, and at a leaf until a point passes the check."""

from __future__ import annotations

import math

import numpy as np

from boxdro.bnb.incumbent import Incumbent
from boxdro.bnb.misdp.domain import MisdpDomain
from boxdro.bnb.misdp.points import Points
from boxdro.bnb.node import Node
from boxdro.problems.arrays import Floats, Ints
from boxdro.relaxations.misdp.node_sdp import Hint, NodeSdp, Relaxed
from boxdro.relaxations.misdp.tolerances import LOOSE_CLAUSE, VIOLATED_CLAUSE

ROOT_ROUNDS, NODE_ROUNDS = 12, 1  # of adding lazy rows and solving again
CUTS_FOR_EACH_VARIABLE = 2  # in one round
WORTHWHILE = 0.1  # the share of the gap that a round must close for there to be another
SET_UP_WORK = 400_000  # of one node's program, in the back ends' units


class SdpNodes:
    def __init__(
        self, domain: MisdpDomain, sdp: NodeSdp, points: Points, incumbent: Incumbent, early_stop: bool
    ) -> None:
        self._domain, self._sdp, self._points, self._incumbent = domain, sdp, points, incumbent
        self._early_stop, problem = early_stop, domain.problem
        self._lazy = np.flatnonzero(problem.lazy)
        self._clauses = problem.matrix[self._lazy], problem.offset[self._lazy]

    @property
    def work(self) -> float:
        return self._sdp.solver.work + SET_UP_WORK * self._sdp.solver.solves

    def is_leaf(self, node: Node) -> bool:
        return not ((node.lower < node.upper) & self._domain.integer).any()

    def solve(self, node: Node, hint: Hint, rounds: int = 0, priced: bool = True) -> Relaxed:
        """Without `priced` any feasible point will do, and the bound says nothing but whether there is none."""
        cost = self._domain.problem.cost if priced else np.zeros(len(node.lower))
        cutoff = self._incumbent.cutoff - self._domain.constant if priced else math.inf
        if self.is_leaf(node):
            return self._solve_leaf(node, cutoff, cost, hint)
        best = Relaxed()
        for turn in range(rounds + 1):
            stop = cutoff if self._early_stop else math.inf
            relaxed, before = self._sdp.solve(node.lower, node.upper, stop, cost=cost, hint=hint), best.bound
            if relaxed.bound > best.bound or not turn:
                best = relaxed
            if best.x is None or best.bound > cutoff or not len(self._lazy):
                break
            violated, tight = self._separate(best.x, best.hint.cuts, int((node.lower < node.upper).sum()))
            best.hint = hint = best.hint._replace(cuts=np.union1d(violated, tight))
            if not len(violated) or (
                turn and best.bound - before <= WORTHWHILE * min(cutoff - before, abs(before) / 100)
            ):
                break
        return best

    def _separate(self, x: Floats, cuts: Ints | None, variables: int) -> tuple[Ints, Ints]:
        """The lazy rows that x misses most, and those of `cuts` that are still near to tight."""
        values = self._clauses[0] @ x + self._clauses[1]
        violated, most = np.flatnonzero(values < -VIOLATED_CLAUSE), CUTS_FOR_EACH_VARIABLE * variables
        if len(violated) > most:
            violated = violated[np.argsort(values[violated], kind="stable")[:most]]
        tight = self._lazy[:0] if cuts is None else cuts[values[cuts - self._lazy[0]] < LOOSE_CLAUSE]
        return self._lazy[violated], tight

    def _solve_leaf(self, node: Node, cutoff: float, cost: Floats, hint: Hint) -> Relaxed:
        """Of the points that pass, the one kept is the nearest to the bound, as one below it leans on a tolerance."""
        found: list[tuple[float, Floats]] = []

        def accept(x: Floats) -> float | None:
            if (checked := self._points.checked(x)) is not None:
                found.append(checked)
            return checked and checked[0]

        relaxed = self._sdp.solve(
            node.lower, node.upper, cutoff, cost=cost, accept=accept, hint=hint._replace(cuts=None)
        )
        if relaxed.settled and relaxed.x is not None and accept(relaxed.x) is None:
            return Relaxed(math.inf)  # nothing was left to solve for, and the one point fails
        if found:
            aim = relaxed.bound if math.isfinite(relaxed.bound) else min(value for value, _ in found)
            self._points.offer(min(found, key=lambda pair: abs(pair[0] - aim))[1])
        return relaxed
