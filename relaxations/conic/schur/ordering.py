"""The order in which the columns are eliminated, as a tree of dense fronts for a multifrontal factorisation.

The Schur complement is a sum of one dense matrix for each element, on its members. A greedy minimum-degree rule merges
the cliques around one column into a front, and eliminates every column that is in no other clique: those are the
front's pivots. The other columns are passed on as a new clique. So a block's own variables go first, and only the few
that join the blocks are left for the root.
"""

from __future__ import annotations

from boxdro.relaxations.compiled import kernel_part
from boxdro.relaxations.conic.schur.memory import Arena, Indices, Reals, at, record, take_zeros
from boxdro.relaxations.conic.schur.program import ConeShape, ProgramMatrix

NO_FRONT = -2  # in `next_element`, for an element that is not part of the Schur complement
_ELIMINATED = -1  # in `live_count`
_SMALL_FRONT = 12  # up to this size, a front costs little more than its handling
_SMALL_ROOT = 32  # columns that are not worth ordering
# The ordering cannot look at the clock. Once fronts have passed on this many entries, the other columns form the root.
_BUDGET = 200_000_000
_BUDGET_PER_ENTRY = 100  # of the matrix, on top of that
_VISITS_PER_PIVOT = 1000  # columns that a pass may look at for each that it eliminates
_LONG_EQUALITY = 32  # members
_INFINITE_DEGREE = 1 << 62


@record
class EliminationTree:
    """A front lists its pivots and then the columns that it passes on, both as increasing positions in the order."""

    fronts: int
    order: Indices  # [position]: the column
    position: Indices  # [column]
    first_pivot: Indices  # [front]: a position, and the number of columns at the end
    size: Indices  # [front]: its pivots and the columns that it passes on
    list_start: Indices  # [front]: where in the arena the columns that it passes on are listed
    arena_words: Indices  # the whole arena
    parent: Indices  # [front], or −1
    first_element: Indices  # [front]: the first that is added to it, or −1
    next_element: Indices  # [element]: the next of the same front, −1 or NO_FRONT
    slot: Indices  # [member]: its place in that front
    storage: Indices  # [front]: where its matrix starts in `values`
    values: Reals
    parent_words: int  # at the start of `values`, which hold the fronts that have children


@record
class Cliques:
    """The graph of the remaining columns. Its cliques are the elements, and after them what each front passes on."""

    absorbed_by: Indices  # [clique]: 0 while it is live, else 1 + the clique that took it in
    live_count: Indices  # [column]: its live cliques, or _ELIMINATED
    degree: Indices  # [column]: the sum of their sizes
    listed_by: Indices  # [column]: 1 + the clique of the last front that listed it
    front_columns: Indices  # of the front being made


@kernel_part
def pivot_count(tree: EliminationTree, front: int) -> int:
    return tree.first_pivot[front + 1] - tree.first_pivot[front]


@kernel_part
def passed_on(tree: EliminationTree, front: int) -> Indices:
    """The list of the columns that a front passes on."""
    return at(tree.arena_words, tree.list_start[front])


@kernel_part
def _count_cliques(shape: ConeShape, matrix: ProgramMatrix, cliques: Cliques) -> int:
    """Returns the size of the largest. An element of one member joins nothing, and is marked as absorbed by itself.

    So is a long equality whose members all lie in cones. It is left out of the Schur complement, which it would fill.
    """
    largest = 0
    for element in range(shape.elements - 1, -1, -1):
        first = matrix.first_member[element]
        end = matrix.first_member[element + 1]
        size = end - first
        is_needed = element >= shape.zero or size < _LONG_EQUALITY
        for member in range(first, end):
            last_entry = matrix.start[matrix.column[member] + 1] - 1
            is_needed |= matrix.element[last_entry] < shape.zero  # the column is in no cone
        if not is_needed or size < 2:
            cliques.absorbed_by[element] = element + 1
            continue

        largest = max(largest, size)
        for member in range(first, end):
            column = matrix.column[member]
            cliques.live_count[column] += 1
            cliques.degree[column] += size
    return largest


