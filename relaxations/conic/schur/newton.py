"""One predictor-corrector step on the homogeneous self-dual embedding.

The iterate is divided by its τ after every step, so (x, s, z) is always a point of the program itself. Its primal and
dual residuals are p = b − Ax − s and d = c + Aᵀz. A direction that removes the share η of them, and changes τ by θ, is
θ·(x, s, z) plus the solution of

    A·dx + ds = (η + θ)·p,    Aᵀdz = −(η + θ)·d,    dz + {z, ds, s⁻¹} = g − 2θ·z,

where g is the target of complementarity. Written so, no right-hand side grows as the gap closes. θ follows from
d·dx + p·dz + s·g − θ·s·z + dκ = −η·(s·z + κ), and dκ + κ·θ is κ's own target. The part of dz that belongs to the
equalities is called dy.
"""

from __future__ import annotations

import math

from boxdro.problems.arrays import Floats
from boxdro.relaxations.compiled import kernel_part
from boxdro.relaxations.conic.schur.cones import longest_step, triple_product
from boxdro.relaxations.conic.schur.dense import axpby, clear, copy, dot, max_norm
from boxdro.relaxations.conic.schur.memory import Reals, record
from boxdro.relaxations.conic.schur.nonsymmetric import write_second_order_terms
from boxdro.relaxations.conic.schur.program import subtract_product, transposed_product
from boxdro.relaxations.conic.schur.reduced_system import ReducedSystem, solve
from boxdro.relaxations.conic.schur.tolerances import CORRECTOR_PRECISION, PREDICTOR_PRECISION, REFINED

_MAX_REFINEMENTS = 4  # of one direction
_MAX_STEP_RATIO = 2.0  # between the primal and the dual step length
_SHORT_STEP_FRACTION = 0.8  # the share that is taken of a very short step, which is a sign of poor centring


@record
class Iterate:
    """A point of the embedding, or a direction in it."""

    x: Reals
    s: Reals
    z: Reals
    kappa: float
    tau: float  # θ in a direction; in a point it is 1, and is not stored


@record
class NewtonWorkspace:
    """The iterate, its residuals, and what a step is computed from."""

    point: Iterate
    direction: Iterate
    correction: Iterate  # to the direction, in iterative refinement; its z has the opposite sign
    correction_dy: Reals
    primal_residual: Reals  # p
    dual_residual: Reals  # d
    s_inverse: Reals
    target: Reals  # g
    scaled_residual: Reals  # h = {z, p, s⁻¹}
    reduced_residual: Reals  # Aᵀh
    dx_per_theta: Reals  # dx for θ = 1 alone
    dy_per_theta: Reals
    equality_weights: Reals  # [equality]: turns its residual into the units of the cost
    theta_coefficient: float  # in the equation for θ
    complementarity: float  # s·z
    harmless_error: float  # in Aᵀdz
    step_fraction: float  # the most that is taken of the longest step
    primal_limit: float  # the longest step for s
    dual_limit: float  # and for z
    refinements: int  # in all iterations so far


@kernel_part
def _solve_reduced(system: ReducedSystem, newton: NewtonWorkspace, dx: Reals, dy: Reals, eta: float) -> float:
    """Solves for dx and dy with θ = 0, and returns d·dx + p·dz + s·g."""
    columns = system.matrix.columns
    equalities = system.shape.zero
    length = system.shape.length
    p = newton.primal_residual
    d = newton.dual_residual
    g = newton.target

    # The right-hand sides are η·(Aᵀh − d) − Aᵀg and η·p.
    clear(g, equalities)
    transposed_product(system.shape, system.matrix, dx, g)
    for column in range(columns):
        dx[column] = eta * (newton.reduced_residual[column] - d[column]) - dx[column]
    axpby(dy, equalities, eta, p, 0.0, p)
    solve(system, dx, dy)

    # Within the cones p·dz = Aᵀh·dx + p·g − η·p·h, so dz itself is not needed.
    from_solution = dot(d, dx, columns) + dot(newton.reduced_residual, dx, columns) + dot(p, dy, equalities)
    from_sides = dot(p, g, length) - eta * dot(p, newton.scaled_residual, length)
    return from_solution + from_sides + dot(newton.point.s, g, length)


