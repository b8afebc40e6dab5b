"""Small dense LPs, on HiGHS. Their answers only suggest directions and multipliers, which the callers check."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from boxdro.problems.arrays import Floats

ITERATIONS = 50  # the most for each row and column: these LPs take a few, and do not look at the clock


class SmallLpSolution(NamedTuple):
    point: Floats
    multipliers: Floats  # of the rows; at least 0


def solve_small_lp(
    cost: Floats, rows: Floats, sides: Floats, lower: Floats, upper: Floats, accuracy: float | None = None
) -> SmallLpSolution | None:
    """The least cost·x with rows·x ≤ sides in the ranges. None if there is none, or if HiGHS refuses or fails.

    `accuracy` replaces HiGHS's own tolerances, for data near 1. It may be as small as 1e-10.
    """
    import highspy  # only here, since `verify` seldom needs it

    highs = highspy.Highs()
    _set_options(highs, ITERATIONS * sum(rows.shape), accuracy)

    error = highspy.HighsStatus.kError
    if highs.addVars(len(cost), lower, upper) == error:
        return None
    if highs.changeColsCost(len(cost), np.arange(len(cost)), cost) == error:
        return None
    if _add_rows(highs, rows, sides) == error:
        return None
    if highs.run() == error:
        return None

    solution = highs.getSolution()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal or not solution.dual_valid:
        return None
    point = np.array(solution.col_value)
    multipliers = np.maximum(-np.array(solution.row_dual), 0.0)
    if not (np.isfinite(point).all() and np.isfinite(multipliers).all()):
        return None
    return SmallLpSolution(point, multipliers)


def _set_options(highs: Any, iteration_limit: int, accuracy: float | None) -> None:
    highs.silent()
    highs.setOptionValue("solver", "simplex")
    highs.setOptionValue("simplex_iteration_limit", iteration_limit)
    if accuracy is not None:
        highs.setOptionValue("presolve", "off")
        highs.setOptionValue("primal_feasibility_tolerance", accuracy)
        highs.setOptionValue("dual_feasibility_tolerance", accuracy)
        highs.setOptionValue("small_matrix_value", accuracy / 100)


def _add_rows(highs: Any, rows: Floats, sides: Floats) -> Any:
    """Passes the rows in compressed form, and returns HiGHS's status."""
    entry_rows, columns = np.nonzero(rows)
    starts = entry_rows.searchsorted(np.arange(len(rows)))
    values = rows[entry_rows, columns]
    lower_sides = np.full(len(rows), -np.inf)
    return highs.addRows(len(rows), lower_sides, sides, len(values), starts, columns, values)
