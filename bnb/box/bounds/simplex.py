"""A dense simplex method that mixes each variable's columns so that the LP's rows hold.

The tableau begins with one row for each variable, which says that the shares of its columns add up to 1. The LP's rows
join it once they are violated. Nothing here is trusted: it only suggests multipliers for summing the rows.
"""

from typing import NamedTuple

import numpy as np

from boxdro.bnb.box.bounds.cells import CellGrid
from boxdro.bnb.box.bounds.lp_rows import LpRows
from boxdro.bnb.box.tolerances import LP_FEASIBLE, LP_OPTIMAL, LP_PIVOT
from boxdro.problems.arrays import Floats, Ints
from boxdro.relaxations.compiled import kernel_part

MAX_PIVOTS = 40  # for each row that the tableau has room for
ROWS, COLUMNS = range(2)  # the two counts in `Tableau.used`


class Tableau(NamedTuple):
    """Row 0 holds the reduced costs. The cells' columns are followed by a slack for each row that has joined."""

    entries: Floats  # [row, column]
    values: Floats  # [row]: its basic column's; in row 0, minus the objective
    basic: Ints  # [row]: its basic column
    slack_columns: Ints  # [row of the LP]: −1 until it has joined
    used: Ints  # how many rows and columns there are so far


@kernel_part
def _subtract(tableau: Tableau, row: int, source: int, factor: float) -> None:
    """Takes a multiple of the row `source` from a row."""
    entries = tableau.entries[row]
    source_entries = tableau.entries[source]
    for column in range(tableau.used[COLUMNS]):
        entries[column] -= factor * source_entries[column]
    tableau.values[row] -= factor * tableau.values[source]


@kernel_part
def _write_row(tableau: Tableau, row: int, entries: Floats, value: float) -> None:
    """Writes a row over the cells' columns in terms of the nonbasic ones."""
    for column in range(tableau.used[COLUMNS]):
        tableau.entries[row, column] = entries[column] if column < len(entries) else 0.0
    tableau.values[row] = value

    for other in range(1, tableau.used[ROWS]):
        basic = tableau.basic[other]
        if basic < len(entries) and entries[basic] != 0:
            _subtract(tableau, row, other, entries[basic])


@kernel_part
def set_first_basis(tableau: Tableau, cells: CellGrid, objective: Floats) -> None:
    """Puts each variable at its cheapest column."""
    for lp_row in range(len(tableau.slack_columns)):
        tableau.slack_columns[lp_row] = -1

    row = 1
    for variable in range(len(cells.roles)):
        first = cells.starts[variable]
        last = cells.starts[variable + 1]
        if first == last:
            continue
        for column in range(len(objective)):
            tableau.entries[row, column] = 1.0 if first <= column < last else 0.0
        cheapest = first
        for column in range(first, last):
            if objective[column] < objective[cheapest]:
                cheapest = column
        tableau.basic[row] = cheapest
        tableau.values[row] = 1.0
        row += 1

    tableau.used[ROWS] = row
    tableau.used[COLUMNS] = len(objective)


@kernel_part
def _pivot(tableau: Tableau, row: int, column: int) -> None:
    entries = tableau.entries[row]
    inverse = 1 / entries[column]
    for other_column in range(tableau.used[COLUMNS]):
        entries[other_column] *= inverse
    entries[column] = 1.0
    tableau.values[row] *= inverse
    tableau.basic[row] = column

    for other_row in range(tableau.used[ROWS]):
        factor = tableau.entries[other_row, column]
        if other_row != row and factor != 0:
            _subtract(tableau, other_row, row, factor)


@kernel_part
def _most_violated(tableau: Tableau, rows: LpRows) -> int:
    """The row of the LP, among those that have not joined, that the tableau's solution misses most; or −1."""
    cell_columns = rows.entries.shape[1]
    worst_row = -1
    worst_violation = LP_FEASIBLE
    for lp_row in range(len(rows.sides)):
        if tableau.slack_columns[lp_row] < 0 and rows.sides[lp_row] < 1:
            violation = -rows.sides[lp_row]
            for row in range(1, tableau.used[ROWS]):
                basic = tableau.basic[row]
                if basic < cell_columns:
                    violation += rows.entries[lp_row, basic] * tableau.values[row]
            if violation > worst_violation:
                worst_row = lp_row
                worst_violation = violation
    return worst_row


