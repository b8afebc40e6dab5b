"""Reads a large text file by lines or by whole tables of numbers, with line numbers for its errors."""

from __future__ import annotations

import contextlib
import gzip
import io
import math
import zlib
from array import array
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from scipy.sparse import csr_array

from boxdro.problems import clock, size_limits
from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.problems.errors import InputError
from boxdro.problems.input.files import PathLike, encoding_of
from boxdro.problems.input.numbers import LARGEST

LONGEST_LINE = 64 << 20
CHUNK = 1 << 18  # characters that are read between two looks at the clock
BATCH = 1024  # lines that are tried as one table
ANY_SIZE = 10**1000  # the end of a size's range, so far out that its limit gives the message instead

_GZIP_MARK = b"\x1f\x8b"
_INVISIBLE = "\ufeff\x1a"  # a byte order mark, and the end-of-file mark of DOS


class Scanner:
    """An open file. `line` is the number of the last line that was read, and `what` names a field in an error."""

    def __init__(self, file: IO[str], path: PathLike) -> None:
        self._file = file
        self._path = path
        self._buffer: list[str] = []
        self._next = 0  # the index of the next line in the buffer
        self.line = 0

    def next_line(self) -> str | None:
        """The next line that is not blank, stripped; None at the end."""
        while self._lines_at_hand():
            text = self._buffer[self._next].strip().strip(_INVISIBLE)
            self.skip(1)
            if text:
                return text
        return None

    def table(self, width: int, most: int = BATCH) -> Floats | None:
        """The next lines as a table, if each is plainly whole numbers and then a value. `skip` passes them.

        This is twenty times as quick as reading by lines, which is left for other spellings and for errors.
        """
        count = min(most, BATCH, self._lines_at_hand())
        lines = self._peek(count)
        if not lines or not lines[0].strip():
            return None
        try:
            table = np.loadtxt(lines, comments=None, ndmin=2)
        except ValueError:
            return None

        if table.shape != (count, width):
            return None
        if not (np.abs(table) <= LARGEST).all():
            return None
        indices = table[:, :-1]
        if (indices % 1).any():
            return None
        return table

    def skip(self, lines: int) -> None:
        self._next += lines
        self.line += lines

    def error(self, message: str, line: int | None = None) -> InputError:
        """An error about a line, by default the last that was read."""
        if line is None:
            line = max(self.line, 1)
        return InputError(f"{self._path}: line {line}: {message}")

    def integer(self, text: str, what: str, least: int, most: int) -> int:
        try:
            value = int(text)
        except ValueError:
            real = _float_or_nan(text)
            if not real.is_integer():
                raise self.error(f"expected {what} but found {text[:40]!r}") from None
            value = int(real)
        if not least <= value <= most:
            raise self.error(f"{what} is {text[:40]}, outside the range {least} to {most}")
        return value

    def size(self, text: str, what: str, limit: int, least: int = 0) -> int:
        """A declared size, refused before anything of that size is made."""
        size = self.integer(text, what, least, ANY_SIZE)
        self.check_limit(size, what, limit)
        return size

    def check_limit(self, size: int, what: str, limit: int) -> None:
        if size > limit:
            raise self.error(f"{what} is {size:,}, more than the limit of {limit:,}")

    def number(self, text: str, may_be_infinite: bool = False) -> float:
        """Only the constant of a linear row `may_be_infinite`."""
        value = _float_or_nan(text)
        if math.isnan(value) and "nan" not in text.lower():
            raise self.error(f"expected a number but found {text[:40]!r}")
        largest = math.inf if may_be_infinite else LARGEST
        if not abs(value) <= largest:
            raise self.error(f"{text[:40]} is not a finite number of at most {LARGEST:g} in size")
        return value

    def _peek(self, count: int) -> list[str]:
        """The next lines, which must be at hand."""
        return self._buffer[self._next : self._next + count]

    def _lines_at_hand(self) -> int:
        """The number of lines left in the buffer, after reading more if there were none; 0 at the end."""
        if self._next == len(self._buffer):
            self._read_chunk()
        return len(self._buffer) - self._next

    def _read_chunk(self) -> None:
        clock.check()
        chunk = self._file.read(CHUNK)
        rest_of_line = self._file.readline(LONGEST_LINE)
        self._next = 0
        self._buffer = []
        if chunk:
            self._buffer = (chunk + rest_of_line).removesuffix("\n").split("\n")
        if len(rest_of_line) == LONGEST_LINE:
            last_line = self.line + len(self._buffer)
            raise self.error(f"is longer than the limit of {LONGEST_LINE:,} characters", last_line)


def _float_or_nan(text: str) -> float:
    try:
        return float(text.lower().replace("d", "e"))  # Fortran writes 1.5D3
    except ValueError:
        return math.nan


def all_between(values: Floats, least: int, most: int | Ints) -> bool:
    inside: Bools = (least <= values) & (values <= most)
    return bool(inside.all())


class MatrixEntries:
    """The coefficients of a matrix, as they are read. Each keeps its line, for the message if it is repeated."""

    def __init__(self, scanner: Scanner) -> None:
        self._scanner = scanner
        self._rows = array("q")
        self._columns = array("q")
        self._values = array("d")
        self._lines = array("q")

    def add(self, row: int, column: int, value: float) -> None:
        self._rows.append(row)
        self._columns.append(column)
        self._values.append(value)
        self._lines.append(self._scanner.line)
        self._scanner.check_limit(len(self._lines), "the number of coefficients", size_limits.MISDP_ENTRIES)

    def add_table(self, rows: Any, columns: Any, values: Floats) -> None:
        """Takes the entries of the scanner's next lines, one from each, and passes those lines."""
        count = len(values)
        lines = self._scanner.line + 1 + np.arange(count)
        _extend(self._rows, rows, count)
        _extend(self._columns, columns, count)
        _extend(self._values, values, count)
        _extend(self._lines, lines, count)
        self._scanner.skip(count)
        self._scanner.check_limit(len(self._lines), "the number of coefficients", size_limits.MISDP_ENTRIES)

    def matrix(self, row_count: int, column_count: int) -> csr_array:
        rows = np.array(self._rows, dtype=np.int64)
        columns = np.array(self._columns, dtype=np.int64)
        self._refuse_repeats(rows * column_count + columns)
        clock.check()
        return csr_array((np.array(self._values), (rows, columns)), shape=(row_count, column_count))

    def _refuse_repeats(self, places: Ints) -> None:
        order = np.argsort(places, kind="stable")
        repeats = np.flatnonzero(np.diff(places[order]) == 0)
        if len(repeats):
            first_line = self._lines[order[repeats[0]]]
            second_line = self._lines[order[repeats[0] + 1]]
            message = f"repeats the entry of line {first_line} (give one triangle of a matrix)"
            raise self._scanner.error(message, second_line)


def _extend(store: array[Any], values: Any, count: int) -> None:
    """Appends `count` values, or one value that many times."""
    converted = np.broadcast_to(values, count).astype(store.typecode)
    store.frombytes(converted.tobytes())


@contextlib.contextmanager
def opened(path: PathLike) -> Iterator[IO[str]]:
    """Opens a file whether or not it is gzipped, whatever its name says."""
    try:
        with open(path, "rb") as raw:
            is_gzipped = raw.peek(2).startswith(_GZIP_MARK)
            stream: Any = gzip.GzipFile(fileobj=raw) if is_gzipped else raw
            encoding = encoding_of(stream.peek(256))
            with io.TextIOWrapper(stream, encoding, errors="replace") as file:
                yield file
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: the gzip data is damaged or cut short: {error}") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
