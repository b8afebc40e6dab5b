"""The interior-point method from start to end. Python calls `prepare`, and then `iterate` until it stops running."""

from __future__ import annotations

from boxdro.problems.arrays import Floats, Ints
from boxdro.relaxations.compiled import kernel_in_place, kernel_part
from boxdro.relaxations.conic.schur.cones import invert
from boxdro.relaxations.conic.schur.dense import copy
from boxdro.relaxations.conic.schur.low_rank_terms import find_terms
from boxdro.relaxations.conic.schur.memory import Arena, at, indices, pointer_to, reals, viewer, words
from boxdro.relaxations.conic.schur.newton import Iterate, advance
from boxdro.relaxations.conic.schur.ordering import NO_FRONT, choose_order, link_fronts
from boxdro.relaxations.conic.schur.program import list_members, read_matrix, read_shape, read_vector
from boxdro.relaxations.conic.schur.reduced_system import factorise, reserve_system
from boxdro.relaxations.conic.schur.starting_point import start
from boxdro.relaxations.conic.schur.termination import FAILED, RUNNING, check_termination, verdict
from boxdro.relaxations.conic.schur.tolerances import NEARLY, RAY, SHORTEST_STEP
from boxdro.relaxations.conic.schur.workspace import SolveParameters, Workspace

WANTED, HALTED = range(2)  # the words of the memory that Python uses
_as_work, _as_goal, _HEADER = viewer(Workspace), viewer(SolveParameters), words(Workspace)


@kernel_part
def _reserve_point(arena: Arena, point: Iterate, columns: int, length: int) -> None:
    point.x, point.s, point.z = reals(arena, columns), reals(arena, length), reals(arena, length)


@kernel_part
def _reserve_vectors(work: Workspace) -> None:
    arena, newton, shape = work.arena, work.newton, work.system.shape
    columns, length, zero = work.system.matrix.columns, shape.length, shape.zero
    _reserve_point(arena, newton.point, columns, length)
    _reserve_point(arena, newton.step, columns, length)
    _reserve_point(arena, newton.extra, columns, length)
    newton.primal, newton.inverse, newton.target = reals(arena, length), reals(arena, length), reals(arena, length)
    newton.scaled, newton.dual, newton.pulled = reals(arena, length), reals(arena, columns), reals(arena, columns)
    newton.unit_x, newton.unit_y, newton.extra_y = reals(arena, columns), reals(arena, zero), reals(arena, zero)
    newton.prices, work.progress.size = reals(arena, zero), reals(arena, shape.elements)
    work.system.front.z, work.system.front.inverse = newton.point.z, newton.inverse


@kernel_part
def _other_work(work: Workspace) -> float:
    """That of an iteration outside the blocks' terms and the factorisation: products, vectors, rows and cones."""
    shape, matrix = work.system.shape, work.system.matrix
    effort = 2000.0 + 6 * matrix.start[matrix.columns] + 12 * shape.length
    for element in range(shape.elements):
        side, members = shape.side[element], matrix.members[element + 1] - matrix.members[element]
        if side:
            effort += side * (300 + side * side)
        elif work.system.tree.following[element] != NO_FRONT:
            for member in range(matrix.members[element], matrix.members[element + 1]):
                effort += members * (matrix.last[member] - matrix.first[member]) / 2
    return effort


@kernel_in_place
def prepare(
    memory: Floats, sizes: Ints, pointers: Ints, rows: Ints, values: Floats, cost: Floats, offset: Floats
) -> float:
    """Lays a program out in `memory`. Returns the work of one iteration, or −1 if a column's rows do not increase.

    The word WANTED then tells how many words `iterate` needs, which may be more than there are. Raises MemoryError if
    even the layout does not fit, and WANTED then tells how many were wanted so far.
    """
    work = _as_work(memory)
    arena, system, columns = work.arena, work.system, len(cost)
    shape, matrix, tree = system.shape, system.matrix, system.tree
    arena.base, arena.used, arena.capacity, arena.halted = pointer_to(memory), 0, len(memory), 0
    tree.words, arena.used, work.progress.iterations = indices(arena, 0), _HEADER, -1
    shape.blas.halted = at(tree.words, HALTED)
    read_shape(arena, shape, pointer_to(sizes), len(sizes), len(offset))
    matrix.columns, matrix.start, tree.order = columns, indices(arena, columns + 1), indices(arena, columns)
    for column in range(columns):
        matrix.start[column + 1], tree.order[column] = pointer_to(pointers)[column + 1], column
    if not read_matrix(arena, matrix, shape, pointer_to(rows), pointer_to(values)):
        return -1.0
    work.cost, work.offset = reals(arena, columns), reals(arena, shape.length)
    copy(work.cost, columns, pointer_to(cost))
    read_vector(shape, work.offset, pointer_to(offset))
    list_members(arena, matrix, shape.elements, tree.order)
    choose_order(arena, tree, work.cliques, shape, matrix)
    list_members(arena, matrix, shape.elements, tree.order)
    fronts = link_fronts(arena, tree, work.cliques, shape, matrix)
    system.terms.slots = tree.slot
    effort = find_terms(arena, system.terms, shape, matrix) + reserve_system(arena, system, fronts)
    _reserve_vectors(work)
    return effort + _other_work(work)


@kernel_in_place
def iterate(memory: Floats, wishes: Floats, out: Floats, dgemm: int, dsyrk: int) -> tuple[int, int, int, int]:
    """Runs some iterations. Returns the status, the counts of iterations and refinements, and whether one was kept.

    `out` holds the start (x, s, z), and is given the answer and after it the iterate that is kept for warm starts.
    """
    work, goal, answer = _as_work(memory), _as_goal(wishes), pointer_to(out)
    system, newton, progress, status = work.system, work.newton, work.progress, RUNNING
    system.shape.blas.dgemm, system.shape.blas.dsyrk = dgemm, dsyrk
    system.least_pivot, newton.fraction = goal.least_pivot, goal.fraction
    if progress.iterations < 0:
        start(work, goal, answer)
    pause = progress.iterations + goal.iterations
    while status == RUNNING and progress.iterations < pause:
        status = check_termination(work, goal, answer)
        if status != RUNNING:
            break
        progress.iterations, status = progress.iterations + 1, FAILED
        if invert(system.shape, newton.inverse, newton.point.s):
            factorise(system)
            if work.arena.halted:
                break
            if advance(system, newton) >= SHORTEST_STEP and not work.arena.halted:
                status = RUNNING
    if status == FAILED:
        status = verdict(progress, NEARLY * goal.tolerance, NEARLY * RAY)
    return status, progress.iterations, newton.refinements, progress.kept
