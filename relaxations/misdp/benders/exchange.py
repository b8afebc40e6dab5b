"""A local search for a set that meets the rows with room to spare. Its leaf is likelier to be good, and its cut deep.

A set's *coverage* is the least ratio of its weight to the side, over the rows whose side is positive.
"""

from __future__ import annotations

import numpy as np

from boxdro.problems.arrays import Bools, Floats
from boxdro.relaxations.compiled import kernel_in_place, kernel_part

MOST_EXCHANGES = 10


@kernel_in_place
def exchange_items(by_item: Floats, sides: Floats, prices: Floats, budget: float, taken: Bools, sums: Floats) -> int:
    """Makes the best exchange of one item while that raises the coverage, and returns how many rows it looked at.

    `sums` are the weights of the set, which must meet the rows and fit the budget, and goes on doing so.
    """
    looked_at = 0
    coverage, worst_row = _coverage(sums, by_item[0], by_item[0], sides, 0, -np.inf)
    for item in range(len(taken)):
        if taken[item]:
            budget -= prices[item]
    for _ in range(MOST_EXCHANGES):
        leaving = -1
        entering = -1
        for old in range(len(taken)):
            if not taken[old]:
                continue
            for new in range(len(taken)):
                if taken[new] or prices[new] - prices[old] > budget:
                    continue
                value, row = _coverage(sums, by_item[old], by_item[new], sides, worst_row, coverage)
                looked_at += len(sides) if value > coverage else (row - worst_row) % len(sides) + 1
                if value > coverage:
                    coverage = value
                    leaving = old
                    entering = new
                worst_row = row
        if leaving < 0:
            break
        taken[leaving] = False
        taken[entering] = True
        budget -= prices[entering] - prices[leaving]
        for row in range(len(sides)):
            sums[row] += by_item[entering, row] - by_item[leaving, row]
    return looked_at


@kernel_part
def _coverage(sums: Floats, old: Floats, new: Floats, sides: Floats, start: int, to_beat: float) -> tuple[float, int]:
    """That after an exchange, and the row that sets it. It stops at a row that fails, or is at most `to_beat`."""
    least = np.inf
    least_row = start
    for step in range(len(sides)):
        row = start + step if start + step < len(sides) else start + step - len(sides)
        weight = sums[row] + (new[row] - old[row])
        if weight < sides[row]:
            return -np.inf, row
        if sides[row] > 0 and weight < least * sides[row]:
            least = weight / sides[row]
            least_row = row
            if least <= to_beat:
                break
    return least, least_row