@kernel_part
def _merge_around(tree: EliminationTree, cliques: Cliques, matrix: ProgramMatrix, elements: int, pivot: int) -> int:
    """Merges the live cliques of a column into a new one. Returns how many columns it has put in `front_columns`."""
    new_clique = elements + tree.fronts
    mark = new_clique + 1
    cliques.front_columns[0] = pivot
    cliques.listed_by[pivot] = mark
    size = 1
    for entry in range(matrix.start[pivot], matrix.start[pivot + 1]):
        element = matrix.element[entry]
        if cliques.absorbed_by[element] == element + 1:
            continue
        clique = element
        while cliques.absorbed_by[clique]:
            clique = cliques.absorbed_by[clique] - 1
        cliques.absorbed_by[element] = mark
        if clique == new_clique:
            continue
        cliques.absorbed_by[clique] = mark

        if clique < elements:
            columns = at(matrix.column, matrix.first_member[clique])
            length = matrix.first_member[clique + 1] - matrix.first_member[clique]
        else:
            front = clique - elements
            columns = passed_on(tree, front)
            length = tree.size[front] - pivot_count(tree, front)
        for index in range(length):
            column = columns[index]
            cliques.live_count[column] -= 1
            cliques.degree[column] -= length
            if cliques.listed_by[column] != mark:
                cliques.listed_by[column] = mark
                cliques.front_columns[size] = column
                size += 1
    return size


@kernel_part
def _amalgamate(arena: Arena, tree: EliminationTree, size: int) -> int:
    """Joins the front before, a child, to the new front if it would gain few zeros. Returns the new front's size.

    The child's number is then spent on an empty front, because cliques already point to the new one.
    """
    child = tree.fronts - 1
    child_pivots = pivot_count(tree, child)
    common = tree.size[child] - child_pivots
    gained = size - common  # the columns in which the child's pivots would get zeros
    joined_size = size + child_pivots
    gains_few_zeros = 8 * gained <= common and child_pivots * gained <= common
    if joined_size > _SMALL_FRONT and not gains_few_zeros:
        return size

    tree.first_pivot[child + 1] = tree.first_pivot[child]
    tree.size[child] = 0
    arena.used = tree.list_start[child]
    return joined_size


@kernel_part
def _close_front(arena: Arena, tree: EliminationTree, cliques: Cliques, elements: int, size: int) -> int:
    """Eliminates those of the new front's columns that are in no other clique, and returns how many are passed on."""
    front = tree.fronts
    position = tree.first_pivot[front]
    passed = 0
    for index in range(size):
        column = cliques.front_columns[index]
        if cliques.live_count[column]:
            cliques.front_columns[passed] = column
            passed += 1
        else:
            cliques.live_count[column] = _ELIMINATED
            tree.order[position] = column
            tree.position[column] = position
            position += 1

    if front > 0 and cliques.absorbed_by[elements + front - 1]:
        size = _amalgamate(arena, tree, size)
    tree.first_pivot[front + 1] = position
    tree.size[front] = size
    tree.list_start[front] = arena.used

    passed_columns = take_zeros(arena, passed)
    for index in range(passed):
        column = cliques.front_columns[index]
        passed_columns[index] = column
        cliques.live_count[column] += 1
        cliques.degree[column] += passed
    tree.fronts += 1
    return passed


@kernel_part
def _eliminate_greedily(
    arena: Arena, tree: EliminationTree, cliques: Cliques, shape: ConeShape, matrix: ProgramMatrix
) -> None:
    """Makes fronts around columns of low degree, in passes, until the rest is small or one clique nearly fills it."""
    columns = matrix.columns
    clique_size = _count_cliques(shape, matrix, cliques)  # of the largest at first, and then of the newest
    remaining = columns
    allowed_degree = 0
    budget = _BUDGET + _BUDGET_PER_ENTRY * matrix.start[columns]
    while remaining > _SMALL_ROOT and 5 * clique_size < 4 * remaining and budget > 0:
        budget -= columns
        remaining_before = remaining
        least_degree = _INFINITE_DEGREE  # of the columns that this pass skips
        for column in range(columns):
            if cliques.live_count[column] < 0:
                continue
            degree = cliques.degree[column]
            if degree <= allowed_degree and 5 * clique_size < 4 * remaining and budget > 0:
                size = _merge_around(tree, cliques, matrix, shape.elements, column)
                clique_size = _close_front(arena, tree, cliques, shape.elements, size)
                remaining = columns - tree.first_pivot[tree.fronts]
                budget -= clique_size * clique_size
            else:
                least_degree = min(least_degree, degree)

        eliminated = remaining_before - remaining
        if eliminated * _VISITS_PER_PIVOT < columns:  # a wasted pass, as when a long band is eaten from its ends
            allowed_degree = max(least_degree, allowed_degree)
        else:
            allowed_degree = max(least_degree, 0)
        allowed_degree += allowed_degree // 4 + 2


