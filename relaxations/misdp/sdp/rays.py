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


def ray_near(problem: PresolvedMisdp, direction: Floats, sizes: Floats, used: Bools, box: Floats) -> Floats | None:
    """A direction near this one that passes the check, for the used rows and the ranges box[0] ≤ x ≤ box[1].

    Entries whose size is 0 are exact: they do not move, and they earn a row no slack but that of rounding.
    """
    rows = ConeRows(csr_array(problem.matrix.multiply(used[:, None])), np.zeros(len(used)), problem.cones)
    least, most = np.where(box[0] > -np.inf, 0.0, -np.inf), np.where(box[1] < np.inf, 0.0, np.inf)
    for candidate in polished(rows, np.clip(direction, least, most), sizes):
        ray = np.clip(candidate, least, most)
        falls = problem.cost @ ray < -DESCENT * (np.abs(problem.cost) @ np.abs(ray))
        if falls and in_cones(rows, ray, _slack(problem, rows, ray, sizes > 0)):
            return ray
    return None


def _slack(problem: PresolvedMisdp, rows: ConeRows, ray: Floats, inexact: Bools) -> Slack:
    """Measured by how far the cost falls, so that a costless variable cannot buy slack by running ahead.

    While the cost falls by one of its terms, no variable counts as moving by more than its size.
    """
    steepest = np.argmin(problem.cost * ray)
    length = -(problem.cost @ ray) / abs(problem.cost[steepest] * problem.sizes[steepest])
    moves = np.minimum(np.abs(ray), length * problem.sizes)
    rounding = margins.margin(rows.magnitudes @ np.minimum(np.abs(ray), RAY_REACH * length * problem.sizes))
    allowed = RAY * (rows.magnitudes @ (moves * inexact)) + rounding
    return Slack(allowed, allowed)
