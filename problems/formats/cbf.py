"""Reads the Conic Benchmark Format, versions 1 to 3."""

from __future__ import annotations

import bisect
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack

from boxdro.problems import limits
from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.errors import suggestion
from boxdro.problems.formats.cones import LINEAR, Cone, add_cones, parted
from boxdro.problems.formats.scanner import BATCH, Entries, Scanner, between
from boxdro.problems.misdp import Builder, Misdp, entry

_LEAST_LENGTHS = {**dict.fromkeys(LINEAR, 0), "Q": 1, "QR": 2, "EXP": 3, "EXP*": 3}
_UNSUPPORTED = {
    "GMEAN": "the geometric mean cone",
    "SVECPSD": "the vectorised PSD cone of version 4",
    "ONENORM": "the 1-norm cone",
    "INFNORM": "the infinity-norm cone",
    "RANK1": "a rank-one constraint",
    "CHANGE": "a sequence of problems",
}
# What each index of a coordinate stands for: a scalar Constraint or Variable, or a matrix G or X with two more indices.
_COORDINATES = {
    "OBJFCOORD": "X",
    "OBJACOORD": "V",
    "OBJBCOORD": "",
    "FCOORD": "CX",
    "ACOORD": "CV",
    "BCOORD": "C",
    "HCOORD": "GV",
    "DCOORD": "G",
}
_STRUCTURE = ("POWCONES", "POW*CONES", "OBJSENSE", "PSDVAR", "VAR", "INT", "PSDCON", "CON")
_NOUNS = {"C": "constraint", "V": "variable", "G": "PSD constraint", "X": "PSD variable"}


def read(scanner: Scanner) -> Misdp:
    return _Reader(scanner).read()


