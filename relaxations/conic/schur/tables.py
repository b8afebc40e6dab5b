"""The Schur complement of a cone whose members are dense, from its table.

A table has a row for each of the cone's packed rows, and a column for each member. The members are scaled in
batches, side by side in the lanes, so that all of the work is in wide products however small the block is.
"""

from __future__ import annotations

from boxdro.relaxations.compiled import kernel_part
from boxdro.relaxations.conic.schur.cones import hyperbolic_dot
from boxdro.relaxations.conic.schur.dense import Blas, StridedRows, axpby, clear, multiply, multiply_strided
from boxdro.relaxations.conic.schur.memory import Reals, at
from boxdro.relaxations.conic.schur.program import ConeShape

BATCH = 32  # members


@kernel_part
def table_work(shape: ConeShape, element: int, members: int) -> float:
    length = shape.start[element + 1] - shape.start[element]
    lanes = members + 8  # the last batch is seldom full
    return lanes * length * (0.3 + shape.side[element] / 20 + members / 140) + members * members / 4


@kernel_part
def table_scratch_words(shape: ConeShape, element: int, members: int) -> int:
    length = shape.start[element + 1] - shape.start[element]
    return min(BATCH, members) * (2 * length + 2 * shape.side[element] + 2 + members)


@kernel_part
def _table_row(i: int, j: int) -> int:
    larger = max(i, j)
    return (larger * (larger + 1) >> 1) + min(i, j)


@kernel_part
def _scale_matrices(blas: Blas, side: int, scaled: Reals, columns: StridedRows, batch: int, z: Reals, t: Reals) -> None:
    """Fills the table `scaled` with {Z, A, T} for a batch of columns A. The words after it are scratch."""
    table, stride, height = columns
    slice_words = side * batch
    one_slice = at(scaled, height * batch)  # [row or column of the block, member]
    halfway = at(one_slice, slice_words)  # [j, i, member]: entry (i, j) of A·T
    for i in range(side):
        for j in range(side):
            entries = at(table, _table_row(i, j) * stride)
            share = 1.0 if i == j else 0.5  # entries off the diagonal are doubled
            axpby(at(one_slice, j * batch), batch, share, entries, 0.0, entries)
        t_rows = (t, side, side)
        slice_rows = (one_slice, batch, side)
        multiply_strided(blas, (at(halfway, i * batch), slice_words, side), t_rows, slice_rows, batch, False)

    clear(scaled, height * batch)
    for j in range(side):
        multiply(blas, one_slice, z, at(halfway, j * slice_words), side, batch, side)
        for i in range(side):
            entries = at(scaled, _table_row(i, j) * batch)
            share = 1.0 if i == j else 0.5
            axpby(entries, batch, 1.0, entries, share, at(one_slice, i * batch))


@kernel_part
def _scale_vectors(blas: Blas, scaled: Reals, columns: StridedRows, batch: int, z: Reals, t: Reals) -> None:
    """The same in a second-order cone, where {z, a, t} = z(t·a) + t(z·a) − (z·Jt)Ja."""
    table, stride, height = columns
    with_z = at(scaled, height * batch)
    with_t = at(with_z, batch)
    multiply_strided(blas, (with_z, batch, 1), (z, 1, height), columns, batch, False)
    multiply_strided(blas, (with_t, batch, 1), (t, 1, height), columns, batch, False)
    z_jt = hyperbolic_dot(z, t, height)
    for i in range(height):
        entries = at(scaled, i * batch)
        axpby(entries, batch, z[i], with_t, t[i], with_z)
        axpby(entries, batch, 1.0, entries, z_jt if i else -z_jt, at(table, i * stride))


@kernel_part
def multiply_batch(blas: Blas, side: int, out: Reals, columns: StridedRows, width: int, z: Reals, t: Reals) -> None:
    """out[i, j] = a_j · {z, a_i, t} for `width` columns j of a table, and a batch of the first of them for i.

    `side` is 0 for a second-order cone. The words after `out` are scratch.
    """
    batch = min(BATCH, width)
    scaled = at(out, batch * width)
    if side:
        _scale_matrices(blas, side, scaled, columns, batch, z, t)
    else:
        _scale_vectors(blas, scaled, columns, batch, z, t)
    multiply_strided(blas, (out, width, batch), (scaled, batch, columns[2]), columns, width, False)