@kernel_part
def _add_correction(system: ReducedSystem, newton: NewtonWorkspace, sign: float) -> None:
    direction = newton.direction
    correction = newton.correction
    length = system.shape.length
    axpby(direction.x, system.matrix.columns, 1.0, direction.x, sign, correction.x)
    axpby(direction.s, length, 1.0, direction.s, sign, correction.s)
    axpby(direction.z, length, 1.0, direction.z, -sign, correction.z)


@kernel_part
def _refine(system: ReducedSystem, newton: NewtonWorkspace, share: float) -> None:
    """Iterative refinement: corrects the direction until Aᵀdz = −share·d, and ds = 0 on the equalities."""
    shape = system.shape
    matrix = system.matrix
    direction = newton.direction
    correction = newton.correction
    residual = system.vector
    allowed_error = max(newton.harmless_error, REFINED * max_norm(newton.dual_residual, matrix.columns))
    previous_error = 0.0
    for count in range(_MAX_REFINEMENTS + 1):
        transposed_product(shape, matrix, residual, direction.z)
        axpby(residual, matrix.columns, -1.0, residual, -share, newton.dual_residual)
        error = max_norm(residual, matrix.columns)
        for row in range(shape.zero):
            error = max(error, abs(direction.s[row]) * newton.equality_weights[row])

        if count > 0 and not error < previous_error:  # the last correction did not help, and is taken back
            _add_correction(system, newton, sign=-1.0)
            return
        is_slow = count > 0 and 2 * error > previous_error
        if error <= allowed_error or count == _MAX_REFINEMENTS or is_slow:
            return

        dy = newton.correction_dy
        copy(correction.x, matrix.columns, residual)
        copy(dy, shape.zero, direction.s)
        solve(system, correction.x, dy)
        clear(correction.s, shape.length)
        subtract_product(shape, matrix, correction.s, correction.x)
        triple_product(shape, correction.z, newton.point.z, correction.s, newton.s_inverse)
        axpby(correction.z, shape.zero, -1.0, dy, 0.0, dy)
        _add_correction(system, newton, sign=1.0)
        previous_error = error
        newton.refinements += 1


@kernel_part
def _find_direction(
    system: ReducedSystem, newton: NewtonWorkspace, eta: float, kappa_target: float, refine: bool
) -> None:
    """Finds the direction for `newton.target`."""
    shape = system.shape
    columns = system.matrix.columns
    length = shape.length
    point = newton.point
    direction = newton.direction
    dx = direction.x
    ds = direction.s
    dz = direction.z
    dy = newton.correction.z  # which is free until the refinement

    products = _solve_reduced(system, newton, dx, dy, eta)
    gap = newton.complementarity + point.kappa
    theta = (products + kappa_target + eta * gap) / newton.theta_coefficient
    direction.tau = theta
    direction.kappa = kappa_target - point.kappa * theta

    # With dx known, ds follows from the first equation, and dz from the third.
    axpby(dx, columns, 1.0, dx, theta, newton.dx_per_theta)
    axpby(ds, length, eta + theta, newton.primal_residual, 0.0, newton.primal_residual)
    subtract_product(shape, system.matrix, ds, dx)
    triple_product(shape, dz, point.z, ds, newton.s_inverse)
    axpby(dz, length, -1.0, dz, 1.0, newton.target)
    axpby(dz, length, 1.0, dz, -2 * theta, point.z)
    axpby(dz, shape.zero, 1.0, dy, theta, newton.dy_per_theta)
    if refine:
        _refine(system, newton, eta + theta)
    clear(ds, shape.zero)

    axpby(dx, columns, 1.0, dx, theta, point.x)
    axpby(ds, length, 1.0, ds, theta, point.s)
    axpby(dz, length, 1.0, dz, theta, point.z)


