"""When the method stops, and what it then returns.

`points` holds two packed points (x, s, z): the answer, and after it the iterate that is kept for warm starts.
"""

from __future__ import annotations

import math

from boxdro.relaxations.compiled import kernel_part
from boxdro.relaxations.conic.schur.dense import axpby, copy, dot, max_norm
from boxdro.relaxations.conic.schur.memory import Reals, at
from boxdro.relaxations.conic.schur.program import pack_vector, subtract_product, transposed_product
from boxdro.relaxations.conic.schur.tolerances import HARMLESS, NEARLY, RAY, WARM_ERROR
from boxdro.relaxations.conic.schur.workspace import IterationInfo, SolveParameters, Workspace

RUNNING, SOLVED, INFEASIBLE, UNBOUNDED, FAILED, CUT_OFF, OUT_OF_ITERATIONS = range(7)
_MAX_ITERATIONS = 100
_PROGRESS = 0.9  # an error has to fall to this share
_MAX_STALLED = 12  # iterations without that
_MAX_STALLED_WHEN_CLOSE = 3  # the same once the answer is nearly good enough


@kernel_part
def _write_point(workspace: Workspace, out: Reals) -> None:
    shape = workspace.system.shape
    columns = workspace.system.matrix.columns
    point = workspace.newton.point
    copy(out, columns, point.x)
    pack_vector(shape, at(out, columns), point.s)
    pack_vector(shape, at(out, columns + shape.rows), point.z)


@kernel_part
def _update_residuals(workspace: Workspace) -> float:
    """Finds both residuals and the complementarity. Returns the size of Aᵀz, which is the residual of z as a ray."""
    shape = workspace.system.shape
    matrix = workspace.system.matrix
    newton = workspace.newton
    point = newton.point
    axpby(newton.primal_residual, shape.length, 1.0, workspace.offset, -1.0, point.s)
    subtract_product(shape, matrix, newton.primal_residual, point.x)

    transposed_product(shape, matrix, newton.dual_residual, point.z)
    ray_residual = max_norm(newton.dual_residual, matrix.columns)
    axpby(newton.dual_residual, matrix.columns, 1.0, newton.dual_residual, 1.0, workspace.cost)

    newton.complementarity = dot(point.s, point.z, shape.length)
    return ray_residual


@kernel_part
def _scaled_norms(workspace: Workspace) -> tuple[float, float]:
    """The largest primal residual over its element's size, and the largest multiplier times it."""
    shape = workspace.system.shape
    sizes = workspace.info.data_size
    residual = workspace.newton.primal_residual
    z = workspace.newton.point.z
    residual_norm = 0.0
    multiplier_norm = 0.0
    for row in range(shape.linear):
        residual_norm = max(residual_norm, abs(residual[row]) / sizes[row])
        multiplier_norm = max(multiplier_norm, abs(z[row]) * sizes[row])
    for element in range(shape.linear, shape.elements):
        start = shape.start[element]
        length = shape.start[element + 1] - start
        residual_norm = max(residual_norm, max_norm(at(residual, start), length) / sizes[element])
        multiplier_norm = max(multiplier_norm, max_norm(at(z, start), length) * sizes[element])
    return residual_norm, multiplier_norm


@kernel_part
def _record_progress(
    workspace: Workspace, points: Reals, error: float, dual_ray_error: float, primal_ray_error: float
) -> None:
    """Counts a stall, and keeps the iterate if it is the best so far or the first that suits a warm start."""
    info = workspace.info
    ray_error = min(dual_ray_error, primal_ray_error)
    if error < _PROGRESS * info.error or ray_error < _PROGRESS * info.least_ray_error:
        info.stalled = 0
    else:
        info.stalled += 1

    if error <= WARM_ERROR and not info.has_warm_start:
        info.has_warm_start = 1
        point_words = workspace.system.matrix.columns + 2 * workspace.system.shape.rows
        _write_point(workspace, at(points, point_words))

    # Far from an optimum the error says little, and the latest iterate is the best, unless an earlier one was a ray.
    is_far = info.error > WARM_ERROR and info.least_ray_error > NEARLY * RAY
    is_better_solution = error < min(info.error, WARM_ERROR)
    is_better_ray = ray_error < min(info.least_ray_error, NEARLY * RAY)
    if is_far or is_better_solution or is_better_ray:
        info.error = error
        info.dual_ray_error = dual_ray_error
        info.primal_ray_error = primal_ray_error
        _write_point(workspace, points)
    info.least_ray_error = min(info.least_ray_error, ray_error)


