"""Cuts each variable's range into cells, on which every loss is nearly linear. A cell's two ends are two columns."""

from typing import NamedTuple

import numpy as np

from boxdro.bnb.box.cuts.losses import loss
from boxdro.bnb.box.cuts.storage import CutProfiles
from boxdro.bnb.box.layout import BoxLayout, NodeRanges
from boxdro.bnb.box.tolerances import HORIZON
from boxdro.problems.arrays import Floats, Ints
from boxdro.relaxations.compiled import kernel_part

CELLS = 10  # for a variable that has losses; one more at each end that lies beyond the horizon
JUMPS = 5  # of their boundaries go to the highest drops


class CellGrid(NamedTuple):
    firsts: Ints  # a variable has the columns firsts[j]:firsts[j + 1]; none if it is fixed or takes no part
    places: Floats  # [column]: the variable's value there
    ends: Floats  # [column]: the same, but for a cell beyond the horizon, whose places are both at its near end
    jumps: Floats  # scratch: [variable, jump, its place or its height]
    curved: Ints  # [variable]: 1 if it has a loss, 0 if it enters linearly, −1 if it takes no part


def empty_grid(variables: int) -> CellGrid:
    places, ends = np.zeros((2, 2 * (CELLS + 2) * variables))
    firsts, curved = np.zeros(variables + 1, np.int64), np.zeros(variables, np.int64)
    return CellGrid(firsts, places, ends, np.zeros((variables, JUMPS, 2)), curved)


@kernel_part
def _after(value: float, way: float, whole: bool) -> float:
    return value + way if whole else np.nextafter(value, way * np.inf)


@kernel_part
def _find_jumps(grid: CellGrid, profiles: CutProfiles, count: int, ranges: NodeRanges, layout: BoxLayout) -> None:
    """Marks the variables that have losses, and keeps the highest drops in the range of each."""
    widths = layout.first_span + len(ranges.gaps) // 2
    for variable in range(len(grid.curved)):
        grid.curved[variable] = -(layout.first_peak <= variable < layout.first_volume or variable >= widths)
        for jump in range(JUMPS):
            grid.jumps[variable, jump, 0], grid.jumps[variable, jump, 1] = np.nan, 0.0
    for index in range(len(layout.volumes)):
        grid.curved[layout.first_volume + index] = 1
        for width in layout.volumes[index]:
            grid.curved[width] = 1
    for place in range(profiles.firsts[count]):
        item = profiles.losses[place]
        variable, whole = item.variable, layout.integer[item.variable]
        drop = np.ceil(item.drop) if whole else item.drop
        start = drop if item.sign > 0 else _after(-drop, 1.0, whole)  # of the cell above it
        grid.curved[variable] = 1
        if ranges.lower[variable] < start <= ranges.upper[variable] and abs(start) < np.inf:
            jumps, height, lowest = grid.jumps[variable], loss(item, _after(drop, -1.0, whole)) - item.tail, 0
            for jump in range(JUMPS):
                if jumps[jump, 0] == start:
                    lowest, height = jump, height + jumps[jump, 1]
                    break
                lowest = jump if jumps[jump, 1] < jumps[lowest, 1] else lowest
            if height > jumps[lowest, 1]:
                jumps[lowest, 0], jumps[lowest, 1] = start, height


@kernel_part
def _divide(places: Floats, count: int, start: float, whole: bool) -> int:
    """Lets a new cell begin at `start`, if that divides one. Returns the count of columns."""
    for first in range(0, count, 2):
        if places[first] < start <= places[first + 1]:
            for column in range(count - 1, first, -1):
                places[column + 2] = places[column]
            places[first + 1], places[first + 2] = _after(start, -1.0, whole), start
            return count + 2
    return count


@kernel_part
def _refine(places: Floats, count: int, centre: float, scale: float, whole: bool) -> int:
    """Halves the longest cell until there are enough. Lengths are measured in asinh((x − centre) / scale)."""
    while count < 2 * CELLS:
        longest, start = 0.0, np.nan
        for first in range(0, count, 2):
            low, high = (places[first] - centre) / scale, (places[first + 1] - centre) / scale
            length = (high - low) / np.sqrt(1 + max(low, -high, 0.0) ** 2)
            if length > longest and places[first + 1] > _after(places[first], 1.0, whole):
                longest, start = length, first
        if longest == 0:
            break
        low, high = places[int(start)], places[int(start) + 1]
        start = centre + scale * np.sinh((np.arcsinh((low - centre) / scale) + np.arcsinh((high - centre) / scale)) / 2)
        start = low + 2 * np.ceil((start - low) / 2) if whole else start  # a cell of two lines is exact
        count = _divide(places, count, min(max(start, _after(low, 1.0, whole)), high), whole)
    return count


@kernel_part
def lay_out_cells(
    grid: CellGrid, profiles: CutProfiles, count: int, ranges: NodeRanges, reference: Floats, layout: BoxLayout
) -> None:
    """Cells end where a loss drops, and are finest at the reference."""
    _find_jumps(grid, profiles, count, ranges, layout)
    grid.firsts[0] = 0
    for variable in range(len(grid.curved)):
        first, lower, upper = grid.firsts[variable], ranges.lower[variable], ranges.upper[variable]
        places, whole, used = grid.places[first:], layout.integer[variable], 0
        near = min(max(layout.anchor[variable], lower), upper)
        reach = HORIZON * max(layout.spread[variable], abs(near - layout.anchor[variable]))
        reach = np.inf if layout.first_volume <= variable < layout.first_span and upper < np.inf else reach
        low, high = (np.floor(near - reach), np.ceil(near + reach)) if whole else (near - reach, near + reach)
        low, high = max(low, lower), min(high, upper)
        if lower < upper and grid.curved[variable] >= 0:
            places[0], places[1], used = low, high, 2
            if grid.curved[variable]:
                for jump in range(0 if whole and high - low < 2 * CELLS else JUMPS):
                    used = _divide(places, used, grid.jumps[variable, jump, 0], whole)
                centre = min(max(reference[variable], low), high)
                scale = max(layout.spread[variable], abs(centre - layout.anchor[variable]) / 4)
                used = _refine(places, used, centre, min(scale, (high - low) / 4), whole)
            for column in range(used):
                grid.ends[first + column] = places[column]
            for inner, outer in ((low, lower), (high, upper)):
                if inner != outer:
                    places[used] = places[used + 1] = inner
                    grid.ends[first + used], grid.ends[first + used + 1] = min(inner, outer), max(inner, outer)
                    used += 2
        grid.firsts[variable + 1] = first + used