class _Reader:
    """Sections may come in any order in which a thing is declared before it is named, as older JuMP versions need."""

    def __init__(self, scanner: Scanner) -> None:
        self._scanner, self._entries = scanner, {keyword: Entries(scanner) for keyword in _COORDINATES}
        self._sense = 0
        self._cones: dict[str, list[Cone]] = {"V": [], "C": []}
        self._ends: dict[str, list[int]] = {}
        self._weights: dict[str, list[tuple[float, ...]]] = {"POW": [], "POW*": []}
        self._sides: dict[str, list[int]] = {"X": [], "G": []}
        self._counts = dict.fromkeys("CVGX", 0)
        self._integer: list[int] = []

    def read(self) -> Misdp:
        scanner = self._scanner
        seen: set[str] = set()
        if self._line() != ["VER"]:
            raise scanner.error("a CBF file starts with VER")
        scanner.whole(self._fields(1, "the version")[0], "the version", 1, 4)
        while fields := self._line():
            keyword = " ".join(fields)
            self._refuse_unsupported(keyword)
            if keyword not in (*_STRUCTURE, *_COORDINATES):
                known = (*_STRUCTURE, *_COORDINATES)
                hint = (
                    suggestion(keyword, known) if keyword[0].isalpha() else "is the count of the section above too low?"
                )
                raise scanner.error(f"expected a keyword but found {keyword[:40]!r}; {hint}")
            if keyword in seen:
                raise scanner.error(f"{keyword} is given twice")
            if keyword in _COORDINATES:
                self._coordinates(keyword)
            else:
                self._structure(keyword)
            seen.add(keyword)
        if not self._sense:
            raise scanner.error("the file ends without an OBJSENSE")
        return self._built()

    def _line(self) -> list[str]:
        while (text := self._scanner.next_line()) is not None:
            if fields := text.partition("#")[0].split():
                return fields
        return []

    def _fields(self, count: int, what: str) -> list[str]:
        if len(fields := self._line()) != count:
            found = repr(" ".join(fields)[:60]) if fields else "the end of the file"
            raise self._scanner.error(f"expected {what} ({count} field{'s' * (count > 1)}) but found {found}")
        return fields

    def _refuse_unsupported(self, word: str) -> None:
        for mark, name in _UNSUPPORTED.items():
            if mark in word:
                raise self._scanner.error(f"{name} ({word[:40]}) is not supported")

    def _structure(self, keyword: str) -> None:
        scanner = self._scanner
        if keyword == "OBJSENSE":
            (word,) = self._fields(1, "MIN or MAX")
            if word.upper() not in ("MIN", "MAX"):
                raise scanner.error(f"expected MIN or MAX but found {word[:40]!r}")
            self._sense = 1 if word.upper() == "MIN" else -1
        elif keyword == "INT":
            for _ in range(self._count("integer variables", limits.MISDP_VARIABLES)):
                self._integer.append(self._index(self._fields(1, "a variable")[0], "V"))
        elif keyword.startswith("POW"):
            self._power_weights(self._weights[keyword.removesuffix("CONES")])
        elif keyword.startswith("PSD"):
            kind, total = "X" if keyword == "PSDVAR" else "G", 0
            self._counts[kind] = self._count(f"{_NOUNS[kind]}s", limits.MISDP_VARIABLES)
            for _ in range(self._counts[kind]):
                side = scanner.size(self._fields(1, "a matrix's side")[0], "a matrix's side", limits.MISDP_BLOCK, 1)
                total = scanner.within(total + _triangle(side), "the number of matrix entries", limits.MISDP_VARIABLES)
                self._sides[kind].append(side)
        else:
            self._partition(keyword[0], limits.MISDP_VARIABLES if keyword == "VAR" else limits.MISDP_ROWS)

    def _count(self, what: str, limit: int) -> int:
        return self._scanner.size(self._fields(1, f"the number of {what}")[0], f"the number of {what}", limit)

    def _partition(self, kind: str, limit: int) -> None:
        scanner, what = self._scanner, f"the number of {_NOUNS[kind]}s"
        total, cones = self._fields(2, f"{what} and of cones")
        self._counts[kind] = scanner.size(total, what, limit)
        for _ in range(scanner.size(cones, "the number of cones", limit)):
            self._cones[kind].append(self._cone(limit))
        self._ends[kind] = np.cumsum([cone.length for cone in self._cones[kind]]).tolist()
        if (length_sum := sum(cone.length for cone in self._cones[kind])) != self._counts[kind]:
            raise scanner.error(f"the cones' lengths add up to {length_sum}, but {what} is {total}")

    def _cone(self, limit: int) -> Cone:
        scanner, (name, text) = self._scanner, self._fields(2, "a cone and its length")
        if power := re.fullmatch(r"@(\d+):(POW\*?)", name):
            if not (table := self._weights[power[2]]):
                raise scanner.error(f"{name[:40]} needs its weights from a section {power[2]}CONES above")
            weights = table[scanner.whole(power[1], "a power cone's number", 0, len(table) - 1)]
            return Cone(power[2], scanner.size(text, "a power cone's length", limit, len(weights)), weights)
        if name not in _LEAST_LENGTHS:
            self._refuse_unsupported(name)
            raise scanner.error(
                f"unknown cone {name[:40]!r}; {suggestion(name, [*_LEAST_LENGTHS, '@0:POW', '@0:POW*'])}"
            )
        length = scanner.size(text, "a cone's length", limit, _LEAST_LENGTHS[name])
        if name.startswith("EXP") and length != 3:
            raise scanner.error(f"an exponential cone has length 3, not {length}")
        return Cone(name, length)

    def _power_weights(self, table: list[tuple[float, ...]]) -> None:
        scanner, (cones, total) = self._scanner, self._fields(2, "the number of power cones and of their weights")
        expected = scanner.size(total, "the number of weights", limits.MISDP_ROWS)
        for _ in range(scanner.size(cones, "the number of power cones", limits.MISDP_ROWS)):
            count = self._count("weights", limits.MISDP_ROWS)
            table.append(tuple(scanner.number(self._fields(1, "a weight")[0]) for _ in range(count)))
            if not count or min(table[-1]) <= 0:
                raise scanner.error("a power cone needs at least one weight, and each must be positive")
        if (found := sum(map(len, table))) != expected:
            raise scanner.error(f"the power cones have {found} weights in all, but {expected} were announced")

    def _index(self, text: str, kind: str) -> int:
        if not self._counts[kind]:
            raise self._scanner.error(f"names a {_NOUNS[kind]}, but none has been declared")
        return self._scanner.whole(text, f"a {_NOUNS[kind]}'s number", 0, self._counts[kind] - 1)

    def _starts(self, kind: str) -> Ints:
        """The place of each matrix's first entry among those of its kind, and the number of them all."""
        return np.cumsum([0, *map(_triangle, self._sides[kind])])

    def _length(self, kind: str) -> int:
        return int(self._starts(kind)[-1]) if kind in self._sides else self._counts.get(kind, 1)

    def _coordinates(self, keyword: str) -> None:
        kinds, entries = _COORDINATES[keyword], self._entries[keyword]
        matrix = next((kind for kind in kinds if kind in self._sides), "")
        section = _Section(kinds, matrix, np.array(self._sides.get(matrix, ()), int), self._starts(matrix or "G"))
        left = self._count("coefficients", limits.MISDP_ENTRIES) if kinds else 1
        while left:
            if (table := self._scanner.table(section.width, left)) is not None and self._in_range(section, table):
                entries.add_table(*section.placed(table[:, :-1].T.astype(np.int64), table[:, -1]))
                left -= len(table)
                continue
            for _ in range(min(left, BATCH)):
                fields = self._fields(section.width, f"an entry of {keyword}")
                indices = [self._index(text, kind) for kind, text in zip(kinds, fields, strict=False)]
                if matrix:
                    last = self._sides[matrix][indices[kinds.index(matrix)]] - 1
                    indices += [self._scanner.whole(text, "a matrix index", 0, last) for text in fields[-3:-1]]
                infinite = keyword == "BCOORD" and self._is_linear(indices[0])
                entries.add(*section.placed(indices, self._scanner.number(fields[-1], infinite)))
                left -= 1

    def _in_range(self, section: _Section, table: Floats) -> bool:
        if not all(between(table[:, at], 0, self._counts[kind] - 1) for at, kind in enumerate(section.kinds)):
            return False
        if not section.matrix:
            return True
        sides = section.sides[table[:, section.kinds.index(section.matrix)].astype(np.int64)]
        return between(table[:, -3:-1], 0, sides[:, None] - 1)

    def _is_linear(self, constraint: int) -> bool:
        return self._cones["C"][bisect.bisect_right(self._ends["C"], constraint)].name in LINEAR

    def _data(self, row: str, column: str) -> csr_array:
        """The coefficients of one kind of row and column. "" is the objective, or the constant."""
        shape = self._length(row), self._length(column)
        keyword = next((key for key, kinds in _COORDINATES.items() if kinds == row + column), None)
        return self._entries[keyword].matrix(*shape) if keyword else csr_array(shape)

    def _built(self) -> Misdp:
        scalars, builder = self._counts["V"], Builder()
        auxiliary = sum(cone.auxiliary for cones in self._cones.values() for cone in cones)
        size = len(builder.variables(scalars + auxiliary + self._length("X")))

        def affine(row: str) -> csr_array:
            unused = csr_array((self._length(row), auxiliary))
            return hstack([self._data(row, "V"), unused, self._data(row, "X"), self._data(row, "")], format="csr")

        identity, spare = eye_array(size, size + 1, format="csr"), iter(range(scalars, scalars + auxiliary))
        for rows, cones, matrices, kind in (
            (affine("C"), self._cones["C"], affine("G"), "G"),
            (identity[:scalars], self._cones["V"], identity[scalars + auxiliary :], "X"),
        ):
            add_cones(builder, rows, cones, spare)
            builder.add("psd", *parted(matrices), self._sides[kind])
        integer, objective = np.zeros(size, dtype=bool), affine("").toarray()[0]
        integer[self._integer] = True
        more = {"integer": integer, "matrix_variables": tuple(self._sides["X"]), "auxiliary": auxiliary}
        return builder.build(objective[:-1], float(objective[-1]), self._sense, **more)


@dataclass(frozen=True)
class _Section:
    """How the indices of a section of coefficients name a row and a column."""

    kinds: str
    matrix: str  # the kind that has two more indices, if any
    sides: Ints
    starts: Ints

    @property
    def width(self) -> int:
        return len(self.kinds) + 2 * bool(self.matrix) + 1

    def placed(self, indices: Any, value: Any) -> tuple[Any, Any, Any]:
        """The row, the column and the coefficient of one entry, or of arrays of them."""
        place = [0, 0]
        for kind, index in zip(self.kinds, indices, strict=False):
            place[kind in "VX"] = self.starts[index] + entry(*indices[-2:]) if kind == self.matrix else index
        if self.matrix == "X":  # ⟨F, X⟩ counts both triangles
            value = value * (1 + (indices[-2] != indices[-1]))
        return place[0], place[1], value


def _triangle(side: int) -> int:
    return side * (side + 1) // 2
