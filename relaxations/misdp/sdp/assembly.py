"""The passes over a MISDP's matrix that set up a node's program."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.relaxations import margins
from boxdro.relaxations.compiled import kernel_in_place, kernel_part
from boxdro.relaxations.compressed_rows import CompressedRows


class ScaledColumns(NamedTuple):
    """Each variable is base + scale·(a variable of the program), within lower and upper. Its scale is 0 if fixed."""

    base: Floats
    scale: Floats
    lower: Floats
    upper: Floats


class RowMeasures(NamedTuple):
    """What a node's program has to know of each row."""

    values: Floats  # at the base
    terms: Floats  # the sum of the sizes of its terms there
    largest_entries: Floats  # in the program's variables
    least_activities: Floats  # its least value over the ranges
    cancelled: Bools  # its terms at the base were meant to cancel


class RowCombinations(NamedTuple):
    """Row i of the program is weights[i]·(row rows[i]) + partner_weights[i]·(row partners[i])."""

    rows: Ints
    weights: Floats
    partners: Ints
    partner_weights: Floats


def measure(matrix: CompressedRows, offset: Floats, columns: ScaledColumns, used: Bools) -> RowMeasures:
    """A row that is not used gets zeros."""
    row_count = len(offset)
    values, terms, largest_entries, least_activities = np.zeros((4, row_count))
    measures = RowMeasures(values, terms, largest_entries, least_activities, np.zeros(row_count, bool))
    _measure(matrix, offset, columns, used, measures)
    return measures


def assemble(matrix: CompressedRows, combinations: RowCombinations, scale: Floats) -> CompressedRows:
    """The negated combinations of the rows, stored by scaled columns and without those whose scale is 0."""
    is_free = scale > 0
    new_columns = np.cumsum(is_free) - 1
    last_rows = np.empty(len(scale), np.int64)

    # Counting leaves the start of column j in starts[j + 1]. Filling moves that on to its end, where j + 1 starts.
    starts = np.zeros(np.count_nonzero(is_free) + 2, np.int64)
    entry_count = _count_entries(matrix, combinations, scale, new_columns, last_rows, starts)
    result = CompressedRows(starts[:-1], np.empty(entry_count, np.int64), np.empty(entry_count))
    _fill_entries(matrix, combinations, scale, new_columns, last_rows, result)
    return result


@kernel_in_place
def _measure(
    matrix: CompressedRows, offset: Floats, columns: ScaledColumns, used: Bools, measures: RowMeasures
) -> None:
    base, scale, lower, upper = columns
    for row in range(len(offset)):
        if not used[row]:
            continue
        rounded = offset[row]
        error = 0.0  # what rounding has taken from that sum
        terms = abs(rounded)
        smallest = terms if terms != 0 else np.inf
        largest_entry = 0.0
        least_change = 0.0
        for entry in range(matrix.starts[row], matrix.starts[row + 1]):
            column = matrix.columns[entry]
            coefficient = matrix.values[entry]
            if base[column] != 0:
                term = coefficient * base[column]
                total = rounded + term
                if abs(rounded) >= abs(term):
                    error += (rounded - total) + term
                else:
                    error += (term - total) + rounded
                rounded = total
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
        measures.least_activities[row] = value + least_change
        measures.cancelled[row] = margins.meant_as_zero(value, terms, smallest)


@kernel_part
def _summands(combinations: RowCombinations, new_row: int) -> tuple[tuple[int, float], tuple[int, float]]:
    """The two rows behind a row of the program, each with its weight."""
    own = (combinations.rows[new_row], combinations.weights[new_row])
    partner = (combinations.partners[new_row], combinations.partner_weights[new_row])
    return own, partner


@kernel_in_place
def _count_entries(
    matrix: CompressedRows,
    combinations: RowCombinations,
    scale: Floats,
    new_columns: Ints,
    last_rows: Ints,
    starts: Ints,
) -> int:
    """`last_rows` is room for each column's latest row, so that an entry of both summands counts once."""
    for column in range(len(last_rows)):
        last_rows[column] = -1
    for new_row in range(len(combinations.rows)):
        for row, weight in _summands(combinations, new_row):
            if weight == 0:
                continue
            for entry in range(matrix.starts[row], matrix.starts[row + 1]):
                column = matrix.columns[entry]
                if scale[column] != 0 and last_rows[column] != new_row:
                    last_rows[column] = new_row
                    starts[new_columns[column] + 2] += 1

    for place in range(1, len(starts)):
        starts[place] += starts[place - 1]
    return starts[-1]


@kernel_in_place
def _fill_entries(
    matrix: CompressedRows,
    combinations: RowCombinations,
    scale: Floats,
    new_columns: Ints,
    last_rows: Ints,
    result: CompressedRows,
) -> None:
    starts, entry_rows, values = result
    for column in range(len(last_rows)):
        last_rows[column] = -1
    for new_row in range(len(combinations.rows)):
        for row, weight in _summands(combinations, new_row):
            if weight == 0:
                continue
            for entry in range(matrix.starts[row], matrix.starts[row + 1]):
                column = matrix.columns[entry]
                if scale[column] == 0:
                    continue
                cursor = new_columns[column] + 1
                if last_rows[column] != new_row:
                    last_rows[column] = new_row
                    entry_rows[starts[cursor]] = new_row
                    values[starts[cursor]] = 0.0
                    starts[cursor] += 1
                latest = starts[cursor] - 1
                values[latest] -= weight * matrix.values[entry] * scale[column]
