"""The matrices of the PSD blocks as sums of terms w·(p qᵀ + q pᵀ) / 2, for sparse vectors p and q.

An entry is a term of two unit vectors. A matrix that has rank one, or is an arrow with all its entries in one row and
column, is one term however many entries it has. A matrix with too many terms gets none, and is multiplied out.

In a run of terms, p stays the same while q and the slot count up, as along a row of a matrix variable.
"""

from __future__ import annotations

import math

from boxdro.relaxations.compiled import kernel_part
from boxdro.relaxations.conic.schur.dense import clear
from boxdro.relaxations.conic.schur.memory import Arena, Indices, Reals, record, take_indices, take_reals, take_zeros
from boxdro.relaxations.conic.schur.program import ConeShape, ProgramMatrix, has_table
from boxdro.relaxations.conic.schur.tables import table_scratch_words, table_work
from boxdro.relaxations.conic.schur.tolerances import RANK_ONE

_MAX_VECTORS = 1500  # stored for one block; their products take its square
_PAIR_WORK = 1.2  # of two terms
_RUN_WORK = 3.0  # of a term and a run,
_RUN_PAIR_WORK = 0.2  # and of each term in that run
SHORTEST_RUN = 3  # that is worth the lanes


@record
class TermVectors:
    """The vectors that are not unit vectors, stored sparsely. A block's terms number them on from its side."""

    count: int
    first: Indices  # [element]: its first vector, and their number at the end
    start: Indices  # [vector]: its first entry, and their number at the end
    index: Indices  # [entry]
    value: Reals  # [entry]


@record
class LowRankTerms:
    """The terms of all blocks, member after member, and what is needed of the members that are multiplied out."""

    vectors: TermVectors
    used: int  # terms so far
    by_table: Indices  # [element]: whether its table is used in place of its terms
    start: Indices  # [member]: its first term
    count: Indices  # [member]: its terms, or 0 if it is multiplied out
    left: Indices  # [term]: p
    right: Indices  # [term]: q
    weight: Reals  # [term]: w
    run: Indices  # [term]: the length of the run from it on
    member_slot: Indices  # [member]: its place in its front
    slot: Indices  # [term]: that of its member
    entry_row: Indices  # [entry of the matrix]: its row in its block
    entry_column: Indices  # [entry of the matrix]: its column there
    support: Indices  # [member]: the number of rows that it has entries in
    marks: Indices  # [row of a block], zero between uses
    scratch: Reals


@kernel_part
def _choose_pivot(terms: LowRankTerms, first: int) -> tuple[bool, int, float]:
    """For the entries from term `first` on: whether they are an arrow, the row to take a vector from, and its weight.

    That is an arrow's own row with the weight 1, and else the row of the largest diagonal entry, with that entry.
    """
    first_row = terms.left[first]
    first_column = terms.right[first]
    all_meet_row = True
    all_meet_column = True
    pivot_row = 0
    pivot = 0.0
    for term in range(first, terms.used):
        i = terms.left[term]
        j = terms.right[term]
        all_meet_row &= i == first_row or j == first_row
        all_meet_column &= i == first_column or j == first_column
        if i == j and abs(terms.weight[term]) > abs(pivot):
            pivot_row = i
            pivot = terms.weight[term]

    if all_meet_row:
        return True, first_row, 1.0
    if all_meet_column:
        return True, first_column, 1.0
    return False, pivot_row, pivot


@kernel_part
def _is_rank_one(terms: LowRankTerms, first: int, pivot: float, vector: Reals, support: int) -> bool:
    """Whether the entries from term `first` on are those of pivot·v·vᵀ, for the vector v of `support` entries."""
    if support * (support + 1) != 2 * (terms.used - first):
        return False
    for term in range(first, terms.used):
        i = terms.left[term]
        j = terms.right[term]
        weight = terms.weight[term]
        product = pivot * vector[i] * vector[j]
        if i != j:
            product *= 2.0
        if not abs(product - weight) <= RANK_ONE * abs(weight):
            return False
    return True


