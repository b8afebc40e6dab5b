"""Finds good boxes before the search: centred ones first, then better ones nearby until the cuts leave none."""

from __future__ import annotations

import numpy as np

from boxdro.bnb.box.domain import BoxDomain
from boxdro.bnb.box.guesses import Guesser
from boxdro.bnb.box.tolerances import SETTLED
from boxdro.bnb.node import Fate, Node
from boxdro.problems import clock
from boxdro.problems.arrays import Floats

GROWTH, SIZES = 2.0, 14  # centred boxes grow by this factor, at most this often
STEPS = 40  # the most SDPs of a descent
RADIUS, LONGEST = 0.25, 1.0  # a step moves an edge by at most this share of its box's width
MARGIN = 0.02  # in units: the room that the first step leaves above each level


class Descent:
    def __init__(self, domain: BoxDomain) -> None:
        self._domain, self._judge, self._guesser = domain, domain.judge, Guesser(domain)
        self._incumbent = domain.judge.incumbent

    def centre(self) -> None:
        """Tries boxes that reach ever more standard deviations beyond the means that reward them."""
        domain, layout, edges = self._domain, self._domain.layout, self._domain.variables.edges
        ranges = domain.root().state.ranges
        deviations = np.array([term.frame.deviation for term in self._judge.maker.terms])
        weights = layout.weights[:, layout.edge_slots >= 0, None]
        rewards = weights > 0
        levels = self._judge.levels[self._judge.levels > -np.inf]
        room = (ranges.upper[layout.first_value : layout.first_peak].sum() - levels.sum()) / np.abs(
            layout.weights
        ).sum()
        size = np.sqrt(layout.dimension / room) if 0 < room < 1 and len(levels) == 1 else np.sqrt(layout.dimension)
        for _ in range(SIZES):
            lower = np.where(rewards, (layout.centres - size * deviations)[:, None], np.inf).min(axis=0)
            upper = np.where(rewards, (layout.centres + size * deviations)[:, None], -np.inf).max(axis=0)
            corners = np.stack([lower, upper], axis=-1).ravel()
            aside = np.repeat(np.resize((layout.centres + size * deviations).max(axis=0), edges // 2), 2)
            guess = np.r_[np.where(np.isfinite(corners), corners, aside), domain.variables.upper[edges:]]
            point = self._guesser.rounded(ranges, guess, np.inf)
            if point is None or clock.reached() or self._judge.has_ruled(point):
                return
            if self._judge.rule(point).fate is Fate.SOLVED:
                return
            size *= GROWTH

    def descend(self) -> None:
        """A trust-region method whose model is the pool. Each step aims above the levels by what the last one missed."""
        judge, radius, margin = self._judge, RADIUS, MARGIN
        for _ in range(STEPS):
            if self._incumbent.solution is None or clock.reached():
                return
            best = self._incumbent.solution.point
            while self._domain.propagate(node := self.around(best, radius), self._incumbent.cutoff, judge.levels + margin * judge.units):
                if margin < SETTLED:
                    return
                margin /= 10
            point = self._step(node, best, judge.levels + margin / 2 * judge.units)
            if point is None or judge.has_ruled(point):
                if self._domain.integer[0] and np.abs(node.upper - node.lower).max() <= 2:
                    return
                radius /= 2
                continue
            ruling, reach = judge.rule(point), self._reach(best, 1.0)
            length = float((np.abs(point - best)[: len(reach)] / reach).max())
            if self._incumbent.solution.point is not best:
                radius, margin = min(max(radius, 2 * length), LONGEST), margin / 3
            else:
                radius, margin = max(min(radius, length) * 0.7, radius / 4), (margin + ruling.shortfall) / 3

    def _step(self, node: Node, best: Floats, levels: Floats) -> Floats | None:
        """The LP's widths, around centres as near to the best ones as the cuts allow. They say little of centres."""
        judge, ranges, edges = self._judge, node.state.ranges, self._domain.variables.edges
        corner, drift = node.state.solution.point[: len(best)], np.zeros(len(best))
        drift[:edges] = np.repeat((corner - best)[:edges].reshape(-1, 2).mean(axis=1), 2)
        for share in (1.0, 0.5, 0.0):
            point = self._guesser.rounded(judge.ranges, corner - share * drift, self._incumbent.cutoff)
            if point is not None:
                values, _ = judge.pool.lowest(point, ranges, node.state.live)
                if not judge.defeats(values, point, levels if share else judge.levels):
                    return point
        return None

    def _reach(self, point: Floats, radius: float) -> Floats:
        edges = self._domain.variables.edges
        return radius * np.maximum(np.repeat(point[1:edges:2] - point[:edges:2], 2), self._domain.layout.spread[:edges])

    def around(self, point: Floats, radius: float) -> Node:
        """The part of the root that lies near a choice."""
        node, edges = self._domain.root(), self._domain.variables.edges
        reach = self._reach(point, radius)
        reach, middle = np.ceil(reach) if self._domain.integer[0] else reach, (point + self._domain.shift)[:edges]
        node.lower[:edges] = np.maximum(node.lower[:edges], middle - reach)
        node.upper[:edges] = np.minimum(node.upper[:edges], middle + reach)
        return node
