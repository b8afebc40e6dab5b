"""Reads the Conic Benchmark Format, versions 1 to 3."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack

from boxdro.problems import size_limits
from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.errors import InputError, suggestion
from boxdro.problems.formats.cbf_structure import (
    CONSTRAINT,
    KEYWORDS,
    PSD_CONSTRAINT,
    PSD_VARIABLE,
    VARIABLE,
    CbfStructure,
)
from boxdro.problems.formats.cones import add_cones
from boxdro.problems.formats.scanner import BATCH, MatrixEntries, Scanner, all_between
from boxdro.problems.misdp.model import Misdp, MisdpBuilder, entry, split_constants

# A single row and a single column, which need no index.
_OBJECTIVE = "objective"
_CONSTANT = "constant"

# The kind of row and the kind of column of each section of coefficients.
_COORDINATES = {
    "OBJFCOORD": (_OBJECTIVE, PSD_VARIABLE),
    "OBJACOORD": (_OBJECTIVE, VARIABLE),
    "OBJBCOORD": (_OBJECTIVE, _CONSTANT),
    "FCOORD": (CONSTRAINT, PSD_VARIABLE),
    "ACOORD": (CONSTRAINT, VARIABLE),
    "BCOORD": (CONSTRAINT, _CONSTANT),
    "HCOORD": (PSD_CONSTRAINT, VARIABLE),
    "DCOORD": (PSD_CONSTRAINT, _CONSTANT),
}
_ALL_KEYWORDS = (*KEYWORDS, *_COORDINATES)


def read(scanner: Scanner) -> Misdp:
    reader = CbfReader(scanner)
    reader.read_sections()
    return reader.build()


@dataclass(frozen=True)
class _Section:
    """How the indices of a section of coefficients name a row and a column.

    A line has an index for each of `kinds`, then two within the matrix if one of those is a matrix, and then a value.
    """

    keyword: str
    kinds: list[str]
    matrix_kind: str | None  # the one of `kinds` that is a matrix, if any
    sides: Ints  # [matrix of that kind]
    entry_starts: Ints  # [matrix of that kind]

    @classmethod
    def of(cls, keyword: str, declared: CbfStructure) -> _Section:
        kinds = [kind for kind in _COORDINATES[keyword] if kind not in (_OBJECTIVE, _CONSTANT)]
        for kind in kinds:
            if kind in declared.sides:
                sides = np.array(declared.sides[kind], int)
                return cls(keyword, kinds, kind, sides, declared.entry_starts(kind))
        nothing = np.empty(0, np.int64)
        return cls(keyword, kinds, matrix_kind=None, sides=nothing, entry_starts=nothing)

    @cached_property
    def width(self) -> int:
        """The number of fields on a line."""
        matrix_indices = 2 if self.matrix_kind else 0
        return len(self.kinds) + matrix_indices + 1

    def locate(self, indices: Any, value: Any) -> tuple[Any, Any, Any]:
        """The row, the column and the coefficient of one entry, or of arrays of them."""
        row = 0
        column = 0
        for kind, index in zip(self.kinds, indices, strict=False):
            place = index
            if kind == self.matrix_kind:
                place = self.entry_starts[index] + entry(*indices[-2:])
            if kind in (VARIABLE, PSD_VARIABLE):
                column = place
            else:
                row = place

        if self.matrix_kind == PSD_VARIABLE:
            off_diagonal = indices[-2] != indices[-1]
            value = value * (1 + off_diagonal)  # ⟨F, X⟩ counts both triangles
        return row, column, value


class CbfReader:
    """Sections may come in any order in which a thing is declared before it is named, as older JuMP versions need."""

    def __init__(self, scanner: Scanner) -> None:
        self._scanner = scanner
        self.declared = CbfStructure(scanner)
        self._entries = {kinds: MatrixEntries(scanner) for kinds in _COORDINATES.values()}

    def read_sections(self) -> None:
        self._read_version()
        seen: set[str] = set()
        while True:
            keyword = " ".join(self.declared.next_fields())
            if not keyword:
                break
            self.declared.refuse_unsupported(keyword)
            if keyword not in _ALL_KEYWORDS:
                raise self._unknown_keyword(keyword)
            if keyword in seen:
                raise self._scanner.error(f"{keyword} is given twice")
            seen.add(keyword)

            if keyword in _COORDINATES:
                self._read_coefficients(keyword)
            else:
                self.declared.read_section(keyword)

        if not self.declared.sense:
            raise self._scanner.error("the file ends without an OBJSENSE")

    def _read_version(self) -> None:
        if self.declared.next_fields() != ["VER"]:
            raise self._scanner.error("a CBF file starts with VER")
        (text,) = self.declared.read_fields(1, "the version")
        self._scanner.integer(text, "the version", least=1, most=4)

    def _unknown_keyword(self, text: str) -> InputError:
        advice = "is the count of the section above too low?"
        if text[0].isalpha():
            advice = suggestion(text, _ALL_KEYWORDS)
        return self._scanner.error(f"expected a keyword but found {text[:40]!r}; {advice}")

    def _read_coefficients(self, keyword: str) -> None:
        """Reads whole tables where it can, and otherwise a batch of single lines."""
        section = _Section.of(keyword, self.declared)
        entries = self._entries[_COORDINATES[keyword]]
        remaining = 1  # the objective's constant has no count
        if section.kinds:
            remaining = self.declared.read_count("coefficients", size_limits.MISDP_ENTRIES)

        while remaining:
            table = self._scanner.table(section.width, most=remaining)
            if table is not None and self._in_range(section, table):
                indices = table[:, :-1].T.astype(np.int64)
                entries.add_table(*section.locate(indices, table[:, -1]))
                remaining -= len(table)
            else:
                batch = min(remaining, BATCH)
                for _ in range(batch):
                    entries.add(*self._read_entry(section))
                remaining -= batch

    def _read_entry(self, section: _Section) -> tuple[int, int, float]:
        """The row, the column and the coefficient of the next line."""
        declared = self.declared
        fields = declared.read_fields(section.width, f"an entry of {section.keyword}")
        indices = [declared.parse_index(text, kind) for kind, text in zip(section.kinds, fields, strict=False)]
        if section.matrix_kind:
            matrix = indices[section.kinds.index(section.matrix_kind)]
            side = declared.sides[section.matrix_kind][matrix]
            for text in fields[-3:-1]:
                indices.append(self._scanner.integer(text, "a matrix index", least=0, most=side - 1))

        may_be_infinite = section.keyword == "BCOORD" and declared.is_linear(indices[0])
        value = self._scanner.number(fields[-1], may_be_infinite)
        return section.locate(indices, value)

    def _in_range(self, section: _Section, table: Floats) -> bool:
        for field, kind in enumerate(section.kinds):
            if not all_between(table[:, field], 0, self.declared.counts[kind] - 1):
                return False
        if not section.matrix_kind:
            return True
        matrix_field = section.kinds.index(section.matrix_kind)
        sides = section.sides[table[:, matrix_field].astype(np.int64)]
        return all_between(table[:, -3:-1], 0, sides[:, None] - 1)

    def build(self) -> Misdp:
        """The Misdp's variables are the scalar ones, then the auxiliary ones, then the entries of the PSD variables."""
        declared = self.declared
        all_cones = declared.cones[VARIABLE] + declared.cones[CONSTRAINT]
        auxiliary_count = sum(cone.auxiliary_count for cone in all_cones)
        first_auxiliary = declared.counts[VARIABLE]
        first_matrix_entry = first_auxiliary + auxiliary_count
        variable_count = first_matrix_entry + declared.scalar_count(PSD_VARIABLE)
        unused_auxiliaries = iter(range(first_auxiliary, first_matrix_entry))
        builder = MisdpBuilder()
        builder.variables(variable_count)

        constraints = self._affine_rows(CONSTRAINT, auxiliary_count)
        psd_constraints = self._affine_rows(PSD_CONSTRAINT, auxiliary_count)
        add_cones(builder, constraints, declared.cones[CONSTRAINT], unused_auxiliaries)
        builder.add("psd", *split_constants(psd_constraints), declared.sides[PSD_CONSTRAINT])

        variables = eye_array(variable_count, variable_count + 1, format="csr")  # each as a row, with the constant 0
        add_cones(builder, variables[:first_auxiliary], declared.cones[VARIABLE], unused_auxiliaries)
        builder.add("psd", *split_constants(variables[first_matrix_entry:]), declared.sides[PSD_VARIABLE])

        objective = self._affine_rows(_OBJECTIVE, auxiliary_count).toarray()[0]
        integer = np.zeros(variable_count, dtype=bool)
        integer[declared.integer] = True
        return builder.build(
            cost=objective[:-1],
            constant=float(objective[-1]),
            sense=declared.sense,
            integer=integer,
            matrix_variables=tuple(declared.sides[PSD_VARIABLE]),
            auxiliary=auxiliary_count,
            rank_one=declared.rank_one_cones(),
        )

    def _affine_rows(self, row_kind: str, auxiliary_count: int) -> csr_array:
        """The rows of one kind, with a column for each of the Misdp's variables and a last one for the constants."""
        scalars = self._coefficients(row_kind, VARIABLE)
        auxiliaries = csr_array((self._length(row_kind), auxiliary_count))
        matrix_entries = self._coefficients(row_kind, PSD_VARIABLE)
        constants = self._coefficients(row_kind, _CONSTANT)
        return hstack([scalars, auxiliaries, matrix_entries, constants], format="csr")

    def _coefficients(self, row_kind: str, column_kind: str) -> csr_array:
        shape = (self._length(row_kind), self._length(column_kind))
        entries = self._entries.get((row_kind, column_kind))
        if entries is None:  # CBF has no PSD variables in PSD constraints
            return csr_array(shape)
        return entries.matrix(*shape)

    def _length(self, kind: str) -> int:
        if kind in (_OBJECTIVE, _CONSTANT):
            return 1
        return self.declared.scalar_count(kind)
