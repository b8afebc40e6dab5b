"""Tells rows that are no parts by their numbers alone: statistics of the other rows, limits, and rows far from all.

Each function looks at the first rows of `data`, so turn it over for the last ones. A missing value is NaN.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from boxdro.problems.arrays import Bools, Floats
from boxdro.problems.sheets.coincidence import ORDER_STATISTICS, STATISTICS, Peers, last_digit

MAX_MARGIN = 16  # rows above the parts, or below them
MAX_COMPARED = 1_000  # rows that show whether columns correlate, and whether rows repeat
MAX_LIMIT_ROWS = 3  # a nominal value and two limits or tolerances
MIN_PEERS = 4  # fewer rows show no spread
ACCIDENT = 2e-4  # a pattern with a smaller chance is taken to be meant
MARKED_ACCIDENT = 0.02  # the same for rows whose text is unlike a part's too
FAR = 7.0  # times the greatest distance of the nearer rows from their median
FEW_ROWS = 25  # below this number, that greatest distance may be small by accident, and FAR grows
OUTER_SHARE = 0.25  # a limit has at most this share of the parts beyond it
CLEAR_GAP = 0.15  # of the parts' span
CLEAR_GAP_CHANCE = 0.05  # that the two extremes both stand so far apart from the rest
SLIP_ROUNDNESS = 50.0  # a slipped value may end in one more zero than its peers, but hardly in two
TREND = 0.5  # with this correlation between a column and the rows' order, its extremes are expected at the ends


class Margin(NamedTuple):
    """The first rows, and what they look like. Only a `certain` margin may be left out without asking."""

    size: int
    likeness: str
    certain: bool = False


class _Match(NamedTuple):
    statistic: str
    chance: float


class _Statistics(NamedTuple):
    """Rows of which some hold statistics of their peers. Others lie apart from these, as a capability index does."""

    matches: list[_Match]
    apart_rows: int
    unexplained_rows: int

    @property
    def size(self) -> int:
        return len(self.matches) + self.apart_rows + self.unexplained_rows

    @property
    def chance(self) -> float:
        return math.prod(match.chance for match in self.matches) * len(STATISTICS) ** self.unexplained_rows

    @property
    def rank(self) -> float:
        """The least wins. A further row has many statistics to match by accident, so it must earn its place."""
        return self.chance * len(STATISTICS) ** (self.size - self.apart_rows) / 2**self.apart_rows

    def margin(self) -> Margin:
        likeness = f"the {', '.join(match.statistic for match in self.matches)} of the other rows"
        if len(self.matches) < self.size:
            likeness += ", and further values"
        return Margin(self.size, likeness, certain=not self.unexplained_rows)


class _Rest:
    """The rows of a table that remain without its first ones."""

    def __init__(self, data: Floats) -> None:
        self._data = data
        self._ascending = [np.sort(column[~np.isnan(column)]) for column in data.T]

    def peers(self, size: int) -> list[Peers] | None:
        """Those of the first `size` rows in each column, or None if they are too few or all alike."""
        columns = []
        for ascending, column in zip(self._ascending, self._data.T, strict=True):
            first = np.sort(column[:size][~np.isnan(column[:size])])
            repeats = np.arange(len(first)) - first.searchsorted(first)
            others = np.delete(ascending, ascending.searchsorted(first) + repeats)
            if len(others) < MIN_PEERS or others[0] == others[-1]:
                return None
            columns.append(Peers(others))
        return columns


def _cells(row: Floats, peers: Sequence[Peers]) -> list[tuple[float, Peers]]:
    return [(value, column) for value, column in zip(row.tolist(), peers, strict=True) if not math.isnan(value)]


def _correlations(data: Floats) -> Floats:
    """Of the columns and, last, of the rows' order."""
    some_rows = data[:: 1 + len(data) // MAX_COMPARED]
    ordered = np.c_[some_rows, np.arange(len(some_rows))]
    complete = ordered[~np.isnan(some_rows).any(axis=1)]
    if len(complete) < MIN_PEERS:
        return np.ones((ordered.shape[1],) * 2)
    ranks = complete.argsort(axis=0, kind="stable").argsort(axis=0)
    return np.corrcoef(ranks, rowvar=False)


def _has_trend(data: Floats) -> bool:
    return bool((np.abs(_correlations(data)[-1, :-1]) > TREND).any())


# Statistics


def _best_match(row: Floats, peers: Sequence[Peers], statistics: Sequence[str]) -> _Match | None:
    """The statistic that a row holds in every column."""
    cells = _cells(row, peers)
    matches = []
    for statistic in statistics:
        if cells and all(column.matches(value, statistic) for value, column in cells):
            chance = math.prod(column.chance_of_match(value, statistic) for value, column in cells)
            matches.append(_Match(statistic, chance))
    return min(matches, key=lambda match: match.chance, default=None)


def _is_apart(row: Floats, peers: Sequence[Peers]) -> bool:
    """Whether a row lies well outside its peers in most columns."""
    cells = _cells(row, peers)
    apart = sum(column.overshoot(value) > FAR / 2 for value, column in cells)
    return 2 * apart >= len(cells)


def _as_statistics(
    block: Floats, peers: Sequence[Peers], statistics: Sequence[str], repeat_chance: float
) -> _Statistics | None:
    """The last row borders on the peers, and must be unlike them."""
    unused = list(statistics)
    matches = []
    apart_rows = 0
    for index, row in enumerate(block[::-1]):
        match = _best_match(row, peers, unused)
        if match:
            unused.remove(match.statistic)
            floor = repeat_chance if match.statistic in ORDER_STATISTICS else 0.0
            matches.append(_Match(match.statistic, max(match.chance, floor)))
        elif _is_apart(row, peers):
            apart_rows += 1
        elif not index:
            return None
    unexplained_rows = len(block) - len(matches) - apart_rows
    if not matches or unexplained_rows > len(matches):
        return None
    return _Statistics(matches, apart_rows, unexplained_rows)


def _repeated_rows(data: Floats) -> Bools:
    """Which of the first rows come again further down, as in a table that lists parts several times."""
    upturned = data[:MAX_COMPARED][::-1]
    _, last_places = np.unique(upturned, axis=0, return_index=True)
    is_repeated = np.ones(len(upturned), dtype=bool)
    is_repeated[last_places] = False
    return is_repeated[::-1]


def statistics_margin(data: Floats, marked: int, max_size: int) -> Margin | None:
    """The first rows, if they hold statistics of the others. The first `marked` have text unlike a part's."""
    rest = _Rest(data)
    has_trend = _has_trend(data)
    is_repeated = _repeated_rows(data)
    candidates = []
    for size in range(1, max_size + 1):
        peers = rest.peers(size)
        if peers is None:
            break
        statistics: Sequence[str] = STATISTICS
        if has_trend and size == 1:
            statistics = tuple(name for name in STATISTICS if name not in ("minimum", "maximum"))
        repeat_chance = float(is_repeated[size:].mean()) / len(data)
        candidate = _as_statistics(data[:size], peers, statistics, repeat_chance)
        if candidate and candidate.chance < (MARKED_ACCIDENT if size == marked else ACCIDENT / size):
            candidates.append(candidate)
    return min(candidates, key=lambda candidate: candidate.rank).margin() if candidates else None


def are_subtotals(data: Floats, is_marked: Bools) -> bool:
    """Whether each run of marked rows starts with a statistic of the unmarked rows just above it."""
    changes = np.flatnonzero(np.diff(is_marked, prepend=False, append=False)).reshape(-1, 2)
    chance = 1.0
    group_start = 0
    for start, end in changes.tolist():
        group = [np.sort(column[~np.isnan(column)]) for column in data[group_start:start].T]
        if end - start > MAX_MARGIN or any(len(column) < 2 or column[0] == column[-1] for column in group):
            return False
        match = _best_match(data[start], [Peers(column) for column in group], STATISTICS)
        if match is None:
            return False
        chance *= match.chance
        group_start = end
    return chance < MARKED_ACCIDENT


# Nominal values and limits


def _chance_of_roundness(row: Floats, peers: Sequence[Peers]) -> float:
    """That a part is as round as this row. Some of many columns always are."""
    chances = [column.chance_of_roundness(value) for value, column in _cells(row, peers)]
    round_columns = sum(chance < 1 for chance in chances)
    if 3 * round_columns < 2 * len(chances):
        return 1.0
    return min(1.0, math.prod(chances) * math.comb(len(chances), round_columns) ** 2)


def _chance_of_lying_out(row: Floats, peers: Sequence[Peers], side: int, independent_columns: float) -> float:
    """That a part lies as far to one side in every column; 1 unless the row could be a limit."""
    shares = [column.share_beyond(value, side) for value, column in _cells(row, peers)]
    if not shares or max(shares) > OUTER_SHARE:
        return 1.0
    return max(shares) ** independent_columns


def _chance_of_limits(block: Floats, peers: Sequence[Peers], independent_columns: float) -> float:
    """That two parts enclose the others as a pair of limits does. A third row is the nominal value."""
    lower, *nominal, upper = block[np.nansum(block, axis=1).argsort()]
    above = _chance_of_lying_out(upper, peers, 1, independent_columns)
    below = _chance_of_lying_out(lower, peers, -1, independent_columns)
    if max(above, below) == 1 or _is_apart(upper, peers) != _is_apart(lower, peers):
        return 1.0

    chance = 2 * math.factorial(len(block)) ** 2 * above * below
    chance *= math.prod(_chance_of_roundness(row, peers) for row in block)
    if all(column.overshoot(value) > CLEAR_GAP for value, column in _cells(upper, peers) + _cells(lower, peers)):
        chance *= CLEAR_GAP_CHANCE
    spans = np.array([column.span for column in peers])
    if nominal and (np.abs(upper + lower - 2 * nominal[0]) <= ACCIDENT * spans).all():
        chance *= CLEAR_GAP_CHANCE
    return chance


def _chance_of_round_rows(block: Floats, peers: Sequence[Peers], may_lie_out: bool) -> float:
    """That several parts in a row are all round. One that also lies to one side, or mirrors another, is rarer."""
    chance = float(math.factorial(len(block))) ** 2
    for row in block:
        roundness = _chance_of_roundness(row, peers)
        if roundness == 1:
            return 1.0
        chance *= roundness
        if may_lie_out:
            lying_out = min(_chance_of_lying_out(row, peers, side, 1) for side in (1, -1))
            chance *= min(1.0, lying_out / OUTER_SHARE)
            if all(2 * CLEAR_GAP < column.overshoot(value) < FAR / 2 for value, column in _cells(row, peers)):
                chance *= math.sqrt(CLEAR_GAP_CHANCE)
    if len(block) > 1 and block[-1].all() and (block[-1] == -block[-2]).all():
        chance *= CLEAR_GAP_CHANCE
    return chance


def limits_margin(data: Floats) -> Margin | None:
    """The first rows, if they enclose the others or are far rounder."""
    rest = _Rest(data)
    correlations = _correlations(data[MAX_LIMIT_ROWS:])[:-1, :-1]
    independent_columns = len(correlations) / np.linalg.eigvalsh(correlations)[-1]
    may_lie_out = not _has_trend(data)
    candidates = []
    for size in range(1, MAX_LIMIT_ROWS + 1):
        peers = rest.peers(size)
        if peers is None:
            break
        chance = _chance_of_round_rows(data[:size], peers, may_lie_out)
        candidates.append((chance, Margin(size, "nominal values or limits, far rounder than the other rows")))
        if size > 1:
            chance = _chance_of_limits(data[:size], peers, independent_columns)
            candidates.append((chance, Margin(size, "limits around the other rows")))

    likely = [candidate for candidate in candidates if candidate[0] < ACCIDENT]
    return min(likely)[1] if likely else None


# Rows far from all others


def _far_cells(column: Floats) -> Bools:
    """Those beyond the first great jump in the distances from the median."""
    present = column[~np.isnan(column)]
    nearer = max(MIN_PEERS, len(present) // 2 + 1, len(present) - 2 * MAX_MARGIN)
    if len(present) <= nearer:
        return np.zeros(len(column), dtype=bool)

    distances = np.abs(column - np.median(present))
    ascending = np.sort(distances)[nearer - 1 : len(present)]
    factors = FAR * np.maximum(1, FEW_ROWS / np.arange(nearer, len(present)))
    jumps = (ascending[1:] > factors * ascending[:-1]) & (ascending[:-1] > 0)
    return distances >= ascending[1:][jumps].min(initial=np.inf)


def _has_slipped(value: float, others: Floats) -> bool:
    """Whether a value would lie among the others with its decimal point elsewhere, and be hardly rounder than they."""
    peers = Peers(np.sort(others[~np.isnan(others)]))
    for power in range(-9, 10):
        shifted = value * 10.0**power
        if peers.overshoot(shifted) <= 0.5:
            return last_digit(shifted) < SLIP_ROUNDNESS * peers.usual_digit
    return False


def _is_one_bad_reading(data: Floats, far_cells: Bools) -> bool:
    """Whether the first row is a part with a single wild value."""
    if far_cells[0].sum() > 1:
        return False
    column = int(far_cells[0].argmax())
    is_among_others = (data[0] >= np.fmin.reduce(data[1:])) & (data[0] <= np.fmax.reduce(data[1:]))
    is_among_others[column] = False
    return bool(is_among_others.any()) or _has_slipped(data[0, column], data[~far_cells[:, column], column])


def far_margin(data: Floats) -> Margin | None:
    """The first rows, if they lie far from all others. A nominal value may stand before them."""
    far_cells = np.column_stack([_far_cells(column) for column in data.T])
    is_far = far_cells.sum(axis=1) > 0
    start = 0 if is_far[0] else 1
    size = start + int(is_far[start:].argmin()) if len(data) > start else start
    far_rows = size - start
    if not far_rows:
        return None

    # Where such rows also stand among the others, they are a kind of part.
    edge = min(MAX_MARGIN, len(data) // 4)
    if is_far[size : len(data) - edge].sum() >= far_rows:
        return None
    if far_rows == 1 and _is_one_bad_reading(data[start:], far_cells[start:]):
        return None
    return Margin(size, "tolerances or statistics, far from all other rows")
