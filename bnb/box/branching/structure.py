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
"""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np

from boxdro.bnb.box.branching.context import BranchingContext
from boxdro.bnb.box.branching.view import BoxView
from boxdro.bnb.box.cuts.storage import SPOKES
from boxdro.bnb.box.layout import MOST_BOXES_CROSSED, NodeRanges, column_of
from boxdro.bnb.box.tolerances import APART, NARROWEST, TIE
from boxdro.bnb.branching.decisions import Centre, Decision, Difference, Peak, Split
from boxdro.bnb.incumbent import relative_gap
from boxdro.problems.arrays import Floats, Ints

# Peaks.
NARROWEST_PEAK = 1e-3  # of its range at the root: a narrower one is not split
PEAKS_TRIED = 4  # values across the range, at each of which the mirrored cuts must gain
PEAK_GAIN = 0.3  # times the relative gap: the share of its room that a mirrored cut must gain from a known peak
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
INFINITE_LENGTH = 1 / NARROWEST**2  # what an infinite range counts as

Reason = Callable[[BranchingContext], Decision | None]


class StructureRule:
    """Decides the order of edges, then the peaks, then the range that weakens the cuts or the LP the most."""

    def branch(self, node: BoxView) -> Decision:
        context = BranchingContext(node)
        reasons: list[Reason] = []
        if context.order_branching:
            reasons += [_flat_box, _unordered_edges, _disjoint_boxes, _unknown_peak, _unknown_centre]
        reasons += [_weakened_cut, _mixed_variable]

        for reason in reasons:
            decision = reason(context)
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


def _flat_box(context: BranchingContext) -> Difference | None:
    """Decides whether a box that has no width at the LP's point is flat. If it surely is, the adversary dodges it."""
    layout = context.layout
    width_variables = layout.first_span + np.arange(context.edge_count // 2)
    widths_by_box = width_variables.reshape(-1, layout.dimension)
    if not layout.dodges.any() or len(widths_by_box) < 2:
        return None

    for widths in widths_by_box:
        may_have_volume = context.ranges.upper[widths].min() > 0
        if not may_have_volume:
            continue
        for width in widths:
            if context.point[width] <= 0 and context.ranges.lower[width] <= 0:
                upper_edge, lower_edge = context.edges_of(width)
                return Difference(upper_edge, lower_edge, at=0.0)
    return None


# Reasons 2 and 3: the order of edges. Within one order, the regions of the worst case's SDP are fixed.


def _unordered_edges(context: BranchingContext) -> Difference | None:
    """Of the pairs of lower or of upper edges that may come in either order, orders the one that overlaps most."""
    layout = context.layout
    best_overlap = 0.0
    decision = None
    for first_box, second_box in itertools.combinations(_boxes_to_order(context), 2):
        for offset in range(2 * layout.dimension):
            first = first_box + offset
            second = second_box + offset
            if context.is_open_side[first] or context.is_open_side[second]:
                continue
            first_ahead = context.greatest_difference(first, second)
            second_ahead = context.greatest_difference(second, first)
            overlap = min(first_ahead, second_ahead) / layout.spread[first]
            if overlap > best_overlap:
                best_overlap = overlap
                decision = Difference(first, second, at=0.0)
    return decision


def _disjoint_boxes(context: BranchingContext) -> Difference | None:
    """Of the boxes that may meet, takes the two that lie furthest apart at the LP's point. Decides whether they do."""
    layout = context.layout
    best_distance = 0.0
    decision = None
    for left_box, right_box in itertools.permutations(_boxes_to_order(context), 2):
        for axis in range(layout.dimension):
            left_end = left_box + 2 * axis + 1
            right_start = right_box + 2 * axis
            distance = (context.point[right_start] - context.point[left_end]) / layout.spread[left_end]
            if not distance > best_distance:
                continue
            may_meet = context.greatest_difference(left_end, right_start) >= 0
            may_part = context.greatest_difference(right_start, left_end) > APART
            if may_meet and may_part:
                best_distance = distance
                least_distance = 1.0 if layout.integer[left_end] else APART
                decision = Difference(left_end, right_start, at=-least_distance)
    return decision


def _boxes_to_order(context: BranchingContext) -> list[int]:
    """The first edge of each free box whose order counts; none if there are too many pairs.

    A flat box does not count where every adversary dodges it.
    """
    layout = context.layout
    first_edges = layout.edge_slots[layout.edge_slots >= 0].tolist()
    if layout.dodges.all() and len(first_edges) > 1:
        first_edges = [first_edge for first_edge in first_edges if _may_have_volume(context, first_edge)]
    if len(first_edges) > MOST_BOXES_CROSSED:
        return []
    return first_edges


def _may_have_volume(context: BranchingContext, first_edge: int) -> bool:
    end = first_edge + 2 * context.layout.dimension
    lower_edges = range(first_edge, end, 2)
    return all(context.greatest_difference(edge + 1, edge) > 0 for edge in lower_edges)


# Reason 4: peaks. A mirrored cut must allow for every peak in the node's range, so a narrower range deepens it.


def _unknown_peak(context: BranchingContext) -> Peak | None:
    """Splits the range of the first peak that makes its term's mirrored cuts weak."""
    layout = context.layout
    separator = context.separator
    for term, spoke_finder in enumerate(separator.spoke_finders):
        if spoke_finder is None or separator.terms[term].ambiguity.sets:
            continue
        weights = layout.weights[term]
        rewards = weights[weights > 0]
        if len(rewards) < 2:
            continue

        peak = layout.first_peak + term
        length = context.ranges.upper[peak] - context.ranges.lower[peak]
        if length < NARROWEST_PEAK * layout.spread[peak]:
            continue
        if _every_known_peak_deepens_cuts(context, term):
            return Peak(term, at=_peak_split_point(context, peak, rewards))
    return None


def _every_known_peak_deepens_cuts(context: BranchingContext, term: int) -> bool:
    """Whether a term's mirrored cuts would be deeper at the LP's point, wherever in its range the peak lay."""
    layout = context.layout
    cuts = context.pool.cuts.slots[context.active_cuts]
    is_mirrored = cuts["kind"] == SPOKES
    slots = context.active_cuts[is_mirrored & (cuts["term"] == term)]
    lp_value = context.point[layout.first_value + term]
    current_bound = context.cut_bounds(slots, context.ranges).min(initial=lp_value)

    peak = layout.first_peak + term
    least_gain = NARROWEST_PEAK * layout.spread[peak]
    gap = min(relative_gap(context.incumbent.value, context.bound), 1.0)
    ranges = context.ranges.copy()
    for height in np.linspace(ranges.upper[peak], ranges.lower[peak], PEAKS_TRIED, endpoint=False):
        ranges.lower[peak] = height
        ranges.upper[peak] = height
        gain = current_bound - context.cut_bounds(slots, ranges).min(initial=np.inf)
        room = height - current_bound
        if gain < max(least_gain, PEAK_GAIN * gap * room):
            return False
    return True


def _peak_split_point(context: BranchingContext, peak: int, rewards: Floats) -> float:
    """The cuts change their form where the peak passes the value of a region, which is a sum of some rewards.

    Returns such a value nearest to the middle of the range, or the middle itself if none lies well inside.
    """
    lower = context.ranges.lower[peak]
    upper = context.ranges.upper[peak]
    spread = context.layout.spread[peak]
    middle = (lower + upper) / 2

    summed = rewards[:MAX_SUMMED_WEIGHTS]
    subsets = np.array(list(itertools.product((0, 1), repeat=len(summed))))
    region_values = subsets @ summed
    points = region_values + TIE * spread  # so that the value itself lies in one child only

    least_length = NARROWEST_PEAK * spread
    inside = points[(lower + least_length < points) & (points < upper - least_length)]
    if not len(inside):
        return float(middle)
    nearest = np.abs(inside - middle).argmin()
    return float(inside[nearest])


# Reason 5: centres.


def _unknown_centre(context: BranchingContext) -> Centre | None:
    """In the last steps of the gap on a fine lattice, decides whether an interval is centred on the mass.

    The worst case has a kink there, so half a step off centre can cost more than the gap. The LP cannot see which
    widths force that. The decision is on the sum of the two edges, which is twice the centre.
    """
    layout = context.layout
    ranges = context.ranges
    if not context.gap < LAST_STEPS * context.incumbent.step:
        return None

    for lower_edge in range(0, context.edge_count, 2):
        upper_edge = lower_edge + 1
        least_sum, greatest_sum = context.edge_sums.get(lower_edge, (-np.inf, np.inf))
        least_sum = max(least_sum, ranges.lower[lower_edge] + ranges.lower[upper_edge])
        greatest_sum = min(greatest_sum, ranges.upper[lower_edge] + ranges.upper[upper_edge])
        lp_sum = context.point[lower_edge] + context.point[upper_edge]

        width = layout.first_span + lower_edge // 2
        has_many_widths = ranges.upper[width] - ranges.lower[width] > MANY_LINES
        is_near_mass = abs(lp_sum - 2 * layout.anchor[lower_edge]) < 2
        if least_sum < greatest_sum and has_many_widths and is_near_mass:
            at = min(max(round(lp_sum), least_sum), greatest_sum)
            if at == greatest_sum:  # the second child must not be empty
                at -= 1
            return Centre(lower_edge, float(at))
    return None


# Reason 6: weakened cuts. A cut enters the LP in a form that holds over all the node's ranges. The wider they are, the
# weaker that form is. A cut's *depth* is how far its bound lies below its term's value at the LP's point.


def _weakened_cut(context: BranchingContext) -> Decision | None:
    """If a cut is far deeper at the LP's point alone than any is over the node, splits the range that is to blame."""
    layout = context.layout
    slots = context.active_cuts
    terms = context.pool.cuts.slots["term"][slots]
    lp_values = context.point[layout.first_value + terms]

    point_depths = lp_values - context.cut_bounds(slots, _ranges_at_point(context))
    point_depth = point_depths.max(initial=0.0)
    if not point_depth > 0:
        return None
    node_depths = lp_values - context.cut_bounds(slots, context.ranges)
    node_depth = node_depths.max()
    if point_depth <= WEAKENED_RATIO * node_depth:
        return None

    deepest = point_depths.argmax()
    value_spreads = layout.spread[layout.first_value : layout.first_peak]
    current_bound = min(lp_values[deepest] - node_depths[deepest], value_spreads.sum())
    variable, gain = _best_variable_to_fix(context, slots[[deepest]], current_bound)
    if gain > LEAST_DEPTH_REGAINED * (point_depth - node_depth):
        return context.split(variable)
    return None


def _ranges_at_point(context: BranchingContext) -> NodeRanges:
    """The node's ranges with every edge and weight fixed at the LP's point."""
    edges_and_weights = slice(context.layout.first_value)
    lower = context.ranges.lower.copy()
    upper = context.ranges.upper.copy()
    lower[edges_and_weights] = context.point[edges_and_weights]
    upper[edges_and_weights] = context.point[edges_and_weights]
    return NodeRanges(lower, upper, context.pool.no_gaps)


def _best_variable_to_fix(context: BranchingContext, slot: Ints, current_bound: float) -> tuple[int, float]:
    """The candidate that lowers one cut's bound the most when it is fixed, and by how much; (−1, 0) if none does."""
    best_variable = -1
    best_gain = 0.0
    for variable in np.flatnonzero(context.is_candidate).tolist():
        ranges = _ranges_with_one_fixed(context, variable)
        gain = current_bound - context.cut_bounds(slot, ranges)[0]
        if gain > best_gain:
            best_variable = variable
            best_gain = gain
    return best_variable, best_gain


def _ranges_with_one_fixed(context: BranchingContext, variable: int) -> NodeRanges:
    """The node's ranges with one edge, weight or span fixed at the LP's point."""
    layout = context.layout
    ranges = context.ranges.copy()
    value = context.point[variable]
    if variable < layout.first_value:
        ranges.lower[variable] = value
        ranges.upper[variable] = value
    else:
        upper_edge, lower_edge = context.edges_of(variable)
        ranges.gaps[upper_edge, column_of(lower_edge, layout.dimension)] = value
        ranges.gaps[lower_edge, column_of(upper_edge, layout.dimension)] = -value
    return ranges


# Reason 7: mixing. The LP may give a variable a mixture of distant values, which can cost less, or meet more cuts, than
# their mean does. Its solution has three scores for each variable.


def _mixed_variable(context: BranchingContext) -> Decision | None:
    """Splits the edge, weight or span that leads in the first of the three scores that is large enough to matter."""
    layout = context.layout
    solution = context.lp_solution

    # The cost that the mixture saves.
    mixing_gains = solution.mixing_gains * context.is_candidate
    if mixing_gains.max() > LEAST_MIXING_GAIN * context.gap:
        return context.split(int(mixing_gains.argmax()))

    # The violation of cuts that the mixture hides, as a share of the range of their terms' values.
    violation_scores = solution.violation_scores * context.is_candidate
    values = slice(layout.first_value, layout.first_peak)
    needed_shares = (context.ranges.lower[values] - layout.anchor[values]) / layout.spread[values]
    spare_share = 1 - needed_shares.max()
    if violation_scores.max() > LEAST_HIDDEN_VIOLATION * spare_share:
        return context.split(int(violation_scores.argmax()))

    # How much the active cuts vary over the variable's range.
    variation_scores = solution.variation_scores * context.is_candidate
    if variation_scores.max() > 0:
        return context.split(int(variation_scores.argmax()))
    return None
