"""Candidates: the choices that are worth an SDP. Points are in the lattice units of a node's state."""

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

# A candidate's *target share* says how far its cost lies on the way from the node's bound to the incumbent.
FIRST_TARGET_SHARE = 0.5  # a lower one follows a success, and does not try the envelope's own small gain
TOWARDS_CENTRE = 0.5  # a candidate lies this share of the way from the LP's point to the node's centre
CLOSE_ENOUGH = 0.8  # of the gap that was asked for: a candidate need not be closer to the bound than this
MAX_GROWTH = 3.0  # on its way out, an edge moves by at most this many times its distance from the mass
NEWTON_STEPS = 8  # to reach a target with a cost that is not linear


class CandidateGenerator:
    """Makes points of a node that the active cuts are likely to allow, and rounds them to choices.

    A point has the free edges and weights. A *choice* is a point that also meets the side constraints and integrality.
    """

    def __init__(self, domain: BoxDomain) -> None:
        self._domain = domain
        self._variables = domain.variables
        self._layout = domain.layout
        self._incumbent = domain.evaluator.incumbent
        self._count = domain.variable_count
        self._anchor = domain.layout.anchor[: self._count]
        self._spread = domain.layout.spread[: self._count]
        self._root_signs = self.favourable_signs(domain.evaluator.root_ranges)  # at every node, unless weights are free

    def favourable_signs(self, ranges: NodeRanges, terms: Ints | slice = slice(None)) -> Floats:
        """For each variable, 1 or −1 if all these terms gain as it grows or shrinks; 0 if none does; else NaN."""
        layout = self._layout
        slots = layout.weight_slots[terms]
        weights = np.where(slots < 0, layout.weights[terms], ranges.upper[slots])
        rewarded = (weights > 0).any(axis=0)
        penalised = (weights < 0).any(axis=0)
        box_signs = np.where(rewarded & penalised, np.nan, 1.0 * rewarded - penalised)

        free_box_signs = box_signs[layout.edge_slots >= 0]
        outward = np.resize([-1.0, 1.0], 2 * layout.dimension)
        signs = np.ones(self._count)  # no term loses as a weight grows
        signs[: self._variables.edge_count] = (free_box_signs[:, None] * outward).ravel()
        return signs

    def envelope(self, ranges: NodeRanges, signs: Floats, default: Floats) -> Floats:
        """The most favourable value of each variable: the outer box for a positive weight, the inner for a negative.

        A variable without a favourable sign keeps its default.
        """
        lower = ranges.lower[: self._count]
        upper = ranges.upper[: self._count]
        envelope = np.where(signs < 0, lower, default)
        return np.where(signs > 0, upper, envelope)

    def finite_envelope(self, ranges: NodeRanges, point: Floats) -> Floats:
        """The envelope, within the horizon around a point.

        A box that is flat at the point stays as it is if another has a volume: it is not in use.
        """
        edge_count = self._variables.edge_count
        dimension = self._layout.dimension
        weight_count = self._count - edge_count
        signs = self.favourable_signs(ranges) if weight_count else self._root_signs
        if edge_count > 2 * dimension:
            without_width = point[1:edge_count:2] <= point[:edge_count:2]
            flat = without_width.reshape(-1, dimension).any(axis=1)
            if not flat.all():
                in_use = ~flat.repeat(2 * dimension)
                signs = signs * np.r_[in_use, np.ones(weight_count)]

        envelope = self.envelope(ranges, signs, point)
        horizon = HORIZON * np.maximum(self._spread, np.abs(point - self._anchor))
        return _clipped(envelope, point - horizon, point + horizon)

    def step_towards_envelope(self, ranges: NodeRanges, point: Floats) -> Floats:
        """A step from a point towards the envelope, along which the boxes roughly keep their shape."""
        distances = np.abs(point - self._anchor)
        longest = MAX_GROWTH * np.maximum(distances, self._spread / MAX_GROWTH)
        step = self.finite_envelope(ranges, point) - point
        return np.clip(step, -longest, longest)

    def centre_offsets(self, point: Floats, other: Floats) -> Floats:
        """For each edge, how far its interval's centre lies from that of another point; 0 for each weight."""
        edge_count = self._variables.edge_count
        differences = point - other
        has_open_side = self._domain.evaluator.open_sides.intervals
        sums = differences[:edge_count:2] + differences[1:edge_count:2]
        offsets = np.zeros(self._count)
        offsets[:edge_count] = np.where(has_open_side, 0.0, sums).repeat(2) / 2
        return offsets

    def round_to_choice(self, ranges: NodeRanges, point: Floats, cutoff: float = np.inf) -> Floats | None:
        """A nearby choice within the ranges that meets the side constraints and the cutoff, if one is found."""
        domain = self._domain
        lower = ranges.lower[: self._count]
        upper = ranges.upper[: self._count]
        choice = self._within_support(point)
        rows = domain.linear_part.rounding_rows(choice, cutoff)
        project(rows, lower, upper, self._layout.spread, choice)
        if not dive(rows, lower, upper, self._variables.integer, choice):
            return None

        # A linear cost was one of the rows, and a robust objective is not known without an SDP.
        if domain.linear_part.has_linear_cost or domain.evaluator.has_robust_objective:
            return choice
        return choice if self._variables.objective(choice) <= cutoff else None

    def candidates(self, node: Node, target_share: float) -> Iterator[Floats]:
        """Points that the active cuts allow, whose cost is this share of the way from the bound to the incumbent."""
        ranges = node.state.ranges
        lp_point = node.state.lp_solution.point[: self._count]
        to_centre = node.state.lp_solution.centre[: self._count] - lp_point
        envelope = self.finite_envelope(ranges, lp_point)

        if self._domain.evaluator.has_robust_objective:  # a point's cost is not known without an SDP
            for share in (0.0, target_share, 1.0):
                yield lp_point + share * to_centre
            yield lp_point + target_share * (envelope - lp_point)
            return

        incumbent = self._incumbent
        envelope_cost = self._variables.objective(envelope)
        if target_share >= FIRST_TARGET_SHARE and envelope_cost <= incumbent.cutoff and self.is_bounded(ranges):
            yield envelope

        target = self._target_cost(node.bound, lp_point, envelope_cost, target_share)
        if incumbent.solution is not None and self._variables.lattice.continuous:
            # The cuts say little of centres, so the first candidate has the incumbent's.
            widened = self._raised_to(target, lp_point, envelope)
            yield widened - self.centre_offsets(widened, incumbent.solution.point)
        first_share = TOWARDS_CENTRE * min(2 * target_share, 1.0)
        for share in (first_share, 1.0, 0.0):
            start = lp_point + share * to_centre
            yield self._raised_to(target, start, envelope)

    def is_bounded(self, ranges: NodeRanges) -> bool:
        """Whether every edge and weight has a finite range, or is an open side."""
        lengths = ranges.upper[: self._count] - ranges.lower[: self._count]
        is_open = self._domain.evaluator.open_sides.mask
        return bool((np.isfinite(lengths) | is_open).all())

    def _target_cost(self, bound: float, lp_point: Floats, envelope_cost: float, target_share: float) -> float:
        incumbent = self._incumbent
        lp_cost = self._variables.objective(lp_point)
        least = max(bound, min(lp_cost, envelope_cost))
        greatest = min(envelope_cost, incumbent.cutoff)
        room = max(greatest - least, 0.0)
        harmless = min(room, CLOSE_ENOUGH * incumbent.gap * abs(least))
        return incumbent.rounded(least + max(target_share * room, harmless))

    def _raised_to(self, target: float, point: Floats, envelope: Floats) -> Floats:
        """A point moved towards the envelope until it costs the target, by Newton's method."""
        objective = self._variables.objective
        linear_part = self._domain.linear_part
        if objective(point) >= target:
            return point
        if objective(envelope) <= target:
            return envelope

        direction = envelope - point
        share = 0.0
        step_count = 1 if linear_part.has_linear_cost else NEWTON_STEPS
        for _ in range(step_count):
            current = point + share * direction
            slope = float(linear_part.slopes(current) @ direction)
            if slope > 0:
                share += (target - objective(current)) / slope
                share = min(max(share, 0.0), 1.0)
            else:
                share = (share + 1) / 2
        return point + share * direction

    def _within_support(self, point: Floats) -> Floats:
        """A copy of a point, with no edge beyond all mass if that costs nothing."""
        support = self._support
        if support is not None:
            clipped = _clipped(point, support[0], support[1])
            if self._variables.objective(clipped) <= self._variables.objective(point):
                return clipped
        return point.copy()

    @cached_property
    def _support(self) -> Floats | None:
        """For each variable, the least and the greatest place of any mass; None if that is the whole domain."""
        variables = self._variables
        terms = self._domain.evaluator.separator.terms
        corners = np.concatenate([term.ambiguity_set.corners for term in terms])
        lowest = corners[:, 0].min(axis=0)
        highest = corners[:, 1].max(axis=0)
        if not variables.lattice.continuous:
            lowest = np.floor(lowest)
            highest = np.ceil(highest)

        whole_domain = np.array([variables.lower, variables.upper])
        edge_axes = np.arange(variables.edge_count) // 2 % self._layout.dimension
        support = whole_domain.copy()
        support[0, : variables.edge_count] = lowest[edge_axes]
        support[1, : variables.edge_count] = highest[edge_axes]
        return None if np.array_equal(support, whole_domain) else support


def _clipped(point: Floats, lower: Floats, upper: Floats) -> Floats:
    """Like np.clip, which takes longer on short arrays."""
    return np.minimum(np.maximum(point, lower), upper)
