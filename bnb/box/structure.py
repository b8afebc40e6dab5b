"""The default branching rule: removes the largest reason for which the cuts are weak at a node."""

from __future__ import annotations

import itertools
import os

import numpy as np

from boxdro.bnb.box.judge import Judge
from boxdro.bnb.box.layout import MOST_BOXES_CROSSED, column_of
from boxdro.bnb.box.view import BoxView, halfway, inside
from boxdro.bnb.decisions import Decision, Difference, Peak, Split
from boxdro.bnb.node import Node

PEAKS_TRIED = 4
FREE_EDGE = 0.05  # an edge without a cost counts for this share of the dearest one
TELLING = float(os.environ.get("TELLING", 0.1))  # an error counts if it is this share of the node's gap


class Structure:
    """Decides the order of edges, then the peaks, then the variable whose columns the LP mixes most."""

    def branch(self, node: BoxView) -> Decision:
        own, judge = inside(node)
        known = judge.levers.order_branching and (_order(own, judge) or _peak(own, judge))
        return known or _mixed(node, own, judge) or dearest(node)


def dearest(node: BoxView) -> Split:
    """Halves the range that spans the most objective value."""
    spans = np.abs(node.cost) * np.where(
        node.shares < 1, np.minimum(node.upper - node.lower, 1e300), np.minimum(node.upper - node.lower, 1e300)
    )
    scores = spans + FREE_EDGE * (spans.max() or 1.0) * node.shares / node.shares.max()
    return node.split(max(node.candidates, key=scores.__getitem__))


def _order(node: Node, judge: Judge) -> Difference | None:
    """Of the undecided pairs of lower or of upper edges, the one whose ranges overlap most."""
    layout, (lower, upper, gaps) = judge.layout, node.state.ranges
    slots, best, chosen = layout.edge_slots[layout.edge_slots >= 0].tolist(), 0.0, None
    for boxes in itertools.combinations(slots if len(slots) <= MOST_BOXES_CROSSED else (), 2):
        for place in range(2 * layout.dimension):
            first, second = (slot + place for slot in boxes)
            room = min(
                min(gaps[high, column_of(low, layout.dimension)], upper[high] - lower[low])
                for high, low in ((first, second), (second, first))
            )
            if room / layout.spread[first] > best:
                best, chosen = room / layout.spread[first], Difference(first, second, 0.0)
    return chosen


def _peak(node: Node, judge: Judge) -> Peak | None:
    """A peak is split if the LP's point is defeated wherever it lies, and so lives on its range alone."""
    layout, state = judge.layout, node.state
    for term, mirror in enumerate(judge.maker.mirrors):
        place, ranges, rewards = layout.first_peak + term, state.ranges.copy(), np.maximum(layout.weights[term], 0.0)
        low, high = ranges.lower[place], ranges.upper[place]
        if (
            mirror is None
            or rewards.sum() - rewards[rewards > 0].min(initial=np.inf) < ranges.lower[layout.first_value + term]
        ):
            continue
        slots, point = state.live[judge.pool.cuts.slots["mirrored"][state.live] == 1], state.solution.point
        shortfall = np.inf
        for peak in np.linspace(high, low, PEAKS_TRIED, endpoint=False):
            ranges.lower[place] = ranges.upper[place] = peak
            value = judge.pool.lowest(point[: layout.first_value], ranges, slots)[0][term]
            shortfall = min(shortfall, point[layout.first_value + term] - value)
        if shortfall > 1e-3 * layout.spread[place] and high - low > 1e-3 * layout.spread[place]:
            return Peak(term, (low + high) / 2)
    return None


def _mixed(view: BoxView, node: Node, judge: Judge) -> Decision | None:
    layout, (lower, upper, _), solution = judge.layout, node.state.ranges, node.state.solution
    errors = np.zeros(len(lower))
    errors[view.candidates] = solution.errors[view.candidates]
    errors[layout.first_span :] = solution.errors[layout.first_span :]
    variable = int(errors.argmax())
    low, high, whole = lower[variable], upper[variable], layout.integer[variable]
    if not errors[variable] > TELLING * (judge.incumbent.cutoff - node.bound) or not 0 < high - low < np.inf:
        return None
    middle = halfway(low, high, layout.anchor[variable], layout.spread[variable])
    at = 0.8 * solution.point[variable] + 0.2 * middle
    at = min(at // 1, high - 1) if whole else at
    if variable >= layout.first_span:
        return Difference(*layout.spans[variable - layout.first_span].tolist(), float(at))
    return Split(variable, float(at + judge.shift[variable]))
