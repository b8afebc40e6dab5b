"""One predictor-corrector step on the homogeneous self-dual embedding.

The iterate is divided by its τ after every step, so (x, s, z) is always a point of the program itself. Its residuals
are p = b − Ax − s and d = c + Aᵀz. A direction that removes the share η of them, and changes τ by θ, is θ·(x, s, z)
plus the solution of

    A·dx + ds = (η + θ)·p,    Aᵀdz = −(η + θ)·d,    dz + {z, ds, s⁻¹} = g − 2θ·z,

where g is the target of complementarity. Written so, no right-hand side grows as the gap closes. θ follows from
d·dx + p·dz + s·g − θ·s·z + dκ = −η·(s·z + κ), and dκ + κ·θ is κ's own target.
"""

from __future__ import annotations

from boxdro.relaxations.compiled import kernel_part
from boxdro.relaxations.conic.schur.cones import longest_step, triple
from boxdro.relaxations.conic.schur.dense import blend, clear, dot
from boxdro.relaxations.conic.schur.memory import Reals, record
from boxdro.relaxations.conic.schur.program import subtract_product, transposed_product
from boxdro.relaxations.conic.schur.system import System, solve
from boxdro.relaxations.conic.schur.tolerances import CORRECTOR_PRECISION, PREDICTOR_PRECISION, REFINED

_REFINEMENTS = 4


@record
class Point:
    x: Reals
    s: Reals
    z: Reals
    kappa: float
    tau: float  # 1 in an iterate, θ in a direction


@record
class Newton:
    point: Point
    step: Point
    extra: Point  # a correction to the step
    primal: Reals  # p
    dual: Reals  # d
    inverse: Reals  # s⁻¹
    target: Reals  # g
    scaled: Reals  # h = {z, p, s⁻¹}
    pulled: Reals  # Aᵀh
    unit_x: Reals  # dx for θ = 1 alone
    unit_y: Reals  # dz on the equalities for the same
    slope: float  # of the equation for θ
    products: float  # s·z
    accuracy: float  # the error in Aᵀdz that does no harm
    fraction: float  # of the longest step
    solves: int


@kernel_part
def largest(vector: Reals, length: int) -> float:
    """The largest size of an entry, or NaN."""
    size = 0.0
    for index in range(length):
        if abs(vector[index]) > size or vector[index] != vector[index]:
            size = abs(vector[index])
    return size


@kernel_part
def _reduced(system: System, newton: Newton, dx: Reals, dy: Reals, share: float) -> float:
    """Solves for dx and the equalities' dz with θ = 0 and η = `share`, and returns d·dx + p·dz + s·g."""
    columns, zero, length = system.matrix.columns, system.shape.zero, system.shape.length
    clear(newton.target, zero)
    transposed_product(system.matrix, dx, newton.target)
    for column in range(columns):
        dx[column] = share * (newton.pulled[column] - newton.dual[column]) - dx[column]
    blend(dy, zero, share, newton.primal, 0.0, newton.primal)
    solve(system, dx, dy)
    through_x = dot(newton.dual, dx, columns) + dot(newton.pulled, dx, columns) + dot(newton.primal, dy, zero)
    direct = dot(newton.primal, newton.target, length) - share * dot(newton.primal, newton.scaled, length)
    return through_x + direct + dot(newton.point.s, newton.target, length)


@kernel_part
def refine(system: System, newton: Newton, share: float, residual: Reals, accuracy: float) -> float:
    """Corrects the step until Aᵀdz = −share·residual and ds = 0 on the equalities. Returns the error that is left."""
    shape, matrix, step, extra = system.shape, system.matrix, newton.step, newton.extra
    before = error = 0.0
    for round in range(_REFINEMENTS + 1):
        transposed_product(matrix, extra.x, step.z)
        blend(extra.x, matrix.columns, -1.0, extra.x, -share, residual)
        error = largest(extra.x, matrix.columns)
        for row in range(shape.zero):
            error = max(error, abs(step.s[row]) * system.penalty[row])
        if round and not error < before:  # the last correction did harm
            blend(step.z, shape.length, 1.0, step.z, 1.0, extra.z)
            blend(step.s, shape.length, 1.0, step.s, -1.0, extra.s)
            blend(step.x, matrix.columns, 1.0, step.x, -1.0, newton.unit_x)
            return before
        if error <= accuracy or round == _REFINEMENTS or (round and error > 0.5 * before):
            break
        before = error
        blend(newton.unit_x, matrix.columns, 1.0, extra.x, 0.0, extra.x)
        blend(newton.unit_y, shape.zero, 1.0, step.s, 0.0, step.s)
        solve(system, newton.unit_x, newton.unit_y)
        clear(extra.s, shape.length)
        subtract_product(shape, matrix, extra.s, newton.unit_x)
        triple(shape, extra.z, newton.point.z, extra.s, newton.inverse)
        blend(extra.z, shape.zero, -1.0, newton.unit_y, 0.0, newton.unit_y)
        blend(step.z, shape.length, 1.0, step.z, -1.0, extra.z)
        blend(step.s, shape.length, 1.0, step.s, 1.0, extra.s)
        blend(step.x, matrix.columns, 1.0, step.x, 1.0, newton.unit_x)
        newton.solves += 1
    return error


