"""Mirrored cuts: convex bounds in the boxes' widths, for a source whose mass may all sit at its mean.

Split the second moment among lines through the mean, the *spokes*; a spoke has the share z on its axis. Suppose that
its points a above and b below the mean are just outside some boxes, and so worth at most v. A certificate's concave
quadratic, of height h at the mean, then curves along the spoke by at least (h − v) / (ab) ≥ 4(h − v) / (a + b)². So

    worst case ≤ h − Σ (h − v)₊ · 4z / span²,   where span = a + b.

This needs no atom at the mean and moves mass freely between the spokes. The *peak* h is unknown, but lies between the
worst case and the value of the mean itself. It is a variable of the node, and the tree may branch on it.

With confidence sets, h is the value of the mean. The bound is then that of the mass 4z / span² on each spoke's two
atoms and the rest at the mean, which must be enough for the sets around it.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from boxdro.bnb.box.cuts.atom_placement import TermAtNode, gap, term_at_node
from boxdro.bnb.box.cuts.storage import STEP, TWIN
from boxdro.bnb.box.layout import BoxLayout, NodeRanges
from boxdro.problems.arrays import Floats, Ints
from boxdro.relaxations.compiled import kernel_in_place, kernel_part
from boxdro.relaxations.margins import at_least, at_most

SHORTEST = 0.1  # in spreads: shorter spans get no more of the second moment than this one would
HIGHEST = 4.0  # a loss is capped at this many times the room under the peak, which any one of them already breaks


@kernel_part
def _worth_outside(scene: TermAtNode, high: int, low: int, centre: float) -> float:
    """The most that a point just above one edge, or just below another on the same axis, is worth.

    A box that lies wholly beyond an edge counts too, unless the mean is known not to: it might be the mean's box.
    """
    above = below = 0.0
    for box in range(len(scene.weights)):
        slot, weight = scene.edge_slots[box], max(scene.weights[box], 0.0)
        edge = slot + low % (2 * scene.dimension)
        if slot < 0 or (gap(scene, edge + 1, high) > 0 and (gap(scene, high, edge) >= 0 or scene.lower[high] < centre)):
            above += weight
        if slot < 0 or (gap(scene, low, edge) > 0 and (gap(scene, edge + 1, low) >= 0 or scene.upper[low] > centre)):
            below += weight
    return max(above, below)


@kernel_part
def _span_of(scene: TermAtNode, spoke: Any, centre: float, layout: BoxLayout) -> tuple[int, float]:
    """The span, narrowest at the reference, outside which points are worth as little as the spoke's; and that worth."""
    best, narrowest, least = -1, np.inf, np.inf
    for span in range(spoke.axis, len(layout.spans), scene.dimension):
        high, low = layout.spans[span, 0], layout.spans[span, 1]
        value, width = _worth_outside(scene, high, low, centre), scene.reference[high] - scene.reference[low]
        excess, known = max(value, spoke.worth), max(least, spoke.worth)
        if excess < known or (excess == known and (width < narrowest or (width == narrowest and value < least))):
            best, narrowest, least = span, width, value
    return best, least


@kernel_part
def _confine(scene: TermAtNode, spoke: Any, centre: float, edges: Ints, losses: Any, count: int) -> tuple[float, int]:
    """Keeps the atoms of the loss at `count` within the spoke's ends and caps. Returns more top, and the count.

    The mean is known to lie between the two edges. An edge that may pass an end ends the loss at the least span at
    which it can. Where that would lose the reference, a step in that edge takes the loss back instead.
    """
    item, high, low, top = losses[count], edges[0], edges[1], 0.0
    above = max(scene.lower[high] - centre, 0.0), scene.upper[high] - centre
    below = max(centre - scene.upper[low], 0.0), centre - scene.lower[low]
    # Of the mass 1 / θ², the atom above takes the share b / (a + b).
    for cap, own, other in ((spoke.cap_above, above[0], below[1]), (spoke.cap_below, below[0], above[1])):
        if cap < np.inf and other > 0:
            item.least = max(item.least, 1 / np.sqrt(cap * (1 + own / other)))
    for edge, sign, end, most, other in (
        (high, 1.0, spoke.above, above[1], below[0]),
        (low, -1.0, spoke.below, below[1], above[0]),
    ):
        if most < end:
            continue
        if scene.reference[high] - scene.reference[low] < end + other or sign * (scene.reference[edge] - centre) >= end:
            item.drop = min(item.drop, end + other)
            continue
        count += 1
        step = losses[count]
        drop = at_least(sign * centre + end, abs(centre) + end)
        step.variable, step.shape, step.sign, step.drop, step.tail = edge, STEP, sign, drop, 0.0
        step.height = item.height / max(item.least, (end + other) / item.length) ** 2
        top += step.height
    return top, count + 1


@kernel_part
def _height(scene: TermAtNode, term: int, layout: BoxLayout, value: float) -> float:
    """The factor c of a spoke whose atoms are worth `value`, in: worst case ≤ h₂ − Σ c·4z / span².

    Let the node need a worst case of at least b, with the peak in [h₁, h₂]. Divided by h − b, the bound is monotone
    in h for each spoke. So c = h₂ − v if v < b, and otherwise c = (h₂ − b)(h₁ − v)₊ / (h₁ − b).
    """
    needed = scene.lower[layout.first_value + term]
    low_peak, peak = scene.lower[layout.first_peak + term], scene.upper[layout.first_peak + term]
    value = at_most(value, value + abs(peak))  # c jumps where v passes b, and a higher v is the safe side
    if peak > needed and value + (peak - value) * layout.floors[term] < needed:
        return peak - value
    return (peak - needed) * (low_peak - value) / (low_peak - needed) if needed <= value < low_peak else 0.0


@kernel_part
def profile_spokes(
    scene: TermAtNode, spokes: np.ndarray, term: int, layout: BoxLayout, losses: Any, count: int
) -> tuple[float, int]:
    """Appends a loss for each spoke, and returns the top and the count."""
    top = scene.upper[layout.first_peak + term]
    room = top - scene.lower[layout.first_value + term]
    for index in range(len(spokes)):
        spoke, item = spokes[index], losses[count]
        centre = layout.centres[term, spoke.axis]
        span, value = _span_of(scene, spoke, centre, layout)
        item.height = _height(scene, term, layout, value)
        if item.height > 0:
            item.variable, item.shape, item.sign = layout.first_span + span, TWIN, 1.0
            item.origin, item.length, item.drop, item.tail = 0.0, 2 * np.sqrt(spoke.moment), np.inf, 0.0
            item.least = np.sqrt(item.height / (HIGHEST * room))
            more, count = _confine(scene, spoke, centre, layout.spans[span], losses, count)
            top += more
    return top, count


@kernel_in_place
def weakest_spans(
    ranges: NodeRanges, point: Floats, layout: BoxLayout, term: int, weights: Floats, found: Floats
) -> None:
    """For each axis, the greatest c·4 / span² at a point, with that span's length and worth, as three rows."""
    scene = term_at_node(ranges, point, layout, term, weights)
    for span in range(len(layout.spans)):
        axis, high, low = span % layout.dimension, layout.spans[span, 0], layout.spans[span, 1]
        value = _worth_outside(scene, high, low, layout.centres[term, axis])
        length = max(point[high] - point[low], SHORTEST * layout.spread[high])
        gain = 4 * _height(scene, term, layout, value) / length**2
        if gain > found[0, axis]:
            found[0, axis], found[1, axis], found[2, axis] = gain, length, value
