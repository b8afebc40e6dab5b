"""Which variables and rows of a MISDP enter a node's program, and the factors that bring them to size 1.

The rows are the problem's, then x ≥ lower for each variable, then x ≤ upper.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.problems.misdp.cone_rows import INNER, LOGARITHM, SIDE, ConeLayout
from boxdro.problems.misdp.feasibility import DIGITS
from boxdro.relaxations import margins
from boxdro.relaxations.compiled import kernel_part
from boxdro.relaxations.compressed_rows import CompressedRows, column_of, entries_of
from boxdro.relaxations.misdp.tolerances import PINNED

# The roles of a row in a node's program, in the order in which they stand there.
AS_EQUALITY = 0
AS_INEQUALITY = 1
IN_CONE = 2
LEFT_OUT = 3


class StatedRanges(NamedTuple):
    """The ranges that a program imposes, except on the variables that are marked to take the node's."""

    lower: Floats
    upper: Floats
    uses_node_range: Bools
    integer: Bools


class ScaledColumns(NamedTuple):
    """Each variable is base + scale·(a variable of the program), within lower and upper. Its scale is 0 if fixed."""

    base: Floats
    scale: Floats
    lower: Floats
    upper: Floats


class RowMeasures(NamedTuple):
    """What a node's program has to know of each row. An unused row counts as 0."""

    values: Floats  # at the base
    terms: Floats  # the sum of the sizes of its terms there
    largest_entries: Floats  # in the program's variables
    can_be_negative: Bools  # somewhere in the ranges
    cancelled: Bools  # its terms at the base were meant to cancel


class RowSelection(NamedTuple):
    """What becomes of each row and cone."""

    roles: Ints
    factors: Floats  # they bring the rows to size 1; a negative one turns an inequality round
    vanished: Bools  # the rows of cones that are 0 throughout the node
    cone_lengths: Ints  # [cone]: the number of its rows that stay in it


@kernel_part
def scale_columns(stated: StatedRanges, lower: Floats, upper: Floats, sizes: Floats, columns: ScaledColumns) -> None:
    """The base is the point of a node's range that is nearest to 0."""
    for column in range(len(lower)):
        least = lower[column]
        most = upper[column]
        base = min(max(least, 0.0), most)
        pinned_width = 0.0 if stated.integer[column] else PINNED * abs(base)
        is_pinned = most - least <= pinned_width
        if not stated.uses_node_range[column]:
            least = stated.lower[column]
            most = stated.upper[column]

        columns.base[column] = base
        columns.lower[column] = least
        columns.upper[column] = most
        columns.scale[column] = 0.0 if is_pinned else min(max(sizes[column], abs(base)), most - least)


@kernel_part
def measure_rows(
    matrix: CompressedRows, offset: Floats, used: Bools, columns: ScaledColumns, measures: RowMeasures
) -> None:
    """Of a bound, only its value, its entry and whether it is needed."""
    base, scale, lower, upper = columns
    for row in range(len(offset)):
        if used[row]:
            _measure_row(matrix, row, offset[row], columns, measures)
        else:
            measures.values[row] = 0.0
            measures.terms[row] = 0.0
            measures.largest_entries[row] = 0.0
            measures.can_be_negative[row] = False
            measures.cancelled[row] = True

    for bound in range(2 * len(base)):
        column = bound % len(base)
        room = base[column] - lower[column] if bound < len(base) else upper[column] - base[column]
        row = len(offset) + bound
        measures.values[row] = room
        measures.largest_entries[row] = scale[column]
        measures.can_be_negative[row] = scale[column] > 0 and room < np.inf


