"""Goes through the sets of items that fit a budget and satisfy a growing list of rows, each after its supersets.

A row says that the weights of a set's items add up to at least its side. A set's supersets are skipped once a row's
best items for their price, the last of them in part, cannot make up what it still *needs*.
"""

from __future__ import annotations

import enum
from typing import NamedTuple

import numpy as np

from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.relaxations.compiled import kernel_in_place, kernel_part
from boxdro.relaxations.misdp.benders.exchange import exchange_items

OPEN = 2**30  # the level of an item that is neither taken nor left out
FIRST_CAPACITY = 256  # rows

# Work, in the back ends' units
ROW_WORK = 15
ITEM_WORK = 3


class Outcome(enum.IntEnum):
    FOUND = 0
    EXHAUSTED = 1
    PAUSED = 2


class ItemRows(NamedTuple):
    prices: Floats  # [item], all positive
    weights: Floats  # [row, item]
    by_item: Floats  # the same, transposed
    orders: Ints  # [row]: the items by falling weight for their price


class SearchPath(NamedTuple):
    """Level d stands for the set of the first d items taken."""

    taken: Ints  # [level]: the item that leads to the next level
    guides: Ints  # [level]: the row in whose order its items are tried
    budgets: Floats  # [level]: what is left
    needs: Floats  # [level, row]
    levels: Ints  # [item]: the level at which it was taken or left out, or OPEN
    counters: Ints  # the current level, and the work done


class SetEnumeration:
    """Rows may be added, sides raised and the budget lowered at any time. Margins for rounding are the caller's."""

    def __init__(self, prices: Floats) -> None:
        items = len(prices)
        self.row_count = 0
        self._rows = ItemRows(prices, np.zeros((0, items)), np.zeros((items, 0)), np.zeros((0, items), np.int64))
        self._path = SearchPath(
            taken=np.zeros(items + 1, np.int64),
            guides=np.zeros(items + 1, np.int64),
            budgets=np.zeros(items + 1),
            needs=np.zeros((items + 1, 0)),
            levels=np.full(items, OPEN),
            counters=np.zeros(2, np.int64),
        )

    @property
    def work(self) -> float:
        return float(self._path.counters[1])

    @property
    def current(self) -> Bools:
        """The set that was found last."""
        chosen = np.zeros(len(self._rows.prices), bool)
        chosen[self._path.taken[: self._path.counters[0]]] = True
        return chosen

    def add(self, weights: Floats) -> None:
        if self.row_count == len(self._rows.weights):
            self._grow()
        rows = self._rows
        rows.weights[self.row_count] = weights
        rows.by_item[:, self.row_count] = weights
        rows.orders[self.row_count] = np.argsort(-weights / rows.prices, kind="stable")
        self.row_count += 1

    def restart(self) -> None:
        self._path.levels[:] = OPEN
        self._path.counters[0] = 0

    def advance(self, budget: float, sides: Floats, work: float) -> Outcome:
        """Goes on to the next set, or for so much work. It finds the same set again while no row forbids that."""
        self._path.budgets[0] = budget
        self._path.needs[0, : self.row_count] = sides
        return Outcome(advance(self._rows, self.row_count, self._path, self.work + work))

    def improved(self, budget: float, sides: Floats) -> Bools:
        """A set near the one found last that the rows allow as well, and with more to spare."""
        taken = self.current
        by_item = self._rows.by_item
        sums = by_item[taken, : self.row_count].sum(axis=0)
        self._path.counters[1] += ITEM_WORK * exchange_items(by_item, sides, self._rows.prices, budget, taken, sums)
        return taken

    def _grow(self) -> None:
        more = max(self.row_count, FIRST_CAPACITY)
        prices, weights, by_item, orders = self._rows
        below = ((0, more), (0, 0))
        beside = ((0, 0), (0, more))
        self._rows = ItemRows(prices, np.pad(weights, below), np.pad(by_item, beside), np.pad(orders, below))
        self._path = self._path._replace(needs=np.pad(self._path.needs, beside))


