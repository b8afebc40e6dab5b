"""The node's LP: a bound from all rows together, over the convex hull of each variable's columns.

A cut is a sum of functions of one variable each. So is any sum of cuts, whose least value can thus be read off.
"""

from typing import NamedTuple

import numpy as np

from boxdro.bnb.box.bounds.cells import CellGrid, lay_out_cells
from boxdro.bnb.box.bounds.lp_rows import LinearRows, LpRows, combine, fill_cuts, fill_linear, fill_volumes, shave
from boxdro.bnb.box.bounds.simplex import Tableau, minimise, start
from boxdro.bnb.box.cuts.profile import value_at
from boxdro.bnb.box.cuts.storage import CutProfiles
from boxdro.bnb.box.layout import BoxLayout, NodeRanges
from boxdro.bnb.box.tolerances import LP_PULL
from boxdro.problems.arrays import Floats
from boxdro.relaxations.compiled import kernel, kernel_part

SHAVE, SOLVE, PROBE = range(3)  # how hard to try: row by row, with the LP, and with an LP for each end of each range
SLACK_CUTS = 0.5  # their weight in the stakes, all together, against that of the binding ones


class NodeLpSolution(NamedTuple):
    point: Floats  # the reference on the way in
    centre: Floats  # well inside what the rows leave
    slopes: Floats  # each variable's reduced cost
    mixing_gains: Floats  # the cost that the LP saves by mixing a variable's columns
    violation_scores: Floats  # the same for the cuts that its point misses, in shares of their values' ranges
    variation_scores: Floats  # how much the live cuts, the binding ones above all, vary over a variable's range
    slacks: Floats  # of each live cut at the point; negative where it binds


def empty_solution(reference: Floats, cuts: int) -> NodeLpSolution:
    slopes, errors, violation_scores, variation_scores = np.zeros((4, len(reference)))
    return NodeLpSolution(
        reference.copy(), reference.copy(), slopes, errors, violation_scores, variation_scores, np.zeros(cuts)
    )


@kernel_part
def _read(tableau: Tableau, grid: CellGrid, point: Floats, share: float) -> None:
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
def _savings(total: Floats, tableau: Tableau, grid: CellGrid, point: Floats, savings: Floats, slopes: Floats) -> None:
    """How much less a sum of rows is at each variable's mixture of columns than at its point; and its slope."""
    for variable in range(len(grid.curved)):
        first, last, at = grid.firsts[variable], grid.firsts[variable + 1], point[variable]
        slopes[variable] = savings[variable] = 0.0
        for column in range(first, last, 2):
            low, high = grid.places[column], grid.places[column + 1]
            if low <= at and (low < high or grid.ends[column] == grid.ends[column + 1]):
                slopes[variable] = (total[column + 1] - total[column]) / (high - low) if low < high else 0.0
                savings[variable] = total[column] + slopes[variable] * (min(at, high) - low)
        for row in range(1, tableau.used[0]):
            savings[variable] -= (
                total[tableau.basic[row]] * tableau.values[row] if first <= tableau.basic[row] < last else 0.0
            )


@kernel_part
def _weigh(
    tables: LpRows, first: int, factors: Floats, grid: CellGrid, total: Floats, variation_scores: Floats
) -> None:
    """The stakes: each variable's range of values in a sum of the cuts, whose rows begin at `first`."""
    weight = 0.0
    for row in range(first, len(factors)):
        weight += factors[row]
    for row in range(len(factors)):
        slack = SLACK_CUTS * (weight if weight > 0 else 1.0) / len(factors) if tables.sides[row] < 1 else 0.0
        factors[row] = factors[row] + slack if row >= first else 0.0
    combine(tables, factors, grid, total)
    for variable in range(len(variation_scores)):
        variation_scores[variable] = 0.0
        for column in range(grid.firsts[variable], grid.firsts[variable + 1]):
            variation_scores[variable] = max(variation_scores[variable], total[column])


@kernel_part
def _rank(profiles: CutProfiles, tables: LpRows, layout: BoxLayout, solution: NodeLpSolution, factors: Floats) -> None:
    """Completes the slacks, and leaves factors that average the cuts by how far the point misses them."""
    first, missed = len(factors) - len(solution.slacks), 0.0
    for index in range(len(solution.slacks)):
        value = profiles.targets[index]
        slack = (value_at(profiles, index, solution.point, layout) - solution.point[value]) / layout.spread[value]
        solution.slacks[index] = solution.slacks[index] if solution.slacks[index] < 0 else max(slack, 0.0)
        factors[first + index] = slack**2 * tables.scales[first + index] / layout.spread[value] if slack < 0 else 0.0
        missed += slack**2 if slack < 0 else 0.0
    for row in range(len(factors)):
        factors[row] = factors[row] / missed if row >= first and missed > 0 else 0.0


@kernel_part
def _aim(cost: Floats, tables: LpRows, grid: CellGrid, point: Floats, probed: int) -> None:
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
def solve_node_lp(
    linear: LinearRows,
    profiles: CutProfiles,
    ranges: NodeRanges,
    layout: BoxLayout,
    grid: CellGrid,
    solution: NodeLpSolution,
    effort: int,
) -> float:
    """A bound on the cost's row, infinite if no choice meets all rows. Narrows the ranges, and fills the solution."""
    cuts, first, point = len(solution.slacks), len(linear.sides) + len(layout.volumes), solution.point
    lay_out_cells(grid, profiles, cuts, ranges, point, layout)
    rows, columns, room = first + cuts, grid.firsts[-1], first + cuts + len(point) + 1
    numbers, indices = np.zeros((5, max(room, columns))), np.zeros((3, room), np.int64)
    tables = LpRows(np.zeros((rows, columns)), np.zeros(rows), np.zeros(rows), np.zeros(rows))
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
            _savings(total, tableau, grid, point, solution.mixing_gains, solution.slopes)
            for variable in range(len(point)):
                solution.mixing_gains[variable] *= tables.scales[0]
                solution.slopes[variable] *= tables.scales[0]
            for index in range(cuts):
                solution.slacks[index] = -factors[first + index]
            _weigh(tables, first, factors, grid, total, solution.variation_scores)
            _rank(profiles, tables, layout, solution, factors)
            combine(tables, factors, grid, total)
            _savings(total, tableau, grid, point, solution.violation_scores, numbers[4])
        if probed < 0:
            for variable in range(len(point)):
                solution.centre[variable] = point[variable]
        else:
            probes += 1
            _read(tableau, grid, solution.centre, 1 / probes)
    return bound
