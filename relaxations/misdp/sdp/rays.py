"""Directions in which a MISDP's cost falls for ever."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from boxdro.problems.arrays import Bools, Floats
from boxdro.problems.misdp.cone_rows import ConeRows
from boxdro.problems.misdp.membership import Slack, in_cones
from boxdro.relaxations import margins
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.misdp.sdp.polish import polished
from boxdro.relaxations.misdp.tolerances import DESCENT, RAY, RAY_REACH


def ray_near(
    problem: PresolvedMisdp, direction: Floats, sizes: Floats, used: Bools, ranges: tuple[Floats, Floats]
) -> Floats | None:
    """A direction near this one that passes the check, for the used rows and the `ranges` (lower, upper).

    Entries whose size is 0 are exact: they do not move, and they earn a row no slack but that of rounding.
    """
    lower, upper = ranges
    matrix = csr_array(problem.matrix.multiply(used[:, None]))
    homogeneous = ConeRows(matrix, np.zeros(len(used)), problem.cones)
    least = np.where(lower > -np.inf, 0.0, -np.inf)
    most = np.where(upper < np.inf, 0.0, np.inf)

    start = np.clip(direction, least, most)
    for candidate in polished(homogeneous, start, sizes):
        ray = np.clip(candidate, least, most)
        cost_terms = np.abs(problem.cost) @ np.abs(ray)
        descends = problem.cost @ ray < -DESCENT * cost_terms
        if not descends:
            continue
        slack = _slack(problem, homogeneous, ray, inexact=sizes > 0)
        if in_cones(homogeneous, ray, slack):
            return ray
    return None


def _slack(problem: PresolvedMisdp, rows: ConeRows, ray: Floats, inexact: Bools) -> Slack:
    """Measured by how far the cost falls, so that a costless variable cannot buy slack by running ahead.

    While the cost falls by one of its terms, no variable counts as moving by more than its size.
    """
    cost = problem.cost
    sizes = problem.sizes
    steepest = np.argmin(cost * ray)
    steepest_term = abs(cost[steepest] * sizes[steepest])
    length = -(cost @ ray) / steepest_term

    moves = np.minimum(np.abs(ray), length * sizes)
    inexact_terms = rows.magnitudes @ (moves * inexact)
    rounded_moves = np.minimum(np.abs(ray), RAY_REACH * length * sizes)
    rounding = margins.margin(rows.magnitudes @ rounded_moves)
    allowed = RAY * inexact_terms + rounding
    return Slack(allowed, allowed)
