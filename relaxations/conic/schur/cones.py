"""What the method needs of each cone: inverses, the triple product, and the longest step.

The triple product {a, u, t} is a·u·t for numbers, (AUT + TUA) / 2 for matrices, and a(t·u) + t(a·u) − (a·Jt)Ju in a
second-order cone, with J = diag(1, −1, …, −1). With t = s⁻¹, u ↦ {z, u, t} is the scaling of Helmberg, Kojima and
Monteiro. It needs no eigenvalues, and step lengths are found by factorising trial steps, so none are ever computed.

Exponential and power cones have no such product. There it stands for their scaling, which `nonsymmetric` finds.
"""

from __future__ import annotations

import math

from boxdro.relaxations.compiled import kernel_part
from boxdro.relaxations.conic.schur.barriers import central_point, combine, margin
from boxdro.relaxations.conic.schur.cholesky import cholesky, forward_solve_rows
from boxdro.relaxations.conic.schur.dense import axpby, clear, dot, multiply, symmetrise
from boxdro.relaxations.conic.schur.memory import Reals, at
from boxdro.relaxations.conic.schur.program import ConeShape, read_triple, scaling_vector, write_triple
from boxdro.relaxations.conic.schur.tolerances import SHORTEST_STEP


@kernel_part
def hyperbolic_dot(a: Reals, b: Reals, length: int) -> float:
    """a·Jb."""
    tails = dot(at(a, 1), at(b, 1), length - 1)
    return a[0] * b[0] - tails


@kernel_part
def is_interior(shape: ConeShape, element: int, point: Reals, step: float, direction: Reals, dual: bool) -> bool:
    """Whether point + step·direction is inside a cone, or its dual. Leaves a block's Cholesky factor in the scratch."""
    start = shape.start[element]
    if element >= shape.symmetric:
        trial = combine(1.0, read_triple(point, start), step, read_triple(direction, start))
        return margin(trial, shape.exponent[element - shape.symmetric], dual) > 0

    side = shape.side[element]
    if side:
        block = shape.scratch
        axpby(block, side * side, 1.0, at(point, start), step, at(direction, start))
        return cholesky(shape.blas, block, side, pivots=side, floors=block, strict=True)  # it reads no floors

    height = point[start] + step * direction[start]
    squares = 0.0
    for place in range(start + 1, shape.start[element + 1]):
        entry = point[place] + step * direction[place]
        squares += entry * entry
    return height > math.sqrt(squares)


@kernel_part
def invert(shape: ConeShape, out: Reals, s: Reals) -> bool:
    """out = s⁻¹, and 0 on the equalities, but not in the triples. False if s is not in the interior."""
    for row in range(shape.linear):
        out[row] = 0.0 if row < shape.zero else 1 / s[row]

    for element in range(shape.linear, shape.symmetric):
        if not is_interior(shape, element, s, 0.0, s, False):
            return False
        start = shape.start[element]
        length = shape.start[element + 1] - start
        side = shape.side[element]
        inverse = at(out, start)
        if side:
            # The scratch holds the factor U, and the inverse is RᵀR for R = U⁻ᵀ.
            root = at(shape.scratch, length)
            clear(root, length)
            for i in range(side):
                root[i * side + i] = 1.0
            forward_solve_rows(shape.scratch, side, side, root, side)
            multiply(shape.blas, inverse, root, root, side, side, side)
        else:
            # The inverse is Js / (s·Js).
            part = at(s, start)
            determinant = hyperbolic_dot(part, part, length)
            axpby(inverse, length, -1 / determinant, part, 0.0, part)
            inverse[0] = -inverse[0]
    return True


@kernel_part
def block_triple_product(shape: ConeShape, side: int, out: Reals, a: Reals, u: Reals, t: Reals) -> None:
    """out = {a, u, t} for matrices. `out` may be `u`."""
    multiply(shape.blas, shape.scratch, u, a, side, side, side)
    multiply(shape.blas, out, shape.scratch, t, side, side, side)
    symmetrise(out, side)


@kernel_part
def triple_product(shape: ConeShape, out: Reals, a: Reals, u: Reals, t: Reals) -> None:
    """out = {a, u, t} in every cone."""
    for row in range(shape.linear):
        out[row] = a[row] * u[row] * t[row]

    for element in range(shape.linear, shape.symmetric):
        start = shape.start[element]
        side = shape.side[element]
        out_part = at(out, start)
        a_part = at(a, start)
        u_part = at(u, start)
        t_part = at(t, start)
        if side:
            block_triple_product(shape, side, out_part, a_part, u_part, t_part)
            continue

        length = shape.start[element + 1] - start
        t_u = dot(t_part, u_part, length)
        a_u = dot(a_part, u_part, length)
        a_jt = hyperbolic_dot(a_part, t_part, length)
        for i in range(length):
            u_factor = -a_jt if i == 0 else a_jt
            symmetric_part = t_u * a_part[i] + a_u * t_part[i]
            out_part[i] = symmetric_part + u_factor * u_part[i]

    for start in range(shape.start[shape.symmetric], shape.length, 3):
        clear(at(out, start), 3)
        for k in range(3):
            v = at(scaling_vector(shape, k), start)
            factor = v[0] * u[start] + v[1] * u[start + 1] + v[2] * u[start + 2]
            write_triple(out, start, combine(1.0, read_triple(out, start), factor, read_triple(v, 0)))


@kernel_part
def longest_step(shape: ConeShape, point: Reals, direction: Reals, limit: float, precision: float, dual: bool) -> float:
    """A step length up to `limit` that stays in the cones, or their duals.

    It is short of the longest by at most `precision` times the lesser of itself and its distance from 1, or so.
    """
    step = limit
    for row in range(shape.zero, shape.linear):  # the ratio test
        if point[row] + step * direction[row] < 0:
            step = -point[row] / direction[row]

    for element in range(shape.linear, shape.elements):
        # Backtracking finds a step `low` that stays in this cone, and bisection then brings it near `high`.
        low = 0.0
        high = step
        trial = step
        while high - low > precision * min(low, max(1 - low, precision)):
            if high < SHORTEST_STEP:
                return 0.0
            if is_interior(shape, element, point, trial, direction, dual):
                low = trial
            else:
                high = trial
            if low == 0:
                backtracking = min(1.0, 0.25 + high)  # faster as the step gets short
                trial = 0.75 * high * backtracking
            else:
                trial = 0.5 * (low + high)
        step = low
    return step


@kernel_part
def add_identity(shape: ConeShape, element: int, out: Reals, amount: float) -> None:
    """Adds a multiple of an element's identity: to a block's diagonal or the first entry, or a triple's centre."""
    start = shape.start[element]
    if element >= shape.symmetric:
        centre = central_point(shape.exponent[element - shape.symmetric])
        write_triple(out, start, combine(1.0, read_triple(out, start), amount, centre))
        return

    side = shape.side[element]
    for i in range(max(side, 1)):
        out[start + i * (side + 1)] += amount
