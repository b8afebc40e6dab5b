"""Decides exactly whether a matrix is positive semidefinite, and quickly unless it is all but singular."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from operator import mul

from boxdro.relaxations.exact.rational import common_denominator, is_semidefinite, scaled_integers

EXTRA_BITS = 64  # of the Cholesky factor. They decide only how often the slow elimination is needed

IntegerMatrix = list[list[int]]


def entry_places(entry_count: int) -> list[tuple[int, int]]:
    """The row and the column of each entry of an upper triangle, by columns."""
    side = math.isqrt(2 * entry_count)
    return [(row, column) for column in range(side) for row in range(column + 1)]


def integer_matrix(triangle: Sequence[Fraction]) -> tuple[IntegerMatrix, int]:
    """The symmetric matrix with this upper triangle, as whole numbers and their common denominator."""
    denominator = common_denominator(triangle)
    side = math.isqrt(2 * len(triangle))
    matrix = [[0] * side for _ in range(side)]
    for (row, column), value in zip(entry_places(len(triangle)), scaled_integers(triangle, denominator), strict=True):
        matrix[row][column] = value
        matrix[column][row] = value
    return matrix, denominator


def is_psd_triangle(triangle: Sequence[Fraction]) -> bool:
    """Tries a Cholesky factor as proof for it, then a vector as proof against it, and last Bareiss's elimination."""
    full_matrix, _ = integer_matrix(triangle)
    used = [index for index, row in enumerate(full_matrix) if any(row)]
    if not used:
        return True
    if any(full_matrix[index][index] <= 0 for index in used):
        return False

    matrix = [[full_matrix[row][column] << 2 * EXTRA_BITS for column in used] for row in used]
    factor, unfinished_row = _cholesky(matrix)
    if unfinished_row is None:
        return True
    vector = _falling_direction(factor, unfinished_row)
    image = [sum(map(mul, row, vector)) for row in matrix]
    if sum(map(mul, image, vector)) < 0:
        return False
    return is_semidefinite([[Fraction(value) for value in row] for row in full_matrix])


def _cholesky(matrix: IntegerMatrix) -> tuple[IntegerMatrix, list[int] | None]:
    """The rows of L in whole numbers, and the row whose pivot was not positive, if there is one.

    If there is none, the matrix is PSD, because matrix − L·Lᵀ is diagonally dominant: an entry off its diagonal is
    the remainder of a division by a pivot, and each entry on it is at least the side times the largest pivot.
    """
    margin = len(matrix) * max(math.isqrt(row[index]) for index, row in enumerate(matrix))
    factor: IntegerMatrix = []
    for index, row in enumerate(matrix):
        new_row: list[int] = []
        for value, earlier_row in zip(row, factor, strict=False):
            rest = value - sum(map(mul, new_row, earlier_row))
            new_row.append(rest // earlier_row[-1])
        square = row[index] - margin - sum(map(mul, new_row, new_row))
        if square <= 0:
            return factor, new_row
        factor.append([*new_row, math.isqrt(square)])
    return factor, None


def _falling_direction(factor: IntegerMatrix, unfinished_row: list[int]) -> list[int]:
    """A vector that is nearly orthogonal to the columns of the unfinished factor, by back substitution."""
    rows = [*factor, unfinished_row]
    last = max((row[-1] for row in factor), default=1)  # so large that rounding the others loses little
    vector = [0] * len(factor) + [last]
    for column in reversed(range(len(factor))):
        known = sum(rows[index][column] * vector[index] for index in range(column + 1, len(rows)))
        vector[column] = -known // factor[column][column]
    return vector
