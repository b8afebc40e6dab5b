"""Exact arithmetic, and the reading of a certificate's numbers."""

from __future__ import annotations

import heapq
import math
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any

Vector = list[Fraction]

ZERO = Fraction(0)
ROOT_BITS = 128  # an irrational square root is rounded up by less than 2^−ROOT_BITS of itself
WRONG_SIZES = "the certificate's sizes do not fit the problem"

# A fraction or a decimal. Its digits are limited, so that a short text cannot stand for a huge number.
_NUMBER = re.compile(r"-?\d{1,999}(/[1-9]\d{0,999}|(\.\d{1,999})?(e[-+]?\d{1,3})?)", re.ASCII)


class Rejected(Exception):
    """The result does not prove its claim. The message says where it fails."""


def require(condition: object, reason: str) -> None:
    if not condition:
        raise Rejected(reason)


def read_number(text: Any) -> Fraction:
    """The exact value of a decimal or a fraction that is written as text."""
    if text == "0":
        return ZERO
    if not (isinstance(text, str) and _NUMBER.fullmatch(text)):
        raise Rejected(f"the certificate holds {text!r:.40}, no number")
    if "/" in text:
        return Fraction(text)
    return Fraction(Decimal(text))


def read_vector(texts: Any, length: int) -> Vector:
    require(isinstance(texts, list) and len(texts) == length, WRONG_SIZES)
    return [read_number(text) for text in texts]


def read_matrix(rows: Any, row_count: int | None, row_length: int) -> list[Vector]:
    """A `row_count` of None allows any number of rows."""
    require(isinstance(rows, list), WRONG_SIZES)
    require(row_count is None or len(rows) == row_count, WRONG_SIZES)
    require(all(isinstance(row, list) and len(row) == row_length for row in rows), WRONG_SIZES)
    return [list(map(read_number, row)) for row in rows]


def dot(left: Sequence[Fraction], right: Sequence[Fraction]) -> Fraction:
    products = (a * b for a, b in zip(left, right, strict=True) if a)
    return sum(products, ZERO)


def common_denominator(values: Iterable[Fraction]) -> int:
    denominators = {value.denominator for value in values}
    return math.lcm(*denominators)


def scaled_integer(value: Fraction, scale: int) -> int:
    """value·scale, where `scale` must be a multiple of the value's denominator."""
    return value.numerator * (scale // value.denominator)


def scaled_integers(values: Iterable[Fraction], scale: int) -> list[int]:
    return [scaled_integer(value, scale) for value in values]


def sqrt_rounded_up(value: Fraction) -> Fraction:
    """The square root if it is rational, and otherwise a number just above it."""
    # √(n/d) = √(n·d·4^k) / (d·2^k)
    square = (value.numerator * value.denominator) << (2 * ROOT_BITS)
    root = math.isqrt(square)
    if root * root < square:
        root += 1
    return Fraction(root, value.denominator << ROOT_BITS)


def is_semidefinite(matrix: Sequence[Sequence[Fraction]]) -> bool:
    """Whether a matrix is symmetric and positive semidefinite.

    This is Bareiss's elimination in integers. Each entry that it makes is a minor, so every division is exact.
    """
    scale = common_denominator(value for row in matrix for value in row)
    rows = [scaled_integers(row, scale) for row in matrix]
    columns = [list(column) for column in zip(*rows, strict=True)]
    if rows != columns:
        return False

    previous_pivot = 1
    while rows:
        pivot, *pivot_row = rows[0]
        if pivot < 0:
            return False
        if pivot == 0:
            if any(pivot_row):
                return False
            pivot = previous_pivot  # the step below then only drops this row and column of zeros

        remaining = []
        for first, *others in rows[1:]:
            pairs = zip(others, pivot_row, strict=True)
            remaining.append([(entry * pivot - first * above) // previous_pivot for entry, above in pairs])
        rows = remaining
        previous_pivot = pivot
    return True


class Equations:
    """Sparse linear equations, eliminated as they come. An unknown that is no pivot is 0 in the solution.

    The pivot of an equation is its unknown with the highest `preference`.
    """

    def __init__(self, preference: Sequence[float]) -> None:
        self._preference = preference
        # For each pivot, the factors and the side of: pivot + Σ factor·unknown = side.
        self._rows: dict[int, tuple[dict[int, Fraction], Fraction]] = {}
        self._order: dict[int, int] = {}  # for each pivot, how many came before it

    def add(self, factors: dict[int, Fraction], side: Fraction) -> None:
        """An equation whose left side follows from the earlier ones is left out, even if it contradicts them."""
        row, side = self._without_pivots(factors, side)
        if not row:
            return
        pivot = max(row, key=self._preference.__getitem__)
        pivot_factor = row.pop(pivot)
        normalised = {unknown: factor / pivot_factor for unknown, factor in row.items()}
        self._order[pivot] = len(self._rows)
        self._rows[pivot] = (normalised, side / pivot_factor)

    def solution(self) -> dict[int, Fraction]:
        """The value of each pivot, by back substitution."""
        values: dict[int, Fraction] = {}
        for pivot, (factors, side) in reversed(self._rows.items()):
            known = sum(factor * values[unknown] for unknown, factor in factors.items() if unknown in values)
            values[pivot] = side - known
        return values

    def _without_pivots(self, factors: dict[int, Fraction], side: Fraction) -> tuple[dict[int, Fraction], Fraction]:
        """An equation after the earlier pivots are eliminated from it, the oldest first."""
        row = _nonzeros(factors)
        waiting = [(self._order[unknown], unknown) for unknown in row if unknown in self._rows]
        heapq.heapify(waiting)
        while waiting:
            _, pivot = heapq.heappop(waiting)
            multiple = row.pop(pivot, 0)
            if not multiple:
                continue
            pivot_row, pivot_side = self._rows[pivot]
            side -= multiple * pivot_side
            for unknown, factor in pivot_row.items():
                if unknown in self._rows and unknown not in row:
                    heapq.heappush(waiting, (self._order[unknown], unknown))
                row[unknown] = row.get(unknown, 0) - multiple * factor
        return _nonzeros(row), side


def _nonzeros(factors: dict[int, Fraction]) -> dict[int, Fraction]:
    return {unknown: factor for unknown, factor in factors.items() if factor}
