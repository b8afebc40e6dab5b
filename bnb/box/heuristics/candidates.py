"""Choices worth an SDP. Points are in the lattice units of a node's state."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from boxdro.bnb.box.domain import BoxDomain
from boxdro.bnb.box.heuristics.rounding import dive, project
from boxdro.bnb.box.layout import NodeRanges
from boxdro.bnb.box.tolerances import HORIZON
from boxdro.bnb.node import Node
from boxdro.problems.arrays import Floats, Ints

FIRST_AIM = 0.5  # a lower aim follows a success, and does not try the envelope's own small gain
MIX = 0.5  # a guess lies this share of the way from the LP's corner to the node's centre
GROWTH = 3.0  # on its way out, an edge moves by at most this many times its distance from the mass
CLOSING = 0.8  # of the gap that was asked for: a guess need not be closer to the bound than this


class CandidateGenerator:
    def __init__(self, domain: BoxDomain) -> None:
        self._domain, self._variables, self._incumbent = domain, domain.variables, domain.evaluator.incumbent
        self._own = len(domain.names)
        self._leanings = self.leanings(domain.evaluator.ranges)  # at every node, unless weights are free

    def leanings(self, ranges: NodeRanges, terms: Ints | slice = slice(None)) -> Floats:
        """For each variable, 1 or −1 if all these terms gain as it grows or shrinks; 0 if none does; else NaN."""
        layout, leanings = self._domain.layout, np.ones(self._own)
        slots, span = layout.weight_slots[terms], 2 * layout.dimension
        weights = np.where(slots < 0, layout.weights[terms], ranges.upper[slots])
        gains, loses = (weights > 0).any(axis=0), (weights < 0).any(axis=0)
        signs = np.where(gains & loses, np.nan, 1.0 * gains - loses)[layout.edge_slots >= 0]
        leanings[: self._variables.edges] = (signs[:, None] * np.resize([-1.0, 1.0], span)).ravel()
        return leanings

    def envelope(self, ranges: NodeRanges, leanings: Floats, point: Floats) -> Floats:
        """The most favourable value of each variable: the outer box for a positive weight, the inner for a negative."""
        return np.where(
            leanings > 0, ranges.upper[: self._own], np.where(leanings < 0, ranges.lower[: self._own], point)
        )

    def within_horizon(self, point: Floats, near: Floats) -> Floats:
        layout = self._domain.layout
        reach = HORIZON * np.maximum(layout.spread[: self._own], np.abs(near - layout.anchor[: self._own]))
        return np.minimum(np.maximum(point, near - reach), near + reach)

    def favoured(self, ranges: NodeRanges, point: Floats) -> Floats:
        """The envelope within the horizon. Among boxes with a volume, one without stays as it is: it is not in use."""
        edges, size = self._variables.edges, self._domain.layout.dimension
        leanings = self._leanings if edges == self._own else self.leanings(ranges)
        if edges > 2 * size and not (flat := (point[1:edges:2] <= point[:edges:2]).reshape(-1, size).any(axis=1)).all():
            leanings = leanings * np.r_[~flat.repeat(2 * size), np.ones(self._own - edges)]
        return self.within_horizon(self.envelope(ranges, leanings, point), point)

    def outward(self, node: Node) -> tuple[Floats, Floats]:
        """The LP's point and a way towards the envelope, along which the boxes roughly keep their shape."""
        layout, corner = self._domain.layout, node.state.solution.point[: self._own]
        reach = GROWTH * np.maximum(np.abs(corner - layout.anchor[: self._own]), layout.spread[: self._own] / GROWTH)
        return corner, np.clip(self.favoured(node.state.ranges, corner) - corner, -reach, reach)

    def drift(self, point: Floats, other: Floats) -> Floats:
        """For each edge, how far its interval's centre lies from that of another point."""
        drift, edges = np.zeros(self._own), self._variables.edges
        drift[:edges] = ((point - other)[:edges:2] + (point - other)[1:edges:2]).repeat(2) / 2
        return drift

    def rounded(self, ranges: NodeRanges, point: Floats, cutoff: float) -> Floats | None:
        """A nearby choice within the ranges that meets the side constraints and the cutoff, if one is found."""
        point, own, plain = point.copy(), self._own, self._domain.constraints.plain
        if (support := self._support) is not None:
            clipped = np.minimum(np.maximum(point, support[0]), support[1])
            point = clipped if self._variables.objective(clipped) <= self._variables.objective(point) else point
        rows = self._domain.constraints.choices(point, cutoff)
        project(rows, ranges.lower[:own], ranges.upper[:own], self._domain.layout.spread, point)
        if not dive(rows, ranges.lower[:own], ranges.upper[:own], self._variables.integer, point):
            return None
        return (
            point
            if plain or self._domain.evaluator.robust_objective or self._variables.objective(point) <= cutoff
            else None
        )

    def guesses(self, node: Node, aim: float) -> Iterator[Floats]:
        """Points that the live cuts allow, whose cost is this share of the way from the bound to the incumbent."""
        ranges, solution, incumbent = node.state.ranges, node.state.solution, self._incumbent
        corner, centre = solution.point[: self._own], solution.centre[: self._own]
        favoured = self.favoured(ranges, corner)
        if self._domain.evaluator.robust_objective:
            yield from (corner + share * (centre - corner) for share in (0.0, aim, 1.0))
            yield corner + aim * (favoured - corner)
            return
        objective = self._variables.objective
        highest = objective(favoured)
        if (
            aim >= FIRST_AIM
            and highest <= incumbent.cutoff
            and np.isfinite(ranges.upper - ranges.lower)[: self._own].all()
        ):
            yield favoured
        least = max(node.bound, min(objective(corner), highest))
        room = max(min(highest, incumbent.cutoff) - least, 0.0)
        target = incumbent.rounded(least + max(aim * room, min(room, CLOSING * incumbent.gap * abs(least))))
        if incumbent.solution and self._variables.lattice.continuous:  # the cuts say little of centres
            widths = self._raised(corner, favoured, target)
            yield widths - self.drift(widths, incumbent.solution.point)
        for share in (MIX * min(2 * aim, 1.0), 1.0, 0.0):
            yield self._raised(corner + share * (centre - corner), favoured, target)

    @cached_property
    def _support(self) -> Floats | None:
        """For each variable, the least and the greatest place of any mass; None if that is the whole domain."""
        variables, terms = self._variables, self._domain.evaluator.separator.terms
        corners = np.concatenate([term.ambiguity_set.corners for term in terms])
        ends, axes = np.array([variables.lower, variables.upper]), np.arange(variables.edges) // 2 % corners.shape[2]
        lower, upper = corners[:, 0].min(axis=0)[axes], corners[:, 1].max(axis=0)[axes]
        ends[:, : len(axes)] = (lower, upper) if variables.lattice.continuous else (np.floor(lower), np.ceil(upper))
        return None if np.array_equal(ends, [variables.lower, variables.upper]) else ends

    def _raised(self, point: Floats, favoured: Floats, target: float) -> Floats:
        """A point moved towards a favoured one until it costs the target."""
        objective, slopes = self._variables.objective, self._domain.constraints.slopes
        if objective(point) >= target:
            return point
        if objective(favoured) <= target:
            return favoured
        way, share = favoured - point, 0.0
        for _ in range(1 if self._domain.constraints.plain else 8):  # Newton's method
            at = point + share * way
            slope = float(slopes(at) @ way)
            share = min(max(share + (target - objective(at)) / slope, 0.0), 1.0) if slope > 0 else (share + 1) / 2
        return point + share * way
