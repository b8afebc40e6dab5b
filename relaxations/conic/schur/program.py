"""The program as the kernels hold it.

The caller's vectors are packed: they hold the scaled upper triangle of each PSD block. Ours hold the block as a full
symmetric matrix. The constraint matrix keeps only entries of the upper triangles, doubled off the diagonal.

An element is one linear row or one cone, and its members are the columns that have an entry in it. A cone whose
members are mostly dense is held a second time, as a table with a row for each of its packed rows.
"""

from __future__ import annotations

import math

from boxdro.relaxations.compiled import kernel_part
from boxdro.relaxations.conic.schur.barriers import Triple
from boxdro.relaxations.conic.schur.dense import Blas, clear, dot, multiply, symmetrise
from boxdro.relaxations.conic.schur.memory import (
    Arena,
    Indices,
    Reals,
    at,
    record,
    take_indices,
    take_reals,
    take_zeros,
)

_ROOT2 = math.sqrt(2)
_TABLE_DENSITY = 1 / 8  # from which a table's products are faster than those of its entries,
_TABLE_ROW_ENTRIES = 4  # if each row has this many more


@record
class ConeShape:
    """The cones, and where each element lies in our vectors."""

    zero: int  # the elements below it are equalities
    linear: int  # and those below this are linear rows
    symmetric: int  # and those from this on are exponential and power cones, or triples
    elements: int
    rows: int  # of a packed vector
    length: int  # of one of ours
    degree: int  # of the barrier
    largest_side: int  # of a PSD block
    start: Indices  # [element] in our vectors, and the length at the end
    first_row: Indices  # [element] in a packed vector, and the rows at the end
    side: Indices  # [element]: 0 unless it is a PSD block
    place: Indices  # [row] in our vectors
    factor: Reals  # [row]: √2 off the diagonal of a block, and else 1
    element: Indices  # [row]
    exponent: Reals  # [triple]: 0 for an exponential cone
    scaling: Reals  # of the triples; see `scaling_vector`
    scratch: Reals  # two of the largest blocks
    blas: Blas


@record
class ProgramMatrix:
    """Sparse columns, and the same entries grouped by element."""

    columns: int
    start: Indices  # [column]: its first entry, and the number of entries at the end
    place: Indices  # [entry] in our vectors
    value: Reals  # [entry]
    element: Indices  # [entry]
    first_member: Indices  # [element], and the number of members at the end
    column: Indices  # [member]
    first_entry: Indices  # [member]
    end_entry: Indices  # [member]: one past its last entry
    table_start: Indices  # [element] in `tables`, and their words at the end; only a dense cone's is not empty
    tables: Reals
    loose_start: Indices  # as `start`, `place` and `value`, for the entries that are in no table
    loose_place: Indices
    loose_value: Reals
    by_member: Reals  # scratch


@kernel_part
def read_shape(arena: Arena, shape: ConeShape, sizes: Indices, size_count: int, rows: int) -> None:
    """Lays out our vectors.

    `sizes` holds the counts of equalities, inequalities and triples, then each block's side or other cone's −length.
    """
    shape.zero = sizes[0]
    shape.linear = sizes[0] + sizes[1]
    shape.elements = shape.linear + size_count - 3
    shape.symmetric = shape.elements - sizes[2]
    shape.rows = rows
    shape.start = take_zeros(arena, shape.elements + 1)
    shape.first_row = take_zeros(arena, shape.elements + 1)
    shape.side = take_zeros(arena, shape.elements)
    shape.place = take_zeros(arena, rows)
    shape.factor = take_reals(arena, rows)
    shape.element = take_zeros(arena, rows)

    shape.degree = 2 * sizes[2] - shape.zero  # the loop counts 1 for each triple and each equality
    shape.largest_side = 0
    row = 0
    for element in range(shape.elements):
        size = sizes[3 + element - shape.linear] if element >= shape.linear else -1
        side = max(size, 0)
        start = shape.start[element]
        for j in range(abs(size)):
            height = j + 1 if side else 1  # of column j; what is no block is laid out like a block's first row
            for i in range(height):
                shape.place[row] = start + i * side + j
                shape.factor[row] = _ROOT2 if side and i != j else 1.0
                shape.element[row] = element
                row += 1
        length = side * side if side else -size
        shape.start[element + 1] = start + length
        shape.first_row[element + 1] = row
        shape.side[element] = side
        shape.degree += max(side, 1)
        shape.largest_side = max(shape.largest_side, side)

    shape.length = shape.start[shape.elements]
    shape.scaling = take_reals(arena, 9 * sizes[2])
    shape.scratch = take_reals(arena, 2 * shape.largest_side * shape.largest_side)


