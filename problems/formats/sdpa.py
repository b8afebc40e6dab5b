"""Reads the sparse SDPA format: minimise c·y such that Σ A_i y_i − A_0 ⪰ 0.

SCIP-SDP adds a section of integer variables, and indicator constraints: an entry of the variable −k in a diagonal
block makes y_k binary, and lets that entry's row apply only if y_k is 1. The entry's value has no meaning.
"""

from __future__ import annotations

import re

import numpy as np

from boxdro.problems import size_limits as limits
from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.formats.scanner import BATCH, MatrixEntries, Scanner, between
from boxdro.problems.misdp.model import Indicators, Misdp, MisdpBuilder, entry, without_infinities

_PUNCTUATION = str.maketrans(",(){}", "     ")
_INTEGER_SECTION = re.compile(r"[*\s]*INT(?:EGERS?)?(?:[ _]?VAR(?:IABLE)?S?)?[*:\s]*([*\d\s,]*)", re.IGNORECASE)
_OTHER_SECTION = re.compile(r"\*+\s*(RANK[-_ ]?(?:1|ONE)|INDICATORS?|BINARY|BINARIES)[*:\s]*", re.IGNORECASE)


def read(scanner: Scanner) -> Misdp:
    return _SdpaReader(scanner).read()


class _SdpaReader:
    def __init__(self, scanner: Scanner) -> None:
        self._scanner = scanner
        self._integer: list[tuple[str, int]] | None = None  # each with its line
        self._in_section = False
        self._switches: dict[int, int] = {}  # the indicator variable of each row that has one

    def read(self) -> Misdp:
        scanner = self._scanner
        variables = scanner.size(
            self._header(1, "the number of variables")[0], "the number of variables", limits.MISDP_VARIABLES
        )
        blocks = scanner.size(self._header(1, "the number of blocks")[0], "the number of blocks", limits.MISDP_ROWS)
        sides, starts = [], [0]
        for text in self._header(blocks, "the block sizes"):
            side = scanner.whole(text, "a block size", -(10**1000), 10**1000)
            scanner.within(side, "a block size", limits.MISDP_BLOCK)
            sides.append(side)
            length = -side if side < 0 else side * (side + 1) // 2
            starts.append(scanner.within(starts[-1] + length, "the number of matrix entries", limits.MISDP_ROWS))
        cost = np.array([scanner.number(text) for text in self._header(variables, "the objective")])
        data = self._entries(variables, np.array(sides, int), np.array(starts)).matrix(starts[-1], variables + 1)
        matrix, offset = data[:, 1:], -data[:, :1].toarray()[:, 0]

        builder, integer = MisdpBuilder(), np.zeros(variables, dtype=bool)
        builder.variables(variables)
        psd = np.repeat(np.array(sides) > 0, np.diff(starts))
        switched, switches = np.array(sorted(self._switches.items()), int).reshape(-1, 2).T
        linear = np.delete(np.flatnonzero(~psd), np.searchsorted(np.flatnonzero(~psd), switched))
        builder.add("psd", matrix[np.flatnonzero(psd)], offset[psd], [side for side in sides if side > 0])
        builder.add("nonnegative", matrix[linear], offset[linear])
        builder.rows("nonnegative", [(np.unique(switches), 1.0)])
        builder.rows("nonnegative", [(np.unique(switches), -1.0)], 1.0)
        integer[switches] = True
        for text, scanner.line in self._integer or ():
            integer[scanner.whole(text, "an integer variable's number", 1, variables) - 1] = True
        indicators = Indicators(switches, *without_infinities(matrix[switched], offset[switched]))
        return builder.build(cost, 0.0, 1, integer=integer, indicators=indicators if len(switches) else None)

    def _line(self) -> list[str] | None:
        """The fields of the next line of data. The extensions hide in comments, and are taken in on the way."""
        scanner = self._scanner
        while (text := scanner.next_line()) is not None:
            if section := _OTHER_SECTION.fullmatch(text):
                name = {"R": "a rank-one constraint", "I": "a section of indicators", "B": "a binary section"}
                raise scanner.error(f"{name[section[1][0].upper()]} ({text[:40]}) is not supported")
            if section := _INTEGER_SECTION.fullmatch(text) or re.match(r"\*INTEGER()", text):
                self._integer, self._in_section, text = self._integer or [], True, "*" + section[1]
            if self._in_section and (listed := re.match(r"\*[*\s]*([-+.\d][-+.\d\s,*]*)|(\d+)$", text)):
                assert self._integer is not None
                self._integer += [(item, scanner.line) for item in re.findall(r"[^\s,*]+", listed[1] or listed[2])]
                scanner.within(len(self._integer), "the number of integer variables", limits.MISDP_VARIABLES)
            elif text[0] not in '*"#' and (fields := re.split(r'[*"=#]', text)[0].translate(_PUNCTUATION).split()):
                self._in_section = False
                return fields
        return None

    def _header(self, count: int, what: str) -> list[str]:
        """The next `count` numbers, on one line or several. Words after them are a comment."""
        found: list[str] = []
        while len(found) < count:
            if (fields := self._line()) is None:
                raise self._scanner.error(f"the file ends before {what}")
            needed = count - len(found)
            if len(fields) > needed and re.fullmatch(r"[-+]?[\d.]+([eE][-+]?\d+)?", fields[needed]):
                raise self._scanner.error(f"expected {count} number{'s' * (count > 1)} for {what}, but found more")
            found += fields[:needed]
        return found

    def _entries(self, variables: int, sides: Ints, starts: Ints) -> MatrixEntries:
        entries = MatrixEntries(self._scanner)
        while True:
            if (table := self._scanner.table(5)) is not None and _ordinary(table, variables, sides):
                variable, block, row, column = table[:, :4].T.astype(np.int64) - 1
                within = np.where(sides[block] > 0, entry(row, column), row)
                entries.add_table(starts[block] + within, variable + 1, table[:, 4])
                self._in_section = False
                continue
            for _ in range(BATCH):
                if (fields := self._line()) is None:
                    return entries
                self._entry(fields, entries, variables, sides, starts)

    def _entry(self, fields: list[str], entries: MatrixEntries, variables: int, sides: Ints, starts: Ints) -> None:
        scanner = self._scanner
        if len(fields) != 5:
            raise scanner.error(f"expected a variable, block, row, column and value but found {len(fields)} fields")
        variable = scanner.whole(fields[0], "a variable's number", -variables, variables)
        block = scanner.whole(fields[1], "a block's number", 1, len(sides)) - 1
        side = int(sides[block])
        low, high = sorted(scanner.whole(text, "a matrix index", 1, abs(side)) - 1 for text in fields[2:4])
        if side < 0 and low != high:
            raise scanner.error(f"block {block + 1} is diagonal, but this entry is off its diagonal")
        row = int(starts[block]) + low + (high * (high + 1) // 2 if side > 0 else 0)
        value = scanner.number(fields[4], infinite=variable == 0 and side <= 1)
        if variable >= 0:
            entries.add(row, variable, value)
        elif side > 0:
            raise scanner.error("an indicator (a negative variable number) belongs in a diagonal block")
        elif self._switches.setdefault(row, -variable - 1) != -variable - 1:
            raise scanner.error("a row with two indicator variables is not supported")


def _ordinary(table: Floats, variables: int, sides: Ints) -> bool:
    """Whether all the entries are in range, and none is an indicator."""
    if not (between(table[:, 0], 0, variables) and between(table[:, 1], 1, len(sides))):
        return False
    side = sides[table[:, 1].astype(np.int64) - 1]
    return between(table[:, 2:4], 1, np.abs(side)[:, None]) and bool(((side > 0) | (table[:, 2] == table[:, 3])).all())
