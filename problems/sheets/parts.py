"""Reads a table of measured parts: the rows that are wanted, without the limits and statistics beside them."""

from __future__ import annotations

import contextlib
import itertools
import os
import warnings
from collections.abc import Iterator, Sequence
from operator import itemgetter
from typing import Any

import numpy as np

from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.problems.errors import InputError, row_listing
from boxdro.problems.sheets import margins
from boxdro.problems.sheets.cells import Column, WantedColumn, check_decimal, is_missing
from boxdro.problems.sheets.columns import Batch, LeftOut, OpenTable, Table, opened_table, values_of
from boxdro.problems.sheets.frames import frame_table
from boxdro.problems.sheets.identifiers import is_identifier
from boxdro.problems.sheets.row_names import OddRow, RowKind, RowNames, labelled_rows, with_late_categories
from boxdro.problems.sheets.selection import Condition, conditions_of
from boxdro.problems.sheets.table_finder import HEAD_ROWS, Row

MAX_LISTED_LABELS = 6
_ADVICE_ON_GAPS = '; missing = "drop" leaves such rows out'
_IF_PARTS = "delete what is no part; a part is read if it stands further inside the table"


def read_parts(
    source: Any,
    names: Sequence[str],
    decimal: str | None = None,
    *,
    sheet: str | int | None = None,
    missing: str | None = None,
    where: object = None,
) -> Table:
    """From a file, a data frame or a dictionary of columns. Without `names`, every measured column is read.

    It warns of whatever it leaves out unasked, and refuses rows that may or may not be parts.
    """
    check_decimal(decimal)
    if missing not in (None, "drop", "refuse"):
        raise InputError(f'missing: expected "drop" or "refuse", not {missing!r:.40}')
    conditions = conditions_of(where, decimal)
    all_names = dict.fromkeys([*names, *(condition.column for condition in conditions)])
    wanted = [WantedColumn(name) for name in all_names]

    is_file = isinstance(source, str | os.PathLike)
    opened: contextlib.AbstractContextManager[OpenTable]
    if is_file:
        opened = opened_table(source, wanted, decimal, sheet=sheet, all_numbers=not names)
    elif sheet is not None:
        raise InputError("sheet: applies to workbooks only")
    else:
        opened = contextlib.nullcontext(frame_table(source, wanted, decimal, all_numbers=not names))

    with opened as table:
        reading = _PartsReading(table, names, decimal, conditions, drops_missing=missing == "drop", is_file=is_file)
        parts = reading.table()
    for note in reading.notes:
        warnings.warn(f"{os.fspath(source) if is_file else 'samples'}: {note}", stacklevel=2)
    return parts


def _first_batch(batches: Iterator[Batch]) -> Batch:
    """As many batches in one as it takes to see what the table is like."""
    first = Batch([], [])
    for batch in batches:
        first.numbers.extend(batch.numbers)
        first.rows.extend(batch.rows)
        if len(first.rows) >= HEAD_ROWS:
            break
    return first


def _only(batch: Batch, kept: Sequence[bool]) -> Batch:
    return Batch(list(itertools.compress(batch.numbers, kept)), list(itertools.compress(batch.rows, kept)))


def _leading(flags: Bools) -> int:
    return len(flags) if flags.all() else int(flags.argmin())


