"""Each element's part of the Schur complement M = Aᵀ{z, A·, t}, with t = s⁻¹, added to a front's upper triangle."""

from __future__ import annotations

from boxdro.relaxations.compiled import kernel_part
from boxdro.relaxations.conic.schur.cones import block_triple, hyperbolic
from boxdro.relaxations.conic.schur.dense import blend, clear, copy, four_rows
from boxdro.relaxations.conic.schur.low_rank_terms import LowRankTerms, TermVectors
from boxdro.relaxations.conic.schur.memory import Indices, Reals, at, record
from boxdro.relaxations.conic.schur.program import ConeShape, ProgramMatrix, entries_dot
from boxdro.relaxations.conic.schur.simd import WIDTH, fused, load, spread, store


@record
class Front:
    """The front being assembled, and the scaling."""

    values: Reals
    size: int
    z: Reals
    inverse: Reals  # t
    spare: Reals  # a vector of the cones, zero between uses
    scratch: Reals  # two words for each member


@kernel_part
def add_row(front: Front, matrix: ProgramMatrix, slots: Indices, row: int, weight: float) -> None:
    """M_ij += weight·a_i·a_j."""
    end, values, first = matrix.members[row + 1], matrix.value, matrix.first
    for member in range(matrix.members[row], end):
        target, factor = at(front.values, slots[member] * front.size), weight * values[first[member]]
        other = member
        while other < end:
            target[slots[other]] += factor * values[first[other]]
            other += 1


@kernel_part
def add_second_order(front: Front, matrix: ProgramMatrix, slots: Indices, shape: ConeShape, element: int) -> None:
    """M_ij += (a_i·z)(a_j·t) + (a_i·t)(a_j·z) − (z·Jt)(a_i·J a_j)."""
    begin, end, start = matrix.members[element], matrix.members[element + 1], shape.start[element]
    cross = hyperbolic(at(front.z, start), at(front.inverse, start), shape.start[element + 1] - start)
    products = at(front.scratch, -2 * begin)
    for member in range(end - 1, begin - 1, -1):
        first, last = matrix.first[member], matrix.last[member]
        on_z = products[2 * member] = entries_dot(matrix, first, last, front.z)
        on_t = products[2 * member + 1] = entries_dot(matrix, first, last, front.inverse)
        for entry in range(first, last):
            front.spare[matrix.row[entry]] = (-cross if matrix.row[entry] == start else cross) * matrix.value[entry]
        for other in range(member, end):
            value = on_z * products[2 * other + 1] + on_t * products[2 * other]
            value += entries_dot(matrix, matrix.first[other], matrix.last[other], front.spare)
            front.values[slots[member] * front.size + slots[other]] += value
        for entry in range(first, last):
            front.spare[matrix.row[entry]] = 0.0


@kernel_part
def _sandwich(
    front: Front, matrix: ProgramMatrix, terms: LowRankTerms, shape: ConeShape, element: int, member: int
) -> None:
    """Leaves the upper triangle of {Z, A_j, T} in the terms' scratch."""
    side, start, product, support = shape.side[element], shape.start[element], terms.scratch, terms.support[member]
    z, t, first, last = at(front.z, start), at(front.inverse, start), matrix.first[member], matrix.last[member]
    if 2 * support > side:
        clear(product, side * side)
        for entry in range(first, last):
            i, j, half = terms.across[entry], terms.down[entry], 0.5 * matrix.value[entry]
            product[i * side + j] = half
            product[j * side + i] += half
        block_triple(shape, side, product, z, product, t)
        return
    # With Y the rows of Z in A_j's support and B those of A_j·T/2, it is YᵀB + BᵀY. The scratch holds Y, B and Y again.
    stack, size, listed = shape.scratch, support * side, 0
    clear(at(stack, size), size)
    for half in range(2 * first, 2 * last):
        i, j = terms.across[half >> 1], terms.down[half >> 1]
        i, j = (j, i) if half & 1 else (i, j)
        if not terms.marks[i]:
            copy(at(stack, listed), side, at(z, i * side))
            copy(at(stack, 2 * size + listed), side, at(z, i * side))
            terms.marks[i], listed = size + listed, listed + side
        row = at(stack, terms.marks[i])
        blend(row, side, 1.0, row, 0.25 * matrix.value[half >> 1], at(t, j * side))
    for i in range(side):
        terms.marks[i] = 0
    for i in range(0, side, 4):
        a, b = (at(stack, i), side, 2 * support), (at(stack, size + i), side, 2 * support)
        four_rows(at(product, i * side + i), side, side - i, a, b, side - i, False)


