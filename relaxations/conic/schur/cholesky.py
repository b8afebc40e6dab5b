"""The partial Cholesky factorisation of a dense matrix stored by rows, and the triangular solves with its factor.

The factor is U in matrix = UᵀU, but with the diagonal inverted, as every use divides by it.
"""

from __future__ import annotations

import math

from boxdro.relaxations.compiled import kernel_part
from boxdro.relaxations.conic.schur.dense import LOWER, PLAIN, Blas, axpby, dot, multiply_four_rows
from boxdro.relaxations.conic.schur.memory import Reals, at
from boxdro.relaxations.conic.schur.simd import WIDTH, broadcast, call_fortran, first_lane, fma, load, store, sum_lanes
from boxdro.relaxations.conic.schur.tolerances import LOST_PIVOT

_SMALL_SIDE = 4  # up to which a factorisation is faster entry by entry than in lanes
_BLAS_SIDE = 128  # from which it is faster with BLAS
_PANEL = 32  # the pivots that one call of BLAS applies to the later rows


@kernel_part
def _small_cholesky(matrix: Reals, side: int) -> bool:
    """As `cholesky`, strictly and with all pivots, entry by entry."""
    for i in range(side):
        row = at(matrix, i * side)
        scale = 0.0
        for j in range(i, side):
            value = row[j]
            earlier_row = 0
            while earlier_row < i * side:
                value -= matrix[earlier_row + i] * matrix[earlier_row + j]
                earlier_row += side
            if j == i:
                if not value > 0:
                    return False
                scale = 1 / math.sqrt(value)
                row[i] = scale
            else:
                row[j] = scale * value
    return True


@kernel_part
def _factor_row(matrix: Reals, side: int, i: int, applied: int, floors: Reals, strict: bool) -> bool:
    """Makes row i of the factor. The pivots before `applied` have been applied to it already."""
    row = i * side
    scale = 1.0
    j = i
    while j < side:
        remaining = side - j
        near = load(matrix, row + j, remaining)
        far = load(matrix, row + j + WIDTH, remaining - WIDTH)
        earlier_row = applied * side
        while earlier_row < row:
            multiplier = -matrix[earlier_row + i]
            near = fma(multiplier, load(matrix, earlier_row + j, remaining), near)
            far = fma(multiplier, load(matrix, earlier_row + j + WIDTH, remaining - WIDTH), far)
            earlier_row += side

        if j == i:
            pivot = first_lane(near)
            if strict and not pivot > 0:
                return False
            if not strict and not pivot > floors[i]:
                pivot = LOST_PIVOT * max(floors[i], -pivot)
            scale = 1 / math.sqrt(pivot)

        store(matrix, row + j, remaining, fma(scale, near, broadcast(0.0)))
        store(matrix, row + j + WIDTH, remaining - WIDTH, fma(scale, far, broadcast(0.0)))
        j += 2 * WIDTH
    matrix[row + i] = scale
    return True


@kernel_part
def cholesky(blas: Blas, matrix: Reals, side: int, pivots: int, floors: Reals, strict: bool) -> bool:
    """Eliminates the first `pivots` unknowns of a symmetric matrix, of which only the upper triangle is used.

    Their rows become those of the factor, and the other rows become the Schur complement. If `strict`, a pivot that is
    not positive ends the work with False, and `floors` is not read. Otherwise a pivot below floors[i] is lost in
    rounding, and is replaced by a much larger one. A halt also gives False.
    """
    if strict and side <= _SMALL_SIDE:
        return _small_cholesky(matrix, side)

    use_blas = blas.dsyrk != 0 and side >= _BLAS_SIDE
    panel_start = 0  # the pivots before it have been applied to all rows
    applied = 0  # and those before this to row i
    i = 0
    while i < side:
        panel = at(matrix, panel_start * side + i)
        trailing = at(matrix, i * side + i)
        if use_blas and (i == pivots or i == panel_start + _PANEL):
            # The panel is applied to all later rows.
            if blas.halted[0]:
                return False
            call_fortran(blas.dsyrk, (LOWER, PLAIN, side - i, i - panel_start, -1.0, panel, side, 1.0, trailing, side))
            panel_start = i
            applied = i
            if i == pivots:
                break
        elif i >= pivots or (i >= applied + 4 and i >= 8):
            # The panel so far is applied to the next four rows, which are all pivots' rows or none.
            panel_rows = (panel, side, min(i, pivots) - panel_start)
            end = pivots if i < pivots else side
            multiply_four_rows(trailing, side, end - i, panel_rows, panel_rows, side - i, subtract=True)
            applied = i
            if i >= pivots:
                i += 4
                continue

        if not _factor_row(matrix, side, i, applied, floors, strict):
            return False
        i += 1
    return True


