"""The node's simplex method against SciPy's LP solver."""

import numpy as np
import pytest
from hypothesis import given
from scipy.optimize import linprog

from boxdro.bnb.box.bounds.cells import CellGrid
from boxdro.bnb.box.bounds.lp_rows import LpRows, aggregate
from boxdro.bnb.box.bounds.simplex import Tableau, minimise, set_first_basis
from tests.support.problems import GENERATORS


def _empty_tableau(variable_count, row_count, column_count):
    most_rows = row_count + variable_count + 1
    return Tableau(
        entries=np.zeros((most_rows, column_count + row_count)),
        values=np.zeros(most_rows),
        basic=np.zeros(most_rows, int),
        slack_columns=np.zeros(row_count, int),
        used=np.zeros(2, int),
    )


@given(GENERATORS)
def test_the_simplex_method_finds_the_best_mixture(rng):
    variable_count = rng.integers(1, 5)
    row_count = rng.integers(1, 7)
    cell_counts = rng.integers(1, 4, variable_count)
    starts = np.r_[0, np.cumsum(2 * cell_counts)]
    column_count = starts[-1]
    entries = rng.integers(0, 4, (row_count, column_count)) / (3 * variable_count)
    sides = rng.uniform(0.2, 0.7, row_count)
    objectives = rng.integers(0, 5, (3, column_count)).astype(float)

    cells = CellGrid(starts, places=None, ends=None, jumps=None, roles=np.ones(variable_count))
    rows = LpRows(entries, sides, scales=None, bases=None)
    columns = np.arange(column_count)
    convexity_rows = (starts[:-1, None] <= columns) & (columns < starts[1:, None])
    multipliers = np.zeros(row_count)
    tableau = _empty_tableau(variable_count, row_count, column_count)
    set_first_basis(tableau, cells, objectives[0])

    for objective in objectives:  # each goes on from the basis of the last
        expected = linprog(objective, entries, sides, convexity_rows, np.ones(variable_count))
        assert minimise(tableau, rows, objective, multipliers) == expected.success
        if not expected.success:
            assert aggregate(rows, multipliers, cells, np.zeros(column_count)) < 0
            break
        least_by_variable = np.minimum.reduceat(objective + multipliers @ entries, starts[:-1])
        lagrangian_bound = least_by_variable.sum() - multipliers @ sides
        assert lagrangian_bound == pytest.approx(expected.fun, abs=1e-7)