@kernel_part
def scaling_vector(shape: ConeShape, k: int) -> Reals:
    """The k-th of the three v whose v·vᵀ sum to a triple's scaling, for all triples, indexed like our vectors."""
    start = shape.start[shape.symmetric]
    return at(shape.scaling, k * (shape.length - start) - start)


@kernel_part
def read_triple(vector: Reals, start: int) -> Triple:
    return vector[start], vector[start + 1], vector[start + 2]


@kernel_part
def write_triple(out: Reals, start: int, triple: Triple) -> None:
    out[start], out[start + 1], out[start + 2] = triple


@kernel_part
def read_matrix(arena: Arena, matrix: ProgramMatrix, shape: ConeShape, rows: Indices, values: Reals) -> bool:
    """Copies the entries and counts the members, given `columns` and `start`.

    Returns False unless each column's rows increase.
    """
    entries = matrix.start[matrix.columns]
    matrix.place = take_indices(arena, entries)
    matrix.value = take_reals(arena, entries)
    matrix.element = take_indices(arena, entries)
    matrix.first_member = take_zeros(arena, shape.elements + 1)

    for column in range(matrix.columns):
        previous_row = -1
        previous_element = -1
        for entry in range(matrix.start[column], matrix.start[column + 1]):
            row = rows[entry]
            if not previous_row < row < shape.rows:
                return False
            element = shape.element[row]
            matrix.place[entry] = shape.place[row]
            matrix.value[entry] = values[entry] * shape.factor[row]
            matrix.element[entry] = element
            if element != previous_element:
                matrix.first_member[element + 1] += 1
            previous_row = row
            previous_element = element

    for element in range(shape.elements):
        matrix.first_member[element + 1] += matrix.first_member[element]
    members = matrix.first_member[shape.elements]
    matrix.column = take_zeros(arena, members)
    matrix.first_entry = take_zeros(arena, members)
    matrix.end_entry = take_zeros(arena, members)
    return True


@kernel_part
def list_members(arena: Arena, matrix: ProgramMatrix, elements: int, order: Indices) -> None:
    """Lists each element's members in the given order of the columns."""
    listed = take_zeros(arena, elements)
    for position in range(matrix.columns):
        column = order[position]
        element = -1
        member = 0
        for entry in range(matrix.start[column], matrix.start[column + 1]):
            if matrix.element[entry] != element:
                element = matrix.element[entry]
                member = matrix.first_member[element] + listed[element]
                listed[element] += 1
                matrix.column[member] = column
                matrix.first_entry[member] = entry
            matrix.end_entry[member] = entry + 1


@kernel_part
def has_table(matrix: ProgramMatrix, element: int) -> bool:
    return matrix.table_start[element + 1] > matrix.table_start[element]


@kernel_part
def _list_loose_entries(arena: Arena, matrix: ProgramMatrix, count: int) -> None:
    matrix.loose_start = take_zeros(arena, matrix.columns + 1)
    matrix.loose_place = take_indices(arena, count)
    matrix.loose_value = take_reals(arena, count)
    listed = 0
    for column in range(matrix.columns):
        for entry in range(matrix.start[column], matrix.start[column + 1]):
            if not has_table(matrix, matrix.element[entry]):
                matrix.loose_place[listed] = matrix.place[entry]
                matrix.loose_value[listed] = matrix.value[entry]
                listed += 1
        matrix.loose_start[column + 1] = listed


