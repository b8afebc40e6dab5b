"""Directions in which a MISDP's cost falls for ever."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from boxdro.problems.arrays import Bools, Floats
from boxdro.problems.cone_rows import ConeRows
from boxdro.problems.feasibility import in_cones
from boxdro.relaxations.misdp.polish import polished
from boxdro.relaxations.misdp.presolved import Presolved
from boxdro.relaxations.misdp.tolerances import DESCENT, RAY, ROUNDING


def ray_near(problem: Presolved, direction: Floats, sizes: Floats, used: Bools, box: Floats) -> Floats | None:
    """A direction near this one that passes the check, for the used rows and the ranges box[0] ≤ x ≤ box[1].

    Entries whose size is 0 are exact: they do not move, and they earn a row no slack.
    """
    rows = ConeRows(csr_array(problem.matrix.multiply(used[:, None])), np.zeros(len(used)), problem.cones)
    least, most = np.where(box[0] > -np.inf, 0.0, -np.inf), np.where(box[1] < np.inf, 0.0, np.inf)
    for candidate in polished(rows, np.clip(direction, least, most), sizes):
        ray = np.clip(candidate, least, most)
        allowed = rows.magnitudes @ (np.abs(ray) * np.where(sizes > 0, RAY, ROUNDING))
        falls = problem.cost @ ray < -DESCENT * (np.abs(problem.cost) @ np.abs(ray))
        if falls and in_cones(rows, rows.matrix @ ray, allowed, allowed, RAY):
            return ray
    return None
