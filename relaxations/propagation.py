"""Bound propagation on linear rows, for both engines. No decision in it depends on a unit, and ranges may be infinite.

A row Σ a·x ≤ side bounds each of its variables once the others are at the ends that make the left side least.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.relaxations import margins
from boxdro.relaxations.compiled import kernel_in_place, kernel_part
from boxdro.relaxations.compressed_rows import CompressedRows

ALWAYS = -1  # the switch of a row that depends on no indicator variable
LAZY = -2  # and of one that holds as well, but enters a relaxation only once it is violated
MAX_SWEEPS = 30  # a cycle such as a + 1 ≤ b, b + 1 ≤ a would go on for ever
WHOLE = 1e-6  # a value this close to a whole number is taken for it
LARGEST_WHOLE = 2.0**52  # beyond this, floating point cannot count


class InequalitySystem(NamedTuple):
    """rows·x ≤ sides + slack, for each row whose switch is on. Values and sides may be rewritten between calls."""

    rows: CompressedRows
    sides: Floats
    slack: Floats
    switches: Ints  # [row]: ALWAYS, LAZY, or the binary variable that switches it on
    watchers: CompressedRows  # for each variable, the rows that it is in or that it switches
    waiting: Bools  # [row]: it has to be looked at
    moved: Bools  # [variable]: its range has changed, and its rows have not been told yet

    @classmethod
    def of(
        cls, matrix: csr_array, sides: Floats, slack: Floats | None = None, switches: Ints | None = None
    ) -> InequalitySystem:
        """A stored 0 of the matrix counts as an entry, so that it can be rewritten."""
        row_count, variable_count = matrix.shape
        if slack is None:
            slack = np.zeros(row_count)
        if switches is None:
            switches = np.full(row_count, ALWAYS)
        conditional = np.flatnonzero(switches >= 0)
        entry_rows = np.arange(row_count).repeat(np.diff(matrix.indptr))
        watched_rows = np.concatenate([entry_rows, conditional])
        watching_variables = np.concatenate([matrix.indices, switches[conditional]])
        watchers = csr_array(
            (np.ones(len(watched_rows)), (watching_variables, watched_rows)), (variable_count, row_count)
        )
        return cls(
            rows=CompressedRows.of(matrix),
            sides=sides,
            slack=slack,
            switches=switches,
            watchers=CompressedRows.of(watchers),
            waiting=np.zeros(row_count, bool),
            moved=np.zeros(variable_count, bool),
        )


class VariableRanges(NamedTuple):
    lower: Floats
    upper: Floats
    integer: Bools
    least_gain: float  # a real range moves only if it loses this share of its length


class _Room(NamedTuple):
    """A row's side less the least that its finite terms can add up to."""

    rounded: float
    error: float  # what rounding has taken from it; it is kept so that a big M that cancels leaves small terms whole
    largest: float  # the size of the largest term, with the side as one of them
    others: float  # the sum of the other sizes
    smallest: float  # the least size above 0
    widest: float  # the most that one term varies over its range
    infinite: int  # how many terms can fall without end
    infinite_entry: int  # the last of those


@kernel_part
def _room(columns: Ints, values: Floats, side: float, ranges: VariableRanges) -> _Room:
    rounded = side
    error = 0.0
    largest = abs(side)
    others = 0.0
    smallest = abs(side) if side != 0 else np.inf
    widest = 0.0
    infinite = 0
    infinite_entry = -1
    for entry in range(len(columns)):
        value = values[entry]
        if value == 0:
            continue
        lower = ranges.lower[columns[entry]]
        upper = ranges.upper[columns[entry]]
        widest = max(widest, abs(value) * (upper - lower))
        term = -value * (lower if value > 0 else upper)
        if term == np.inf:
            infinite += 1
            infinite_entry = entry
            continue
        error += margins.lost_in_sum(rounded, term)
        rounded += term
        others += min(largest, abs(term))
        largest = max(largest, abs(term))
        if term != 0:
            smallest = min(smallest, abs(term))
    return _Room(rounded, error, largest, others, smallest, widest, infinite, infinite_entry)


@kernel_part
def _room_without(room: _Room, own_term: float) -> float:
    """The most room that the other terms can leave to one of them."""
    rest = (room.rounded - own_term) + room.error
    rest_terms = room.others + (room.largest - abs(own_term)) + abs(rest)
    if margins.meant_as_zero(rest, rest_terms, room.smallest):
        return 0.0  # a margin here would leave a closed cone open by its root
    if room.infinite == 0 and room.rounded + room.error < 0:
        return margins.at_most(rest, room.largest + room.others)
    return margins.at_most(rest, rest_terms)


@kernel_part
def _is_worth_raising(worst: float, limit: float, best: float, least_gain: float) -> bool:
    """For a real range from `worst` to `best`. An end that is far out counts by its distance from 0."""
    if not abs(limit) < np.inf:
        return False
    if worst == -np.inf:
        return True
    length = min(best - worst, max(abs(worst), abs(limit)))
    return limit - worst >= least_gain * length


