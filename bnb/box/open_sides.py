"""Open sides: the edges that may as well lie at the domain's end. docs/proofs.md has the argument."""

from __future__ import annotations

import numpy as np

from boxdro.bnb.box.layout import BoxLayout, NodeRanges, axis_of
from boxdro.bnb.box.tolerances import HORIZON
from boxdro.problems.arrays import Bools, Floats
from boxdro.problems.box.variables import Variables


class OpenSides:
    """`mask` tells for each edge and weight whether it is an open side. Points and ranges are in lattice units.

    The SDPs and the answer have such an edge at the domain's end. The node's LP needs a finite value for it, so its
    range runs from there to the horizon. That range is never split.
    """

    def __init__(self, variables: Variables, layout: BoxLayout, enabled: bool) -> None:
        count = len(variables.cost)
        self._layout = layout
        self._is_upper = np.arange(count) % 2 == 1
        self._ends = np.where(self._is_upper, variables.upper, variables.lower)
        self.mask = np.zeros(count, dtype=bool)
        if enabled:
            outward = np.where(self._is_upper, 1.0, -1.0)
            self.mask = _without_constrained(_only_helps(variables), variables, outward)
        self.intervals = self.mask[: variables.edge_count].reshape(-1, 2).any(axis=1)  # [width]: whether it has one

    def narrow(self, ranges: NodeRanges) -> None:
        """Leaves each open side the part of its range beyond the horizon, or else only its end."""
        layout = self._layout
        for edge in np.flatnonzero(self.mask).tolist():
            means = layout.centres[:, axis_of(edge, layout.dimension)]
            distance = HORIZON * layout.spread[edge]
            if self._is_upper[edge]:
                ranges.lower[edge] = min(np.ceil(means.max() + distance), ranges.upper[edge])
            else:
                ranges.upper[edge] = max(np.floor(means.min() - distance), ranges.lower[edge])

    def opened(self, point: Floats) -> Floats:
        """A copy of a point with its open sides at the domain's ends."""
        return np.where(self.mask, self._ends, point)

    def finite(self, point: Floats, lower: Floats, upper: Floats) -> Floats:
        """A copy of a point with its open sides at the inner ends of these ranges."""
        count = len(point)
        inner_ends = np.where(self._is_upper, lower[:count], upper[:count])
        return np.where(self.mask, inner_ends, point)


def costless_edges(variables: Variables) -> Bools:
    """For each edge, whether neither it nor its box's volume has a cost."""
    is_free = variables.edge_slots >= 0
    volume_costs = variables.volumes[is_free].repeat(2 * variables.problem.dimension)
    edge_costs = variables.cost[: variables.edge_count]
    return (edge_costs == 0) & (volume_costs == 0)


def _rewarded_boxes(variables: Variables) -> Bools:
    """For each box, whether some term gains by its probability and none can lose by it."""
    problem = variables.problem
    lightest = [box.weight_range[0] for box in problem.boxes]
    heaviest = [box.weight_range[1] for box in problem.boxes]
    may_lose = np.zeros(len(problem.boxes), dtype=bool)
    may_gain = np.zeros(len(problem.boxes), dtype=bool)
    for requirement in problem.requirements:
        least = np.array(requirement.coefficients_at(lightest), dtype=float)
        most = np.array(requirement.coefficients_at(heaviest), dtype=float)
        may_lose |= (least < 0).any(axis=0)
        may_gain |= (most > 0).any(axis=0)
    return may_gain & ~may_lose


def _only_helps(variables: Variables) -> Bools:
    """For each variable, whether it is an edge that can move outward at no cost, and at no loss to any requirement."""
    is_free = variables.edge_slots >= 0
    rewarded = _rewarded_boxes(variables)[is_free].repeat(2 * variables.problem.dimension)
    helpful = np.zeros(len(variables.cost), dtype=bool)
    helpful[: variables.edge_count] = rewarded & costless_edges(variables)
    sets_a_level = variables.requirement_rows.any(axis=0)  # which must stay a number, for the result to state it
    return helpful & ~sets_a_level


def _without_constrained(helpful: Bools, variables: Variables, outward: Floats) -> Bools:
    """The helpful edges that no side constraint holds back. One may wait for another to open, as in nested boxes."""
    is_open = helpful.copy()
    tightened = variables.rows * outward > 0  # [row, variable]
    while True:
        held = np.zeros(len(is_open), dtype=bool)
        for index in np.flatnonzero((tightened & is_open).any(axis=1)).tolist():
            if not _holds_between_open_sides(variables, index, is_open):
                held |= tightened[index]
        if not held.any():
            return is_open
        is_open &= ~held


def _holds_between_open_sides(variables: Variables, row: int, is_open: Bools) -> bool:
    """Whether a row only compares the same open side of two boxes, and lets them be equal."""
    factors, side = variables.exact_rows[row]
    columns = np.flatnonzero(variables.rows[row]).tolist()
    if len(columns) != 2 or not is_open[columns].all():
        return False
    first, second = columns
    is_same_side = (second - first) % (2 * variables.problem.dimension) == 0
    return is_same_side and factors[first] == -factors[second] and side >= 0