@kernel_part
def choose_order(
    arena: Arena, tree: EliminationTree, cliques: Cliques, shape: ConeShape, matrix: ProgramMatrix
) -> None:
    """Fills the order and the fronts, whose lists still hold columns and not positions."""
    columns = matrix.columns
    tree.fronts = 0
    tree.position = take_zeros(arena, columns)
    tree.first_pivot = take_zeros(arena, columns + 2)
    tree.size = take_zeros(arena, columns + 1)
    tree.list_start = take_zeros(arena, columns + 1)
    cliques.absorbed_by = take_zeros(arena, shape.elements + columns + 1)
    cliques.live_count = take_zeros(arena, columns)
    cliques.degree = take_zeros(arena, columns)
    cliques.listed_by = take_zeros(arena, columns)
    cliques.front_columns = take_zeros(arena, columns)

    _eliminate_greedily(arena, tree, cliques, shape, matrix)

    root_size = 0
    for column in range(columns):
        if cliques.live_count[column] >= 0:
            cliques.live_count[column] = 0
            cliques.front_columns[root_size] = column
            root_size += 1
    _close_front(arena, tree, cliques, shape.elements, root_size)


@kernel_part
def slot_of(tree: EliminationTree, front: int, position: int) -> int:
    """The place of a position in a front that lists it."""
    if position < tree.first_pivot[front + 1]:
        return position - tree.first_pivot[front]

    pivots = pivot_count(tree, front)
    passed = passed_on(tree, front)
    low = 0
    high = tree.size[front] - pivots - 1
    while low < high:
        middle = (low + high) >> 1
        if passed[middle] < position:
            low = middle + 1
        else:
            high = middle
    return pivots + low


@kernel_part
def _find_parents(tree: EliminationTree, front_of: Indices) -> None:
    """Turns each list of columns into increasing positions. The front of the first is the parent, and gets storage."""
    tree.parent_words = 0
    for front in range(tree.fronts):
        passed = passed_on(tree, front)
        passed_count = tree.size[front] - pivot_count(tree, front)
        for index in range(passed_count):  # an insertion sort, as the lists are nearly in order
            position = tree.position[passed[index]]
            hole = index
            while hole > 0 and passed[hole - 1] > position:
                passed[hole] = passed[hole - 1]
                hole -= 1
            passed[hole] = position

        if passed_count:
            parent = front_of[passed[0]]
            tree.parent[front] = parent
            if tree.storage[parent] < 0:
                tree.storage[parent] = tree.parent_words
                tree.parent_words += tree.size[parent] * tree.size[parent]


@kernel_part
def _assign_elements(
    tree: EliminationTree, cliques: Cliques, matrix: ProgramMatrix, elements: int, front_of: Indices
) -> None:
    """Gives each element of the Schur complement to the front that eliminates its first member."""
    for element in range(elements):
        first = matrix.first_member[element]
        end = matrix.first_member[element + 1]
        is_clique = cliques.absorbed_by[element] != element + 1
        if not is_clique and end - first != 1:
            tree.next_element[element] = NO_FRONT
            continue

        front = front_of[tree.position[matrix.column[first]]]
        tree.next_element[element] = tree.first_element[front]
        tree.first_element[front] = element
        for member in range(first, end):
            position = tree.position[matrix.column[member]]
            tree.slot[member] = slot_of(tree, front, position)


@kernel_part
def link_fronts(arena: Arena, tree: EliminationTree, cliques: Cliques, shape: ConeShape, matrix: ProgramMatrix) -> int:
    """Gives each front its parent, its elements and its storage. Returns the words that all fronts need."""
    tree.parent = take_zeros(arena, tree.fronts)
    tree.first_element = take_zeros(arena, tree.fronts)
    tree.next_element = take_zeros(arena, shape.elements)
    tree.slot = take_zeros(arena, matrix.first_member[shape.elements])
    tree.storage = take_zeros(arena, tree.fronts)

    front_of = cliques.front_columns  # [position], in memory that the ordering has done with
    for front in range(tree.fronts):
        tree.parent[front] = -1
        tree.first_element[front] = -1
        tree.storage[front] = -1
        for position in range(tree.first_pivot[front], tree.first_pivot[front + 1]):
            front_of[position] = front
    _find_parents(tree, front_of)
    _assign_elements(tree, cliques, matrix, shape.elements, front_of)

    # A leaf keeps only its pivots' rows, and the next leaf starts after them.
    leaf_start = tree.parent_words
    words = tree.parent_words
    for front in range(tree.fronts):
        if tree.storage[front] < 0:
            size = tree.size[front]
            tree.storage[front] = leaf_start
            words = max(words, leaf_start + size * size)
            leaf_start += size * pivot_count(tree, front)
    return words
