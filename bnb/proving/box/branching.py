"""Splits the nodes of a proof about boxes."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from boxdro.bnb.branching.decisions import Split
from boxdro.bnb.branching.view import NodeView
from boxdro.bnb.node import Node
from boxdro.problems.arrays import Floats
from boxdro.problems.box.variables import Variables

FURTHEST_LINE = 2.0**52  # floats cannot tell the lines beyond it apart
OPEN_RANGE = 4.0  # a range without an end is split as if it were this long, on the scale of asinh
IDLE_EDGE = 1e-3  # the stake of an edge that no probability depends on, which only the cost can ask to split
LOSS_STAKE = 5.0  # how much more an edge counts whose range weakens the node's last sliding rows the most
WEIGHT_STAKE = 0.3  # of a free weight whose range is as long as its values are great
LEAST_WEIGHT_SCORE = 1e-4  # rows are exact in the weights once the edges are fixed, so a short range is not split


class ProofView(NodeView):
    """The relaxation closes each node that cannot be split."""

    @cached_property
    def candidates(self) -> list[int]:
        return np.flatnonzero(self.lower < self.upper).tolist()


class MassBisection:
    """Halves the edge's range across which the most probability can move. Far from the means that is little.

    The relaxation leaves the `losses` of each node here: by how much each edge's range has weakened its rows.
    """

    def __init__(self, variables: Variables, weight_unit: float) -> None:
        self._variables = variables
        self._weight_unit = weight_unit
        problem = variables.problem
        axes = [symbol.axis for symbol in variables.symbols[: variables.edge_count]]
        means = np.array([variables.lattice.positions(source.mean) for _, source in problem.all_sources])
        self.centres = means.mean(axis=0)[axes]
        self.spreads = (2 * variables.spread + np.ptp(means, axis=0))[axes]

        self.losses = np.zeros(len(axes))

        free_boxes = np.flatnonzero(variables.edge_slots >= 0)
        self._stakes = _box_stakes(variables)[free_boxes].repeat(2 * problem.dimension)
        has_threshold = problem.threshold is not None
        weight_slots = variables.weight_slots[free_boxes]
        self._signed_weights = weight_slots[weight_slots >= 0].tolist() if has_threshold else []

    def open_sign(self, node: Node | NodeView) -> int | None:
        """A free box's weight that may have either sign, so that the node has no envelope."""
        for slot in self._signed_weights:
            if node.lower[slot] < 0 < node.upper[slot]:
                return slot
        return None

    def can_split_an_edge(self, node: Node) -> bool:
        return bool(self._scores(node).max(initial=0.0) > 0)

    def branch(self, node: NodeView) -> Split:
        weight = self.open_sign(node)
        if weight is not None:
            return Split(weight, 0.0)

        scores = self._scores(node)
        edge = int((scores * (1 + LOSS_STAKE * self.losses / (self.losses.max() or 1.0))).argmax())
        for slot in self._signed_weights:
            lower = node.lower[slot]
            upper = node.upper[slot]
            length = (upper - lower) / max(-lower, upper, self._weight_unit)
            if WEIGHT_STAKE * length > max(scores[edge], LEAST_WEIGHT_SCORE):
                return Split(slot, self._middle_weight(lower, upper))
        return Split(edge, self._middle(node, edge))

    def _middle_weight(self, lower: float, upper: float) -> float:
        ends = np.arcsinh(np.array([lower, upper]) / self._weight_unit)
        return self._weight_unit * math.sinh(ends.mean())

    def _scaled_ends(self, node: Node | NodeView) -> tuple[Floats, Floats]:
        count = self._variables.edge_count
        lower = np.arcsinh((node.lower[:count] - self.centres) / self.spreads)
        upper = np.arcsinh((node.upper[:count] - self.centres) / self.spreads)
        return lower, upper

    def _scores(self, node: Node | NodeView) -> Floats:
        """Positive for each edge that can be split."""
        count = self._variables.edge_count
        lower, upper = self._scaled_ends(node)
        scores = self._stakes * (np.arctan(upper) - np.arctan(lower)) + math.ulp(1.0)
        can_split = np.maximum(node.lower[:count], -FURTHEST_LINE) < np.minimum(node.upper[:count], FURTHEST_LINE)
        return np.where(can_split, scores, 0.0)

    def _middle(self, node: NodeView, edge: int) -> float:
        lower, upper = (float(ends[edge]) for ends in self._scaled_ends(node))
        lower = max(lower, min(upper, 0.0) - OPEN_RANGE)
        upper = min(upper, max(lower, 0.0) + OPEN_RANGE)
        middle = self.centres[edge] + self.spreads[edge] * math.sinh((lower + upper) / 2)
        first = max(node.lower[edge], -FURTHEST_LINE)
        last = min(node.upper[edge], FURTHEST_LINE) - 1
        return float(np.clip(np.floor(middle), first, last))


def _box_stakes(variables: Variables) -> Floats:
    """[box]: the greatest size of its coefficient in any requirement, as a share of that requirement's greatest."""
    problem = variables.problem
    weights = [max(map(abs, box.weight_range)) for box in problem.boxes]
    stakes = np.full(len(weights), IDLE_EDGE)
    for requirement in problem.requirements:
        sizes = np.abs(np.array(requirement.coefficients_at(weights), dtype=float)).sum(axis=0)
        if sizes.any():
            stakes = np.maximum(stakes, np.sqrt(sizes / sizes.max()))
    return stakes
