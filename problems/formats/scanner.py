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

from boxdro.problems import clock
from boxdro.problems import size_limits as limits
from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.problems.errors import InputError
from boxdro.problems.input.files import PathLike, encoding_of
from boxdro.problems.input.numbers import LARGEST

LONGEST_LINE = 64 << 20
CHUNK = 1 << 18  # characters that are read between two looks at the clock
BATCH = 1024  # lines that are tried as one table


class Scanner:
    def __init__(self, file: IO[str], path: PathLike) -> None:
        self._file, self._path = file, path
        self._buffer: list[str] = []
        self._next = 0
        self.line = 0

    def _buffered(self) -> int:
        """The number of lines at hand, after reading more if there were none; 0 at the end."""
        if self._next == len(self._buffer):
            clock.check()
            text, rest = self._file.read(CHUNK), self._file.readline(LONGEST_LINE)
            self._buffer, self._next = (text + rest).removesuffix("\n").split("\n") if text else [], 0
            if len(rest) == LONGEST_LINE:
                last = self.line + len(self._buffer)
                raise self.error(f"is longer than the limit of {LONGEST_LINE:,} characters", last)
        return len(self._buffer) - self._next

    def skip(self, lines: int) -> None:
        self._next += lines
        self.line += lines

    def table(self, width: int, most: int = BATCH) -> Floats | None:
        """The next lines as a table, if each is plainly whole numbers and then a value. `skip` passes them.

        This is twenty times as quick as reading by lines, which is left for other spellings and for errors.
        """
        count = min(most, BATCH, self._buffered())
        lines = self._buffer[self._next : self._next + count]
        if not lines or not lines[0].strip():
            return None
        try:
            table = np.loadtxt(lines, comments=None, ndmin=2)
        except ValueError:
            return None
        plain = table.shape == (count, width) and (np.abs(table) <= LARGEST).all() and not (table[:, :-1] % 1).any()
        return table if plain else None

    def next_line(self) -> str | None:
        """The next line that is not blank, stripped; None at the end."""
        while self._buffered():
            self.skip(1)
            if text := self._buffer[self._next - 1].strip().strip("\ufeff\x1a"):
                return text
        return None

    def error(self, message: str, line: int | None = None) -> InputError:
        return InputError(f"{self._path}: line {line or max(self.line, 1)}: {message}")

    def whole(self, text: str, what: str, least: int, most: int) -> int:
        try:
            value = int(text)
        except ValueError:
            if not (real := _real(text)).is_integer():
                raise self.error(f"expected {what} but found {text[:40]!r}") from None
            value = int(real)
        if not least <= value <= most:
            raise self.error(f"{what} is {text[:40]}, outside the range {least} to {most}")
        return value

    def size(self, text: str, what: str, limit: int, least: int = 0) -> int:
        """A declared size, refused before anything of that size is made."""
        return self.within(self.whole(text, what, least, 10**1000), what, limit)

    def within(self, size: int, what: str, limit: int) -> int:
        if size > limit:
            raise self.error(f"{what} is {size:,}, more than the limit of {limit:,}")
        return size

    def number(self, text: str, infinite: bool = False) -> float:
        """Only the constant of a linear row may be `infinite`."""
        if math.isnan(value := _real(text)) and "nan" not in text.lower():
            raise self.error(f"expected a number but found {text[:40]!r}")
        if not abs(value) <= (math.inf if infinite else LARGEST):
            raise self.error(f"{text[:40]} is not a finite number of at most {LARGEST:g} in size")
        return value


def _real(text: str) -> float:
    """NaN for what is no number."""
    try:
        return float(text.lower().replace("d", "e"))  # Fortran writes 1.5D3
    except ValueError:
        return math.nan


def between(values: Floats, least: int, most: int | Ints) -> bool:
    inside: Bools = (least <= values) & (values <= most)
    return bool(inside.all())


class MatrixEntries:
    """The coefficients of a matrix, as they are read."""

    def __init__(self, scanner: Scanner) -> None:
        self._scanner = scanner
        self._rows, self._columns, self._lines, self._values = array("q"), array("q"), array("q"), array("d")

    def add(self, row: int, column: int, value: float) -> None:
        self._rows.append(row)
        self._columns.append(column)
        self._values.append(value)
        self._lines.append(self._scanner.line)
        self._scanner.within(len(self._lines), "the number of coefficients", limits.MISDP_ENTRIES)

    def add_table(self, rows: Any, columns: Any, values: Floats) -> None:
        """Takes the entries of the scanner's next lines, one from each, and passes those lines."""
        scanner = self._scanner
        lines = scanner.line + 1 + np.arange(len(values))
        for store, more in ((self._rows, rows), (self._columns, columns), (self._lines, lines), (self._values, values)):
            store.frombytes(np.broadcast_to(more, len(values)).astype(store.typecode).tobytes())
        scanner.skip(len(values))
        scanner.within(len(self._lines), "the number of coefficients", limits.MISDP_ENTRIES)

    def matrix(self, rows: int, columns: int) -> csr_array:
        at_row, at_column = np.array(self._rows, dtype=np.int64), np.array(self._columns, dtype=np.int64)
        order = np.argsort(places := at_row * columns + at_column, kind="stable")
        if len(twice := np.flatnonzero(np.diff(places[order]) == 0)):
            first, second = (self._lines[order[twice[0] + step]] for step in (0, 1))
            raise self._scanner.error(f"repeats the entry of line {first} (give one triangle of a matrix)", second)
        clock.check()
        return csr_array((np.array(self._values), (at_row, at_column)), shape=(rows, columns))


@contextlib.contextmanager
def scanning(path: PathLike) -> Iterator[Scanner]:
    """Opens a file whether or not it is gzipped, whatever its name says."""
    try:
        with open(path, "rb") as raw:
            stream: Any = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
            with io.TextIOWrapper(stream, encoding_of(stream.peek(256)), errors="replace") as file:
                yield Scanner(file, path)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: the gzip data is damaged or cut short: {error}") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
