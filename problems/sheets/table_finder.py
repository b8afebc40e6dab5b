"""Finds the table in a text file: its encoding, its separator, its header and the wanted columns.

Only the file's `head`, its first bytes, is looked at. A *place* is the index of a cell in its row.
"""

from __future__ import annotations

import csv
import difflib
import io
import itertools
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from boxdro.problems.errors import InputError, suggestion
from boxdro.problems.input.files import UNDECODED, encoding_of
from boxdro.problems.sheets.cells import WantedColumn, is_missing, is_number
from boxdro.problems.sheets.labels import wording_of

HEAD_BYTES = 1 << 20
HEAD_ROWS = 300  # the header and the first values lie within these
MISTYPED = 0.8  # difflib's similarity from which a name in the header is taken for a misspelling of a wanted one

# The first that fits best is taken. A table of one column fits all, and NO_SEPARATOR keeps its decimal commas whole.
NO_SEPARATOR = "\x1f"
_SEPARATORS = (NO_SEPARATOR, ";", "\t", ",", "|")

# Spaces also stand within names and numbers, so they part the cells only where nothing else does.
WIDE_SPACES = "  "
SPACES = " "
_SPACED_CELLS = {
    WIDE_SPACES: re.compile(r'"([^"]*)"|([^ \t]+(?: [^ \t]+)*)'),
    SPACES: re.compile(r'"([^"]*)"|([^ \t]+(?: ?(?:\([^()]*\)|\[[^][]*\])| %)?)'),
}
_DECLARED_SEPARATOR = re.compile(r'"?sep=([^\r\n"])"?[,;\t]*[\r\n]', re.IGNORECASE)

# A code page is never guessed: it is taken only if it spells the names that were asked for.
_PAGE_NUMBERS = (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 1258, 874, 932, 949, 950, 850, 852, 866)
_NAMED_PAGES = ("gb18030", "euc-jp", "mac-roman", "koi8-r", "iso8859-2", "iso8859-15", "cp437")
_CODE_PAGES = (*(f"cp{number}" for number in _PAGE_NUMBERS), *_NAMED_PAGES)

_BRACKETED = r"\s*[(\[].*[)\]]"
_UNIT = re.compile(rf"{_BRACKETED}|units?|[%‰]|(?:1/)?(?:°?[^\W\d]{{1,4}}(?:\^?-?\d)?(?:[/·*]|$))+", re.IGNORECASE)
_BETWEEN = "commas, semicolons, tabs or spaces"
_NO_UNIT = ("", "-")

Row = list[str]


@dataclass(frozen=True)
class SheetLayout:
    """`header_row` counts from 1, as a spreadsheet does. `places` has the index of each wanted column that is there.

    In a table that `is_typed`, such as a workbook's, a number was no text before it was read.
    """

    encoding: str
    separator: str
    header_row: int
    header: Row
    places: dict[WantedColumn, int]
    is_typed: bool = False


class _HeaderScore(NamedTuple):
    """How well a row would do as the header. Scores compare by these fields in turn."""

    wanted_names: int
    filled_cells: int


class _Heading(NamedTuple):
    """A header that was found without names to look for, and the places of its columns of numbers."""

    header: Row
    places: list[int]
    may_be_one_column: bool = False


_NO_HEADER = _HeaderScore(wanted_names=0, filled_cells=0)


def rows_of(lines: Iterable[str], separator: str) -> Iterator[Row]:
    if separator in _SPACED_CELLS:
        return (_spaced_row(line, separator) for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _spaced_row(line: str, separator: str) -> Row:
    """A # in front is no cell: programs write it before the header, as before a comment."""
    text = line.strip()
    if text.startswith("#"):
        text = "#" + text.lstrip("# \t")
    return [quoted or bare for quoted, bare in _SPACED_CELLS[separator].findall(text)]


def folded(name: str) -> str:
    """A name without the differences of case, spacing and Unicode form."""
    caseless = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"[\s_\-\ufeff\u200b]+", "", caseless).lstrip("#")


def is_rule(row: Row) -> bool:
    """Whether a row is a line of dashes, as below a printed header."""
    text = "".join(row)
    return ("---" in text or "===" in text) and not text.strip("-=+|: ")


def is_units(row: Row, places: Iterable[int]) -> bool:
    """Whether a row below the header holds the units of these columns."""
    if len(row) > 1 and all(cell.strip() in _NO_UNIT for cell in row):
        return True
    cells = [row[place].strip() for place in places if place < len(row)]
    units = [cell for cell in cells if cell not in _NO_UNIT]
    if not units or any(map(is_number, row)):
        return False
    return all(_UNIT.fullmatch(unit) and not is_missing(unit) for unit in units)


