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

_NUMBER = re.compile(r"-?\d{1,999}(/[1-9]\d{0,999}|(\.\d{1,999})?(e[-+]?\d{1,3})?)", re.ASCII)
ZERO = Fraction(0)
ROOT_BITS = 128


class Rejected(Exception):
    """The result does not prove its claim. The message says where it fails."""


def require(condition: object, reason: str) -> None:
    if not condition:
        raise Rejected(reason)


def rational(text: Any) -> Fraction:
    if text == "0":
        return ZERO
    if not (isinstance(text, str) and _NUMBER.fullmatch(text)):
        raise Rejected(f"the certificate holds {text!r:.40}, no number")
    return Fraction(text) if "/" in text else Fraction(Decimal(text))


def table(value: Any, count: int | None, length: int) -> list[Vector]:
    shaped = isinstance(value, list) and all(isinstance(row, list) and len(row) == length for row in value)
    require(shaped and count in (None, len(value)), "the certificate's sizes do not fit the problem")
    return [[rational(item) for item in row] for row in value]


def dot(left: Sequence[Fraction], right: Sequence[Fraction]) -> Fraction:
    return sum((a * b for a, b in zip(left, right, strict=True) if a), Fraction(0))


def denominator(values: Iterable[Fraction]) -> int:
    return math.lcm(*{value.denominator for value in values})


def whole(value: Fraction, factor: int) -> int:
    """The value times a multiple of its denominator."""
    return value.numerator * (factor // value.denominator)


def root_above(value: Fraction) -> Fraction:
    """The square root if it is rational, and otherwise a number just above it."""
    square = value.numerator * value.denominator << 2 * ROOT_BITS
    root = math.isqrt(square)
    return Fraction(root + (root * root < square), value.denominator << ROOT_BITS)


def semidefinite(matrix: Sequence[Sequence[Fraction]]) -> bool:
    """Symmetric elimination in whole numbers: after Bareiss, each entry is a minor, so every division is exact."""
    factor = denominator(value for row in matrix for value in row)
    rows, previous = [[whole(value, factor) for value in row] for row in matrix], 1
    if rows != [list(column) for column in zip(*rows, strict=True)]:
        return False
    while rows:
        (pivot, *head), *rest = rows
        if pivot < 0 or (pivot == 0 and any(head)):
            return False
        pivot = pivot or previous
        rows = [[(a * pivot - row[0] * b) // previous for a, b in zip(row[1:], head, strict=True)] for row in rest]
        previous = pivot
    return True


class Equations:
    """Sparse linear equations, eliminated as they come. An unknown that is no pivot is 0 in the solution."""

    def __init__(self, preference: Sequence[float]) -> None:
        self._preference = preference
        self._rows: dict[int, tuple[dict[int, Fraction], Fraction]] = {}
        self._order: dict[int, int] = {}

    def add(self, factors: dict[int, Fraction], side: Fraction) -> None:
        """An equation whose left side follows from the earlier ones is left out, even if it contradicts them."""
        row = {unknown: factor for unknown, factor in factors.items() if factor}
        waiting = [(self._order[unknown], unknown) for unknown in row if unknown in self._rows]
        heapq.heapify(waiting)
        while waiting:
            _, pivot = heapq.heappop(waiting)
            if not (multiple := row.pop(pivot, 0)):
                continue
            others, value = self._rows[pivot]
            side -= multiple * value
            for unknown, factor in others.items():
                if unknown in self._rows and unknown not in row:
                    heapq.heappush(waiting, (self._order[unknown], unknown))
                row[unknown] = row.get(unknown, 0) - multiple * factor
        if row := {unknown: factor for unknown, factor in row.items() if factor}:
            pivot = max(row, key=self._preference.__getitem__)
            lead = row.pop(pivot)
            self._order[pivot] = len(self._rows)
            self._rows[pivot] = {unknown: factor / lead for unknown, factor in row.items()}, side / lead

    def solution(self) -> dict[int, Fraction]:
        values: dict[int, Fraction] = {}
        for pivot, (others, side) in reversed(self._rows.items()):
            values[pivot] = side - sum(factor * values[key] for key, factor in others.items() if key in values)
        return values
