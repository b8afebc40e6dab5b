"""The matrices of the PSD blocks as sums of terms w·(p qᵀ + q pᵀ) / 2, for sparse vectors p and q.

An entry is a term of two unit vectors. A matrix that has rank one, or all its entries in one row and column, is one
term however many entries it has. A matrix with too many terms gets none, and is multiplied out.
"""

from __future__ import annotations

from boxdro.relaxations.compiled import kernel_part
from boxdro.relaxations.conic.schur.dense import clear
from boxdro.relaxations.conic.schur.memory import Arena, Indices, Reals, indices, reals, record, unset
from boxdro.relaxations.conic.schur.program import ConeShape, ProgramMatrix
from boxdro.relaxations.conic.schur.tolerances import RANK_ONE

_MOST_VECTORS = 1500  # found in one block; their products take its square
_PAIR_WORK = 1.2  # of two terms


@record
class TermVectors:
    """Those that were found. Within a block they are numbered on from its unit vectors."""

    count: int
    first: Indices  # [element]: its first vector, and their number at the end
    start: Indices  # [vector]: its first entry, and their number at the end
    index: Indices  # [entry]
    value: Reals  # [entry]


@record
class LowRankTerms:
    vectors: TermVectors
    used: int
    start: Indices  # [member]: its first term
    count: Indices  # [member]: its terms
    left: Indices  # [term]: p
    right: Indices  # [term]: q
    weight: Reals  # [term]
    slots: Indices  # [member]: its place in its front
    slot: Indices  # [term]: that of its member
    across: Indices  # [entry]: its row in its block
    down: Indices  # [entry]: its column
    support: Indices  # [member]: the number of rows that it has entries in
    marks: Indices  # [row of a block], zero between uses
    scratch: Reals


@kernel_part
def _as_one_term(terms: LowRankTerms, first: int, vector: Reals, side: int, number: int) -> None:
    """Replaces the entries from term `first` on by one term with a new vector, if that can be done."""
    left, right, weight, last, vectors = terms.left, terms.right, terms.weight, terms.used, terms.vectors
    on_left, on_right, hub, corner = True, True, 0, 0.0
    for term in range(first, last):
        on_left &= left[term] == left[first] or right[term] == left[first]
        on_right &= left[term] == right[first] or right[term] == right[first]
        if left[term] == right[term] and abs(weight[term]) > abs(corner):
            hub, corner = left[term], weight[term]
    arrow, end = on_left or on_right, vectors.start[vectors.count]
    if arrow:
        hub, corner = left[first] if on_left else right[first], 1.0
    clear(vector, side)
    for term in range(first, last):
        if left[term] == hub or right[term] == hub:
            index, half = left[term] + right[term] - hub, 1.0 if arrow or left[term] == right[term] else 0.5
            vectors.index[end] = index
            vectors.value[end] = vector[index] = half * weight[term] / corner
            end += 1
    if not arrow:
        support = end - vectors.start[vectors.count]
        if support * (support + 1) != 2 * (last - first):
            return
        for term in range(first, last):
            product = corner * vector[left[term]] * vector[right[term]] * (1.0 if left[term] == right[term] else 2.0)
            if not abs(product - weight[term]) <= RANK_ONE * abs(weight[term]):
                return
    left[first], right[first], weight[first] = hub if arrow else number, number, corner
    terms.used, vectors.count = first + 1, vectors.count + 1
    vectors.start[vectors.count] = end


@kernel_part
def _entries_as_terms(terms: LowRankTerms, shape: ConeShape, matrix: ProgramMatrix, element: int, member: int) -> None:
    side, marks, first, last = shape.side[element], terms.marks, matrix.first[member], matrix.last[member]
    for entry in range(first, last):
        place, term = matrix.row[entry] - shape.start[element], terms.used + entry - first
        i = terms.left[term] = terms.across[entry] = int((place + 0.5) / side)  # faster than dividing integers
        j = terms.right[term] = terms.down[entry] = place - i * side
        terms.weight[term], marks[i], marks[j] = matrix.value[entry], 1, 1
    terms.used += last - first
    for i in range(side):
        terms.support[member] += marks[i]
        marks[i] = 0


@kernel_part
def _block_terms(terms: LowRankTerms, shape: ConeShape, matrix: ProgramMatrix, element: int) -> float:
    """Finds one block's terms, and returns the work of its part of the Schur complement."""
    side, begin, end = shape.side[element], matrix.members[element], matrix.members[element + 1]
    first, entries, vectors = terms.used, 0, terms.vectors
    for member in range(begin, end):
        start = terms.start[member] = terms.used
        _entries_as_terms(terms, shape, matrix, element, member)
        entries, found = entries + terms.used - start, vectors.count - vectors.first[element]
        if terms.used - start > 2 and side > 3 and found < _MOST_VECTORS:
            _as_one_term(terms, start, shape.scratch, side, side + found)
        terms.count[member] = terms.used - start
    total, work, terms.used = terms.used - first, 0.0, first
    for member in range(begin, end):
        start, terms.start[member] = terms.start[member], terms.used
        product = 100 + (side * side / 16 + side) * terms.support[member] + side * side / 4 + entries / 2
        if terms.count[member] * total * _PAIR_WORK / 2 > product:
            terms.count[member], work = 0, work + product
        for term in range(start, start + terms.count[member]):
            to, terms.used = terms.used, terms.used + 1
            terms.left[to], terms.right[to], terms.weight[to] = terms.left[term], terms.right[term], terms.weight[term]
            terms.slot[to] = terms.slots[member]
    found, total = vectors.count - vectors.first[element], terms.used - first
    found_entries = vectors.start[vectors.count] - vectors.start[vectors.first[element]]
    return work + total * total * _PAIR_WORK / 2 + found_entries * (side + found) / 6


@kernel_part
def find_terms(arena: Arena, terms: LowRankTerms, shape: ConeShape, matrix: ProgramMatrix) -> float:
    """Returns the work of all blocks' parts, and leaves in `used` the words of scratch that they need."""
    members, entries, vectors = matrix.members[shape.elements], matrix.start[matrix.columns], terms.vectors
    terms.start, terms.count, terms.support = indices(arena, members), indices(arena, members), indices(arena, members)
    terms.left, terms.right, terms.slot = unset(arena, entries), unset(arena, entries), unset(arena, entries)
    terms.across, terms.down, terms.weight = unset(arena, entries), unset(arena, entries), reals(arena, entries)
    terms.marks, terms.used, vectors.count = indices(arena, shape.largest), 0, 0
    vectors.first, vectors.start = indices(arena, shape.elements + 1), indices(arena, members + 1)
    vectors.index, vectors.value = unset(arena, entries), reals(arena, entries)
    work, most = 0.0, 0
    for element in range(shape.linear, shape.elements):
        if shape.side[element]:
            work += _block_terms(terms, shape, matrix, element)
            most = max(most, shape.side[element] + vectors.count - vectors.first[element])
        vectors.first[element + 1] = vectors.count
    terms.used = 2 * most * most
    return work
