"""The one form of a conic program: minimise cost·x such that offset − matrix·x lies in the cones.

Its dual maximises −offset·z such that cost + matrixᵀz = 0, with z in the dual cones. A PSD cone holds the upper
triangle by columns, with the entries off the diagonal times √2.
"""

from __future__ import annotations

import copy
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
    """The cones in row order: equalities, inequalities, second-order cones by length, PSD cones by side, a count of
    exponential cones, and power cones by exponent α.

    The last two have three rows (x, y, z) each: y·exp(x/y) ≤ z with y > 0, and x^α·y^(1−α) ≥ |z| with x, y ≥ 0.
    """

    zero: int = 0
    nonnegative: int = 0
    second_order: tuple[int, ...] = ()
    psd: tuple[int, ...] = ()
    exponential: int = 0
    power: tuple[float, ...] = ()

    @property
    def linear(self) -> int:
        """The number of equalities and inequalities."""
        return self.zero + self.nonnegative

    @property
    def symmetric(self) -> int:
        """The number of rows before the first exponential or power cone."""
        psd_rows = sum(map(triangle_size, self.psd))
        return self.linear + sum(self.second_order) + psd_rows

    @property
    def rows(self) -> int:
        return self.symmetric + 3 * (self.exponential + len(self.power))

    def triples(self) -> Iterator[tuple[slice, float | None]]:
        """The rows of each exponential cone with None, then those of each power cone with its exponent."""
        start = self.symmetric
        for _ in range(self.exponential):
            yield slice(start, start + 3), None
            start += 3
        for exponent in self.power:
            yield slice(start, start + 3), exponent
            start += 3

    def blocks(self) -> Iterator[tuple[slice, int]]:
        """The rows of each second-order cone with 0, then those of each PSD cone with its side."""
        start = self.linear
        for length in self.second_order:
            yield slice(start, start + length), 0
            start += length
        for side in self.psd:
            length = triangle_size(side)
            yield slice(start, start + length), side
            start += length


@dataclass(frozen=True)
class ConicProgram:
    """Minimise cost·x such that offset − matrix·x lies in the cones."""

    cost: Floats
    matrix: csc_array
    offset: Floats
    cones: Cones


@functools.lru_cache(maxsize=1024)
def _zero_matrix(shape: tuple[int, int]) -> csc_array:
    from scipy.sparse import csc_array

    return csc_array(shape)


def sparse_columns(values: Floats, rows: Ints, starts: Ints, shape: tuple[int, int]) -> csc_array:
    """The matrix of these compressed columns, without the copies and checks that take as long as a small solve."""
    matrix = copy.copy(_zero_matrix(shape))
    matrix.data = values
    matrix.indices = rows
    matrix.indptr = starts
    return matrix


def triangle_size(side: int) -> int:
    """The number of entries of a PSD cone."""
    return side * (side + 1) // 2


@functools.lru_cache(maxsize=64)
def triangle(side: int) -> tuple[Ints, Ints, Floats]:
    """The row, the column and the factor of each entry of a PSD cone."""
    columns, rows = np.nonzero(np.tri(side))
    factors = np.where(rows == columns, 1.0, math.sqrt(2))
    return rows, columns, factors


def unpack(entries: Floats, side: int) -> Floats:
    """The symmetric matrix of a PSD cone's entries."""
    rows, columns, factors = triangle(side)
    values = entries / factors
    matrix = np.empty((side, side))
    matrix[rows, columns] = values
    matrix[columns, rows] = values
    return matrix


def pack(matrix: Floats) -> Floats:
    """The PSD cone's entries for a symmetric matrix."""
    rows, columns, factors = triangle(len(matrix))
    return matrix[rows, columns] * factors
