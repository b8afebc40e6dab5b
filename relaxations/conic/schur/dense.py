"""Dense linear algebra on matrices stored by rows: short loops for small ones, BLAS for large ones."""

from __future__ import annotations

import math
from typing import TypeAlias

from boxdro.relaxations.compiled import kernel_part
from boxdro.relaxations.conic.schur.memory import Indices, Reals, at, record
from boxdro.relaxations.conic.schur.simd import (
    WIDTH,
    fortran,
    fused,
    greatest,
    head,
    larger,
    load,
    spread,
    store,
    total,
)
from boxdro.relaxations.conic.schur.tolerances import LOST_PIVOT

Run: TypeAlias = tuple[Reals, int, int]  # rows of a matrix: the first, the distance between two, and their number

BLAS_PRODUCT = 64**3  # multiplications from which BLAS is faster
BLAS_SIDE = 128  # the same for a Cholesky factorisation
_PANEL = 32
_PLAIN, _TRANSPOSED, _LOWER = ord("N"), ord("T"), ord("L")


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
def blend(out: Reals, length: int, a: float, x: Reals, b: float, y: Reals) -> None:
    """out = a·x + b·y."""
    index = 0
    while index < length:
        left = length - index
        store(out, index, left, fused(a, load(x, index, left), fused(b, load(y, index, left), spread(0.0))))
        index += WIDTH


@kernel_part
def copy(out: Reals, length: int, x: Reals) -> None:
    index = 0
    while index < length:
        store(out, index, length - index, load(x, index, length - index))
        index += WIDTH


@kernel_part
def dot(x: Reals, y: Reals, length: int) -> float:
    sums, index = spread(0.0), 0
    while index < length:
        sums = fused(load(x, index, length - index), load(y, index, length - index), sums)
        index += WIDTH
    return total(sums)


@kernel_part
def largest(vector: Reals, length: int) -> float:
    """The largest size of an entry that is not NaN."""
    sizes, index = spread(0.0), 0
    while index < length:
        sizes = larger(sizes, load(vector, index, length - index))
        index += WIDTH
    return greatest(sizes)


@kernel_part
def symmetrise(matrix: Reals, side: int) -> None:
    """matrix = (matrix + matrixᵀ) / 2."""
    for i in range(1, side):
        across, down = i * side, i
        while down < across:
            matrix[across] = matrix[down] = 0.5 * (matrix[across] + matrix[down])
            across, down = across + 1, down + side


@kernel_part
def four_rows(out: Reals, stride: int, rows: int, a: Run, b: Run, width: int, subtract: bool) -> None:
    """out = aᵀb, or out −= aᵀb, for up to four rows of out, which share each load of b."""
    (factors, a_stride, inner), (entries, b_stride, _), j = a, b, 0
    i1, i2, i3, zero = min(1, rows - 1), min(2, rows - 1), min(3, rows - 1), spread(0.0)  # rows past the end repeat
    while j < width:
        row0 = row1 = row2 = row3 = zero
        left, k, place = width - j, 0, j
        while k < inner * a_stride:
            lanes = load(entries, place, left)
            row0, row1 = fused(factors[k], lanes, row0), fused(factors[k + i1], lanes, row1)
            row2, row3 = fused(factors[k + i2], lanes, row2), fused(factors[k + i3], lanes, row3)
            k, place = k + a_stride, place + b_stride
        if subtract:
            row0, row1 = fused(-1.0, row0, load(out, j, left)), fused(-1.0, row1, load(out, i1 * stride + j, left))
            row2 = fused(-1.0, row2, load(out, i2 * stride + j, left))
            row3 = fused(-1.0, row3, load(out, i3 * stride + j, left))
        store(out, j, left, row0)
        store(out, i1 * stride + j, left, row1)
        store(out, i2 * stride + j, left, row2)
        store(out, i3 * stride + j, left, row3)
        j += WIDTH


@kernel_part
def multiply(blas: Blas, out: Reals, a: Reals, b: Reals, height: int, width: int, inner: int) -> None:
    """out = aᵀb, where a is inner × height and b is inner × width."""
    if blas.dgemm and height * width * inner >= BLAS_PRODUCT:
        if not blas.halted[0]:
            fortran(blas.dgemm, (_PLAIN, _TRANSPOSED, width, height, inner, 1.0, b, width, a, height, 0.0, out, width))
        return
    for i in range(0, height, 4):
        four_rows(at(out, i * width), width, height - i, (at(a, i), height, inner), (b, width, inner), width, False)


@kernel_part
def _small_cholesky(matrix: Reals, side: int) -> bool:
    """As `cholesky`, strictly, entry by entry: on the smallest blocks that is faster than lanes."""
    for i in range(side):
        row, scale = at(matrix, i * side), 0.0
        for j in range(i, side):
            value, above = row[j], 0
            while above < i * side:
                value, above = value - matrix[above + i] * matrix[above + j], above + side
            if j == i:
                if not value > 0:
                    return False
                row[i] = scale = 1 / math.sqrt(value)
            else:
                row[j] = scale * value
    return True


