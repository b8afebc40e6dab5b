"""Reads the sparse SDPA format with SCIP-SDP's integer section: minimise c·y such that Σ A_i y_i − A_0 ⪰ 0."""

from __future__ import annotations

import re

import numpy as np

from boxdro.problems import limits
from boxdro.problems.formats.scanner import Entries, Scanner
from boxdro.problems.misdp import Builder, Misdp

_PUNCTUATION = str.maketrans(",(){}", "     ")
_INTEGER_SECTION = re.compile(r"[*\s]*INT(?:EGERS?)?(?:[ _]?VAR(?:IABLE)?S?)?[*:\s]*([*\d\s,]*)", re.IGNORECASE)
_OTHER_SECTION = re.compile(r"\*+\s*(RANK[-_ ]?(?:1|ONE)|INDICATORS?|BINARY|BINARIES)[*:\s]*", re.IGNORECASE)


def read(scanner: Scanner) -> Misdp:
    return _Reader(scanner).read()


class _Reader:
    def __init__(self, scanner: Scanner) -> None:
        self._scanner = scanner
        self._integer: list[tuple[str, int]] | None = None  # each with its line
        self._in_section = False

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
        data = self._entries(variables, sides, starts).matrix(starts[-1], variables + 1)

        builder, integer = Builder(), np.zeros(variables, dtype=bool)
        builder.variables(variables)
        for side, start, end in zip(sides, starts, starts[1:], strict=False):
            part = data[start:end]
            builder.add("psd" if side > 0 else "nonnegative", part[:, 1:], -part[:, :1].toarray()[:, 0])
        for text, scanner.line in self._integer or ():
            integer[scanner.whole(text, "an integer variable's number", 1, variables) - 1] = True
        return builder.build(cost, 0.0, 1, integer=integer)

    def _line(self) -> list[str] | None:
        """The fields of the next line of data. The extensions hide in comments, and are taken in on the way."""
        scanner = self._scanner
        while (text := scanner.next_line()) is not None:
            if section := _OTHER_SECTION.fullmatch(text):
                name = {"R": "a rank-one constraint", "I": "an indicator constraint", "B": "a binary section"}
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

    def _entries(self, variables: int, sides: list[int], starts: list[int]) -> Entries:
        scanner, entries = self._scanner, Entries(self._scanner)
        while (fields := self._line()) is not None:
            if len(fields) != 5:
                raise scanner.error(f"expected a variable, block, row, column and value but found {len(fields)} fields")
            if re.fullmatch(r"-[1-9]\d*", fields[0]):
                raise scanner.error("an indicator constraint (a negative variable number) is not supported")
            variable = scanner.whole(fields[0], "a variable's number", 0, variables)
            block = scanner.whole(fields[1], "a block's number", 1, len(sides)) - 1
            low, high = sorted(scanner.whole(text, "a matrix index", 1, abs(sides[block])) - 1 for text in fields[2:4])
            if sides[block] < 0 and low != high:
                raise scanner.error(f"block {block + 1} is diagonal, but this entry is off its diagonal")
            row = starts[block] + low + (high * (high + 1) // 2 if sides[block] > 0 else 0)
            entries.add(row, variable, scanner.number(fields[4]))
        return entries
