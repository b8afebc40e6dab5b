"""The two children of each kind of decision at a box node."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping

import numpy as np

from boxdro.bnb.box.bounds.lp_rows import LinearRows
from boxdro.bnb.box.branching.extents import difference_extent, edge_sum_extent
from boxdro.bnb.box.layout import BoxLayout, column_of
from boxdro.bnb.box.state import BoxNodeState, ways_to_exclude
from boxdro.bnb.box.tolerances import APART, HORIZON
from boxdro.bnb.branching.decisions import (
    Cell,
    Centre,
    Decision,
    Difference,
    Disjunction,
    Jump,
    Peak,
    Split,
    is_finite_number,
    is_index,
    is_whole_number,
)
from boxdro.bnb.node import Node, check_variable, split_range
from boxdro.problems.arrays import Floats
from boxdro.problems.errors import PluginError

LARGEST_SUM = 2.0**52  # beyond it, floating point cannot tell a sum of edges from the next


def children_of(
    node: Node, decision: Decision, layout: BoxLayout, shift: Floats, names: list[str]
) -> tuple[Node, Node]:
    """Raises PluginError if a plug-in's decision does not split the node."""
    if isinstance(decision, Split):
        return _split_children(node, decision, layout)
    if isinstance(decision, Jump):
        return _jump_children(node, decision, layout, names)
    if isinstance(decision, Cell):
        return _cell_children(node, decision, layout)
    if isinstance(decision, Difference):
        return _difference_children(node, decision, layout)
    if isinstance(decision, Centre):
        return _centre_children(node, decision, layout, shift)
    if isinstance(decision, Peak):
        return _peak_children(node, decision, layout)
    if isinstance(decision, Disjunction):
        return _disjunction_children(node, decision, layout, shift)
    raise PluginError(f"{decision!r:.60} is not a Split, Jump, Cell, Difference, Centre, Peak or Disjunction")


def _split_children(node: Node, split: Split, layout: BoxLayout) -> tuple[Node, Node]:
    down, up = split_range(node, split, layout.integer)

    # The cuts tighten as a range shrinks, even around a solution that stays where it is. So the part of the range that
    # a child loses counts towards the distance of its pseudocosts.
    variable = split.variable
    horizon = HORIZON * layout.spread[variable]
    for child, sibling in ((down, up), (up, down)):
        lost = sibling.upper[variable] - sibling.lower[variable]
        if layout.integer[variable]:
            lost += 1
        child.distance += min(lost, horizon)
    return down, up


def _jump_children(node: Node, jump: Jump, layout: BoxLayout, names: list[str]) -> tuple[Node, Node]:
    edge = jump.variable
    line = jump.line
    check_variable(node, edge)
    if not layout.integer[edge]:
        raise PluginError(f"{jump}: {names[edge]} is real-valued, so it has no jumps")
    lower = node.lower[edge]
    upper = node.upper[edge]
    in_range = is_whole_number(line) and lower <= line <= upper
    if not in_range or lower == upper or jump in node.state.holes:
        raise PluginError(f"{jump} does not split the range [{lower:g}, {upper:g}]: that jump is not undecided")

    off_line = node.copy()
    hole = Jump(int(edge), int(line))
    off_line.state = node.state._replace(holes=node.state.holes | {hole})

    on_line = node.copy()
    on_line.lower[edge] = line
    on_line.upper[edge] = line
    return off_line, on_line


def _cell_children(node: Node, given: Cell, layout: BoxLayout) -> tuple[Node, Node]:
    cell = _checked_cell(given, layout)
    first_edge = int(layout.edge_slots[cell.box])
    excluded_cells = node.state.excluded_cells
    if not ways_to_exclude(cell, first_edge, node.lower, node.upper) or cell in excluded_cells:
        raise PluginError(f"{cell} does not split the node: that cell is already decided")

    uncovered = node.copy()
    uncovered.state = node.state._replace(excluded_cells=excluded_cells | {cell})

    covered = node.copy()
    end = first_edge + 2 * layout.dimension
    lower_edges = slice(first_edge, end, 2)
    upper_edges = slice(first_edge + 1, end, 2)
    covered.upper[lower_edges] = np.minimum(node.upper[lower_edges], cell.point)
    covered.lower[upper_edges] = np.maximum(node.lower[upper_edges], cell.point)
    return uncovered, covered


