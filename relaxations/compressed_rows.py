"""A sparse matrix in the form that kernels take."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from boxdro.problems.arrays import Floats, Ints


class CompressedRows(NamedTuple):
    """Row i has the entries from starts[i] up to starts[i + 1]."""

    starts: Ints
    columns: Ints
    values: Floats

    @classmethod
    def of(cls, matrix: csr_array) -> CompressedRows:
        return cls(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data.astype(float))
