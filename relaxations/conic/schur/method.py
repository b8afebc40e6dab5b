"""The interior-point method from start to end. Python calls `prepare`, and then `iterate` until it stops running."""

from __future__ import annotations

import math

from boxdro.problems.arrays import Floats, Ints
from boxdro.relaxations.compiled import kernel_in_place, kernel_part
from boxdro.relaxations.conic.schur.cones import add_identity, inside, invert
from boxdro.relaxations.conic.schur.dense import blend, clear, dot
from boxdro.relaxations.conic.schur.memory import Arena, Reals, at, indices, pointer_to, reals, record, viewer, words
from boxdro.relaxations.conic.schur.newton import Newton, Point, advance, largest, refine
from boxdro.relaxations.conic.schur.ordering import Cliques, choose_order, link_fronts
from boxdro.relaxations.conic.schur.program import (
    Shape,
    list_members,
    read_matrix,
    read_shape,
    read_vector,
    subtract_product,
    transposed_product,
    write_vector,
)
from boxdro.relaxations.conic.schur.system import System, factorise, reserve_system
from boxdro.relaxations.conic.schur.terms import find_terms
from boxdro.relaxations.conic.schur.tolerances import NEARLY_SOLVED, RAY, SHORTEST_STEP, WARM_ERROR

RUNNING, SOLVED, INFEASIBLE, UNBOUNDED, ABOVE, BELOW, FAILED = range(7)
_MOST_ITERATIONS = 100
_PATIENCE = 4  # iterations without progress


@record
class Goal:
    """What Python asks for, as the floats of one array."""

    tolerance: float
    above: float  # stop at a feasible z of at least this value
    below: float  # stop at a feasible x of at most this value
    constant: float  # added to the objective
    fraction: float  # of the longest step
    least_pivot: float
    boldness: float  # the size of the cold start, against that of the data
    shift: float  # the share of the cold start that is added to a warm one; 0 for a cold start
    iterations: float  # before the next return to Python


@record
class Progress:
    iterations: int
    stalled: int
    warm: int  # whether an iterate has been kept for warm starts
    error: float  # the least so far
    doubt: float  # the least residual of a ray so far
    cost_unit: float
    size: Reals  # [element]: of its data


@record
class Work:
    arena: Arena
    system: System
    cliques: Cliques
    newton: Newton
    progress: Progress
    cost: Reals
    offset: Reals


_as_work, _as_goal, HEADER = viewer(Work), viewer(Goal), words(Work)


@kernel_part
def _reserve_point(arena: Arena, point: Point, columns: int, length: int) -> None:
    point.x, point.s, point.z = reals(arena, columns), reals(arena, length), reals(arena, length)


@kernel_in_place
def prepare(
    memory: Floats, sizes: Ints, pointers: Ints, rows: Ints, values: Floats, cost: Floats, offset: Floats
) -> float:
    """Lays a program out in `memory`. Returns the work of one iteration, or −1 if a column's rows do not increase.

    The first word of `memory` then tells how many words `iterate` needs, which may be more than there are. Raises
    MemoryError if even the layout does not fit, and the first word then tells how many were wanted so far.
    """
    work = _as_work(memory)
    arena, system, newton, columns = work.arena, work.system, work.newton, len(cost)
    shape, matrix, tree = system.shape, system.matrix, system.tree
    arena.base, arena.used, arena.capacity = pointer_to(memory), 0, len(memory)
    tree.words, arena.used = indices(arena, 0), HEADER
    read_shape(arena, shape, pointer_to(sizes), len(sizes), len(offset))
    matrix.columns, matrix.start, tree.order = columns, indices(arena, columns + 1), indices(arena, columns)
    work.cost, work.offset = reals(arena, columns), reals(arena, shape.length)
    for column in range(columns):
        matrix.start[column + 1], tree.order[column] = pointer_to(pointers)[column + 1], column
        work.cost[column] = pointer_to(cost)[column]
    if not read_matrix(arena, matrix, shape, pointer_to(rows), pointer_to(values)):
        return -1.0
    read_vector(shape, work.offset, pointer_to(offset))
    list_members(arena, matrix, shape.elements, tree.order)
    choose_order(arena, tree, work.cliques, shape, matrix)
    list_members(arena, matrix, shape.elements, tree.order)
    fronts = link_fronts(arena, tree, work.cliques, shape, matrix)
    system.terms.slots = tree.slot
    effort = find_terms(arena, system.terms, shape, matrix) + 2000 + 5 * len(values) + 12 * shape.length
    for element in range(shape.elements):
        side, members = shape.side[element], matrix.members[element + 1] - matrix.members[element]
        effort += side * (300 + side * side) if side else (tree.following[element] != -2) * members * members / 2
    effort, length = effort + reserve_system(arena, system, fronts), shape.length
    _reserve_point(arena, newton.point, columns, length)
    _reserve_point(arena, newton.step, columns, length)
    _reserve_point(arena, newton.extra, columns, length)
    newton.primal, newton.inverse, newton.target = reals(arena, length), reals(arena, length), reals(arena, length)
    newton.scaled, newton.dual, newton.pulled = reals(arena, length), reals(arena, columns), reals(arena, columns)
    newton.unit_x, newton.unit_y = reals(arena, columns), reals(arena, shape.zero)
    work.progress.size, work.progress.iterations = reals(arena, shape.elements), -1
    return effort