@kernel_part
def _measure_row(
    matrix: CompressedRows, row: int, constant: float, columns: ScaledColumns, measures: RowMeasures
) -> None:
    base, scale, lower, upper = columns
    rounded = constant
    error = 0.0  # what rounding has taken from that sum
    terms = abs(rounded)
    smallest = terms if terms != 0 else np.inf
    largest_entry = 0.0
    least_change = 0.0
    for entry in entries_of(matrix, row):
        column = column_of(matrix, entry)
        coefficient = matrix.values[entry]
        if base[column] != 0:
            term = coefficient * base[column]
            error += margins.lost_in_sum(rounded, term)
            rounded += term
            terms += abs(term)
            smallest = min(smallest, abs(term))
        if scale[column] > 0:
            largest_entry = max(largest_entry, abs(coefficient) * scale[column])
            worst_end = lower[column] if coefficient > 0 else upper[column]
            least_change += coefficient * (worst_end - base[column])

    value = rounded + error
    measures.values[row] = value
    measures.terms[row] = terms
    measures.largest_entries[row] = largest_entry
    measures.can_be_negative[row] = value + least_change < 0
    measures.cancelled[row] = margins.meant_as_zero(value, terms, smallest)


@kernel_part
def select_rows(layout: ConeLayout, equality_count: int, measures: RowMeasures, selection: RowSelection) -> bool:
    """Leaves out the inequalities that cannot be violated, and the rows that the fixed variables settle.

    Tells whether all of those hold.
    """
    roles, factors, vanished, cone_lengths = selection
    for row in range(len(roles)):
        role = AS_INEQUALITY if measures.can_be_negative[row] else LEFT_OUT
        roles[row] = AS_EQUALITY if row < equality_count else role
        magnitude = max(measures.largest_entries[row], abs(measures.values[row]))
        factors[row] = 1 / magnitude if magnitude > 0 else 1.0
        vanished[row] = False

    for cone in range(len(cone_lengths)):
        start = layout.starts[cone]
        end = layout.starts[cone + 1]
        rows_left = _mark_vanished(layout, start, end, measures, vanished)
        # A matrix stays as long as it has an entry off its diagonal. Any other cone stays only if it is whole.
        stays = rows_left > 1 if layout.shapes[cone] > 0 else rows_left == end - start
        cone_lengths[cone] = rows_left if stays else 0
        for row in range(start, end):
            role = IN_CONE if stays else AS_INEQUALITY
            roles[row] = AS_EQUALITY if vanished[row] else role
            if layout.kind[row] != SIDE and not vanished[row]:
                factors[row] = _inner_factor(layout, row, factors, vanished)

    all_hold = True
    for row in range(len(roles)):
        if roles[row] < IN_CONE and measures.largest_entries[row] == 0:
            value = measures.values[row] if factors[row] > 0 else -measures.values[row]
            violation = abs(value) if roles[row] == AS_EQUALITY else -value
            # The check of a point allows no more, and it covers the width that a pinned variable has left.
            if violation > DIGITS * measures.terms[row]:
                all_hold = False
            roles[row] = LEFT_OUT
    return all_hold


@kernel_part
def _mark_vanished(layout: ConeLayout, start: int, end: int, measures: RowMeasures, vanished: Bools) -> int:
    """A side that is 0, or less, forces its inner rows to 0; taking them out of their cone restores an interior.

    Returns the number of the cone's other rows.
    """
    for row in range(start, end):
        is_closed = measures.largest_entries[row] == 0 and (measures.cancelled[row] or measures.values[row] <= 0)
        vanished[row] = is_closed and layout.kind[row] == SIDE
    if layout.kind[start] == LOGARITHM and vanished[start + 2]:  # z = 0 forces y = 0
        vanished[start + 1] = True

    rows_left = 0
    for row in range(start, end):
        if layout.kind[row] == INNER:
            vanished[row] = vanished[layout.first[row]] or vanished[layout.second[row]]
        if not vanished[row]:
            rows_left += 1
    return rows_left


@kernel_part
def _inner_factor(layout: ConeLayout, row: int, factors: Floats, vanished: Bools) -> float:
    """The mean of its sides' factors, so that each cone is mapped onto itself."""
    if vanished[layout.first[row]]:  # in an exponential cone, y = 0 forces x ≤ 0
        return -factors[row]
    first = factors[layout.first[row]]
    second = factors[layout.second[row]]
    share = layout.share[row]
    if share == 0.5:
        return np.sqrt(first) * np.sqrt(second)
    return first**share * second ** (1 - share)