@kernel_part
def _direction(system: System, newton: Newton, share: float, kappa_target: float, final: bool) -> float:
    """Finds the direction for `newton.target`, and returns about the longest step along it."""
    shape, columns, point, step = system.shape, system.matrix.columns, newton.point, newton.step
    length, dy = shape.length, newton.extra.z
    value = _reduced(system, newton, step.x, dy, share)
    theta = (value + kappa_target + share * (newton.products + point.kappa)) / newton.slope
    step.tau, step.kappa = theta, kappa_target - point.kappa * theta
    blend(step.x, columns, 1.0, step.x, theta, newton.unit_x)
    blend(step.s, length, share + theta, newton.primal, 0.0, newton.primal)
    subtract_product(shape, system.matrix, step.s, step.x)
    triple(shape, step.z, point.z, step.s, newton.inverse)
    blend(step.z, length, -1.0, step.z, 1.0, newton.target)
    blend(step.z, length, 1.0, step.z, -2 * theta, point.z)
    blend(step.z, shape.zero, 1.0, dy, theta, newton.unit_y)
    if final:
        accuracy = max(newton.accuracy, REFINED * largest(newton.dual, columns))
        refine(system, newton, share + theta, newton.dual, accuracy)
    clear(step.s, shape.zero)
    blend(step.x, columns, 1.0, step.x, theta, point.x)
    blend(step.s, length, 1.0, step.s, theta, point.s)
    blend(step.z, length, 1.0, step.z, theta, point.z)
    reach = 1 / max(newton.fraction if final else 1.0, -theta, -step.kappa / point.kappa)
    precision = CORRECTOR_PRECISION if final else PREDICTOR_PRECISION
    reach = longest_step(shape, point.s, step.s, reach, precision)
    return longest_step(shape, point.z, step.z, reach, precision)


@kernel_part
def advance(system: System, newton: Newton) -> float:
    """Takes Mehrotra's step from the factored system, and returns its length."""
    shape, columns, point, step = system.shape, system.matrix.columns, newton.point, newton.step
    length, target = shape.length, newton.target
    triple(shape, newton.scaled, point.z, newton.primal, newton.inverse)
    transposed_product(system.matrix, newton.pulled, newton.scaled)
    blend(target, length, -2.0, point.z, 0.0, point.z)
    newton.slope = point.kappa - newton.products - _reduced(system, newton, newton.unit_x, newton.unit_y, 1.0)

    blend(target, length, -1.0, point.z, 0.0, point.z)
    missing = 1 - _direction(system, newton, 1.0, -point.kappa, False)
    centring = missing * missing * min(1.0, missing + 0.1)
    mu = centring * (newton.products + point.kappa) / (shape.degree + 1)

    triple(shape, target, step.z, step.s, newton.inverse)
    blend(target, length, -1.0, target, mu, newton.inverse)
    blend(target, length, 1.0, target, -1.0, point.z)
    reach = _direction(system, newton, 1 - centring, mu - point.kappa - step.kappa * step.tau, True)
    reach = min(1.0, reach * min(newton.fraction, 0.9 + 0.1 * reach))

    tau = 1 + reach * step.tau
    blend(point.x, columns, 1 / tau, point.x, reach / tau, step.x)
    blend(point.s, length, 1 / tau, point.s, reach / tau, step.s)
    blend(point.z, length, 1 / tau, point.z, reach / tau, step.z)
    point.kappa = (point.kappa + reach * step.kappa) / tau
    return reach
