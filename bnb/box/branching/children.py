"""The two children of each kind of decision at a box node."""

from __future__ import annotations

import numbers

import numpy as np

from boxdro.bnb.box.bounds.lp_rows import LinearRows
from boxdro.bnb.box.layout import BoxLayout, column_of
from boxdro.bnb.box.state import BoxNodeState, ways_out
from boxdro.bnb.box.tolerances import APART, HORIZON
from boxdro.bnb.branching.decisions import Cell, Centre, Decision, Difference, Jump, Peak, Split
from boxdro.bnb.node import Node, check_variable, split_range
from boxdro.problems.errors import PluginError


def children(node: Node, decision: Decision, layout: BoxLayout, names: list[str]) -> tuple[Node, Node]:
    if isinstance(decision, Split):
        return _split(node, decision, layout)
    if isinstance(decision, Jump):
        return _jump(node, decision, layout, names)
    if isinstance(decision, Cell):
        return _cell(node, decision, layout)
    if isinstance(decision, Difference):
        return _difference(node, decision, layout)
    if isinstance(decision, Centre):
        return _centre(node, decision)
    if isinstance(decision, Peak):
        return _peak(node, decision, layout)
    raise PluginError(f"{decision!r:.60} is not a Split, a Jump or a Cell")


def _whole(value: object) -> bool:
    return isinstance(value, numbers.Real) and float(value).is_integer()


def _split(node: Node, split: Split, layout: BoxLayout) -> tuple[Node, Node]:
    pair, variable = split_range(node, split, layout.integer), split.variable
    # The cuts tighten as a range shrinks, even around a solution that stays where it is.
    for child, other in (pair, pair[::-1]):
        lost = other.upper[variable] - other.lower[variable] + layout.integer[variable]
        child.distance += min(lost, HORIZON * layout.spread[variable])
    return pair


def _jump(node: Node, jump: Jump, layout: BoxLayout, names: list[str]) -> tuple[Node, Node]:
    check_variable(node, jump.variable)
    low, high = node.lower[jump.variable], node.upper[jump.variable]
    if not layout.integer[jump.variable]:
        raise PluginError(f"{jump}: {names[jump.variable]} is real-valued, so it has no jumps")
    if not _whole(jump.line) or not low <= jump.line <= high or low == high or jump in node.state.holes:
        raise PluginError(f"{jump} does not split the range [{low:g}, {high:g}]: that jump is not undecided")
    off, on = node.copy(), node.copy()
    off.state = node.state._replace(holes=node.state.holes | {Jump(int(jump.variable), int(jump.line))})
    on.lower[jump.variable] = on.upper[jump.variable] = jump.line
    return off, on


def _cell(node: Node, cell: Cell, layout: BoxLayout) -> tuple[Node, Node]:
    slots, size = layout.edge_slots, layout.dimension
    if not isinstance(cell.box, numbers.Integral) or not 0 <= cell.box < len(slots) or slots[cell.box] < 0:
        raise PluginError(f"{cell}: there is no free box with that number")
    if not layout.integer[0]:
        raise PluginError(f"{cell}: real-valued edges have no cells")
    if np.shape(cell.point) != (size,) or not all(map(_whole, cell.point)):
        raise PluginError(f"{cell}: a point is {size} whole numbers")
    cell, slot = Cell(int(cell.box), tuple(map(int, cell.point))), int(slots[cell.box])
    if not ways_out(cell, slot, node.lower, node.upper) or cell in node.state.excluded:
        raise PluginError(f"{cell} does not split the node: that cell is already decided")
    out, covered = node.copy(), node.copy()
    out.state = node.state._replace(excluded=node.state.excluded | {cell})
    starts, ends = slice(slot, slot + 2 * size, 2), slice(slot + 1, slot + 2 * size, 2)
    covered.upper[starts] = np.minimum(node.upper[starts], cell.point)
    covered.lower[ends] = np.maximum(node.lower[ends], cell.point)
    return out, covered


def _with_row(state: BoxNodeState, factors: dict[int, float], side: float) -> BoxNodeState:
    row, known = np.zeros((1, len(state.ranges.lower))), state.rows
    row[0, list(factors)] = list(factors.values())
    return state._replace(
        rows=LinearRows(np.r_[known.matrix, row], np.r_[known.sides, side]) if known else LinearRows(row, np.r_[side])
    )


def _centre(node: Node, centre: Centre) -> tuple[Node, Node]:
    """The sum is one of whole edges, counted as in the node's state."""
    pair, edge = (node.copy(), node.copy()), centre.variable
    least, most = node.state.sums.get(edge, (-np.inf, np.inf))
    for child, sign, ends in ((pair[0], 1.0, (least, centre.at)), (pair[1], -1.0, (centre.at + 1, most))):
        state = _with_row(node.state, {edge: sign, edge + 1: sign}, sign * ends[sign > 0])
        child.state = state._replace(sums={**state.sums, edge: ends})
    return pair


def _difference(node: Node, difference: Difference, layout: BoxLayout) -> tuple[Node, Node]:
    first, second, whole = difference.variable, difference.other, bool(layout.integer[0])
    at, pair = float(np.floor(difference.at) if whole else difference.at), (node.copy(), node.copy())
    beyond = 1.0 if whole else APART * (first // 2 == second // 2)  # a box that is not flat must have some width
    for child, high, low, side in ((pair[0], first, second, at), (pair[1], second, first, -at - beyond)):
        ranges, place = node.state.ranges.copy(), (high, column_of(low, layout.dimension))
        ranges.gaps[place] = min(ranges.gaps[place], side)
        child.state = node.state._replace(ranges=ranges)
        if high // 2 != low // 2:  # a width has its rows already
            child.state = _with_row(child.state, {high: 1.0, low: -1.0}, side)
        child.distance = max(node.state.solution.point[high] - node.state.solution.point[low] - side, 0.0)
    return pair


def _peak(node: Node, peak: Peak, layout: BoxLayout) -> tuple[Node, Node]:
    low, high = node.copy(), node.copy()
    low.state, high.state = (node.state._replace(ranges=node.state.ranges.copy()) for _ in range(2))
    place = layout.first_peak + peak.term
    low.state.ranges.upper[place] = high.state.ranges.lower[place] = peak.at
    return low, high