@kernel_part
def _find_step_limits(system: ReducedSystem, newton: NewtonWorkspace, is_corrector: bool) -> float:
    """Finds about the longest primal and dual steps along the direction, and returns the shorter."""
    point = newton.point
    direction = newton.direction
    if is_corrector:
        fraction = newton.step_fraction
        precision = CORRECTOR_PRECISION
    else:
        fraction = 1.0
        precision = PREDICTOR_PRECISION

    # τ and κ must not turn negative, and nothing beyond a full step will be taken.
    limit = 1 / max(fraction, -direction.tau, -direction.kappa / point.kappa)
    newton.primal_limit = longest_step(system.shape, point.s, direction.s, limit, precision, False)
    limit = min(limit, _MAX_STEP_RATIO * newton.primal_limit) if is_corrector else newton.primal_limit
    newton.dual_limit = longest_step(system.shape, point.z, direction.z, limit, precision, True)
    return min(newton.primal_limit, newton.dual_limit)


@kernel_part
def _move_point(system: ReducedSystem, newton: NewtonWorkspace, limit: float) -> None:
    """Steps along the direction, whose longest step on both sides is `limit`, and divides by the new τ.

    Once divided by their own τ, the two sides are independent, so each may go its own distance.
    """
    point = newton.point
    direction = newton.direction
    fraction = min(newton.step_fraction, _SHORT_STEP_FRACTION + (1 - _SHORT_STEP_FRACTION) * limit)
    longer_limit = _MAX_STEP_RATIO * limit
    primal_step = min(1.0, fraction * min(newton.primal_limit, longer_limit))
    dual_step = min(1.0, fraction * min(newton.dual_limit, longer_limit))
    primal_tau = 1 + primal_step * direction.tau
    dual_tau = 1 + dual_step * direction.tau

    length = system.shape.length
    axpby(point.x, system.matrix.columns, 1 / primal_tau, point.x, primal_step / primal_tau, direction.x)
    axpby(point.s, length, 1 / primal_tau, point.s, primal_step / primal_tau, direction.s)
    axpby(point.z, length, 1 / dual_tau, point.z, dual_step / dual_tau, direction.z)

    kappa_step = dual_step if primal_tau < dual_tau else primal_step
    point.kappa = (point.kappa + kappa_step * direction.kappa) / min(primal_tau, dual_tau)


@kernel_part
def take_step(system: ReducedSystem, newton: NewtonWorkspace, exponents: Floats | None) -> float:
    """Takes Mehrotra's step from the factored system, and returns the longest step along its direction."""
    shape = system.shape
    length = shape.length
    point = newton.point
    direction = newton.direction
    target = newton.target

    # What both directions share: the scaled residual, and the part that is proportional to θ.
    triple_product(shape, newton.scaled_residual, point.z, newton.primal_residual, newton.s_inverse)
    transposed_product(shape, system.matrix, newton.reduced_residual, newton.scaled_residual)
    axpby(target, length, -2.0, point.z, 0.0, point.z)
    products = _solve_reduced(system, newton, newton.dx_per_theta, newton.dy_per_theta, 1.0)
    newton.theta_coefficient = point.kappa - newton.complementarity - products

    # The predictor aims at the optimum. The shorter its step, the more the corrector centres.
    axpby(target, length, -1.0, point.z, 0.0, point.z)
    _find_direction(system, newton, eta=1.0, kappa_target=-point.kappa, refine=False)
    shortfall = 1 - _find_step_limits(system, newton, is_corrector=False)
    centring = shortfall * shortfall * math.sqrt(shortfall)
    mu = centring * (newton.complementarity + point.kappa) / (shape.degree + 1)

    # The corrector aims at the central path at μ, and makes up for the predictor's second-order term.
    triple_product(shape, target, direction.z, direction.s, newton.s_inverse)
    if exponents is not None:
        write_second_order_terms(shape, target, point.s, direction.s, direction.z)
    axpby(target, length, -1.0, target, mu, newton.s_inverse)
    axpby(target, length, 1.0, target, -1.0, point.z)
    kappa_target = mu - point.kappa - direction.kappa * direction.tau
    _find_direction(system, newton, eta=1 - centring, kappa_target=kappa_target, refine=True)
    limit = _find_step_limits(system, newton, is_corrector=True)

    _move_point(system, newton, limit)
    return limit