@kernel_part
def _measure_data(work: Work) -> None:
    shape, matrix, progress = work.system.shape, work.system.matrix, work.progress
    progress.cost_unit = largest(work.cost, matrix.columns) or 1.0
    clear(progress.size, shape.elements)
    for entry in range(matrix.start[matrix.columns]):
        progress.size[matrix.element[entry]] = max(progress.size[matrix.element[entry]], abs(matrix.value[entry]))
    for element in range(shape.elements):
        start, size = shape.start[element], progress.size[element]
        if element < shape.zero:
            penalised = size > 0 and work.system.tree.following[element] != -2
            work.system.penalty[element] = progress.cost_unit / (size * size) if penalised else 0.0
        progress.size[element] = max(size, largest(at(work.offset, start), shape.start[element + 1] - start)) or 1.0


@kernel_part
def _start(work: Work, goal: Goal, given: Reals) -> None:
    """A cold start is a multiple of each cone's identity, sized by its data, so that no scaling of rows is needed."""
    shape, columns, point, progress = work.system.shape, work.system.matrix.columns, work.newton.point, work.progress
    _measure_data(work)
    clear(work.system.spare, shape.length)
    progress.iterations, progress.stalled, progress.warm, work.newton.solves = 0, 0, 0, 0
    progress.error = progress.doubt = math.inf
    blend(point.x, columns, 1.0, given, 0.0, given)
    read_vector(shape, point.s, at(given, columns))
    read_vector(shape, point.z, at(given, columns + shape.rows))
    clear(point.s, shape.zero)
    share = goal.shift or goal.boldness
    for element in range(shape.zero, shape.elements):
        for dual in range(2):
            vector = point.z if dual else point.s
            amount = share * (progress.cost_unit / progress.size[element] if dual else progress.size[element])
            while amount < math.inf:
                within = not goal.shift or inside(shape, element, vector, 0.0, vector)
                add_identity(shape, element, vector, amount)
                amount = math.inf if within else 2 * amount
    products = dot(point.s, point.z, shape.length)
    point.kappa = products / shape.degree if shape.degree else progress.cost_unit


@kernel_part
def _write(shape: Shape, columns: int, out: Reals, x: Reals, s: Reals, z: Reals) -> None:
    blend(out, columns, 1.0, x, 0.0, x)
    write_vector(shape, at(out, columns), s)
    write_vector(shape, at(out, columns + shape.rows), z)


