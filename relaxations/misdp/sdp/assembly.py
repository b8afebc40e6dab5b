"""The two passes over a MISDP's matrix that set up a node's program."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.relaxations import margins
from boxdro.relaxations.compiled import kernel_in_place
from boxdro.relaxations.compressed_rows import CompressedRows


class ScaledColumns(NamedTuple):
    """Each variable is base + scale·(a variable of the program) and lies in [low, high]. Its scale is 0 if fixed."""

    base: Floats
    scale: Floats
    low: Floats
    high: Floats


class RowMeasures(NamedTuple):
    """Of each row: its value and the sum of its terms' sizes at the base, its largest scaled entry, its least value,
    and whether its terms at the base were meant to cancel."""

    values: Floats
    terms: Floats
    reach: Floats
    least: Floats
    cancelled: Bools


class RowCombinations(NamedTuple):
    """Row i of the program is weights[i]·(row rows[i]) + partner_weights[i]·(row partners[i])."""

    rows: Ints
    weights: Floats
    partners: Ints
    partner_weights: Floats


def measure(matrix: CompressedRows, offset: Floats, columns: ScaledColumns, used: Bools) -> RowMeasures:
    """A row that is not used gets zeros."""
    values, terms, reach, least = np.zeros((4, len(offset)))
    measures = RowMeasures(values, terms, reach, least, np.zeros(len(offset), bool))
    _measure(matrix, offset, columns, used, measures)
    return measures


def assemble(matrix: CompressedRows, mixture: RowCombinations, scale: Floats) -> CompressedRows:
    """The negated mixture of the rows, by scaled columns and without those whose scale is 0."""
    numbers = np.cumsum(scale > 0) - 1
    starts = np.zeros(int(numbers[-1]) + 3 if len(scale) else 2, np.int64)
    count = _spread(
        matrix, mixture, scale, numbers, CompressedRows(starts, starts[:0], scale[:0]), numbers.copy(), False
    )
    result = CompressedRows(starts, np.empty(count, np.int64), np.empty(count))
    _spread(matrix, mixture, scale, numbers, result, numbers.copy(), True)
    return result._replace(starts=starts[:-1])


@kernel_in_place
def _measure(
    matrix: CompressedRows, offset: Floats, columns: ScaledColumns, used: Bools, measures: RowMeasures
) -> None:
    base, scale, low, high = columns
    for row in range(len(offset)):
        if not used[row]:
            continue
        value, lost, terms, reach, drop = offset[row], 0.0, abs(offset[row]), 0.0, 0.0
        smallest = terms if terms != 0 else np.inf
        for entry in range(matrix.starts[row], matrix.starts[row + 1]):
            column, factor = matrix.columns[entry], matrix.values[entry]
            if base[column] != 0:  # a compensated sum
                term = factor * base[column]
                total = value + term
                lost += (value - total) + term if abs(value) >= abs(term) else (term - total) + value
                value, terms = total, terms + abs(term)
                smallest = min(smallest, abs(term))
            if scale[column] > 0:
                reach = max(reach, abs(factor) * scale[column])
                drop += factor * ((low[column] if factor > 0 else high[column]) - base[column])
        measures.values[row], measures.terms[row] = value + lost, terms
        measures.reach[row], measures.least[row] = reach, value + lost + drop
        measures.cancelled[row] = margins.meant_as_zero(value + lost, terms, smallest)


@kernel_in_place
def _spread(
    matrix: CompressedRows,
    mixture: RowCombinations,
    scale: Floats,
    numbers: Ints,
    result: CompressedRows,
    last: Ints,
    fill: bool,
) -> int:
    """Counts the entries of each column, or with `fill` writes them. `last` is room for each column's latest row."""
    starts, places, values = result
    for column in range(len(last)):
        last[column] = -1
    for place in range(len(mixture.rows)):
        for turn in range(2):
            row = mixture.partners[place] if turn else mixture.rows[place]
            weight = mixture.partner_weights[place] if turn else mixture.weights[place]
            if weight == 0:
                continue
            for entry in range(matrix.starts[row], matrix.starts[row + 1]):
                column = matrix.columns[entry]
                if scale[column] == 0:
                    continue
                number = numbers[column] + (1 if fill else 2)
                if last[column] != place:
                    last[column] = place
                    starts[number] += 1
                    if fill:
                        places[starts[number] - 1], values[starts[number] - 1] = place, 0.0
                if fill:
                    values[starts[number] - 1] -= weight * matrix.values[entry] * scale[column]
    for number in range(1, 0 if fill else len(starts)):
        starts[number] += starts[number - 1]
    return starts[-1]
