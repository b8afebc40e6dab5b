"""How far sums and differences of edges range in a box node, and where a range is split."""

from __future__ import annotations

import math
from typing import NamedTuple

from boxdro.bnb.box.layout import BoxLayout, axis_of, column_of
from boxdro.bnb.box.state import BoxNodeState
from boxdro.bnb.box.tolerances import VAST
from boxdro.bnb.branching.decisions import is_index
from boxdro.problems.arrays import Floats
from boxdro.problems.errors import PluginError


class Extent(NamedTuple):
    """The range of a quantity in a node, and its value at the LP's point."""

    lower: float
    value: float
    upper: float


def check_edge(state: BoxNodeState, edge: int) -> None:
    """Raises PluginError unless a plug-in has named a free edge."""
    edge_count = len(state.ranges.gaps)
    if not (is_index(edge) and edge < edge_count):
        raise PluginError(f"variable {edge!r:.60} is no edge; the edges are the first {edge_count} variables")


def difference_extent(state: BoxNodeState, edge: int, other: int, layout: BoxLayout) -> Extent:
    """Of edge − other."""
    check_edge(state, edge)
    check_edge(state, other)
    dimension = layout.dimension
    if edge == other or axis_of(edge, dimension) != axis_of(other, dimension):
        raise PluginError(f"variables {edge} and {other} are not two edges on one axis")
    lower, upper, gaps = state.ranges
    point = state.lp_solution.point
    most_ahead = min(gaps[edge, column_of(other, dimension)], upper[edge] - lower[other])
    most_behind = min(gaps[other, column_of(edge, dimension)], upper[other] - lower[edge])
    return Extent(-most_behind, point[edge] - point[other], most_ahead)


def edge_sum_extent(state: BoxNodeState, edge: int, shift: Floats) -> Extent:
    """Of a lower edge plus its upper one, in lines from the lattice's origin."""
    check_edge(state, edge)
    if edge % 2:
        raise PluginError(f"variable {edge} is an upper edge; an interval is named by its lower one")
    lower, upper, _ = state.ranges
    point = state.lp_solution.point
    least, greatest = state.edge_sums.get(edge, (-math.inf, math.inf))
    least = max(least, lower[edge] + lower[edge + 1])
    greatest = min(greatest, upper[edge] + upper[edge + 1])
    offset = 2 * shift[edge]
    return Extent(least + offset, point[edge] + point[edge + 1] + offset, greatest + offset)


def split_point(lower: float, upper: float, anchor: float, spread: float) -> float:
    """The middle of a range. A vast or infinite one is split at a moderate distance from its place nearest the mass."""
    nearest = min(max(anchor, lower), upper)
    scale = max(spread, abs(nearest - anchor))
    if upper - lower <= VAST * scale:
        return (lower + upper) / 2
    distance = math.sqrt(VAST) * scale
    if upper - nearest >= nearest - lower:
        return nearest + distance
    return nearest - distance