@kernel_part
def make_tables(arena: Arena, matrix: ProgramMatrix, shape: ConeShape, rows: Indices) -> None:
    """Chooses the dense cones, and fills their tables. `rows` holds each entry's packed row."""
    matrix.table_start = take_zeros(arena, shape.elements + 1)
    matrix.by_member = take_reals(arena, matrix.columns)
    matrix.tables = take_reals(arena, 0)
    words = 0
    loose_count = matrix.start[matrix.columns]
    for element in range(shape.linear, shape.elements):
        first = matrix.first_member[element]
        members = matrix.first_member[element + 1] - first
        height = shape.first_row[element + 1] - shape.first_row[element]
        entries = 0
        for member in range(first, first + members):
            entries += matrix.end_entry[member] - matrix.first_entry[member]

        if element < shape.symmetric and entries > height * (_TABLE_ROW_ENTRIES + _TABLE_DENSITY * members):
            table = take_reals(arena, height * members)
            clear(table, height * members)
            for index in range(members):
                column = at(table, index - shape.first_row[element] * members)
                for entry in range(matrix.first_entry[first + index], matrix.end_entry[first + index]):
                    column[rows[entry] * members] = matrix.value[entry]
            words += height * members
            loose_count -= entries
        matrix.table_start[element + 1] = words

    matrix.loose_start = matrix.start
    matrix.loose_place = matrix.place
    matrix.loose_value = matrix.value
    if words:
        _list_loose_entries(arena, matrix, loose_count)


@kernel_part
def _symmetrise_blocks(shape: ConeShape, vector: Reals) -> None:
    for element in range(shape.linear, shape.elements):
        symmetrise(at(vector, shape.start[element]), shape.side[element])


@kernel_part
def unpack_vector(shape: ConeShape, out: Reals, packed: Reals) -> None:
    clear(out, shape.length)
    for row in range(shape.rows):
        out[shape.place[row]] = packed[row] * shape.factor[row]
    _symmetrise_blocks(shape, out)


@kernel_part
def pack_vector(shape: ConeShape, out: Reals, vector: Reals) -> None:
    for row in range(shape.rows):
        out[row] = vector[shape.place[row]] * shape.factor[row]


@kernel_part
def subtract_product(shape: ConeShape, matrix: ProgramMatrix, out: Reals, x: Reals) -> None:
    """out −= A·x."""
    places = matrix.loose_place
    values = matrix.loose_value
    for column in range(matrix.columns):
        factor = x[column]
        for entry in range(matrix.loose_start[column], matrix.loose_start[column + 1]):
            out[places[entry]] -= factor * values[entry]

    for element in range(shape.linear, shape.elements):
        if has_table(matrix, element):
            first = matrix.first_member[element]
            members = matrix.first_member[element + 1] - first
            for index in range(members):
                matrix.by_member[index] = x[matrix.column[first + index]]
            table_row = at(matrix.tables, matrix.table_start[element])
            for row in range(shape.first_row[element], shape.first_row[element + 1]):
                out[shape.place[row]] -= dot(table_row, matrix.by_member, members)
                table_row = at(table_row, members)
    _symmetrise_blocks(shape, out)


@kernel_part
def _sparse_dot(places: Indices, values: Reals, first: int, end: int, vector: Reals) -> float:
    # There are two sums, as each addition waits for the one before it.
    even = 0.0
    odd = 0.0
    entry = first
    while entry + 1 < end:
        even += values[entry] * vector[places[entry]]
        odd += values[entry + 1] * vector[places[entry + 1]]
        entry += 2
    unpaired = values[entry] * vector[places[entry]] if entry < end else 0.0
    return even + odd + unpaired


@kernel_part
def member_dot(matrix: ProgramMatrix, member: int, vector: Reals) -> float:
    """The product of a member's entries with a vector of the cones."""
    return _sparse_dot(matrix.place, matrix.value, matrix.first_entry[member], matrix.end_entry[member], vector)


@kernel_part
def transposed_product(shape: ConeShape, matrix: ProgramMatrix, out: Reals, z: Reals) -> None:
    """out = Aᵀz."""
    starts = matrix.loose_start
    for column in range(matrix.columns):
        out[column] = _sparse_dot(matrix.loose_place, matrix.loose_value, starts[column], starts[column + 1], z)

    for element in range(shape.linear, shape.elements):
        if has_table(matrix, element):
            first = matrix.first_member[element]
            members = matrix.first_member[element + 1] - first
            first_row = shape.first_row[element]
            height = shape.first_row[element + 1] - first_row
            packed = at(z, shape.start[element])
            if shape.side[element]:
                packed = shape.scratch
                for row in range(height):
                    packed[row] = z[shape.place[first_row + row]]
            table = at(matrix.tables, matrix.table_start[element])
            multiply(shape.blas, matrix.by_member, packed, table, 1, members, height)
            for index in range(members):
                out[matrix.column[first + index]] += matrix.by_member[index]
