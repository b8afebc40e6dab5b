"""Dense vectors, and products of matrices stored by rows: short loops for small ones, BLAS for large ones."""

from __future__ import annotations

from typing import TypeAlias

from boxdro.relaxations.compiled import kernel_part
from boxdro.relaxations.conic.schur.memory import Indices, Reals, at, record
from boxdro.relaxations.conic.schur.simd import (
    WIDTH,
    broadcast,
    call_fortran,
    fma,
    load,
    max_abs,
    max_lane,
    store,
    sum_lanes,
)

StridedRows: TypeAlias = tuple[Reals, int, int]  # of a matrix: the first, the distance between two, and their number

_BLAS_PRODUCT = 64**3  # multiplications from which BLAS is faster

# BLAS's flags. It stores matrices by columns, so it sees the transposes of ours.
PLAIN = ord("N")
TRANSPOSED = ord("T")
LOWER = ord("L")


@record
class Blas:
    """The routines' addresses, or 0 while the program is too small to be worth loading them."""

    dgemm: int
    dsyrk: int
    halted: Indices  # a word that another thread sets, to have the rest of a long iteration skipped


@kernel_part
def clear(out: Reals, length: int) -> None:
    for index in range(length):
        out[index] = 0.0


@kernel_part
def axpby(out: Reals, length: int, a: float, x: Reals, b: float, y: Reals) -> None:
    """out = a·x + b·y. `out` may be x or y."""
    index = 0
    while index < length:
        remaining = length - index
        x_lanes = load(x, index, remaining)
        scaled_y = fma(b, load(y, index, remaining), broadcast(0.0))
        store(out, index, remaining, fma(a, x_lanes, scaled_y))
        index += WIDTH


@kernel_part
def copy(out: Reals, length: int, x: Reals) -> None:
    index = 0
    while index < length:
        remaining = length - index
        store(out, index, remaining, load(x, index, remaining))
        index += WIDTH


@kernel_part
def dot(x: Reals, y: Reals, length: int) -> float:
    sums = broadcast(0.0)
    index = 0
    while index < length:
        remaining = length - index
        sums = fma(load(x, index, remaining), load(y, index, remaining), sums)
        index += WIDTH
    return sum_lanes(sums)


@kernel_part
def max_norm(vector: Reals, length: int) -> float:
    """The largest size of an entry that is not NaN."""
    sizes = broadcast(0.0)
    index = 0
    while index < length:
        sizes = max_abs(sizes, load(vector, index, length - index))
        index += WIDTH
    return max_lane(sizes)


@kernel_part
def symmetrise(matrix: Reals, side: int) -> None:
    """matrix = (matrix + matrixᵀ) / 2."""
    for i in range(1, side):
        in_row = i * side
        in_column = i
        while in_column < in_row:
            mean = 0.5 * (matrix[in_row] + matrix[in_column])
            matrix[in_row] = mean
            matrix[in_column] = mean
            in_row += 1
            in_column += side


@kernel_part
def multiply_four_rows(
    out: Reals, stride: int, rows: int, a: StridedRows, b: StridedRows, width: int, subtract: bool
) -> None:
    """out = aᵀb, or out −= aᵀb, for the first four of `rows` rows of out, which share each load of b."""
    a_entries, a_stride, inner = a
    b_entries, b_stride, _ = b
    # If there are fewer than four rows, the last is repeated.
    i1 = min(1, rows - 1)
    i2 = min(2, rows - 1)
    i3 = min(3, rows - 1)
    j = 0
    while j < width:
        remaining = width - j
        row0 = broadcast(0.0)
        row1 = broadcast(0.0)
        row2 = broadcast(0.0)
        row3 = broadcast(0.0)
        in_a = 0
        in_b = j
        while in_a < inner * a_stride:
            b_lanes = load(b_entries, in_b, remaining)
            row0 = fma(a_entries[in_a], b_lanes, row0)
            row1 = fma(a_entries[in_a + i1], b_lanes, row1)
            row2 = fma(a_entries[in_a + i2], b_lanes, row2)
            row3 = fma(a_entries[in_a + i3], b_lanes, row3)
            in_a += a_stride
            in_b += b_stride

        if subtract:
            row0 = fma(-1.0, row0, load(out, j, remaining))
            row1 = fma(-1.0, row1, load(out, i1 * stride + j, remaining))
            row2 = fma(-1.0, row2, load(out, i2 * stride + j, remaining))
            row3 = fma(-1.0, row3, load(out, i3 * stride + j, remaining))
        store(out, j, remaining, row0)
        store(out, i1 * stride + j, remaining, row1)
        store(out, i2 * stride + j, remaining, row2)
        store(out, i3 * stride + j, remaining, row3)
        j += WIDTH


@kernel_part
def multiply(blas: Blas, out: Reals, a: Reals, b: Reals, height: int, width: int, inner: int) -> None:
    """out = aᵀb, where a is inner × height and b is inner × width."""
    if blas.dgemm and height * width * inner >= _BLAS_PRODUCT:
        if not blas.halted[0]:
            arguments = (PLAIN, TRANSPOSED, width, height, inner, 1.0, b, width, a, height, 0.0, out, width)
            call_fortran(blas.dgemm, arguments)
        return

    b_rows = (b, width, inner)
    for i in range(0, height, 4):
        a_rows = (at(a, i), height, inner)
        multiply_four_rows(at(out, i * width), width, height - i, a_rows, b_rows, width, subtract=False)
