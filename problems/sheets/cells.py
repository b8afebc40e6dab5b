"""Numbers as spreadsheets spell them. A column is read with both decimal marks until its cells rule one out."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from boxdro.problems.arrays import Bools, Floats
from boxdro.problems.errors import InputError
from boxdro.problems.input.numbers import LARGEST

MARKS = (".", ",")
_OTHER = {".": ",", ",": "."}
_TYPED = {"−": "-", "–": "-", "’": "'", "∞": "inf"}
_MISSING = {"", "-", "--", "—", "?", ".", "na", "n/a", "n.a.", "nd", "n.d.", "nan", "null", "none", "nil", "#n/a"}


def _pattern(mark: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<group>[{_OTHER[mark]} '])\d{{3}}(?:(?P=group)\d{{3}})*"
    digits = rf"(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+"
    return re.compile(rf"[-+]?(?:(?:{digits})(?:e[-+]?\d+| ?%)?|inf|infinity)", re.IGNORECASE | re.ASCII)


_NUMBERS = {mark: _pattern(mark) for mark in MARKS}


def is_missing(cell: str) -> bool:
    return cell.strip().casefold() in _MISSING


def _typed_plainly(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text)
        for typed, plain in _TYPED.items():
            text = text.replace(typed, plain)
    return text


def _as_python(text: str, mark: str) -> str:
    """Checked numbers, as `float` reads them."""
    for group in (_OTHER[mark], " ", "'"):
        text = text.replace(group, "")
    return text.replace(mark, ".").replace("%", "e-2")


def value_of(cell: str, mark: str) -> float | None:
    """A cell's number if `mark` is the decimal mark, with any thousands marks in their proper places."""
    text = _typed_plainly(cell).strip()
    return float(_as_python(text, mark)) if _NUMBERS[mark].fullmatch(text) else None


def _values_of(cells: Sequence[str], mark: str) -> Floats | None:
    """`value_of` for many cells at once, or None if any of them needs a closer look."""
    text = _typed_plainly(written := "\n".join(cells))
    bare = not any(sign in text for sign in (_OTHER[mark], " ", "'", "%", "_"))  # `float` is then check enough
    if text.count("\n") != len(cells) - 1 or not (bare or all(map(_NUMBERS[mark].fullmatch, _stripped(text)))):
        return None
    plain = cells if bare and mark == "." and written.isascii() else _as_python(text, mark).split("\n")
    try:
        values = np.fromiter(map(float, plain), float, len(cells))
    except ValueError:
        return None
    return None if np.isnan(values).any() else values


def _stripped(text: str) -> Iterator[str]:
    return map(str.strip, text.split("\n"))


def is_number(cell: str) -> bool:
    return any(value_of(cell, mark) is not None for mark in MARKS)


class WantedColumn(NamedTuple):
    """A column to read. An empty cell becomes NaN where it is allowed."""

    name: str
    required: bool = True
    may_be_empty: bool = False
    may_be_infinite: bool = False


class SheetCell(NamedTuple):
    row: int
    text: str

    def __str__(self) -> str:
        return f"{self.text.strip()!r:.40} in row {self.row}"


class Column:
    def __init__(self, wanted: WantedColumn, decimal: str | None) -> None:
        self.wanted = wanted
        self._readings: dict[str, list[Floats]] = {mark: [] for mark in MARKS if decimal in (None, mark)}
        self._ruled_out: SheetCell | None = None  # the first cell that only one mark can read
        self.doubt: SheetCell | None = None  # the first cell that the two marks read differently

    @property
    def mark(self) -> str | None:
        """The decimal mark, once only one is left."""
        return next(iter(self._readings)) if len(self._readings) == 1 else None

    def values(self, mark: str) -> Floats:
        return np.concatenate([np.empty(0), *self._readings[self.mark or mark]])

    def add(self, cells: Sequence[str], rows: Sequence[int]) -> None:
        read = {mark: self._read(cells, mark) for mark in self._readings}
        # Of two marks that both fail, the one that fails later is the column's own.
        failures = sorted((index, mark) for mark, index in read.items() if isinstance(index, int))
        for index, mark in failures:
            if self.mark or not is_number(cells[index]):
                raise self._error(SheetCell(rows[index], cells[index]))
            self._ruled_out = SheetCell(rows[index], cells[index])
            del self._readings[mark]
        arrays = {mark: values for mark, values in read.items() if not isinstance(values, int)}
        for mark, values in arrays.items():
            self._readings[mark].append(values)
            wild = (np.abs(values) > LARGEST) & ~(np.isinf(values) & self.wanted.may_be_infinite)
            if wild.any():
                raise self._error(_first(wild, cells, rows), "is infinite or too large")
        if len(arrays) == 2 and self.doubt is None and (differs := _differ(*arrays.values())).any():
            self.doubt = _first(differs, cells, rows)

    def _read(self, cells: Sequence[str], mark: str) -> Floats | int:
        """The cells' numbers, or the index of the first that has none."""
        if (values := _values_of(cells, mark)) is not None:
            return values
        found = []
        for index, cell in enumerate(cells):
            value = math.nan if self.wanted.may_be_empty and not cell.strip() else value_of(cell, mark)
            if value is None:
                return index
            found.append(value)
        return np.array(found)

    def _error(self, cell: SheetCell, fault: str = "") -> InputError:
        place, text = f"row {cell.row}, column '{self.wanted.name}'", f"{cell.text.strip()!r:.40}"
        if is_missing(cell.text):
            return InputError(f"{place}: the value is missing{f' ({text})' * bool(cell.text.strip())}")
        if not fault and is_number(cell.text):
            reason = self._ruled_out or f'decimal = "{self.mark}"'
            fault = f"has another decimal mark than {reason}"
        return InputError(f"{place}: {text} {fault or 'is not a number'}")


def _first(flags: Bools, cells: Sequence[str], rows: Sequence[int]) -> SheetCell:
    index = int(flags.argmax())
    return SheetCell(rows[index], cells[index])


def _differ(first: Floats, second: Floats) -> Bools:
    return (first != second) & ~np.isnan(first)


def _usual_mark(column: Column, doubt: SheetCell, separator: str) -> str | None:
    """The mark of a file in which no cell shows it. A decimal comma is the reason why files use semicolons."""
    mark = "." if "." in doubt.text else ","
    if separator != ";":
        return "." if mark == "." else None
    values = np.abs(column.values(mark))
    unmarked = values == np.abs(column.values(_OTHER[mark]))
    return None if (values[unmarked] > values[~unmarked].max()).any() else mark  # 987 beside 1.234 counts thousands


def settle(columns: Sequence[Column], separator: str) -> list[Floats]:
    """The columns' numbers. One that leaves its decimal mark open, as 1,234 does, follows the others."""
    shown = {column.mark for column in columns} - {None}
    values = []
    for column in columns:
        mark = column.mark or (next(iter(shown)) if len(shown) == 1 else None)
        if mark is None and (doubt := column.doubt):
            mark = None if shown else _usual_mark(column, doubt, separator)
            if mark is None:
                readings = " or ".join(f"{value_of(doubt.text, item):g}" for item in MARKS)
                raise InputError(
                    f"column '{column.wanted.name}' is ambiguous: {doubt} may be {readings}; "
                    'name the decimal mark with decimal = "." or decimal = ","'
                )
        values.append(column.values(mark or "."))
    return values
