"""The two children of each kind of decision at a box node."""

from __future__ import annotations

import numbers

import numpy as np

from boxdro.bnb.box.bounds.lp_rows import LinearRows
from boxdro.bnb.box.layout import BoxLayout, column_of
from boxdro.bnb.box.state import BoxNodeState, ways_to_exclude
from boxdro.bnb.box.tolerances import APART, HORIZON
from boxdro.bnb.branching.decisions import Cell, Centre, Decision, Difference, Jump, Peak, Split
from boxdro.bnb.node import Node, check_variable, split_range
from boxdro.problems.errors import PluginError


def children_of(node: Node, decision: Decision, layout: BoxLayout, names: list[str]) -> tuple[Node, Node]:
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
        return _centre_children(node, decision)
    if isinstance(decision, Peak):
        return _peak_children(node, decision, layout)
    raise PluginError(f"{decision!r:.60} is not a Split, a Jump or a Cell")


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
    in_range = _is_whole(line) and lower <= line <= upper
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
    if np.shape(cell.point) != (layout.dimension,) or not all(map(_is_whole, cell.point)):
        raise PluginError(f"{cell}: a point is {layout.dimension} whole numbers")
    point = tuple(map(int, cell.point))
    return Cell(int(cell.box), point)


def _is_whole(value: object) -> bool:
    return isinstance(value, numbers.Real) and float(value).is_integer()


def _difference_children(node: Node, difference: Difference, layout: BoxLayout) -> tuple[Node, Node]:
    first = difference.variable
    second = difference.other
    at = float(difference.at)
    if layout.integer[0]:
        at = float(np.floor(at))
        separation = 1.0
    elif _same_interval(first, second):
        separation = APART  # a box that is not flat must have some width
    else:
        separation = 0.0

    at_most = _with_difference_limit(node, first, second, at, layout)
    above = _with_difference_limit(node, second, first, -at - separation, layout)
    return at_most, above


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


def _centre_children(node: Node, centre: Centre) -> tuple[Node, Node]:
    """The sum is one of whole edges, counted as in the node's state."""
    edge = centre.variable
    edge_sums = node.state.edge_sums
    least_sum, greatest_sum = edge_sums.get(edge, (-np.inf, np.inf))

    down = node.copy()
    down.state = _with_row(node.state, {edge: 1.0, edge + 1: 1.0}, centre.at)
    down.state = down.state._replace(edge_sums={**edge_sums, edge: (least_sum, centre.at)})

    up = node.copy()
    next_sum = centre.at + 1.0
    up.state = _with_row(node.state, {edge: -1.0, edge + 1: -1.0}, -next_sum)
    up.state = up.state._replace(edge_sums={**edge_sums, edge: (next_sum, greatest_sum)})
    return down, up


def _with_row(state: BoxNodeState, coefficients: dict[int, float], side: float) -> BoxNodeState:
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
    variable = layout.first_peak + peak.term

    down = node.copy()
    down.state = node.state._replace(ranges=node.state.ranges.copy())
    down.state.ranges.upper[variable] = peak.at

    up = node.copy()
    up.state = node.state._replace(ranges=node.state.ranges.copy())
    up.state.ranges.lower[variable] = peak.at
    return down, up
