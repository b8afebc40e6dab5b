"""The scaling and the corrector of the exponential and power cones, after Dahl and Andersen (2022).

In these cones a positive definite H takes the place of u ↦ {z, u, s⁻¹}, and the shadow of s that of s⁻¹. H maps s to z,
and the shadow of z to that of s. It is held as a sum of three v·vᵀ, as its own entries would lose its least eigenvalue.
"""

from __future__ import annotations

import math

from boxdro.relaxations.compiled import kernel_part
from boxdro.relaxations.conic.schur.barriers import Triple, combine, derivatives, dual_shadow, inner
from boxdro.relaxations.conic.schur.memory import Reals
from boxdro.relaxations.conic.schur.program import ConeShape, read_triple, scaling_vector, write_triple
from boxdro.relaxations.conic.schur.tolerances import DIFFERENCE_STEP, OFF_CENTRE


@kernel_part
def _cross(a: Triple, b: Triple) -> Triple:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel_part
def _times(factor: float, a: Triple) -> Triple:
    return combine(factor, a, 0.0, a)


@kernel_part
def _local_frame(s: Triple, exponent: float) -> tuple[Triple, Triple, Triple]:
    """The shadow of s, and the two vectors that with s/√3 are orthonormal under F″(s)."""
    shadow, _ = derivatives(s, exponent, s)
    first = _cross(shadow, (0.0, 0.0, 1.0) if exponent else (0.0, 1.0, 0.0))
    second = _cross(shadow, (1.0, 0.0, 0.0) if exponent else (0.0, 0.0, 1.0))
    _, image = derivatives(s, exponent, first)
    square = inner(image, first)
    second = combine(1.0, second, -inner(image, second) / square, first)
    _, image = derivatives(s, exponent, second)
    return shadow, _times(1 / math.sqrt(square), first), _times(1 / math.sqrt(inner(image, second)), second)


@kernel_part
def _of_dual_length(length: float, v: Triple, first: Triple, second: Triple) -> Triple:
    """A multiple of a vector that is orthogonal to s, with this length under the inverse of F″(s)."""
    return _times(length / math.hypot(inner(v, first), inner(v, second)), v)


@kernel_part
def find_scaling(s: Triple, z: Triple, exponent: float) -> tuple[Triple, Triple, Triple, Triple]:
    """The shadow of s, and the three vectors of H. Where the two conditions leave H open, it follows μ·F″(s)."""
    mu = inner(s, z) / 3
    shadow, first, second = _local_frame(s, exponent)
    s_deviation = combine(1.0, s, -mu, dual_shadow(z, exponent))
    z_deviation = combine(1.0, z, -mu, shadow)
    deviation = inner(s_deviation, z_deviation)
    if deviation > OFF_CENTRE * mu:
        secant = _times(1 / math.sqrt(deviation), z_deviation)
        remaining = _cross(s, s_deviation)
    else:
        secant = _of_dual_length(math.sqrt(mu), _cross(s, first), first, second)
        remaining = _cross(s, second)
    remaining = _of_dual_length(math.sqrt(mu), remaining, first, second)
    return shadow, _times(1 / math.sqrt(3 * mu), z), secant, remaining


@kernel_part
def second_order_term(s: Triple, ds: Triple, dz: Triple, exponent: float) -> Triple:
    """−F‴(s)[ds, F″(s)⁻¹·dz] / 2, by a central difference. In a symmetric cone that is {dz, ds, s⁻¹}."""
    _, first, second = _local_frame(s, exponent)
    u = combine(inner(first, dz), first, inner(second, dz), second)
    u = combine(1.0, u, inner(s, dz) / 3, s)
    _, image = derivatives(s, exponent, ds)
    square = inner(image, ds)
    if not square > 0:
        return 0.0, 0.0, 0.0

    step = DIFFERENCE_STEP / math.sqrt(square)
    _, ahead = derivatives(combine(1.0, s, step, ds), exponent, u)
    _, behind = derivatives(combine(1.0, s, -step, ds), exponent, u)
    return combine(0.25 / step, behind, -0.25 / step, ahead)


@kernel_part
def scale_triples(shape: ConeShape, s_inverse: Reals, s: Reals, z: Reals) -> None:
    """Sets each such cone's scaling, and its part of `s_inverse`."""
    for element in range(shape.symmetric, shape.elements):
        start = shape.start[element]
        exponent = shape.exponent[element - shape.symmetric]
        vectors = find_scaling(read_triple(s, start), read_triple(z, start), exponent)
        write_triple(s_inverse, start, vectors[0])
        for k in range(3):
            write_triple(scaling_vector(shape, k), start, vectors[k + 1])


@kernel_part
def write_second_order_terms(shape: ConeShape, out: Reals, s: Reals, ds: Reals, dz: Reals) -> None:
    for element in range(shape.symmetric, shape.elements):
        start = shape.start[element]
        exponent = shape.exponent[element - shape.symmetric]
        term = second_order_term(read_triple(s, start), read_triple(ds, start), read_triple(dz, start), exponent)
        write_triple(out, start, term)
