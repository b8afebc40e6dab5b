"""The default branching rule, `structure`.

A node's bound comes from an LP over its active cuts. The rule looks for a reason why that bound is weak, and takes the
decision that removes the first one that it finds:

    Reason                                                            Decision
    1. A box has no width at the LP's point, but may have some        whether it is flat
    2. Like edges of two boxes may come in either order               their order
    3. Two boxes lie apart at the LP's point, but need not            whether they do
    4. The mirrored cuts would be deeper at any known peak            the peak's range
    5. Only a few steps of the objective are left, on a fine lattice  whether an interval is centred on the mass
    6. A cut is deep at the LP's point, but not over the node         the range that weakens it most
    7. The LP gains by mixing distant values of a variable            that variable's range

Each reason is one function below, which returns its decision, or None if the reason does not apply. To add one, write
such a function and list it in `StructureRule.branch`. docs/mathematics.md explains cuts and peaks.

The rule uses only what any plug-in gets. For a variant, copy this file and import the same names from `boxdro`.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np

from boxdro.bnb.box.branching.view import BoxView
from boxdro.bnb.branching.decisions import Centre, Difference, Peak, Split

# Orders.
MOST_BOXES_ORDERED = 4  # more have too many pairs, and the LP has no spans between them
LEAST_DISTANCE = 1e-300  # stands for "more than 0" between two real-valued edges

# Peaks.
NARROWEST_PEAK = 1e-3  # of its range at the root: a narrower one is not split
PEAKS_TRIED = 4  # values across the range, at each of which the mirrored cuts must gain
PEAK_GAIN = 0.3  # times the relative gap: the share of its room that a mirrored cut must gain from a known peak
PAST_REGION = 1e-6  # of a peak's range at the root: how far above a region's value it is split
MAX_SUMMED_WEIGHTS = 8  # the most boxes whose weights are summed in every way

# Centres.
LAST_STEPS = 3  # a centre is decided only in a gap of fewer steps of the objective,
MANY_LINES = 20  # and only if the interval's width ranges over more lines than this

# Ranges.
WEAKENED_RATIO = 2.0  # a cut is weakened if it is this many times deeper at a point than any is over the node
LEAST_DEPTH_REGAINED = 0.1  # of that difference: what fixing one variable must win back
LEAST_MIXING_GAIN = 0.1  # of the node's gap: a smaller gain of the LP decides nothing
LEAST_HIDDEN_VIOLATION = 0.02  # nor does a mixture that hides less than this share of what the worst case can spare
COSTLESS_SHARE = 0.05  # an edge without a cost counts for this share of the one that spans the most objective value
INFINITE_LENGTH = 1e20  # what an infinite range counts as

StructureDecision = Split | Difference | Centre | Peak
Reason = Callable[[BoxView], StructureDecision | None]


class StructureRule:
    """Decides the order of edges, then the peaks, then the range that weakens the cuts or the LP the most."""

    def branch(self, node: BoxView) -> StructureDecision:
        reasons: list[Reason] = []
        if node.levers["order-branching"]:
            reasons += [_flat_box, _unordered_edges, _disjoint_boxes, _unknown_peak, _unknown_centre]
        reasons += [_weakened_cut, _mixed_variable]

        for reason in reasons:
            decision = reason(node)
            if decision is not None:
                return decision
        return split_widest_in_objective(node)


def split_widest_in_objective(node: BoxView) -> Split:
    """Halves the range that spans the most objective value. Among ranges without a cost, it takes the widest."""
    lengths = np.nan_to_num(node.upper - node.lower, posinf=INFINITE_LENGTH)
    objective_spans = np.abs(node.cost) * lengths
    largest_span = objective_spans.max()
    if largest_span == 0:
        largest_span = 1.0
    width_scores = COSTLESS_SHARE * largest_span * node.shares / node.shares.max()
    scores = objective_spans + width_scores
    variable = max(node.candidates, key=scores.__getitem__)
    return node.split(variable)


# Reason 1: flat boxes.


def _flat_box(node: BoxView) -> Difference | None:
    """Decides whether a box that has no width at the LP's point is flat. If it surely is, the adversary dodges it."""
    lp = node.lp
    boxes = node.free_boxes
    if len(boxes) < 2 or not any(term.dodges for term in lp.terms):
        return None

    for box in boxes:
        widths = {edge: lp.spans[edge + 1, edge] for edge in _edges_of(node, box)[::2]}
        may_have_volume = all(lp.upper[width] > 0 for width in widths.values())
        if not may_have_volume:
            continue
        for edge, width in widths.items():
            if lp.values[width] <= 0 and lp.lower[width] <= 0:
                return Difference(edge + 1, edge, at=0.0)
    return None


