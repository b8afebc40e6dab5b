"""Builds a node's program from the rows that were selected for it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.conic import sparse_columns
from boxdro.problems.misdp.cone_rows import EXPONENTIAL, ROTATED
from boxdro.relaxations.compiled import kernel_in_place, kernel_part
from boxdro.relaxations.compressed_rows import CompressedRows
from boxdro.relaxations.misdp.sdp.selection import AS_EQUALITY, AS_INEQUALITY, LEFT_OUT, RowSelection

_NO_ROWS = np.empty(0, np.int64)
_NO_VALUES = np.empty(0)


class RowCombinations(NamedTuple):
    """Row i of the program is weights[i]·(row rows[i]) + partner_weights[i]·(row partners[i])."""

    rows: Ints
    weights: Floats
    partners: Ints
    partner_weights: Floats


class ProgramRows(NamedTuple):
    combinations: RowCombinations
    offset: Floats
    equality_count: int
    inequality_count: int


def program_rows(selection: RowSelection, shapes: Ints, packing: Floats, values: Floats) -> ProgramRows:
    """The selected rows in the order and the cones of the back ends. `values` are those at the base."""
    count = np.count_nonzero(selection.roles != LEFT_OUT)
    combinations = RowCombinations(
        np.empty(count, np.int64), np.empty(count), np.empty(count, np.int64), np.zeros(count)
    )
    offset = np.empty(count)
    equality_count, inequality_count = _combine_rows(selection, shapes, packing, values, combinations, offset)
    return ProgramRows(combinations, offset, equality_count, inequality_count)


def assemble(matrix: CompressedRows, combinations: RowCombinations, scale: Floats, free: Ints) -> csc_array:
    """The negated combinations of the rows, in the scaled `free` columns. The scale of the others is 0."""
    last_rows = np.empty(len(scale), np.int64)
    cursors = np.zeros(len(scale), np.int64)
    _scatter_entries(matrix, combinations, scale, last_rows, cursors, _NO_ROWS, _NO_VALUES)
    starts = np.zeros(len(free) + 1, np.int64)
    np.add.accumulate(cursors[free], out=starts[1:])

    cursors[free] = starts[:-1]
    rows = np.empty(starts[-1], np.int64)
    values = np.empty(len(rows))
    _scatter_entries(matrix, combinations, scale, last_rows, cursors, rows, values)
    return sparse_columns(values, rows, starts, (len(combinations.rows), len(free)))


@kernel_in_place
def _combine_rows(
    selection: RowSelection,
    shapes: Ints,
    packing: Floats,
    values: Floats,
    combinations: RowCombinations,
    offset: Floats,
) -> tuple[int, int]:
    """Returns the numbers of equalities and of inequalities."""
    rows, weights, partners, partner_weights = combinations
    count = 0
    equality_count = 0
    linear_count = 0
    for role in range(LEFT_OUT):
        for row in range(len(selection.roles)):
            if selection.roles[row] == role:
                rows[count] = row
                partners[count] = row
                weights[count] = selection.factors[row] * packing[row]
                count += 1
        if role == AS_EQUALITY:
            equality_count = count
        elif role == AS_INEQUALITY:
            linear_count = count

    start = linear_count
    for cone in range(len(shapes)):
        if selection.cone_lengths[cone]:
            _pair_rows(shapes[cone], start, combinations)
            start += selection.cone_lengths[cone]
    for place in range(count):
        offset[place] = weights[place] * values[rows[place]] + partner_weights[place] * values[partners[place]]
    return equality_count, linear_count - equality_count


@kernel_part
def _pair_rows(shape: int, first: int, combinations: RowCombinations) -> None:
    """Turns the cone that starts at this row of the program into the back ends' own."""
    rows, weights, partners, partner_weights = combinations
    second = first + 1
    if shape == ROTATED:  # p·q ≥ ‖w‖² becomes ((p + q)/2, (p − q)/2, w)
        half_p = weights[first] / 2
        half_q = weights[second] / 2
        weights[first] = half_p
        partners[first] = rows[second]
        partner_weights[first] = half_q
        weights[second] = -half_q
        partners[second] = rows[first]
        partner_weights[second] = half_p
    elif shape == EXPONENTIAL:  # scaling z against y by λ adds y·log λ to x
        partners[first] = rows[second]
        partner_weights[first] = weights[second] * np.log(weights[first + 2] / weights[second])


@kernel_in_place
def _scatter_entries(
    matrix: CompressedRows,
    combinations: RowCombinations,
    scale: Floats,
    last_rows: Ints,
    cursors: Ints,
    rows: Ints,
    values: Floats,
) -> None:
    """Writes each entry at its column's cursor, and moves that on. Without room for entries, it only counts them.

    `last_rows` is room for each column's latest row, so that an entry of both summands is written once.
    """
    writes = len(values) > 0
    for column in range(len(last_rows)):
        last_rows[column] = -1
    for new_row in range(len(combinations.rows)):
        for is_partner in range(1 if combinations.partner_weights[new_row] == 0 else 2):
            row = combinations.partners[new_row] if is_partner else combinations.rows[new_row]
            weight = combinations.partner_weights[new_row] if is_partner else combinations.weights[new_row]
            for entry in range(matrix.starts[row], matrix.starts[row + 1]):
                column = matrix.columns[entry]
                if scale[column] == 0:
                    continue
                value = -weight * matrix.values[entry] * scale[column]
                place = cursors[column]
                if last_rows[column] != new_row:
                    last_rows[column] = new_row
                    cursors[column] = place + 1
                    if writes:
                        rows[place] = new_row
                        values[place] = value
                elif writes:
                    values[place - 1] += value