def find_layout(head: bytes, wanted: Sequence[WantedColumn], separator: str | None = None) -> SheetLayout:
    """The layout under which one row has the most of the wanted names. A `separator` is given only if it is known."""
    best_score = _NO_HEADER
    best: tuple[str, str, int, Row] | None = None
    for encoding in _possible_encodings(head, wanted):
        for candidate, rows in _possible_tables(_decoded(head, encoding), separator):
            is_spaced = candidate in _SPACED_CELLS
            if is_spaced and best_score.wanted_names == len(wanted):
                break
            score, index = _likeliest_header(rows, wanted)
            if is_spaced and (score.wanted_names <= best_score.wanted_names or not _heads_numbers(rows, index)):
                continue
            if score > best_score:
                best_score = score
                best = (encoding, candidate, index, rows[index])
        if best_score.wanted_names == len(wanted):
            break

    if best is None:
        raise _missing_column(wanted[0].name, _header_above_numbers(head, separator).header)
    encoding, found, index, header = best
    return SheetLayout(encoding, found, index + 1, header, wanted_places(header, wanted), is_typed=bool(separator))


def numeric_columns(head: bytes, separator: str | None = None) -> list[str]:
    """The names of the columns that hold mostly numbers. One without a name is a row number, and is left out."""
    (encoding,) = _possible_encodings(head, wanted=())
    _decoded(head, encoding)  # refuses an empty file

    header, places, may_be_one_column = _header_above_numbers(head, separator)
    cells = [header[place] for place in places if header[place].strip()]
    names = [" ".join(cell.lstrip("#").split()) or "#" for cell in cells]
    if not names:
        raise InputError(f"needs a header row of names above columns of numbers, with {_BETWEEN} between them")
    if any(UNDECODED in name for name in names):
        raise InputError("has a header in an unknown encoding; name the columns with `axes`, or save it as UTF-8")
    if may_be_one_column:
        raise InputError("is ambiguous: its spaces may part columns, or thousands; name the columns with `axes`")
    return names


def count_rows_of_values(head: bytes, layout: SheetLayout) -> int:
    """Those among the first rows with a number in a wanted column."""
    rows = _first_rows(head.decode(layout.encoding, errors="replace"), layout.separator)
    places = layout.places.values()
    return sum(any(is_number(row[place]) for place in places if place < len(row)) for row in rows[layout.header_row :])


def _heads_numbers(rows: list[Row], index: int) -> bool:
    """Whether a row has several cells, and some row below it has as many, with a number among them."""
    width = len(rows[index])
    return width > 1 and any(len(row) == width and any(map(is_number, row)) for row in rows[index + 1 :])


def _decoded(head: bytes, encoding: str) -> str:
    text = head.decode(encoding, errors="replace")
    if not text.strip():
        raise InputError("is empty")
    return text


def _possible_encodings(head: bytes, wanted: Sequence[WantedColumn]) -> Sequence[str]:
    encoding = encoding_of(head)
    if encoding != "utf-8":
        return [encoding]
    text = head.decode(encoding, errors="replace").removesuffix(UNDECODED)  # the head may end within a character
    if UNDECODED not in text:
        return [encoding]
    if all(column.name.isascii() for column in wanted):
        return _CODE_PAGES[:1]
    return [encoding, *_CODE_PAGES]


def _possible_tables(text: str, known_separator: str | None) -> Iterator[tuple[str, list[Row]]]:
    """Each separator that may be the file's, with the first rows under it."""
    declared = _DECLARED_SEPARATOR.match(text)
    separators: Sequence[str] = (*_SEPARATORS, *_SPACED_CELLS)
    if known_separator:
        separators = [known_separator]
    elif declared:
        separators = declared.groups()
    for separator in separators:
        try:
            rows = _first_rows(text, separator)
        except csv.Error:
            continue
        yield separator, rows


def _first_rows(text: str, separator: str) -> list[Row]:
    reader = rows_of(io.StringIO(text, newline=""), separator)
    return list(itertools.islice(reader, HEAD_ROWS))


def _likeliest_header(rows: list[Row], wanted: Sequence[WantedColumn]) -> tuple[_HeaderScore, int]:
    """The score and the index of the best row with a wanted name.

    A title may repeat a name, so of two equal rows the later one wins unless there are numbers between them.
    """
    best_score = _NO_HEADER
    best_index = 0
    numbers_since_best = False
    names = [(column.name, folded(column.name)) for column in wanted]
    for index, row in enumerate(rows):
        cells = [cell for cell in row if cell.strip()]
        folded_row = folded(",".join(cells))  # rules out most rows at one look
        present = [name for name, folded_name in names if folded_name in folded_row and _places_of(name, cells)]
        score = _HeaderScore(wanted_names=len(present), filled_cells=len(cells))

        wins_tie = score == best_score and not numbers_since_best
        if present and (score > best_score or wins_tie):
            best_score = score
            best_index = index
            numbers_since_best = False
        elif best_score.wanted_names and not numbers_since_best:
            numbers_since_best = any(map(is_number, cells))
    return best_score, best_index


def _places_of(name: str, row: Row) -> list[int]:
    """The cells that spell a name most closely: exactly, in another case, or with a unit in brackets."""
    folded_name = folded(name)
    spellings: list[tuple[str, Callable[[str], str]]] = [
        (name.strip(), str.strip),
        (folded_name, folded),
        (folded_name, _folded_without_unit),
    ]
    for target, spelling in spellings:
        places = [place for place, cell in enumerate(row) if spelling(cell) == target]
        if target and places:
            return places
    return []


