"""The cost, the side constraints and the cuts as rows over the grid's columns, and what a sum of them rules out.

A row says Σ f_j(x_j) ≤ side. Its entries at a cell's two columns are the ends of a line below f_j on that cell.
"""

from typing import NamedTuple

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
def _add_linear(entries: Floats, grid: CellGrid, ranges: NodeRanges, variable: int, factor: float) -> float:
    """Adds factor·(x − its first place) to a row, and returns the rest: −∞ if the grid does not bound it."""
    first, last = grid.firsts[variable], grid.firsts[variable + 1]
    best = ranges.lower[variable] if factor > 0 else ranges.upper[variable]
    if first == last:
        return factor * best
    for column in range(first, last):
        entries[column] += factor * (grid.places[column] - grid.places[first])
        if grid.ends[column] == best and grid.places[column] != best:
            return -np.inf
    return factor * grid.places[first]


@kernel_part
def _finish(tables: LpRows, row: int, grid: CellGrid, side: float, base: float, size: float) -> None:
    """Shifts and scales a row whose left side is base + its entries. `size` measures the numbers added so far."""
    entries, scale = tables.entries[row], 0.0
    for variable in range(len(grid.curved) if base > -np.inf else 0):
        least, most = np.inf, -np.inf
        for column in range(grid.firsts[variable], grid.firsts[variable + 1]):
            least, most = min(least, entries[column]), max(most, entries[column])
        for column in range(grid.firsts[variable], grid.firsts[variable + 1]):
            entries[column] -= least
        if least <= most:
            base, scale, size = base + least, scale + most - least, size + abs(least)
    base = at_least(base, size + scale)
    usable = abs(base) < np.inf and 0 < scale < np.inf
    factor = 1 / scale if usable else 0.0
    for column in range(len(entries)):
        entries[column] = entries[column] * factor if usable else 0.0
    tables.sides[row] = min((side - base) * factor, 2.0) if usable else -1.0 if side < base < np.inf else 2.0
    tables.scales[row], tables.bases[row] = scale if usable else 0.0, base if base < np.inf else -np.inf


@kernel_part
def fill_linear(tables: LpRows, linear: LinearRows, grid: CellGrid, ranges: NodeRanges) -> None:
    for row in range(len(linear.sides)):
        base = size = 0.0
        for variable in range(len(grid.curved)):
            if linear.matrix[row, variable] != 0:
                part = _add_linear(tables.entries[row], grid, ranges, variable, linear.matrix[row, variable])
                base, size = base + part, size + abs(part)
        _finish(tables, row, grid, linear.sides[row], base, size)


@kernel_part
def fill_volumes(
    tables: LpRows, first: int, cost: Floats, grid: CellGrid, ranges: NodeRanges, layout: BoxLayout
) -> None:
    """Σ log w − log v ≤ 0 for a volume that costs, and the reverse for one that pays."""
    for index in range(len(layout.volumes)):
        entries, base, size = tables.entries[first + index], 0.0, 0.0
        for axis in range(-1, layout.dimension):
            variable = layout.first_volume + index if axis < 0 else layout.volumes[index, axis]
            sign = 1.0 if (cost[layout.first_volume + index] > 0) == (axis >= 0) else -1.0
            if ranges.lower[variable] == ranges.upper[variable]:
                base += sign * np.log(ranges.lower[variable])
            for column in range(grid.firsts[variable], grid.firsts[variable + 1], 2):
                start, end = grid.ends[column], grid.ends[column + 1]
                low, high = log_line(sign, start, end, layout.integer[variable])
                if end != grid.places[column + 1]:
                    low = high = sign * np.log(start if sign > 0 else end)
                entries[column], entries[column + 1] = low, high
                base += 0.0 if np.isfinite(low + high) else -np.inf
            size += 1 + abs(base)
        _finish(tables, first + index, grid, 0.0, base if abs(base) < np.inf else -np.inf, size)


@kernel_part
def fill_cuts(
    tables: LpRows, first: int, profiles: CutProfiles, grid: CellGrid, ranges: NodeRanges, layout: BoxLayout
) -> None:
    """value + Σ losses − held·weights ≤ top, for each profile."""
    for index in range(len(tables.sides) - first):
        entries, term = tables.entries[first + index], profiles.terms[index]
        base = _add_linear(entries, grid, ranges, profiles.targets[index], 1.0)
        size = abs(base)
        for box in range(len(layout.edge_slots)):
            if profiles.held[index, box] != 0:
                part = _add_linear(entries, grid, ranges, layout.weight_slots[term, box], -profiles.held[index, box])
                base, size = base + part, size + abs(part)
        for place in range(profiles.firsts[index], profiles.firsts[index + 1]):
            item = profiles.losses[place]
            variable, flip, whole = item.variable, int(item.sign < 0), layout.integer[item.variable]
            if grid.firsts[variable] == grid.firsts[variable + 1]:
                at = item.sign * ranges.lower[variable]
                part = line_below(item, at, at, whole)[0]
                base, size = base + part, size + abs(part)
            for column in range(grid.firsts[variable], grid.firsts[variable + 1], 2):
                start, end = item.sign * grid.ends[column + flip], item.sign * grid.ends[column + 1 - flip]
                low, high = line_below(item, start, end, whole)
                if grid.places[column] == grid.places[column + 1]:
                    low = high = min(low, high)
                entries[column + flip] += low
                entries[column + 1 - flip] += high
        _finish(tables, first + index, grid, profiles.tops[index], base, size)


@kernel_part
def combine(tables: LpRows, factors: Floats, grid: CellGrid, total: Floats) -> float:
    """Sums the rows with these factors into `total`, shifted to a least of 0 for each variable. Returns its side."""
    side = weight = 0.0
    for column in range(len(total)):
        total[column] = 0.0
    for row in range(len(factors)):
        factor = factors[row]
        if factor > 0:
            side, weight, entries = side + factor * tables.sides[row], weight + factor, tables.entries[row]
            for column in range(len(total)):
                total[column] += factor * entries[column]
    for variable in range(len(grid.curved)):
        least = np.inf
        for column in range(grid.firsts[variable], grid.firsts[variable + 1]):
            least = min(least, total[column])
        for column in range(grid.firsts[variable], grid.firsts[variable + 1]):
            total[column] -= least
        side -= least if least < np.inf else 0.0
    return at_most(side, weight)  # each row's entries lie between 0 and 1


@kernel_part
def shave(entries: Floats, side: float, grid: CellGrid, ranges: NodeRanges, layout: BoxLayout) -> bool:
    """Takes from both ends of each range what a shifted row puts above its side. Tells whether a choice is left."""
    if side < 0:
        return False
    for variable in range(len(grid.curved)):
        lower, upper, low, high = ranges.lower[variable], ranges.upper[variable], np.inf, -np.inf
        for column in range(grid.firsts[variable], grid.firsts[variable + 1], 2):
            start, end, first, second = grid.ends[column], grid.ends[column + 1], entries[column], entries[column + 1]
            if min(first, second) > side:
                continue
            if max(first, second) > side:
                at = start + (end - start) * (first - side) / (first - second)
                pad = margin(abs(start) + abs(end))
                start, end = (max(start, at - pad), end) if first > side else (start, min(end, at + pad))
            if layout.integer[variable]:
                start, end = np.ceil(start - WHOLE), np.floor(end + WHOLE)
            if max(start, lower) <= min(end, upper):
                low, high = min(low, start), max(high, end)
        if grid.firsts[variable] < grid.firsts[variable + 1]:
            if low > high:
                return False
            ranges.lower[variable], ranges.upper[variable] = max(lower, low), min(upper, high)
    return True
