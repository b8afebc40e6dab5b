"""What a box node holds beside its ranges, and what its fixed binaries imply."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from boxdro.bnb.box.bounds.lp_rows import LinearRows
from boxdro.bnb.box.bounds.node_lp import NodeLpSolution
from boxdro.bnb.box.layout import NodeRanges
from boxdro.bnb.branching.decisions import Cell, Jump
from boxdro.problems.arrays import Floats, Ints
from boxdro.relaxations.box.worst_case.adversary import Adversary

NO_CUTS: Ints = np.empty(0, np.int64)


class FractionalBinaries(NamedTuple):
    """Each free box's b̃ by lattice point, and each edge's Δ by line."""

    covers: dict[int, Floats]
    jumps: dict[int, Floats]


class BoxNodeState(NamedTuple):
    """The `state` of a box node. Children share it, so it is replaced and never changed."""

    ranges: NodeRanges  # of all the layout's variables, as they were last narrowed
    lp_solution: NodeLpSolution  # of the last LP solved here or above
    active_cuts: Ints = NO_CUTS  # slots of the pool, the most binding first
    cuts_seen: int = 0  # how many cuts the pool had taken when these were chosen
    holes: frozenset[Jump] = frozenset()  # Δ = 0: lines that an edge may not lie on
    excluded_cells: frozenset[Cell] = frozenset()  # b̃ = 0: lattice points that a box may not cover
    branching_rows: LinearRows | None = None  # of the Differences, Centres and Disjunctions decided above
    edge_sums: Mapping[int, tuple[float, float]] = {}  # by lower edge: what Centres leave to it plus the upper one
    adversary: Adversary | None = None  # of the last SDP solved here or above
    fractions: FractionalBinaries | None = None  # the solution of the continuous relaxation

    @property
    def has_fixed_binaries(self) -> bool:
        return bool(self.holes or self.excluded_cells)


def ways_to_exclude(cell: Cell, first_edge: int, lower: Floats, upper: Floats) -> list[Jump] | None:
    """The edges that can still leave a cell out of its box, each with the nearest line that does.

    The list is empty if the box must cover the cell. None means that the ranges already leave it out.
    """
    ways = []
    for axis, line in enumerate(cell.point):
        lower_edge = first_edge + 2 * axis
        upper_edge = lower_edge + 1
        if lower[lower_edge] > line or upper[upper_edge] < line:
            return None
        if upper[lower_edge] > line:
            ways.append(Jump(lower_edge, line + 1))
        if lower[upper_edge] < line:
            ways.append(Jump(upper_edge, line - 1))
    return ways


def propagate_binaries(state: BoxNodeState, edge_slots: Ints, lower: Floats, upper: Floats) -> BoxNodeState | None:
    """Narrows the ranges in place by the holes and the excluded cells.

    Returns the state without those that the ranges now imply, or None if no choice is left.
    """
    excluded_cells = set(state.excluded_cells)
    changed = True
    while changed:
        changed = False
        _move_ends_off_holes(state.holes, lower, upper)
        if (lower > upper).any():
            return None

        for cell in list(excluded_cells):
            first_edge = int(edge_slots[cell.box])
            ways = ways_to_exclude(cell, first_edge, lower, upper)
            if ways is None:
                excluded_cells.remove(cell)
            elif not ways:
                return None
            elif len(ways) == 1:
                excluded_cells.remove(cell)
                _shrink_box(ways[0], lower, upper)
                changed = True

    holes = frozenset(hole for hole in state.holes if lower[hole.variable] < hole.line < upper[hole.variable])
    return state._replace(holes=holes, excluded_cells=frozenset(excluded_cells))


def _move_ends_off_holes(holes: frozenset[Jump], lower: Floats, upper: Floats) -> None:
    for edge in {hole.variable for hole in holes}:
        while Jump(edge, lower[edge]) in holes:
            lower[edge] += 1
        while Jump(edge, upper[edge]) in holes:
            upper[edge] -= 1


def _shrink_box(way: Jump, lower: Floats, upper: Floats) -> None:
    """Keeps an edge on this line, or further towards the inside of its box."""
    is_upper_edge = way.variable % 2 == 1
    if is_upper_edge:
        upper[way.variable] = way.line
    else:
        lower[way.variable] = way.line
