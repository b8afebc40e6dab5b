"""Reads the wanted columns of a text file or a workbook, a batch of rows at a time."""

from __future__ import annotations

import collections
import contextlib
import csv
import dataclasses
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from operator import itemgetter
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from boxdro.problems import clock
from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.errors import InputError, about
from boxdro.problems.input.files import PathLike
from boxdro.problems.sheets import workbook_export
from boxdro.problems.sheets.cells import Column, WantedColumn, check_decimal, final_values, is_number
from boxdro.problems.sheets.labels import is_total, wording_of
from boxdro.problems.sheets.table_finder import (
    HEAD_BYTES,
    SPACES,
    WIDE_SPACES,
    Row,
    SheetLayout,
    count_rows_of_values,
    find_layout,
    is_rule,
    is_units,
    numeric_columns,
    rows_of,
    wanted_places,
)

BATCH_CELLS = 6_000  # few enough to stay in the cache
FOOTER_ROWS = 12  # the last rows, in which a total or a mean is looked for
NOTE_ROWS = 7  # of limits or notes, at most: below a header, or as a sheet beside a longer one


class LeftOut(NamedTuple):
    """Rows that hold no sample, as a spreadsheet numbers them, and why."""

    rows: tuple[int, ...]
    reason: str


class Table(NamedTuple):
    """Columns by their wanted names, and the number that a spreadsheet shows for each row."""

    columns: dict[str, Floats]
    rows: Ints
    left_out: tuple[LeftOut, ...] = ()


class Batch(NamedTuple):
    """Rows that should hold values, each as wide as the header, and their numbers."""

    numbers: list[int]
    rows: list[Row]


class OpenTable(NamedTuple):
    """A table whose rows are yet to be read. `unit_rows` is filled as they are.

    A data frame has `ready_values`, by place, for its columns that hold nothing but usable numbers.
    """

    layout: SheetLayout
    batches: Iterator[Batch]
    unit_rows: list[int]
    ready_values: Mapping[int, Floats] = MappingProxyType({})

    def no_rows_error(self) -> InputError:
        header_row = self.layout.header_row
        return InputError("has no rows of values" + (f" below its header in row {header_row}" if header_row else ""))


def read_table(
    path: PathLike, wanted: Sequence[WantedColumn] | None, decimal: str | None = None, *, sheet: str | int | None = None
) -> Table:
    """Every row of a table, such as a histogram; `read_parts` is for samples.

    With None for `wanted`, every column of numbers. `decimal` settles the decimal mark.
    """
    check_decimal(decimal)
    with opened_table(path, wanted or (), decimal, sheet=sheet, all_numbers=not wanted) as table:
        return _read_rows(table, decimal)


@contextlib.contextmanager
def opened_table(
    path: PathLike, wanted: Sequence[WantedColumn], decimal: str | None, *, sheet: str | int | None, all_numbers: bool
) -> Iterator[OpenTable]:
    """With `all_numbers`, each column of numbers is wanted too. An error within the block gets the file's name."""
    from boxdro.problems.sheets.workbooks import exported_sheets, is_workbook  # no start-up should pay for subprocess

    if isinstance(sheet, bool) or not isinstance(sheet, str | int | None):
        raise InputError(f"sheet: expected a sheet's name, not {sheet!r:.40}")
    try:
        with about(os.fspath(path)), contextlib.ExitStack() as stack:
            text_path = path
            head = _head_of(path)
            if is_workbook(head):
                sheets = stack.enter_context(exported_sheets(path, None if sheet is None else str(sheet), decimal))
                name, layout = _chosen_sheet(path, sheets, wanted, all_numbers)
                stack.enter_context(about(f"sheet '{name}'"))
                text_path = sheets[name]
            elif sheet is None:
                layout = _layout_of(head, wanted, all_numbers, separator=None)
            else:
                raise InputError("is no workbook, and so has no `sheet`")

            lines = stack.enter_context(open(text_path, encoding=layout.encoding, errors="replace", newline=""))
            unit_rows: list[int] = []
            yield OpenTable(layout, _checked_batches(rows_of(lines, layout.separator), layout, unit_rows), unit_rows)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except UnicodeError as error:
        raise InputError(f"cannot read {path}: {error}") from None


def values_of(columns: Sequence[Column], layout: SheetLayout) -> list[Floats]:
    """A column of true numbers says nothing of the decimal mark in a column of texts."""
    groups = [[column] for column in columns] if layout.is_typed else [list(columns)]
    return [values for group in groups for values in final_values(group, layout.separator)]


def _head_of(path: PathLike) -> bytes:
    with open(path, "rb") as file:
        if not file.seekable():
            raise InputError("is a pipe, but a table has to be read twice; save it as a file")
        return file.read(HEAD_BYTES)