@kernel_part
def _measure_iterate(workspace: Workspace, parameters: SolveParameters, points: Reals) -> bool:
    """Finds the iterate's errors as a solution and as a ray, and records them. False if it is not finite."""
    columns = workspace.system.matrix.columns
    newton = workspace.newton
    point = newton.point
    cost_unit = workspace.info.cost_unit
    ray_residual = _update_residuals(workspace)
    primal_objective = dot(workspace.cost, point.x, columns)
    dual_objective = -dot(workspace.offset, point.z, workspace.system.shape.length)
    if not abs(primal_objective) + abs(dual_objective) + abs(newton.complementarity) < math.inf:
        return False

    residual_norm, multiplier_norm = _scaled_norms(workspace)
    primal_error = residual_norm / max(1.0, max_norm(point.x, columns))
    dual_error = max_norm(newton.dual_residual, columns) / max(cost_unit, multiplier_norm)
    gap = max(abs(primal_objective - dual_objective), newton.complementarity)
    objective_size = min(abs(primal_objective + parameters.constant), abs(dual_objective + parameters.constant))
    relative_gap = gap / max(min(1.0, cost_unit), objective_size)
    error = max(max(primal_error, dual_error), relative_gap)

    dual_ray_error = math.inf
    if dual_objective > 0:
        dual_ray_error = ray_residual / dual_objective
    primal_ray_error = math.inf
    if primal_objective < 0:
        primal_ray_error = (1 + residual_norm) * cost_unit / -primal_objective  # as Ax + s = b − p

    _record_progress(workspace, points, error, dual_ray_error, primal_ray_error)
    return True


@kernel_part
def _status_within(info: IterationInfo, tolerance: float, ray_tolerance: float) -> int:
    """What the answer so far is, within these tolerances."""
    if info.error <= tolerance:
        return SOLVED
    if info.dual_ray_error <= ray_tolerance:
        return INFEASIBLE
    if info.primal_ray_error <= ray_tolerance:
        return UNBOUNDED
    return FAILED


@kernel_part
def relaxed_status(info: IterationInfo, parameters: SolveParameters) -> int:
    """The status if the method can get no further, for which it is enough that the tolerances are nearly met."""
    return _status_within(info, NEARLY * parameters.tolerance, NEARLY * RAY)


@kernel_part
def _likely_change(residual: Reals, point: Reals, length: int) -> float:
    """What a residual may change the objective by, if the optimum's entries are at most 1 larger than the point's."""
    change = 0.0
    for index in range(length):
        change += abs(residual[index]) * (1 + abs(point[index]))
    return change


@kernel_part
def _passes_objective_limit(workspace: Workspace, parameters: SolveParameters) -> bool:
    """Whether the caller's dual objective is above the limit by more than its residual is likely to cost."""
    columns = workspace.system.matrix.columns
    length = workspace.system.shape.length
    newton = workspace.newton
    point = newton.point
    if parameters.is_dual_form:
        excess = -dot(workspace.cost, point.x, columns) - parameters.constant - parameters.objective_limit
        return excess > 0 and excess > _likely_change(newton.primal_residual, point.z, length)
    excess = -dot(workspace.offset, point.z, length) - parameters.objective_limit
    return excess > 0 and excess > _likely_change(newton.dual_residual, point.x, columns)


@kernel_part
def check_termination(workspace: Workspace, parameters: SolveParameters, points: Reals) -> int:
    """Finds the iterate's residuals, keeps it if it is the best so far, and returns RUNNING or the status to end on."""
    info = workspace.info
    workspace.newton.harmless_error = HARMLESS * parameters.tolerance * info.cost_unit
    if not _measure_iterate(workspace, parameters, points):
        return FAILED

    status = _status_within(info, parameters.tolerance, RAY)
    if status != FAILED:
        return status

    is_cut_off = _passes_objective_limit(workspace, parameters)
    if is_cut_off or info.iterations >= parameters.iteration_limit:
        _write_point(workspace, points)
        return CUT_OFF if is_cut_off else OUT_OF_ITERATIONS

    is_close = relaxed_status(info, parameters) != FAILED
    max_stalled = _MAX_STALLED_WHEN_CLOSE if is_close else _MAX_STALLED
    if info.stalled < max_stalled and info.iterations < _MAX_ITERATIONS:
        return RUNNING
    return FAILED
