"""Makes a choice out of a real point."""

import math
from collections.abc import Sequence

import numpy as np

from boxdro.bnb.box.layout import BoxLayout
from boxdro.bnb.box.tolerances import EQUALITY, SHOWN_DIGITS, SNAP
from boxdro.problems.arrays import Bools, Floats
from boxdro.problems.box.variables import Variables
from boxdro.relaxations.compiled import kernel, kernel_in_place, kernel_part
from boxdro.relaxations.propagation import InequalitySystem, propagate_rows

MAX_PROJECTION_SWEEPS = 30
MAX_COMPENSATION = 0.49  # of a step, so that a whole value stays as it is


class EdgeRounder:
    """Gives real-valued edges few digits, and puts them exactly on any edge that they miss by no more than rounding."""

    def __init__(self, variables: Variables, layout: BoxLayout) -> None:
        self._edge_count = variables.edge_count
        self._spread = layout.spread
        self._given_edges: list[Floats] = []  # for each axis; none on a lattice, where nothing is snapped
        if variables.lattice.continuous and variables.edge_count:
            self._given_edges = _given_edges(variables)

    def snapped(self, point: Floats) -> Floats:
        """A copy of a point with its edges snapped, to the problem's own edges and to each other."""
        snapped = point.copy()
        edges_per_box = 2 * len(self._given_edges)
        for axis, given_edges in enumerate(self._given_edges):
            spread = self._spread[2 * axis]
            earlier_edges: list[float] = []
            for lower_edge in range(2 * axis, self._edge_count, edges_per_box):
                for edge in (lower_edge, lower_edge + 1):
                    snapped[edge] = _snapped(float(point[edge]), given_edges, earlier_edges, spread)
                    earlier_edges.append(snapped[edge])
        return snapped


def _given_edges(variables: Variables) -> list[Floats]:
    """For each axis, the sorted edges of the fixed boxes, the domain and the confidence sets, in lattice units."""
    lattice = variables.lattice
    problem = variables.problem
    corners: list[Sequence[float]] = []
    for box in problem.boxes:
        if box.fixed:
            corners += box.fixed
    corners += problem.domain
    for _, source in problem.all_sources:
        for confidence_set in source.sets:
            corners += [confidence_set.lower, confidence_set.upper]

    edges_by_axis = []
    for axis in range(problem.dimension):
        values = {corner[axis] for corner in corners}
        positions = [lattice.position(axis, value) for value in values]
        within_domain = np.clip(positions, lattice.first[axis], lattice.last[axis])
        edges_by_axis.append(np.unique(within_domain))
    return edges_by_axis


def _snapped(value: float, given_edges: Floats, earlier_edges: list[float], spread: float) -> float:
    """The first given or earlier edge that is as good as equal to a value, or else the value with few digits."""
    next_index = int(given_edges.searchsorted(value))
    previous_index = max(next_index - 1, 0)
    neighbours = given_edges[previous_index : next_index + 1]
    for edge in (*neighbours, *earlier_edges):
        if abs(edge - value) <= SNAP * spread:
            return edge
    digits = SHOWN_DIGITS - math.floor(math.log10(spread))
    return round(value, digits)


@kernel_in_place
def project(system: InequalitySystem, lower: Floats, upper: Floats, lengths: Floats, point: Floats) -> None:
    """Projects a point on the ranges and on each row but the last in turn. `lengths` are the variables' units."""
    rows = system.rows
    for _ in range(MAX_PROJECTION_SWEEPS):
        for variable in range(len(point)):
            value = max(point[variable], lower[variable])
            point[variable] = min(value, upper[variable])

        moved = False
        for row in range(len(system.sides) - 1):
            entries = range(rows.starts[row], rows.starts[row + 1])
            violation = -system.sides[row]
            squared_norm = 0.0
            for entry in entries:
                column = rows.columns[entry]
                violation += rows.values[entry] * point[column]
                squared_norm += (rows.values[entry] * lengths[column]) ** 2
            if violation > 0 and squared_norm > 0:
                moved = True
                step = violation / squared_norm
                for entry in entries:
                    column = rows.columns[entry]
                    point[column] -= step * rows.values[entry] * lengths[column] ** 2
        if not moved:
            break


@kernel_part
def _second_value(first: float, wanted: float, lower: float, upper: float, integer: bool) -> float:
    """What a variable is fixed at if its first value fails."""
    if integer:
        if first < wanted or first == lower:
            return first + 1.0
        return first - 1.0

    # An end of a real range lies beyond its row by the rounding that was allowed for.
    inward = min((upper - lower) / 2, EQUALITY * (1 + abs(first)))
    if first - lower < upper - first:
        return first + inward
    return first - inward


@kernel
def dive(system: InequalitySystem, lower: Floats, upper: Floats, integer: Bools, point: Floats) -> bool:
    """Fix-and-propagate: moves a point to a nearby choice in the ranges that meets the rows, if it finds one.

    The last row is the cost, with an entry for each variable. Each rounding makes up for the cost of those before it.
    """
    low = lower.copy()
    high = upper.copy()
    if not propagate_rows(system, low, high, integer, 0.0):
        return False
    next_low = lower.copy()
    next_high = upper.copy()
    first_cost = system.rows.starts[-2]
    cost_deficit = 0.0  # how much less the variables fixed so far cost than their given values did

    for variable in range(len(point)):
        cost = system.rows.values[first_cost + variable]
        given = point[variable]
        compensation = 0.0
        if integer[variable] and cost != 0:
            compensation = min(max(cost_deficit / cost, -MAX_COMPENSATION), MAX_COMPENSATION)
        wanted = max(given + compensation, low[variable])
        wanted = min(wanted, high[variable])
        point[variable] = np.floor(wanted + 0.5) if integer[variable] else wanted

        for attempt in range(2):
            value = point[variable]
            for other in range(len(point)):
                next_low[other] = low[other]
                next_high[other] = high[other]
            next_low[variable] = value
            next_high[variable] = value
            in_range = low[variable] <= value <= high[variable]
            if in_range and propagate_rows(system, next_low, next_high, integer, 0.0):
                break
            if attempt == 1:
                return False
            point[variable] = _second_value(value, wanted, low[variable], high[variable], integer[variable])

        low, next_low = next_low, low
        high, next_high = next_high, high
        cost_deficit += cost * (given - point[variable])
    return True
