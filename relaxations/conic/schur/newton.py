"""One predictor-corrector step on the homogeneous self-dual embedding.

The iterate is divided by its τ after every step, so (x, s, z) is always a point of the program itself. Its residuals
are p = b − Ax − s and d = c + Aᵀz. A direction that removes the share η of them, and changes τ by θ, is θ·(x, s, z)
plus the solution of

    A·dx + ds = (η + θ)·p,    Aᵀdz = −(η + θ)·d,    dz + {z, ds, s⁻¹} = g − 2θ·z,

where g is the target of complementarity. Written so, no right-hand side grows as the gap closes. θ follows from
d·dx + p·dz + s·g − θ·s·z + dκ = −η·(s·z + κ), and dκ + κ·θ is κ's own target.
"""

from __future__ import annotations

import math

from boxdro.relaxations.compiled import kernel_part
from boxdro.relaxations.conic.schur.cones import longest_step, triple
from boxdro.relaxations.conic.schur.dense import blend, clear, copy, dot, largest
from boxdro.relaxations.conic.schur.memory import Reals, record
from boxdro.relaxations.conic.schur.program import subtract_product, transposed_product
from boxdro.relaxations.conic.schur.reduced_system import ReducedSystem, solve
from boxdro.relaxations.conic.schur.tolerances import CORRECTOR_PRECISION, PREDICTOR_PRECISION, REFINED

_REFINEMENTS = 4
_LEAD = 2.0  # one side's step may be this many times the other's
_CAUTION = 0.8  # the share that is taken of a very short step, which is a sign of poor centring


@record
class Iterate:
    x: Reals
    s: Reals
    z: Reals
    kappa: float
    tau: float  # 1 in an iterate, θ in a direction


@record
class NewtonWorkspace:
    point: Iterate
    step: Iterate
    extra: Iterate  # a correction to the step
    extra_y: Reals  # its dz on the equalities
    primal: Reals  # p
    dual: Reals  # d
    inverse: Reals  # s⁻¹
    target: Reals  # g
    scaled: Reals  # h = {z, p, s⁻¹}
    pulled: Reals  # Aᵀh
    unit_x: Reals  # dx for θ = 1 alone
    unit_y: Reals  # dz on the equalities for the same
    prices: Reals  # [equality]: turns its residual into the units of the cost
    slope: float  # of the equation for θ
    products: float  # s·z
    accuracy: float  # the error in Aᵀdz that does no harm
    fraction: float  # of the longest step
    primal_reach: float  # the longest step for s
    dual_reach: float  # and for z
    refinements: int


@kernel_part
def _reduced(system: ReducedSystem, newton: NewtonWorkspace, dx: Reals, dy: Reals, share: float) -> float:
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
def _correct(system: ReducedSystem, newton: NewtonWorkspace, sign: float) -> None:
    step, extra, length = newton.step, newton.extra, system.shape.length
    blend(step.x, system.matrix.columns, 1.0, step.x, sign, extra.x)
    blend(step.s, length, 1.0, step.s, sign, extra.s)
    blend(step.z, length, 1.0, step.z, -sign, extra.z)


@kernel_part
def refine(system: ReducedSystem, newton: NewtonWorkspace, share: float, residual: Reals, accuracy: float) -> float:
    """Corrects the step until Aᵀdz = −share·residual and ds = 0 on the equalities. Returns the error that is left."""
    shape, matrix, step, extra, missed = system.shape, system.matrix, newton.step, newton.extra, system.vector
    before = error = 0.0
    for count in range(_REFINEMENTS + 1):
        transposed_product(matrix, missed, step.z)
        blend(missed, matrix.columns, -1.0, missed, -share, residual)
        error = largest(missed, matrix.columns)
        for row in range(shape.zero):
            error = max(error, abs(step.s[row]) * newton.prices[row])
        if count and not error < before:
            _correct(system, newton, -1.0)
            return before
        if error <= accuracy or count == _REFINEMENTS or (count and 2 * error > before):
            break
        copy(extra.x, matrix.columns, missed)
        copy(newton.extra_y, shape.zero, step.s)
        solve(system, extra.x, newton.extra_y)
        clear(extra.s, shape.length)
        subtract_product(shape, matrix, extra.s, extra.x)
        triple(shape, extra.z, newton.point.z, extra.s, newton.inverse)
        blend(extra.z, shape.zero, -1.0, newton.extra_y, 0.0, newton.extra_y)
        _correct(system, newton, 1.0)
        before, newton.refinements = error, newton.refinements + 1
    return error


@kernel_part
def _direction(system: ReducedSystem, newton: NewtonWorkspace, share: float, kappa_target: float, final: bool) -> float:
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
    newton.primal_reach = longest_step(shape, point.s, step.s, reach, precision)
    reach = min(reach, _LEAD * newton.primal_reach) if final else newton.primal_reach
    newton.dual_reach = longest_step(shape, point.z, step.z, reach, precision)
    return min(newton.primal_reach, newton.dual_reach)


@kernel_part
def advance(system: ReducedSystem, newton: NewtonWorkspace) -> float:
    """Takes Mehrotra's step from the factored system, and returns its length."""
    shape, columns, point, step = system.shape, system.matrix.columns, newton.point, newton.step
    length, target = shape.length, newton.target
    triple(shape, newton.scaled, point.z, newton.primal, newton.inverse)
    transposed_product(system.matrix, newton.pulled, newton.scaled)
    blend(target, length, -2.0, point.z, 0.0, point.z)
    newton.slope = point.kappa - newton.products - _reduced(system, newton, newton.unit_x, newton.unit_y, 1.0)

    blend(target, length, -1.0, point.z, 0.0, point.z)
    missing = 1 - _direction(system, newton, 1.0, -point.kappa, False)
    centring = missing * missing * math.sqrt(missing)
    mu = centring * (newton.products + point.kappa) / (shape.degree + 1)

    triple(shape, target, step.z, step.s, newton.inverse)
    blend(target, length, -1.0, target, mu, newton.inverse)
    blend(target, length, 1.0, target, -1.0, point.z)
    reach = _direction(system, newton, 1 - centring, mu - point.kappa - step.kappa * step.tau, True)

    # Once divided by their own τ, the two sides are independent, so each may go its own distance.
    share = min(newton.fraction, _CAUTION + (1 - _CAUTION) * reach)
    primal = min(1.0, share * min(newton.primal_reach, _LEAD * reach))
    dual = min(1.0, share * min(newton.dual_reach, _LEAD * reach))
    primal_tau, dual_tau = 1 + primal * step.tau, 1 + dual * step.tau
    blend(point.x, columns, 1 / primal_tau, point.x, primal / primal_tau, step.x)
    blend(point.s, length, 1 / primal_tau, point.s, primal / primal_tau, step.s)
    blend(point.z, length, 1 / dual_tau, point.z, dual / dual_tau, step.z)
    point.kappa = (point.kappa + (dual if primal_tau < dual_tau else primal) * step.kappa) / min(primal_tau, dual_tau)
    return reach
