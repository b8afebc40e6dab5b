"""Orders boxes that can be swapped without changing the problem."""

from __future__ import annotations

import itertools

import numpy as np

from boxdro.bnb.box.layout import BoxLayout
from boxdro.problems.arrays import Floats
from boxdro.problems.box.variables import Variables


def _swappable(variables: Variables, layout: BoxLayout, first: int, second: int, edges: range) -> bool:
    """Whether two boxes can exchange these of their edges, and their weights, with no change to cost or constraints."""
    boxes, swap = variables.problem.boxes, np.arange(len(variables.cost))
    if boxes[first].free_weight != boxes[second].free_weight:
        return False
    for slots, places in ((variables.edge_slots, edges), (variables.weight_slots, range(boxes[first].free_weight))):
        here, there = (slots[box] + np.array(places, dtype=int) for box in (first, second))
        swap[here], swap[there] = there, here
    # The first rows put each lower edge below its upper one, which sorting never breaks.
    rows = np.column_stack([variables.rows, variables.sides])[variables.edges // 2 :] + 0.0
    return (
        np.array_equal(layout.weights[:, first], layout.weights[:, second])
        and variables.volumes[first] == variables.volumes[second]
        and all(np.array_equal(vector[swap], vector) for vector in (variables.cost, variables.lower, variables.upper))
        and np.array_equal(variables.needs[:, swap], variables.needs)
        and np.array_equal(variables.hessian[np.ix_(swap, swap)], variables.hessian)
        and set(map(bytes, rows[:, [*swap, -1]].copy())) == set(map(bytes, rows))
    )


def symmetry_rows(variables: Variables, layout: BoxLayout) -> Floats:
    """Rows, each at most 0, that sort interchangeable boxes by their first edge.

    Two intervals of equal weight cover each point as often when they exchange their upper edges. So where nothing else
    tells them apart, their upper edges are sorted too.
    """
    classes: list[list[int]] = []
    for box in np.flatnonzero(variables.edge_slots >= 0).tolist():
        alike = (item for item in classes if _swappable(variables, layout, item[0], box, range(2 * layout.dimension)))
        if home := next(alike, None):
            home.append(box)
        else:
            classes.append([box])
    pairs = []
    for members in classes:
        neighbours, slots = list(itertools.pairwise(members)), variables.edge_slots
        pairs += [(slots[first], slots[second]) for first, second in neighbours]
        plain = layout.dimension == 1 and not variables.problem.boxes[members[0]].free_weight
        if plain and all(_swappable(variables, layout, *pair, range(1, 2)) for pair in neighbours):
            pairs += [(slots[first] + 1, slots[second] + 1) for first, second in neighbours]
    rows = np.zeros((len(pairs), len(variables.cost)))
    for row, pair in zip(rows, pairs, strict=True):
        row[list(pair)] = 1.0, -1.0
    return rows