@kernel_part
def _merge_into_one_term(terms: LowRankTerms, first: int, scratch: Reals, side: int, vector_number: int) -> None:
    """Replaces the entries from term `first` on by one term with a new vector, if that can be done."""
    is_arrow, pivot_row, pivot = _choose_pivot(terms, first)

    # The new vector is the pivot's row over the pivot. It is written after the stored ones, and densely in the scratch.
    vectors = terms.vectors
    start = vectors.start[vectors.count]
    end = start
    clear(scratch, side)
    for term in range(first, terms.used):
        i = terms.left[term]
        j = terms.right[term]
        if i == pivot_row or j == pivot_row:
            index = i + j - pivot_row
            share = 1.0 if is_arrow or i == j else 0.5  # entries off the diagonal are doubled
            value = share * terms.weight[term] / pivot
            scratch[index] = value
            vectors.index[end] = index
            vectors.value[end] = value
            end += 1
    if not is_arrow and not _is_rank_one(terms, first, pivot, scratch, end - start):
        return

    terms.left[first] = pivot_row if is_arrow else vector_number
    terms.right[first] = vector_number
    terms.weight[first] = pivot
    terms.used = first + 1
    vectors.count += 1
    vectors.start[vectors.count] = end


@kernel_part
def _entries_as_terms(terms: LowRankTerms, shape: ConeShape, matrix: ProgramMatrix, element: int, member: int) -> None:
    """Appends a term for each of a member's entries, and counts its support."""
    side = shape.side[element]
    marks = terms.marks
    term = terms.used
    for entry in range(matrix.first_entry[member], matrix.end_entry[member]):
        place = matrix.place[entry] - shape.start[element]
        i = int((place + 0.5) / side)  # faster than dividing integers
        j = place - i * side
        terms.entry_row[entry] = i
        terms.entry_column[entry] = j
        terms.left[term] = i
        terms.right[term] = j
        terms.weight[term] = matrix.value[entry]
        marks[i] = 1
        marks[j] = 1
        term += 1
    terms.used = term

    for i in range(side):
        terms.support[member] += marks[i]
        marks[i] = 0


@kernel_part
def _drop_costly_terms(
    terms: LowRankTerms, matrix: ProgramMatrix, element: int, side: int, first: int, entries: int
) -> float:
    """Drops the terms of the members that are cheaper multiplied out, and closes the gaps. Returns their work.

    The block's terms begin at `first`, and its members have `entries` entries in all.
    """
    block_terms = terms.used - first
    square = side * side
    work_per_row = square / 16 + side
    work = 0.0
    kept = first
    for member in range(matrix.first_member[element], matrix.first_member[element + 1]):
        product_work = 100 + work_per_row * terms.support[member] + square / 4 + entries / 2
        pair_work = terms.count[member] * block_terms * _PAIR_WORK / 2
        if pair_work > product_work:
            terms.count[member] = 0
            work += product_work

        old_start = terms.start[member]
        terms.start[member] = kept
        for term in range(old_start, old_start + terms.count[member]):
            terms.left[kept] = terms.left[term]
            terms.right[kept] = terms.right[term]
            terms.weight[kept] = terms.weight[term]
            terms.slot[kept] = terms.member_slot[member]
            kept += 1
    terms.used = kept
    return work


@kernel_part
def _swap_vectors(terms: LowRankTerms, term: int) -> None:
    terms.left[term], terms.right[term] = terms.right[term], terms.left[term]


