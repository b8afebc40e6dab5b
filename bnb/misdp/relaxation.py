"""Evaluates a node of a general MISDP."""

from __future__ import annotations

import math
from collections.abc import Collection

from boxdro.bnb.incumbent import Incumbent
from boxdro.bnb.misdp.domain import MisdpDomain
from boxdro.bnb.misdp.heuristics import Heuristics
from boxdro.bnb.misdp.points import Points
from boxdro.bnb.misdp.sdp_nodes import NODE_ROUNDS, ROOT_ROUNDS, SdpNodes
from boxdro.bnb.misdp.state import Keepsakes
from boxdro.bnb.misdp.unbounded import has_whole_ray
from boxdro.bnb.misdp.view import fractional
from boxdro.bnb.node import Fate, Node
from boxdro.problems import clock
from boxdro.problems.arrays import Floats
from boxdro.relaxations.misdp.node_sdp import NodeSdp, Relaxed
from boxdro.relaxations.misdp.tolerances import LEAF_GAP, ROUNDING, ZERO

HEURISTIC_SHARE = 0.1  # of all work
DIVE_SOLVES = 20


class MisdpRelaxation:
    def __init__(
        self, domain: MisdpDomain, sdp: NodeSdp, points: Points, incumbent: Incumbent, without: Collection[str]
    ) -> None:
        self._domain, self._sdp, self._points, self._incumbent, self._without = domain, sdp, points, incumbent, without
        self._sdps = SdpNodes(domain, sdp, points, incumbent, "cutoff" not in without)
        self._heuristics = Heuristics(domain, self._sdps, incumbent)
        self._keepsakes = Keepsakes("warm-start" not in without)
        self._spent = 0.0  # work in heuristics
        self._nodes = self._dives_at = 0

    def evaluate(self, node: Node) -> Fate | None:
        found, self._nodes = self._points.found, self._nodes + 1
        fate = self._evaluate(node)
        return Fate.UNBOUNDED if node.state.has_ray and self._points.found > found else fate

    def estimate(self, node: Node) -> float:
        cutoff = self._incumbent.cutoff - self._domain.constant
        bound = self._sdp.solve(node.lower, node.upper, cutoff, hint=node.state.hint).bound
        return max(node.bound, self._domain.constant + bound)

    def _evaluate(self, node: Node) -> Fate | None:
        relaxed = self._by_sdp(node, NODE_ROUNDS if node.depth else ROOT_ROUNDS)
        if relaxed.bound == math.inf:
            return Fate.INFEASIBLE
        if self._sdps.is_leaf(node):
            return self._verdict(node)
        if relaxed.x is not None and not self._is_cut_off(node):
            self._look_for_incumbents(node, relaxed.x)
        return None

    def _is_cut_off(self, node: Node) -> bool:
        return self._incumbent.rounded(node.bound) > self._incumbent.cutoff

    def _by_sdp(self, node: Node, rounds: int) -> Relaxed:
        state = node.state
        relaxed = self._sdps.solve(node, state.hint, rounds, priced=not state.has_ray)
        if relaxed.ray is not None:  # no bound is to be had, but the node may still be empty
            node.state = state._replace(has_ray=has_whole_ray(self._sdp, node, relaxed.ray))
            relaxed = self._sdps.solve(node, state.hint._replace(iterate=None), priced=False)
        elif not state.has_ray:
            node.bound = max(node.bound, self._domain.constant + relaxed.bound)
            node.state = state._replace(plane=relaxed.plane or state.plane, keepsake=self._keepsakes.keep(relaxed.hint))
        node.point = relaxed.x
        return relaxed

    def _verdict(self, leaf: Node) -> Fate:
        incumbent, least = self._incumbent, self._domain.problem.least_cost
        if not self._is_cut_off(leaf):
            clock.check()  # a leaf that was cut short stays open
            if incumbent.value - leaf.bound <= LEAF_GAP * max(abs(incumbent.value), incumbent.unit) < math.inf:
                return Fate.SOLVED
            # An optimum of 0 has no relative gap. No rescaling has found anything else there.
            if abs(incumbent.value) > ROUNDING * least or leaf.bound < -ZERO * least:
                return Fate.UNRESOLVED
        leaf.bound = max(leaf.bound, incumbent.floor)
        return Fate.SOLVED

    def _look_for_incumbents(self, node: Node, x: Floats) -> None:
        heuristics, before = self._heuristics, self._sdps.work
        if not fractional(x, self._domain.integer).any():
            heuristics.round(node, x)
        elif self._spent <= HEURISTIC_SHARE * before and "heuristics" not in self._without:
            heuristics.round(node, x)
            if self._nodes >= self._dives_at and not self._is_cut_off(node):
                heuristics.dive(node, x, DIVE_SOLVES, self._dive_step)
                self._dives_at = 2 * self._nodes + 50
        self._spent += self._sdps.work - before

    def _dive_step(self, trial: Node) -> Floats | None:
        relaxed = self._by_sdp(trial, 0)
        return None if self._is_cut_off(trial) else relaxed.x