def _folded_without_unit(name: str) -> str:
    return folded(re.sub(_BRACKETED + r"\s*$", "", name))


def wanted_places(header: Row, wanted: Sequence[WantedColumn]) -> dict[WantedColumn, int]:
    places: dict[WantedColumn, int] = {}
    for column in wanted:
        matches = _places_of(column.name, header)
        if len(matches) > 1:
            first, second = matches[:2]
            raise InputError(f"is ambiguous: columns {first + 1} and {second + 1} are both named '{column.name}'")
        if matches and matches[0] not in places.values():
            places[column] = matches[0]

    # An optional column may be absent, but not misspelt.
    unused_names = [folded(cell) for place, cell in enumerate(header) if place not in places.values()]
    for column in wanted:
        if column in places:
            continue
        similar = difflib.get_close_matches(folded(column.name), unused_names, n=1, cutoff=MISTYPED)
        if column.required or similar:
            raise _missing_column(column.name, header)
    return places


def _missing_column(name: str, header: Row) -> InputError:
    names = [cell.strip()[:40] for cell in header if cell.strip()]
    if not names:
        return InputError(f"has no column named '{name}': it needs a header row, with {_BETWEEN} between the names")
    if any(UNDECODED in cell for cell in names):
        return InputError(f"has no column named '{name}', and its header is in an unknown encoding; save it as UTF-8")
    advice = suggestion(name, names[:40]).replace("choose from", "its columns are")
    return InputError(f"has no column named '{name}'; {advice}")


def _header_above_numbers(head: bytes, known_separator: str | None) -> _Heading:
    """The last row of words above the numbers. The separator that makes the widest header wins."""
    best = _Heading([], [])
    text = head.decode(encoding_of(head), errors="replace")
    for separator, all_rows in _possible_tables(text, known_separator):
        is_spaced = separator in _SPACED_CELLS
        if is_spaced and len(best.header) > 1:
            break
        rows = [row for row in all_rows if any(map(str.strip, row)) and not is_rule(row)]
        start, number_places = _start_of_values(rows)
        if not start or (is_spaced and not _heads_numbers(rows, start - 1)):
            continue
        header = rows[start - 1]
        if len(header) > len(best.header) and len(header) > number_places[-1]:
            places = [place for place in range(len(header)) if holds_numbers(rows[start:], place)]
            may_be_one_column = separator == SPACES and all(is_number(" ".join(row)) for row in rows[start:])
            if not may_be_one_column or all(len(row) == len(header) for row in rows[start:]):
                best = _Heading(header, places, may_be_one_column)
    return best


def _start_of_values(rows: list[Row]) -> tuple[int, list[int]]:
    """The index of the row below the header, or 0 if there is no header; and the most places of numbers in a row."""
    number_places = []
    for row in rows:
        number_places.append([place for place, cell in enumerate(row) if is_number(cell)])
    most_places = max(number_places, key=len, default=[])
    if not most_places:
        return 0, []

    # Limits may also stand above the header.
    full_rows = [index for index, places in enumerate(number_places) if places == most_places]
    start = next((index for index in full_rows if not any(map(wording_of, rows[index]))), full_rows[0])
    while start and number_places[start - 1]:
        start -= 1
    return _start_above_units(rows, start, most_places), most_places


def _start_above_units(rows: list[Row], start: int, places: list[int]) -> int:
    """Rows of units and of tolerances such as ±0.1 hold no numbers either, and may stand between labelled rows."""
    for index in range(start - 1, -1, -1):
        row = rows[index]
        if index < start - 1 and not _could_name(row, rows[start - 1], places):
            if _is_labelled_values(row, places):
                continue
            break
        if not index or not (_is_clearly_units(row, places) or _is_labelled_values(row, places)):
            return index + 1
        start = index + 1
    return start


def _is_clearly_units(row: Row, places: list[int]) -> bool:
    """Below a title, a word as long as "size" or "mass" is a name."""
    cells = [row[place].strip().casefold() for place in places if place < len(row)]
    return is_units(row, places) and not any(len(cell) > 3 and cell.isalpha() and cell != "inch" for cell in cells)


def _is_labelled_values(row: Row, places: list[int]) -> bool:
    """Whether a row has values such as 20 or ±0.1, and a label or nothing beside them."""
    values = [row[place].strip(" ±+-/<>=≤≥") for place in places if place < len(row)]
    others = [cell for place, cell in enumerate(row) if place not in places and cell.strip()]
    has_values = any(map(is_number, values))
    return has_values and (not others or any(map(wording_of, others)) or not any(map(is_number, row)))


def _could_name(row: Row, row_below: Row, places: list[int]) -> bool:
    cells = [row[place] for place in places if place < len(row)]
    return len(row) == len(row_below) and all(cell.strip() and not is_number(cell) for cell in cells)


def holds_numbers(rows: list[Row], place: int) -> bool:
    """Whether most of a column's cells are numbers, apart from the missing ones."""
    cells = [row[place] for row in rows if place < len(row)]
    present = [cell for cell in cells if not is_missing(cell)]
    return 2 * sum(map(is_number, present)) > len(present)
