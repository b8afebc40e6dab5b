"""The reduced Newton system: M·dx + Eᵀ·dy = f and E·dx = g, where M = Aᵀ{z, A·, s⁻¹} and E holds the equalities.

M + EᵀρE is factored front by front; the second term makes it definite where a column is in no cone. The equalities are
then solved for through their own dense Schur complement.
"""

from __future__ import annotations

from boxdro.relaxations.compiled import kernel_part
from boxdro.relaxations.conic.schur.assembly import Front, add_block, add_row, add_second_order
from boxdro.relaxations.conic.schur.dense import (
    backward,
    blend,
    cholesky,
    clear,
    copy,
    dot,
    forward,
    forward_rows,
    multiply,
)
from boxdro.relaxations.conic.schur.low_rank_terms import LowRankTerms
from boxdro.relaxations.conic.schur.memory import Arena, Indices, Reals, at, indices, reals, record
from boxdro.relaxations.conic.schur.ordering import EliminationTree, slot_of
from boxdro.relaxations.conic.schur.program import ConeShape, ProgramMatrix
from boxdro.relaxations.conic.schur.tolerances import EMPTY_PIVOT

_PIECE = 1 << 20  # words


@record
class ReducedSystem:
    shape: ConeShape
    matrix: ProgramMatrix
    tree: EliminationTree
    terms: LowRankTerms
    front: Front
    lifted: Indices  # the slots that the columns passed on have in the parent, front after front
    penalty: Reals  # [equality]: ρ
    least_pivot: float  # as a share of the diagonal entry
    diagonal: Reals  # [position] of M
    border: Reals  # U⁻ᵀEᵀ, by position
    corner: Reals  # the factor of E·M⁻¹·Eᵀ
    vector: Reals  # [position]
    gathered: Reals  # a front's rows of `vector` or `border`


@kernel_part
def reserve_system(arena: Arena, system: ReducedSystem, words: int) -> float:
    """Returns the work of a factorisation. Its memory, and all that is taken after it, is only counted, not touched."""
    tree, zero, columns = system.tree, system.shape.zero, system.matrix.columns
    system.lifted = at(tree.words, arena.used)
    work, largest = zero * zero * (columns + zero / 6) / 16, zero
    for front in range(tree.fronts):
        size, pivots = tree.size[front], tree.first[front + 1] - tree.first[front]
        lifted = indices(arena, size - pivots)
        for index in range(size - pivots):
            lifted[index] = slot_of(tree, tree.parent[front], tree.words[tree.listing[front] + index])
        work += 100 + size * size / 2 + pivots * size * (1 + zero / 16 + (size - pivots * 2 / 3) / 40) + 60 * pivots
        largest = max(largest, size)
    arena.capacity = 1 << 62
    system.penalty, system.diagonal, system.vector = reals(arena, zero), reals(arena, columns), reals(arena, columns)
    system.front.spare, system.gathered = reals(arena, system.shape.length), reals(arena, largest * max(zero, 2))
    system.border, system.corner = reals(arena, columns * zero), reals(arena, zero * zero)
    system.front.scratch, system.terms.scratch = system.gathered, reals(arena, system.terms.used)
    tree.values = reals(arena, words)
    return work


@kernel_part
def _assemble(system: ReducedSystem, element: int) -> None:
    """Adds an element and those that follow it to the front."""
    shape, matrix, front, slot = system.shape, system.matrix, system.front, system.tree.slot
    while element >= 0 and not shape.blas.halted[0]:
        if element < shape.linear:
            weight = system.penalty[element] if element < shape.zero else front.z[element] * front.inverse[element]
            add_row(front, matrix, slot, element, weight)
        elif shape.side[element]:
            add_block(front, matrix, system.terms, shape, element)
        else:
            add_second_order(front, matrix, slot, shape, element)
        element = system.tree.following[element]


@kernel_part
def _move(tree: EliminationTree, front: int, rows: Reals, gathered: Reals, width: int, back: bool) -> None:
    """Copies a front's rows of a matrix into one piece, or back."""
    pivots = tree.first[front + 1] - tree.first[front]
    for index in range(tree.size[front]):
        position = tree.first[front] + index if index < pivots else tree.words[tree.listing[front] + index - pivots]
        here, there = at(gathered, index * width), at(rows, position * width)
        source, target = (here, there) if back else (there, here)
        if width == 1:
            target[0] = source[0]
        else:
            copy(target, width, source)


