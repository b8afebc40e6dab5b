"""The cost, the side constraints and the cuts as rows over the cells' columns, and what a sum of them rules out.

A row says Σ f_j(x_j) ≤ side. Its entries at a cell's two columns are the ends of a line below f_j on that cell. While a
row is built, its left side is a *base* plus its entries, and its *terms* measure the numbers that went into the base.
"""

from typing import Any, NamedTuple

import numpy as np

from boxdro.bnb.box.bounds.cells import CellGrid
from boxdro.bnb.box.bounds.volumes import log_line
from boxdro.bnb.box.cuts.losses import line_below
from boxdro.bnb.box.cuts.storage import CutProfiles
from boxdro.bnb.box.layout import BoxLayout, NodeRanges
from boxdro.bnb.box.tolerances import WHOLE
from boxdro.problems.arrays import Floats
from boxdro.relaxations.compiled import kernel_part
from boxdro.relaxations.margins import at_least, at_most, margin

LOOSEST_SIDE = 2.0  # any higher side, or that of a row that says nothing, is cut down to this
INFEASIBLE_SIDE = -1.0  # of a row without entries that no choice meets


class LpRows(NamedTuple):
    """Row 0 is the cost. Each row is shifted and scaled so that its left side ranges from 0 to 1."""

    entries: Floats  # [row, column]
    sides: Floats  # at least 1 for a row that rules nothing out
    scales: Floats  # what the row was divided by; 0 if it was lost to an infinite range
    bases: Floats  # the least value of its left side, before the shift


class LinearRows(NamedTuple):
    """matrix·x ≤ sides, on the variables of the layout. Row 0 is the cost."""

    matrix: Floats
    sides: Floats


@kernel_part
def _add_linear(entries: Floats, cells: CellGrid, ranges: NodeRanges, variable: int, factor: float) -> float:
    """Adds factor·(x − its first place) to a row, and returns the rest: −∞ if the cells do not bound it."""
    first = cells.starts[variable]
    last = cells.starts[variable + 1]
    minimiser = ranges.lower[variable] if factor > 0 else ranges.upper[variable]
    if first == last:
        return factor * minimiser

    for column in range(first, last):
        entries[column] += factor * (cells.places[column] - cells.places[first])
        if cells.ends[column] == minimiser and cells.places[column] != minimiser:  # it lies beyond the horizon
            return -np.inf
    return factor * cells.places[first]


@kernel_part
def _add_logarithm(
    entries: Floats, cells: CellGrid, ranges: NodeRanges, variable: int, sign: float, integer: bool
) -> float:
    """Puts sign·log x into a row, and returns its part of the base: −∞ if the cells do not bound it."""
    if ranges.lower[variable] == ranges.upper[variable]:
        return sign * np.log(ranges.lower[variable])

    base = 0.0
    for column in range(cells.starts[variable], cells.starts[variable + 1], 2):
        start = cells.ends[column]
        end = cells.ends[column + 1]
        at_start, at_end = log_line(sign, start, end, integer)
        if end != cells.places[column + 1]:  # beyond the horizon, the line is level
            minimiser = start if sign > 0 else end
            at_start = sign * np.log(minimiser)
            at_end = at_start
        entries[column] = at_start
        entries[column + 1] = at_end
        if not np.isfinite(at_start + at_end):
            base = -np.inf
    return base


@kernel_part
def _add_loss(entries: Floats, cells: CellGrid, ranges: NodeRanges, loss: Any, integer: bool) -> float:
    """Adds the lines below a loss to a row. Returns its part of the base, which is all of it for a fixed variable."""
    first = cells.starts[loss.variable]
    last = cells.starts[loss.variable + 1]
    if first == last:
        fixed_at = loss.sign * ranges.lower[loss.variable]
        value, _ = line_below(loss, fixed_at, fixed_at, integer)
        return value

    reversal = 1 if loss.sign < 0 else 0  # a = sign·variable then starts at a cell's upper end
    for cell in range(first, last, 2):
        start_column = cell + reversal
        end_column = cell + 1 - reversal
        start = loss.sign * cells.ends[start_column]
        end = loss.sign * cells.ends[end_column]
        at_start, at_end = line_below(loss, start, end, integer)
        if cells.places[cell] == cells.places[cell + 1]:  # at one point or beyond the horizon, the line is level
            at_start = min(at_start, at_end)
            at_end = at_start
        entries[start_column] += at_start
        entries[end_column] += at_end
    return 0.0


