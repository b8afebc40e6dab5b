"""Numbers as spreadsheets spell them. A column is read with both decimal marks until its cells rule one out."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from boxdro.problems.arrays import Bools, Floats
from boxdro.problems.errors import InputError
from boxdro.problems.input.numbers import LARGEST

MARKS = (".", ",")  # the decimal marks
_OTHER_MARK = {".": ",", ",": "."}
_ASCII_OF = {"−": "-", "–": "-", "’": "'", "∞": "inf"}
_MISSING = {"", "-", "--", "---", "–", "—", "?", ".", "nan", "null", "none", "nil", "missing", "not available"}
_MISSING |= {"na", "n/a", "n.a.", "n.a", "<na>", "nd", "n.d.", "k.a.", "#n/a", "#nv"}


def _thousands_marks(mark: str) -> str:
    return _OTHER_MARK[mark] + " '"


def _number_pattern(mark: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<group>[{_thousands_marks(mark)}])\d{{3}}(?:(?P=group)\d{{3}})*"
    digits = rf"(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+"
    return re.compile(rf"[-+]?(?:(?:{digits})(?:e[-+]?\d+| ?%)?|inf|infinity)", re.IGNORECASE | re.ASCII)


_NUMBER_PATTERNS = {mark: _number_pattern(mark) for mark in MARKS}


def check_decimal(decimal: object) -> None:
    if decimal not in (None, *MARKS):
        raise InputError(f'decimal: expected "." or ",", not {decimal!r:.40}')


def is_missing(cell: str) -> bool:
    return cell.strip().casefold() in _MISSING


def is_number(cell: str) -> bool:
    """With either decimal mark."""
    return any(value_of(cell, mark) is not None for mark in MARKS)


def value_of(cell: str, mark: str) -> float | None:
    """A cell's number if `mark` is the decimal mark, with any thousands marks in their proper places."""
    text = _with_ascii_signs(cell).strip()
    if not _NUMBER_PATTERNS[mark].fullmatch(text):
        return None
    return float(_as_python(text, mark))


def _values_at_once(cells: Sequence[str], mark: str) -> Floats | None:
    """`value_of` for many cells at once, or None if any of them needs a closer look."""
    written = "\n".join(cells)
    text = _with_ascii_signs(written)
    if text.count("\n") != len(cells) - 1:
        return None  # a cell has several lines

    # Without any of these signs, `float` is check enough.
    is_bare = not any(sign in text for sign in _thousands_marks(mark) + "%_")
    if not is_bare:
        stripped = map(str.strip, text.split("\n"))
        if not all(map(_NUMBER_PATTERNS[mark].fullmatch, stripped)):
            return None

    is_python = is_bare and mark == "." and written.isascii()
    numbers = cells if is_python else _as_python(text, mark).split("\n")
    try:
        values = np.fromiter(map(float, numbers), float, len(cells))
    except ValueError:
        return None
    return None if np.isnan(values).any() else values


def _with_ascii_signs(text: str) -> str:
    if text.isascii():
        return text
    text = unicodedata.normalize("NFKC", text)
    for sign, ascii_sign in _ASCII_OF.items():
        text = text.replace(sign, ascii_sign)
    return text


def _as_python(text: str, mark: str) -> str:
    """Checked numbers, as `float` reads them."""
    for thousands_mark in _thousands_marks(mark):
        text = text.replace(thousands_mark, "")
    return text.replace(mark, ".").replace("%", "e-2")


class WantedColumn(NamedTuple):
    """A column to read. An empty cell, or any that says "not available", becomes NaN where it is allowed."""

    name: str
    required: bool = True
    may_be_empty: bool = False
    may_be_infinite: bool = False
    may_be_missing: bool = False

    def allows_gap(self, cell: str) -> bool:
        if self.may_be_missing:
            return is_missing(cell)
        return self.may_be_empty and not cell.strip()


class SheetCell(NamedTuple):
    """A cell as a message names it."""

    row: int
    text: str

    @property
    def quoted(self) -> str:
        return f"{self.text.strip()!r:.40}"

    def __str__(self) -> str:
        return f"{self.quoted} in row {self.row}"


