"""When the method stops, and what it then returns.

`out` holds the answer (x, s, z) in the caller's layout, and after it the iterate that is kept for warm starts.
"""

from __future__ import annotations

import math

from boxdro.relaxations.compiled import kernel_part
from boxdro.relaxations.conic.schur.dense import blend, copy, dot, largest
from boxdro.relaxations.conic.schur.memory import Reals, at
from boxdro.relaxations.conic.schur.program import ConeShape, subtract_product, transposed_product, write_vector
from boxdro.relaxations.conic.schur.tolerances import HARMLESS, NEARLY, RAY, WARM_ERROR
from boxdro.relaxations.conic.schur.workspace import IterationInfo, SolveParameters, Workspace

RUNNING, SOLVED, INFEASIBLE, UNBOUNDED, FAILED = range(5)
_MOST_ITERATIONS = 100
_PROGRESS = 0.9  # an error has to fall to this share
_PATIENCE, _LATE_PATIENCE = 12, 3  # iterations without that, before and after the answer is nearly good enough


@kernel_part
def _write(shape: ConeShape, columns: int, out: Reals, x: Reals, s: Reals, z: Reals) -> None:
    copy(out, columns, x)
    write_vector(shape, at(out, columns), s)
    write_vector(shape, at(out, columns + shape.rows), z)


@kernel_part
def _sizes_by_element(work: Workspace) -> tuple[float, float]:
    """The largest primal residual over its element's size, and the largest multiplier times it."""
    shape, sizes, residual, z = work.system.shape, work.progress.size, work.newton.primal, work.newton.point.z
    primal = prices = 0.0
    for row in range(shape.linear):
        primal, prices = max(primal, abs(residual[row]) / sizes[row]), max(prices, abs(z[row]) * sizes[row])
    for element in range(shape.linear, shape.elements):
        start, count = shape.start[element], shape.start[element + 1] - shape.start[element]
        primal = max(primal, largest(at(residual, start), count) / sizes[element])
        prices = max(prices, largest(at(z, start), count) * sizes[element])
    return primal, prices


@kernel_part
def verdict(progress: IterationInfo, tolerance: float, ray: float) -> int:
    if progress.error <= tolerance:
        return SOLVED
    return INFEASIBLE if progress.infeasible <= ray else UNBOUNDED if progress.unbounded <= ray else FAILED


@kernel_part
def check_termination(work: Workspace, goal: SolveParameters, out: Reals) -> int:
    """Finds the iterate's residuals, keeps it if it is the best so far, and says whether to go on."""
    shape, matrix, newton, progress = work.system.shape, work.system.matrix, work.newton, work.progress
    point, columns, length, unit = newton.point, matrix.columns, shape.length, progress.cost_unit
    blend(newton.primal, length, 1.0, work.offset, -1.0, point.s)
    subtract_product(shape, matrix, newton.primal, point.x)
    transposed_product(matrix, newton.dual, point.z)
    upper, lower = dot(work.cost, point.x, columns), -dot(work.offset, point.z, length)
    infeasible = largest(newton.dual, columns) / lower if lower > 0 else math.inf
    blend(newton.dual, columns, 1.0, newton.dual, 1.0, work.cost)
    newton.products, newton.accuracy = dot(point.s, point.z, length), HARMLESS * goal.tolerance * unit
    if not abs(upper) + abs(lower) + abs(newton.products) < math.inf:
        return FAILED
    primal, prices = _sizes_by_element(work)
    unbounded = (1 + primal) * unit / -upper if upper < 0 else math.inf  # as Ax + s = b − p
    value = min(abs(upper + goal.constant), abs(lower + goal.constant))
    gap = max(abs(upper - lower), newton.products) / max(min(1.0, unit), value)
    error = max(primal / max(1.0, largest(point.x, columns)), largest(newton.dual, columns) / max(unit, prices))
    error, doubt = max(error, gap), min(infeasible, unbounded)
    advanced = error < _PROGRESS * progress.error or doubt < _PROGRESS * progress.doubt
    progress.stalled = 0 if advanced else progress.stalled + 1
    if error <= WARM_ERROR and not progress.kept:
        progress.kept = 1
        _write(shape, columns, at(out, columns + 2 * shape.rows), point.x, point.s, point.z)
    # Far from an optimum the error says little, and the latest iterate is the best, unless an earlier one was a ray.
    far = progress.error > WARM_ERROR and progress.doubt > NEARLY * RAY
    if far or error < min(progress.error, WARM_ERROR) or doubt < min(progress.doubt, NEARLY * RAY):
        progress.error, progress.infeasible, progress.unbounded = error, infeasible, unbounded
        _write(shape, columns, out, point.x, point.s, point.z)
    progress.doubt = min(progress.doubt, doubt)
    status = verdict(progress, goal.tolerance, RAY)
    nearly = verdict(progress, NEARLY * goal.tolerance, NEARLY * RAY) != FAILED
    going = progress.stalled < (_LATE_PATIENCE if nearly else _PATIENCE) and progress.iterations < _MOST_ITERATIONS
    return RUNNING if status == FAILED and going else status
