"""Builds the arrays of a node's program, in one call of compiled code."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.problems.misdp.cone_rows import EXPONENTIAL, ROTATED, ConeLayout
from boxdro.relaxations.compiled import kernel, kernel_part
from boxdro.relaxations.compressed_rows import CompressedRows, column_of, entries_of
from boxdro.relaxations.misdp.sdp.selection import (
    AS_EQUALITY,
    AS_INEQUALITY,
    LEFT_OUT,
    RowMeasures,
    RowSelection,
    ScaledColumns,
    StatedRanges,
    measure_rows,
    scale_columns,
    select_rows,
)


class ProblemArrays(NamedTuple):
    """What the programs of all nodes are made from. The rows are the problem's, and then those of the bounds."""

    rows: CompressedRows
    offset: Floats  # of the problem's rows
    packing: Floats  # [row]: the back ends take a matrix's entries off the diagonal times √2
    equality_count: int
    layout: ConeLayout
    ranges: StatedRanges


class RowCombinations(NamedTuple):
    """Row i of the program is weights[i]·(row rows[i]) + partner_weights[i]·(row partners[i])."""

    rows: Ints
    weights: Floats
    partners: Ints
    partner_weights: Floats


# A kernel returns plain tuples much faster than named ones.
_Variables = tuple[Floats, Floats, Floats, Floats, Ints]  # the fields of ScaledColumns, and the free variables
_Rows = tuple[Floats, Bools, bool]  # the factors, the vanished rows, and whether all settled ones hold
_Combinations = tuple[Ints, Floats, Ints, Floats]
_Matrix = tuple[Floats, Ints, Ints]  # by columns: the values, their rows, and the starts
_Cones = tuple[int, int, Ints]  # the numbers of equalities, of inequalities, and of the rows left in each cone
_Program = tuple[Floats, float, _Matrix, Floats, _Cones]  # the cost, the unit that it was divided by, and so on


@kernel
def assemble(
    problem: ProblemArrays, lower: Floats, upper: Floats, sizes: Floats, used: Bools, cost: Floats
) -> tuple[_Variables, _Rows, _Combinations, _Program]:
    """The program of a node, and the ways from its variables and rows to the problem's."""
    width = len(lower)
    columns = ScaledColumns(np.empty(width), np.empty(width), np.empty(width), np.empty(width))
    scale_columns(problem.ranges, lower, upper, sizes, columns)
    free_count = _count_positive(columns.scale)
    free = np.empty(free_count, np.int64)
    program_cost = np.empty(free_count)
    unit = _scale_cost(cost, columns.scale, free, program_cost)

    height = len(problem.packing)
    measures = RowMeasures(
        np.empty(height), np.empty(height), np.empty(height), np.empty(height, np.bool_), np.empty(height, np.bool_)
    )
    measure_rows(problem.rows, problem.offset, used, columns, measures)
    cone_lengths = np.empty(len(problem.layout.shapes), np.int64)
    selection = RowSelection(np.empty(height, np.int64), np.empty(height), np.empty(height, np.bool_), cone_lengths)
    all_hold = select_rows(problem.layout, problem.equality_count, measures, selection)

    count = _count_selected(selection.roles)
    combinations = RowCombinations(
        np.empty(count, np.int64), np.empty(count), np.empty(count, np.int64), np.empty(count)
    )
    offset = np.empty(count)
    equalities, inequalities = _combine_rows(problem, selection, measures.values, combinations, offset)

    cursors = np.empty(width, np.int64)
    last_rows = np.empty(width, np.int64)
    starts = np.empty(free_count + 1, np.int64)
    _find_starts(problem.rows, combinations, free, last_rows, cursors, starts)
    matrix = CompressedRows(starts, np.empty(starts[-1], np.int64), np.empty(starts[-1]))
    _fill_entries(problem.rows, combinations, columns.scale, last_rows, cursors, matrix)

    return (
        (columns.base, columns.scale, columns.lower, columns.upper, free),
        (selection.factors, selection.vanished, all_hold),
        (combinations.rows, combinations.weights, combinations.partners, combinations.partner_weights),
        (program_cost, unit, (matrix.values, matrix.columns, starts), offset, (equalities, inequalities, cone_lengths)),
    )