@kernel_part
def _normalise(rows: LpRows, row: int, cells: CellGrid, side: float, base: float, terms: float) -> None:
    """Shifts each variable's entries in a row to a least of 0, and scales the sum of their greatest to 1."""
    entries = rows.entries[row]
    scale = 0.0
    if base > -np.inf:
        for variable in range(len(cells.roles)):
            columns = range(cells.starts[variable], cells.starts[variable + 1])
            least = np.inf
            most = -np.inf
            for column in columns:
                least = min(least, entries[column])
                most = max(most, entries[column])
            for column in columns:
                entries[column] -= least
            if least <= most:
                base += least
                scale = scale + most - least
                terms += abs(least)
    base = at_least(base, terms + scale)
    rows.bases[row] = base if base < np.inf else -np.inf

    if abs(base) < np.inf and 0 < scale < np.inf:
        factor = 1 / scale
        for column in range(len(entries)):
            entries[column] *= factor
        rows.sides[row] = min((side - base) * factor, LOOSEST_SIDE)
        rows.scales[row] = scale
    else:
        for column in range(len(entries)):
            entries[column] = 0.0
        rows.sides[row] = INFEASIBLE_SIDE if side < base < np.inf else LOOSEST_SIDE
        rows.scales[row] = 0.0


@kernel_part
def _fill_linear(rows: LpRows, linear: LinearRows, cells: CellGrid, ranges: NodeRanges) -> None:
    for row in range(len(linear.sides)):
        base = 0.0
        terms = 0.0
        for variable in range(len(cells.roles)):
            factor = linear.matrix[row, variable]
            if factor != 0:
                part = _add_linear(rows.entries[row], cells, ranges, variable, factor)
                base += part
                terms += abs(part)
        _normalise(rows, row, cells, linear.sides[row], base, terms)


@kernel_part
def _fill_volumes(
    rows: LpRows, first_row: int, cost: Floats, cells: CellGrid, ranges: NodeRanges, layout: BoxLayout
) -> None:
    """Σ log w − log v ≤ 0 for a volume that costs, and the reverse for one that pays."""
    for index in range(len(layout.volumes)):
        row = first_row + index
        entries = rows.entries[row]
        volume = layout.first_volume + index
        width_sign = 1.0 if cost[volume] > 0 else -1.0
        base = _add_logarithm(entries, cells, ranges, volume, -width_sign, layout.integer[volume])
        terms = 1 + abs(base)
        for width in layout.volumes[index]:
            base += _add_logarithm(entries, cells, ranges, width, width_sign, layout.integer[width])
            terms += 1 + abs(base)
        if not np.isfinite(base):
            base = -np.inf
        _normalise(rows, row, cells, 0.0, base, terms)


@kernel_part
def _fill_cuts(
    rows: LpRows, first_row: int, profiles: CutProfiles, cells: CellGrid, ranges: NodeRanges, layout: BoxLayout
) -> None:
    """target + Σ losses − weight_slopes·weights ≤ constant, for each profile."""
    for index in range(len(rows.sides) - first_row):
        row = first_row + index
        entries = rows.entries[row]
        base = _add_linear(entries, cells, ranges, profiles.targets[index], 1.0)
        terms = abs(base)

        weight_slots = layout.weight_slots[profiles.terms[index]]
        for box in range(len(weight_slots)):
            slope = profiles.weight_slopes[index, box]
            if slope != 0:
                part = _add_linear(entries, cells, ranges, weight_slots[box], -slope)
                base += part
                terms += abs(part)

        for loss_index in range(profiles.starts[index], profiles.starts[index + 1]):
            loss = profiles.losses[loss_index]
            part = _add_loss(entries, cells, ranges, loss, layout.integer[loss.variable])
            base += part
            terms += abs(part)
        _normalise(rows, row, cells, profiles.constants[index], base, terms)