def _edges_of(node: BoxView, box: int) -> range:
    """A free box's variables: on each axis, a lower edge and then an upper one."""
    first_edge = node.edge(box, axis=0, upper=False)
    return range(first_edge, first_edge + 2 * len(node.steps))


# Reasons 2 and 3: the order of edges. Within one order, the regions of the worst case's SDP are fixed.


def _unordered_edges(node: BoxView) -> Difference | None:
    """Of the pairs of lower or of upper edges that may come in either order, orders the one that overlaps most."""
    best_overlap = 0.0
    decision = None
    for first_box, second_box in itertools.combinations(_boxes_to_order(node), 2):
        for first, second in zip(first_box, second_box, strict=True):
            if node.open_sides[first] or node.open_sides[second]:
                continue
            difference = node.lp.difference(first, second)
            overlap = min(difference.upper, -difference.lower) / node.lp.scales[first]
            if overlap > best_overlap:
                best_overlap = overlap
                decision = Difference(first, second, at=0.0)
    return decision


def _disjoint_boxes(node: BoxView) -> Difference | None:
    """Of the boxes that may meet, takes the two that lie furthest apart at the LP's point. Decides whether they do."""
    best_distance = 0.0
    decision = None
    for left_box, right_box in itertools.permutations(_boxes_to_order(node), 2):
        for left_end, right_start in zip(left_box[1::2], right_box[::2], strict=True):
            between = node.lp.difference(right_start, left_end)
            distance = between.value / node.lp.scales[left_end]
            may_meet = between.lower <= 0
            may_part = between.upper > LEAST_DISTANCE
            if distance > best_distance and may_meet and may_part:
                best_distance = distance
                least_distance = 1.0 if node.integer[left_end] else LEAST_DISTANCE
                decision = Difference(left_end, right_start, at=-least_distance)
    return decision


def _boxes_to_order(node: BoxView) -> list[range]:
    """The edges of each free box whose order counts; none if there are too many pairs.

    A flat box does not count where every adversary dodges it.
    """
    if len(node.free_boxes) < 2:
        return []
    boxes = [_edges_of(node, box) for box in node.free_boxes]
    if all(term.dodges for term in node.lp.terms):
        boxes = [edges for edges in boxes if _may_have_volume(node, edges)]
    if len(boxes) > MOST_BOXES_ORDERED:
        return []
    return boxes


def _may_have_volume(node: BoxView, edges: range) -> bool:
    return all(node.lp.difference(edge + 1, edge).upper > 0 for edge in edges[::2])


# Reason 4: peaks. A mirrored cut must allow for every peak in the node's range, so a narrower range deepens it.


def _unknown_peak(node: BoxView) -> Peak | None:
    """Splits the range of the first peak that makes its term's mirrored cuts weak."""
    lp = node.lp
    for number, term in enumerate(lp.terms):
        if not term.has_mirrored_cuts or term.has_confidence_sets:
            continue
        rewards = [weight for weight in term.weights if weight > 0]
        if len(rewards) < 2:
            continue

        length = lp.upper[term.peak] - lp.lower[term.peak]
        if length < NARROWEST_PEAK * lp.scales[term.peak]:
            continue
        if _every_known_peak_deepens_cuts(node, number):
            return Peak(number, at=_peak_split_point(node, term.peak, rewards))
    return None


def _every_known_peak_deepens_cuts(node: BoxView, number: int) -> bool:
    """Whether a term's mirrored cuts would be deeper at the LP's point, wherever in its range the peak lay."""
    lp = node.lp
    term = lp.terms[number]
    cuts = np.flatnonzero(lp.cut_is_mirrored & (lp.cut_terms == number)).tolist()
    current_bound = lp.cut_bounds(cuts).min(initial=lp.values[term.value])

    least_gain = NARROWEST_PEAK * lp.scales[term.peak]
    gap = min(node.gap, 1.0)
    for height in np.linspace(lp.upper[term.peak], lp.lower[term.peak], PEAKS_TRIED, endpoint=False):
        gain = current_bound - lp.cut_bounds(cuts, fixed={term.peak: height}).min(initial=np.inf)
        room = height - current_bound
        if gain < max(least_gain, PEAK_GAIN * gap * room):
            return False
    return True