@kernel_part
def cholesky(blas: Blas, matrix: Reals, side: int, pivots: int, floors: Reals, strict: bool) -> bool:
    """Eliminates the first `pivots` unknowns of a symmetric matrix, of which only the upper triangle is used.

    Their rows become those of U in matrix = UᵀU, but with the diagonal inverted, as every use divides by it. The other
    rows become the Schur complement. If `strict`, a pivot that is not positive ends the work with False. Otherwise a
    pivot below floors[i] is lost in rounding, and is replaced by a much larger one.
    """
    if strict and side <= 4:
        return _small_cholesky(matrix, side)
    blocked, panel, first, i = blas.dsyrk != 0 and side >= BLAS_SIDE, 0, 0, 0
    while i < side:
        # Rows from i on have had the pivots before `panel`, and row i those before `first`.
        above, rest = at(matrix, panel * side + i), at(matrix, i * side + i)
        if blocked and (i == pivots or i == panel + _PANEL):
            if blas.halted[0]:
                return False
            fortran(blas.dsyrk, (_LOWER, _PLAIN, side - i, i - panel, -1.0, above, side, 1.0, rest, side))
            panel = first = i
            if i == pivots:
                break
        elif i >= pivots or (i >= first + 4 and i >= 8):
            done, rows = (above, side, min(i, pivots) - panel), (pivots if i < pivots else side) - i
            four_rows(rest, side, rows, done, done, side - i, True)
            first = i
            if i >= pivots:
                i += 4
                continue
        scale, j = 1.0, i
        while j < side:
            left, place = side - j, first * side
            near, far = load(matrix, i * side + j, left), load(matrix, i * side + j + WIDTH, left - WIDTH)
            while place < i * side:
                near = fused(-matrix[place + i], load(matrix, place + j, left), near)
                far = fused(-matrix[place + i], load(matrix, place + j + WIDTH, left - WIDTH), far)
                place += side
            if j == i:
                pivot = head(near)
                if strict and not pivot > 0:
                    return False
                if not strict and not pivot > floors[i]:
                    pivot = LOST_PIVOT * max(floors[i], -pivot)
                scale = 1 / math.sqrt(pivot)
            store(matrix, i * side + j, left, fused(scale, near, spread(0.0)))
            store(matrix, i * side + j + WIDTH, left - WIDTH, fused(scale, far, spread(0.0)))
            j += 2 * WIDTH
        matrix[i * side + i] = scale
        i += 1
    return True


@kernel_part
def forward_rows(factor: Reals, side: int, pivots: int, rows: Reals, width: int) -> None:
    """Applies the elimination that `cholesky` made to a side × width matrix: with all pivots, rows = U⁻ᵀ·rows."""
    j = 0
    while j < width:
        left = width - j
        for i in range(side):
            near, far = load(rows, i * width + j, left), load(rows, i * width + j + WIDTH, left - WIDTH)
            for k in range(min(i, pivots)):
                near = fused(-factor[k * side + i], load(rows, k * width + j, left), near)
                far = fused(-factor[k * side + i], load(rows, k * width + j + WIDTH, left - WIDTH), far)
            scale = factor[i * side + i] if i < pivots else 1.0
            store(rows, i * width + j, left, fused(scale, near, spread(0.0)))
            store(rows, i * width + j + WIDTH, left - WIDTH, fused(scale, far, spread(0.0)))
        j += 2 * WIDTH


@kernel_part
def forward(factor: Reals, side: int, pivots: int, vector: Reals) -> None:
    """The same for one vector."""
    i = 0
    while i + 4 <= pivots:  # four at a time, as each pass over the vector waits for the one before it
        row0, row1, row2, row3 = (
            at(factor, i * side),
            at(factor, (i + 1) * side),
            at(factor, (i + 2) * side),
            at(factor, (i + 3) * side),
        )
        v0 = vector[i] = vector[i] * row0[i]
        v1 = vector[i + 1] = (vector[i + 1] - v0 * row0[i + 1]) * row1[i + 1]
        v2 = vector[i + 2] = (vector[i + 2] - v0 * row0[i + 2] - v1 * row1[i + 2]) * row2[i + 2]
        v3 = vector[i + 3] = (vector[i + 3] - v0 * row0[i + 3] - v1 * row1[i + 3] - v2 * row2[i + 3]) * row3[i + 3]
        i = j = i + 4
        while j < side:
            lanes = fused(-v1, load(row1, j, side - j), fused(-v0, load(row0, j, side - j), load(vector, j, side - j)))
            store(vector, j, side - j, fused(-v3, load(row3, j, side - j), fused(-v2, load(row2, j, side - j), lanes)))
            j += WIDTH
    while i < pivots:
        value = vector[i] = vector[i] * factor[i * side + i]
        blend(at(vector, i + 1), side - i - 1, 1.0, at(vector, i + 1), -value, at(factor, i * side + i + 1))
        i += 1


@kernel_part
def backward(factor: Reals, side: int, pivots: int, vector: Reals) -> None:
    """Solves U·v = vector for the first `pivots` entries of v, given the others."""
    i = pivots
    while i & 3:
        i -= 1
        row = at(factor, i * side)
        vector[i] = (vector[i] - dot(at(row, i + 1), at(vector, i + 1), side - i - 1)) * row[i]
    while i:
        i, j = i - 4, i
        row0, row1, row2, row3 = (
            at(factor, i * side),
            at(factor, (i + 1) * side),
            at(factor, (i + 2) * side),
            at(factor, (i + 3) * side),
        )
        sum0 = sum1 = sum2 = sum3 = spread(0.0)
        while j < side:
            known = load(vector, j, side - j)
            sum0, sum1 = fused(known, load(row0, j, side - j), sum0), fused(known, load(row1, j, side - j), sum1)
            sum2, sum3 = fused(known, load(row2, j, side - j), sum2), fused(known, load(row3, j, side - j), sum3)
            j += WIDTH
        v3 = vector[i + 3] = (vector[i + 3] - total(sum3)) * row3[i + 3]
        v2 = vector[i + 2] = (vector[i + 2] - total(sum2) - v3 * row2[i + 3]) * row2[i + 2]
        v1 = vector[i + 1] = (vector[i + 1] - total(sum1) - v3 * row1[i + 3] - v2 * row1[i + 2]) * row1[i + 1]
        vector[i] = (vector[i] - total(sum0) - v3 * row0[i + 3] - v2 * row0[i + 2] - v1 * row0[i + 1]) * row0[i]
