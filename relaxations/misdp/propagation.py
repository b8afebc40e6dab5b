"""Narrows the ranges of a MISDP's variables by its linear rows. No decision in it depends on a unit."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.relaxations import margins
from boxdro.relaxations.compiled import kernel_in_place
from boxdro.relaxations.misdp.tolerances import LARGEST_WHOLE, LEAST_GAIN, WHOLE

ALWAYS, LAZY = -1, -2  # the switches of rows that depend on no indicator variable
SWEEPS = 30  # a cycle such as a + 1 ≤ b, b + 1 ≤ a would go on for ever


class Compressed(NamedTuple):
    """A sparse matrix by rows."""

    starts: Ints
    columns: Ints
    values: Floats

    @classmethod
    def of(cls, matrix: csr_array) -> Compressed:
        return cls(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data.astype(float))


class Inequalities(NamedTuple):
    """rows·x + offsets ≥ −slack wherever the switch is on. `watchers` lists, for each variable, the rows it is in."""

    rows: Compressed
    offsets: Floats
    slack: Floats
    switches: Ints
    watchers: Compressed
    waiting: Bools  # the rows to look at


class Ranges(NamedTuple):
    lower: Floats
    upper: Floats
    integer: Bools
    moved: Bools  # the variables whose rows have not been told yet


@kernel_in_place
def _narrow_by_row(columns: Ints, values: Floats, offset: float, slack: float, ranges: Ranges, apply: bool) -> bool:
    """Tells whether values·x + offset ≥ −slack can hold, and with `apply` drops the values at which it cannot."""
    lower, upper, integer, moved = ranges
    most, lost, largest, smaller, endless, loose, widest = offset, 0.0, abs(offset), 0.0, 0, -1, 0.0
    smallest = abs(offset) if offset != 0 else np.inf
    for entry in range(len(columns)):
        column, value = columns[entry], values[entry]
        if value == 0:
            continue
        term = value * (upper[column] if value > 0 else lower[column])
        widest = max(widest, abs(value) * (upper[column] - lower[column]))
        if term == np.inf:
            endless, loose = endless + 1, entry
        else:  # a compensated sum, so that a big M that cancels leaves the small terms whole
            total = most + term
            lost += (most - total) + term if abs(most) >= abs(term) else (term - total) + most
            most, largest, smaller = total, max(largest, abs(term)), smaller + min(largest, abs(term))
            smallest = min(smallest, abs(term)) if term != 0 else smallest
    terms = largest + smaller
    if endless == 0 and margins.surely_negative(most + lost + slack, terms):
        return False
    if not apply or endless > 1 or not widest > most + lost or not terms < np.inf:
        return True
    for entry in range(len(columns)):
        column, value = columns[entry], values[entry]
        if value == 0 or (endless and entry != loose):
            continue
        # Mirrored so that the row favours the upper end, and raises the lower one.
        best, worst = (upper[column], lower[column]) if value > 0 else (-lower[column], -upper[column])
        own = 0.0 if endless else abs(value) * best
        rest = (most - own) + lost  # the most that the other terms add
        rest_terms = smaller + (largest - abs(own)) + abs(rest)
        if margins.meant_as_zero(
            rest, rest_terms, smallest
        ):  # a margin here would leave a closed cone open by its root
            rest = 0.0
        elif endless == 0 and most + lost < 0:
            rest = margins.at_most(rest, terms)
        else:
            rest = margins.at_most(rest, rest_terms)
        limit = min(-(rest + slack) / abs(value), best)
        if integer[column]:
            limit = np.ceil(limit - WHOLE)
            worthwhile = abs(limit) < LARGEST_WHOLE
        else:
            span = min(best - worst, max(abs(worst), abs(limit)))
            worthwhile = abs(limit) < np.inf and limit - worst >= LEAST_GAIN * span
        if limit > worst and worthwhile:
            if value > 0:
                lower[column] = limit + 0.0
            else:
                upper[column] = 0.0 - limit
            moved[column] = True
    return True


@kernel_in_place
def _narrow(system: Inequalities, ranges: Ranges) -> bool:
    """Works through the waiting rows, and those of variables that move. Tells whether a choice is left."""
    (starts, columns, values), offsets, slack, switches, watchers, waiting = system
    for _ in range(SWEEPS):
        for variable in range(len(ranges.moved)):
            if ranges.moved[variable]:
                ranges.moved[variable] = False
                for entry in range(watchers.starts[variable], watchers.starts[variable + 1]):
                    waiting[watchers.columns[entry]] = True
        idle = True
        for row in range(len(waiting)):
            if not waiting[row]:
                continue
            waiting[row], idle, switch = False, False, switches[row]
            if switch >= 0 and ranges.upper[switch] < 1:
                continue
            on, start, end = switch < 0 or ranges.lower[switch] >= 1, starts[row], starts[row + 1]
            if not _narrow_by_row(columns[start:end], values[start:end], offsets[row], slack[row], ranges, on):
                if on:
                    return False
                ranges.upper[switch], ranges.moved[switch] = 0.0, True
        if idle:
            break
    return True


@kernel_in_place
def _fix_in_turn(system: Inequalities, ranges: Ranges, saved: Ranges, order: Ints, wanted: Floats) -> bool:
    """Fixes each variable at the whole number nearest to the wanted value, or at the next if that leaves no choice."""
    lower, upper = ranges.lower, ranges.upper
    for variable in order:
        if lower[variable] == upper[variable]:
            continue
        value = min(max(np.floor(wanted[variable] + 0.5), lower[variable]), upper[variable])
        upwards = value == lower[variable] or (value < wanted[variable] and value < upper[variable])
        for other in range(len(lower)):
            saved.lower[other], saved.upper[other] = lower[other], upper[other]
        for turn in range(2):
            lower[variable] = upper[variable] = value + turn * (1 if upwards else -1)
            ranges.moved[variable] = True
            if _narrow(system, ranges):
                break
            if turn:
                return False
            for other in range(len(lower)):
                lower[other], upper[other] = saved.lower[other], saved.upper[other]
    return True


class Propagator:
    def __init__(self, matrix: csr_array, offsets: Floats, slack: Floats, switches: Ints, integer: Bools) -> None:
        conditional = np.flatnonzero(switches >= 0)
        watched = abs(matrix) + csr_array(
            (np.ones(len(conditional)), (conditional, switches[conditional])), matrix.shape
        )
        rows, watchers = Compressed.of(matrix), Compressed.of(csr_array(watched.T))
        self._system = Inequalities(rows, offsets, slack, switches, watchers, np.zeros(len(offsets), bool))
        self._integer, self._everything = integer, np.arange(len(integer))

    def narrow(self, lower: Floats, upper: Floats, moved: Bools | None = None) -> bool:
        """Tells whether a choice is left. With `moved`, the rows without those variables are taken to be done."""
        self._system.waiting[:] = moved is None
        moved = np.zeros(len(lower), bool) if moved is None else moved
        return _narrow(self._system, Ranges(lower, upper, self._integer, moved))

    def narrow_by(self, slopes: Floats, offset: float, lower: Floats, upper: Floats, moved: Bools) -> bool:
        """The same for the one row slopes·x + offset ≥ 0. Marks the variables that it moves."""
        return _narrow_by_row(self._everything, slopes, offset, 0.0, Ranges(lower, upper, self._integer, moved), True)

    def fix(self, lower: Floats, upper: Floats, order: Ints, wanted: Floats) -> bool:
        """Rounds the integer variables in `order` one by one, narrowing after each. Tells whether that succeeded."""
        self._system.waiting[:] = False
        ranges = Ranges(lower, upper, self._integer, np.zeros(len(lower), bool))
        return _fix_in_turn(
            self._system, ranges, ranges._replace(lower=lower.copy(), upper=upper.copy()), order, wanted
        )
