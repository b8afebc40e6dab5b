"""Checks a point against a MISDP's original data."""

from __future__ import annotations

import numpy as np

from boxdro.problems.arrays import Floats
from boxdro.problems.conic import triangle
from boxdro.problems.misdp import Misdp

TOLERANCE = 1e-6


class Feasibility:
    """Integer variables must be whole. A row or a cone may be missed by TOLERANCE times its size.

    That size is its largest number, or 1 if that is less, plus a share of its terms in real variables. A large
    coefficient on an integer variable earns no slack, since that term is exact.
    """

    def __init__(self, misdp: Misdp) -> None:
        self._misdp, self._sizes = misdp, abs(misdp.matrix)
        largest = self._sizes.max(axis=1).toarray().ravel() if misdp.matrix.nnz else 0.0
        self._floor = np.minimum(np.maximum(largest, np.abs(misdp.offset)), 1.0)

    def holds(self, x: Floats) -> bool:
        misdp, cones = self._misdp, self._misdp.cones
        if not np.isfinite(x).all() or (x[misdp.integer] % 1).any():
            return False
        values = misdp.matrix @ x + misdp.offset
        terms = self._sizes @ np.where(misdp.integer, 1e-8 * np.abs(x), 0.1 * np.abs(x) + 1e-3)
        allowed = TOLERANCE * (self._floor + terms)
        if (values[: cones.linear] < -allowed[: cones.linear]).any() or (
            values[: cones.zero] > allowed[: cones.zero]
        ).any():
            return False
        for rows, side in cones.blocks():
            part, slack = values[rows], allowed[rows]
            if not side:
                least = part[0] - np.linalg.norm(part[1:]) + slack.max()
            else:  # each diagonal entry gets the slack of its own row of the matrix, so a large one hides no other
                first, second, _ = triangle(side)
                matrix, slacks = np.empty((side, side)), np.empty((side, side))
                matrix[first, second] = matrix[second, first] = part
                slacks[first, second] = slacks[second, first] = slack
                least = np.linalg.eigvalsh(matrix + np.diag(slacks.max(axis=1) + 1e-14 * np.abs(part).max()))[0]
            if not least >= 0:
                return False
        return True
