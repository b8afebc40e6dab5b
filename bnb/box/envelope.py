"""The `envelope` relaxation: small SDPs whose adversaries become cuts, solved only where no pooled cut will do."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from boxdro.bnb.box.domain import BoxDomain
from boxdro.bnb.box.rounding import dive
from boxdro.bnb.limits import Limits
from boxdro.bnb.node import Fate, Node
from boxdro.problems.arrays import Floats
from boxdro.relaxations.box.adversary import Adversary

ROUNDS = 6  # of solving and propagating, before a node is split
AIM = 0.5  # a guess costs this share of the way from the bound to the incumbent
MIX = 0.5  # and lies this share of the way from the LP's corner to the node's centre
LONGEST_PAUSE = 16  # the most nodes between two envelope solves


class Envelope:
    def __init__(self, domain: BoxDomain, limits: Limits) -> None:
        self._domain, self._limits = domain, limits
        self._judge, self._pool, self._variables = domain.judge, domain.pool, domain.variables
        self._incumbent = domain.judge.incumbent
        self._pause = self._skips = 0
        self._recalled: set[int] = set()  # the slots fetched from the pool for this node

    def evaluate(self, node: Node) -> Fate | None:
        self._pool.touch(node.state.live[:8])
        self._recalled.clear()
        enveloped = False
        for _ in range(ROUNDS):
            if self.is_leaf(node) or self._limits.reached():
                break
            if not (len(node.state.live) and self._try_a_choice(node)):
                if enveloped or not self._envelope_is_due(node):
                    break
                enveloped = True
                if fate := self._solve_envelope(node) or self._domain.propagate(node, self._incumbent.cutoff):
                    self._pause = self._skips = 0
                    return fate
            elif fate := self._domain.propagate(node, self._incumbent.cutoff):
                return fate
        return self.settle(node) if self.is_leaf(node) else None

    def estimate(self, node: Node) -> float:
        return node.bound

    def is_leaf(self, node: Node) -> bool:
        edges = self._variables.edges
        return bool((node.lower[:edges] == node.upper[:edges]).all())

    def settle(self, node: Node) -> Fate:
        """The fate of a node whose edges are all fixed."""
        ruling = self._judge.rule(node.upper.copy())
        if math.isfinite(ruling.bound):
            node.bound = max(node.bound, ruling.bound)
        return ruling.fate

    def try_point(self, node: Node, point: Floats) -> bool:
        """Solves for the choice nearest to a point unless a cut defeats it. Tells whether the node has learned."""
        rows, _ = self._domain.rows(node, self._incumbent.cutoff)
        if not dive(rows, node.lower, node.upper, self._variables.integer, point):
            return False
        if self._lowest(point, node.state.live)[1] < self._judge.level:
            return False
        known = len(self._recalled)
        if self._recall(node, point):
            # A cut that propagation keeps dropping is no news, and must not use up the envelope's turn.
            return len(self._recalled) > known
        if self._judge.has_ruled(point):
            return False
        ruling = self._judge.rule(point)
        self._learn(node, ruling.slots, ruling.adversary)
        return True

    def _envelope_is_due(self, node: Node) -> bool:
        """Where the cuts of choices are sharp, the envelope seldom prunes; each time it does not, it waits longer."""
        if self._skips and len(node.state.live):
            self._skips -= 1
            return False
        self._skips = self._pause = min(2 * self._pause + 1, LONGEST_PAUSE)
        return True

    def _try_a_choice(self, node: Node) -> bool:
        return any(self.try_point(node, point) for point in self._guesses(node))

    def _guesses(self, node: Node) -> Iterator[Floats]:
        """Points that the live cuts allow, with a cost part of the way from the bound to the incumbent."""
        assert node.point is not None
        favoured, objective = self._domain.envelope(node), self._variables.objective
        if (highest := objective(favoured)) <= self._incumbent.cutoff:
            yield favoured.copy()
        highest = min(highest, self._incumbent.cutoff)
        target = self._incumbent.rounded(node.bound + AIM * max(highest - node.bound, 0.0))
        for share in (MIX, 1.0, 0.0):
            point = node.point + share * (node.state.centre - node.point)
            cost = objective(point)
            if cost < target < objective(favoured):
                point += (favoured - point) * ((target - cost) / (objective(favoured) - cost))
            elif cost < target:
                point = favoured.copy()
            yield point

    def _solve_envelope(self, node: Node) -> Fate | None:
        point = self._domain.envelope(node)
        if self._recall(node, point):
            return None
        bracket, slots = self._judge.bracket(point)
        self._learn(node, slots, bracket.adversary)
        return Fate.INFEASIBLE if bracket.upper < self._judge.level else None

    def _recall(self, node: Node, point: Floats) -> bool:
        """Looks through the whole pool for a cut that defeats a point, and makes it live."""
        if not self._domain.reuse:
            return False
        slot, value = self._lowest(point, self._pool.by_use())
        if value >= self._judge.level or slot in node.state.live:
            return False
        self._pool.touch(slot)
        self._recalled.add(slot)
        self._domain.enliven(node, [slot])
        return True

    def _lowest(self, point: Floats, slots: np.ndarray) -> tuple[int, float]:
        return self._pool.lowest(point, slots, self._judge.level)

    def _learn(self, node: Node, slots: list[int], adversary: Adversary | None) -> None:
        self._domain.enliven(node, slots)
        if adversary:
            node.state = node.state._replace(adversary=adversary)
