"""The reduced Newton system: M·dx + Eᵀ·dy = f and E·dx = g, where M = Aᵀ{z, A·, s⁻¹} and E holds the equalities.

M + EᵀρE = UᵀU is factored front by front; the second term makes it definite where a column is in no cone. The
equalities are then solved for through their own dense Schur complement.
"""

from __future__ import annotations

from boxdro.relaxations.compiled import kernel_part
from boxdro.relaxations.conic.schur.assembly import Front, add_block, add_row, add_second_order, add_table, add_triple
from boxdro.relaxations.conic.schur.cholesky import backward_solve, cholesky, forward_solve, forward_solve_rows
from boxdro.relaxations.conic.schur.dense import axpby, clear, copy, dot, multiply
from boxdro.relaxations.conic.schur.low_rank_terms import LowRankTerms
from boxdro.relaxations.conic.schur.memory import Arena, Indices, Reals, at, record, take_reals, take_zeros
from boxdro.relaxations.conic.schur.ordering import EliminationTree, passed_on, pivot_count, slot_of
from boxdro.relaxations.conic.schur.program import ConeShape, ProgramMatrix
from boxdro.relaxations.conic.schur.tolerances import EMPTY_PIVOT

_WORDS_PER_CLEARING = 1 << 20  # between looks at whether the solve is halted
_UNLIMITED = 1 << 62  # words


@record
class ReducedSystem:
    """The program, the structure of its Schur complement, and the factors."""

    shape: ConeShape
    matrix: ProgramMatrix
    tree: EliminationTree
    terms: LowRankTerms
    front: Front
    parent_slots: Indices  # the slots that the columns passed on have in the parent, front after front
    penalty: Reals  # [equality]: ρ
    least_pivot: float  # as a share of the diagonal entry
    diagonal_loss: Reals  # [position]: what earlier pivots have taken from M's diagonal entry
    border: Reals  # U⁻ᵀEᵀ, by position
    equality_factor: Reals  # the Cholesky factor of E·M⁻¹·Eᵀ
    vector: Reals  # [position]: scratch for a solve
    scratch: Reals  # for a front's rows of `vector` or `border`, or for the floors of its pivots


@kernel_part
def reserve_system(arena: Arena, system: ReducedSystem, front_words: int, term_words: int) -> float:
    """Returns the work of a factorisation. Its memory, and all that is taken after it, is only counted, not touched."""
    tree = system.tree
    equalities = system.shape.zero
    columns = system.matrix.columns
    system.parent_slots = at(tree.arena_words, arena.used)
    work = equalities * equalities * (columns + equalities / 6) / 16
    largest_size = equalities
    for front in range(tree.fronts):
        size = tree.size[front]
        pivots = pivot_count(tree, front)
        passed = passed_on(tree, front)
        slots = take_zeros(arena, size - pivots)
        for index in range(size - pivots):
            slots[index] = slot_of(tree, tree.parent[front], passed[index])

        work_per_entry = 1 + equalities / 16 + (size - pivots * 2 / 3) / 40
        elimination_work = pivots * size * work_per_entry
        work += 100 + size * size / 2 + elimination_work + 60 * pivots
        largest_size = max(largest_size, size)

    arena.capacity = _UNLIMITED
    system.penalty = take_reals(arena, equalities)
    system.diagonal_loss = take_reals(arena, columns)
    system.vector = take_reals(arena, columns)
    system.front.dense_column = take_reals(arena, system.shape.length)
    system.scratch = take_reals(arena, largest_size * max(equalities, 2))
    system.front.scratch = system.scratch
    system.border = take_reals(arena, columns * equalities)
    system.equality_factor = take_reals(arena, equalities * equalities)
    system.terms.scratch = take_reals(arena, term_words)
    tree.values = take_reals(arena, front_words)
    return work


