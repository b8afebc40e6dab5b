"""Dense linear algebra on matrices stored by rows: short loops for small ones, BLAS for large ones."""

from __future__ import annotations

import math

from boxdro.relaxations.compiled import kernel_part
from boxdro.relaxations.conic.schur.lanes import WIDTH, fortran, fused, head, load, spread, store, total
from boxdro.relaxations.conic.schur.memory import Reals, at, record

BLAS_PRODUCT = 32**3  # multiplications from which BLAS is faster
BLAS_SIDE = 128  # the same for a Cholesky factorisation
_PANEL = 32
_PLAIN, _TRANSPOSED, _LOWER = ord("N"), ord("T"), ord("L")


@record
class Blas:
    """The routines' addresses, or 0 while the program is too small to be worth loading them."""

    dgemm: int
    dsyrk: int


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
def dot(x: Reals, y: Reals, length: int) -> float:
    sums, index = spread(0.0), 0
    while index < length:
        sums = fused(load(x, index, length - index), load(y, index, length - index), sums)
        index += WIDTH
    return total(sums)


@kernel_part
def symmetrise(matrix: Reals, side: int) -> None:
    """matrix = (matrix + matrixᵀ) / 2."""
    for i in range(side):
        for j in range(i):
            matrix[i * side + j] = matrix[j * side + i] = 0.5 * (matrix[i * side + j] + matrix[j * side + i])


@kernel_part
def multiply(blas: Blas, out: Reals, a: Reals, b: Reals, height: int, width: int, inner: int) -> None:
    """out = aᵀb, where a is inner × height and b is inner × width."""
    if blas.dgemm and height * width * inner >= BLAS_PRODUCT:
        fortran(blas.dgemm, (_PLAIN, _TRANSPOSED, width, height, inner, 1.0, b, width, a, height, 0.0, out, width))
        return
    last, i = height - 1, 0
    while i < height:
        # Four rows at once share each load; past the end, the last row is computed again.
        i1, i2, i3, j = min(i + 1, last), min(i + 2, last), min(i + 3, last), 0
        while j < width:
            row0 = row1 = row2 = row3 = spread(0.0)
            left = width - j
            for k in range(inner):
                lanes, factors = load(b, k * width + j, left), at(a, k * height)
                row0, row1 = fused(factors[i], lanes, row0), fused(factors[i1], lanes, row1)
                row2, row3 = fused(factors[i2], lanes, row2), fused(factors[i3], lanes, row3)
            store(out, i * width + j, left, row0)
            store(out, i1 * width + j, left, row1)
            store(out, i2 * width + j, left, row2)
            store(out, i3 * width + j, left, row3)
            j += WIDTH
        i += 4


@kernel_part
def cholesky(blas: Blas, matrix: Reals, side: int, pivots: int, floors: Reals, strict: bool) -> bool:
    """Eliminates the first `pivots` unknowns of a symmetric matrix, of which only the upper triangle is used.

    Their rows become those of U in matrix = UᵀU, and the other rows become the Schur complement. If `strict`, a pivot
    that is not positive ends the work with False. Otherwise pivot i is raised to floors[i].
    """
    blocked, first = blas.dsyrk != 0 and side >= BLAS_SIDE, 0
    for i in range(side):
        if blocked and (i == pivots or i == first + _PANEL):
            panel, rest = at(matrix, first * side + i), at(matrix, i * side + i)
            fortran(blas.dsyrk, (_LOWER, _PLAIN, side - i, i - first, -1.0, panel, side, 1.0, rest, side))
            first = i
            if i == pivots:
                break
        scale, j = 1.0, i
        while j < side:
            left = side - j
            near, far = load(matrix, i * side + j, left), load(matrix, i * side + j + WIDTH, left - WIDTH)
            for k in range(first, min(i, pivots)):
                above = at(matrix, k * side)
                near = fused(-above[i], load(above, j, left), near)
                far = fused(-above[i], load(above, j + WIDTH, left - WIDTH), far)
            if j == i and i < pivots:
                pivot = head(near)
                if strict and not pivot > 0:
                    return False
                if not strict and not pivot > floors[i]:
                    pivot = max(floors[i], -pivot)
                scale = 1 / math.sqrt(pivot)
            store(matrix, i * side + j, left, fused(scale, near, spread(0.0)))
            store(matrix, i * side + j + WIDTH, left - WIDTH, fused(scale, far, spread(0.0)))
            j += 2 * WIDTH
        if i < pivots:
            matrix[i * side + i] = scale  # the diagonal is kept inverted, as every use divides by it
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
    for i in range(pivots):
        row = at(factor, i * side)
        value = vector[i] = vector[i] * row[i]
        for j in range(i + 1, side):
            vector[j] -= value * row[j]


@kernel_part
def backward(factor: Reals, side: int, pivots: int, vector: Reals) -> None:
    """Solves U·v = vector for the first `pivots` entries of v, given the others."""
    for i in range(pivots - 1, -1, -1):
        row = at(factor, i * side)
        vector[i] = (vector[i] - dot(at(row, i + 1), at(vector, i + 1), side - i - 1)) * row[i]