@kernel_part
def _judge(work: Work, goal: Goal, out: Reals) -> int:
    """Finds the residuals, keeps the best iterate in `out` and a warm one after it, and says whether to go on."""
    shape, matrix, newton, progress = work.system.shape, work.system.matrix, work.newton, work.progress
    point, columns, length = newton.point, matrix.columns, shape.length
    blend(newton.primal, length, 1.0, work.offset, -1.0, point.s)
    subtract_product(shape, matrix, newton.primal, point.x)
    transposed_product(matrix, newton.dual, point.z)
    dual_ray = largest(newton.dual, columns)
    blend(newton.dual, columns, 1.0, newton.dual, 1.0, work.cost)
    primal = primal_ray = weights = 0.0
    for element in range(shape.elements):
        size, missed, moved, weight = progress.size[element], 0.0, 0.0, 0.0
        for row in range(shape.start[element], shape.start[element + 1]):
            missed, moved = max(missed, abs(newton.primal[row])), max(moved, abs(work.offset[row] - newton.primal[row]))
            weight = max(weight, abs(point.z[row]))
        primal, primal_ray, weights = (
            max(primal, missed / size),
            max(primal_ray, moved / size),
            max(weights, weight * size),
        )
    upper, lower = dot(work.cost, point.x, columns), -dot(work.offset, point.z, length)
    newton.products = dot(point.s, point.z, length)
    if not abs(upper) + abs(lower) + abs(newton.products) + dual_ray < math.inf:
        return FAILED
    primal /= max(1.0, largest(point.x, columns))
    dual_unit = max(progress.cost_unit, weights)
    value = min(abs(upper + goal.constant), abs(lower + goal.constant))
    gap = max(abs(upper - lower), newton.products) / max(min(1.0, progress.cost_unit), value)
    error = max(max(primal, gap), largest(newton.dual, columns) / dual_unit)
    newton.accuracy = 0.1 * goal.tolerance * progress.cost_unit
    infeasible = dual_ray / lower if lower > 0 else math.inf
    unbounded = primal_ray * progress.cost_unit / -upper if upper < 0 else math.inf
    doubt = min(infeasible, unbounded)
    progress.stalled = 0 if error < 0.9 * progress.error or doubt < 0.9 * progress.doubt else progress.stalled + 1
    progress.doubt = min(progress.doubt, doubt)
    if error <= WARM_ERROR and not progress.warm:
        progress.warm = 1
        _write(shape, columns, at(out, columns + 2 * shape.rows), point.x, point.s, point.z)
    if error < progress.error or doubt <= RAY or progress.error > WARM_ERROR:
        progress.error = error
        _write(shape, columns, out, point.x, point.s, point.z)
    if error <= goal.tolerance:
        return SOLVED
    if doubt <= RAY:
        return INFEASIBLE if infeasible <= RAY else UNBOUNDED
    patience = _PATIENCE if progress.error <= NEARLY_SOLVED * goal.tolerance else 3 * _PATIENCE
    return FAILED if progress.stalled >= patience or progress.iterations >= _MOST_ITERATIONS else RUNNING


@kernel_part
def _passes_cutoff(work: Work, goal: Goal, out: Reals) -> int:
    """Looks for a feasible point near the iterate whose value is past a cutoff.

    An iterate is feasible only in the limit. The factored system moves z onto Aᵀz + c = 0 by the shortest way in the
    scaling's norm, which stays in the cones long before that. For x, the slack is simply computed anew.
    """
    system, newton = work.system, work.newton
    shape, columns, point, step = system.shape, system.matrix.columns, newton.point, newton.step
    above = -dot(work.offset, point.z, shape.length) > goal.above
    if above:
        clear(step.x, columns)
        clear(step.s, shape.length)
        blend(step.z, shape.length, 1.0, point.z, 0.0, point.z)
        error = refine(system, newton, 1.0, work.cost, newton.accuracy)
        if not (error <= newton.accuracy and -dot(work.offset, step.z, shape.length) > goal.above):
            return RUNNING
    elif dot(work.cost, point.x, columns) < goal.below:
        blend(step.s, shape.length, 1.0, point.s, 1.0, newton.primal)
        for row in range(shape.zero):
            if abs(step.s[row]) > goal.tolerance * work.progress.size[row]:
                return RUNNING
    else:
        return RUNNING
    moved = step.z if above else step.s
    for element in range(shape.zero, shape.elements):
        if not inside(shape, element, moved, 0.0, moved):
            return RUNNING
    _write(shape, columns, out, point.x, point.s if above else moved, moved if above else point.z)
    return ABOVE if above else BELOW


@kernel_in_place
def iterate(memory: Floats, wishes: Floats, out: Floats, dgemm: int, dsyrk: int) -> tuple[int, int, int, int]:
    """Runs some iterations. Returns the status, the counts of iterations and refinements, and whether one was kept.

    `out` holds the start (x, s, z), and is given the answer and after it the iterate that is kept for warm starts.
    """
    work, goal = _as_work(memory), _as_goal(wishes)
    system, newton, progress, status = work.system, work.newton, work.progress, RUNNING
    system.shape.blas.dgemm, system.shape.blas.dsyrk = dgemm, dsyrk
    system.front.z, system.front.inverse = newton.point.z, newton.inverse
    system.least_pivot, newton.fraction = goal.least_pivot, goal.fraction
    if progress.iterations < 0:
        _start(work, goal, pointer_to(out))
    pause = progress.iterations + goal.iterations
    while status == RUNNING and progress.iterations < pause:
        status = _judge(work, goal, pointer_to(out))
        if status == RUNNING and not invert(system.shape, newton.inverse, newton.point.s):
            status = FAILED
        if status == RUNNING:
            factorise(system)
            progress.iterations += 1
            status = _passes_cutoff(work, goal, pointer_to(out))
        if status == RUNNING and not advance(system, newton) >= SHORTEST_STEP:
            status = FAILED
    if status == FAILED and progress.error <= NEARLY_SOLVED * goal.tolerance:
        status = SOLVED
    return status, progress.iterations, newton.solves, progress.warm
