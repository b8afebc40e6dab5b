"""Each element's part of the Schur complement M = Aᵀ{z, A·, t}, with t = s⁻¹, added to a front's upper triangle.

`slots` gives each member's row and column in the front. They increase along an element's members.
"""

from __future__ import annotations

from boxdro.relaxations.compiled import kernel_part
from boxdro.relaxations.conic.schur.cones import block_triple_product, hyperbolic_dot
from boxdro.relaxations.conic.schur.dense import axpby, clear, copy, multiply_strided
from boxdro.relaxations.conic.schur.low_rank_terms import SHORTEST_RUN, LowRankTerms, TermVectors
from boxdro.relaxations.conic.schur.memory import Indices, Reals, at, record
from boxdro.relaxations.conic.schur.program import ConeShape, ProgramMatrix, member_dot, scaling_vector
from boxdro.relaxations.conic.schur.simd import WIDTH, broadcast, fma, load, store
from boxdro.relaxations.conic.schur.tables import BATCH, multiply_batch


@record
class Front:
    """The front being assembled, and the scaling."""

    values: Reals  # size × size
    size: int
    z: Reals
    s_inverse: Reals  # t
    dense_column: Reals  # a vector of the cones, zero between uses
    scratch: Reals  # two words for each member


@kernel_part
def _add_to_row(front: Front, slots: Indices, count: int, factor: float, values: Reals) -> None:
    """Adds factor·values at `count` slots of the row of the first."""
    front_row = at(front.values, slots[0] * front.size)
    if count >= WIDTH and slots[count - 1] - slots[0] == count - 1:
        entries = at(front_row, slots[0])
        axpby(entries, count, 1.0, entries, factor, values)
        return
    index = 0
    while index < count:
        front_row[slots[index]] += factor * values[index]
        index += 1


@kernel_part
def _add_outer_product(front: Front, slots: Indices, count: int, weight: float) -> None:
    """M_ij += weight·a_i·a_j, for the vector a in the scratch."""
    for index in range(count):
        values = at(front.scratch, index)
        _add_to_row(front, at(slots, index), count - index, weight * values[0], values)


@kernel_part
def add_row(front: Front, matrix: ProgramMatrix, slots: Indices, row: int, weight: float) -> None:
    """M_ij += weight·a_i·a_j."""
    first = matrix.first_member[row]
    members = matrix.first_member[row + 1] - first
    if members == 1:  # a bound, as most rows are
        value = matrix.value[matrix.first_entry[first]]
        front.values[slots[first] * (front.size + 1)] += weight * value * value
        return

    for index in range(members):
        front.scratch[index] = matrix.value[matrix.first_entry[first + index]]  # a member of a row has one entry
    _add_outer_product(front, at(slots, first), members, weight)


@kernel_part
def add_triple(front: Front, matrix: ProgramMatrix, slots: Indices, shape: ConeShape, element: int) -> None:
    """M_ij += (a_i·v)(a_j·v) for each vector v of the scaling of an exponential or power cone."""
    first = matrix.first_member[element]
    members = matrix.first_member[element + 1] - first
    for k in range(3):
        for index in range(members):
            front.scratch[index] = member_dot(matrix, first + index, scaling_vector(shape, k))
        _add_outer_product(front, at(slots, first), members, 1.0)


@kernel_part
def add_second_order(front: Front, matrix: ProgramMatrix, slots: Indices, shape: ConeShape, element: int) -> None:
    """M_ij += (a_i·z)(a_j·t) + (a_i·t)(a_j·z) − (z·Jt)(a_i·J a_j)."""
    first = matrix.first_member[element]
    end = matrix.first_member[element + 1]
    start = shape.start[element]
    length = shape.start[element + 1] - start
    z_jt = hyperbolic_dot(at(front.z, start), at(front.s_inverse, start), length)

    # The members are taken from the last to the first, so that a_j·z and a_j·t are known for all later ones.
    products = at(front.scratch, -2 * first)  # those two, from [2·member] on
    for member in range(end - 1, first - 1, -1):
        first_entry = matrix.first_entry[member]
        end_entry = matrix.end_entry[member]
        a_z = member_dot(matrix, member, front.z)
        a_t = member_dot(matrix, member, front.s_inverse)
        products[2 * member] = a_z
        products[2 * member + 1] = a_t

        for entry in range(first_entry, end_entry):  # the dense column becomes −(z·Jt)·J a_i
            place = matrix.place[entry]
            factor = -z_jt if place == start else z_jt
            front.dense_column[place] = factor * matrix.value[entry]

        front_row = at(front.values, slots[member] * front.size)
        for other in range(member, end):
            other_z = products[2 * other]
            other_t = products[2 * other + 1]
            value = a_z * other_t + a_t * other_z
            value += member_dot(matrix, other, front.dense_column)
            front_row[slots[other]] += value

        for entry in range(first_entry, end_entry):
            front.dense_column[matrix.place[entry]] = 0.0


