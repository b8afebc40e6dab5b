"""Mirrored cuts: convex bounds in the boxes' widths, for a source whose mass may all sit at its mean.

Split the second moment among lines through the mean, the *spokes*; a spoke has the share z on its axis. Suppose that
its points a above and b below the mean are just outside some boxes, and so worth at most v. A certificate's concave
quadratic, of height h at the mean, then curves along the spoke by at least (h − v) / (ab) ≥ 4(h − v) / (a + b)². So

    worst case ≤ h − Σ (h − v)₊ · 4z / span²,   where span = a + b.

This needs no atom at the mean and moves mass freely between the spokes. The *peak* h is unknown, but lies between the
worst case and the value of the mean itself. It is a variable of the node, and the tree may branch on it.

With confidence sets, h is the value of the mean. The bound is then that of the mass 4z / span² on each spoke's two
atoms and the rest at the mean, which must be enough for the sets around it.

Each spoke becomes a loss of the shape TWIN, with θ = span / (2√z). So 1 / θ² is the mass of its two atoms.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from boxdro.bnb.box.cuts.losses import write_step
from boxdro.bnb.box.cuts.storage import TWIN
from boxdro.bnb.box.cuts.term_at_node import TermAtNode, gap, term_at_node
from boxdro.bnb.box.layout import BoxLayout, NodeRanges
from boxdro.problems.arrays import Floats, Ints
from boxdro.relaxations.compiled import kernel_in_place, kernel_part
from boxdro.relaxations.margins import at_least, at_most

SHORTEST_SPAN = 0.1  # in spreads: shorter spans get no more of the second moment than this one would
HIGHEST_LOSS = 4.0  # a loss is capped at this many times the room under the peak, which any one of them already breaks


@kernel_part
def _worth_outside(node: TermAtNode, high: int, low: int, centre: float) -> float:
    """v: the most that a point just above the edge `high`, or just below the edge `low` on the same axis, is worth.

    A box that lies wholly beyond an edge counts too, unless the mean is known not to: it might be the mean's box.
    """
    mean_may_be_above = node.lower[high] < centre
    mean_may_be_below = node.upper[low] > centre
    worth_above = 0.0
    worth_below = 0.0
    for box in range(len(node.weights)):
        reward = max(node.weights[box], 0.0)
        slot = node.edge_slots[box]
        if slot < 0:
            worth_above += reward
            worth_below += reward
            continue

        lower_edge = slot + low % (2 * node.dimension)
        upper_edge = lower_edge + 1
        may_end_above = gap(node, upper_edge, high) > 0
        if may_end_above and (gap(node, high, lower_edge) >= 0 or mean_may_be_above):
            worth_above += reward
        may_start_below = gap(node, low, lower_edge) > 0
        if may_start_below and (gap(node, upper_edge, low) >= 0 or mean_may_be_below):
            worth_below += reward
    return max(worth_above, worth_below)


@kernel_part
def _span_of(node: TermAtNode, spoke: Any, centre: float, spans: Ints) -> tuple[int, float]:
    """The span, narrowest at the reference, outside which points are worth as little as the spoke's; and that worth."""
    best_span = -1
    best_length = np.inf
    best_worth = np.inf
    for span in range(spoke.axis, len(spans), node.dimension):
        high = spans[span, 0]
        low = spans[span, 1]
        worth = _worth_outside(node, high, low, centre)
        length = node.reference[high] - node.reference[low]
        rank = (max(worth, spoke.worth), length, worth)
        best_rank = (max(best_worth, spoke.worth), best_length, best_worth)
        if rank < best_rank:
            best_span = span
            best_length = length
            best_worth = worth
    return best_span, best_worth


@kernel_part
def _height(node: TermAtNode, term: int, layout: BoxLayout, worth: float) -> float:
    """The factor c of a spoke whose atoms are worth v, in: worst case ≤ h₂ − Σ c·4z / span².

    Let the node need a worst case of at least b, with the peak in [h₁, h₂]. Divided by h − b, the bound is monotone
    in h for each spoke. So c = h₂ − v if v < b, and otherwise c = (h₂ − b)(h₁ − v)₊ / (h₁ − b).
    """
    needed = node.lower[layout.first_value + term]
    least_peak = node.lower[layout.first_peak + term]
    most_peak = node.upper[layout.first_peak + term]
    safe_worth = at_most(worth, worth + abs(most_peak))  # c jumps where v passes b, and a higher v is the safe side

    # The confidence sets keep their least mass at the mean, however much the spokes would take.
    least_value = safe_worth + (most_peak - safe_worth) * layout.least_masses[term]
    if most_peak > needed and least_value < needed:
        return most_peak - safe_worth
    if needed <= safe_worth < least_peak:
        return (most_peak - needed) * (least_peak - safe_worth) / (least_peak - needed)
    return 0.0


