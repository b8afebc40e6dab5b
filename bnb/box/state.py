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
    ranges: NodeRanges  # of all the layout's variables, as they were last narrowed
    solution: NodeLpSolution  # of the last LP solved here or above
    active: Ints = NO_CUTS  # slots of the pool, the most binding first
    seen: int = 0  # how many cuts the pool had taken when these were chosen
    holes: frozenset[Jump] = frozenset()  # Δ = 0
    excluded: frozenset[Cell] = frozenset()  # b̃ = 0
    rows: LinearRows | None = None  # of the Differences and Centres decided above
    sums: Mapping[
        int, tuple[float, float]
    ] = {}  # by lower edge: the range that Centres have left to it plus the upper one
    adversary: Adversary | None = None  # of the last SDP solved here or above
    fractions: FractionalBinaries | None = None  # the solution of the continuous relaxation


def ways_out(cell: Cell, slot: int, lower: Floats, upper: Floats) -> list[Jump] | None:
    """The edges that can still leave a cell out of its box, each with the nearest line that does. None if one must."""
    ways = []
    for axis, line in enumerate(cell.point):
        start, end = slot + 2 * axis, slot + 2 * axis + 1
        if lower[start] > line or upper[end] < line:
            return None
        ways += [Jump(start, line + 1)] * bool(upper[start] > line) + [Jump(end, line - 1)] * bool(lower[end] < line)
    return ways


def enforce(state: BoxNodeState, edge_slots: Ints, lower: Floats, upper: Floats) -> BoxNodeState | None:
    """Narrows the ranges by the holes and the excluded cells, and forgets the spent ones. None if no choice is left."""
    holes, excluded, changed = state.holes, set(state.excluded), True
    while changed:
        changed = False
        for variable in {hole.variable for hole in holes}:
            while Jump(variable, lower[variable]) in holes:
                lower[variable] += 1
            while Jump(variable, upper[variable]) in holes:
                upper[variable] -= 1
        if (lower > upper).any():
            return None
        for cell in list(excluded):
            ways = ways_out(cell, int(edge_slots[cell.box]), lower, upper)
            if ways == []:
                return None
            if ways is None or len(ways) == 1:
                excluded.remove(cell)
            if ways and len(ways) == 1:
                (upper if ways[0].variable % 2 else lower)[ways[0].variable] = ways[0].line
                changed = True
    holes = frozenset(hole for hole in holes if lower[hole.variable] < hole.line < upper[hole.variable])
    return state._replace(holes=holes, excluded=frozenset(excluded))