def _peak_split_point(node: BoxView, peak: int, rewards: list[float]) -> float:
    """The cuts change their form where the peak passes the value of a region, which is a sum of some rewards.

    Returns such a value nearest to the middle of the range, or the middle itself if none lies well inside.
    """
    lower = node.lp.lower[peak]
    upper = node.lp.upper[peak]
    scale = node.lp.scales[peak]
    middle = (lower + upper) / 2

    summed = np.array(rewards[:MAX_SUMMED_WEIGHTS])
    subsets = np.array(list(itertools.product((0, 1), repeat=len(summed))))
    region_values = subsets @ summed
    points = region_values + PAST_REGION * scale  # so that the value itself lies in one child only

    least_length = NARROWEST_PEAK * scale
    inside = points[(lower + least_length < points) & (points < upper - least_length)]
    if not len(inside):
        return float(middle)
    nearest = np.abs(inside - middle).argmin()
    return float(inside[nearest])


# Reason 5: centres.


def _unknown_centre(node: BoxView) -> Centre | None:
    """In the last steps of the gap on a fine lattice, decides whether an interval is centred on the mass.

    The worst case has a kink there, so half a step off centre can cost more than the gap. The LP cannot see which
    widths force that. The decision is on the sum of the two edges, which is twice the centre.
    """
    if not node.cutoff - node.bound < LAST_STEPS * node.objective_step:
        return None

    lp = node.lp
    lower_edges = [edge for box in node.free_boxes for edge in _edges_of(node, box)[::2]]
    for edge in lower_edges:
        least_sum, lp_sum, greatest_sum = lp.edge_sum(edge)
        width = lp.spans[edge + 1, edge]
        has_many_widths = lp.upper[width] - lp.lower[width] > MANY_LINES
        is_near_mass = abs(lp_sum - 2 * lp.anchors[edge]) < 2
        if least_sum < greatest_sum and has_many_widths and is_near_mass:
            at = min(max(round(lp_sum), least_sum), greatest_sum)
            if at == greatest_sum:  # the second child must not be empty
                at -= 1
            return Centre(edge, float(at))
    return None


# Reason 6: weakened cuts. A cut enters the LP in a form that holds over all the node's ranges. The wider they are, the
# weaker that form is. A cut's *depth* is how far its bound lies below its term's value at the LP's point.


def _weakened_cut(node: BoxView) -> Split | Difference | None:
    """If a cut is far deeper at the LP's point alone than any is over the node, splits the range that is to blame."""
    lp = node.lp
    value_columns = np.array([term.value for term in lp.terms])
    lp_values = lp.values[value_columns[lp.cut_terms]]

    point_depths = lp_values - lp.cut_values()
    point_depth = point_depths.max(initial=0.0)
    if not point_depth > 0:
        return None
    node_depths = lp_values - lp.cut_bounds()
    node_depth = node_depths.max()
    if point_depth <= WEAKENED_RATIO * node_depth:
        return None

    deepest = int(point_depths.argmax())
    current_bound = min(lp_values[deepest] - node_depths[deepest], lp.scales[value_columns].sum())
    column, gain = _best_column_to_fix(node, deepest, current_bound)
    if gain > LEAST_DEPTH_REGAINED * (point_depth - node_depth):
        return lp.split(column)
    return None


def _best_column_to_fix(node: BoxView, cut: int, current_bound: float) -> tuple[int, float]:
    """The candidate that lowers one cut's bound the most when it is fixed, and by how much; (−1, 0) if none does."""
    lp = node.lp
    best_column = -1
    best_gain = 0.0
    for column in np.flatnonzero(lp.is_candidate).tolist():
        gain = current_bound - lp.cut_bounds([cut], fixed={column: lp.values[column]})[0]
        if gain > best_gain:
            best_column = column
            best_gain = gain
    return best_column, best_gain


# Reason 7: mixing. The LP may give a variable a mixture of distant values, which can cost less, or meet more cuts, than
# their mean does. Its solution has three scores for each variable.


def _mixed_variable(node: BoxView) -> Split | Difference | None:
    """Splits the edge, weight or span that leads in the first of the three scores that is large enough to matter."""
    lp = node.lp

    # The cost that the mixture saves.
    mixing_gains = lp.mixing_gains * lp.is_candidate
    if mixing_gains.max() > LEAST_MIXING_GAIN * (node.cutoff - node.bound):
        return lp.split(int(mixing_gains.argmax()))

    # The violation of cuts that the mixture hides, as a share of the range of their terms' values.
    violation_scores = lp.violation_scores * lp.is_candidate
    value_columns = np.array([term.value for term in lp.terms])
    needed_shares = (lp.lower[value_columns] - lp.anchors[value_columns]) / lp.scales[value_columns]
    spare_share = 1 - needed_shares.max()
    if violation_scores.max() > LEAST_HIDDEN_VIOLATION * spare_share:
        return lp.split(int(violation_scores.argmax()))

    # How much the active cuts vary over the variable's range.
    variation_scores = lp.variation_scores * lp.is_candidate
    if variation_scores.max() > 0:
        return lp.split(int(variation_scores.argmax()))
    return None
