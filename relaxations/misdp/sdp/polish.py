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
from boxdro.problems.misdp.membership import DOUBT
from boxdro.relaxations.misdp.normal_equations import solve_normal
from boxdro.relaxations.misdp.tolerances import SNAPS, VANISHED

PROJECTIONS = 3


def polished(rows: ConeRows, x: Floats, sizes: Floats, snaps: Sequence[float] = SNAPS) -> Iterator[Floats]:
    """The point with ever more of its small entries at 0, each time also moved onto the linear rows that it misses.

    A variable whose size is 0 does not move.
    """
    seen = set()
    for snap in snaps:
        point = np.where(np.abs(x) <= snap * sizes, 0.0, x)
        if (zeros := int(np.count_nonzero(point))) in seen:
            continue
        seen.add(zeros)
        yield point
        tight = rows.layout.kind == EQUALITY
        for _ in range(PROJECTIONS):
            if clock.reached() or (moved := _projected(rows, point, sizes > 0, tight)) is None:
                break
            yield (point := moved)


def _projected(rows: ConeRows, x: Floats, movable: Bools, tight: Bools) -> Floats | None:
    """The least relative change that makes the tight rows 0. Rows that are missed, or forced to 0, become tight."""
    layout, values = rows.layout, rows.matrix @ x + rows.offset
    noise = DOUBT * (rows.magnitudes @ np.abs(x) + np.abs(rows.offset))
    tight |= (layout.kind == SIDE) & (values < -noise)
    closed = tight | (values <= noise)
    tight |= (layout.kind == INNER) & (closed[layout.first] | closed[layout.second])
    weights, chosen = np.abs(x) * movable, np.flatnonzero(tight)
    if not (np.abs(values) > noise)[chosen].any() or not weights.any():
        return None
    matrix = csr_array(rows.matrix[chosen].multiply(weights))
    transposed = matrix.T

    def dense() -> Floats:
        return (matrix @ transposed).toarray()

    y = solve_normal(lambda y: matrix @ (transposed @ y), (matrix * matrix).sum(axis=1), -values[chosen], dense)
    moved = x + weights * (transposed @ y)
    return np.where(np.abs(moved) <= VANISHED * weights, 0.0, moved)
