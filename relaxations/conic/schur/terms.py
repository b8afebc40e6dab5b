"""One PSD block's part of the Schur complement, M_ij = tr(A_i Z A_j S⁻¹), from sparse and low-rank data.

Each A_j is written as a sum of terms w·(u_p u_qᵀ + u_q u_pᵀ) / 2. The vectors u are the unit vectors, and one more for
each matrix that has rank one or has all its entries in one row and column. With Z and T = S⁻¹ taken between those
vectors, two terms add w·w′·(Z_pr T_qs + Z_ps T_qr + Z_qr T_ps + Z_qs T_pr) / 4. A matrix with too many terms for that
is multiplied out.
"""

from __future__ import annotations

from boxdro.relaxations.compiled import kernel_part
from boxdro.relaxations.conic.schur.cones import block_triple
from boxdro.relaxations.conic.schur.dense import clear, multiply, symmetrise
from boxdro.relaxations.conic.schur.memory import Arena, Indices, Reals, at, indices, reals, record
from boxdro.relaxations.conic.schur.program import Matrix, Shape, entries_dot
from boxdro.relaxations.conic.schur.tolerances import RANK_ONE

_MOST_VECTORS = 1500  # added to one block; their products take its square


@record
class Terms:
    start: Indices  # [member]: its first term
    count: Indices  # [member]: its terms, or 0 if it is multiplied out
    left: Indices  # [term]: p
    right: Indices  # [term]: q
    weight: Reals  # [term]
    slot: Indices  # [term]: that of its member
    vectors: Indices  # [element]: how many it has
    basis: Indices  # [element]: where in the arena they stand, as the columns of a matrix
    words: Reals  # the arena
    used: int
    scratch: Reals
    slots: Indices  # [member]: its place in its front


@kernel_part
def _as_one_term(terms: Terms, first: int, vector: Reals, side: int, number: int) -> bool:
    """Replaces the terms from `first` on by one that uses a new vector of the given number, if that can be done."""
    left, right, weight, last = terms.left, terms.right, terms.weight, terms.used
    on_left, on_right, hub, corner = True, True, 0, 0.0
    for term in range(first, last):
        on_left &= left[term] == left[first] or right[term] == left[first]
        on_right &= left[term] == right[first] or right[term] == right[first]
        if left[term] == right[term] and abs(weight[term]) > abs(corner):
            hub, corner = left[term], weight[term]
    arrow, support = on_left or on_right, 0
    if arrow:
        hub, corner = left[first] if on_left else right[first], 1.0
    clear(vector, side)
    for term in range(first, last):
        if left[term] == hub or right[term] == hub:
            half = 1.0 if arrow or left[term] == right[term] else 0.5
            vector[left[term] + right[term] - hub] = half * weight[term] / corner
            support += 1
    if not arrow:
        if support * (support + 1) != 2 * (last - first):
            return False
        for term in range(first, last):
            product = corner * vector[left[term]] * vector[right[term]] * (1.0 if left[term] == right[term] else 2.0)
            if not abs(product - weight[term]) <= RANK_ONE * abs(weight[term]):
                return False
    left[first], right[first], weight[first], terms.used = hub if arrow else number, number, corner, first + 1
    return True


