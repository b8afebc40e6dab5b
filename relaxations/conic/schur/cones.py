"""What the method needs of each cone: inverses, the triple product, and the longest step.

The triple product {a, u, t} is a·u·t for numbers, (AUT + TUA) / 2 for matrices, and a(t·u) + t(a·u) − (a·Jt)Ju in a
second-order cone, with J = diag(1, −1, …, −1). With t = s⁻¹, u ↦ {z, u, t} is the scaling of Helmberg, Kojima and
Monteiro. It needs no eigenvalues, and steps are found by trial factorisations, so none are ever computed.
"""

from __future__ import annotations

import math

from boxdro.relaxations.compiled import kernel_part
from boxdro.relaxations.conic.schur.dense import blend, cholesky, clear, dot, forward_rows, multiply, symmetrise
from boxdro.relaxations.conic.schur.memory import Reals, at
from boxdro.relaxations.conic.schur.program import ConeShape
from boxdro.relaxations.conic.schur.tolerances import SHORTEST_STEP


@kernel_part
def hyperbolic(a: Reals, b: Reals, length: int) -> float:
    """a·Jb."""
    return a[0] * b[0] - dot(at(a, 1), at(b, 1), length - 1)


@kernel_part
def inside(shape: ConeShape, element: int, point: Reals, step: float, direction: Reals) -> bool:
    """Whether point + step·direction is in the interior of a cone. Leaves a block's Cholesky factor in the scratch."""
    start, side = shape.start[element], shape.side[element]
    if side:
        blend(shape.scratch, side * side, 1.0, at(point, start), step, at(direction, start))
        return cholesky(shape.blas, shape.scratch, side, side, point, True)
    squares, height = 0.0, point[start] + step * direction[start]
    for row in range(start + 1, shape.start[element + 1]):
        entry = point[row] + step * direction[row]
        squares += entry * entry
    return height > math.sqrt(squares)


@kernel_part
def invert(shape: ConeShape, out: Reals, s: Reals) -> bool:
    """out = s⁻¹, and 0 on the equalities. False if s is not in the interior."""
    for row in range(shape.linear):
        out[row] = 0.0 if row < shape.zero else 1 / s[row]
    for element in range(shape.linear, shape.elements):
        if not inside(shape, element, s, 0.0, s):
            return False
        start, side = shape.start[element], shape.side[element]
        block, length = at(out, start), shape.start[element + 1] - start
        if side:
            root = at(shape.scratch, length)
            clear(root, length)
            for i in range(side):
                root[i * side + i] = 1.0
            forward_rows(shape.scratch, side, side, root, side)
            multiply(shape.blas, block, root, root, side, side, side)
        else:
            part = at(s, start)
            blend(block, length, -1 / hyperbolic(part, part, length), part, 0.0, part)
            block[0] = -block[0]
    return True


@kernel_part
def block_triple(shape: ConeShape, side: int, out: Reals, a: Reals, u: Reals, t: Reals) -> None:
    """out = {a, u, t} for matrices. `out` may be `u`."""
    multiply(shape.blas, shape.scratch, u, a, side, side, side)
    multiply(shape.blas, out, shape.scratch, t, side, side, side)
    symmetrise(out, side)


@kernel_part
def triple(shape: ConeShape, out: Reals, a: Reals, u: Reals, t: Reals) -> None:
    """out = {a, u, t} in every cone."""
    for row in range(shape.linear):
        out[row] = a[row] * u[row] * t[row]
    for element in range(shape.linear, shape.elements):
        start, side = shape.start[element], shape.side[element]
        result, left, middle, right = at(out, start), at(a, start), at(u, start), at(t, start)
        if side:
            block_triple(shape, side, result, left, middle, right)
            continue
        length = shape.start[element + 1] - start
        on_left, on_right = dot(right, middle, length), dot(left, middle, length)
        cross = hyperbolic(left, right, length)
        for i in range(length):
            result[i] = on_left * left[i] + on_right * right[i] + (cross if i else -cross) * middle[i]


@kernel_part
def longest_step(shape: ConeShape, point: Reals, direction: Reals, step: float, precision: float) -> float:
    """A step up to `step` that stays in the cones.

    It is short of the longest by at most `precision` times the lesser of itself and its distance from 1, or so.
    """
    for row in range(shape.zero, shape.linear):
        if point[row] + step * direction[row] < 0:
            step = -point[row] / direction[row]
    for element in range(shape.linear, shape.elements):
        low, trial = 0.0, step
        while step - low > precision * min(low, max(1 - low, precision)):
            if step < SHORTEST_STEP:
                return 0.0
            if inside(shape, element, point, trial, direction):
                low = trial
            else:
                step = trial
            trial = 0.5 * (low + step) if low else 0.75 * step * min(1.0, 0.25 + step)
        step = low
    return step


@kernel_part
def add_identity(shape: ConeShape, element: int, out: Reals, amount: float) -> None:
    side = shape.side[element]
    for i in range(max(side, 1)):
        out[shape.start[element] + i * (side + 1)] += amount
