"""Makes a choice out of a real point."""

import numpy as np

from boxdro.bnb.rows import Rows, propagate_rows
from boxdro.problems.arrays import Bools, Floats
from boxdro.relaxations.compiled import kernel


@kernel
def dive(rows: Rows, lower: Floats, upper: Floats, integer: Bools, point: Floats) -> bool:
    """Moves a point to a nearby choice of the node that meets the rows, one variable at a time, if it finds one.

    The last row is the cost, with an entry for each variable. Each rounding makes up for the cost of those before it.
    """
    low, high, next_low, next_high = lower.copy(), upper.copy(), lower.copy(), upper.copy()
    if not propagate_rows(rows, low, high, integer, 0.0):
        return False
    owed = 0.0
    for j in range(len(point)):
        cost, given = rows.values[rows.starts[-2] + j], point[j]
        wanted = given + (min(max(owed / cost, -0.49), 0.49) if integer[j] and cost != 0 else 0.0)
        wanted = min(max(wanted, low[j]), high[j])
        point[j] = np.floor(wanted + 0.5) if integer[j] else wanted
        for attempt in range(2):
            for i in range(len(point)):
                next_low[i], next_high[i] = (point[j], point[j]) if i == j else (low[i], high[i])
            if low[j] <= point[j] <= high[j] and propagate_rows(rows, next_low, next_high, integer, 0.0):
                low, high, next_low, next_high = next_low, next_high, low, high
                break
            if attempt or not integer[j]:
                return False
            point[j] += 1.0 if point[j] < wanted or point[j] == low[j] else -1.0
        owed += cost * (given - point[j])
    return True