@kernel_in_place
def _narrow_by_row(
    columns: Ints, values: Floats, side: float, slack: float, ranges: VariableRanges, moved: Bools, apply: bool
) -> bool:
    """Tells whether values·x ≤ side + slack can hold, and with `apply` drops the values at which it cannot."""
    if side == np.inf:
        return True
    room = _room(columns, values, side, ranges)
    left = room.rounded + room.error
    terms = room.largest + room.others
    if room.infinite == 0 and margins.surely_negative(left + slack, terms):
        return False
    if not (apply and room.infinite <= 1 and room.widest > left and terms < np.inf):
        return True
    for entry in range(len(columns)):
        column = columns[entry]
        value = values[entry]
        if value == 0 or (room.infinite and entry != room.infinite_entry):
            continue
        # The variable is mirrored if need be, so that the row favours its upper end and raises its lower one.
        mirrored = value > 0
        best = -ranges.lower[column] if mirrored else ranges.upper[column]
        worst = -ranges.upper[column] if mirrored else ranges.lower[column]
        own_term = 0.0 if room.infinite else abs(value) * best
        limit = min(-(_room_without(room, own_term) + slack) / abs(value), best)
        if ranges.integer[column]:
            limit = np.ceil(limit - WHOLE)
            worthwhile = abs(limit) < LARGEST_WHOLE
        else:
            worthwhile = _is_worth_raising(worst, limit, best, ranges.least_gain)
        if limit > worst and worthwhile:
            if mirrored:
                ranges.upper[column] = 0.0 - limit
            else:
                ranges.lower[column] = limit + 0.0
            moved[column] = True
    return True


@kernel_part
def _wake_rows(system: InequalitySystem) -> None:
    watchers = system.watchers
    for variable in range(len(system.moved)):
        if system.moved[variable]:
            system.moved[variable] = False
            for entry in range(watchers.starts[variable], watchers.starts[variable + 1]):
                system.waiting[watchers.columns[entry]] = True


@kernel_part
def _visit_row(system: InequalitySystem, row: int, ranges: VariableRanges) -> bool:
    """Tells whether a choice is left. A row that cannot hold, and that is not on yet, turns its switch off."""
    switch = system.switches[row]
    if switch >= 0 and ranges.upper[switch] < 1:
        return True
    is_on = switch < 0 or ranges.lower[switch] >= 1
    start = system.rows.starts[row]
    end = system.rows.starts[row + 1]
    columns = system.rows.columns[start:end]
    values = system.rows.values[start:end]
    if _narrow_by_row(columns, values, system.sides[row], system.slack[row], ranges, system.moved, is_on):
        return True
    if is_on:
        return False
    ranges.upper[switch] = 0.0
    system.moved[switch] = True
    return True


@kernel_in_place
def _narrow(system: InequalitySystem, ranges: VariableRanges) -> bool:
    """Works through the waiting rows, and those of variables that move. Tells whether a choice is left."""
    for _ in range(MAX_SWEEPS):
        _wake_rows(system)
        idle = True
        for row in range(len(system.waiting)):
            if not system.waiting[row]:
                continue
            system.waiting[row] = False
            idle = False
            if not _visit_row(system, row, ranges):
                return False
        if idle:
            break
    return True


@kernel_in_place
def propagate_rows(system: InequalitySystem, lower: Floats, upper: Floats, integer: Bools, least_gain: float) -> bool:
    """Narrows the ranges by all rows, and tells whether a choice is left."""
    for row in range(len(system.waiting)):
        system.waiting[row] = True
    return _narrow(system, VariableRanges(lower, upper, integer, least_gain))


@kernel_part
def _copy_ranges(source: VariableRanges, target: VariableRanges) -> None:
    for variable in range(len(source.lower)):
        target.lower[variable] = source.lower[variable]
        target.upper[variable] = source.upper[variable]


@kernel_part
def _fix(system: InequalitySystem, ranges: VariableRanges, variable: int, value: float) -> bool:
    ranges.lower[variable] = value
    ranges.upper[variable] = value
    system.moved[variable] = True
    return _narrow(system, ranges)


@kernel_in_place
def _fix_in_turn(
    system: InequalitySystem, ranges: VariableRanges, saved: VariableRanges, order: Ints, wanted: Floats
) -> bool:
    """Fixes each variable at the whole number nearest to the wanted value, or at the next if that leaves no choice."""
    for variable in order:
        lower = ranges.lower[variable]
        upper = ranges.upper[variable]
        if lower == upper:
            continue
        nearest = min(max(np.floor(wanted[variable] + 0.5), lower), upper)
        _copy_ranges(ranges, saved)
        if _fix(system, ranges, variable, nearest):
            continue
        _copy_ranges(saved, ranges)
        upwards = nearest == lower or (nearest < wanted[variable] and nearest < upper)
        if not _fix(system, ranges, variable, nearest + 1 if upwards else nearest - 1):
            return False
    return True


class LinearPropagator:
    """The same from Python, for a caller that knows which ranges have changed."""

    def __init__(self, system: InequalitySystem, integer: Bools, least_gain: float) -> None:
        self._system = system
        self._integer = integer
        self._least_gain = least_gain
        self._all_columns = np.arange(len(integer))

    def narrow(self, lower: Floats, upper: Floats, moved: Bools | None = None) -> bool:
        """Tells whether a choice is left. With `moved`, the rows without those variables are taken to be done."""
        self._system.waiting[:] = moved is None
        self._system.moved[:] = False if moved is None else moved
        return _narrow(self._system, self._ranges(lower, upper))

    def narrow_by(self, slopes: Floats, side: float, lower: Floats, upper: Floats, moved: Bools) -> bool:
        """The same for the one row slopes·x ≤ side. Marks the variables that it moves."""
        return _narrow_by_row(self._all_columns, slopes, side, 0.0, self._ranges(lower, upper), moved, True)

    def fix(self, lower: Floats, upper: Floats, order: Ints, wanted: Floats) -> bool:
        """Rounds the integer variables in `order` one by one, narrowing after each. Tells whether that succeeded."""
        self._system.waiting[:] = False
        self._system.moved[:] = False
        saved = self._ranges(lower.copy(), upper.copy())
        return _fix_in_turn(self._system, self._ranges(lower, upper), saved, order, wanted)

    def _ranges(self, lower: Floats, upper: Floats) -> VariableRanges:
        return VariableRanges(lower, upper, self._integer, self._least_gain)
