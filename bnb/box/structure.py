"""The default branching rule: removes the largest reason for which the cuts are weak at a node."""

from __future__ import annotations

import itertools
import os

import numpy as np

from boxdro.bnb.box.cuts.records import SPOKES
from boxdro.bnb.box.judge import Judge
from boxdro.bnb.box.layout import MOST_BOXES_CROSSED, column_of
from boxdro.bnb.box.tolerances import NARROWEST
from boxdro.bnb.box.view import BoxView, halfway, inside
from boxdro.bnb.decisions import Decision, Difference, Peak, Split
from boxdro.bnb.incumbent import relative_gap
from boxdro.bnb.node import Node

PEAKS_TRIED = 4
TELLING_PEAK = 1e-3
PEAK_GAIN = 0.3
APART = 1e-300
TOWARDS_POINT = float(os.environ.get('TOWARDS', 0.7))
FREE_EDGE = 0.05  # an edge without a cost counts for this share of the dearest one
TELLING = float(os.environ.get("TELLING", 0.1))  # an error counts if it is this share of the node's gap


class Structure:
    """Decides the order of edges, then the peaks, then the variable whose columns the LP mixes most."""

    def branch(self, node: BoxView) -> Decision:
        own, judge = inside(node)
        known = judge.levers.order_branching and (_order(own, judge) or _peak(own, judge))
        return known or _range(node, own, judge) or dearest(node)


def dearest(node: BoxView) -> Split:
    """Halves the range that spans the most objective value."""
    spans = np.abs(node.cost) * np.where(
        node.shares < 1, np.minimum(node.upper - node.lower, 1e300), np.minimum(node.upper - node.lower, 1e300)
    )
    scores = spans + FREE_EDGE * (spans.max() or 1.0) * node.shares / node.shares.max()
    return node.split(max(node.candidates, key=scores.__getitem__))


def _order(node: Node, judge: Judge) -> Difference | None:
    """Of the undecided pairs of lower or of upper edges, the one whose ranges overlap most.

    Before those come two boxes that lie apart at the LP's point, but need not.
    """
    layout, (lower, upper, gaps), point = judge.layout, node.state.ranges, node.state.solution.point
    slots, best, chosen = layout.edge_slots[layout.edge_slots >= 0].tolist(), 0.0, None

    def gap(high: int, low: int) -> float:
        return min(gaps[high, column_of(low, layout.dimension)], upper[high] - lower[low])

    slots = [s for s in slots if all(gap(e + 1, e) > 0 for e in range(s, s + 2 * layout.dimension, 2)) or not layout.dodges.all()]
    for boxes in itertools.combinations(slots if len(slots) <= MOST_BOXES_CROSSED else (), 2):
        for place in range(2 * layout.dimension):
            first, second = (slot + place for slot in boxes)
            room = min(gap(first, second), gap(second, first)) / layout.spread[first]
            if room > best:
                best, chosen = room, Difference(first, second, 0.0)
    for boxes in itertools.permutations(slots if len(slots) <= MOST_BOXES_CROSSED and not chosen else (), 2):
        for place in range(0, 2 * layout.dimension, 2):
            end, start = boxes[0] + place + 1, boxes[1] + place
            apart = (point[start] - point[end]) / layout.spread[end]
            if apart > best and gap(end, start) >= 0 and gap(start, end) > APART:
                best, chosen = apart, Difference(end, start, -1.0 if layout.integer[end] else -APART)
    return chosen


def _peak(node: Node, judge: Judge) -> Peak | None:
    """A peak is split if the LP's point is defeated wherever it lies, and so lives on its range alone."""
    layout, state, point = judge.layout, node.state, node.state.solution.point
    for term, mirror in enumerate(judge.maker.mirrors):
        place, rewards = layout.first_peak + term, layout.weights[term][layout.weights[term] > 0]
        low, high, length = state.ranges.lower[place], state.ranges.upper[place], TELLING_PEAK * layout.spread[place]
        if mirror is None or judge.maker.terms[term].source.sets or len(rewards) < 2 or high - low < length:
            continue
        kinds, ranges = judge.pool.cuts.slots[state.live], state.ranges.copy()
        slots = state.live[(kinds["kind"] == SPOKES) & (kinds["term"] == term)]
        now = min(judge.pool.bounds(point, ranges, slots).min(initial=np.inf), point[layout.first_value + term])
        gap = min(relative_gap(judge.incumbent.value, node.bound), 1.0)
        for peak in np.linspace(high, low, PEAKS_TRIED, endpoint=False):
            ranges.lower[place] = ranges.upper[place] = peak
            if judge.pool.bounds(point, ranges, slots).min(initial=np.inf) > now - max(length, PEAK_GAIN * gap * (peak - now)):
                break
        else:
            # The cuts change their form where the peak passes the worth of a region.
            worths = np.array(list(itertools.product((0, 1), repeat=len(rewards[:8])))) @ rewards[:8]
            worths = worths[(low + length < worths) & (worths < high - length)]
            middle = (low + high) / 2
            return Peak(term, float(worths[np.abs(worths - middle).argmin()] if len(worths) else middle))
    return None


def _range(view: BoxView, node: Node, judge: Judge) -> Decision | None:
    """Splits the edge, weight or width with the largest error if that tells, or else the one with most at stake."""
    layout, (lower, upper, _), solution = judge.layout, node.state.ranges, node.state.solution
    allowed = np.zeros(len(lower), dtype=bool)
    allowed[view.candidates] = True
    allowed[layout.first_span :] = (upper - lower > NARROWEST * layout.spread)[layout.first_span :]
    allowed[layout.first_span :] &= allowed[layout.spans].any(axis=1) & judge.levers.order_branching
    errors, stakes = solution.errors * allowed, solution.stakes * allowed
    mixed = errors.max() > TELLING * (judge.incumbent.cutoff - node.bound)
    variable = int((errors if mixed else stakes).argmax())
    low, high, whole = lower[variable], upper[variable], layout.integer[variable]
    if not (mixed or stakes[variable] > 0):
        return None
    at = halfway(low, high, layout.anchor[variable], layout.spread[variable])
    at += TOWARDS_POINT * (solution.point[variable] - at) if high - low < np.inf else 0.0
    at = min(at // 1, high - 1) if whole else at
    if variable >= layout.first_span:
        return Difference(*layout.spans[variable - layout.first_span].tolist(), float(at))
    return Split(variable, float(at + judge.shift[variable]))
