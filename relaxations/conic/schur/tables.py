"""The Schur complement of a block whose matrices are dense, from its table.

A table has a row for each entry of the block's upper triangle, and a column for each member. The members are scaled in
batches, side by side in the lanes, so that all of the work is in wide products however small the block is.
"""

from __future__ import annotations

from boxdro.relaxations.compiled import kernel_part
from boxdro.relaxations.conic.schur.dense import axpby, clear, multiply, multiply_strided
from boxdro.relaxations.conic.schur.memory import Reals, at
from boxdro.relaxations.conic.schur.program import ConeShape

BATCH = 32  # members


@kernel_part
def table_work(side: int, members: int) -> float:
    square = side * side
    lanes = members + 8  # the last batch is seldom full
    return lanes * square * (0.3 + side / 20 + members / 140)


@kernel_part
def table_scratch_words(side: int, members: int) -> int:
    return min(BATCH, members) * (2 * side * side + side + members)


@kernel_part
def _table_row(i: int, j: int) -> int:
    larger = max(i, j)
    return (larger * (larger + 1) >> 1) + min(i, j)


@kernel_part
def multiply_batch(
    shape: ConeShape, side: int, table: Reals, members: int, first: int, z: Reals, t: Reals, out: Reals
) -> None:
    """out[i, j] = A_j • {Z, A_i, T} for a batch of members i and all members j, both counted from `first`.

    `out` is the start of the scratch.
    """
    batch = min(BATCH, members - first)
    slice_words = side * batch
    one_slice = at(out, batch * members)  # [row or column of the block, member]
    halfway = at(one_slice, slice_words)  # [j, i, member]: entry (i, j) of A·T
    scaled = at(halfway, side * slice_words)  # a table of the batch's {Z, A, T}

    for i in range(side):
        for j in range(side):
            entries = at(table, _table_row(i, j) * members + first)
            share = 1.0 if i == j else 0.5  # entries off the diagonal are doubled
            axpby(at(one_slice, j * batch), batch, share, entries, 0.0, entries)
        t_rows = (t, side, side)
        slice_rows = (one_slice, batch, side)
        multiply_strided(shape.blas, at(halfway, i * batch), slice_words, side, t_rows, slice_rows, batch, False)

    table_rows = _table_row(0, side)
    clear(scaled, table_rows * batch)
    for j in range(side):
        multiply(shape.blas, one_slice, z, at(halfway, j * slice_words), side, batch, side)
        for i in range(side):
            entries = at(scaled, _table_row(i, j) * batch)
            share = 1.0 if i == j else 0.5
            axpby(entries, batch, 1.0, entries, share, at(one_slice, i * batch))

    later = members - first
    later_columns = (at(table, first), members, table_rows)
    multiply_strided(shape.blas, out, later, batch, (scaled, batch, table_rows), later_columns, later, False)
