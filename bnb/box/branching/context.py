"""What the rule `structure` reads of a node. It is more than a BoxView shows, and is not for plug-ins."""

from __future__ import annotations

import math

import numpy as np

from boxdro.bnb.box.branching.view import BoxView, node_and_evaluator, split_point
from boxdro.bnb.box.layout import NodeRanges, column_of
from boxdro.bnb.box.state import BoxNodeState
from boxdro.bnb.box.tolerances import NARROWEST
from boxdro.bnb.branching.decisions import Difference, Split
from boxdro.problems.arrays import Bools, Floats, Ints

TOWARDS_POINT = 0.7  # a split lies this share of the way from the middle of a range to the LP's point


class BranchingContext:
    """A node after its relaxation, in all the variables of the layout.

    Those are the edges and weights, and then the terms' values and peaks, the volumes and the spans (see layout.py).
    Edges count lattice lines from near the mass, as in the node's state.
    """

    def __init__(self, view: BoxView) -> None:
        node, evaluator = node_and_evaluator(view)
        state: BoxNodeState = node.state
        self.layout = evaluator.layout
        self.pool = evaluator.pool
        self.separator = evaluator.separator
        self.incumbent = evaluator.incumbent
        self.edge_count = evaluator.variables.edge_count
        self.order_branching = evaluator.levers["order-branching"]  # whether more than edges and weights may be split
        self.is_open_side = evaluator.open_sides.mask
        self._shift = evaluator.shift

        self.bound = node.bound
        self.gap = self.incumbent.cutoff - node.bound  # what the bound must gain to prune the node
        self.ranges = state.ranges
        self.edge_sums = state.edge_sums
        self.active_cuts = state.active_cuts
        self.lp_solution = state.lp_solution
        self.point = state.lp_solution.point
        self.is_candidate = self._candidate_mask(view.candidates)

    def cut_bounds(self, slots: Ints, ranges: NodeRanges) -> Floats:
        """The bounds that these cuts put on their terms at the LP's point, in the form that holds over the ranges."""
        return self.pool.bounds(self.point, ranges, slots)

    def greatest_difference(self, edge: int, other: int) -> float:
        """The most that edge − other can be in the node. Both lie on one axis."""
        ranges = self.ranges
        column = column_of(other, self.layout.dimension)
        return min(ranges.gaps[edge, column], ranges.upper[edge] - ranges.lower[other])

    def edges_of(self, span: int) -> list[int]:
        """The upper and the lower edge whose difference this variable is."""
        return self.layout.spans[span - self.layout.first_span].tolist()

    def split(self, variable: int) -> Split | Difference:
        """Splits the range of an edge, a weight or a span between its middle and the LP's point."""
        layout = self.layout
        lower = self.ranges.lower[variable]
        upper = self.ranges.upper[variable]
        at = split_point(lower, upper, layout.anchor[variable], layout.spread[variable])
        if upper - lower < math.inf:
            at += TOWARDS_POINT * (self.point[variable] - at)
        if layout.integer[variable]:
            at = min(at // 1, upper - 1)

        if variable < layout.first_span:
            return Split(variable, float(at + self._shift[variable]))
        upper_edge, lower_edge = self.edges_of(variable)
        return Difference(upper_edge, lower_edge, float(at))

    def _candidate_mask(self, candidates: list[int]) -> Bools:
        """The view's candidates, and each span that has a range to split, a candidate edge and no open side."""
        layout = self.layout
        mask = np.zeros(len(self.ranges.lower), dtype=bool)
        mask[candidates] = True
        if self.order_branching:
            spans = slice(layout.first_span, None)
            lengths = self.ranges.upper[spans] - self.ranges.lower[spans]
            wide = lengths > NARROWEST * layout.spread[spans]
            has_candidate_edge = mask[layout.spans].any(axis=1)
            has_open_side = self.is_open_side[layout.spans].any(axis=1)
            mask[spans] = wide & has_candidate_edge & ~has_open_side
        return mask
