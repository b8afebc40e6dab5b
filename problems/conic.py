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
        return self.zero + self.nonnegative

    @property
    def symmetric(self) -> int:
        """The number of rows before the first exponential or power cone."""
        return self.linear + sum(self.second_order) + sum(n * (n + 1) // 2 for n in self.psd)

    @property
    def rows(self) -> int:
        return self.symmetric + 3 * (self.exponential + len(self.power))

    def triples(self) -> Iterator[tuple[slice, float | None]]:
        """The rows of each exponential cone with None, then those of each power cone with its exponent."""
        start = self.symmetric
        for exponent in (None,) * self.exponential + self.power:
            yield slice(start, start + 3), exponent
            start += 3

    def blocks(self) -> Iterator[tuple[slice, int]]:
        """The rows of each second-order cone with 0, then those of each PSD cone with its side."""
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