@kernel_part
def _count_positive(scale: Floats) -> int:
    count = 0
    for column in range(len(scale)):
        count += scale[column] > 0
    return count


@kernel_part
def _count_selected(roles: Ints) -> int:
    count = 0
    for row in range(len(roles)):
        count += roles[row] != LEFT_OUT
    return count


@kernel_part
def _scale_cost(cost: Floats, scale: Floats, free: Ints, program_cost: Floats) -> float:
    """Lists the free variables, and divides their costs by the largest. Returns that, or 0 if there is none."""
    unit = 0.0
    count = 0
    for column in range(len(scale)):
        if scale[column] > 0:
            free[count] = column
            program_cost[count] = cost[column] * scale[column]
            unit = max(unit, abs(program_cost[count]))
            count += 1
    if unit > 0:
        for place in range(count):
            program_cost[place] /= unit
    return unit


@kernel_part
def _combine_rows(
    problem: ProblemArrays, selection: RowSelection, values: Floats, combinations: RowCombinations, offset: Floats
) -> tuple[int, int]:
    """Lists the selected rows in the back ends' order and cones. Returns the numbers of equalities and inequalities."""
    shapes = problem.layout.shapes
    rows, weights, partners, partner_weights = combinations
    count = 0
    equality_count = 0
    linear_count = 0
    for role in range(LEFT_OUT):
        for row in range(len(selection.roles)):
            if selection.roles[row] == role:
                rows[count] = row
                partners[count] = row
                weights[count] = selection.factors[row] * problem.packing[row]
                partner_weights[count] = 0.0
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


@kernel_part
def _find_starts(
    rows: CompressedRows, combinations: RowCombinations, free: Ints, last_rows: Ints, cursors: Ints, starts: Ints
) -> None:
    """Where each free column of the program starts. Each one's cursor is left there.

    `last_rows` is room for each column's latest row, so that an entry of both summands counts once.
    """
    for variable in range(len(cursors)):
        cursors[variable] = 0
        last_rows[variable] = -1
    for new_row in range(len(combinations.rows)):
        for is_partner in range(_summand_count(combinations, new_row)):
            row = combinations.partners[new_row] if is_partner else combinations.rows[new_row]
            for entry in entries_of(rows, row):
                column = column_of(rows, entry)
                cursors[column] += last_rows[column] != new_row
                last_rows[column] = new_row

    starts[0] = 0
    for place in range(len(free)):
        variable = free[place]
        starts[place + 1] = starts[place] + cursors[variable]
        cursors[variable] = starts[place]
        last_rows[variable] = -1


@kernel_part
def _fill_entries(
    rows: CompressedRows,
    combinations: RowCombinations,
    scale: Floats,
    last_rows: Ints,
    cursors: Ints,
    matrix: CompressedRows,
) -> None:
    """The negated combinations of the rows, stored by scaled columns and without those whose scale is 0."""
    _, entry_rows, values = matrix
    for new_row in range(len(combinations.rows)):
        for is_partner in range(_summand_count(combinations, new_row)):
            row = combinations.partners[new_row] if is_partner else combinations.rows[new_row]
            weight = combinations.partner_weights[new_row] if is_partner else combinations.weights[new_row]
            for entry in entries_of(rows, row):
                column = column_of(rows, entry)
                if not scale[column] > 0:
                    continue
                value = -weight * rows.values[entry] * scale[column]
                place = cursors[column]
                if last_rows[column] == new_row:
                    values[place - 1] += value
                else:
                    last_rows[column] = new_row
                    cursors[column] = place + 1
                    entry_rows[np.uint64(place)] = new_row
                    values[np.uint64(place)] = value


@kernel_part
def _summand_count(combinations: RowCombinations, new_row: int) -> int:
    return 1 if combinations.partner_weights[new_row] == 0 else 2
