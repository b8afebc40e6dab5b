"""Reads the wanted columns of a CSV file, a batch of rows at a time."""

from __future__ import annotations

import collections
import csv
import io
import itertools
import os
from collections.abc import Iterator, Sequence
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from boxdro.problems import clock
from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.errors import InputError, about
from boxdro.problems.input.files import PathLike
from boxdro.problems.sheets.cells import MARKS, Column, WantedColumn, is_number, settle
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
FOOTER_ROWS = 12
_SUMMARIES = frozenset(
    "total totals grandtotal subtotal sum mean average avg median stdev stddev standarddeviation summe gesamt "  # noqa: SIM905
    "mittelwert somme moyenne totale totaal suma promedio итого всего среднее 合計 合计 总计 平均 합계".split()
)


class Table(NamedTuple):
    """Columns by their wanted names, and the number that a spreadsheet shows for each row."""

    columns: dict[str, Floats]
    rows: Ints


def read_table(path: PathLike, wanted: Sequence[WantedColumn] | None, decimal: str | None = None) -> Table:
    """With None for `wanted`, every column of numbers. `decimal` settles the decimal mark."""
    if decimal not in (None, *MARKS):
        raise InputError(f'decimal: expected "." or ",", not {decimal!r:.40}')
    try:
        with open(path, "rb") as file, about(os.fspath(path)):
            head = file.read(HEAD_BYTES)
            layout = find_layout(head, wanted or [WantedColumn(name) for name in dict.fromkeys(numeric_columns(head))])
            file.seek(0)
            with io.TextIOWrapper(file, layout.encoding, errors="replace", newline="") as lines:
                return _table(rows_of(lines, layout.separator), layout, decimal)
    except (OSError, UnicodeError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None


def _table(reader: Iterator[Row], layout: SheetLayout, decimal: str | None) -> Table:
    columns = [Column(wanted, decimal) for wanted in layout.places]
    numbers: list[Ints] = []
    footer: collections.deque[tuple[int, Row]] = collections.deque(maxlen=FOOTER_ROWS)
    first: Row = []
    for rows, batch in _batches(reader, layout):
        _check_quotes(rows, batch, layout)
        first = first or batch[0]
        footer.extend(zip(rows[-FOOTER_ROWS:], batch[-FOOTER_ROWS:], strict=True))
        for column, place in zip(columns, layout.places.values(), strict=True):
            column.add(list(map(itemgetter(place), batch)), rows)
        numbers.append(np.array(rows))
    if not numbers:
        raise InputError(f"has no rows of values below its header in row {layout.header_row}")
    for number, row in footer:
        for cell, usual in zip(row, first, strict=False):
            if folded(cell).rstrip(":") in _SUMMARIES and cell != usual:
                raise InputError(f"row {number} is a summary ({cell.strip()!r}) of the rows above it; delete it")
    values = settle(columns, layout.separator)
    return Table(dict(zip((wanted.name for wanted in layout.places), values, strict=True)), np.concatenate(numbers))


def _batches(reader: Iterator[Row], layout: SheetLayout) -> Iterator[tuple[list[int], list[Row]]]:
    """The rows that should hold values, each as wide as the header, and their numbers."""
    width, anchor = len(layout.header), next(iter(layout.places.values()))
    name, size = layout.header[anchor], max(1, BATCH_CELLS // width)
    number, started = 0, False
    rows: list[int] = []
    batch: list[Row] = []
    try:
        collections.deque(itertools.islice(reader, layout.header_row), maxlen=0)
        for number, row in enumerate(reader, layout.header_row + 1):
            if number % size == 0:
                clock.check()
                if batch:
                    yield rows, batch
                    rows, batch = [], []
            if len(row) != width or not row[anchor][-1:].isdigit() or row[anchor] == name or not started:
                if _is_filler(row, layout) or (not started and is_units(row, layout.places.values())):
                    continue
                row, started = _fitted(row, number, layout), True
            rows.append(number)
            batch.append(row)
    except csv.Error as error:
        raise InputError(f"cannot be read as CSV after row {number} ({error}); is a quote left open?") from None
    if batch:
        yield rows, batch


def _check_quotes(rows: list[int], batch: list[Row], layout: SheetLayout) -> None:
    """A cell may have several lines, but one that holds rows of the table began with a quote that was left open."""
    last = max(layout.places.values())
    others = [place for place in range(len(layout.header)) if place not in layout.places.values()]
    text = "".join(["".join(map(itemgetter(place), batch)) for place in others])
    if "\n" not in text and "\r" not in text:
        return
    for number, row in zip(rows, batch, strict=True):
        for line in (line for cell in row for line in cell.splitlines()[1:]):
            cells = line.split(layout.separator)
            if len(cells) > max(last, 1) and all(is_number(cells[place]) for place in layout.places.values()):
                raise InputError(f"row {number} has a quote that is left open, and takes in the rows below it")


def _is_filler(row: Row, layout: SheetLayout) -> bool:
    """An empty row, a comment, a code fence, or the header again where two files were joined."""
    text = "".join(row).strip().strip("\x1a")
    return not text or (len(row) == 1 and text.startswith(("# ", "```"))) or row == layout.header


def _fitted(row: Row, number: int, layout: SheetLayout) -> Row:
    width = len(layout.header)
    if any(map(str.strip, row[width:])):
        hint = "; a number with a comma in it needs quotes, or semicolons between the cells" * (layout.separator == ",")
        raise InputError(f"row {number} has {len(row)} cells, but the header has {width}{hint}")
    return row + [""] * (width - len(row))
