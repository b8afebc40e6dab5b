"""A dense simplex method that mixes each variable's columns so that the tables' rows hold.

Rows join the tableau once they are violated. Nothing here is trusted: it only suggests factors for summing the rows.
"""

from typing import NamedTuple

import numpy as np

from boxdro.bnb.box.bounds.cells import CellGrid
from boxdro.bnb.box.bounds.lp_rows import LpRows
from boxdro.bnb.box.tolerances import LP_FEASIBLE, LP_OPTIMAL, LP_PIVOT
from boxdro.problems.arrays import Floats, Ints
from boxdro.relaxations.compiled import kernel_part

PIVOTS = 40  # the most for each row of the tableau


class Tableau(NamedTuple):
    entries: Floats  # row 0 holds the reduced costs; the grid's columns are followed by a slack for each joined row
    values: Floats  # [row]: its basic column's; in row 0, minus the objective
    basic: Ints  # [row]
    slacks: Ints  # [row of the tables]: its column, or −1
    used: Ints  # how many rows and columns


@kernel_part
def _subtract(tableau: Tableau, row: int, source: int, factor: float) -> None:
    target, entries = tableau.entries[row], tableau.entries[source]
    for column in range(tableau.used[1]):
        target[column] -= factor * entries[column]
    tableau.values[row] -= factor * tableau.values[source]


@kernel_part
def _restate(tableau: Tableau, row: int, entries: Floats, value: float) -> None:
    """Writes a row over the grid's columns in terms of the nonbasic ones."""
    for column in range(tableau.used[1]):
        tableau.entries[row, column] = entries[column] if column < len(entries) else 0.0
    tableau.values[row] = value
    for other in range(1, tableau.used[0]):
        if tableau.basic[other] < len(entries) and entries[tableau.basic[other]] != 0:
            _subtract(tableau, row, other, entries[tableau.basic[other]])


@kernel_part
def start(tableau: Tableau, grid: CellGrid, cost: Floats) -> None:
    """Puts each variable at its cheapest column."""
    tableau.used[0], tableau.used[1] = 1, len(cost)
    for row in range(len(tableau.slacks)):
        tableau.slacks[row] = -1
    for variable in range(len(grid.curved)):
        row, first, last = tableau.used[0], grid.firsts[variable], grid.firsts[variable + 1]
        if first < last:
            tableau.basic[row], tableau.values[row], tableau.used[0] = first, 1.0, row + 1
            for column in range(len(cost)):
                tableau.entries[row, column] = first <= column < last
                if first <= column < last and cost[column] < cost[tableau.basic[row]]:
                    tableau.basic[row] = column


@kernel_part
def _pivot(tableau: Tableau, row: int, column: int) -> None:
    entries, inverse = tableau.entries[row], 1 / tableau.entries[row, column]
    for other in range(tableau.used[1]):
        entries[other] *= inverse
    entries[column], tableau.values[row], tableau.basic[row] = 1.0, tableau.values[row] * inverse, column
    for other in range(tableau.used[0]):
        if other != row and tableau.entries[other, column] != 0:
            _subtract(tableau, other, row, tableau.entries[other, column])


@kernel_part
def _join(tableau: Tableau, tables: LpRows) -> int:
    """Adds the most violated row, and returns its place; −1 if there is none."""
    worst, chosen, (row, slack) = LP_FEASIBLE, -1, tableau.used
    for index in range(len(tables.sides)):
        if tableau.slacks[index] < 0 and tables.sides[index] < 1:
            excess = -tables.sides[index]
            for other in range(1, row):
                if tableau.basic[other] < tables.entries.shape[1]:
                    excess += tables.entries[index, tableau.basic[other]] * tableau.values[other]
            if excess > worst:
                worst, chosen = excess, index
    if chosen < 0:
        return -1
    _restate(tableau, row, tables.entries[chosen], tables.sides[chosen])
    for other in range(row + 1):
        tableau.entries[other, slack] = other == row
    tableau.basic[row], tableau.slacks[chosen], tableau.used[0], tableau.used[1] = slack, slack, row + 1, slack + 1
    return row


@kernel_part
def _primal_step(tableau: Tableau) -> tuple[int, int]:
    """The pivot that lowers the objective, with the larger entry among near ties; the row is −1 if there is none."""
    entries, column, least = tableau.entries, -1, -LP_OPTIMAL
    for other in range(tableau.used[1]):
        if entries[0, other] < least:
            column, least = other, entries[0, other]
    step, row, largest = np.inf, -1, LP_PIVOT
    for other in range(1, tableau.used[0] if column >= 0 else 0):
        if entries[other, column] > LP_PIVOT:
            step = min(step, (max(tableau.values[other], 0.0) + LP_FEASIBLE / 2) / entries[other, column])
    for other in range(1, tableau.used[0] if column >= 0 else 0):
        if entries[other, column] > largest and tableau.values[other] <= step * entries[other, column]:
            row, largest = other, entries[other, column]
    return row, column


@kernel_part
def _dual_step(tableau: Tableau, row: int) -> int:
    """The column that mends a row most cheaply, with the larger entry among near ties; −1 if there is none."""
    costs, entries, step, column, largest = tableau.entries[0], tableau.entries[row], np.inf, -1, LP_PIVOT
    for other in range(tableau.used[1]):
        if entries[other] < -LP_PIVOT and max(costs[other], 0.0) + LP_OPTIMAL / 2 < -step * entries[other]:
            step = -(max(costs[other], 0.0) + LP_OPTIMAL / 2) / entries[other]
    for other in range(tableau.used[1]):
        if -entries[other] > largest and costs[other] <= -step * entries[other]:
            column, largest = other, -entries[other]
    return column


@kernel_part
def minimise(tableau: Tableau, tables: LpRows, cost: Floats, factors: Floats) -> bool:
    """Goes on from the last basis, and leaves each row's factor. If it tells False, their sum should admit nothing."""
    _restate(tableau, 0, cost, 0.0)
    source, primal = 0, True
    for _ in range(PIVOTS * len(tableau.basic)):
        row, column = _primal_step(tableau) if primal else (-1, -1)
        if row < 0:
            primal, least = False, -LP_FEASIBLE
            for other in range(1, tableau.used[0]):
                if tableau.values[other] < least:
                    row, least = other, tableau.values[other]
            row = _join(tableau, tables) if row < 0 else row
            if row < 0:
                break
            column = _dual_step(tableau, row)
            if column < 0:
                source = row
                break
        _pivot(tableau, row, column)
    for index in range(len(factors)):
        factors[index] = max(tableau.entries[source, tableau.slacks[index]], 0.0) if tableau.slacks[index] >= 0 else 0.0
    return source == 0
