"""Reads the Conic Benchmark Format, versions 1 to 3."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack

from boxdro.problems import size_limits as limits
from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.errors import suggestion
from boxdro.problems.formats.cbf_structure import KEYWORDS, CbfStructure
from boxdro.problems.formats.cones import add_cones, parted
from boxdro.problems.formats.scanner import BATCH, MatrixEntries, Scanner, between
from boxdro.problems.misdp.model import Misdp, MisdpBuilder, entry

# What each index of a coordinate stands for: a kind of the Structure. A matrix has two more indices.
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


def read(scanner: Scanner) -> Misdp:
    return _CbfReader(scanner).read()


class _CbfReader:
    """Sections may come in any order in which a thing is declared before it is named, as older JuMP versions need."""

    def __init__(self, scanner: Scanner) -> None:
        self._scanner, self._entries = scanner, {keyword: MatrixEntries(scanner) for keyword in _COORDINATES}
        self._declared = CbfStructure(scanner)

    def read(self) -> Misdp:
        scanner = self._scanner
        seen: set[str] = set()
        if self._declared.line() != ["VER"]:
            raise scanner.error("a CBF file starts with VER")
        scanner.whole(self._declared.fields(1, "the version")[0], "the version", 1, 4)
        while fields := self._declared.line():
            keyword = " ".join(fields)
            self._declared.refuse_unsupported(keyword)
            if keyword not in (*KEYWORDS, *_COORDINATES):
                known = (*KEYWORDS, *_COORDINATES)
                hint = (
                    suggestion(keyword, known) if keyword[0].isalpha() else "is the count of the section above too low?"
                )
                raise scanner.error(f"expected a keyword but found {keyword[:40]!r}; {hint}")
            if keyword in seen:
                raise scanner.error(f"{keyword} is given twice")
            if keyword in _COORDINATES:
                self._coordinates(keyword)
            else:
                self._declared.read(keyword)
            seen.add(keyword)
        if not self._declared.sense:
            raise scanner.error("the file ends without an OBJSENSE")
        return self._built()

    def _coordinates(self, keyword: str) -> None:
        kinds, entries = _COORDINATES[keyword], self._entries[keyword]
        matrix = next((kind for kind in kinds if kind in self._declared.sides), "")
        section = _Section(
            kinds, matrix, np.array(self._declared.sides.get(matrix, ()), int), self._declared.starts(matrix or "G")
        )
        left = self._declared.count("coefficients", limits.MISDP_ENTRIES) if kinds else 1
        while left:
            if (table := self._scanner.table(section.width, left)) is not None and self._in_range(section, table):
                entries.add_table(*section.placed(table[:, :-1].T.astype(np.int64), table[:, -1]))
                left -= len(table)
                continue
            for _ in range(min(left, BATCH)):
                fields = self._declared.fields(section.width, f"an entry of {keyword}")
                indices = [self._declared.index(text, kind) for kind, text in zip(kinds, fields, strict=False)]
                if matrix:
                    last = self._declared.sides[matrix][indices[kinds.index(matrix)]] - 1
                    indices += [self._scanner.whole(text, "a matrix index", 0, last) for text in fields[-3:-1]]
                infinite = keyword == "BCOORD" and self._declared.is_linear(indices[0])
                entries.add(*section.placed(indices, self._scanner.number(fields[-1], infinite)))
                left -= 1

    def _in_range(self, section: _Section, table: Floats) -> bool:
        if not all(between(table[:, at], 0, self._declared.counts[kind] - 1) for at, kind in enumerate(section.kinds)):
            return False
        if not section.matrix:
            return True
        sides = section.sides[table[:, section.kinds.index(section.matrix)].astype(np.int64)]
        return between(table[:, -3:-1], 0, sides[:, None] - 1)

    def _data(self, row: str, column: str) -> csr_array:
        """The coefficients of one kind of row and column. "" is the objective, or the constant."""
        shape = self._declared.length(row), self._declared.length(column)
        keyword = next((key for key, kinds in _COORDINATES.items() if kinds == row + column), None)
        return self._entries[keyword].matrix(*shape) if keyword else csr_array(shape)

    def _built(self) -> Misdp:
        scalars, builder = self._declared.counts["V"], MisdpBuilder()
        auxiliary = sum(cone.auxiliary for cones in self._declared.cones.values() for cone in cones)
        size = len(builder.variables(scalars + auxiliary + self._declared.length("X")))

        def affine(row: str) -> csr_array:
            unused = csr_array((self._declared.length(row), auxiliary))
            return hstack([self._data(row, "V"), unused, self._data(row, "X"), self._data(row, "")], format="csr")

        identity, spare = eye_array(size, size + 1, format="csr"), iter(range(scalars, scalars + auxiliary))
        for rows, cones, matrices, kind in (
            (affine("C"), self._declared.cones["C"], affine("G"), "G"),
            (identity[:scalars], self._declared.cones["V"], identity[scalars + auxiliary :], "X"),
        ):
            add_cones(builder, rows, cones, spare)
            builder.add("psd", *parted(matrices), self._declared.sides[kind])
        integer, objective = np.zeros(size, dtype=bool), affine("").toarray()[0]
        integer[self._declared.integer] = True
        more = {"integer": integer, "matrix_variables": tuple(self._declared.sides["X"]), "auxiliary": auxiliary}
        return builder.build(objective[:-1], float(objective[-1]), self._declared.sense, **more)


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