@kernel_part
def _factor_equalities(system: ReducedSystem) -> None:
    tree, matrix, zero = system.tree, system.matrix, system.shape.zero
    clear(system.border, matrix.columns * zero)
    for row in range(zero):
        for member in range(matrix.members[row], matrix.members[row + 1]):
            system.border[tree.position[matrix.column[member]] * zero + row] = matrix.value[matrix.first[member]]
    for front in range(tree.fronts):
        _move(tree, front, system.border, system.gathered, zero, False)
        pivots = tree.first[front + 1] - tree.first[front]
        forward_rows(at(tree.values, tree.storage[front]), tree.size[front], pivots, system.gathered, zero)
        _move(tree, front, system.border, system.gathered, zero, True)
    multiply(system.shape.blas, system.corner, system.border, system.border, zero, zero, matrix.columns)
    for row in range(zero):
        entry = system.corner[row * zero + row]
        system.gathered[row] = system.least_pivot * entry if entry > 0 else EMPTY_PIVOT
        system.corner[row * zero + row] += system.gathered[row]
    cholesky(system.shape.blas, system.corner, zero, zero, system.gathered, False)


@kernel_part
def _clear_unless_halted(system: ReducedSystem, out: Reals, length: int) -> None:
    """The first touch of gigabytes takes seconds."""
    done = 0
    while done < length and not system.shape.blas.halted[0]:
        clear(at(out, done), min(_PIECE, length - done))
        done += _PIECE


@kernel_part
def factorise(system: ReducedSystem) -> None:
    """Factors the system for the scaling in `system.front`."""
    tree, lifted, floors = system.tree, system.lifted, system.gathered
    _clear_unless_halted(system, tree.values, tree.shared)
    clear(system.diagonal, system.matrix.columns)
    for front in range(tree.fronts):
        if system.shape.blas.halted[0]:
            return
        size, first = tree.size[front], tree.first[front]
        values, pivots = at(tree.values, tree.storage[front]), tree.first[front + 1] - first
        listed = at(tree.words, tree.listing[front])
        if tree.storage[front] >= tree.shared:
            _clear_unless_halted(system, values, size * size)
        system.front.values, system.front.size = values, size
        _assemble(system, tree.elements[front])
        # `diagonal` holds what earlier pivots took from each diagonal entry, as rounding errors scale with the whole.
        for i in range(pivots):
            entry = values[i * size + i] + system.diagonal[first + i]
            floors[i] = system.least_pivot * entry if entry > 0 else EMPTY_PIVOT
        for i in range(pivots, size):
            system.diagonal[listed[i - pivots]] += values[i * size + i]
        if not cholesky(system.shape.blas, values, size, pivots, floors, False):
            return
        for i in range(size - pivots):
            parent, row = tree.parent[front], at(values, (pivots + i) * size + pivots)
            target = at(tree.values, tree.storage[parent] + lifted[i] * tree.size[parent])
            system.diagonal[listed[i]] -= row[i]
            for j in range(i, size - pivots):
                target[lifted[j]] += row[j]
        lifted = at(lifted, size - pivots)
    if system.shape.zero:
        _factor_equalities(system)


@kernel_part
def solve(system: ReducedSystem, dx: Reals, dy: Reals) -> None:
    """Replaces the right-hand sides f and g by the solution."""
    tree, matrix, zero, vector = system.tree, system.matrix, system.shape.zero, system.vector
    for row in range(zero):
        for member in range(matrix.members[row], matrix.members[row + 1]):
            dx[matrix.column[member]] += system.penalty[row] * dy[row] * matrix.value[matrix.first[member]]
    for position in range(matrix.columns):
        vector[position] = dx[tree.order[position]]
    for front in range(tree.fronts):
        _move(tree, front, vector, system.gathered, 1, False)
        pivots = tree.first[front + 1] - tree.first[front]
        forward(at(tree.values, tree.storage[front]), tree.size[front], pivots, system.gathered)
        _move(tree, front, vector, system.gathered, 1, True)
    if zero:
        multiply(system.shape.blas, system.gathered, vector, system.border, 1, zero, matrix.columns)
        blend(dy, zero, 1.0, system.gathered, -1.0, dy)
        forward(system.corner, zero, zero, dy)
        backward(system.corner, zero, zero, dy)
        for position in range(matrix.columns):
            vector[position] -= dot(at(system.border, position * zero), dy, zero)
    for front in range(tree.fronts - 1, -1, -1):
        _move(tree, front, vector, system.gathered, 1, False)
        pivots = tree.first[front + 1] - tree.first[front]
        backward(at(tree.values, tree.storage[front]), tree.size[front], pivots, system.gathered)
        for index in range(pivots):
            position = tree.first[front] + index
            dx[tree.order[position]] = vector[position] = system.gathered[index]
