"""Bound propagation on the linear rows of box problems, whose variables are in lattice units or weights."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.relaxations.compiled import kernel_in_place
from boxdro.relaxations.margins import at_most

MAX_SWEEPS = 100  # a cycle such as a + 1 ≤ b, b + 1 ≤ a would take as many sweeps as there are lines
OFF_LINE = 1e-9  # of a lattice step: a limit this close under a line has only missed it by rounding
WIDE = 1e3  # times a limit's distance from 0, in steps: a longer range counts as this long when a gain is judged
LAST_LINE = 1e15  # beyond this, floating point cannot tell lines apart


class Rows(NamedTuple):
    """rows·x ≤ sides, compressed by rows."""

    starts: Ints
    columns: Ints
    values: Floats
    sides: Floats

    @classmethod
    def of(cls, matrix: Any, sides: Floats) -> Rows:
        """From a SciPy CSR array."""
        return cls(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data.astype(float), sides)


@kernel_in_place
def propagate_rows(rows: Rows, lower: Floats, upper: Floats, integer: Bools, least_gain: float) -> bool:
    """Narrows the ranges to a fixed point, and tells whether a choice is left. Bounds may be infinite.

    A real range moves only if it loses the share `least_gain` of its length.
    """
    starts, columns, values, sides = rows
    for _ in range(MAX_SWEEPS):
        changed = False
        for row in range(len(sides)):
            least, size, unbounded, loose = 0.0, abs(sides[row]), 0, -1
            for entry in range(starts[row], starts[row + 1]):
                term = values[entry] * (lower[columns[entry]] if values[entry] > 0 else upper[columns[entry]])
                if term == -np.inf:
                    unbounded, loose = unbounded + 1, entry
                elif values[entry] != 0:
                    least, size = least + term, size + abs(term)
            slack = at_most(sides[row] - least, size)
            if unbounded == 0 and slack < 0:
                return False
            if unbounded > 1 or slack == np.inf:
                continue
            for entry in range(starts[row], starts[row + 1]):
                column, value = columns[entry], values[entry]
                if value == 0 or (unbounded and entry != loose):
                    continue
                # Mirrored so that the bound to lower is always the far one.
                near, far = (lower[column], upper[column]) if value > 0 else (-upper[column], -lower[column])
                limit = slack / abs(value) + (0.0 if unbounded else near)
                if integer[column]:
                    limit = np.floor(limit + OFF_LINE)
                elif far - limit <= least_gain * min(far - near, WIDE * (1 + abs(limit))) < np.inf:
                    continue
                if limit < far and abs(limit) < LAST_LINE:
                    if limit < near:
                        return False
                    if value > 0:
                        upper[column] = limit
                    else:
                        lower[column] = -limit
                    changed = True
        if not changed:
            break
    return True
