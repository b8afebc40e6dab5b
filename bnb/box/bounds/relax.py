"""The node's LP: a bound from all rows together, over the convex hull of each variable's columns.

A cut is a sum of functions of one variable each. So is any sum of cuts, whose least value can thus be read off.
"""

from typing import NamedTuple

import numpy as np

from boxdro.bnb.box.bounds.grid import Grid, lay_out
from boxdro.bnb.box.bounds.simplex import Tableau, minimise, start
from boxdro.bnb.box.bounds.tables import Linear, Tables, combine, fill_cuts, fill_linear, fill_volumes, shave
from boxdro.bnb.box.cuts.profile import value_at
from boxdro.bnb.box.cuts.records import Profiles
from boxdro.bnb.box.layout import Layout, Ranges
from boxdro.bnb.box.tolerances import LP_PULL
from boxdro.problems.arrays import Floats
from boxdro.relaxations.compiled import kernel, kernel_part

SHAVE, SOLVE, PROBE = range(3)  # how hard to try: row by row, with the LP, and with an LP for each end of each range


class Solution(NamedTuple):
    point: Floats  # the reference on the way in
    centre: Floats  # well inside what the rows leave
    slopes: Floats  # each variable's reduced cost
    errors: Floats  # the cost that the LP saves by mixing a variable's columns
    slacks: Floats  # of each live cut at the point; negative where it binds


@kernel_part
def _read(tableau: Tableau, grid: Grid, point: Floats, share: float) -> None:
    """Moves a point this share of the way to the tableau's."""
    for variable in range(len(point)):
        first, last = grid.firsts[variable], grid.firsts[variable + 1]
        value, least, most = 0.0, np.inf, -np.inf
        for row in range(1, tableau.used[0] if first < last else 0):
            if first <= tableau.basic[row] < last and tableau.values[row] > 0:
                place = grid.places[tableau.basic[row]]
                value += tableau.values[row] * (place - grid.places[first])
                least, most = min(least, place), max(most, place)
        if least <= most:
            value = min(max(grid.places[first] + value, least), most)
            point[variable] = value if share == 1 else point[variable] + share * (value - point[variable])


@kernel_part
def _describe(total: Floats, scale: float, grid: Grid, solution: Solution) -> None:
    """Reads the slopes and the errors from the optimal sum of the rows."""
    for variable in range(len(grid.curved)):
        solution.slopes[variable] = solution.errors[variable] = 0.0
        at = solution.point[variable]
        for column in range(grid.firsts[variable], grid.firsts[variable + 1], 2):
            low, high = grid.places[column], grid.places[column + 1]
            if low <= at and low < high:
                solution.slopes[variable] = scale * (total[column + 1] - total[column]) / (high - low)
                solution.errors[variable] = scale * total[column] + solution.slopes[variable] * (min(at, high) - low)


@kernel_part
def _aim(cost: Floats, tables: Tables, grid: Grid, point: Floats, probed: int) -> None:
    """The objective: the cost, or one end of one variable's range, and a slight pull towards the point."""
    for variable in range(len(point)):
        first, last, length = grid.firsts[variable], grid.firsts[variable + 1], 0.0
        for column in range(first, last):
            length = max(length, abs(grid.places[column] - point[variable]))
        for column in range(first, last):
            offset = (grid.places[column] - point[variable]) / length
            cost[column] = LP_PULL * abs(offset) * (1 + abs(offset))
            if probed < 0:
                cost[column] += tables.entries[0, column]
            elif probed // 2 == variable:
                cost[column] += offset * (1 - 2 * (probed % 2))


@kernel
def relax(
    linear: Linear, profiles: Profiles, ranges: Ranges, layout: Layout, grid: Grid, solution: Solution, effort: int
) -> float:
    """A bound on the cost's row, infinite if no choice meets all rows. Narrows the ranges, and fills the solution."""
    cuts, first, point = len(solution.slacks), len(linear.sides) + len(layout.volumes), solution.point
    lay_out(grid, profiles, cuts, ranges, point, layout)
    rows, columns, room = first + cuts, grid.firsts[-1], first + cuts + len(point) + 1
    numbers, indices = np.zeros((5, max(room, columns))), np.zeros((3, room), np.int64)
    tables = Tables(np.zeros((rows, columns)), np.zeros(rows), np.zeros(rows), np.zeros(rows))
    fill_linear(tables, linear, grid, ranges)
    fill_volumes(tables, len(linear.sides), linear.matrix[0], grid, ranges, layout)
    fill_cuts(tables, first, profiles, grid, ranges, layout)
    for row in range(rows):
        if tables.sides[row] < 1 and not shave(tables.entries[row], tables.sides[row], grid, ranges, layout):
            return np.inf

    bound, cost, total, factors = tables.bases[0], numbers[0, :columns], numbers[1, :columns], numbers[2, :rows]
    entries = np.empty((room if effort > SHAVE else 0, columns + rows))
    tableau, probes = Tableau(entries, numbers[3], indices[0], indices[1, :rows], indices[2, :2]), 0
    for probed in range(-1, 2 * len(ranges.gaps) if effort == PROBE else effort - 1):
        if probed >= 0 and ranges.lower[probed // 2] == ranges.upper[probed // 2]:
            continue
        _aim(cost, tables, grid, point, probed)
        if probed < 0:
            start(tableau, grid, cost)
        priced = minimise(tableau, tables, cost, factors) and probed < 0
        factors[0] = 1.0 if priced else factors[0]
        side = combine(tables, factors, grid, total)
        if (tables.sides[0] < 2 or not priced) and not shave(total, side, grid, ranges, layout):
            return np.inf
        if priced:
            bound += tables.scales[0] * max(tables.sides[0] - side, 0.0)
            _read(tableau, grid, point, 1.0)
            _describe(total, tables.scales[0], grid, solution)
            for index in range(cuts):
                solution.slacks[index] = -factors[first + index]
        if probed < 0:
            for variable in range(len(point)):
                solution.centre[variable] = point[variable]
        else:
            probes += 1
            _read(tableau, grid, solution.centre, 1 / probes)
    for index in range(cuts):
        if solution.slacks[index] == 0:
            value = layout.first_value + profiles.terms[index]
            solution.slacks[index] = (
                max(value_at(profiles, index, point, layout) - point[value], 0.0) / layout.spread[value]
            )
    return bound
