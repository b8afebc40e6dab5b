"""The order in which the columns are eliminated, as a tree of dense fronts.

The Schur complement is a sum of one dense matrix for each element, on its members. A greedy least-degree rule merges
the cliques around one column into a front, and eliminates every column that is in no other clique. So a block's own
variables go first, and only the few that join the blocks are left for the root.
"""

from __future__ import annotations

from boxdro.relaxations.compiled import kernel_part
from boxdro.relaxations.conic.schur.memory import Arena, Indices, Reals, at, indices, record
from boxdro.relaxations.conic.schur.program import ConeShape, ProgramMatrix

NO_FRONT = -2  # in `following`, for an element that is not part of the Schur complement
_SMALL_FRONT = 12  # up to this size, a front costs little more than its handling
_SMALL_ROOT = 32
# The ordering cannot look at the clock. Once fronts have passed on this many entries, the other columns form the root.
_BUDGET, _BUDGET_PER_ENTRY = 200_000_000, 100
_PASS = 1000  # columns that a pass may look at for each that it eliminates
_LONG_EQUALITY = 32


@record
class EliminationTree:
    """A front lists its pivots and then the columns that it passes on, both as increasing positions in the order."""

    fronts: int
    order: Indices  # [position]: the column
    position: Indices  # [column]
    first: Indices  # [front]: the position of its first pivot, and the number of columns at the end
    size: Indices  # [front]
    listing: Indices  # [front]: where in the arena the columns that it passes on are listed
    words: Indices  # the arena
    parent: Indices  # [front], or −1
    elements: Indices  # [front]: the first element that is added to it, or −1
    following: Indices  # [element]: the next one of the same front, or −1
    slot: Indices  # [member]: its place in that front
    storage: Indices  # [front]: where its matrix starts in `values`
    values: Reals
    shared: int  # the words at the start of `values`, which hold the fronts that have children


@record
class Cliques:
    """The elements, and after them what each front passes on."""

    merged: Indices  # [clique]: 0 while it is live, else 1 + the clique that took it in
    count: Indices  # [column]: its live cliques, or −1 once it is eliminated
    degree: Indices  # [column]: the sum of their sizes
    seen: Indices  # [column]: the last front that listed it
    front: Indices  # the columns of the front being made


@kernel_part
def _count_cliques(shape: ConeShape, matrix: ProgramMatrix, cliques: Cliques) -> int:
    """Returns the size of the largest. An element of one member joins nothing, and is marked as merged into itself.

    So is a long equality whose members all lie in cones. It is left out of the Schur complement, which it would fill.
    """
    largest = 0
    for element in range(shape.elements - 1, -1, -1):
        first, last = matrix.members[element], matrix.members[element + 1]
        needed = element >= shape.zero or last - first < _LONG_EQUALITY
        for member in range(first, last):
            needed |= matrix.element[matrix.start[matrix.column[member] + 1] - 1] < shape.zero
        if not needed or last - first < 2:
            cliques.merged[element] = element + 1
            continue
        largest = max(largest, last - first)
        for member in range(first, last):
            cliques.count[matrix.column[member]] += 1
            cliques.degree[matrix.column[member]] += last - first
    return largest


@kernel_part
def _merge_around(tree: EliminationTree, cliques: Cliques, matrix: ProgramMatrix, elements: int, pivot: int) -> int:
    """Merges the live cliques of a column into a new one. Returns how many columns it has listed in `front`."""
    new, size = elements + tree.fronts, 1
    cliques.front[0], cliques.seen[pivot] = pivot, new + 1
    for entry in range(matrix.start[pivot], matrix.start[pivot + 1]):
        clique = element = matrix.element[entry]
        if cliques.merged[element] == element + 1:
            continue
        while cliques.merged[clique]:
            clique = cliques.merged[clique] - 1
        cliques.merged[element] = new + 1
        if clique == new:
            continue
        cliques.merged[clique] = new + 1
        if clique < elements:
            listed, length = (
                at(matrix.column, matrix.members[clique]),
                matrix.members[clique + 1] - matrix.members[clique],
            )
        else:
            front = clique - elements
            listed = at(tree.words, tree.listing[front])
            length = tree.size[front] - tree.first[front + 1] + tree.first[front]
        for index in range(length):
            column = listed[index]
            cliques.count[column] -= 1
            cliques.degree[column] -= length
            if cliques.seen[column] != new + 1:
                cliques.front[size], cliques.seen[column] = column, new + 1
                size += 1
    return size


@kernel_part
def _close_front(arena: Arena, tree: EliminationTree, cliques: Cliques, elements: int, size: int) -> int:
    """Eliminates the listed columns that are in no other clique, and returns how many are passed on."""
    front, passed = tree.fronts, 0
    done = tree.first[front]
    for index in range(size):
        column = cliques.front[index]
        if cliques.count[column]:
            cliques.front[passed] = column
            passed += 1
        else:
            cliques.count[column], tree.order[done], tree.position[column] = -1, column, done
            done += 1
    if front and cliques.merged[elements + front - 1]:
        pivots = tree.first[front] - tree.first[front - 1]
        joined, shared = size + pivots, tree.size[front - 1] - pivots
        if joined <= _SMALL_FRONT or (8 * (size - shared) <= shared and pivots * (size - shared) <= shared):
            # The front before is a child that would gain few zeros, so the two are made one. Its number is spent on an
            # empty front, because cliques already point to the new one.
            tree.first[front], size, tree.size[front - 1] = tree.first[front - 1], joined, 0
            arena.used = tree.listing[front - 1]
    tree.first[front + 1], tree.size[front], tree.listing[front] = done, size, arena.used
    listed = indices(arena, passed)
    for index in range(passed):
        column = listed[index] = cliques.front[index]
        cliques.count[column] += 1
        cliques.degree[column] += passed
    tree.fronts += 1
    return passed


