"""Dense vectors, and products of matrices stored by rows: short loops for small ones, BLAS for large ones."""

from __future__ import annotations

from typing import TypeAlias

from boxdro.relaxations.compiled import kernel_part
from boxdro.relaxations.conic.schur.memory import Indices, Reals, at, record
from boxdro.relaxations.conic.schur.simd import (
    HAS_WIDE_REGISTERS,
    TILE_WIDTH,
    WIDTH,
    Lanes,
    broadcast,
    broadcast_to_tile,
    call_fortran,
    fma,
    load,
    load_like,
    max_abs,
    max_lane,
    store,
    sum_lanes,
)

StridedRows: TypeAlias = tuple[Reals, int, int]  # of a matrix: the first, the distance between two, and their number

_LARGE_PRODUCT = 64**3  # multiplications from which BLAS is faster, if it is loaded
_STRIP_DEPTH = 64  # rows

# BLAS's flags. It stores matrices by columns, so it sees the transposes of ours.
PLAIN = ord("N")
TRANSPOSED = ord("T")


@record
class Blas:
    """The address of BLAS's product, or 0 while the program is too small to be worth loading it."""

    dgemm: int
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
def _multiply_tile(target: StridedRows, a: StridedRows, b: StridedRows, width: int, keep: bool, signs: Lanes) -> None:
    """out = aᵀb, or with `keep` out += ±aᵀb, for up to four rows and as many columns as `signs` has lanes."""
    out, stride, rows = target
    a_entries, a_stride, inner = a
    b_entries, b_stride, _ = b
    # If there are fewer than four rows, the last is repeated.
    i1 = min(1, rows - 1)
    i2 = min(2, rows - 1)
    i3 = min(3, rows - 1)
    zeros = load_like(signs, out, 0, 0)
    row0 = zeros
    row1 = zeros
    row2 = zeros
    row3 = zeros
    in_a = 0
    in_b = 0
    while in_a < inner * a_stride:
        b_lanes = load_like(signs, b_entries, in_b, width)
        row0 = fma(a_entries[in_a], b_lanes, row0)
        row1 = fma(a_entries[in_a + i1], b_lanes, row1)
        row2 = fma(a_entries[in_a + i2], b_lanes, row2)
        row3 = fma(a_entries[in_a + i3], b_lanes, row3)
        in_a += a_stride
        in_b += b_stride

    if keep:
        row0 = fma(signs, row0, load_like(signs, out, 0, width))
        row1 = fma(signs, row1, load_like(signs, out, i1 * stride, width))
        row2 = fma(signs, row2, load_like(signs, out, i2 * stride, width))
        row3 = fma(signs, row3, load_like(signs, out, i3 * stride, width))
    store(out, 0, width, row0)
    store(out, i1 * stride, width, row1)
    store(out, i2 * stride, width, row2)
    store(out, i3 * stride, width, row3)


@kernel_part
def multiply_strided(
    blas: Blas, target: StridedRows, a: StridedRows, b: StridedRows, width: int, subtract: bool
) -> None:
    """out = aᵀb, or out −= aᵀb, for the rows `target` of out."""
    out, stride, height = target
    a_entries, a_stride, inner = a
    b_entries, b_stride, _ = b
    sign = -1.0 if subtract else 1.0
    if height * width * inner >= _LARGE_PRODUCT:
        if blas.halted[0]:
            return
        if blas.dgemm:
            sizes = (PLAIN, TRANSPOSED, width, height, inner)
            factors = (sign, b_entries, b_stride, a_entries, a_stride)
            call_fortran(blas.dgemm, sizes + factors + (1.0 if subtract else 0.0, out, stride))
            return

    # A strip of b stays in the nearest cache while all rows of out use it.
    done = 0
    while done == 0 or done < inner:
        depth = min(_STRIP_DEPTH, inner - done)
        keep = subtract or done > 0
        j = 0
        while j < width:
            remaining = width - j
            is_wide = HAS_WIDE_REGISTERS and remaining > 2 * WIDTH
            strip = (at(b_entries, done * b_stride + j), b_stride, depth)
            i = 0
            while i < height:
                tile = (at(out, i * stride + j), stride, height - i)
                a_rows = (at(a_entries, done * a_stride + i), a_stride, depth)
                if is_wide:
                    _multiply_tile(tile, a_rows, strip, remaining, keep, broadcast_to_tile(sign))
                else:
                    _multiply_tile(tile, a_rows, strip, remaining, keep, broadcast(sign))
                i += 4
            j += TILE_WIDTH if is_wide else WIDTH
        done += _STRIP_DEPTH


@kernel_part
def multiply(blas: Blas, out: Reals, a: Reals, b: Reals, height: int, width: int, inner: int) -> None:
    """out = aᵀb, where a is inner × height and b is inner × width."""
    multiply_strided(blas, (out, width, height), (a, height, inner), (b, width, inner), width, False)
