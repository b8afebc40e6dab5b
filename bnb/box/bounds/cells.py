"""Cuts each variable's range into cells, on which every loss is nearly linear. A cell's two ends are two columns.

Cells do not overlap: one ends at the last whole or floating-point number before the next begins. A *jump* is where
some loss drops. The *horizon* is as far as ordinary cells go; what lies beyond it at either end is one cell.
"""

from typing import NamedTuple

import numpy as np

from boxdro.bnb.box.cuts.losses import loss_at
from boxdro.bnb.box.cuts.storage import CutProfiles
from boxdro.bnb.box.layout import BoxLayout, NodeRanges
from boxdro.bnb.box.tolerances import HORIZON
from boxdro.problems.arrays import Floats, Ints
from boxdro.relaxations.compiled import kernel_part

CELLS = 10  # for a variable that has losses; one more at each end that lies beyond the horizon
JUMPS = 5  # of their boundaries go to the highest drops

# The role of a variable in the LP.
ABSENT = -1  # it takes no part
LINEAR = 0  # so one cell is exact
NONLINEAR = 1  # it has a loss, or enters by its logarithm

PLACE, HEIGHT = range(2)  # of a jump


class CellGrid(NamedTuple):
    """The columns of a node's LP. Columns 2k and 2k + 1 are the lower and the upper end of one cell."""

    starts: Ints  # variable j has the columns starts[j]:starts[j + 1]; none if it is fixed or absent
    places: Floats  # [column]: the variable's value there
    ends: Floats  # [column]: the same, but for a cell beyond the horizon, whose places are both at its near end
    jumps: Floats  # scratch: [variable, jump, PLACE or HEIGHT]
    roles: Ints  # [variable]


def empty_cells(variable_count: int) -> CellGrid:
    """Room for the cells of any node."""
    most_columns = 2 * (CELLS + 2) * variable_count
    return CellGrid(
        starts=np.zeros(variable_count + 1, np.int64),
        places=np.zeros(most_columns),
        ends=np.zeros(most_columns),
        jumps=np.zeros((variable_count, JUMPS, 2)),
        roles=np.zeros(variable_count, np.int64),
    )


@kernel_part
def _next_above(value: float, integer: bool) -> float:
    return value + 1.0 if integer else np.nextafter(value, np.inf)


@kernel_part
def _next_below(value: float, integer: bool) -> float:
    return value - 1.0 if integer else np.nextafter(value, -np.inf)


@kernel_part
def _assign_roles(roles: Ints, profiles: CutProfiles, cut_count: int, edge_count: int, layout: BoxLayout) -> None:
    """The peaks, and the spans that are no widths, take part only if they have losses."""
    first_crossed_span = layout.first_span + edge_count // 2
    for variable in range(len(roles)):
        is_peak = layout.first_peak <= variable < layout.first_volume
        roles[variable] = ABSENT if is_peak or variable >= first_crossed_span else LINEAR

    for index in range(len(layout.volumes)):
        roles[layout.first_volume + index] = NONLINEAR
        for width in layout.volumes[index]:
            roles[width] = NONLINEAR
    for loss_index in range(profiles.starts[cut_count]):
        roles[profiles.losses[loss_index].variable] = NONLINEAR


@kernel_part
def _keep_jump(jumps: Floats, place: float, height: float) -> None:
    """Adds a jump to one at the same place, or else puts it instead of the lowest if it is higher."""
    replaced = 0
    for jump in range(JUMPS):
        if jumps[jump, PLACE] == place:
            replaced = jump
            height += jumps[jump, HEIGHT]
            break
        if jumps[jump, HEIGHT] < jumps[replaced, HEIGHT]:
            replaced = jump

    if height > jumps[replaced, HEIGHT]:
        jumps[replaced, PLACE] = place
        jumps[replaced, HEIGHT] = height


@kernel_part
def _find_jumps(jumps: Floats, profiles: CutProfiles, cut_count: int, ranges: NodeRanges, layout: BoxLayout) -> None:
    """Keeps the highest jumps in the range of each variable. A jump's place is the start of the cell above it."""
    for variable in range(len(jumps)):
        for jump in range(JUMPS):
            jumps[variable, jump, PLACE] = np.nan
            jumps[variable, jump, HEIGHT] = 0.0

    for loss_index in range(profiles.starts[cut_count]):
        loss = profiles.losses[loss_index]
        variable = loss.variable
        integer = layout.integer[variable]
        drop = np.ceil(loss.drop) if integer else loss.drop
        place = drop if loss.sign > 0 else _next_above(-drop, integer)
        if ranges.lower[variable] < place <= ranges.upper[variable] and abs(place) < np.inf:
            height = loss_at(loss, _next_below(drop, integer)) - loss.tail
            _keep_jump(jumps[variable], place, height)