@kernel_part
def _assemble(system: ReducedSystem, first_element: int) -> None:
    """Adds an element and those that follow it to the front."""
    shape = system.shape
    matrix = system.matrix
    front = system.front
    slots = system.tree.slot
    element = first_element
    while element >= 0 and not shape.blas.halted[0]:
        if element < shape.linear:
            weight = system.penalty[element] if element < shape.zero else front.z[element] * front.s_inverse[element]
            add_row(front, matrix, slots, element, weight)
        elif element >= shape.symmetric:
            add_triple(front, matrix, slots, shape, element)
        elif system.terms.by_table[element]:
            add_table(front, matrix, system.terms, shape, element)
        elif shape.side[element]:
            add_block(front, matrix, system.terms, shape, element)
        else:
            add_second_order(front, matrix, slots, shape, element)
        element = system.tree.next_element[element]


@kernel_part
def _copy_front_rows(
    tree: EliminationTree, front: int, rows: Reals, gathered: Reals, width: int, scatter: bool
) -> None:
    """Gathers a front's rows of a matrix into one piece, or scatters them back."""
    pivots = pivot_count(tree, front)
    passed = passed_on(tree, front)
    for index in range(tree.size[front]):
        position = tree.first_pivot[front] + index if index < pivots else passed[index - pivots]
        source = at(rows, position * width)
        target = at(gathered, index * width)
        if scatter:
            source, target = target, source
        if width == 1:
            target[0] = source[0]
        else:
            copy(target, width, source)


@kernel_part
def _factor_equalities(system: ReducedSystem) -> None:
    """Finds the border, and from it factors the equalities' own Schur complement."""
    tree = system.tree
    matrix = system.matrix
    blas = system.shape.blas
    equalities = system.shape.zero
    border = system.border
    clear(border, matrix.columns * equalities)
    for row in range(equalities):
        for member in range(matrix.first_member[row], matrix.first_member[row + 1]):
            position = tree.position[matrix.column[member]]
            border[position * equalities + row] = matrix.value[matrix.first_entry[member]]

    gathered = system.scratch
    for front in range(tree.fronts):
        factor = at(tree.values, tree.storage[front])
        _copy_front_rows(tree, front, border, gathered, equalities, scatter=False)
        if equalities == 1:
            forward_solve(factor, tree.size[front], pivot_count(tree, front), gathered)
        else:
            forward_solve_rows(factor, tree.size[front], pivot_count(tree, front), gathered, equalities)
        _copy_front_rows(tree, front, border, gathered, equalities, scatter=True)

    complement = system.equality_factor
    floors = system.scratch
    multiply(blas, complement, border, border, equalities, equalities, matrix.columns)
    for row in range(equalities):
        diagonal = row * equalities + row
        entry = complement[diagonal]
        floors[row] = system.least_pivot * entry if entry > 0 else EMPTY_PIVOT
        complement[diagonal] += floors[row]
    cholesky(blas, complement, equalities, pivots=equalities, floors=floors, strict=False)


@kernel_part
def _clear_unless_halted(system: ReducedSystem, out: Reals, length: int) -> None:
    """The first touch of gigabytes takes seconds."""
    done = 0
    while done < length and not system.shape.blas.halted[0]:
        clear(at(out, done), min(_WORDS_PER_CLEARING, length - done))
        done += _WORDS_PER_CLEARING