@kernel_part
def choose_order(
    arena: Arena, tree: EliminationTree, cliques: Cliques, shape: ConeShape, matrix: ProgramMatrix
) -> None:
    """Fills the order and the fronts, whose lists still hold columns and not positions."""
    columns = matrix.columns
    tree.fronts, tree.position, tree.first = 0, indices(arena, columns), indices(arena, columns + 2)
    tree.size, tree.listing = indices(arena, columns + 1), indices(arena, columns + 1)
    cliques.merged, cliques.count = indices(arena, shape.elements + columns + 1), indices(arena, columns)
    cliques.degree, cliques.seen, cliques.front = (
        indices(arena, columns),
        indices(arena, columns),
        indices(arena, columns),
    )
    largest, left, allowed = _count_cliques(shape, matrix, cliques), columns, 0
    budget = _BUDGET + _BUDGET_PER_ENTRY * matrix.start[columns]
    while left > _SMALL_ROOT and 5 * largest < 4 * left and budget > 0:
        least, budget, before = 1 << 62, budget - columns, left
        for column in range(columns):
            if cliques.count[column] < 0:
                continue
            if cliques.degree[column] <= allowed and 5 * largest < 4 * left and budget > 0:
                size = _merge_around(tree, cliques, matrix, shape.elements, column)
                largest = _close_front(arena, tree, cliques, shape.elements, size)
                left, budget = columns - tree.first[tree.fronts], budget - largest * largest
            else:
                least = min(least, cliques.degree[column])
        wasted = (before - left) * _PASS < columns  # as when a long band is eaten from its ends
        allowed = max(least, allowed if wasted else 0)
        allowed += allowed // 4 + 2
    size = 0
    for column in range(columns):
        if cliques.count[column] >= 0:
            cliques.front[size], cliques.count[column] = column, 0
            size += 1
    _close_front(arena, tree, cliques, shape.elements, size)


@kernel_part
def slot_of(tree: EliminationTree, front: int, position: int) -> int:
    """The place of a position in a front that lists it."""
    pivots = tree.first[front + 1] - tree.first[front]
    if position < tree.first[front + 1]:
        return position - tree.first[front]
    listed, low, high = at(tree.words, tree.listing[front]), 0, tree.size[front] - pivots - 1
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if listed[middle] < position else (low, middle)
    return pivots + low


@kernel_part
def link_fronts(arena: Arena, tree: EliminationTree, cliques: Cliques, shape: ConeShape, matrix: ProgramMatrix) -> int:
    """Gives each front its parent, its elements and its storage. Returns the words that all fronts need."""
    tree.parent, tree.elements = indices(arena, tree.fronts), indices(arena, tree.fronts)
    tree.following, tree.slot = indices(arena, shape.elements), indices(arena, matrix.members[shape.elements])
    tree.storage, owner = indices(arena, tree.fronts), cliques.front
    for front in range(tree.fronts):
        tree.elements[front] = tree.parent[front] = tree.storage[front] = -1
        for position in range(tree.first[front], tree.first[front + 1]):
            owner[position] = front
    tree.shared = 0
    for front in range(tree.fronts):
        listed, passed = (
            at(tree.words, tree.listing[front]),
            tree.size[front] - tree.first[front + 1] + tree.first[front],
        )
        for index in range(passed):  # an insertion sort, as the lists are nearly in order
            position, hole = tree.position[listed[index]], index
            while hole and listed[hole - 1] > position:
                listed[hole] = listed[hole - 1]
                hole -= 1
            listed[hole] = position
        if passed:
            parent = tree.parent[front] = owner[listed[0]]
            if tree.storage[parent] < 0:
                tree.storage[parent] = tree.shared
                tree.shared += tree.size[parent] * tree.size[parent]
    for element in range(shape.elements):
        first, last = matrix.members[element], matrix.members[element + 1]
        tree.following[element] = NO_FRONT
        if last - first == 1 or cliques.merged[element] != element + 1:
            front = owner[tree.position[matrix.column[first]]]
            tree.following[element], tree.elements[front] = tree.elements[front], element
            for member in range(first, last):
                tree.slot[member] = slot_of(tree, front, tree.position[matrix.column[member]])
    kept = words = tree.shared
    for front in range(tree.fronts):
        if tree.storage[front] < 0:  # a leaf keeps only its pivots' rows, and the next leaf starts after them
            tree.storage[front], words = kept, max(words, kept + tree.size[front] * tree.size[front])
            kept += tree.size[front] * (tree.first[front + 1] - tree.first[front])
    return words
