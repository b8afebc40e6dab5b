"""Finds the table in a CSV file: its encoding, its separator, its header and the wanted columns."""

from __future__ import annotations

import csv
import difflib
import io
import itertools
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from boxdro.problems.errors import InputError, suggestion
from boxdro.problems.input.files import UNDECODED, encoding_of
from boxdro.problems.sheets.cells import WantedColumn, is_missing, is_number

HEAD_BYTES = 1 << 20
HEAD_ROWS = 300  # the header and the first values lie within these

# The first that fits best is taken. A table of one column fits all, and NO_SEPARATOR keeps its decimal commas whole.
NO_SEPARATOR = "\x1f"
_SEPARATORS = (NO_SEPARATOR, ";", "\t", ",", "|")

# A code page is never guessed: it is taken only if it spells the names that were asked for.
_CODE_PAGES = (
    *(
        f"cp{page}"
        for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 1258, 874, 932, 949, 950, 850, 852, 866)
    ),
    *("gb18030", "euc-jp", "mac-roman", "koi8-r", "iso8859-2", "iso8859-15", "cp437"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_BRACKETED = r"\s*[(\[].*[)\]]"
_UNIT = re.compile(rf"{_BRACKETED}|units?|[%‰]|(?:1/)?(?:°?[^\W\d]{{1,4}}(?:\^?-?\d)?(?:[/·*]|$))+", re.IGNORECASE)

Row = list[str]


@dataclass(frozen=True)
class SheetLayout:
    """`header_row` counts from 1, as a spreadsheet does. `places` has the index of each wanted column that is there."""

    encoding: str
    separator: str
    header_row: int
    header: Row
    places: dict[WantedColumn, int]


def rows_of(lines: Iterable[str], separator: str) -> Iterator[Row]:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def folded(name: str) -> str:
    """A name without the differences of case, spacing and Unicode form."""
    return re.sub(r"[\s_\-\ufeff\u200b]+", "", unicodedata.normalize("NFKC", name).casefold()).lstrip("#")


def is_units(row: Row, places: Iterable[int]) -> bool:
    """Whether a row below the header holds the units of these columns."""
    if len(row) > 1 and all(cell.strip() in ("", "-") for cell in row):
        return True
    cells = [cell for place in places if place < len(row) and (cell := row[place].strip()) not in ("", "-")]
    units = all(_UNIT.fullmatch(cell) and not is_missing(cell) for cell in cells)
    return bool(cells) and units and not any(map(is_number, row))


def _matches(name: str, row: Row) -> list[int]:
    """The cells that spell a name most closely: exactly, in another case, or with a unit in brackets."""
    for spelling in (str.strip, folded, lambda text: folded(re.sub(_BRACKETED + r"\s*$", "", text))):
        target = name.strip() if spelling is str.strip else folded(name)
        if found := [place for place, cell in enumerate(row) if target and spelling(cell) == target]:
            return found
    return []


def _tables(text: str) -> Iterator[tuple[str, list[Row]]]:
    """The first rows under each separator that may be the file's."""
    declared = re.match(r'"?sep=([^\r\n"])"?[,;\t]*[\r\n]', text, re.IGNORECASE)
    for separator in declared.groups() if declared else _SEPARATORS:
        rows: list[Row] = []
        try:
            rows.extend(itertools.islice(rows_of(io.StringIO(text, newline=""), separator), HEAD_ROWS))
        except csv.Error:
            continue
        yield separator, rows


def _encodings(head: bytes, wanted: Sequence[WantedColumn]) -> Sequence[str]:
    encoding = encoding_of(head)
    if encoding != "utf-8" or UNDECODED not in head.decode(encoding, errors="replace").removesuffix(UNDECODED):
        return [encoding]
    if all(column.name.isascii() for column in wanted):
        return _CODE_PAGES[:1]
    return [encoding, *_CODE_PAGES]


def _texts(head: bytes, wanted: Sequence[WantedColumn]) -> Iterator[tuple[str, str]]:
    if head.startswith(_WORKBOOKS):
        raise InputError("is a workbook; save its sheet as CSV")
    for encoding in _encodings(head, wanted):
        if not (text := head.decode(encoding, errors="replace")).strip():
            raise InputError("is empty")
        yield encoding, text


def _header_of(rows: list[Row], wanted: Sequence[WantedColumn]) -> tuple[int, int, int]:
    """How many wanted names the likeliest header has, its width, and its index.

    A title may repeat a name, so of two equal rows the later one wins unless there are numbers between them.
    """
    best, has_values = (0, 0, 0), False
    names = [(column.name, folded(column.name)) for column in wanted]
    for index, row in enumerate(rows):
        words = [cell for cell in row if cell.strip()]
        text = folded(",".join(words))  # rules out most rows at one look
        count = sum(letters in text and bool(_matches(name, words)) for name, letters in names)
        if count and ((count, len(words)) > best[:2] or ((count, len(words)) == best[:2] and not has_values)):
            best, has_values = (count, len(words), index), False
        else:
            has_values = has_values or (best[0] > 0 and any(map(is_number, words)))
    return best


def find_layout(head: bytes, wanted: Sequence[WantedColumn]) -> SheetLayout:
    """The layout under which one row has the most of the wanted names."""
    best: tuple[tuple[int, int], str, str, int, Row] | None = None
    for encoding, text in _texts(head, wanted):
        for separator, rows in _tables(text):
            count, width, index = _header_of(rows, wanted)
            if count and (best is None or (count, width) > best[0]):
                best = (count, width), encoding, separator, index, rows[index]
        if best and best[0][0] == len(wanted):
            break
    if best is None:
        raise _no_column(wanted[0].name, _plain_header(head)[0])
    _, encoding, separator, index, header = best
    return SheetLayout(encoding, separator, index + 1, header, _places(header, wanted))


def _places(header: Row, wanted: Sequence[WantedColumn]) -> dict[WantedColumn, int]:
    places: dict[WantedColumn, int] = {}
    for column in wanted:
        found = _matches(column.name, header)
        if len(found) > 1:
            raise InputError(f"is ambiguous: columns {found[0] + 1} and {found[1] + 1} are both named '{column.name}'")
        if found and found[0] not in places.values():
            places[column] = found[0]
    spare = [cell for place, cell in enumerate(header) if place not in places.values()]
    for column in wanted:
        mistyped = difflib.get_close_matches(folded(column.name), list(map(folded, spare)), n=1, cutoff=0.8)
        if column not in places and (column.required or mistyped):
            raise _no_column(column.name, header)
    return places


def _no_column(name: str, header: Row) -> InputError:
    names = [cell.strip()[:40] for cell in header if cell.strip()]
    if not names:
        return InputError(f"has no column named '{name}': it needs a header row, with , ; or tabs between the names")
    if any(UNDECODED in cell for cell in names):
        return InputError(f"has no column named '{name}', and its header is in an unknown encoding; save it as UTF-8")
    advice = suggestion(name, names[:40]).replace("choose from", "its columns are")
    return InputError(f"has no column named '{name}'; {advice}")


def _plain_header(head: bytes) -> tuple[Row, list[int]]:
    """Without names to look for: the last row of words above the numbers, and the columns that hold numbers."""
    best: tuple[int, Row, list[int]] = 0, [], []
    for _, rows in _tables(head.decode(encoding_of(head), errors="replace")):
        rows = [row for row in rows if any(map(str.strip, row))]
        numbers = [[place for place, cell in enumerate(row) if is_number(cell)] for row in rows]
        widest = max(numbers, key=len, default=[])
        start = numbers.index(widest) if widest else 0
        while start and numbers[start - 1]:
            start -= 1
        if start > 1 and is_units(rows[start - 1], widest) and len(rows[start - 2]) == len(rows[start - 1]):
            above = rows[start - 2]
            start -= all(above[place].strip() for place in widest if place < len(above))
        if start and len(header := rows[start - 1]) > max(best[0], widest[-1]):
            best = len(header), header, [place for place in range(len(header)) if _holds_numbers(rows[start:], place)]
    return best[1:]


def _holds_numbers(rows: list[Row], place: int) -> bool:
    cells = [row[place] for row in rows if place < len(row) and not is_missing(row[place])]
    return 2 * sum(map(is_number, cells)) > len(cells)


def numeric_columns(head: bytes) -> list[str]:
    """The names of the columns that hold mostly numbers. One without a name is a row number, and is left out."""
    next(_texts(head, ()))
    header, places = _plain_header(head)
    names = [" ".join(header[place].lstrip("#").split()) for place in places if header[place].strip()]
    if not names:
        raise InputError("needs a header row of names above columns of numbers, with , ; or tabs between them")
    if any(UNDECODED in name for name in names):
        raise InputError("has a header in an unknown encoding; name the columns with `axes`, or save it as UTF-8")
    return names
