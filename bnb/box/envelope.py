"""The `envelope` relaxation: small SDPs whose adversaries become cuts, solved only where no pooled cut will do."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator

import numpy as np

from boxdro.bnb.box.domain import BoxDomain
from boxdro.bnb.box.rounding import dive
from boxdro.bnb.limits import Limits
from boxdro.bnb.node import Fate, Node
from boxdro.problems.arrays import Floats
from boxdro.relaxations.adversary import Adversary

ROUNDS = int(os.environ.get("ROUNDS", 6))
AIM = float(os.environ.get("AIM", 0.5))
MIX = float(os.environ.get("MIX", 0.5))
ENV = int(os.environ.get("ENV", 1))


class Envelope:
    def __init__(self, domain: BoxDomain, limits: Limits) -> None:
        self._domain, self._limits = domain, limits
        self._judge, self._pool, self._variables = domain.judge, domain.pool, domain.variables
        self._incumbent = domain.judge.incumbent

    def evaluate(self, node: Node) -> Fate | None:
        self._pool.touch(node.state.live[:8])
        enveloped = False
        for _ in range(ROUNDS):
            if self.is_leaf(node) or self._limits.reached():
                break
            if not (len(node.state.live) and self._try_a_choice(node)):
                if enveloped or (not ENV and len(node.state.live)):
                    break
                enveloped = True
                if fate := self._solve_envelope(node):
                    return fate
            if fate := self._domain.propagate(node, self._incumbent.cutoff):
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
        if self._recall(node, point):
            return True
        if self._judge.has_ruled(point):
            return False
        ruling = self._judge.rule(point)
        self._learn(node, ruling.slots, ruling.adversary)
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
        self._domain.enliven(node, [slot])
        return True

    def _lowest(self, point: Floats, slots: np.ndarray) -> tuple[int, float]:
        return self._pool.lowest(point, slots, self._judge.level)

    def _learn(self, node: Node, slots: list[int], adversary: Adversary | None) -> None:
        self._domain.enliven(node, slots)
        if adversary:
            node.state = node.state._replace(adversary=adversary)