@kernel_part
def fill_rows(
    rows: LpRows, linear: LinearRows, profiles: CutProfiles, cells: CellGrid, ranges: NodeRanges, layout: BoxLayout
) -> None:
    """Writes the linear rows, a row for each volume, and then the cuts' rows. The entries must be 0 before."""
    first_volume_row = len(linear.sides)
    first_cut_row = first_volume_row + len(layout.volumes)
    cost = linear.matrix[0]
    _fill_linear(rows, linear, cells, ranges)
    _fill_volumes(rows, first_volume_row, cost, cells, ranges, layout)
    _fill_cuts(rows, first_cut_row, profiles, cells, ranges, layout)


@kernel_part
def aggregate(rows: LpRows, multipliers: Floats, cells: CellGrid, row_sum: Floats) -> float:
    """Sums the rows with these multipliers into `row_sum`, with a least of 0 for each variable. Returns its side."""
    for column in range(len(row_sum)):
        row_sum[column] = 0.0
    side = 0.0
    terms = 0.0
    for row in range(len(multipliers)):
        multiplier = multipliers[row]
        if multiplier > 0:
            side += multiplier * rows.sides[row]
            terms += multiplier  # each row's entries lie between 0 and 1
            entries = rows.entries[row]
            for column in range(len(row_sum)):
                row_sum[column] += multiplier * entries[column]

    for variable in range(len(cells.roles)):
        columns = range(cells.starts[variable], cells.starts[variable + 1])
        least = np.inf
        for column in columns:
            least = min(least, row_sum[column])
        for column in columns:
            row_sum[column] -= least
        if least < np.inf:
            side -= least
    return at_most(side, terms)


@kernel_part
def _part_within(start: float, end: float, at_start: float, at_end: float, side: float) -> tuple[float, float]:
    """The part of a cell on which a line is at most a side, given that one of its ends is."""
    if max(at_start, at_end) > side:
        crossing = start + (end - start) * (at_start - side) / (at_start - at_end)
        padding = margin(abs(start) + abs(end))
        if at_start > side:
            return max(start, crossing - padding), end
        return start, min(end, crossing + padding)
    return start, end


@kernel_part
def shave(entries: Floats, side: float, cells: CellGrid, ranges: NodeRanges, layout: BoxLayout) -> bool:
    """Takes from both ends of each range what a shifted row puts above its side. Tells whether a choice is left."""
    if side < 0:
        return False
    for variable in range(len(cells.roles)):
        first = cells.starts[variable]
        last = cells.starts[variable + 1]
        if first == last:
            continue

        lower = ranges.lower[variable]
        upper = ranges.upper[variable]
        least_kept = np.inf
        most_kept = -np.inf
        for cell in range(first, last, 2):
            at_start = entries[cell]
            at_end = entries[cell + 1]
            if min(at_start, at_end) > side:
                continue
            cell_start = cells.ends[cell]
            cell_end = cells.ends[cell + 1]
            start, end = _part_within(cell_start, cell_end, at_start, at_end, side)
            if layout.integer[variable]:
                start = np.ceil(start - WHOLE)
                end = np.floor(end + WHOLE)
            if max(start, lower) <= min(end, upper):
                least_kept = min(least_kept, start)
                most_kept = max(most_kept, end)

        if least_kept > most_kept:
            return False
        ranges.lower[variable] = max(lower, least_kept)
        ranges.upper[variable] = min(upper, most_kept)
    return True
