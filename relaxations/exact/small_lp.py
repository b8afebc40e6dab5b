"""Small dense LPs, on HiGHS. Their answers only suggest directions and multipliers, which the callers check."""

from __future__ import annotations

from typing import NamedTuple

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
    import highspy

    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("solver", "simplex")
    highs.setOptionValue("simplex_iteration_limit", ITERATIONS * sum(rows.shape))
    if accuracy is not None:
        highs.setOptionValue("presolve", "off")
        highs.setOptionValue("primal_feasibility_tolerance", accuracy)
        highs.setOptionValue("dual_feasibility_tolerance", accuracy)
        highs.setOptionValue("small_matrix_value", accuracy / 100)
    owners, columns = np.nonzero(rows)
    starts = owners.searchsorted(np.arange(len(rows)))
    count = len(cost)
    steps = (
        lambda: highs.addVars(count, lower, upper),
        lambda: highs.changeColsCost(count, np.arange(count), cost),
        lambda: highs.addRows(
            len(rows), np.full(len(rows), -np.inf), sides, len(columns), starts, columns, rows[owners, columns]
        ),
        highs.run,
    )
    if any(step() == highspy.HighsStatus.kError for step in steps):
        return None
    solution = highs.getSolution()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal or not solution.dual_valid:
        return None
    found = SmallLpSolution(np.array(solution.col_value), np.maximum(-np.array(solution.row_dual), 0.0))
    return found if np.isfinite(np.concatenate(found)).all() else None
