"""The default branching rule: removes the largest reason for which the cuts are weak at a node."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from boxdro.bnb.box.branching.view import BoxView, halfway, inside
from boxdro.bnb.box.cuts.storage import SPOKES
from boxdro.bnb.box.layout import MOST_BOXES_CROSSED, NodeRanges, column_of
from boxdro.bnb.box.tolerances import APART, NARROWEST, TIE
from boxdro.bnb.branching.decisions import Centre, Decision, Difference, Peak, Split
from boxdro.bnb.incumbent import relative_gap

FREE_EDGE = 0.05  # an edge without a cost counts for this share of the dearest one
TOWARDS_POINT = 0.7  # a split lies this share of the way from the middle of a range to the LP's point
TELLING = 0.1  # of the node's gap: a smaller error of the LP decides nothing
CHEATING = 0.02  # nor does a mixture that hides less than this share of what the worst case can spare
BLURRED = 2.0  # a cut is blurred if it is this many times deeper at a point than any is over the node
SHARPENING = 0.1  # of that difference: the least that fixing one variable must gain
PEAKS_TRIED = 4
PEAK_GAIN = 0.3  # times the relative gap: the share of its room that a mirrored cut must gain from a known peak
NARROWEST_PEAK = 1e-3  # of its range at the root
LAST_STEPS, MANY_LINES = 3, 20  # of the objective, and of a width: when centres are worth deciding
MOST_WORTHS = 8  # boxes whose weights are summed in every way


class StructureRule:
    """Decides the order of edges, then the peaks, then whatever blurs the cuts or lets the LP mix its columns."""

    def branch(self, node: BoxView) -> Decision:
        reasons = _Reasons(node)
        hidden = reasons.levers["order-branching"] and (
            reasons.flatness() or reasons.order() or reasons.peak() or reasons.centre()
        )
        return hidden or reasons.blur() or reasons.range() or dearest(node)


def dearest(node: BoxView) -> Split:
    """Halves the range that spans the most objective value."""
    spans = np.abs(node.cost) * np.nan_to_num(node.upper - node.lower, posinf=1 / NARROWEST**2)
    scores = spans + FREE_EDGE * (spans.max() or 1.0) * node.shares / node.shares.max()
    return node.split(max(node.candidates, key=scores.__getitem__))


class _Reasons:
    """Each method gives the decision that removes one reason, or None if that reason does not tell."""

    def __init__(self, view: BoxView) -> None:
        node, self._evaluator = inside(view)
        self.levers, self._layout, self._pool = self._evaluator.levers, self._evaluator.layout, self._evaluator.pool
        self._ranges, self._solution, self._active = node.state.ranges, node.state.solution, node.state.active
        self._point, self._bound, self._sums = self._solution.point, node.bound, node.state.sums
        layout, (lower, upper, _), spans = self._layout, self._ranges, slice(self._layout.first_span, None)
        self._open = np.zeros(len(lower), dtype=bool)
        self._open[view.candidates] = True
        wide = (upper - lower > NARROWEST * layout.spread)[spans]
        self._open[spans] = wide & self._open[layout.spans].any(axis=1) & self.levers["order-branching"]

    def flatness(self) -> Difference | None:
        """A box without width at the LP's point, which the adversary could ignore if that were sure."""
        layout, (lower, upper, _) = self._layout, self._ranges
        widths = layout.first_span + np.arange(len(self._ranges.gaps) // 2).reshape(-1, layout.dimension)
        for box in widths if layout.dodges.any() and len(widths) > 1 else ():
            if upper[box].min() > 0 and (flat := box[(self._point[box] <= 0) & (lower[box] <= 0)]).size:
                first, second = layout.spans[flat[0] - layout.first_span].tolist()
                return Difference(first, second, 0.0)
        return None

    def order(self) -> Difference | None:
        """Of the undecided pairs of lower or of upper edges, the one whose ranges overlap most.

        After those come two boxes that lie apart at the LP's point, but need not.
        """
        layout, best, chosen = self._layout, 0.0, None
        for first, second in self._pairs(0):
            if (room := min(self._gap(first, second), self._gap(second, first)) / layout.spread[first]) > best:
                best, chosen = room, Difference(first, second, 0.0)
        for end, start in () if chosen else self._pairs(1):
            apart = (self._point[start] - self._point[end]) / layout.spread[end]
            if apart > best and self._gap(end, start) >= 0 and self._gap(start, end) > APART:
                best, chosen = apart, Difference(end, start, -1.0 if layout.integer[end] else -APART)
        return chosen

    def peak(self) -> Peak | None:
        """A peak is split if the mirrored cuts would be deeper at the LP's point wherever it lay."""
        layout, separator, kinds = self._layout, self._evaluator.separator, self._pool.cuts.slots[self._active]
        gap = min(relative_gap(self._evaluator.incumbent.value, self._bound), 1.0)
        for term, mirror in enumerate(separator.mirrors):
            place, rewards = layout.first_peak + term, layout.weights[term][layout.weights[term] > 0]
            low, high, least = (
                self._ranges.lower[place],
                self._ranges.upper[place],
                NARROWEST_PEAK * layout.spread[place],
            )
            if mirror is None or separator.terms[term].source.sets or len(rewards) < 2 or high - low < least:
                continue
            slots, ranges = self._active[(kinds["kind"] == SPOKES) & (kinds["term"] == term)], self._ranges.copy()
            now = self._pool.bounds(self._point, ranges, slots).min(initial=self._point[layout.first_value + term])
            for peak in np.linspace(high, low, PEAKS_TRIED, endpoint=False):
                ranges.lower[place] = ranges.upper[place] = peak
                gain = now - self._pool.bounds(self._point, ranges, slots).min(initial=np.inf)
                if gain < max(least, PEAK_GAIN * gap * (peak - now)):
                    break
            else:  # the cuts change their form where the peak passes the worth of a region
                rewards, middle = rewards[:MOST_WORTHS], (low + high) / 2
                worths = np.array(list(itertools.product((0, 1), repeat=len(rewards)))) @ rewards
                worths = worths + TIE * layout.spread[place]  # so that a worth itself lies in one child only
                worths = worths[(low + least < worths) & (worths < high - least)]
                return Peak(term, float(worths[np.abs(worths - middle).argmin()] if len(worths) else middle))
        return None

    def centre(self) -> Centre | None:
        """In the last steps of the gap on a fine lattice: whether an interval is centred on the mass.

        The worst case has a kink there, so half a step off centre can cost more than the gap. The LP cannot see which
        widths force that.
        """
        layout, (lower, upper, _), step = self._layout, self._ranges, self._evaluator.incumbent.step
        if not self._evaluator.incumbent.cutoff - self._bound < LAST_STEPS * step:
            return None
        for edge in range(0, len(self._ranges.gaps), 2):
            least, most = self._sums.get(edge, (-np.inf, np.inf))
            least, most = max(least, lower[edge] + lower[edge + 1]), min(most, upper[edge] + upper[edge + 1])
            total, width = self._point[edge] + self._point[edge + 1], layout.first_span + edge // 2
            if least < most and upper[width] - lower[width] > MANY_LINES and abs(total - 2 * layout.anchor[edge]) < 2:
                nearest = min(max(round(total), least), most)
                return Centre(edge, float(nearest - (nearest == most)))
        return None

    def blur(self) -> Decision | None:
        """A cut can defeat the LP's point, and yet admit it over the node's ranges. Splits what it gains most from."""
        layout, pool, point, own = self._layout, self._pool, self._point, self._layout.first_value
        exact = NodeRanges(self._ranges.lower.copy(), self._ranges.upper.copy(), pool.no_gaps)
        exact.lower[:own] = exact.upper[:own] = point[:own]
        values = point[own + pool.cuts.slots["term"][self._active]]
        depths = values - pool.bounds(point, exact, self._active)
        if not depths.max(initial=0.0) > 0:
            return None
        blurred = values - pool.bounds(point, self._ranges, self._active)
        if depths.max() <= BLURRED * blurred.max():
            return None
        slot, best, chosen = self._active[[depths.argmax()]], 0.0, -1
        now = min(values[depths.argmax()] - blurred[depths.argmax()], layout.spread[own:][: len(layout.weights)].sum())
        for variable in np.flatnonzero(self._open).tolist():
            ranges = self._ranges.copy()
            if variable < own:
                ranges.lower[variable] = ranges.upper[variable] = point[variable]
            else:
                high, low = layout.spans[variable - layout.first_span]
                ranges.gaps[high, column_of(low, layout.dimension)] = point[variable]
                ranges.gaps[low, column_of(high, layout.dimension)] = -point[variable]
            if (gain := now - pool.bounds(point, ranges, slot)[0]) > best:
                best, chosen = gain, variable
        return self._split(chosen) if best > SHARPENING * (depths.max() - blurred.max()) else None

    def range(self) -> Decision | None:
        """Splits the edge, weight or span with the largest error if that tells, or else the one with most at stake."""
        errors, variation_scores = (
            self._solution.mixing_gains * self._open,
            self._solution.variation_scores * self._open,
        )
        if errors.max() > TELLING * (self._evaluator.incumbent.cutoff - self._bound):
            return self._split(int(errors.argmax()))
        layout, violation_scores = self._layout, self._solution.violation_scores * self._open
        room = 1 - ((self._ranges.lower - layout.anchor) / layout.spread)[layout.first_value : layout.first_peak].max()
        if violation_scores.max() > CHEATING * room:
            return self._split(int(violation_scores.argmax()))
        return self._split(int(variation_scores.argmax())) if variation_scores.max() > 0 else None

    def _split(self, variable: int) -> Decision:
        layout, low, high = self._layout, self._ranges.lower[variable], self._ranges.upper[variable]
        at = halfway(low, high, layout.anchor[variable], layout.spread[variable])
        at += TOWARDS_POINT * (self._point[variable] - at) if high - low < np.inf else 0.0
        if layout.integer[variable]:
            at = min(at // 1, high - 1)
        if variable < layout.first_span:
            return Split(variable, float(at + self._evaluator.shift[variable]))
        first, second = layout.spans[variable - layout.first_span].tolist()
        return Difference(first, second, float(at))

    def _gap(self, high: int, low: int) -> float:
        lower, upper, gaps = self._ranges
        return min(gaps[high, column_of(low, self._layout.dimension)], upper[high] - lower[low])

    def _pairs(self, shift: int) -> Iterator[tuple[int, int]]:
        """Edges of two boxes on one axis: on the same side, or with a shift of 1 an upper and a lower one."""
        layout, span = self._layout, 2 * self._layout.dimension
        slots = layout.edge_slots[layout.edge_slots >= 0].tolist()
        if layout.dodges.all() and len(slots) > 1:
            slots = [slot for slot in slots if all(self._gap(e + 1, e) > 0 for e in range(slot, slot + span, 2))]
        pick = itertools.permutations if shift else itertools.combinations
        for first, second in pick(slots if len(slots) <= MOST_BOXES_CROSSED else (), 2):
            yield from ((first + place + shift, second + place) for place in range(0, span, 1 + shift))
