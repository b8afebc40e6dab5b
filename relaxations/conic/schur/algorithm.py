"""The interior-point method from start to end. Python calls `prepare`, and then `iterate` until it stops running."""

from __future__ import annotations

from typing import TypeAlias

from boxdro.problems.arrays import Floats, Ints
from boxdro.relaxations.compiled import kernel_in_place, kernel_part
from boxdro.relaxations.conic.schur.cones import invert
from boxdro.relaxations.conic.schur.dense import copy
from boxdro.relaxations.conic.schur.low_rank_terms import find_terms
from boxdro.relaxations.conic.schur.memory import (
    Arena,
    Indices,
    at,
    pointer_to,
    record_words,
    take_reals,
    take_zeros,
    viewer,
)
from boxdro.relaxations.conic.schur.newton import Iterate, take_step
from boxdro.relaxations.conic.schur.nonsymmetric import scale_triples
from boxdro.relaxations.conic.schur.ordering import NO_FRONT, choose_order, link_fronts
from boxdro.relaxations.conic.schur.program import (
    has_table,
    list_members,
    make_tables,
    read_matrix,
    read_shape,
    unpack_vector,
)
from boxdro.relaxations.conic.schur.reduced_system import factorise, reserve_system
from boxdro.relaxations.conic.schur.starting_point import initialise
from boxdro.relaxations.conic.schur.termination import FAILED, RUNNING, check_termination, relaxed_status
from boxdro.relaxations.conic.schur.tolerances import SHORTEST_STEP
from boxdro.relaxations.conic.schur.workspace import SolveParameters, Workspace

# The status, the counts of iterations and of refinements, and whether an iterate was kept for warm starts.
IterateOutcome: TypeAlias = tuple[int, int, int, int]

# The words of the memory that Python uses. They are the first fields of the arena.
WORDS_NEEDED = 0
HALTED = 1

_TRIPLE_WORK = 1000  # of an exponential or power cone in one iteration

_as_workspace = viewer(Workspace)
_as_parameters = viewer(SolveParameters)
_WORKSPACE_WORDS = record_words(Workspace)


@kernel_part
def _open_arena(workspace: Workspace, memory: Floats) -> None:
    """Makes all of the memory an arena, in which only the workspace's own record is taken."""
    arena = workspace.arena
    arena.base = pointer_to(memory)
    arena.capacity = len(memory)
    arena.used = 0
    arena.halted = 0
    arena_words = take_zeros(arena, 0)
    workspace.system.tree.arena_words = arena_words
    workspace.system.shape.blas.halted = at(arena_words, HALTED)
    arena.used = _WORKSPACE_WORDS


@kernel_part
def _reserve_iterate(arena: Arena, point: Iterate, columns: int, length: int) -> None:
    point.x = take_reals(arena, columns)
    point.s = take_reals(arena, length)
    point.z = take_reals(arena, length)


@kernel_part
def _reserve_vectors(workspace: Workspace) -> None:
    arena = workspace.arena
    newton = workspace.newton
    system = workspace.system
    columns = system.matrix.columns
    length = system.shape.length
    equalities = system.shape.zero

    _reserve_iterate(arena, newton.point, columns, length)
    _reserve_iterate(arena, newton.direction, columns, length)
    _reserve_iterate(arena, newton.correction, columns, length)
    newton.primal_residual = take_reals(arena, length)
    newton.s_inverse = take_reals(arena, length)
    newton.target = take_reals(arena, length)
    newton.scaled_residual = take_reals(arena, length)
    newton.dual_residual = take_reals(arena, columns)
    newton.reduced_residual = take_reals(arena, columns)
    newton.dx_per_theta = take_reals(arena, columns)
    newton.dy_per_theta = take_reals(arena, equalities)
    newton.correction_dy = take_reals(arena, equalities)
    newton.equality_weights = take_reals(arena, equalities)
    workspace.info.data_size = take_reals(arena, system.shape.elements)

    system.front.z = newton.point.z
    system.front.s_inverse = newton.s_inverse


@kernel_part
def _other_work(workspace: Workspace) -> float:
    """That of an iteration outside the blocks' terms and the factorisation: products, vectors, rows and cones."""
    shape = workspace.system.shape
    matrix = workspace.system.matrix
    work = 2000.0 + 6 * matrix.loose_start[matrix.columns] + matrix.table_start[shape.elements] + 12 * shape.length
    work += _TRIPLE_WORK * (shape.elements - shape.symmetric)
    for element in range(shape.elements):
        side = shape.side[element]
        if side:
            work += side * (300 + side * side)
        elif workspace.system.tree.next_element[element] != NO_FRONT and not has_table(matrix, element):
            first = matrix.first_member[element]
            end = matrix.first_member[element + 1]
            for member in range(first, end):
                entries = matrix.end_entry[member] - matrix.first_entry[member]
                work += (end - first) * entries / 2
    return work