@kernel_part
def _find_runs(terms: LowRankTerms, first: int) -> int:
    """Finds the runs among the terms from `first` on, and returns their number. A term's vectors may change places."""
    runs = 0
    for term in range(terms.used - 1, first - 1, -1):
        later = term + 1
        terms.run[term] = 1
        runs += 1
        if later == terms.used or terms.slot[later] != terms.slot[term] + 1:
            continue
        for swaps in range(4):
            if terms.left[term] == terms.left[later] and terms.right[term] + 1 == terms.right[later]:
                terms.run[term] += terms.run[later]
                runs -= 1
                break
            _swap_vectors(terms, term)
            if swaps == 1 and terms.run[later] == 1:
                _swap_vectors(terms, later)
    return runs


@kernel_part
def _find_block_terms(terms: LowRankTerms, shape: ConeShape, matrix: ProgramMatrix, element: int) -> float:
    """Finds one block's terms, and returns the work of its part of the Schur complement."""
    side = shape.side[element]
    vectors = terms.vectors
    first_vector = vectors.first[element]
    first_term = terms.used
    entries = 0
    for member in range(matrix.first_member[element], matrix.first_member[element + 1]):
        start = terms.used
        _entries_as_terms(terms, shape, matrix, element, member)
        member_entries = terms.used - start
        entries += member_entries
        vectors_so_far = vectors.count - first_vector
        if member_entries > 2 and side > 3 and vectors_so_far < _MAX_VECTORS:
            _merge_into_one_term(terms, start, shape.scratch, side, side + vectors_so_far)
        terms.start[member] = start
        terms.count[member] = terms.used - start

    product_work = _drop_costly_terms(terms, matrix, element, side, first_term, entries)
    term_count = terms.used - first_term
    pair_work = term_count * term_count * _PAIR_WORK / 2
    run_work = term_count * (_find_runs(terms, first_term) * _RUN_WORK + term_count * _RUN_PAIR_WORK) / 2
    vector_entries = vectors.start[vectors.count] - vectors.start[first_vector]
    vector_work = vector_entries * (side + vectors.count - first_vector) / 6
    return product_work + min(pair_work, run_work) + vector_work


@kernel_part
def find_terms(arena: Arena, terms: LowRankTerms, shape: ConeShape, matrix: ProgramMatrix) -> tuple[float, int]:
    """Returns the work of the blocks' and tables' parts of the Schur complement, and the words of their scratch."""
    members = matrix.first_member[shape.elements]
    entries = matrix.start[matrix.columns]
    terms.used = 0
    terms.start = take_zeros(arena, members)
    terms.count = take_zeros(arena, members)
    terms.support = take_zeros(arena, members)
    terms.left = take_indices(arena, entries)
    terms.right = take_indices(arena, entries)
    terms.slot = take_indices(arena, entries)
    terms.run = take_indices(arena, entries)
    terms.by_table = take_zeros(arena, shape.elements)
    terms.entry_row = take_indices(arena, entries)
    terms.entry_column = take_indices(arena, entries)
    terms.weight = take_reals(arena, entries)
    terms.marks = take_zeros(arena, shape.largest_side)

    vectors = terms.vectors
    vectors.count = 0
    vectors.first = take_zeros(arena, shape.elements + 1)
    vectors.start = take_zeros(arena, members + 1)
    vectors.index = take_indices(arena, entries)
    vectors.value = take_reals(arena, entries)

    work = 0.0
    words = 0
    for element in range(shape.linear, shape.elements):
        side = shape.side[element]
        element_work = _find_block_terms(terms, shape, matrix, element) if side else math.inf
        element_members = matrix.first_member[element + 1] - matrix.first_member[element]
        work_by_table = table_work(shape, element, element_members)
        if has_table(matrix, element) and work_by_table < element_work:
            terms.by_table[element] = 1
            vectors.count = vectors.first[element]
            work += work_by_table
            words = max(words, table_scratch_words(shape, element, element_members))
        elif side:
            vector_count = side + vectors.count - vectors.first[element]  # with the unit vectors
            work += element_work
            words = max(words, 2 * vector_count * vector_count)
        vectors.first[element + 1] = vectors.count
    return work, words
