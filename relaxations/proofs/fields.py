"""Reads the fields of a proof's steps. Each function raises Rejected if its field is of another kind."""

from __future__ import annotations

import re
from fractions import Fraction
from typing import Any

from boxdro.problems.exact_row import Rational
from boxdro.relaxations.exact.rational import Rejected

MOST_DIGITS = 4000  # of a numerator or a denominator; Python itself converts no more than 4,300

_FRACTION = re.compile(rf"(-?\d{{1,{MOST_DIGITS}}})/([1-9]\d{{0,{MOST_DIGITS - 1}}})", re.ASCII)


def rational(field: Any) -> Rational:
    """A whole number, or a text such as "-3/8"."""
    if type(field) is int:
        return field
    parts = _FRACTION.fullmatch(field) if isinstance(field, str) else None
    if parts is None:
        raise Rejected(f"expected a whole number or a fraction, not {field!r:.40}")
    return Fraction(int(parts[1]), int(parts[2]))


def written(value: Rational) -> int | str:
    """The field that `rational` reads as this value."""
    return value.numerator if value.denominator == 1 else str(value)


def index(field: Any, count: int, noun: str) -> int:
    """The number of one of `count` things, from 0."""
    if type(field) is not int or not 0 <= field < count:
        raise Rejected(f"the problem has no {noun} {field!r:.40}")
    return field


def entries(field: Any, length: int | None = None) -> list[Any]:
    """A list, of this length if one is given."""
    if not isinstance(field, list) or length not in (None, len(field)):
        wanted = "a list" if length is None else f"a list of {length}"
        raise Rejected(f"expected {wanted}, not {field!r:.40}")
    return field


def integers(field: Any, length: int | None = None) -> list[int]:
    """A list of whole numbers."""
    if not set(map(type, entries(field, length))) <= {int}:
        raise Rejected(f"expected whole numbers, not {field!r:.40}")
    return field