class _PartsReading:
    """One pass over a table. Rows whose text is odd are held back until it is known where they stand."""

    def __init__(
        self,
        source: OpenTable,
        names: Sequence[str],
        decimal: str | None,
        conditions: list[Condition],
        *,
        drops_missing: bool,
        is_file: bool,
    ) -> None:
        self.notes: list[str] = []
        self._source = source
        self._drops_missing = drops_missing
        self._is_file = is_file
        self._left_out: dict[str, list[int]] = {}
        self._first = _first_batch(source.batches)
        if not self._first.rows:
            raise source.no_rows_error()

        places = {wanted.name: place for wanted, place in source.layout.places.items()}
        self._conditions = [(condition, places[condition.column]) for condition in conditions]
        self._places = {name: places[name] for name in names} if names else self._measured(places)
        wanted_columns = [WantedColumn(name, may_be_missing=drops_missing) for name in self._places]
        self._columns = [Column(wanted, decimal, _ADVICE_ON_GAPS) for wanted in wanted_columns]
        self._names = RowNames(self._first.rows[:HEAD_ROWS], self._places.values())

        self._odd_rows: list[OddRow] = []
        self._labelled: set[int] = set()
        self._numbers: list[Ints] = []
        self._outer_rows: dict[int, Row] = {}  # the first and the last of each batch that is read
        self._data: Floats = np.empty((0, len(self._places)))
        self._rows: Ints = np.empty(0, dtype=int)

    def table(self) -> Table:
        ready = self._source.ready_values
        if self._conditions or self._names.has_texts or not ready.keys() >= set(self._places.values()):
            self._read_text()
        else:
            self._data = np.column_stack([ready[place] for place in self._places.values()])
            self._rows = np.arange(len(self._data))

        self._leave_out(self._missing_counts() == len(self._places), "a value is missing")
        if len(self._rows):
            self._screen_numbers()
        self._leave_out(self._missing_counts() > 0, "a value is missing")
        if not len(self._rows):
            raise InputError(f"has no rows left: {'; '.join(self._left_out)}")
        self._note_kept_labels()

        left_out = [LeftOut(tuple(sorted(rows)), reason) for reason, rows in self._left_out.items()]
        return Table(dict(zip(self._places, self._data.T, strict=True)), self._rows, tuple(sorted(left_out)))

    def _measured(self, places: dict[str, int]) -> dict[str, int]:
        """The columns of numbers that neither select rows nor number them."""
        selecting = [place for _, place in self._conditions]
        candidates = {name: place for name, place in places.items() if place not in selecting}
        rows = self._first.rows[:HEAD_ROWS]
        cells = {name: [row[place] for row in rows] for name, place in candidates.items()}
        identifiers = [name for name in cells if is_identifier(name, cells[name], by_pattern=self._is_file)]
        for name in cells:
            if name not in identifiers and is_identifier(name, cells[name]):  # a program may have meant to pass it
                self.notes.append(f"column '{name}' looks like no measurement, but is read; `axes` picks the columns")
        if len(identifiers) == len(candidates):
            raise InputError("has no column that looks like measurements; name the columns to read with `axes`")
        if identifiers:
            listing = ", ".join(f"'{name}'" for name in identifiers)
            self.notes.append(f"left out what looks like no measurement: column {listing}; `axes` picks the columns")
        return {name: place for name, place in candidates.items() if name not in identifiers}

    def _record(self, rows: Sequence[int], reason: str, *, warn: bool = False) -> None:
        if not rows:
            return
        self._left_out.setdefault(reason, []).extend(rows)
        if warn:
            self.notes.append(f"left out {row_listing(rows)}: {reason}")

    # By the text of the rows

    def _read_text(self) -> None:
        plain_numbers = []  # the first and the last of each batch
        for batch in itertools.chain([self._first], self._source.batches):
            odd_rows = self._names.odd_rows(*batch)
            if odd_rows:
                self._odd_rows += odd_rows
                odd_numbers = {row.number for row in odd_rows}
                batch = _only(batch, [number not in odd_numbers for number in batch.numbers])
            plain_numbers += batch.numbers[:1] + batch.numbers[-1:]
            self._add(batch)

        self._record(self._source.unit_rows, "units")
        self._drop_labelled(plain_numbers or [self._first.numbers[len(self._first.numbers) // 2]])
        self._add(Batch([row.number for row in self._odd_rows], [row.cells for row in self._odd_rows]))
        self._check_conditions()

        self._data = np.column_stack(values_of(self._columns, self._source.layout))
        self._rows = np.concatenate([self._rows, *self._numbers])
        self._keep(self._rows.argsort(kind="stable"))

    def _check_conditions(self) -> None:
        for condition, _ in self._conditions:
            condition.check_met()
            unknown = self._left_out.get(f"{condition.column} is missing")
            if unknown and not self._drops_missing:
                self.notes.append(f"left out {row_listing(sorted(unknown))}: {condition.column} is missing")

    def _drop_labelled(self, plain_numbers: list[int]) -> None:
        self._odd_rows = with_late_categories(self._odd_rows)
        labelled = labelled_rows(self._odd_rows, plain_numbers[0], plain_numbers[-1])
        labels = list(dict.fromkeys(f"{row.label!r:.30}" for row in labelled))
        if len(labels) > MAX_LISTED_LABELS:
            labels[MAX_LISTED_LABELS:] = ["…"]
        numbers = [row.number for row in labelled]
        self._record(numbers, f"labelled {', '.join(labels)}", warn=True)
        self._labelled = set(numbers)
        self._odd_rows = [row for row in self._odd_rows if row.number not in self._labelled]

    def _is_selected(self, number: int, row: Row) -> bool:
        """Each condition sees every row, so that it knows which values there are."""
        broken = [(condition, place) for condition, place in self._conditions if not condition.holds(row[place])]
        if not broken:
            return True
        condition, place = broken[0]
        self._record([number], f"{condition.column} is missing" if is_missing(row[place]) else str(condition))
        return False

    def _add(self, batch: Batch) -> None:
        """Reads the numbers of those rows that meet the conditions."""
        if self._conditions:
            batch = _only(batch, list(map(self._is_selected, *batch)))
        if not batch.rows:
            return

        for column, place in zip(self._columns, self._places.values(), strict=True):
            column.add(list(map(itemgetter(place), batch.rows)), batch.numbers)
        self._numbers.append(np.array(batch.numbers))
        for index in (0, -1):
            self._outer_rows[batch.numbers[index]] = batch.rows[index]

    # By their numbers

    def _missing_counts(self) -> Ints:
        return np.isnan(self._data).sum(axis=1)

    def _keep(self, chosen: Bools | Ints) -> None:
        self._data = self._data[chosen]
        self._rows = self._rows[chosen]

    def _leave_out(self, chosen: Bools, reason: str, *, warn: bool = False) -> None:
        self._record(self._rows[chosen].tolist(), reason, warn=warn)
        self._keep(~chosen)

    def _are_odd(self, *kinds: RowKind) -> Bools:
        return np.isin(self._rows, [row.number for row in self._odd_rows if row.kind in kinds])

    def _screen_numbers(self) -> None:
        """A `direction` of 1 looks at the first rows, and one of −1 at the last."""
        for kinds in (set(RowKind), set(RowKind) - {RowKind.HINTED}):
            is_odd = self._are_odd(*kinds)
            if is_odd.any() and margins.are_subtotals(self._data, is_odd):
                self._leave_out(is_odd, "statistics of the rows above", warn=True)

        for direction in (-1, 1):
            self._settle(self._statistics(direction), direction)
        for direction in (1, -1):
            data = self._data[::direction]
            found = filter(None, (margins.far_margin(data), margins.limits_margin(data), self._unnamed(direction)))
            self._settle(max(found, key=lambda margin: margin.size, default=None), direction)

    def _note_kept_labels(self) -> None:
        """A clear label among the parts may or may not be meant as one, and so may a strange word at their ends."""
        ends = (self._rows[0], self._rows[-1])
        doubtful = []
        for row in self._odd_rows:
            borders_on_label = row.number - 1 in self._labelled or row.number + 1 in self._labelled
            heads_an_end = row.number in ends and row.label == row.cells[0].strip()
            is_strange = row.kind == RowKind.HINTED and (borders_on_label or heads_an_end)
            if row.label and (is_strange or row.kind in (RowKind.WORDED, RowKind.UNNAMED)):
                doubtful.append(row)
        is_kept = np.isin([row.number for row in doubtful], self._rows, assume_unique=True)
        kept = list(itertools.compress(doubtful, is_kept))
        if kept:
            listing = row_listing([row.number for row in kept])
            self.notes.append(f"kept {listing} among the parts, in spite of a label such as {kept[0].label!r:.30}")

    def _statistics(self, direction: int) -> margins.Margin | None:
        """Where the outermost rows lack a name, the first row that has one is a part."""
        marked = _leading(self._are_odd(RowKind.UNNAMED, RowKind.HINTED)[::direction])
        lacks_name = self._are_odd(RowKind.UNNAMED)[::direction][0]
        max_size = min(marked, margins.MAX_MARGIN) if lacks_name else margins.MAX_MARGIN
        return margins.statistics_margin(self._data[::direction], marked, max_size)

    def _unnamed(self, direction: int) -> margins.Margin | None:
        """The outermost rows, if only such rows lack a name."""
        is_unnamed = self._are_odd(RowKind.UNNAMED)[::direction]
        size = _leading(is_unnamed)
        at_both_ends = size + _leading(is_unnamed[::-1])
        if 0 < size <= margins.MAX_MARGIN and at_both_ends == is_unnamed.sum():
            return margins.Margin(size, "no part, for want of a name such as the other rows have")
        return None

    def _settle(self, margin: margins.Margin | None, direction: int) -> None:
        """Leaves out a margin that is certain, and refuses another, unless it is named as the parts are."""
        if margin is None:
            return
        rows = self._rows[::direction][: margin.size].tolist()
        verb = "looks" if margin.size == 1 else "look"
        finding = f"{row_listing(sorted(rows))} {verb} like {margin.likeness}"

        outermost = self._outer_rows.get(rows[0])
        if outermost is not None and self._names.vouches_for(outermost):
            self.notes.append(f"{finding}; kept, since named as the parts are")
        elif margin.certain:
            self._leave_out(np.isin(self._rows, rows), margin.likeness, warn=True)
        else:
            raise InputError(f"{finding}; {_IF_PARTS}")