def _checked_cell(cell: Cell, layout: BoxLayout) -> Cell:
    """A plug-in's cell in plain integers. Raises PluginError if the problem has no such cell."""
    slots = layout.edge_slots
    is_box = isinstance(cell.box, numbers.Integral) and 0 <= cell.box < len(slots)
    if not is_box or slots[cell.box] < 0:
        raise PluginError(f"{cell}: there is no free box with that number")
    if not layout.integer[0]:
        raise PluginError(f"{cell}: real-valued edges have no cells")
    if np.shape(cell.point) != (layout.dimension,) or not all(map(is_whole_number, cell.point)):
        raise PluginError(f"{cell}: a point is {layout.dimension} whole numbers")
    point = tuple(map(int, cell.point))
    return Cell(int(cell.box), point)


def _split_value(decision: Difference | Centre | Peak | Disjunction, is_integer: bool) -> float:
    if not is_finite_number(decision.at):
        raise PluginError(f"{decision} does not split at a finite number")
    return float(math.floor(decision.at) if is_integer else decision.at)


def _check_narrows(decision: Decision, first_end: float, second_start: float, least: float, greatest: float) -> None:
    """Each child must lose a part of the range, or a rule could take the same decision for ever."""
    if not (first_end < greatest and second_start > least):
        raise PluginError(f"{decision} does not split the range [{least + 0.0:g}, {greatest + 0.0:g}]")


def _difference_children(node: Node, difference: Difference, layout: BoxLayout) -> tuple[Node, Node]:
    first = difference.variable
    second = difference.other
    least, greatest = _difference_range(node.state, first, second, layout)
    at = _split_value(difference, layout.integer[first])
    if layout.integer[first]:
        separation = 1.0
    elif _same_interval(first, second):
        separation = APART  # a box that is not flat must have some width
    else:
        separation = 0.0
    _check_narrows(difference, at, at + separation, least, greatest)

    at_most = _with_difference_limit(node, first, second, at, layout)
    above = _with_difference_limit(node, second, first, -at - separation, layout)
    return at_most, above


def _difference_range(state: BoxNodeState, edge: int, other: int, layout: BoxLayout) -> tuple[float, float]:
    """That of the two edges, or of their span in the LP where that reaches further. A decision narrows both."""
    least, _, greatest = difference_extent(state, edge, other, layout)
    for index, span in enumerate(layout.spans.tolist(), layout.first_span):
        if span == [edge, other]:
            least = min(least, state.ranges.lower[index])
            greatest = max(greatest, state.ranges.upper[index])
    return least, greatest


def _with_difference_limit(node: Node, edge: int, other: int, limit: float, layout: BoxLayout) -> Node:
    """The child in which edge − other ≤ limit."""
    ranges = node.state.ranges.copy()
    column = column_of(other, layout.dimension)
    ranges.gaps[edge, column] = min(ranges.gaps[edge, column], limit)

    child = node.copy()
    child.state = node.state._replace(ranges=ranges)
    if not _same_interval(edge, other):  # a width has its rows already
        child.state = _with_row(child.state, {edge: 1.0, other: -1.0}, limit)

    point = node.state.lp_solution.point
    violation = point[edge] - point[other] - limit
    child.distance = max(violation, 0.0)
    return child


def _same_interval(edge: int, other: int) -> bool:
    """Whether these are the two edges of one box on one axis."""
    return edge // 2 == other // 2


