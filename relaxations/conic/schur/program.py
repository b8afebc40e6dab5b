"""The program as the kernels hold it.

The caller's vectors are packed: they hold the scaled upper triangle of each PSD block. Ours hold the block as a full
symmetric matrix. The constraint matrix keeps only entries of the upper triangles, doubled off the diagonal.

An element is one linear row or one cone, and its members are the columns that have an entry in it.
"""

from __future__ import annotations

import math

from boxdro.relaxations.compiled import kernel_part
from boxdro.relaxations.conic.schur.dense import Blas, clear, symmetrise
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


@record
class ConeShape:
    """The cones, and where each element lies in our vectors."""

    zero: int  # the elements below it are equalities
    linear: int  # and those below this are linear rows
    elements: int
    rows: int  # of a packed vector
    length: int  # of one of ours
    degree: int  # of the barrier
    largest_side: int  # of a PSD block
    start: Indices  # [element] in our vectors, and the length at the end
    side: Indices  # [element]: 0 unless it is a PSD block
    place: Indices  # [row] in our vectors
    factor: Reals  # [row]: √2 off the diagonal of a block, and else 1
    element: Indices  # [row]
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


@kernel_part
def read_shape(arena: Arena, shape: ConeShape, sizes: Indices, size_count: int, rows: int) -> None:
    """Lays out our vectors.

    `sizes` holds the counts of equalities and inequalities, then each second-order cone's −length or block's side.
    """
    shape.zero = sizes[0]
    shape.linear = sizes[0] + sizes[1]
    shape.elements = shape.linear + size_count - 2
    shape.rows = rows
    shape.start = take_zeros(arena, shape.elements + 1)
    shape.side = take_zeros(arena, shape.elements)
    shape.place = take_zeros(arena, rows)
    shape.factor = take_reals(arena, rows)
    shape.element = take_zeros(arena, rows)

    shape.degree = -shape.zero  # the loop counts the equalities too
    shape.largest_side = 0
    row = 0
    for element in range(shape.elements):
        size = sizes[2 + element - shape.linear] if element >= shape.linear else -1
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
        shape.side[element] = side
        shape.degree += max(side, 1)
        shape.largest_side = max(shape.largest_side, side)

    shape.length = shape.start[shape.elements]
    shape.scratch = take_reals(arena, 2 * shape.largest_side * shape.largest_side)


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
    places = matrix.place
    values = matrix.value
    for column in range(matrix.columns):
        factor = x[column]
        for entry in range(matrix.start[column], matrix.start[column + 1]):
            out[places[entry]] -= factor * values[entry]
    _symmetrise_blocks(shape, out)


@kernel_part
def entries_dot(matrix: ProgramMatrix, first: int, end: int, vector: Reals) -> float:
    """The product of a run of one column's entries with a vector."""
    places = matrix.place
    values = matrix.value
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
def transposed_product(matrix: ProgramMatrix, out: Reals, z: Reals) -> None:
    """out = Aᵀz."""
    for column in range(matrix.columns):
        out[column] = entries_dot(matrix, matrix.start[column], matrix.start[column + 1], z)
