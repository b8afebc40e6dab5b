"""Reads the wanted columns of a CSV file, a batch of rows at a time."""

from __future__ import annotations

import collections
import csv
import io
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from boxdro.problems import clock
from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.errors import InputError, about
from boxdro.problems.input.files import PathLike
from boxdro.problems.sheets.cells import MARKS, Column, WantedColumn, final_values, is_number
from boxdro.problems.sheets.table_finder import (
    HEAD_BYTES,
    Row,
    SheetLayout,
    find_layout,
    folded,
    is_units,
    numeric_columns,
    rows_of,
)

BATCH_CELLS = 6_000  # few enough to stay in the cache
FOOTER_ROWS = 12  # the last rows, in which a total or a mean is looked for
_SUMMARY_WORDS = frozenset(
    "total totals grandtotal subtotal sum mean average avg median stdev stddev standarddeviation summe gesamt "  # noqa: SIM905
    "mittelwert somme moyenne totale totaal suma promedio итого всего среднее 合計 合计 总计 平均 합계".split()
)


class LeftOut(NamedTuple):
    """Rows that hold no sample, as a spreadsheet numbers them, and why."""

    rows: tuple[int, ...]
    reason: str


class Table(NamedTuple):
    """Columns by their wanted names, and the number that a spreadsheet shows for each row."""

    columns: dict[str, Floats]
    rows: Ints
    left_out: tuple[LeftOut, ...] = ()


def read_table(
    path: PathLike,
    wanted: Sequence[WantedColumn] | None,
    decimal: str | None = None,
    *,
    sheet: str | int | None = None,
    missing: str | None = None,
    where: Mapping[str, object] | None = None,
) -> Table:
    """With None for `wanted`, every column of numbers. `decimal` settles the decimal mark."""
    if decimal not in (None, *MARKS):
        raise InputError(f'decimal: expected "." or ",", not {decimal!r:.40}')
    try:
        with open(path, "rb") as file, about(os.fspath(path)):
            head = file.read(HEAD_BYTES)
            if not wanted:
                distinct_names = dict.fromkeys(numeric_columns(head))
                wanted = [WantedColumn(name) for name in distinct_names]
            layout = find_layout(head, wanted)

            file.seek(0)
            with io.TextIOWrapper(file, layout.encoding, errors="replace", newline="") as lines:
                return _read_rows(rows_of(lines, layout.separator), layout, decimal)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except UnicodeError as error:
        raise InputError(f"cannot read {path}: {error}") from None


def _read_rows(reader: Iterator[Row], layout: SheetLayout, decimal: str | None) -> Table:
    columns = [Column(wanted, decimal) for wanted in layout.places]
    all_numbers: list[Ints] = []
    first_row: Row = []
    footer: collections.deque[tuple[int, Row]] = collections.deque(maxlen=FOOTER_ROWS)
    for numbers, rows in _batches(reader, layout):
        _check_quotes(numbers, rows, layout)
        if not first_row:
            first_row = rows[0]
        footer.extend(zip(numbers[-FOOTER_ROWS:], rows[-FOOTER_ROWS:], strict=True))
        for column in columns:
            cells = map(itemgetter(layout.places[column.wanted]), rows)
            column.add(list(cells), numbers)
        all_numbers.append(np.array(numbers))

    if not all_numbers:
        raise InputError(f"has no rows of values below its header in row {layout.header_row}")
    _refuse_summaries(footer, first_row)
    names = [column.wanted.name for column in columns]
    values = final_values(columns, layout.separator)
    return Table(dict(zip(names, values, strict=True)), np.concatenate(all_numbers))


def _batches(reader: Iterator[Row], layout: SheetLayout) -> Iterator[tuple[list[int], list[Row]]]:
    """The numbers of the rows that should hold values, and those rows, each as wide as the header."""
    width = len(layout.header)
    batch_size = max(1, BATCH_CELLS // width)
    first_place = next(iter(layout.places.values()))
    first_name = layout.header[first_place]
    values_began = False
    number = 0
    numbers: list[int] = []
    rows: list[Row] = []
    try:
        for _ in range(layout.header_row):
            next(reader, None)
        for number, row in enumerate(reader, layout.header_row + 1):
            if number % batch_size == 0:
                clock.check()
                if rows:
                    yield numbers, rows
                    numbers = []
                    rows = []

            # Most rows plainly hold values, and are spared the slow tests.
            first_cell = row[first_place] if len(row) == width else ""
            is_plain = first_cell[-1:].isdigit() and first_cell != first_name
            if not (is_plain and values_began):
                if _is_filler(row, layout):
                    continue
                if not values_began and is_units(row, layout.places.values()):
                    continue
                row = _padded(row, number, layout)
                values_began = True
            numbers.append(number)
            rows.append(row)
    except csv.Error as error:
        raise InputError(f"cannot be read as CSV after row {number} ({error}); is a quote left open?") from None
    if rows:
        yield numbers, rows


def _is_filler(row: Row, layout: SheetLayout) -> bool:
    """An empty row, a comment, a code fence, or the header again where two files were joined."""
    text = "".join(row).strip().strip("\x1a")
    if not text or row == layout.header:
        return True
    return len(row) == 1 and text.startswith(("# ", "```"))


def _padded(row: Row, number: int, layout: SheetLayout) -> Row:
    """The row with a cell for each of the header's. Any beyond those must be blank."""
    width = len(layout.header)
    if any(map(str.strip, row[width:])):
        message = f"row {number} has {len(row)} cells, but the header has {width}"
        if layout.separator == ",":
            message += "; a number with a comma in it needs quotes, or semicolons between the cells"
        raise InputError(message)
    return row + [""] * (width - len(row))


def _check_quotes(numbers: list[int], rows: list[Row], layout: SheetLayout) -> None:
    """A cell may have several lines, but one that holds rows of the table began with a quote that was left open."""
    if not _has_unread_line_break(rows, layout):
        return
    for number, row in zip(numbers, rows, strict=True):
        for cell in row:
            later_lines = cell.splitlines()[1:]
            if any(_is_row_of_values(line, layout) for line in later_lines):
                raise InputError(f"row {number} has a quote that is left open, and takes in the rows below it")


def _has_unread_line_break(rows: list[Row], layout: SheetLayout) -> bool:
    """Whether a column that is not wanted has a cell of several lines."""
    for place in range(len(layout.header)):
        if place not in layout.places.values():
            text = "".join(map(itemgetter(place), rows))
            if "\n" in text or "\r" in text:
                return True
    return False


def _is_row_of_values(line: str, layout: SheetLayout) -> bool:
    cells = line.split(layout.separator)
    places = layout.places.values()
    if len(cells) < 2 or len(cells) <= max(places):
        return False
    return all(is_number(cells[place]) for place in places)


def _refuse_summaries(footer: Iterable[tuple[int, Row]], first_row: Row) -> None:
    """A word such as Total marks a summary, unless the first row has it in the same column."""
    for number, row in footer:
        for cell, first_cell in zip(row, first_row, strict=False):
            if folded(cell).rstrip(":") in _SUMMARY_WORDS and cell != first_cell:
                raise InputError(f"row {number} is a summary ({cell.strip()!r}) of the rows above it; delete it")