@kernel_part
def _scale_dense_member(
    matrix: ProgramMatrix, terms: LowRankTerms, shape: ConeShape, member: int, side: int, z: Reals, t: Reals
) -> None:
    """Leaves {Z, A_j, T} in the terms' scratch, from products of full matrices."""
    block = terms.scratch
    clear(block, side * side)
    for entry in range(matrix.first_entry[member], matrix.end_entry[member]):
        i = terms.entry_row[entry]
        j = terms.entry_column[entry]
        half = 0.5 * matrix.value[entry]
        block[i * side + j] = half
        block[j * side + i] += half
    block_triple_product(shape, side, block, z, block, t)


@kernel_part
def _scale_sparse_member(
    matrix: ProgramMatrix, terms: LowRankTerms, shape: ConeShape, member: int, side: int, z: Reals, t: Reals
) -> None:
    """Leaves the upper triangle of {Z, A_j, T} in the terms' scratch, for a support of at most half the side.

    With Y the rows of Z in A_j's support and B those of A_j·T/2, it is YᵀB + BᵀY. So Y, B and Y again are stacked, and
    the first two are multiplied by the last two.
    """
    support = terms.support[member]
    part_words = support * side
    stack = shape.scratch
    clear(at(stack, part_words), part_words)

    b_row_of = terms.marks  # where in the stack each row of B starts, or 0 if it has no place yet
    filled = 0  # words of each part
    for entry in range(matrix.first_entry[member], matrix.end_entry[member]):
        i = terms.entry_row[entry]
        j = terms.entry_column[entry]
        for _ in range(2):  # the entry, and its mirror image
            if not b_row_of[i]:
                z_row = at(z, i * side)
                copy(at(stack, filled), side, z_row)
                copy(at(stack, 2 * part_words + filled), side, z_row)
                b_row_of[i] = part_words + filled
                filled += side
            b_row = at(stack, b_row_of[i])
            axpby(b_row, side, 1.0, b_row, 0.25 * matrix.value[entry], at(t, j * side))
            i, j = j, i
    for row in range(side):
        b_row_of[row] = 0

    for row in range(0, side, 4):
        y_and_b = (at(stack, row), side, 2 * support)
        b_and_y = (at(stack, part_words + row), side, 2 * support)
        from_diagonal = (at(terms.scratch, row * side + row), side, min(4, side - row))
        multiply_strided(shape.blas, from_diagonal, y_and_b, b_and_y, side - row, False)


@kernel_part
def _add_multiplied_out(
    front: Front, matrix: ProgramMatrix, terms: LowRankTerms, shape: ConeShape, element: int
) -> None:
    """Adds M_ij = A_i • {Z, A_j, T} for each pair of a block's members of which one, j, has no terms."""
    side = shape.side[element]
    start = shape.start[element]
    z = at(front.z, start)
    t = at(front.s_inverse, start)
    scaled = at(terms.scratch, -start)  # indexed like a vector of the cones
    slots = terms.member_slot
    first = matrix.first_member[element]
    end = matrix.first_member[element + 1]
    for member in range(first, end):
        if terms.count[member] or shape.blas.halted[0]:
            continue
        if 2 * terms.support[member] > side:
            _scale_dense_member(matrix, terms, shape, member, side, z, t)
        else:
            _scale_sparse_member(matrix, terms, shape, member, side, z, t)

        for other in range(first, end):
            if other >= member or terms.count[other]:  # an earlier member without terms has added the pair already
                row = slots[min(member, other)]
                column = slots[max(member, other)]
                value = member_dot(matrix, other, scaled)
                front.values[row * front.size + column] += value


@kernel_part
def add_table(front: Front, matrix: ProgramMatrix, terms: LowRankTerms, shape: ConeShape, element: int) -> None:
    """Adds M_ij = A_i • {Z, A_j, T} for all pairs of a cone's members, from its table."""
    z = at(front.z, shape.start[element])
    t = at(front.s_inverse, shape.start[element])
    table = at(matrix.tables, matrix.table_start[element])
    members = matrix.first_member[element + 1] - matrix.first_member[element]
    slots = at(terms.member_slot, matrix.first_member[element])
    for member in range(members):
        in_batch = member % BATCH
        first = member - in_batch
        if in_batch == 0:
            columns = (at(table, first), members, shape.first_row[element + 1] - shape.first_row[element])
            multiply_batch(shape.blas, shape.side[element], terms.scratch, columns, members - first, z, t)
        products = at(terms.scratch, in_batch * (members - first + 1))
        _add_to_row(front, at(slots, member), members - member, 1.0, products)


