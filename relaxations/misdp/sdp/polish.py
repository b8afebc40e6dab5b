"""Points near a solver's answer that may pass a check which has no absolute tolerance.

An interior-point method leaves noise where a variable is 0, and misses equalities by its accuracy.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse import csr_array

from boxdro.problems import clock
from boxdro.problems.arrays import Bools, Floats
from boxdro.problems.misdp.cone_rows import EQUALITY, INNER, SIDE, ConeRows
from boxdro.problems.misdp.membership import ROUNDING_ERROR
from boxdro.relaxations.misdp.normal_equations import solve_normal
from boxdro.relaxations.misdp.tolerances import SNAPS, VANISHED

PROJECTIONS = 3  # of each snapped point


def polished(rows: ConeRows, x: Floats, sizes: Floats, snaps: Sequence[float] = SNAPS) -> Iterator[Floats]:
    """The point with ever more of its small entries at 0, each time also moved onto the linear rows that it misses.

    A variable whose size is 0 does not move.
    """
    movable = sizes > 0
    seen_counts = set()
    for snap in snaps:
        point = np.where(np.abs(x) <= snap * sizes, 0.0, x)
        nonzero_count = int(np.count_nonzero(point))
        if nonzero_count in seen_counts:
            continue
        seen_counts.add(nonzero_count)
        yield point

        tight = rows.layout.kind == EQUALITY
        for _ in range(PROJECTIONS):
            if clock.reached():
                break
            projected = _projected(rows, point, movable, tight)
            if projected is None:
                break
            point = projected
            yield point


def _projected(rows: ConeRows, x: Floats, movable: Bools, tight: Bools) -> Floats | None:
    """x after the least relative change that makes the tight rows 0, or None if there is nothing to change.

    Rows that are missed, or forced to 0, are first added to `tight`, in place.
    """
    layout = rows.layout
    values = rows.matrix @ x + rows.offset
    terms = rows.magnitudes @ np.abs(x) + np.abs(rows.offset)
    noise = ROUNDING_ERROR * terms
    tight |= (layout.kind == SIDE) & (values < -noise)
    is_zero = tight | (values <= noise)
    has_zero_side = is_zero[layout.first] | is_zero[layout.second]
    tight |= (layout.kind == INNER) & has_zero_side

    tight_rows = np.flatnonzero(tight)
    is_missed = np.abs(values) > noise
    weights = np.abs(x) * movable
    if not is_missed[tight_rows].any() or not weights.any():
        return None

    matrix = csr_array(rows.matrix[tight_rows].multiply(weights))
    transposed = matrix.T

    def times(y: Floats) -> Floats:
        return matrix @ (transposed @ y)

    def dense() -> Floats:
        return (matrix @ transposed).toarray()

    diagonal = (matrix * matrix).sum(axis=1)
    multipliers = solve_normal(times, diagonal, -values[tight_rows], dense)
    moved = x + weights * (transposed @ multipliers)
    return np.where(np.abs(moved) <= VANISHED * weights, 0.0, moved)
