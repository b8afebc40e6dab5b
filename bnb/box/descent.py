"""Finds good boxes before the search: centred ones first, then better ones nearby until the cuts leave none."""

from __future__ import annotations

import numpy as np

from boxdro.bnb.box.domain import BoxDomain
from boxdro.bnb.box.guesses import Guesser
from boxdro.bnb.node import Fate, Node
from boxdro.problems import clock
from boxdro.problems.arrays import Floats

GROWTH, SIZES = 2.0, 14  # centred boxes grow by this factor, at most this often
STEPS = 40  # the most SDPs of a descent
RADIUS = 0.25  # a step moves an edge by at most this share of its box's width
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
            while (point := self._step(best, radius, margin)) is None:
                if margin < 1e-8:
                    return
                margin /= 8
            values, _ = self._domain.pool.lowest(point, judge.ranges, self._domain.pool.by_use())
            if judge.has_ruled(point):
                radius /= 2
                continue
            ruling = judge.rule(point)
            margin = margin / 4 if ruling.fate is Fate.SOLVED else max(margin, ruling.shortfall / 4)

    def _step(self, best: Floats, radius: float, margin: float) -> Floats | None:
        node = self.around(best, radius)
        if self._domain.propagate(node, self._incumbent.cutoff, self._judge.levels + margin * self._judge.units):
            return None
        return self._guesser.rounded(node.state.ranges, node.state.solution.point[: len(best)], self._incumbent.cutoff)

    def around(self, point: Floats, radius: float) -> Node:
        """The part of the root that lies near a choice."""
        node, edges = self._domain.root(), self._domain.variables.edges
        widths = np.repeat(point[1:edges:2] - point[:edges:2], 2)
        reach = radius * np.maximum(widths, self._domain.layout.spread[:edges])
        reach, middle = np.ceil(reach) if self._domain.integer[0] else reach, (point + self._domain.shift)[:edges]
        node.lower[:edges] = np.maximum(node.lower[:edges], middle - reach)
        node.upper[:edges] = np.minimum(node.upper[:edges], middle + reach)
        return node