@kernel_part
def _join(tableau: Tableau, rows: LpRows, lp_row: int) -> int:
    """Adds a row of the LP with its slack as the basic column, and returns its row in the tableau."""
    row, slack = tableau.used
    _write_row(tableau, row, rows.entries[lp_row], rows.sides[lp_row])
    for other in range(row):
        tableau.entries[other, slack] = 0.0
    tableau.entries[row, slack] = 1.0
    tableau.basic[row] = slack
    tableau.slack_columns[lp_row] = slack
    tableau.used[ROWS] += 1
    tableau.used[COLUMNS] += 1
    return row


@kernel_part
def _primal_pivot(tableau: Tableau) -> tuple[int, int]:
    """The row and column of a pivot that lowers the objective; the row is −1 if there is none.

    Harris's ratio test finds the longest step within the tolerance, and then the largest entry that allows no more.
    """
    entries = tableau.entries
    entering = -1
    least_cost = -LP_OPTIMAL
    for column in range(tableau.used[COLUMNS]):
        if entries[0, column] < least_cost:
            entering = column
            least_cost = entries[0, column]
    if entering < 0:
        return -1, -1

    step = np.inf
    for row in range(1, tableau.used[ROWS]):
        entry = entries[row, entering]
        if entry > LP_PIVOT:
            room = max(tableau.values[row], 0.0) + LP_FEASIBLE / 2
            step = min(step, room / entry)

    leaving = -1
    largest_entry = LP_PIVOT
    for row in range(1, tableau.used[ROWS]):
        entry = entries[row, entering]
        if entry > largest_entry and tableau.values[row] <= step * entry:
            leaving = row
            largest_entry = entry
    return leaving, entering


@kernel_part
def _dual_leaving_row(tableau: Tableau, rows: LpRows) -> int:
    """The row with the most negative value, or else a violated row of the LP, which joins; −1 if all rows hold."""
    leaving = -1
    least_value = -LP_FEASIBLE
    for row in range(1, tableau.used[ROWS]):
        if tableau.values[row] < least_value:
            leaving = row
            least_value = tableau.values[row]
    if leaving >= 0:
        return leaving

    lp_row = _most_violated(tableau, rows)
    if lp_row < 0:
        return -1
    return _join(tableau, rows, lp_row)


@kernel_part
def _dual_entering_column(tableau: Tableau, row: int) -> int:
    """The column that mends a row most cheaply, by the same ratio test on the reduced costs; −1 if there is none."""
    costs = tableau.entries[0]
    entries = tableau.entries[row]
    step = np.inf
    for column in range(tableau.used[COLUMNS]):
        entry = entries[column]
        if entry < -LP_PIVOT:
            room = max(costs[column], 0.0) + LP_OPTIMAL / 2
            if room < -step * entry:
                step = -room / entry

    entering = -1
    largest_entry = LP_PIVOT
    for column in range(tableau.used[COLUMNS]):
        entry = entries[column]
        if -entry > largest_entry and costs[column] <= -step * entry:
            entering = column
            largest_entry = -entry
    return entering


@kernel_part
def minimise(tableau: Tableau, rows: LpRows, objective: Floats, multipliers: Floats) -> bool:
    """Goes on from the last basis: by primal pivots while there are any, and then by dual ones.

    It leaves each row's multiplier. If it tells False, the LP seems infeasible, and their sum should admit nothing.
    """
    _write_row(tableau, 0, objective, 0.0)
    multiplier_row = 0  # that of the reduced costs, or one that cannot be mended
    is_primal = True
    for _ in range(MAX_PIVOTS * len(tableau.basic)):
        if is_primal:
            row, column = _primal_pivot(tableau)
            is_primal = row >= 0
        if not is_primal:
            row = _dual_leaving_row(tableau, rows)
            if row < 0:
                break
            column = _dual_entering_column(tableau, row)
            if column < 0:
                multiplier_row = row
                break
        _pivot(tableau, row, column)

    for lp_row in range(len(multipliers)):
        slack = tableau.slack_columns[lp_row]
        multipliers[lp_row] = max(tableau.entries[multiplier_row, slack], 0.0) if slack >= 0 else 0.0
    return multiplier_row == 0