@kernel_part
def forward_solve_rows(factor: Reals, side: int, pivots: int, rows: Reals, width: int) -> None:
    """Applies the elimination that `cholesky` made to a side × width matrix: with all pivots, rows = U⁻ᵀ·rows."""
    j = 0
    while j < width:
        remaining = width - j
        for i in range(side):
            place = i * width + j
            near = load(rows, place, remaining)
            far = load(rows, place + WIDTH, remaining - WIDTH)
            for k in range(min(i, pivots)):
                multiplier = -factor[k * side + i]
                earlier = k * width + j
                near = fma(multiplier, load(rows, earlier, remaining), near)
                far = fma(multiplier, load(rows, earlier + WIDTH, remaining - WIDTH), far)
            scale = factor[i * side + i] if i < pivots else 1.0
            store(rows, place, remaining, fma(scale, near, broadcast(0.0)))
            store(rows, place + WIDTH, remaining - WIDTH, fma(scale, far, broadcast(0.0)))
        j += 2 * WIDTH


@kernel_part
def forward_solve(factor: Reals, side: int, pivots: int, vector: Reals) -> None:
    """The same for one vector."""
    i = 0
    while i + 4 <= pivots:  # four at a time, as each pass over the vector waits for the one before it
        i1 = i + 1
        i2 = i + 2
        i3 = i + 3
        row0 = at(factor, i * side)
        row1 = at(row0, side)
        row2 = at(row1, side)
        row3 = at(row2, side)

        v0 = vector[i] * row0[i]
        v1 = (vector[i1] - v0 * row0[i1]) * row1[i1]
        v2 = vector[i2] - v0 * row0[i2]
        v2 = (v2 - v1 * row1[i2]) * row2[i2]
        v3 = vector[i3] - v0 * row0[i3] - v1 * row1[i3]
        v3 = (v3 - v2 * row2[i3]) * row3[i3]
        vector[i] = v0
        vector[i1] = v1
        vector[i2] = v2
        vector[i3] = v3

        i += 4
        j = i
        while j < side:
            remaining = side - j
            lanes = load(vector, j, remaining)
            lanes = fma(-v0, load(row0, j, remaining), lanes)
            lanes = fma(-v1, load(row1, j, remaining), lanes)
            lanes = fma(-v2, load(row2, j, remaining), lanes)
            lanes = fma(-v3, load(row3, j, remaining), lanes)
            store(vector, j, remaining, lanes)
            j += WIDTH

    while i < pivots:
        row = at(factor, i * side)
        value = vector[i] * row[i]
        vector[i] = value
        later = at(vector, i + 1)
        axpby(later, side - i - 1, 1.0, later, -value, at(row, i + 1))
        i += 1


@kernel_part
def backward_solve(factor: Reals, side: int, pivots: int, vector: Reals) -> None:
    """Solves U·v = vector in place for the first `pivots` entries of v, given the others."""
    i = pivots
    while i & 3:  # one at a time, down to a multiple of four
        i -= 1
        row = at(factor, i * side)
        known_part = dot(at(row, i + 1), at(vector, i + 1), side - i - 1)
        vector[i] = (vector[i] - known_part) * row[i]

    while i > 0:
        j = i
        i -= 4
        row0 = at(factor, i * side)
        row1 = at(row0, side)
        row2 = at(row1, side)
        row3 = at(row2, side)

        sum0 = broadcast(0.0)
        sum1 = broadcast(0.0)
        sum2 = broadcast(0.0)
        sum3 = broadcast(0.0)
        while j < side:
            remaining = side - j
            known = load(vector, j, remaining)
            sum0 = fma(known, load(row0, j, remaining), sum0)
            sum1 = fma(known, load(row1, j, remaining), sum1)
            sum2 = fma(known, load(row2, j, remaining), sum2)
            sum3 = fma(known, load(row3, j, remaining), sum3)
            j += WIDTH

        i1 = i + 1
        i2 = i + 2
        i3 = i + 3
        v3 = (vector[i3] - sum_lanes(sum3)) * row3[i3]
        v2 = vector[i2] - sum_lanes(sum2)
        v2 = (v2 - v3 * row2[i3]) * row2[i2]
        v1 = vector[i1] - sum_lanes(sum1) - v3 * row1[i3]
        v1 = (v1 - v2 * row1[i2]) * row1[i1]
        v0 = vector[i] - sum_lanes(sum0) - v3 * row0[i3]
        v0 = v0 - v2 * row0[i2] - v1 * row0[i1]
        vector[i] = v0 * row0[i]
        vector[i1] = v1
        vector[i2] = v2
        vector[i3] = v3