@kernel_part
def _block_terms(arena: Arena, terms: Terms, shape: Shape, matrix: Matrix, element: int) -> float:
    """Finds one block's terms, and returns the work of its part."""
    side, begin, end = shape.side[element], matrix.members[element], matrix.members[element + 1]
    first, vectors, entries = terms.used, side, 0
    found = at(arena.base, arena.used)
    for member in range(begin, end):
        terms.start[member] = terms.used
        for entry in range(matrix.first[member], matrix.last[member]):
            place, term = matrix.row[entry] - shape.start[element], terms.used
            terms.left[term], terms.right[term], terms.weight[term] = place // side, place % side, matrix.value[entry]
            terms.used += 1
        length = terms.used - terms.start[member]
        if length > 2 and vectors < side + _MOST_VECTORS:
            if _as_one_term(terms, terms.start[member], reals(arena, side), side, vectors):
                vectors += 1
            else:
                arena.used -= side
        terms.count[member] = terms.used - terms.start[member]
        entries += length
    terms.vectors[element], terms.basis[element] = vectors, arena.used
    basis = reals(arena, side * vectors if vectors > side else 0)
    for i in range(side if vectors > side else 0):
        for j in range(vectors):
            basis[i * vectors + j] = found[(j - side) * side + i] if j >= side else (1.0 if i == j else 0.0)
    product, total, work = side * side * (2 + side / 10) + entries, terms.used - first, 0.0
    terms.used = first
    for member in range(begin, end):
        if terms.count[member] * total > product:
            terms.count[member] = 0
            work += product
        for term in range(terms.start[member], terms.start[member] + terms.count[member]):
            to = terms.used
            terms.left[to], terms.right[to], terms.weight[to] = terms.left[term], terms.right[term], terms.weight[term]
            terms.slot[to] = terms.slots[member]
            terms.used += 1
        terms.start[member] = terms.used - terms.count[member]
    return work + 0.6 * (terms.used - first) * (terms.used - first) + (vectors > side) * vectors * vectors * side / 8


@kernel_part
def find_terms(arena: Arena, terms: Terms, shape: Shape, matrix: Matrix) -> float:
    """Returns the work of all blocks' parts."""
    members, entries = matrix.members[shape.elements], matrix.start[matrix.columns]
    terms.start, terms.count, terms.words = indices(arena, members), indices(arena, members), arena.base
    terms.left, terms.right, terms.slot = indices(arena, entries), indices(arena, entries), indices(arena, entries)
    terms.weight, terms.used = reals(arena, entries), 0
    terms.vectors, terms.basis = indices(arena, shape.elements), indices(arena, shape.elements)
    work, most = 0.0, 0
    for element in range(shape.linear, shape.elements):
        if shape.side[element]:
            work += _block_terms(arena, terms, shape, matrix, element)
            most = max(most, terms.vectors[element])
    terms.scratch = reals(arena, 3 * most * most)
    return work


@record
class Front:
    """The front being assembled, and the scaling."""

    values: Reals
    size: int
    z: Reals
    inverse: Reals  # of s


@kernel_part
def add_block(front: Front, terms: Terms, shape: Shape, matrix: Matrix, element: int) -> None:
    """Adds the block's part to the upper triangle of a front."""
    side, start, vectors = shape.side[element], shape.start[element], terms.vectors[element]
    begin, end = matrix.members[element], matrix.members[element + 1]
    z, t, product = at(front.z, start), at(front.inverse, start), terms.scratch
    for member in range(begin, end):
        if terms.count[member]:
            continue
        clear(product, side * side)
        for entry in range(matrix.first[member], matrix.last[member]):
            product[matrix.row[entry] - start] = matrix.value[entry]
        symmetrise(product, side)
        block_triple(shape, side, product, z, product, t)
        for other in range(begin, end):
            if other >= member or terms.count[other]:
                place = terms.slots[min(member, other)] * front.size + terms.slots[max(member, other)]
                front.values[place] += entries_dot(matrix, matrix.first[other], matrix.last[other], at(product, -start))
    if vectors > side:
        basis, square = at(terms.words, terms.basis[element]), vectors * vectors
        for which in range(2):
            multiply(shape.blas, product, t if which else z, basis, side, vectors, side)
            multiply(shape.blas, at(product, (1 + which) * square), basis, product, vectors, vectors, side)
        z, t = at(product, square), at(product, 2 * square)
    left, right, weight, slot = terms.left, terms.right, terms.weight, terms.slot
    last = terms.start[end - 1] + terms.count[end - 1]
    for member in range(begin, end):
        row, first = at(front.values, terms.slots[member] * front.size), terms.start[member]
        for term in range(first, first + terms.count[member]):
            p, q, quarter = left[term] * vectors, right[term] * vectors, 0.25 * weight[term]
            z_p, z_q, t_p, t_q = at(z, p), at(z, q), at(t, p), at(t, q)
            for other in range(first, last):
                r, s = left[other], right[other]
                pair = (z_p[r] * t_q[s] + z_p[s] * t_q[r]) + (z_q[r] * t_p[s] + z_q[s] * t_p[r])
                row[slot[other]] += quarter * weight[other] * pair
