"""Reads a large text file a line at a time, with line numbers for its errors."""

from __future__ import annotations

import contextlib
import gzip
import io
import zlib
from array import array
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from scipy.sparse import csr_array

from boxdro.problems import limits
from boxdro.problems.errors import InputError
from boxdro.problems.files import PathLike, encoding_of
from boxdro.problems.numbers import LARGEST

LONGEST_LINE = 64 << 20


class Scanner:
    def __init__(self, file: IO[str], path: PathLike) -> None:
        self._file, self._path = file, path
        self.line = 0

    def next_line(self) -> str | None:
        """The next line that is not blank, stripped; None at the end."""
        while text := self._file.readline(LONGEST_LINE):
            self.line += 1
            if len(text) == LONGEST_LINE:
                raise self.error(f"is longer than the limit of {LONGEST_LINE:,} characters")
            if text := text.strip().strip("\ufeff\x1a"):
                return text
        return None

    def error(self, message: str, line: int | None = None) -> InputError:
        return InputError(f"{self._path}: line {line or max(self.line, 1)}: {message}")

    def whole(self, text: str, what: str, least: int, most: int) -> int:
        try:
            value = int(text)
        except ValueError:
            raise self.error(f"expected {what} but found {text[:40]!r}") from None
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

    def number(self, text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            try:
                value = float(text.lower().replace("d", "e"))  # as Fortran writes it
            except ValueError:
                raise self.error(f"expected a number but found {text[:40]!r}") from None
        if not abs(value) <= LARGEST:
            raise self.error(f"{text[:40]} is not a finite number of at most {LARGEST:g} in size")
        return value


class Entries:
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

    def matrix(self, rows: int, columns: int) -> csr_array:
        at_row, at_column = np.array(self._rows, dtype=np.int64), np.array(self._columns, dtype=np.int64)
        order = np.argsort(places := at_row * columns + at_column, kind="stable")
        if len(twice := np.flatnonzero(np.diff(places[order]) == 0)):
            first, second = (self._lines[order[twice[0] + step]] for step in (0, 1))
            raise self._scanner.error(f"repeats the entry of line {first} (give one triangle of a matrix)", second)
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