@kernel_part
def _eliminate_front(system: ReducedSystem, front: int, parent_slots: Indices) -> bool:
    """Eliminates an assembled front's pivots, and adds what is left to its parent. False if the solve is halted."""
    tree = system.tree
    values = system.front.values
    size = tree.size[front]
    first_pivot = tree.first_pivot[front]
    pivots = pivot_count(tree, front)
    passed = passed_on(tree, front)
    passed_count = size - pivots

    # A pivot's floor is a share of the whole diagonal entry of M, as rounding errors scale with that.
    floors = system.scratch
    for i in range(pivots):
        entry = values[i * size + i] + system.diagonal_loss[first_pivot + i]
        floors[i] = system.least_pivot * entry if entry > 0 else EMPTY_PIVOT

    # The other diagonal entries lose the difference between their values before and after.
    for i in range(pivots, size):
        system.diagonal_loss[passed[i - pivots]] += values[i * size + i]
    if not cholesky(system.shape.blas, values, size, pivots=pivots, floors=floors, strict=False):
        return False

    parent = tree.parent[front]
    for i in range(passed_count):
        row = at(values, (pivots + i) * size + pivots)
        parent_row = at(tree.values, tree.storage[parent] + parent_slots[i] * tree.size[parent])
        system.diagonal_loss[passed[i]] -= row[i]
        for j in range(i, passed_count):
            parent_row[parent_slots[j]] += row[j]
    return True


@kernel_part
def factorise(system: ReducedSystem) -> None:
    """Factors the system for the scaling in `system.front`."""
    tree = system.tree
    _clear_unless_halted(system, tree.values, tree.parent_words)
    clear(system.diagonal_loss, system.matrix.columns)

    parent_slots = system.parent_slots
    for front in range(tree.fronts):
        if system.shape.blas.halted[0]:
            return
        size = tree.size[front]
        values = at(tree.values, tree.storage[front])
        is_leaf = tree.storage[front] >= tree.parent_words
        if is_leaf:  # leaves overlap, so each is cleared only now
            _clear_unless_halted(system, values, size * size)

        system.front.values = values
        system.front.size = size
        _assemble(system, tree.first_element[front])
        if not _eliminate_front(system, front, parent_slots):
            return
        parent_slots = at(parent_slots, size - pivot_count(tree, front))

    if system.shape.zero:
        _factor_equalities(system)


@kernel_part
def _solve_equalities(system: ReducedSystem, dy: Reals) -> None:
    """Between the two substitutions: replaces g by dy, and takes U⁻ᵀEᵀ·dy from `system.vector`."""
    equalities = system.shape.zero
    columns = system.matrix.columns
    vector = system.vector
    product = system.scratch
    multiply(system.shape.blas, product, vector, system.border, 1, equalities, columns)
    axpby(dy, equalities, 1.0, product, -1.0, dy)
    forward_solve(system.equality_factor, equalities, equalities, dy)
    backward_solve(system.equality_factor, equalities, equalities, dy)
    for position in range(columns):
        border_row = at(system.border, position * equalities)
        vector[position] -= dot(border_row, dy, equalities)


@kernel_part
def solve(system: ReducedSystem, dx: Reals, dy: Reals) -> None:
    """Replaces the right-hand sides f and g by the solution."""
    tree = system.tree
    matrix = system.matrix
    vector = system.vector
    gathered = system.scratch

    for row in range(system.shape.zero):  # f gains Eᵀρg, as M has gained EᵀρE
        for member in range(matrix.first_member[row], matrix.first_member[row + 1]):
            coefficient = matrix.value[matrix.first_entry[member]]
            dx[matrix.column[member]] += system.penalty[row] * dy[row] * coefficient
    for position in range(matrix.columns):
        vector[position] = dx[tree.order[position]]

    for front in range(tree.fronts):
        factor = at(tree.values, tree.storage[front])
        _copy_front_rows(tree, front, vector, gathered, 1, scatter=False)
        forward_solve(factor, tree.size[front], pivot_count(tree, front), gathered)
        _copy_front_rows(tree, front, vector, gathered, 1, scatter=True)

    if system.shape.zero:
        _solve_equalities(system, dy)

    for front in range(tree.fronts - 1, -1, -1):
        factor = at(tree.values, tree.storage[front])
        pivots = pivot_count(tree, front)
        _copy_front_rows(tree, front, vector, gathered, 1, scatter=False)
        backward_solve(factor, tree.size[front], pivots, gathered)
        for index in range(pivots):
            position = tree.first_pivot[front] + index
            value = gathered[index]
            vector[position] = value
            dx[tree.order[position]] = value
