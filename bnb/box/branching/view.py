"""What rules and propagators see of a box node."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from boxdro.bnb.box.branching.extents import split_point
from boxdro.bnb.box.branching.lp_view import BoxLpView
from boxdro.bnb.box.evaluator import CandidateEvaluator
from boxdro.bnb.box.linear_part import LinearPart
from boxdro.bnb.box.tolerances import FURTHEST, HORIZON
from boxdro.bnb.branching.decisions import Cell, Split
from boxdro.bnb.branching.view import NodeView, ViewedSearch
from boxdro.bnb.node import Node
from boxdro.problems.arrays import Bools, Floats, read_only
from boxdro.problems.box.problem import Problem
from boxdro.relaxations.box.worst_case.adversary import Adversary
from boxdro.relaxations.margins import margin


class Distribution(NamedTuple):
    """A distribution: a mass and a row of `positions`, in lattice units, for each atom, the heaviest first."""

    masses: Floats
    positions: Floats


class BoxView(NodeView):
    """A read-only node of a box problem.

    The variables are the free boxes' edges in lattice units (lower, upper for each axis), then free weights.
    """

    def __init__(
        self, node: Node, search: ViewedSearch, evaluator: CandidateEvaluator, linear_part: LinearPart
    ) -> None:
        super().__init__(node, search)
        self._evaluator = evaluator
        self._variables = evaluator.variables
        self._linear_part = linear_part

    @property
    def problem(self) -> Problem:
        return self._variables.problem

    @property
    def steps(self) -> tuple[int | None, ...]:
        """The lattice's steps on each axis; None on an unbounded one."""
        return self._variables.lattice.steps

    @cached_property
    def free_boxes(self) -> list[int]:
        """The numbers of the boxes whose edges are variables."""
        return np.flatnonzero(self._variables.edge_slots >= 0).tolist()

    @property
    def levers(self) -> Mapping[str, bool]:
        """Whether each lever is on."""
        return MappingProxyType(self._evaluator.levers)

    @cached_property
    def open_sides(self) -> Bools:
        """For each variable, whether it is an edge that the search leaves at the domain's end."""
        return read_only(self._evaluator.open_sides.mask)

    @cached_property
    def lp(self) -> BoxLpView:
        """The linear program over the active cuts, which gives the node its bound."""
        return BoxLpView(self._node.state, self._evaluator, self.candidates)

    def edge(self, box: int, axis: int, upper: bool) -> int:
        """The variable of a free box's lower or upper edge."""
        if box not in self.free_boxes or not 0 <= axis < len(self.steps):
            raise IndexError(f"box {box} has no free edge on axis {axis}")
        first_edge = int(self._variables.edge_slots[box])
        lower_edge = first_edge + 2 * axis
        return lower_edge + 1 if upper else lower_edge

    @cached_property
    def cost(self) -> Floats:
        """The objective's slope in each variable, at `values`."""
        point = self.values - self._evaluator.shift
        return read_only(self._linear_part.slopes(point))

    @cached_property
    def duals(self) -> Floats:
        """Each variable's reduced cost in the linear program over the active cuts."""
        reduced_costs = self._node.state.lp_solution.slopes
        return read_only(reduced_costs[: len(self.lower)])

    @cached_property
    def shares(self) -> Floats:
        """Each variable's range as a share of its range at the root. Either counts only up to a far horizon."""
        spreads = self._evaluator.layout.spread[: len(self.lower)]
        horizon = 2 * HORIZON * spreads
        root_lengths = np.minimum(self._variables.upper - self._variables.lower, horizon)
        lengths = np.minimum(self._node.upper - self._node.lower, horizon)
        lengths[self._evaluator.open_sides.mask] = 0.0
        return read_only(lengths / root_lengths)

    @cached_property
    def candidates(self) -> list[int]:
        """The unfixed edges, and any weight with a larger share than they have. Fixed edges get their best weights."""
        edge_count = self._variables.edge_count
        edge_shares = self.shares[:edge_count]
        weight_shares = self.shares[edge_count:]
        is_candidate = splittable(self._node, self._evaluator)
        if edge_shares.any():
            widest_edge = edge_shares.max(where=is_candidate[:edge_count], initial=0.0)
            is_candidate[edge_count:] &= weight_shares >= widest_edge
        else:
            is_candidate[edge_count:] = False
        return np.flatnonzero(is_candidate).tolist()

    def split(self, variable: int) -> Split:
        """The usual split of a candidate: in the middle of its range, or of its orders of magnitude if it is vast."""
        layout = self._evaluator.layout
        lower = self._node.lower[variable]
        upper = self._node.upper[variable]
        anchor = layout.anchor[variable] + self._evaluator.shift[variable]
        at = split_point(lower, upper, anchor, layout.spread[variable])
        if self._variables.integer[variable]:
            at = min(at // 1, upper - 1)
        return Split(int(variable), float(at))

    def outer_box(self, box: int) -> tuple[Floats, Floats]:
        """The corners outside which b̃ = 0."""
        return self._corners(box, starts=self.lower, ends=self.upper)

    def inner_box(self, box: int) -> tuple[Floats, Floats]:
        """The corners within which b̃ = 1. It is empty while its first corner is above its second on some axis."""
        return self._corners(box, starts=self.upper, ends=self.lower)

    @property
    def adversary(self) -> Distribution | None:
        """The worst distribution of the last SDP solved at this node or above it."""
        adversary = self._node.state.adversary
        if adversary is None:
            return None
        return self._distribution(adversary)

    @property
    def cuts(self) -> list[Distribution]:
        """The adversaries of the active cuts, the most binding first."""
        origins = self._evaluator.pool.origins
        distributions = []
        for slot in self._node.state.active_cuts.tolist():
            origin = origins.get(slot)  # the pool may have dropped the cut
            if origin is not None and origin.adversary is not None:
                distributions.append(self._distribution(origin.adversary))
        return distributions

    @np.errstate(invalid="ignore")  # ranges may be infinite
    def cover(self, box: int, point: Sequence[int]) -> float:
        """The relaxation's value of b̃. The envelope has none, and gives the share of the node's boxes that cover it."""
        state = self._node.state
        outer_lower, outer_upper = self.outer_box(box)
        inner_lower, inner_upper = self.inner_box(box)
        if Cell(box, tuple(point)) in state.excluded_cells:
            return 0.0
        if (point < outer_lower).any() or (point > outer_upper).any():
            return 0.0
        if state.fractions is not None and box in state.fractions.covers:
            covers = state.fractions.covers[box]
            return float(covers[tuple(point)])

        # On each axis, the share of the lower edge's lines at or before the point, and of the upper edge's at or after.
        starts_before = (point - outer_lower + 1) / (inner_lower - outer_lower + 1)
        ends_after = (outer_upper - point + 1) / (outer_upper - inner_upper + 1)
        shares = np.fmin(starts_before, 1.0) * np.fmin(ends_after, 1.0)
        return float(np.prod(shares))

    def covers(self, box: int) -> Floats | None:
        """All of a free box's b̃ in the `continuous` relaxation, indexed by lattice point; None in the envelope."""
        fractions = self._node.state.fractions
        if fractions is None:
            return None
        return read_only(fractions.covers[box])

    def jumps(self, variable: int) -> Floats | None:
        """An edge's Δ on each lattice line in the `continuous` relaxation; None in the envelope."""
        fractions = self._node.state.fractions
        if fractions is None:
            return None
        return read_only(fractions.jumps[variable])

    def _corners(self, box: int, starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
        """A box with its lower edges taken from `starts` and its upper ones from `ends`. A fixed box has its own."""
        variables = self._variables
        first_edge = variables.edge_slots[box]
        if first_edge < 0:
            corners = variables.corners(variables.lower)[box]
            lower, upper = read_only(corners + variables.lattice.shift)
            return lower, upper
        end = first_edge + 2 * len(self.steps)
        return starts[first_edge:end:2], ends[first_edge + 1 : end : 2]

    def _distribution(self, adversary: Adversary) -> Distribution:
        order = np.argsort(-adversary.masses, kind="stable")
        shift = np.array(self._variables.lattice.shift, dtype=float)
        masses = adversary.masses[order]
        positions = adversary.positions[order] + shift
        return Distribution(read_only(masses), read_only(positions))


def splittable(node: Node, evaluator: CandidateEvaluator) -> Bools:
    """For each variable, whether its range is wide enough to be split, not too far out, and not an open side's."""
    shift = evaluator.shift
    lower = node.lower - shift
    upper = node.upper - shift
    distance = np.maximum(np.maximum(lower, -upper), 0.0)
    rounding = margin(distance + np.abs(shift))
    wide = upper - lower > np.maximum(evaluator.narrowest, rounding)
    near = distance < FURTHEST * evaluator.layout.spread[: len(shift)]
    return wide & near & ~evaluator.open_sides.mask