def _centre_children(node: Node, centre: Centre, layout: BoxLayout, shift: Floats) -> tuple[Node, Node]:
    edge = centre.variable
    least, _, greatest = edge_sum_extent(node.state, edge, shift)
    at = _split_value(centre, layout.integer[edge])
    separation = 1.0 if layout.integer[edge] else 0.0
    _check_narrows(centre, at, at + separation, least, greatest)

    at -= 2 * shift[edge]  # as the node's state counts
    edge_sums = node.state.edge_sums
    least_sum, greatest_sum = edge_sums.get(edge, (-np.inf, np.inf))

    down = node.copy()
    down.state = _with_row(node.state, {edge: 1.0, edge + 1: 1.0}, at)
    down.state = down.state._replace(edge_sums={**edge_sums, edge: (least_sum, at)})

    up = node.copy()
    next_sum = at + separation
    up.state = _with_row(node.state, {edge: -1.0, edge + 1: -1.0}, -next_sum)
    up.state = up.state._replace(edge_sums={**edge_sums, edge: (next_sum, greatest_sum)})
    return down, up


def _disjunction_children(node: Node, disjunction: Disjunction, layout: BoxLayout, shift: Floats) -> tuple[Node, Node]:
    """Each child gets a row of the LP. Whole multiples of lattice edges have a whole sum, so the two cover the node."""
    row = np.zeros(len(node.state.ranges.lower))
    for edge, coefficient in disjunction.coefficients.items():
        check_variable(node, edge)
        if not layout.integer[edge]:
            raise PluginError(f"{disjunction}: variable {edge} is not an edge on a lattice")
        row[edge] = coefficient
    at = _split_value(disjunction, is_integer=True)
    terms = row[: len(shift)] * shift
    if max(np.abs(row).max(), np.abs(terms).sum() + abs(at)) > LARGEST_SUM:
        raise PluginError(f"{disjunction} has numbers that are too large for floating point")

    offset = terms.sum()  # the node's state counts lines from the mass
    least = offset - _greatest_sum(node.state, -row)
    greatest = offset + _greatest_sum(node.state, row)
    _check_narrows(disjunction, at, at + 1, least, greatest)

    negated = {edge: -coefficient for edge, coefficient in disjunction.coefficients.items()}
    down = node.copy()
    down.state = _with_row(node.state, disjunction.coefficients, at - offset)
    up = node.copy()
    up.state = _with_row(node.state, negated, offset - at - 1)
    return down, up


def _greatest_sum(state: BoxNodeState, row: Floats) -> float:
    """The most that the ranges, and the decisions above on the same row, leave to it."""
    used = np.flatnonzero(row)
    ends = np.where(row > 0, state.ranges.upper, state.ranges.lower)
    greatest = float(row[used] @ ends[used])
    earlier = state.branching_rows
    if earlier is None:
        return greatest
    is_same_row = (earlier.matrix == row).all(axis=1)
    return float(earlier.sides[is_same_row].min(initial=greatest))


def _with_row(state: BoxNodeState, coefficients: Mapping[int, float], side: float) -> BoxNodeState:
    """The state with the further row Σ coefficient·variable ≤ side."""
    column_count = len(state.ranges.lower)
    matrix = np.zeros((1, column_count))
    for variable, coefficient in coefficients.items():
        matrix[0, variable] = coefficient
    sides = np.array([side], dtype=float)

    earlier = state.branching_rows
    if earlier is not None:
        matrix = np.concatenate([earlier.matrix, matrix])
        sides = np.concatenate([earlier.sides, sides])
    return state._replace(branching_rows=LinearRows(matrix, sides))


def _peak_children(node: Node, peak: Peak, layout: BoxLayout) -> tuple[Node, Node]:
    """Each choice has some peak within the range at the root, so the two parts of a range cover the node."""
    term_count = len(layout.weights)
    if not (is_index(peak.term) and peak.term < term_count):
        raise PluginError(f"{peak}: there is no such term; they are numbered 0 to {term_count - 1}")
    variable = layout.first_peak + peak.term
    at = _split_value(peak, is_integer=False)
    _check_narrows(peak, at, at, node.state.ranges.lower[variable], node.state.ranges.upper[variable])

    down = node.copy()
    down.state = node.state._replace(ranges=node.state.ranges.copy())
    down.state.ranges.upper[variable] = at

    up = node.copy()
    up.state = node.state._replace(ranges=node.state.ranges.copy())
    up.state.ranges.lower[variable] = at
    return down, up
