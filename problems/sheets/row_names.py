"""Tells rows that are no parts by the cells that are not read: their labels, and the names that they lack."""

from __future__ import annotations

import collections
import enum
import itertools
import re
from collections.abc import Collection, Sequence
from operator import itemgetter
from typing import NamedTuple

from boxdro.problems.sheets.cells import is_number
from boxdro.problems.sheets.labels import Wording, has_digit, wording_of
from boxdro.problems.sheets.table_finder import Row

RARE = 2  # a word that stands in a column more often is a category of parts


class RowKind(enum.Enum):
    PART = enum.auto()
    CATEGORY = enum.auto()  # it has a label's word, but so have many rows
    HINTED = enum.auto()  # parts have no names, and it has a word that may be a label
    WORDED = enum.auto()  # parts have no names, and it has a clear label
    UNNAMED = enum.auto()  # parts have names, and it has none
    LABELLED = enum.auto()  # parts have names, and it has a label instead


class OddRow(NamedTuple):
    """A row that may be no part. `label` is the text that makes it so, if any."""

    number: int
    cells: Row
    kind: RowKind
    label: str


def _pattern(name: str) -> str:
    return re.sub(r"\d+", "0", name.strip())


def _names_parts(cells: Sequence[str]) -> bool:
    """Whether most of a column's cells are codes such as P017, or whole numbers that rise."""
    codes = [cell for cell in cells if has_digit(cell) and not is_number(cell)]
    counts = [int(cell) for cell in map(str.strip, cells) if cell.isdecimal() and len(cell) < 20]
    rises = sum(earlier < later for earlier, later in itertools.pairwise(counts))
    return 2 * len(codes) > len(cells) or (2 * rises > len(cells) and rises >= len(counts) - 2)


class RowNames:
    """How a table names its parts, as its first rows show."""

    def __init__(self, first_rows: Sequence[Row], read_places: Collection[int]) -> None:
        self._counts: dict[int, collections.Counter[str]] = {}  # of each text, in the columns that may hold a label
        self._naming_places = []
        self._margin_places = []  # mostly empty, and left of the values
        for place, cells in enumerate(zip(*first_rows, strict=True)):
            if place in read_places:
                continue
            if _names_parts(cells):
                self._naming_places.append(place)
            elif place and 2 * sum(map(is_number, cells)) > len(cells):
                continue
            elif place < min(read_places) and 2 * cells.count("") > len(cells):
                self._margin_places.append(place)
            self._counts[place] = collections.Counter(cells)

    def odd_rows(self, numbers: Sequence[int], rows: Sequence[Row]) -> list[OddRow]:
        """Those of a batch. Most cells end in a digit or have been seen before, and cost little."""
        indices: set[int] = set()
        for place in self._counts:
            cells = list(map(itemgetter(place), rows))
            odd_cells = {cell for cell in set(cells) if not cell[-1:].isdigit() and self._is_odd(cell, place)}
            if odd_cells:
                indices.update(index for index, cell in enumerate(cells) if cell in odd_cells)

        judged = [OddRow(numbers[index], rows[index], *self._judge(rows[index])) for index in sorted(indices)]
        return [row for row in judged if row.kind != RowKind.PART]

    def vouches_for(self, row: Row) -> bool:
        """Whether a row has a code of the same form as most parts have. A mere row number would say nothing."""
        for place in self._naming_places:
            counts = self._counts[place]
            pattern = _pattern(row[place])
            alike = sum(count for cell, count in counts.items() if _pattern(cell) == pattern)
            if not is_number(row[place]) and 2 * alike > counts.total():
                return True
        return False

    def _is_odd(self, cell: str, place: int) -> bool:
        if place in self._naming_places and not has_digit(cell):
            return True
        return bool(wording_of(cell) or (place in self._margin_places and cell))

    def _is_rare(self, row: Row, place: int) -> bool:
        return self._counts[place][row[place]] <= RARE

    def _wording(self, row: Row, place: int) -> Wording:
        wording = wording_of(row[place])
        if wording == Wording.AMBIGUOUS and not self._is_rare(row, place):
            return Wording.NONE
        return wording

    def _judge(self, row: Row) -> tuple[RowKind, str]:
        texts = [place for place in self._counts if row[place].strip() and not is_number(row[place])]
        kind = self._kind_among_named(row, texts) if self._naming_places else self._kind_among_nameless(row, texts)
        if not texts:
            return kind, ""
        clearest = max(texts, key=lambda place: self._wording(row, place))
        return kind, row[clearest].strip()

    def _kind_among_named(self, row: Row, texts: list[int]) -> RowKind:
        if any(self._wording(row, place) for place in self._naming_places):
            return RowKind.LABELLED
        if any(has_digit(row[place]) for place in self._naming_places):
            return RowKind.PART
        if any(self._wording(row, place) and self._is_rare(row, place) for place in texts):
            return RowKind.LABELLED
        if any(not self._is_rare(row, place) for place in texts):
            return RowKind.CATEGORY
        return RowKind.UNNAMED

    def _kind_among_nameless(self, row: Row, texts: list[int]) -> RowKind:
        rare = [place for place in texts if self._is_rare(row, place)]
        for place in rare:
            needed = Wording.AMBIGUOUS if place in self._margin_places else Wording.CLEAR
            if wording_of(row[place]) >= needed:
                return RowKind.WORDED
        if any(wording_of(row[place]) or place in self._margin_places for place in rare):
            return RowKind.HINTED
        if any(wording_of(row[place]) == Wording.CLEAR for place in texts):
            return RowKind.CATEGORY
        return RowKind.PART


def labelled_rows(odd_rows: Sequence[OddRow], first_part: int, last_part: int) -> list[OddRow]:
    """The rows that their text alone shows to be no parts, given the numbers of the outermost rows that are not odd.

    Above and below the parts, a label also speaks for the rows with unknown words that lie further out.
    """
    categories = [row.number for row in odd_rows if row.kind == RowKind.CATEGORY]
    first_part = min([first_part, *categories])
    last_part = max([last_part, *categories])
    clear = [row.number for row in odd_rows if row.kind in (RowKind.LABELLED, RowKind.WORDED)]
    header_end = max((number for number in clear if number < first_part), default=-1)
    footer_start = min((number for number in clear if number > last_part), default=None)

    labelled = []
    for row in odd_rows:
        in_footer = footer_start is not None and row.number >= footer_start
        is_outside = row.number <= header_end or in_footer
        if row.kind == RowKind.LABELLED or (is_outside and row.label):
            labelled.append(row)
    return labelled