@kernel_part
def _combine(vectors: TermVectors, vector: int, out: Reals, rows: Reals, stride: int, width: int) -> None:
    """out = vectorᵀ·rows."""
    first, last, index, value, j = vectors.start[vector], vectors.start[vector + 1], vectors.index, vectors.value, 0
    while j < width:
        near = far = spread(0.0)
        for entry in range(first, last):
            row = at(rows, index[entry] * stride + j)
            near = fused(value[entry], load(row, 0, width - j), near)
            far = fused(value[entry], load(row, WIDTH, width - j - WIDTH), far)
        store(out, j, width - j, near)
        store(out, j + WIDTH, width - j - WIDTH, far)
        j += 2 * WIDTH


@kernel_part
def _between_vectors(vectors: TermVectors, element: int, out: Reals, block: Reals, side: int) -> None:
    """out[p, q] = pᵀ·block·q, for all vectors of the element."""
    first, found = vectors.first[element], vectors.first[element + 1] - vectors.first[element]
    count = side + found
    for i in range(side):
        copy(at(out, i * count), side, at(block, i * side))
    for p in range(side, count):
        _combine(vectors, first + p - side, at(out, p * count), block, side, side)
    for i in range(side):
        across, down = i * count + side, side * count + i
        while down < count * count:
            out[across], across, down = out[down], across + 1, down + count
    for p in range(side, count):
        _combine(vectors, first + p - side, at(out, p * count + side), at(out, side), count, found)


@kernel_part
def add_block(front: Front, matrix: ProgramMatrix, terms: LowRankTerms, shape: ConeShape, element: int) -> None:
    """M_ij += tr(A_i Z A_j T). Two terms (w, p, q) and (v, r, s) add wv(pZr·qTs + pZs·qTr + qZr·pTs + qZs·pTr) / 4."""
    side, start, slots = shape.side[element], shape.start[element], terms.slots
    begin, end, product = matrix.members[element], matrix.members[element + 1], at(terms.scratch, -start)
    for member in range(begin, end):
        if not (terms.count[member] or shape.blas.halted[0]):
            _sandwich(front, matrix, terms, shape, element, member)
            for other in range(begin, end):
                if other >= member or terms.count[other]:
                    place = slots[min(member, other)] * front.size + slots[max(member, other)]
                    front.values[place] += entries_dot(matrix, matrix.first[other], matrix.last[other], product)
    z, t = at(front.z, start), at(front.inverse, start)
    count = side + terms.vectors.first[element + 1] - terms.vectors.first[element]
    if count > side:
        _between_vectors(terms.vectors, element, terms.scratch, z, side)
        _between_vectors(terms.vectors, element, at(terms.scratch, count * count), t, side)
        z, t = terms.scratch, at(terms.scratch, count * count)
    left, right, weight, slot = terms.left, terms.right, terms.weight, terms.slot
    last = terms.start[end - 1] + terms.count[end - 1]
    for member in range(begin, end):
        row, first = at(front.values, slots[member] * front.size), terms.start[member]
        for term in range(first, first + terms.count[member]):
            p, q, quarter = left[term] * count, right[term] * count, 0.25 * weight[term]
            z_p, z_q, t_p, t_q = at(z, p), at(z, q), at(t, p), at(t, q)
            for other in range(first, last):
                r, s = left[other], right[other]
                pair = (z_p[r] * t_q[s] + z_p[s] * t_q[r]) + (z_q[r] * t_p[s] + z_q[s] * t_p[r])
                row[slot[other]] += quarter * weight[other] * pair
