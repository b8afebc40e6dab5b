"""A sparse matrix in the form that kernels take."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from boxdro.problems.arrays import Floats, Ints
from boxdro.relaxations.compiled import kernel_part


class CompressedRows(NamedTuple):
    """Row i has the entries from starts[i] up to starts[i + 1]."""

    starts: Ints
    columns: Ints
    values: Floats

    @classmethod
    def of(cls, matrix: csr_array) -> CompressedRows:
        return cls(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data.astype(float))


@kernel_part
def entries_of(rows: CompressedRows, row: int) -> range:
    """Unsigned, like `column_of`, which spares each access the test for an index that counts from the end."""
    return range(np.uint64(rows.starts[row]), np.uint64(rows.starts[row + 1]))


@kernel_part
def column_of(rows: CompressedRows, entry: int) -> np.uint64:
    return np.uint64(rows.columns[entry])
