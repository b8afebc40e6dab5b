"""Evaluates a node of a general MISDP."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from boxdro.bnb.incumbent import Incumbent
from boxdro.bnb.misdp.domain import MisdpDomain
from boxdro.bnb.misdp.heuristics import Heuristics
from boxdro.bnb.misdp.outer import Outer
from boxdro.bnb.misdp.view import fractional
from boxdro.bnb.node import Fate, Node
from boxdro.problems.arrays import Floats
from boxdro.relaxations.conic.solver import Solver
from boxdro.relaxations.misdp.node_sdp import NodeSdp, Relaxed

LEAF_GAP = 1e-5  # a leaf whose bound is this close to the incumbent, relatively, counts as solved
HEURISTIC_SHARE = 0.1  # of all SDP solves
DIVE_SOLVES = 20
LONGEST_PAUSE = 50  # in nodes without an SDP


class MisdpRelaxation:
    def __init__(
        self, domain: MisdpDomain, sdp: NodeSdp, heuristics: Heuristics, incumbent: Incumbent, solver: Solver
    ) -> None:
        self._domain, self._sdp, self._heuristics = domain, sdp, heuristics
        self._incumbent, self._solver = incumbent, solver
        self._spent = 0  # SDP solves in heuristics
        self._dives_at = 0
        self._has_ray = False
        self._outer = Outer(domain.problem, domain.reuse) if Outer.suits(domain.problem) else None
        self._pause = self._skips = 0

    def evaluate(self, node: Node) -> Fate | None:
        fate = self._evaluate(node)
        return Fate.UNBOUNDED if self._has_ray and self._incumbent.solution is not None else fate

    def estimate(self, node: Node) -> float:
        bound = self._sdp.solve(node.lower, node.upper, self._incumbent.cutoff - self._domain.constant).bound
        return max(node.bound, self._domain.constant + bound)

    def _evaluate(self, node: Node) -> Fate | None:
        domain, heuristics, incumbent = self._domain, self._heuristics, self._incumbent
        leaf = (node.lower == node.upper)[domain.integer].all()
        linear = (
            self._outer.solve(node.lower, node.upper, incumbent.cutoff - domain.constant)
            if self._outer and not leaf
            else Relaxed()
        )
        node.bound = max(node.bound, domain.constant + linear.bound)
        if linear.bound == math.inf or (not leaf and incumbent.rounded(node.bound) > incumbent.cutoff):
            return Fate.CUT
        relaxed = self._stronger(node, linear)
        if relaxed.ray is not None:
            if self._is_integer_ray(relaxed.ray):  # from here on, only a feasible point is sought
                self._has_ray, heuristics.cost = True, np.zeros(len(node.lower))
                relaxed = heuristics.relax(node.lower, node.upper)
            else:
                relaxed = self._sdp.solve(node.lower, node.upper, cost=np.zeros(len(node.lower)))
            relaxed.bound = relaxed.bound if relaxed.bound == math.inf else -math.inf
        elif not self._has_ray:
            node.bound, node.state = max(node.bound, domain.constant + relaxed.bound), relaxed.plane or node.state
        if relaxed.bound == math.inf:
            return Fate.INFEASIBLE
        node.point = relaxed.x
        if leaf:
            close = incumbent.value - node.bound <= LEAF_GAP * max(abs(incumbent.value), incumbent.unit) < math.inf
            return Fate.SOLVED if close else Fate.UNRESOLVED
        if relaxed.x is not None and incumbent.rounded(node.bound) <= incumbent.cutoff:
            self._look_for_incumbents(node, relaxed.x)
        return None

    def _stronger(self, node: Node, linear: Relaxed) -> Relaxed:
        """The better of the linear bound and the SDP's. The more often the SDP loses, the more rarely it is solved."""
        usable = linear.x is not None and fractional(linear.x, self._domain.integer).any()
        if usable and self._skips:
            self._skips -= 1
            return linear
        relaxed = self._heuristics.relax(node.lower, node.upper)
        if self._outer and relaxed.x is not None:
            self._outer.separate(relaxed.x, 1e-5)
        if usable and -math.inf < relaxed.bound < linear.bound:
            self._skips, self._pause = self._pause, min(2 * self._pause + 1, LONGEST_PAUSE)
            return linear
        self._pause //= 4
        return relaxed

    def _look_for_incumbents(self, node: Node, x: Floats) -> None:
        heuristics, before = self._heuristics, self._solver.solves
        if not fractional(x, self._domain.integer).any():
            heuristics.round(node, x)
        elif self._spent <= HEURISTIC_SHARE * before:
            heuristics.round(node, x)
            if before >= self._dives_at:
                heuristics.dive(node, x, DIVE_SOLVES)
                self._dives_at = 2 * self._solver.solves + 50
        self._spent += self._solver.solves - before

    def _is_integer_ray(self, ray: Floats) -> bool:
        """Whether a direction near this one is whole in the integer variables, and so leads to feasible points."""
        problem = self._domain.problem
        ray = ray / np.abs(ray).max()
        ray = np.clip(ray, np.where(problem.lower > -math.inf, 0.0, -1.0), np.where(problem.upper < math.inf, 0.0, 1.0))
        largest = np.abs(ray[problem.integer]).max(initial=0.0)
        ray = ray / largest if largest > 1e-7 else ray
        for denominator in (1, 12, 1000):  # a rational direction has a whole multiple
            near = ray.copy()
            near[problem.integer] = [
                float(Fraction(value).limit_denominator(denominator)) for value in ray[problem.integer]
            ]
            if near.any() and self._sdp.is_ray(near):
                return True
            if (near := self._sdp.ray_through(near)) is not None and self._sdp.is_ray(near):
                return True
        return False
