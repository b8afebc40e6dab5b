"""Sparse matrices that are only multiplied by a few vectors, for which SciPy's checks would take most of the time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.conic import sparse_columns


class Triplets(NamedTuple):
    """Each value with its row and its column. No place has two."""

    values: Floats
    rows: Ints
    columns: Ints
    shape: tuple[int, int]

    def transposed(self) -> Triplets:
        height, width = self.shape
        return Triplets(self.values, self.columns, self.rows, (width, height))

    def matrix(self) -> csc_array:
        order = self.columns.argsort(kind="stable")
        starts = self.columns[order].searchsorted(np.arange(self.shape[1] + 1))
        return sparse_columns(self.values[order], self.rows[order], starts, self.shape)

    def row_sums(self, entries: Floats) -> Floats:
        """Of numbers that stand in the values' places."""
        return np.bincount(self.rows, entries, self.shape[0]).astype(float)  # without entries, the zeros are integers
