"""The barriers of the exponential and the power cone, on tuples of three. The exponent 0 stands for the former.

They are F = −log(y·log(z/y) − x) − log y − log z, and with φ = x^α·y^(1−α), F = −log(φ² − z²) − (1−α)·log x − α·log y.
Both have the degree 3. The shadow of a point s is −F′(s), and that of a point of the dual cone is the inverse of this.
"""

from __future__ import annotations

import math
from typing import TypeAlias

from boxdro.relaxations.compiled import kernel_part

Triple: TypeAlias = tuple[float, float, float]

_NEWTON_STEPS = 50
_CONVERGED = 1e-9  # a step of this share of the root leaves an error of about its square
_LARGEST_MARGIN = 20.0  # in a dual power cone; a larger one moves the shadow by less than rounding does


@kernel_part
def inner(a: Triple, b: Triple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel_part
def combine(a: float, u: Triple, b: float, v: Triple) -> Triple:
    return a * u[0] + b * v[0], a * u[1] + b * v[1], a * u[2] + b * v[2]


@kernel_part
def central_point(exponent: float) -> Triple:
    """The point that is its own shadow."""
    if exponent == 0:
        return -0.8278384, 0.8051020, 1.2909277
    return math.sqrt(1 + exponent), math.sqrt(2 - exponent), 0.0


@kernel_part
def margin(point: Triple, exponent: float, dual: bool) -> float:
    """Positive just in the interior of the cone, or of its dual. Outside it may be NaN."""
    x, y, z = point
    if exponent == 0 and dual:
        return 1 - y / x + math.log(-z / x) if x < 0 < z else 0.0
    if exponent == 0:
        return y * math.log(z / y) - x if y > 0 and z > 0 else 0.0
    if not (x > 0 and y > 0):
        return 0.0
    if dual:
        x /= exponent
        y /= 1 - exponent
    log_mean = exponent * math.log(x) + (1 - exponent) * math.log(y)
    return log_mean - math.log(abs(z)) if z else math.inf


@kernel_part
def derivatives(s: Triple, exponent: float, u: Triple) -> tuple[Triple, Triple]:
    """The shadow −F′(s), and F″(s)·u."""
    # Each cone bounds one coordinate by a concave φ of the two others, whose Hessian is −curvature·bend·bendᵀ.
    x, y, z = s
    if exponent == 0:
        logarithm = math.log(z / y)
        phi = y * logarithm
        slope = (0.0, logarithm - 1, y / z)
        curvature = y
        bend = (0.0, 1 / y, -1 / z)
        bounded = (1.0, 0.0, 0.0)
        shadow = (0.0, 1 / y, 1 / z)
        product = (0.0, u[1] / (y * y), u[2] / (z * z))
    else:
        phi = y * (x / y) ** exponent
        slope = (exponent * phi / x, (1 - exponent) * phi / y, 0.0)
        curvature = exponent * (1 - exponent) * phi
        bend = (1 / x, -1 / y, 0.0)
        bounded = (0.0, 0.0, 1.0)
        shadow = ((1 - exponent) / x, exponent / y, 0.0)
        product = (shadow[0] * u[0] / x, shadow[1] * u[1] / y, 0.0)

    for side in range(2 if exponent else 1):
        sign = 1.0 - 2 * side
        room = phi - sign * inner(bounded, s)
        normal = combine(1 / room, slope, -sign / room, bounded)
        shadow = combine(1.0, shadow, 1.0, normal)
        product = combine(1.0, product, inner(normal, u), normal)
        product = combine(1.0, product, curvature / room * inner(bend, u), bend)
    return shadow, product


@kernel_part
def _exponential_shadow(point: Triple) -> Triple:
    """With p = −1/(u·y), the equations come down to p + log(1 + p) = margin. That is concave, and solved from below."""
    u, _, w = point
    target = margin(point, 0.0, True)
    p = target / 2
    for _ in range(_NEWTON_STEPS):
        step = (target - p - math.log1p(p)) * (1 + p) / (2 + p)
        p += step
        if step <= _CONVERGED * p:
            break
    y = -1 / (u * p)
    z = (1 - u * y) / w
    return y * math.log(z / y) + 1 / u, y, z


@kernel_part
def _power_shadow(point: Triple, exponent: float) -> Triple:
    """With p = φ²/z² − 1, the equations come down to one that is concave in p, and is solved from below."""
    u, v, w = point
    rest = 1 - exponent
    x_rate = (1 + exponent) / (2 * exponent)
    y_rate = (1 + rest) / (2 * rest)
    target = min(margin(point, exponent, True), _LARGEST_MARGIN)
    p = target
    for _ in range(_NEWTON_STEPS):
        value = exponent * math.log1p(x_rate * p) + rest * math.log1p(y_rate * p) - math.log1p(p) / 2
        slope = exponent / (1 / x_rate + p) + rest / (1 / y_rate + p) - 0.5 / (1 + p)
        step = (target - value) / slope
        p += step
        if step <= _CONVERGED * p:
            break
    x = 2 * exponent * (x_rate + 1 / p) / u
    y = 2 * rest * (y_rate + 1 / p) / v
    phi = y * (x / y) ** exponent
    return x, y, -w * phi * phi * p / (2 + 2 * p)


@kernel_part
def dual_shadow(z: Triple, exponent: float) -> Triple:
    """The s with −F′(s) = z."""
    return _power_shadow(z, exponent) if exponent else _exponential_shadow(z)
