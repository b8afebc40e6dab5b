"""Reads the Conic Benchmark Format, versions 1 to 3."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.sparse import csr_array, eye_array, vstack

from boxdro.problems import limits
from boxdro.problems.errors import suggestion
from boxdro.problems.formats.scanner import Entries, Scanner
from boxdro.problems.misdp import Builder, Misdp

_CONES = ("F", "L+", "L-", "L=", "Q", "QR")
_UNSUPPORTED = {
    "EXP": "the exponential cone",
    "POW": "the power cone",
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
_STRUCTURE = ("OBJSENSE", "PSDVAR", "VAR", "INT", "PSDCON", "CON")
_NOUNS = {"C": "constraint", "V": "variable", "G": "PSD constraint", "X": "PSD variable"}


def read(scanner: Scanner) -> Misdp:
    return _Reader(scanner).read()


class _Reader:
    """Rows: the constraints, the PSD constraints, the objective. Columns: the variables, the PSD variables, 1."""

    def __init__(self, scanner: Scanner) -> None:
        self._scanner, self._entries = scanner, Entries(scanner)
        self._sense = 0
        self._cones: dict[str, list[tuple[str, int]]] = {"V": [], "C": []}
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
            elif keyword not in ("INT", "OBJSENSE") and seen & set(_COORDINATES):
                raise scanner.error(f"{keyword} must come before the coefficients")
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
            cone, length = self._fields(2, "a cone and its length")
            self._refuse_unsupported(cone)
            if cone not in _CONES:
                raise scanner.error(f"unknown cone {cone[:40]!r}; {suggestion(cone, _CONES)}")
            least = {"Q": 1, "QR": 2}.get(cone, 0)
            self._cones[kind].append((cone, scanner.size(length, "a cone's length", limit, least)))
        if (length_sum := sum(length for _, length in self._cones[kind])) != self._counts[kind]:
            raise scanner.error(f"the cones' lengths add up to {length_sum}, but {what} is {total}")

    def _index(self, text: str, kind: str) -> int:
        if not self._counts[kind]:
            raise self._scanner.error(f"names a {_NOUNS[kind]}, but none has been declared")
        return self._scanner.whole(text, f"a {_NOUNS[kind]}'s number", 0, self._counts[kind] - 1)

    def _starts(self, kind: str) -> list[int]:
        """The first row or column of each matrix, and the one after them all."""
        lengths = [self._counts["C" if kind == "G" else "V"], *map(_triangle, self._sides[kind])]
        return np.cumsum(lengths).tolist()

    def _coordinates(self, keyword: str) -> None:
        scanner, kinds = self._scanner, _COORDINATES[keyword]
        starts = {kind: self._starts(kind) for kind in "GX"}
        length = len(kinds) + 2 * ("G" in kinds or "X" in kinds) + 1
        for _ in range(self._count("coefficients", limits.MISDP_ENTRIES) if kinds else 1):
            fields = self._fields(length, f"an entry of {keyword}")
            place, value = [starts["G"][-1], starts["X"][-1]], scanner.number(fields[-1])
            for kind, text in zip(kinds, fields, strict=False):
                index = self._index(text, kind)
                if kind in "GX":
                    last = self._sides[kind][index] - 1
                    low, high = sorted(scanner.whole(text, "a matrix index", 0, last) for text in fields[-3:-1])
                    index = starts[kind][index] + _triangle(high) + low
                    value *= 2 if kind == "X" and low != high else 1  # ⟨F, X⟩ counts both triangles
                place[kind in "VX"] = index
            self._entries.add(place[0], place[1], value)

    def _built(self) -> Misdp:
        rows, columns = self._starts("G"), self._starts("X")
        data, builder = self._entries.matrix(rows[-1] + 1, columns[-1] + 1), Builder()
        builder.variables(columns[-1])
        identity = eye_array(columns[-1], columns[-1] + 1, format="csr")
        for source, cones, starts in ((data, self._cones["C"], rows), (identity, self._cones["V"], columns)):
            _add_cones(builder, source, [*cones, *(("PSD", int(length)) for length in np.diff(starts))])
        integer, objective = np.zeros(columns[-1], dtype=bool), data[-1:].toarray()[0]
        integer[self._integer] = True
        sides = tuple(self._sides["X"])
        return builder.build(objective[:-1], float(objective[-1]), self._sense, integer=integer, matrix_variables=sides)


def _triangle(side: int) -> int:
    return side * (side + 1) // 2


def _add_cones(builder: Builder, data: Any, cones: list[tuple[str, int]]) -> None:
    """`data` has the constants in its last column."""
    names = np.repeat([_CONES.index(name) if name[0] == "L" else 0 for name, _ in cones], [n for _, n in cones])
    lines = np.flatnonzero((names == _CONES.index("L+")) | (names == _CONES.index("L-")))
    signs = np.where(names[lines] == _CONES.index("L+"), 1.0, -1.0)[:, None]
    parts: list[tuple[Any, Any]] = [("zero", data[np.flatnonzero(names == _CONES.index("L="))])]
    parts.append(("nonnegative", csr_array(data[lines].multiply(signs))))
    start = 0
    for name, length in cones:
        part, start = data[start : start + length] if name in ("Q", "QR", "PSD") else None, start + length
        if part is not None and name == "QR":  # 2uv ≥ ‖w‖² is ‖(u − v, √2·w)‖ ≤ u + v
            part = vstack([part[:1] + part[1:2], part[:1] - part[1:2], part[2:] * math.sqrt(2)], format="csr")
        if part is not None:
            parts.append(("psd" if name == "PSD" else "second_order", part))
    for kind, part in parts:
        builder.add(kind, part[:, :-1], part[:, -1:].toarray()[:, 0])
