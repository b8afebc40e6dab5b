"""What rules and propagators see of a box node."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from boxdro.bnb.box.evaluator import CandidateEvaluator
from boxdro.bnb.box.linear_part import LinearPart
from boxdro.bnb.box.state import ways_out
from boxdro.bnb.box.tolerances import FURTHEST, HORIZON, VAST
from boxdro.bnb.branching.decisions import Cell, Jump, Split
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


def _atoms(adversary: Adversary, shift: tuple[int, ...]) -> Distribution:
    order = np.argsort(-adversary.masses, kind="stable")
    return Distribution(
        read_only(adversary.masses[order]), read_only(adversary.positions[order] + np.array(shift, dtype=float))
    )


def halfway(low: float, high: float, anchor: float, spread: float) -> float:
    near = min(max(anchor, low), high)
    length = max(spread, abs(near - anchor))
    if high - low <= VAST * length:
        return (low + high) / 2
    return near + math.sqrt(VAST) * length * (1 if high - near >= near - low else -1)


def splittable(node: Node, evaluator: CandidateEvaluator) -> Bools:
    """For each variable, whether its range is wide enough to be split, and not too far out."""
    shift = evaluator.shift
    lower = node.lower - shift
    upper = node.upper - shift
    distance = np.maximum(np.maximum(lower, -upper), 0.0)
    wide = upper - lower > np.maximum(evaluator.narrowest, margin(distance + np.abs(shift)))
    return wide & (distance < FURTHEST * evaluator.layout.spread[: len(shift)])


class BoxView(NodeView):
    """The variables are the free boxes' edges in lattice units (lower, upper for each axis), then free weights."""

    def __init__(
        self, node: Node, search: ViewedSearch, evaluator: CandidateEvaluator, constraints: LinearPart
    ) -> None:
        super().__init__(node, search)
        self._evaluator, self._variables, self._constraints = evaluator, evaluator.variables, constraints

    @property
    def problem(self) -> Problem:
        return self._variables.problem

    @property
    def steps(self) -> tuple[int | None, ...]:
        """The lattice's steps on each axis; None on an unbounded one."""
        return self._variables.lattice.steps

    @property
    def free_boxes(self) -> list[int]:
        """The numbers of the boxes whose edges are variables."""
        return np.flatnonzero(self._variables.edge_slots >= 0).tolist()

    def edge(self, box: int, axis: int, upper: bool) -> int:
        """The variable of a free box's lower or upper edge."""
        if box not in self.free_boxes or not 0 <= axis < len(self.steps):
            raise IndexError(f"box {box} has no free edge on axis {axis}")
        return int(self._variables.edge_slots[box]) + 2 * axis + bool(upper)

    @cached_property
    def cost(self) -> Floats:
        """The objective's slope in each variable, at `values`."""
        return read_only(self._constraints.slopes(self.values - self._evaluator.shift))

    @cached_property
    def duals(self) -> Floats:
        """Each variable's reduced cost in the linear program over the live cuts."""
        return read_only(self._node.state.solution.slopes[: len(self.lower)])

    @cached_property
    def shares(self) -> Floats:
        """Each variable's range as a share of its range at the root. Either counts only up to a far horizon."""
        horizon = 2 * HORIZON * self._evaluator.layout.spread[: len(self.lower)]
        whole = np.minimum(self._variables.upper - self._variables.lower, horizon)
        return read_only(np.minimum(self._node.upper - self._node.lower, horizon) / whole)

    @cached_property
    def candidates(self) -> list[int]:
        """The open edges, and any weight with a larger share than they have. Fixed edges get their best weights."""
        shares, edges = self.shares, self._variables.edges
        chosen = splittable(self._node, self._evaluator)
        if shares[:edges].any():
            chosen[edges:] &= shares[edges:] >= shares[:edges].max(where=chosen[:edges], initial=0.0)
        else:
            chosen[edges:] = False
        return np.flatnonzero(chosen).tolist()

    def split(self, variable: int) -> Split:
        """The usual split of a candidate: in the middle of its range, or of its orders of magnitude if it is vast."""
        layout, low, high = self._evaluator.layout, self._node.lower[variable], self._node.upper[variable]
        middle = halfway(low, high, layout.anchor[variable] + self._evaluator.shift[variable], layout.spread[variable])
        return Split(int(variable), float(min(middle // 1, high - 1) if self._variables.integer[variable] else middle))

    def outer_box(self, box: int) -> tuple[Floats, Floats]:
        """The corners outside which b̃ = 0."""
        return self._corners(box, self.lower, self.upper)

    def inner_box(self, box: int) -> tuple[Floats, Floats]:
        """The corners within which b̃ = 1. It is empty while its first corner is above its second on some axis."""
        return self._corners(box, self.upper, self.lower)

    @property
    def adversary(self) -> Distribution | None:
        """The worst distribution of the last SDP solved at this node or above it."""
        return self._node.state.adversary and _atoms(self._node.state.adversary, self._variables.lattice.shift)

    @property
    def cuts(self) -> list[Distribution]:
        """The adversaries of the live cuts, the most binding first."""
        origins, shift = self._evaluator.pool.origins, self._variables.lattice.shift
        return [
            _atoms(origin.adversary, shift)
            for origin in map(origins.get, self._node.state.active.tolist())
            if origin and origin.adversary
        ]

    def undecided(self, decision: Cell | Jump) -> bool:
        """Whether a b̃ or a Δ is still free, so that it can be branched on."""
        node, state = self._node, self._node.state
        if isinstance(decision, Jump):
            low, high = node.lower[decision.variable], node.upper[decision.variable]
            spans = self.integer[decision.variable] and low <= decision.line <= high and low < high
            return bool(spans) and decision not in state.holes
        slot = int(self._variables.edge_slots[decision.box])
        if (
            slot < 0
            or self._variables.lattice.continuous
            or Cell(decision.box, tuple(decision.point)) in state.excluded
        ):
            return False
        return bool(ways_out(decision, slot, node.lower, node.upper))

    def cover(self, box: int, point: Sequence[int]) -> float:
        """The relaxation's value of b̃. The envelope has none, and gives the share of the node's boxes that cover it."""
        (outer_low, outer_high), (inner_low, inner_high) = self.outer_box(box), self.inner_box(box)
        if (
            Cell(box, tuple(point)) in self._node.state.excluded
            or (point < outer_low).any()
            or (point > outer_high).any()
        ):
            return 0.0
        if (fractions := self._node.state.fractions) and box in fractions.covers:
            return float(fractions.covers[box][tuple(point)])
        starts = (point - outer_low + 1) / (inner_low - outer_low + 1)
        ends = (outer_high - point + 1) / (outer_high - inner_high + 1)
        return float(np.prod(np.fmin(starts, 1.0) * np.fmin(ends, 1.0)))

    def covers(self, box: int) -> Floats | None:
        """All of a free box's b̃ in the `continuous` relaxation, indexed by lattice point; None in the envelope."""
        fractions = self._node.state.fractions
        return fractions and read_only(fractions.covers[box])

    def jumps(self, variable: int) -> Floats | None:
        """An edge's Δ on each lattice line in the `continuous` relaxation; None in the envelope."""
        fractions = self._node.state.fractions
        return fractions and read_only(fractions.jumps[variable])

    def _corners(self, box: int, starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
        slot, span = self._variables.edge_slots[box], 2 * len(self.steps)
        if slot < 0:
            lower, upper = read_only(
                self._variables.corners(self._variables.lower)[box] + self._variables.lattice.shift
            )
            return lower, upper
        return starts[slot : slot + span : 2], ends[slot + 1 : slot + span : 2]


def inside(view: BoxView) -> tuple[Node, CandidateEvaluator]:
    """What the built-in default rule sees beyond the view. It is no part of the plug-ins' interface."""
    return view._node, view._evaluator