class Column:
    """The numbers of a column so far, under each decimal mark that can read all its cells."""

    def __init__(self, wanted: WantedColumn, decimal: str | None, advice_on_gaps: str = "") -> None:
        self.wanted = wanted
        self._advice_on_gaps = advice_on_gaps
        marks = MARKS if decimal is None else (decimal,)
        self._readings: dict[str, list[Floats]] = {mark: [] for mark in marks}  # with an array for each batch
        self._deciding_cell: SheetCell | None = None  # the first that only one mark can read
        self.ambiguous_cell: SheetCell | None = None  # the first that the two marks read differently

    @property
    def mark(self) -> str | None:
        """The decimal mark, once only one is left."""
        if len(self._readings) > 1:
            return None
        (mark,) = self._readings
        return mark

    def values(self, mark: str) -> Floats:
        """The numbers under a mark that has not been ruled out."""
        return np.concatenate([np.empty(0), *self._readings[mark]])

    def add(self, cells: Sequence[str], rows: Sequence[int]) -> None:
        """Reads a batch of cells, which come from these rows."""
        readings: dict[str, Floats] = {}
        failures: list[tuple[int, str]] = []
        for mark in self._readings:
            reading = self._read(cells, mark)
            if isinstance(reading, int):
                failures.append((reading, mark))
            else:
                readings[mark] = reading

        # Of two marks that both fail, the one that fails later is the column's own.
        for index, mark in sorted(failures):
            self._rule_out(mark, SheetCell(rows[index], cells[index]))

        for mark, values in readings.items():
            self._readings[mark].append(values)
            too_large = np.abs(values) > LARGEST
            if self.wanted.may_be_infinite:
                too_large &= ~np.isinf(values)
            if too_large.any():
                cell = _first_cell(too_large, cells, rows)
                raise self._error(cell, f"{cell.quoted} is infinite or too large")

        if len(readings) == 2 and self.ambiguous_cell is None:
            with_point, with_comma = readings.values()
            differs = (with_point != with_comma) & ~np.isnan(with_point)
            if differs.any():
                self.ambiguous_cell = _first_cell(differs, cells, rows)

    def _read(self, cells: Sequence[str], mark: str) -> Floats | int:
        """The cells' numbers, or the index of the first that has none."""
        at_once = _values_at_once(cells, mark)
        if at_once is not None:
            return at_once

        values = []
        for index, cell in enumerate(cells):
            if self.wanted.allows_gap(cell):
                values.append(math.nan)
                continue
            value = value_of(cell, mark)
            if value is None:
                return index
            values.append(value)
        return np.array(values)

    def _rule_out(self, mark: str, cell: SheetCell) -> None:
        """Drops a mark that cannot read a cell. Raises InputError unless the other mark is left, and can."""
        if self.mark is not None or not is_number(cell.text):
            raise self._error(cell, self._why_unreadable(cell))
        self._deciding_cell = cell
        del self._readings[mark]

    def _why_unreadable(self, cell: SheetCell) -> str:
        if is_missing(cell.text):
            spelling = f" ({cell.quoted})" if cell.text.strip() else ""
            return f"the value is missing{spelling}{self._advice_on_gaps}"
        if not is_number(cell.text):
            return f"{cell.quoted} is not a number"
        if self._deciding_cell is None:
            return f'{cell.quoted} has another decimal mark than decimal = "{self.mark}"'
        return f"{cell.quoted} has another decimal mark than {self._deciding_cell}"

    def _error(self, cell: SheetCell, fault: str) -> InputError:
        return InputError(f"row {cell.row}, column '{self.wanted.name}': {fault}")


def _first_cell(chosen: Bools, cells: Sequence[str], rows: Sequence[int]) -> SheetCell:
    index = int(chosen.argmax())
    return SheetCell(rows[index], cells[index])


def final_values(columns: Sequence[Column], separator: str) -> list[Floats]:
    """The columns' numbers. One that leaves its decimal mark open, as 1,234 does, follows the others."""
    known_marks = {column.mark for column in columns if column.mark is not None}
    return [column.values(_decimal_mark(column, known_marks, separator)) for column in columns]


def _decimal_mark(column: Column, known_marks: set[str], separator: str) -> str:
    if column.mark is not None:
        return column.mark
    if len(known_marks) == 1:
        return next(iter(known_marks))
    cell = column.ambiguous_cell
    if cell is None:
        return "."  # both marks give the same numbers
    if not known_marks:
        mark = _usual_mark(column, cell, separator)
        if mark is not None:
            return mark

    with_point = value_of(cell.text, ".")
    with_comma = value_of(cell.text, ",")
    raise InputError(
        f"column '{column.wanted.name}' is ambiguous: {cell} may be {with_point:g} or {with_comma:g}; "
        'name the decimal mark with decimal = "." or decimal = ","'
    )


def _usual_mark(column: Column, ambiguous_cell: SheetCell, separator: str) -> str | None:
    """The mark of a file in which no cell shows it. A decimal comma is the reason why files use semicolons."""
    mark = "." if "." in ambiguous_cell.text else ","
    if separator != ";":
        return "." if mark == "." else None

    sizes = np.abs(column.values(mark))
    other_sizes = np.abs(column.values(_OTHER_MARK[mark]))
    unmarked = sizes == other_sizes
    if (sizes[unmarked] > sizes[~unmarked].max()).any():
        return None  # 987 beside 1.234 suggests that the mark counts thousands
    return mark