def _layout_of(head: bytes, wanted: Sequence[WantedColumn], all_numbers: bool, separator: str | None) -> SheetLayout:
    if not all_numbers:
        return find_layout(head, wanted, separator)

    # A column that is wanted by name may be one of the numbers, in another spelling.
    numeric = [WantedColumn(name) for name in dict.fromkeys(numeric_columns(head, separator))]
    layout = find_layout(head, numeric, separator)
    return dataclasses.replace(layout, places=layout.places | wanted_places(layout.header, wanted))


def _chosen_sheet(
    path: PathLike, sheets: dict[str, str], wanted: Sequence[WantedColumn], all_numbers: bool
) -> tuple[str, SheetLayout]:
    """The one sheet that has the columns."""
    layouts = {}
    row_counts = {}
    faults = []
    for name, file in sheets.items():
        head = _head_of(file)
        try:
            layouts[name] = _layout_of(head, wanted, all_numbers, workbook_export.SEPARATOR)
        except InputError as fault:
            faults.append(f"sheet '{name}' {fault}")
            continue
        row_counts[name] = count_rows_of_values(head, layouts[name])
    if not layouts:
        raise InputError("; ".join(faults[:NOTE_ROWS]))

    long_sheets = [name for name, count in row_counts.items() if count > NOTE_ROWS]
    chosen, *rivals = long_sheets or layouts
    if rivals:
        listing = ", ".join(f"'{name}'" for name in (chosen, *rivals))
        raise InputError(f"has such a table on several sheets: {listing}; choose one with `sheet`")
    if len(layouts) > 1:
        warnings.warn(f"{path}: read sheet '{chosen}', and not the shorter ones; `sheet` chooses", stacklevel=2)
    return chosen, layouts[chosen]


def _read_rows(table: OpenTable, decimal: str | None) -> Table:
    layout = table.layout
    columns = [Column(wanted, decimal) for wanted in layout.places]
    all_numbers: list[Ints] = []
    first_row: Row = []
    footer: collections.deque[tuple[int, Row]] = collections.deque(maxlen=FOOTER_ROWS)
    for numbers, rows in table.batches:
        if not first_row:
            first_row = rows[0]
        footer.extend(zip(numbers[-FOOTER_ROWS:], rows[-FOOTER_ROWS:], strict=True))
        for column in columns:
            cells = map(itemgetter(layout.places[column.wanted]), rows)
            column.add(list(cells), numbers)
        all_numbers.append(np.array(numbers))

    if not all_numbers:
        raise table.no_rows_error()
    _refuse_summaries(footer, first_row)
    names = [column.wanted.name for column in columns]
    return Table(dict(zip(names, values_of(columns, layout), strict=True)), np.concatenate(all_numbers))


def _checked_batches(reader: Iterator[Row], layout: SheetLayout, unit_rows: list[int]) -> Iterator[Batch]:
    for numbers, rows in _batches(reader, layout, unit_rows):
        if not layout.is_typed:
            _check_quotes(numbers, rows, layout)
        yield Batch(numbers, rows)


def _batches(reader: Iterator[Row], layout: SheetLayout, unit_rows: list[int]) -> Iterator[tuple[list[int], list[Row]]]:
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
                if not values_began and is_rule(row):
                    continue
                if not values_began and is_units(row, layout.places.values()):
                    unit_rows.append(number)
                    continue
                row = _padded(row, number, layout)
                is_limit = number <= layout.header_row + NOTE_ROWS and any(map(wording_of, row))
                values_began = values_began or not is_limit  # units may also stand below limits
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
    if layout.separator in (SPACES, WIDE_SPACES) and text.startswith("#"):
        return len(row) != len(layout.header) or not any(map(is_number, row))
    return len(row) == 1 and text.startswith(("# ", "```"))


def _padded(row: Row, number: int, layout: SheetLayout) -> Row:
    """The row with a cell for each of the header's. Any beyond those must be blank."""
    width = len(layout.header)
    if layout.separator in (SPACES, WIDE_SPACES) and len(row) < width:
        raise InputError(f"row {number} has {len(row)} of {width} cells, and spaces do not show which are empty")
    if any(map(str.strip, row[width:])):
        message = f"row {number} has {len(row)} cells, but the header has {width}"
        if layout.separator == ",":
            message += "; a number with a comma in it needs quotes, or semicolons between the cells"
        raise InputError(message)
    return row[:width] + [""] * (width - len(row))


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
            if is_total(cell) and cell != first_cell:
                raise InputError(f"row {number} is a summary ({cell.strip()!r}) of the rows above it; delete it")
