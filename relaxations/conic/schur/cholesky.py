"""The partial Cholesky factorisation of a dense matrix stored by rows, and the triangular solves with its factor.

The factor is U in matrix = UᵀU, but with the diagonal inverted, as every use divides by it.
"""

from __future__ import annotations

import math

from boxdro.relaxations.compiled import kernel_part
from boxdro.relaxations.conic.schur.dense import Blas, axpby, dot, multiply_strided
from boxdro.relaxations.conic.schur.memory import Reals, at
from boxdro.relaxations.conic.schur.simd import WIDTH, broadcast, first_lane, fma, load, store, sum_lanes
from boxdro.relaxations.conic.schur.tolerances import LOST_PIVOT

_SMALL_SIDE = 4  # up to which a factorisation is faster entry by entry than in lanes
_LARGE_SIDE = 96  # from which the factor is too large for the nearest cache
_PANEL = 32  # rows of such a matrix to which all earlier pivots are applied at once
_GROUP = 8  # the same within a panel, or in a smaller matrix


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
def _apply_pivots(blas: Blas, matrix: Reals, side: int, first_pivot: int, end_pivot: int, first: int, end: int) -> None:
    """Applies a run of finished rows to the later rows from `first` to `end`."""
    if end_pivot > first_pivot:
        finished = (at(matrix, first_pivot * side + first), side, end_pivot - first_pivot)
        later = (at(matrix, first * side + first), side, end - first)
        multiply_strided(blas, later, finished, finished, side - first, True)


@kernel_part
def cholesky(blas: Blas, matrix: Reals, side: int, pivots: int, floors: Reals, strict: bool) -> bool:
    """Eliminates the first `pivots` unknowns of a symmetric matrix, of which only the upper triangle is used.

    Their rows become those of the factor, and the other rows become the Schur complement. If `strict`, a pivot that is
    not positive ends the work with False, and `floors` is not read. Otherwise a pivot below floors[i] is lost in
    rounding, and is replaced by a much larger one. A halt also gives False.
    """
    if strict and side <= _SMALL_SIDE:
        return _small_cholesky(matrix, side)

    panel_height = _PANEL if side >= _LARGE_SIDE else _GROUP
    panel_start = 0
    while panel_start < side:
        is_pivotal = panel_start < pivots
        panel_end = min(panel_start + panel_height, pivots if is_pivotal else side)
        _apply_pivots(blas, matrix, side, 0, min(panel_start, pivots), panel_start, panel_end)
        if blas.halted[0]:
            return False

        applied = panel_start
        i = panel_start
        while is_pivotal and i < panel_end:
            if i == applied + _GROUP:
                _apply_pivots(blas, matrix, side, panel_start, i, i, min(i + _GROUP, panel_end))
                applied = i
            if not _factor_row(matrix, side, i, applied, floors, strict):
                return False
            i += 1
        panel_start = panel_end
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