@kernel_part
def _combine_rows(vectors: TermVectors, vector: int, out: Reals, rows: Reals, stride: int, width: int) -> None:
    """out = vectorᵀ·rows."""
    first = vectors.start[vector]
    end = vectors.start[vector + 1]
    indices = vectors.index
    values = vectors.value
    j = 0
    while j < width:
        remaining = width - j
        near = broadcast(0.0)
        far = broadcast(0.0)
        for entry in range(first, end):
            row = at(rows, indices[entry] * stride + j)
            near = fma(values[entry], load(row, 0, remaining), near)
            far = fma(values[entry], load(row, WIDTH, remaining - WIDTH), far)
        store(out, j, remaining, near)
        store(out, j + WIDTH, remaining - WIDTH, far)
        j += 2 * WIDTH


@kernel_part
def _gram_matrix(vectors: TermVectors, element: int, out: Reals, block: Reals, side: int) -> None:
    """out[p, q] = pᵀ·block·q, for all vectors of the element: its unit vectors, and then those that are stored."""
    first = vectors.first[element]
    stored = vectors.first[element + 1] - first
    count = side + stored

    # The columns of the unit vectors.
    for i in range(side):
        copy(at(out, i * count), side, at(block, i * side))
    for p in range(side, count):
        _combine_rows(vectors, first + p - side, at(out, p * count), block, side, side)

    # The rest of their rows, by symmetry.
    for i in range(side):
        in_row = i * count + side
        in_column = side * count + i
        while in_column < count * count:
            out[in_row] = out[in_column]
            in_row += 1
            in_column += count

    # The pairs of stored vectors.
    for p in range(side, count):
        _combine_rows(vectors, first + p - side, at(out, p * count + side), at(out, side), count, stored)


@kernel_part
def _add_term_pairs(
    front: Front, matrix: ProgramMatrix, terms: LowRankTerms, element: int, z: Reals, t: Reals, count: int
) -> None:
    """Two terms (w, p, q) and (v, r, s) add wv(pZr·qTs + pZs·qTr + qZr·pTs + qZs·pTr) / 4.

    `z` and `t` are the Gram matrices of the block's `count` vectors.
    """
    left = terms.left
    right = terms.right
    weight = terms.weight
    slot = terms.slot
    end_member = matrix.first_member[element + 1]
    end_term = terms.start[end_member - 1] + terms.count[end_member - 1]
    for member in range(matrix.first_member[element], end_member):
        front_row = at(front.values, terms.member_slot[member] * front.size)
        first_term = terms.start[member]
        for term in range(first_term, first_term + terms.count[member]):
            quarter = 0.25 * weight[term]
            p_row = left[term] * count
            q_row = right[term] * count
            z_p = at(z, p_row)
            z_q = at(z, q_row)
            t_p = at(t, p_row)
            t_q = at(t, q_row)
            other = first_term
            while other < end_term:
                r = left[other]
                s = right[other]
                run = terms.run[other]
                if run < SHORTEST_RUN:
                    with_z_p = z_p[r] * t_q[s] + z_p[s] * t_q[r]
                    with_z_q = z_q[r] * t_p[s] + z_q[s] * t_p[r]
                    front_row[slot[other]] += quarter * weight[other] * (with_z_p + with_z_q)
                    other += 1
                    continue

                sums = at(front_row, slot[other])
                k = 0
                while k < run:
                    lanes = fma(quarter * z_p[r], load(t_q, s + k, run - k), broadcast(0.0))
                    lanes = fma(quarter * t_q[r], load(z_p, s + k, run - k), lanes)
                    lanes = fma(quarter * z_q[r], load(t_p, s + k, run - k), lanes)
                    lanes = fma(quarter * t_p[r], load(z_q, s + k, run - k), lanes)
                    store(sums, k, run - k, fma(load(weight, other + k, run - k), lanes, load(sums, k, run - k)))
                    k += WIDTH
                other += run


@kernel_part
def add_block(front: Front, matrix: ProgramMatrix, terms: LowRankTerms, shape: ConeShape, element: int) -> None:
    """M_ij += tr(A_i Z A_j T)."""
    _add_multiplied_out(front, matrix, terms, shape, element)

    side = shape.side[element]
    vectors = terms.vectors
    count = side + vectors.first[element + 1] - vectors.first[element]
    z = at(front.z, shape.start[element])
    t = at(front.s_inverse, shape.start[element])
    if count > side:
        z_gram = terms.scratch
        t_gram = at(terms.scratch, count * count)
        _gram_matrix(vectors, element, z_gram, z, side)
        _gram_matrix(vectors, element, t_gram, t, side)
    else:  # there are only unit vectors
        z_gram = z
        t_gram = t
    _add_term_pairs(front, matrix, terms, element, z_gram, t_gram, count)
