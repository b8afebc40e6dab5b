"""A data frame or a dictionary of columns, as rows of text like those of a file."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from boxdro.problems import clock
from boxdro.problems.arrays import Floats
from boxdro.problems.errors import InputError
from boxdro.problems.input.numbers import LARGEST
from boxdro.problems.sheets.cells import WantedColumn
from boxdro.problems.sheets.columns import BATCH_CELLS, Batch, OpenTable
from boxdro.problems.sheets.table_finder import HEAD_ROWS, Row, SheetLayout, holds_numbers, wanted_places
from boxdro.problems.sheets.workbook_export import SEPARATOR, cell_text


def frame_table(frame: Any, wanted: Sequence[WantedColumn], decimal: str | None, *, all_numbers: bool) -> OpenTable:
    """Its rows count from 0. With `all_numbers`, each column of numbers is wanted too."""
    header, columns = _columns_of(frame)
    mark = decimal or "."
    places = wanted_places(header, wanted)
    if all_numbers:
        first_rows = _rows_of(columns, 0, HEAD_ROWS, mark)
        names = [name for place, name in enumerate(header) if name and holds_numbers(first_rows, place)]
        if not names:
            raise InputError("has no column of numbers")
        places = wanted_places(header, [WantedColumn(name) for name in dict.fromkeys(names)]) | places

    lengths = {len(columns[place]) for place in places.values()}
    if len(lengths) > 1:
        raise InputError("its columns differ in length")
    layout = SheetLayout("utf-8", SEPARATOR, header_row=0, header=header, places=places, is_typed=True)
    return OpenTable(layout, _batches(columns, lengths.pop(), mark), [], _ready_values(columns, places.values()))


def _ready_values(columns: Sequence[list[Any]], places: Iterable[int]) -> dict[int, Floats]:
    ready = {}
    for place in places:
        if set(map(type, columns[place])) == {float}:
            values = np.array(columns[place])
            if (np.abs(values) <= LARGEST).all():
                ready[place] = values
    return ready


def _columns_of(frame: Any) -> tuple[Row, list[list[Any]]]:
    """An index of texts comes first, as a column without a name: it may hold labels."""
    items = frame.items() if hasattr(frame, "items") else ((name, frame[name]) for name in frame.columns)
    named = [
        (str(name), column) for name, column in items if isinstance(column, Collection) and not isinstance(column, str)
    ]

    index = getattr(frame, "index", ())
    if getattr(getattr(index, "dtype", None), "kind", "") == "O":
        named.insert(0, ("", index))
    header = [name for name, _ in named]
    return header, [column.tolist() if hasattr(column, "tolist") else list(column) for _, column in named]


def _rows_of(columns: Sequence[list[Any]], start: int, end: int, mark: str) -> list[Row]:
    """A column that is shorter than others is filled up with empty cells."""
    texts = [[cell_text(value, mark) for value in column[start:end]] for column in columns]
    count = max(map(len, texts), default=0)
    filled = [cells + [""] * (count - len(cells)) for cells in texts]
    return list(map(list, zip(*filled, strict=True)))


def _batches(columns: Sequence[list[Any]], count: int, mark: str) -> Iterator[Batch]:
    size = max(1, BATCH_CELLS // len(columns))
    for start in range(0, count, size):
        clock.check()
        end = min(count, start + size)
        yield Batch(list(range(start, end)), _rows_of(columns, start, end, mark))
