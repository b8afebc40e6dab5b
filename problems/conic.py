"""The one form of a conic program: minimise cost·x such that offset − matrix·x lies in the cones.

Its dual maximises −offset·z such that cost + matrixᵀz = 0, with z in the dual cones. A PSD cone holds the upper
triangle by columns, with the entries off the diagonal times √2.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from boxdro.problems.arrays import Floats, Ints

if TYPE_CHECKING:
    from scipy.sparse import csc_array


@dataclass(frozen=True)
class Cones:
    """The cones in row order: equalities, inequalities, second-order cones by length, PSD cones by side."""

    zero: int = 0
    nonnegative: int = 0
    second_order: tuple[int, ...] = ()
    psd: tuple[int, ...] = ()

    @property
    def linear(self) -> int:
        return self.zero + self.nonnegative

    def blocks(self) -> Iterator[tuple[slice, int]]:
        """The rows of each cone that is not linear, with its side if it is a PSD cone and 0 otherwise."""
        start = self.linear
        for length, side in [(n, 0) for n in self.second_order] + [(n * (n + 1) // 2, n) for n in self.psd]:
            yield slice(start, start + length), side
            start += length


@dataclass(frozen=True)
class ConicProgram:
    cost: Floats
    matrix: csc_array
    offset: Floats
    cones: Cones


@functools.lru_cache(maxsize=64)
def triangle(side: int) -> tuple[Ints, Ints, Floats]:
    """The row, the column and the factor of each entry of a PSD cone."""
    columns, rows = np.nonzero(np.tri(side))
    return rows, columns, np.where(rows == columns, 1.0, math.sqrt(2))


def unpack(entries: Floats, side: int) -> Floats:
    """The symmetric matrix of a PSD cone's entries."""
    rows, columns, factors = triangle(side)
    matrix = np.empty((side, side))
    matrix[rows, columns] = matrix[columns, rows] = entries / factors
    return matrix


def pack(matrix: Floats) -> Floats:
    rows, columns, factors = triangle(len(matrix))
    return matrix[rows, columns] * factors