@kernel_part
def _analyse(workspace: Workspace, rows: Indices) -> float:
    """Orders the columns, finds the blocks' terms, and reserves the memory. Returns the work of one iteration."""
    arena = workspace.arena
    system = workspace.system
    shape = system.shape
    matrix = system.matrix
    tree = system.tree

    list_members(arena, matrix, shape.elements, tree.order)
    choose_order(arena, tree, workspace.cliques, shape, matrix)
    list_members(arena, matrix, shape.elements, tree.order)  # again, in the order of elimination
    front_words = link_fronts(arena, tree, workspace.cliques, shape, matrix)

    make_tables(arena, matrix, shape, rows)
    system.terms.member_slot = tree.slot
    assembly_work, term_words = find_terms(arena, system.terms, shape, matrix)
    factorisation_work = reserve_system(arena, system, front_words, term_words)
    _reserve_vectors(workspace)
    return assembly_work + factorisation_work + _other_work(workspace)


@kernel_in_place
def prepare(
    memory: Floats, cone_sizes: Ints, starts: Ints, rows: Ints, values: Floats, cost: Floats, offset: Floats
) -> float:
    """Lays a program out in `memory`. Returns the work of one iteration, or −1 if a column's rows do not increase.

    The matrix is given by compressed columns. The word WORDS_NEEDED then tells how many words `iterate` needs, which
    may be more than there are. Raises MemoryError if even the layout does not fit, and that word then tells how many
    were needed so far.
    """
    workspace = _as_workspace(memory)
    arena = workspace.arena
    shape = workspace.system.shape
    matrix = workspace.system.matrix
    tree = workspace.system.tree
    _open_arena(workspace, memory)
    workspace.info.iterations = -1
    read_shape(arena, shape, pointer_to(cone_sizes), len(cone_sizes), len(offset))

    columns = len(cost)
    matrix.columns = columns
    matrix.start = take_zeros(arena, columns + 1)
    tree.order = take_zeros(arena, columns)
    for column in range(columns):
        matrix.start[column + 1] = pointer_to(starts)[column + 1]
        tree.order[column] = column
    if not read_matrix(arena, matrix, shape, pointer_to(rows), pointer_to(values)):
        return -1.0

    workspace.cost = take_reals(arena, columns)
    workspace.offset = take_reals(arena, shape.length)
    copy(workspace.cost, columns, pointer_to(cost))
    unpack_vector(shape, workspace.offset, pointer_to(offset))
    return _analyse(workspace, pointer_to(rows))


@kernel_in_place
def iterate(
    memory: Floats, parameter_values: Floats, points: Floats, dgemm: int, exponents: Floats | None
) -> IterateOutcome:
    """Runs as many iterations as the parameters allow. The status is RUNNING if another call can go on from there.

    `points` holds the start (x, s, z), and is given the answer and after it the iterate that is kept for warm starts.
    `exponents` is None without exponential and power cones, and what only they need is then not compiled.
    """
    workspace = _as_workspace(memory)
    parameters = _as_parameters(parameter_values)
    system = workspace.system
    newton = workspace.newton
    info = workspace.info
    system.shape.blas.dgemm = dgemm
    system.least_pivot = parameters.least_pivot
    newton.step_fraction = parameters.step_fraction
    if exponents is not None:
        system.shape.exponent = pointer_to(exponents)
    if info.iterations < 0:
        initialise(workspace, parameters, pointer_to(points))

    status = RUNNING
    pause_at = info.iterations + parameters.iterations
    while info.iterations < pause_at:
        status = check_termination(workspace, parameters, pointer_to(points))
        if status != RUNNING:
            break

        info.iterations += 1
        status = FAILED  # unless the whole step succeeds
        if not invert(system.shape, newton.s_inverse, newton.point.s):
            break
        if exponents is not None:
            scale_triples(system.shape, newton.s_inverse, newton.point.s, newton.point.z)
        factorise(system)
        if workspace.arena.halted:
            break
        step_length = take_step(system, newton, exponents)
        if workspace.arena.halted or not step_length >= SHORTEST_STEP:
            break
        status = RUNNING

    if status == FAILED:
        status = relaxed_status(info, parameters)
    return status, info.iterations, newton.refinements, info.has_warm_start