@kernel_part
def _respect_cap(twin: Any, cap: float, least_distance: float, most_opposite: float) -> None:
    """Keeps the mass of one of a spoke's atoms within a cap.

    Of the mass 1 / θ², the atom at the distance a from the mean takes the share b / (a + b). That is greatest for the
    least a and the greatest distance b of the opposite atom.
    """
    if cap < np.inf and most_opposite > 0:
        most_mass = cap * (1 + least_distance / most_opposite)
        twin.least_theta = max(twin.least_theta, 1 / np.sqrt(most_mass))


@kernel_part
def _confine(
    node: TermAtNode, spoke: Any, centre: float, edges: Ints, twin: Any, losses: Any, loss_count: int
) -> tuple[float, int]:
    """Keeps the atoms of the loss `twin` within the spoke's ends and caps. Returns more constant, and the count.

    The mean is known to lie between the two edges. An edge that may pass an end ends the loss at the least span at
    which it can. Where that would lose the reference, a step in that edge takes the loss back instead.
    """
    high = edges[0]
    low = edges[1]
    least_above = max(node.lower[high] - centre, 0.0)
    most_above = node.upper[high] - centre
    least_below = max(centre - node.upper[low], 0.0)
    most_below = centre - node.lower[low]
    _respect_cap(twin, spoke.cap_above, least_above, most_below)
    _respect_cap(twin, spoke.cap_below, least_below, most_above)

    constant = 0.0
    reference_span = node.reference[high] - node.reference[low]
    above = (high, 1.0, spoke.end_above, most_above, least_below)
    below = (low, -1.0, spoke.end_below, most_below, least_above)
    for edge, sign, end, most_distance, least_opposite in (above, below):
        if most_distance < end:
            continue
        passing_span = end + least_opposite
        reference_distance = sign * (node.reference[edge] - centre)
        if reference_span < passing_span or reference_distance >= end:
            twin.drop = min(twin.drop, passing_span)
            continue

        passing_theta = max(twin.least_theta, passing_span / twin.length)
        height = twin.height / passing_theta**2
        drop = at_least(sign * centre + end, abs(centre) + end)
        write_step(losses[loss_count], edge, sign, drop, height)
        loss_count += 1
        constant += height
    return constant, loss_count


@kernel_part
def profile_spokes(
    node: TermAtNode, spokes: np.ndarray, term: int, layout: BoxLayout, losses: Any, loss_count: int
) -> tuple[float, int]:
    """Appends a loss for each spoke. Returns the cut's constant, and the count."""
    most_peak = node.upper[layout.first_peak + term]
    room = most_peak - node.lower[layout.first_value + term]
    constant = most_peak
    for index in range(len(spokes)):
        spoke = spokes[index]
        centre = layout.centres[term, spoke.axis]
        span, worth = _span_of(node, spoke, centre, layout.spans)
        height = _height(node, term, layout, worth)
        if height > 0:
            twin = losses[loss_count]
            loss_count += 1
            twin.variable = layout.first_span + span
            twin.shape = TWIN
            twin.sign = 1.0
            twin.height = height
            twin.origin = 0.0
            twin.length = 2 * np.sqrt(spoke.moment)
            twin.least_theta = np.sqrt(height / (HIGHEST_LOSS * room))
            twin.drop = np.inf
            twin.tail = 0.0

            step_constant, loss_count = _confine(node, spoke, centre, layout.spans[span], twin, losses, loss_count)
            constant += step_constant
    return constant, loss_count


@kernel_in_place
def weakest_spans(
    ranges: NodeRanges, point: Floats, layout: BoxLayout, term: int, weights: Floats, out: Floats
) -> None:
    """For each axis, finds the span with the greatest gain c·4 / span² at a point: its loss for each unit of z.

    The three rows of `out`, which must be 0, get that span's gain, length and worth. `weights` is scratch.
    """
    gains = out[0]
    lengths = out[1]
    worths = out[2]
    node = term_at_node(ranges, point, layout, term, weights)
    for span in range(len(layout.spans)):
        axis = span % layout.dimension
        high = layout.spans[span, 0]
        low = layout.spans[span, 1]
        worth = _worth_outside(node, high, low, layout.centres[term, axis])
        length = max(point[high] - point[low], SHORTEST_SPAN * layout.spread[high])
        gain = 4 * _height(node, term, layout, worth) / length**2
        if gain > gains[axis]:
            gains[axis] = gain
            lengths[axis] = length
            worths[axis] = worth
