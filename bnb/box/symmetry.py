"""Symmetry breaking: orders boxes that can be swapped without changing the problem."""

from __future__ import annotations

import itertools

import numpy as np

from boxdro.bnb.box.layout import BoxLayout
from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.problems.box.variables import Variables

_UPPER_EDGE = range(1, 2)  # of an interval's two edges


def symmetry_rows(variables: Variables, layout: BoxLayout, is_open: Bools) -> Floats:
    """Rows, each at most 0, that sort interchangeable boxes by their first edge that is not open.

    Two intervals of equal weight cover each point as often when they exchange their upper edges. So where nothing else
    tells them apart, their upper edges are sorted too.
    """
    slots = variables.edge_slots
    ordered_edges = []
    for orbit in _orbits(variables, layout):
        neighbours = list(itertools.pairwise(orbit))
        start = slots[orbit[0]]
        offset = int(is_open[start : start + 2 * layout.dimension].argmin())
        for first, second in neighbours:
            ordered_edges.append((slots[first] + offset, slots[second] + offset))

        has_free_weight = variables.problem.boxes[orbit[0]].free_weight
        if layout.dimension > 1 or has_free_weight or offset:
            continue
        if all(_can_swap(variables, layout, first, second, _UPPER_EDGE) for first, second in neighbours):
            for first, second in neighbours:
                ordered_edges.append((slots[first] + 1, slots[second] + 1))

    rows = np.zeros((len(ordered_edges), len(variables.cost)))
    for row, (smaller, larger) in zip(rows, ordered_edges, strict=True):
        row[smaller] = 1.0
        row[larger] = -1.0
    return rows


def _orbits(variables: Variables, layout: BoxLayout) -> list[list[int]]:
    """The free boxes, in groups of interchangeable ones."""
    all_edges = range(2 * layout.dimension)
    free_boxes = np.flatnonzero(variables.edge_slots >= 0).tolist()
    orbits: list[list[int]] = []
    for box in free_boxes:
        for orbit in orbits:
            if _can_swap(variables, layout, orbit[0], box, all_edges):
                orbit.append(box)
                break
        else:
            orbits.append([box])
    return orbits


def _can_swap(variables: Variables, layout: BoxLayout, first: int, second: int, edges: range) -> bool:
    """Whether two boxes can exchange these of their edges, and their weights, with no change to cost or constraints."""
    boxes = variables.problem.boxes
    if boxes[first].free_weight != boxes[second].free_weight:
        return False
    if not np.array_equal(layout.weights[:, first], layout.weights[:, second]):
        return False
    if variables.volumes[first] != variables.volumes[second]:
        return False

    first_variables = _variables_of(variables, first, edges)
    second_variables = _variables_of(variables, second, edges)
    permutation = np.arange(len(variables.cost))
    permutation[first_variables] = second_variables
    permutation[second_variables] = first_variables
    return _is_symmetry(variables, permutation)


def _variables_of(variables: Variables, box: int, edges: range) -> list[int]:
    """The variables of these edges of a box, and of its weight if that is free."""
    indices = [variables.edge_slots[box] + edge for edge in edges]
    if variables.problem.boxes[box].free_weight:
        indices.append(variables.weight_slots[box])
    return indices


def _is_symmetry(variables: Variables, permutation: Ints) -> bool:
    """Whether a permutation of the variables keeps the cost, the ranges and the set of rows."""
    for vector in (variables.cost, variables.lower, variables.upper):
        if not np.array_equal(vector[permutation], vector):
            return False
    if not np.array_equal(variables.requirement_rows[:, permutation], variables.requirement_rows):
        return False
    permuted_hessian = variables.hessian[np.ix_(permutation, permutation)]
    if not np.array_equal(permuted_hessian, variables.hessian):
        return False

    # The first rows put each lower edge below its upper one, which sorting never breaks.
    all_rows = np.column_stack([variables.rows, variables.sides])
    rows = all_rows[variables.edge_count // 2 :] + 0.0  # so that −0 and 0 have the same bytes
    permuted_rows = rows[:, [*permutation, -1]].copy()
    return set(map(bytes, permuted_rows)) == set(map(bytes, rows))
