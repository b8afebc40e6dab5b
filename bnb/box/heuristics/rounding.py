"""Makes a choice out of a real point."""

import math

import numpy as np

from boxdro.bnb.box.layout import BoxLayout
from boxdro.bnb.box.tolerances import EQUALITY, SHOWN_DIGITS, SNAP
from boxdro.problems.arrays import Bools, Floats
from boxdro.problems.box.variables import Variables
from boxdro.relaxations.compiled import kernel, kernel_in_place
from boxdro.relaxations.propagation import InequalitySystem, propagate_rows

PROJECTIONS = 30
MOST_MADE_UP = 0.49  # of a step, so that a whole value stays as it is


class EdgeRounder:
    """Gives real-valued edges few digits, and puts them exactly on any edge that they miss by no more than rounding."""

    def __init__(self, variables: Variables, layout: BoxLayout) -> None:
        lattice, problem = variables.lattice, variables.problem
        given = [box.fixed for box in problem.boxes if box.fixed] + [problem.domain]
        given += [(item.lower, item.upper) for _, source in problem.all_sources for item in source.sets]
        self._edges, self._spread, self._anchors = variables.edges, layout.spread, []
        for axis in range(problem.dimension if lattice.continuous and variables.edges else 0):
            places = [lattice.position(axis, value) for value in {corner[axis] for pair in given for corner in pair}]
            self._anchors.append(np.unique(np.clip(places, lattice.first[axis], lattice.last[axis])))

    def snapped(self, point: Floats) -> Floats:
        point, size = point.copy(), len(self._anchors)
        for axis, anchors in enumerate(self._anchors):
            spread = self._spread[2 * axis]
            earlier: list[float] = []
            for slot in (first + side for first in range(2 * axis, self._edges, 2 * size) for side in (0, 1)):
                value, after = float(point[slot]), int(anchors.searchsorted(point[slot]))
                near = (
                    x for x in (*anchors[max(after - 1, 0) : after + 1], *earlier) if abs(x - value) <= SNAP * spread
                )
                point[slot] = next(near, round(value, SHOWN_DIGITS - math.floor(math.log10(spread))))
                earlier.append(point[slot])
        return point


@kernel_in_place
def project(system: InequalitySystem, lower: Floats, upper: Floats, lengths: Floats, point: Floats) -> None:
    """Projects a point on the ranges and on each row but the last in turn. `lengths` are the variables' units."""
    rows = system.rows
    for _ in range(PROJECTIONS):
        moved = False
        for j in range(len(point)):
            point[j] = min(max(point[j], lower[j]), upper[j])
        for row in range(len(system.sides) - 1):
            excess, norm, entries = -system.sides[row], 0.0, range(rows.starts[row], rows.starts[row + 1])
            for entry in entries:
                excess += rows.values[entry] * point[rows.columns[entry]]
                norm += (rows.values[entry] * lengths[rows.columns[entry]]) ** 2
            if excess > 0 and norm > 0:
                moved = True
                for entry in entries:
                    point[rows.columns[entry]] -= excess / norm * rows.values[entry] * lengths[rows.columns[entry]] ** 2
        if not moved:
            break


@kernel
def dive(system: InequalitySystem, lower: Floats, upper: Floats, integer: Bools, point: Floats) -> bool:
    """Moves a point to a nearby choice of the node that meets the rows, one variable at a time, if it finds one.

    The last row is the cost, with an entry for each variable. Each rounding makes up for the cost of those before it.
    """
    low, high, next_low, next_high = lower.copy(), upper.copy(), lower.copy(), upper.copy()
    if not propagate_rows(system, low, high, integer, 0.0):
        return False
    rows = system.rows
    owed = 0.0
    for j in range(len(point)):
        cost, given = rows.values[rows.starts[-2] + j], point[j]
        wanted = given + (min(max(owed / cost, -MOST_MADE_UP), MOST_MADE_UP) if integer[j] and cost != 0 else 0.0)
        wanted = min(max(wanted, low[j]), high[j])
        point[j] = np.floor(wanted + 0.5) if integer[j] else wanted
        for attempt in range(2):
            for i in range(len(point)):
                next_low[i], next_high[i] = (point[j], point[j]) if i == j else (low[i], high[i])
            if low[j] <= point[j] <= high[j] and propagate_rows(system, next_low, next_high, integer, 0.0):
                low, high, next_low, next_high = next_low, next_high, low, high
                break
            if attempt:
                return False
            if integer[j]:
                point[j] += 1.0 if point[j] < wanted or point[j] == low[j] else -1.0
            else:  # an end of a real range lies beyond its row by the rounding that was allowed for
                inward = min((high[j] - low[j]) / 2, EQUALITY * (1 + abs(point[j])))
                point[j] += inward if point[j] - low[j] < high[j] - point[j] else -inward
        owed += cost * (given - point[j])
    return True
