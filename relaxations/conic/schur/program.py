"""The program as the kernels hold it.

A vector of the cones holds each PSD block as a full symmetric matrix. The constraint matrix keeps only entries of the
upper triangles, doubled off the diagonal. An element is one linear row or one cone, and its members are the columns
that have an entry in it.
"""

from __future__ import annotations

import math

from boxdro.relaxations.compiled import kernel_part
from boxdro.relaxations.conic.schur.dense import Blas, clear, symmetrise
from boxdro.relaxations.conic.schur.memory import Arena, Indices, Reals, at, indices, reals, record, unset

_ROOT2 = math.sqrt(2)


@record
class ConeShape:
    """The cones. Elements below `zero` are equalities, and those below `linear` are linear rows."""

    zero: int
    linear: int
    elements: int
    rows: int  # of the caller's vectors
    length: int  # of ours
    degree: int  # of the barrier
    largest: int  # the side of a PSD block
    start: Indices  # [element], and the length at the end
    side: Indices  # [element]: 0 unless it is a PSD block
    place: Indices  # [row] in our vectors
    factor: Reals  # [row]
    element: Indices  # [row]
    scratch: Reals  # two of the largest blocks
    blas: Blas


@record
class ProgramMatrix:
    """Sparse columns, and the same entries grouped by element."""

    columns: int
    start: Indices  # [column], and the number of entries at the end
    row: Indices  # [entry] in our vectors
    value: Reals  # [entry]
    element: Indices  # [entry]
    members: Indices  # [element]: its first member
    column: Indices  # [member]
    first: Indices  # [member]: its first entry
    last: Indices  # [member]: one past its last entry


@kernel_part
def read_shape(arena: Arena, shape: ConeShape, sizes: Indices, count: int, rows: int) -> None:
    """`sizes` holds the counts of both kinds of row, then each second-order cone's −length or block's side."""
    shape.zero, shape.linear, shape.rows = sizes[0], sizes[0] + sizes[1], rows
    shape.elements = shape.linear + count - 2
    shape.start, shape.side = indices(arena, shape.elements + 1), indices(arena, shape.elements)
    shape.place, shape.factor, shape.element = indices(arena, rows), reals(arena, rows), indices(arena, rows)
    shape.degree, shape.largest, row = -shape.zero, 0, 0
    for element in range(shape.elements):
        size = sizes[2 + element - shape.linear] if element >= shape.linear else -1
        side, start = max(size, 0), shape.start[element]
        for j in range(abs(size)):
            for i in range(j + 1 if side else 1):
                shape.place[row], shape.element[row] = start + i * side + j, element
                shape.factor[row] = _ROOT2 if side and i != j else 1.0
                row += 1
        shape.side[element], shape.start[element + 1] = side, start + (side * side if side else -size)
        shape.degree += max(side, 1)
        shape.largest = max(shape.largest, side)
    shape.length = shape.start[shape.elements]
    shape.scratch = reals(arena, 2 * shape.largest * shape.largest)


@kernel_part
def read_matrix(arena: Arena, matrix: ProgramMatrix, shape: ConeShape, rows: Indices, values: Reals) -> bool:
    """Copies the entries, given `columns` and `start`. False unless each column's rows increase."""
    entries = matrix.start[matrix.columns]
    matrix.row, matrix.value, matrix.element = unset(arena, entries), reals(arena, entries), unset(arena, entries)
    matrix.members = indices(arena, shape.elements + 1)
    for column in range(matrix.columns):
        before, inside = -1, -1
        for entry in range(matrix.start[column], matrix.start[column + 1]):
            row = rows[entry]
            if not before < row < shape.rows:
                return False
            matrix.row[entry], matrix.value[entry] = shape.place[row], values[entry] * shape.factor[row]
            matrix.members[shape.element[row] + 1] += shape.element[row] != inside
            inside = matrix.element[entry] = shape.element[row]
            before = row
    for element in range(shape.elements):
        matrix.members[element + 1] += matrix.members[element]
    count = matrix.members[shape.elements]
    matrix.column, matrix.first, matrix.last = indices(arena, count), indices(arena, count), indices(arena, count)
    return True


@kernel_part
def list_members(arena: Arena, matrix: ProgramMatrix, elements: int, order: Indices) -> None:
    """Lists each element's members in the given order of the columns."""
    listed = indices(arena, elements)
    for position in range(matrix.columns):
        column, inside, member = order[position], -1, 0
        for entry in range(matrix.start[column], matrix.start[column + 1]):
            if matrix.element[entry] != inside:
                inside = matrix.element[entry]
                member = matrix.members[inside] + listed[inside]
                listed[inside] += 1
                matrix.column[member], matrix.first[member] = column, entry
            matrix.last[member] = entry + 1


@kernel_part
def symmetrise_blocks(shape: ConeShape, vector: Reals) -> None:
    for element in range(shape.linear, shape.elements):
        symmetrise(at(vector, shape.start[element]), shape.side[element])


@kernel_part
def read_vector(shape: ConeShape, out: Reals, packed: Reals) -> None:
    clear(out, shape.length)
    for row in range(shape.rows):
        out[shape.place[row]] = packed[row] * shape.factor[row]
    symmetrise_blocks(shape, out)


@kernel_part
def write_vector(shape: ConeShape, packed: Reals, vector: Reals) -> None:
    for row in range(shape.rows):
        packed[row] = vector[shape.place[row]] * shape.factor[row]


@kernel_part
def subtract_product(shape: ConeShape, matrix: ProgramMatrix, out: Reals, x: Reals) -> None:
    """out −= A·x."""
    rows, values = matrix.row, matrix.value
    for column in range(matrix.columns):
        factor = x[column]
        for entry in range(matrix.start[column], matrix.start[column + 1]):
            out[rows[entry]] -= factor * values[entry]
    symmetrise_blocks(shape, out)


@kernel_part
def entries_dot(matrix: ProgramMatrix, first: int, last: int, vector: Reals) -> float:
    """The product of a run of one column's entries with a vector."""
    rows, values, even, odd = matrix.row, matrix.value, 0.0, 0.0
    while first + 1 < last:  # two sums, as each addition waits for the one before it
        even += values[first] * vector[rows[first]]
        odd += values[first + 1] * vector[rows[first + 1]]
        first += 2
    return even + odd + (values[first] * vector[rows[first]] if first < last else 0.0)


@kernel_part
def transposed_product(matrix: ProgramMatrix, out: Reals, z: Reals) -> None:
    """out = Aᵀz."""
    for column in range(matrix.columns):
        out[column] = entries_dot(matrix, matrix.start[column], matrix.start[column + 1], z)
