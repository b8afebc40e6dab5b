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

USUAL_SHARE = 0.6  # of the names: with so many of one form, a name of another stands out
MAX_ALIKE = 4  # labels of one form, such as 25%, 50% and 75%; more rows of it are parts
RARE = 2  # a word that stands in a column more often is a category of parts


class RowKind(enum.Enum):
    PART = enum.auto()
    CATEGORY = enum.auto()  # it has a label's word, but so have many rows
    HINTED = enum.auto()  # it has a rare word, or a name of a rare form
    WORDED = enum.auto()  # it has a clear label, and no name of its own
    UNNAMED = enum.auto()  # parts have names, and it has none
    LABELLED = enum.auto()  # parts have names, and it has a label instead


class OddRow(NamedTuple):
    """A row that may be no part. `label` is the text that makes it so, if any."""

    number: int
    cells: Row
    kind: RowKind
    label: str


def _form(name: str) -> str:
    """P017 and P4 have the same."""
    return re.sub(r"\d+", "0", name)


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
        self._naming_places: list[int] = []
        self._own_name_places: list[int] = []  # unlike a date or a lot, which many parts share
        self._usual_forms: dict[int, str] = {}  # of the names
        self._margin_places: list[int] = []  # mostly empty, and left of the values
        self._category_places: list[int] = []  # with few different texts
        for place, cells in enumerate(zip(*first_rows, strict=True)):
            if place in read_places:
                continue
            counts = collections.Counter(cells)
            if _names_parts(cells):
                self._add_naming_place(place, cells)
            elif place and 2 * sum(map(is_number, cells)) > len(cells):
                continue
            elif 2 * sum(count for count in counts.values() if count > RARE) > len(cells):
                self._category_places.append(place)
                if place < min(read_places) and 2 * counts[""] > len(cells):
                    self._margin_places.append(place)
            self._counts[place] = counts

    @property
    def has_texts(self) -> bool:
        """Whether any column may hold a label."""
        return bool(self._counts)

    def odd_rows(self, numbers: Sequence[int], rows: Sequence[Row]) -> list[OddRow]:
        """Those of a batch."""
        indices: set[int] = set()
        for place in self._counts:
            cells = list(map(itemgetter(place), rows))
            odd_cells = self._odd_cells(cells, place)
            if odd_cells:
                indices.update(index for index, cell in enumerate(cells) if cell in odd_cells)

        judged = [OddRow(numbers[index], rows[index], *self._judge(rows[index])) for index in sorted(indices)]
        return [row for row in judged if row.kind != RowKind.PART]

    def vouches_for(self, row: Row) -> bool:
        """Whether a row has a code of its own, of the usual form. A mere row number would say nothing."""
        forms = {place: form for place, form in self._usual_forms.items() if place in self._own_name_places}
        return any(_form(row[place]) == form and not is_number(form) for place, form in forms.items())

    def _add_naming_place(self, place: int, cells: Sequence[str]) -> None:
        self._naming_places.append(place)
        if 2 * len(set(cells)) > len(cells):
            self._own_name_places.append(place)
        ((form, count),) = collections.Counter(map(_form, cells)).most_common(1)
        if count >= USUAL_SHARE * len(cells):
            self._usual_forms[place] = form

    def _odd_cells(self, cells: list[str], place: int) -> set[str]:
        """Most batches have names of one form, or few different words, and cost little."""
        if place in self._usual_forms:
            usual = self._usual_forms[place]
            if _form("\n".join(cells)) == "\n".join([usual] * len(cells)):
                return set()
            return {cell for cell in cells if _form(cell) != usual}

        words = {cell for cell in set(cells) if not cell[-1:].isdigit()}
        if place in self._naming_places:
            return {word for word in words if not has_digit(word) or wording_of(word)}
        if place in self._category_places:
            return {word for word in words if wording_of(word) or self._counts[place][word] <= RARE}
        return set(filter(wording_of, words))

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
        texts += [place for place in self._naming_places if row[place].strip()]
        if not texts:
            return kind, ""
        clearest = max(texts, key=lambda place: self._wording(row, place))
        return kind, row[clearest].strip()

    def _kind_among_named(self, row: Row, texts: list[int]) -> RowKind:
        if any(self._wording(row, place) for place in self._naming_places):
            return RowKind.LABELLED
        if any(has_digit(row[place]) for place in self._own_name_places):
            forms = self._usual_forms.items()
            has_rare_form = forms and all(_form(row[place]) != form for place, form in forms)
            return RowKind.HINTED if has_rare_form else RowKind.PART
        if any(has_digit(row[place]) for place in self._naming_places):
            has_word_for_name = any(row[place].strip() for place in self._own_name_places)
            return RowKind.HINTED if has_word_for_name else self._kind_among_nameless(row, texts)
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
        if any(wording_of(row[place]) == Wording.CLEAR for place in texts):
            return RowKind.CATEGORY
        if any(wording_of(row[place]) or place in self._category_places for place in rare):
            return RowKind.HINTED
        return RowKind.PART


def with_late_categories(odd_rows: Sequence[OddRow]) -> list[OddRow]:
    """A word, or a form of name, that is rare in the first rows may be common in the whole table."""
    unsure = (RowKind.HINTED, RowKind.WORDED)
    counts = collections.Counter(_form(row.label) for row in odd_rows if row.kind in unsure)
    common = {form for form, count in counts.items() if count > MAX_ALIKE}
    return [
        row._replace(kind=RowKind.CATEGORY) if row.kind in unsure and _form(row.label) in common else row
        for row in odd_rows
    ]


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
