"""Checks a point against a MISDP's original data, in a way that no change of units affects."""

from __future__ import annotations

import numpy as np

from boxdro.problems.arrays import Bools, Floats
from boxdro.problems.cone_rows import EXPONENTIAL, INNER, LOGARITHM, POWER, ConeRows, cone_rows
from boxdro.problems.conic import triangle
from boxdro.problems.misdp import Misdp

REAL_TERMS = 1e-7  # of a row's terms in real variables, which an SDP solver finds only approximately
ALL_TERMS = 1e-14  # of all its terms: the rounding of their sum. So a big M on an integer variable earns no slack
DIGITS = 1e-6  # of a side of a cone, and of the least coefficient in a row of integer variables: files round data
INNER_TERMS = 1e-11  # of an inner row's terms: below this it counts as 0, as it must be where a side is 0


def whole_row_slack(rows: ConeRows, integer: Bools) -> Floats:
    """What a linear row in integer variables alone may be missed by; 0 for other rows."""
    least = np.full(len(rows.offset), np.inf)
    np.minimum.at(least, rows.entry_rows, np.abs(rows.matrix.data) * integer[rows.matrix.indices])
    least[rows.cones.linear :] = 0.0
    return np.where(least < np.inf, DIGITS * least, 0.0)


class Feasibility:
    """Integer variables must be whole. A row, or a side of a cone, may be missed by a share of its own terms at x.

    There is no absolute tolerance, so a row whose terms all vanish must hold exactly.
    """

    def __init__(self, misdp: Misdp) -> None:
        self.rows, self._integer, self._indicators = cone_rows(misdp), misdp.integer, misdp.indicators
        self._slack = whole_row_slack(self.rows, misdp.integer)

    def holds(self, x: Floats) -> bool:
        if not np.isfinite(x).all() or (x[self._integer] % 1).any():
            return False
        rows, sizes = self.rows, np.abs(x)
        real = np.where(self._integer, 0.0, sizes)
        if (switched := self._indicators) is not None:
            allowed = abs(switched.matrix) @ (REAL_TERMS * real + ALL_TERMS * sizes) + ALL_TERMS * abs(switched.offset)
            if ((switched.matrix @ x + switched.offset < -allowed) & (x[switched.variables] == 1)).any():
                return False
        terms = rows.magnitudes @ sizes + np.abs(rows.offset)
        allowed = REAL_TERMS * (rows.magnitudes @ real) + ALL_TERMS * terms + self._slack
        return in_cones(rows, rows.matrix @ x + rows.offset, allowed, INNER_TERMS * terms, DIGITS)


def in_cones(rows: ConeRows, values: Floats, allowed: Floats, noise: Floats, share: float) -> bool:
    """Whether values lie in the cones once each side has grown by `allowed`, and by a share of itself.

    An inner row counts as 0 if it is within `noise`.
    """
    cones, layout = rows.cones, rows.layout
    inner, logarithms = layout.kind == INNER, layout.kind == LOGARITHM
    if (np.abs(values[: cones.zero]) > allowed[: cones.zero]).any():
        return False
    grown = values + allowed
    grown[cones.linear :] *= 1 + share
    if not (grown[~inner & ~logarithms] >= 0).all():
        return False
    with np.errstate(all="ignore"):
        room = layout.spread(np.abs(grown))
        # Only a value that could not stand is dropped, since dropping entries can spoil a singular matrix.
        ratios = np.where((values == 0) | ((np.abs(values) > room) & (np.abs(values) <= noise)), 0.0, values / room)
        if not (np.abs(ratios[inner]) <= 1).all():
            return False
        ratios = np.where(inner, ratios, 1.0)
        for start, end, shape in zip(layout.starts.tolist(), layout.starts[1:].tolist(), layout.shapes, strict=False):
            if shape == EXPONENTIAL:
                x, y, z = values[start] - allowed[start], max(values[start + 1], 0.0), grown[start + 2]
                fits = any(x <= (size * np.log(z / size) if size else 0.0) for size in (y, grown[start + 1]))
            elif shape > 0:
                fits = _is_positive(ratios[start:end], shape)
            else:
                fits = shape == POWER or bool(np.linalg.norm(ratios[start + 2 : end]) <= 1)
            if not fits:
                return False
    return True


def _is_positive(entries: Floats, side: int) -> bool:
    first, second, _ = triangle(side)
    matrix = np.zeros((side, side))
    matrix[second, first] = entries
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return True
