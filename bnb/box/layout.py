"""A box problem as the arrays that the compiled kernels read."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.problems.variables import Variables


class Layout(NamedTuple):
    edge_slots: Ints
    weight_slots: Ints
    weights: Floats  # of the boxes without a weight slot
    integer: Bools
    order: Floats  # the side constraints imply x[e] − x[f] ≤ order[e, f]
    dimension: int
    reach: float  # how far beyond an edge an atom is outside: 1 on the lattice, else 0 for any distance
    scale: float  # the total size of the weights
    free_weights: bool


def layout_of(variables: Variables, reach: float) -> Layout:
    weights = variables.weights(np.maximum(-variables.lower, variables.upper))
    return Layout(
        variables.edge_slots,
        variables.weight_slots,
        weights,
        variables.integer,
        _order(variables),
        variables.problem.dimension,
        reach,
        float(np.abs(weights).sum()) or 1.0,
        variables.edges < len(variables.cost),
    )


def _order(variables: Variables) -> Floats:
    """The shortest paths through the constraints that compare two variables."""
    order = variables.upper[:, None] - variables.lower
    np.fill_diagonal(order, 0.0)
    for row, side in zip(variables.rows, variables.sides, strict=True):
        if np.count_nonzero(row) == 2 and row.max() == -row.min():
            order[row.argmax(), row.argmin()] = min(order[row.argmax(), row.argmin()], side / row.max())
    for via in range(len(order)):
        order = np.minimum(order, order[:, via, None] + order[via])
    return order


def symmetry_rows(variables: Variables) -> Floats:
    """Rows, each at most 0, that sort interchangeable boxes by their first edge."""
    boxes, span = variables.problem.boxes, 2 * variables.problem.dimension
    constraints = np.column_stack([variables.rows, variables.sides]) + 0.0

    def interchangeable(first: int, second: int) -> bool:
        if boxes[first].weight_range != boxes[second].weight_range:
            return False
        swap = np.arange(len(variables.cost))
        for slots, length in ((variables.edge_slots, span), (variables.weight_slots, int(boxes[first].free_weight))):
            here, there = slots[first] + np.arange(length), slots[second] + np.arange(length)
            swap[here], swap[there] = there, here
        return (
            np.array_equal(variables.cost[swap], variables.cost)
            and np.array_equal(variables.hessian[np.ix_(swap, swap)], variables.hessian)
            and set(map(bytes, constraints[:, [*swap, -1]].copy())) == set(map(bytes, constraints))
        )

    classes: list[list[int]] = []
    for box in np.flatnonzero(variables.edge_slots >= 0).tolist():
        if home := next((members for members in classes if interchangeable(members[0], box)), None):
            home.append(box)
        else:
            classes.append([box])
    pairs = [pair for members in classes for pair in itertools.pairwise(members)]
    rows = np.zeros((len(pairs), len(variables.cost)))
    for row, pair in zip(rows, pairs, strict=True):
        row[variables.edge_slots[list(pair)]] = 1.0, -1.0
    return rows
