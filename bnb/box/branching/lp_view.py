"""What rules see of the LP that bounds a box node."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from boxdro.bnb.box.branching.extents import Extent, difference_extent, edge_sum_extent, split_point
from boxdro.bnb.box.cuts.storage import SPOKES
from boxdro.bnb.box.evaluator import CandidateEvaluator
from boxdro.bnb.box.layout import NodeRanges, column_of
from boxdro.bnb.box.state import BoxNodeState
from boxdro.bnb.box.tolerances import NARROWEST
from boxdro.bnb.branching.decisions import Difference, Split
from boxdro.problems.arrays import Bools, Floats, Ints, read_only
from boxdro.relaxations.margins import margin

TOWARDS_POINT = 0.7  # a split lies this share of the way from the middle of a range to the LP's point


class LpTerm(NamedTuple):
    """One source in one requirement."""

    value: int  # the column of its worst case, which its cuts bound from above
    peak: int  # the column of its peak
    weights: tuple[float, ...]  # of each box; a free weight counts with its greatest value
    has_mirrored_cuts: bool
    has_confidence_sets: bool
    dodges: bool  # whether its adversary can step out of a box without width at no cost


class BoxLpView:
    """A read-only LP. Its first columns are the node's variables, in the same units.

    The terms' values and peaks, the priced volumes and the spans follow. Its cuts are the node's active ones.
    """

    def __init__(self, state: BoxNodeState, evaluator: CandidateEvaluator, candidates: Sequence[int]) -> None:
        self._state = state
        self._evaluator = evaluator
        self._layout = evaluator.layout
        self._point = state.lp_solution.point
        self._node_candidates = list(candidates)

    @cached_property
    def values(self) -> Floats:
        """The LP's point."""
        return self._shifted(self._point)

    @cached_property
    def lower(self) -> Floats:
        return self._shifted(self._state.ranges.lower)

    @cached_property
    def upper(self) -> Floats:
        return self._shifted(self._state.ranges.upper)

    @cached_property
    def scales(self) -> Floats:
        """Each column's natural length: the sources' spread for edges and spans, and else its range at the root."""
        return read_only(self._layout.spread)

    @cached_property
    def anchors(self) -> Floats:
        """Each column's natural place: the sources' mean for an edge; the least weight, value or peak; else 0."""
        return self._shifted(self._layout.anchor)

    @cached_property
    def terms(self) -> list[LpTerm]:
        layout = self._layout
        separator = self._evaluator.separator
        return [
            LpTerm(
                value=layout.first_value + index,
                peak=layout.first_peak + index,
                weights=tuple(layout.weights[index].tolist()),
                has_mirrored_cuts=separator.spoke_finders[index] is not None,
                has_confidence_sets=bool(term.ambiguity.sets),
                dodges=bool(layout.dodges[index]),
            )
            for index, term in enumerate(separator.terms)
        ]

    @cached_property
    def spans(self) -> dict[tuple[int, int], int]:
        """The column of an upper edge minus a lower one, by these two edges. Each width is a span."""
        pairs = map(tuple, self._layout.spans.tolist())
        return {pair: column for column, pair in enumerate(pairs, self._layout.first_span)}

    def difference(self, edge: int, other: int) -> Extent:
        """What edge − other can be in the node, and is at the LP's point. Both lie on one axis."""
        return difference_extent(self._state, edge, other, self._layout)

    def edge_sum(self, edge: int) -> Extent:
        """The same for a lower edge plus its upper one, which is twice their centre."""
        return edge_sum_extent(self._state, edge, self._evaluator.shift)

    @cached_property
    def is_candidate(self) -> Bools:
        """The node's candidates, and each span that has a range to split, a candidate edge and no open side."""
        layout = self._layout
        ranges = self._state.ranges
        mask = np.zeros(len(ranges.lower), dtype=bool)
        mask[self._node_candidates] = True
        if self._evaluator.levers["order-branching"]:
            spans = slice(layout.first_span, None)
            lengths = ranges.upper[spans] - ranges.lower[spans]
            distances = np.maximum(ranges.lower[spans], -ranges.upper[spans])  # from 0
            wide = lengths > np.maximum(NARROWEST * layout.spread[spans], margin(distances))
            has_candidate_edge = mask[layout.spans].any(axis=1)
            has_open_side = self._evaluator.open_sides.mask[layout.spans].any(axis=1)
            mask[spans] = wide & has_candidate_edge & ~has_open_side
        return read_only(mask)

    def split(self, column: int) -> Split | Difference:
        """Splits the range of an edge, a weight or a span between its middle and the LP's point."""
        layout = self._layout
        self._check_splittable(column)
        lower = self._state.ranges.lower[column]
        upper = self._state.ranges.upper[column]
        at = split_point(lower, upper, layout.anchor[column], layout.spread[column])
        if upper - lower < math.inf:
            at += TOWARDS_POINT * (self._point[column] - at)
        if layout.integer[column]:
            at = min(at // 1, upper - 1)

        if column < layout.first_span:
            return Split(column, float(at + self._evaluator.shift[column]))
        upper_edge, lower_edge = layout.spans[column - layout.first_span].tolist()
        return Difference(upper_edge, lower_edge, float(at))

    @cached_property
    def mixing_gains(self) -> Floats:
        """For each column, the cost that the LP saves by mixing distant values of it."""
        return read_only(self._state.lp_solution.mixing_gains)

    @cached_property
    def violation_scores(self) -> Floats:
        """The violation of cuts that this mixture hides, as a share of the range of their terms' values."""
        return read_only(self._state.lp_solution.violation_scores)

    @cached_property
    def variation_scores(self) -> Floats:
        """How much the cuts, the binding ones above all, vary over each column's range."""
        return read_only(self._state.lp_solution.variation_scores)

    @cached_property
    def cut_terms(self) -> Ints:
        """The number of each cut's term."""
        return read_only(self._evaluator.pool.cuts.slots["term"][self._state.active_cuts])

    @cached_property
    def cut_is_mirrored(self) -> Bools:
        return read_only(self._evaluator.pool.cuts.slots["kind"][self._state.active_cuts] == SPOKES)

    def cut_bounds(self, cuts: Sequence[int] | None = None, fixed: Mapping[int, float] | None = None) -> Floats:
        """The bounds that these cuts, or all, put on their terms at the LP's point, in the form that holds in the node.

        Narrower ranges give a stronger form. `fixed` narrows some columns to one value each, to see by how much.
        """
        slots = self._state.active_cuts
        if cuts is not None:
            slots = slots[np.asarray(cuts, dtype=np.int64)]
        ranges = self._state.ranges
        if fixed:
            ranges = ranges.copy()
            for column, value in fixed.items():
                self._fix(ranges, column, value)
        return self._evaluator.pool.bounds(self._point, ranges, slots)

    def cut_values(self) -> Floats:
        """The bounds of all cuts in their strongest form: with every edge and weight fixed at the LP's point."""
        pool = self._evaluator.pool
        variables = slice(self._layout.first_value)
        ranges = NodeRanges(self._state.ranges.lower.copy(), self._state.ranges.upper.copy(), pool.no_gaps)
        ranges.lower[variables] = self._point[variables]
        ranges.upper[variables] = self._point[variables]
        return pool.bounds(self._point, ranges, self._state.active_cuts)

    def _fix(self, ranges: NodeRanges, column: int, value: float) -> None:
        layout = self._layout
        if not 0 <= column < len(self._point):
            raise IndexError(f"the LP has no column {column}")
        if column >= layout.first_span:
            upper_edge, lower_edge = layout.spans[column - layout.first_span].tolist()
            ranges.gaps[upper_edge, column_of(lower_edge, layout.dimension)] = value
            ranges.gaps[lower_edge, column_of(upper_edge, layout.dimension)] = -value
            return
        if value == self.values[column]:  # shifting it back would round it off the point
            value = self._point[column]
        elif column < layout.first_value:
            value -= self._evaluator.shift[column]
        ranges.lower[column] = value
        ranges.upper[column] = value

    def _check_splittable(self, column: int) -> None:
        layout = self._layout
        if not (0 <= column < layout.first_value or layout.first_span <= column < len(self._point)):
            raise IndexError(f"column {column} of the LP is no edge, weight or span")

    def _shifted(self, by_column: Floats) -> Floats:
        """A copy whose edges count lines from the lattice's origin. In the node's state they count from the mass."""
        shift = self._evaluator.shift
        shifted = by_column.copy()
        shifted[: len(shift)] += shift
        shifted.flags.writeable = False
        return shifted