@kernel_in_place
def advance(rows: ItemRows, row_count: int, path: SearchPath, work_limit: float) -> int:
    """Brings the path up to date with the rows, and walks on from it. Returns the value of an Outcome."""
    level = path.counters[0]
    for above in range(level):
        _take(rows, row_count, path, above)
    refuter = row_count - 1  # the row that has last ruled out a set, which is likely to rule out the next
    if level == 0 and _enter(rows, row_count, path, level, refuter) >= 0:
        return Outcome.EXHAUSTED.value

    outcome = Outcome.PAUSED.value
    while path.counters[1] < work_limit:
        item = _next_item(rows, path, level)
        if item >= 0:
            path.levels[item] = level
            path.taken[level] = item
            _take(rows, row_count, path, level)
            level += 1
            failed = _enter(rows, row_count, path, level, refuter)
            if failed < 0:
                continue
            refuter = failed
        elif _is_feasible(row_count, path, level):
            outcome = Outcome.FOUND.value
            break
        elif level == 0:
            outcome = Outcome.EXHAUSTED.value
            break
        _reopen(path, level)
        level -= 1
    path.counters[0] = level
    return outcome


@kernel_part
def _reopen(path: SearchPath, level: int) -> None:
    for item in range(len(path.levels)):
        if path.levels[item] == level:
            path.levels[item] = OPEN


@kernel_part
def _most_gain(rows: ItemRows, path: SearchPath, row: int, budget: float) -> tuple[float, float]:
    """The most that open items within the budget add to the row, and the weight for its price of the last of them."""
    gain = 0.0
    rate = 0.0
    left = budget
    looked_at = 0
    for item in rows.orders[row]:
        looked_at += 1
        if path.levels[item] != OPEN:
            continue
        weight = rows.weights[row, item]
        price = rows.prices[item]
        if weight <= 0:
            break
        if price >= left:
            rate = weight / price
            break
        gain += weight
        left -= price
    path.counters[1] += ROW_WORK + ITEM_WORK * looked_at
    return gain + rate * left, rate


@kernel_part
def _leave_out(rows: ItemRows, path: SearchPath, level: int, row: int, rate: float, surplus: float) -> None:
    """Closes the items that would take more than the row's surplus from its most gain: reduced-cost fixing."""
    weights = rows.weights[row]
    for item in range(len(weights)):
        closed_at = level if rate * rows.prices[item] - weights[item] > surplus else OPEN
        path.levels[item] = min(path.levels[item], closed_at)
    path.counters[1] += len(weights)


@kernel_part
def _next_item(rows: ItemRows, path: SearchPath, level: int) -> int:
    """The best open item for the level's guide, or −1 if that row can no longer be met."""
    guide = path.guides[level]
    budget = path.budgets[level]
    gain, _ = _most_gain(rows, path, guide, budget)
    if gain < path.needs[level, guide]:
        return -1
    for item in rows.orders[guide]:
        if path.levels[item] == OPEN and rows.prices[item] <= budget:
            return int(item)
    return -1


@kernel_part
def _enter(rows: ItemRows, row_count: int, path: SearchPath, level: int, first_row: int) -> int:
    """Closes the items that a level cannot use, and makes the row that is hardest to meet its guide.

    Returns a row that cannot be met, or −1.
    """
    budget = path.budgets[level]
    dearest = 0.0
    for item in range(len(path.levels)):
        if rows.prices[item] > budget:
            path.levels[item] = min(path.levels[item], level)
        elif path.levels[item] == OPEN:
            dearest = max(dearest, rows.prices[item])
    path.counters[1] += len(path.levels) + row_count

    hardest = -np.inf
    for step in range(row_count):
        row = first_row - step if step <= first_row else first_row - step + row_count
        need = path.needs[level, row]
        hardness = need
        if need > 0:
            gain, rate = _most_gain(rows, path, row, budget)
            if gain < need:
                return row
            if rate * dearest > gain - need:
                _leave_out(rows, path, level, row, rate, gain - need)
            hardness = need / gain
        if hardness >= hardest:
            hardest = hardness
            path.guides[level] = row
    return -1


@kernel_part
def _take(rows: ItemRows, row_count: int, path: SearchPath, level: int) -> None:
    """Works out the budget and the needs of the next level."""
    item = path.taken[level]
    path.budgets[level + 1] = path.budgets[level] - rows.prices[item]
    needs = path.needs[level]
    next_needs = path.needs[level + 1]
    weights = rows.by_item[item]
    for row in range(row_count):
        next_needs[row] = needs[row] - weights[row]


@kernel_part
def _is_feasible(row_count: int, path: SearchPath, level: int) -> bool:
    for row in range(row_count - 1, -1, -1):
        path.counters[1] += 1
        if path.needs[level, row] > 0:
            return False
    return bool(path.budgets[level] >= 0)