@kernel_part
def _divide(places: Floats, column_count: int, start: float, integer: bool) -> int:
    """Lets a new cell begin at `start`, if that divides one. Returns the count of columns."""
    for cell in range(0, column_count, 2):
        if places[cell] < start <= places[cell + 1]:
            for column in range(column_count - 1, cell, -1):
                places[column + 2] = places[column]
            places[cell + 1] = _next_below(start, integer)
            places[cell + 2] = start
            return column_count + 2
    return column_count


@kernel_part
def _longest_cell(places: Floats, column_count: int, centre: float, scale: float, integer: bool) -> int:
    """The first column of the longest cell that has more than two points; −1 if there is none."""
    longest_cell = -1
    longest_length = 0.0
    for cell in range(0, column_count, 2):
        low = (places[cell] - centre) / scale
        high = (places[cell + 1] - centre) / scale
        distance = max(low, -high, 0.0)
        length = (high - low) / np.sqrt(1 + distance**2)  # by the slope of asinh at the cell's nearest point
        if length > longest_length and places[cell + 1] > _next_above(places[cell], integer):
            longest_cell = cell
            longest_length = length
    return longest_cell


@kernel_part
def _refine(places: Floats, column_count: int, centre: float, scale: float, integer: bool) -> int:
    """Halves the longest cell until there are enough, and returns the count of columns.

    Lengths are measured in asinh((x − centre) / scale), so cells grow with their distance from the centre.
    """
    while column_count < 2 * CELLS:
        cell = _longest_cell(places, column_count, centre, scale, integer)
        if cell < 0:
            break
        low = places[cell]
        high = places[cell + 1]
        measured_low = np.arcsinh((low - centre) / scale)
        measured_high = np.arcsinh((high - centre) / scale)
        middle = centre + scale * np.sinh((measured_low + measured_high) / 2)
        if integer:  # a cell of two lines is exact
            middle = low + 2 * np.ceil((middle - low) / 2)
        start = min(max(middle, _next_above(low, integer)), high)
        column_count = _divide(places, column_count, start, integer)
    return column_count


@kernel_part
def _within_horizon(variable: int, lower: float, upper: float, layout: BoxLayout) -> tuple[float, float]:
    """The part of a range that gets ordinary cells. For a volume with a finite range, that is all of it."""
    if layout.first_volume <= variable < layout.first_span and upper < np.inf:
        return lower, upper

    anchor = layout.anchor[variable]
    nearest = min(max(anchor, lower), upper)
    radius = HORIZON * max(layout.spread[variable], abs(nearest - anchor))
    low = nearest - radius
    high = nearest + radius
    if layout.integer[variable]:
        low = np.floor(low)
        high = np.ceil(high)
    return max(low, lower), min(high, upper)


@kernel_part
def _lay_out_variable(
    cells: CellGrid, variable: int, lower: float, upper: float, reference: float, layout: BoxLayout
) -> int:
    """Writes the columns of one variable, from its start on, and returns their count."""
    first = cells.starts[variable]
    places = cells.places[first:]
    ends = cells.ends[first:]
    low, high = _within_horizon(variable, lower, upper, layout)
    places[0] = low
    places[1] = high
    column_count = 2

    if cells.roles[variable] == NONLINEAR:
        integer = layout.integer[variable]
        has_column_for_each_line = integer and high - low < 2 * CELLS
        if not has_column_for_each_line:
            for jump in range(JUMPS):
                column_count = _divide(places, column_count, cells.jumps[variable, jump, PLACE], integer)
        centre = min(max(reference, low), high)
        from_anchor = abs(centre - layout.anchor[variable])
        natural_scale = max(layout.spread[variable], from_anchor / 4)
        scale = min(natural_scale, (high - low) / 4)
        column_count = _refine(places, column_count, centre, scale, integer)

    for column in range(column_count):
        ends[column] = places[column]
    for horizon, range_end in ((low, lower), (high, upper)):
        if horizon != range_end:
            places[column_count] = horizon
            places[column_count + 1] = horizon
            ends[column_count] = min(horizon, range_end)
            ends[column_count + 1] = max(horizon, range_end)
            column_count += 2
    return column_count


@kernel_part
def lay_out_cells(
    cells: CellGrid, profiles: CutProfiles, cut_count: int, ranges: NodeRanges, reference: Floats, layout: BoxLayout
) -> None:
    """Cells end where a loss drops, and are finest at the reference."""
    _assign_roles(cells.roles, profiles, cut_count, len(ranges.gaps), layout)
    _find_jumps(cells.jumps, profiles, cut_count, ranges, layout)

    cells.starts[0] = 0
    for variable in range(len(cells.roles)):
        lower = ranges.lower[variable]
        upper = ranges.upper[variable]
        column_count = 0
        if lower < upper and cells.roles[variable] != ABSENT:
            column_count = _lay_out_variable(cells, variable, lower, upper, reference[variable], layout)
        cells.starts[variable + 1] = cells.starts[variable] + column_count
