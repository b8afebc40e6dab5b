"""The sections of a CBF file that declare its variables and constraints."""

from __future__ import annotations

import bisect
import math
import re

import numpy as np

from boxdro.problems import size_limits as limits
from boxdro.problems.arrays import Ints
from boxdro.problems.errors import suggestion
from boxdro.problems.formats.cones import LINEAR, CbfCone
from boxdro.problems.formats.scanner import Scanner

_LEAST_LENGTHS = {**dict.fromkeys(LINEAR, 0), "Q": 1, "QR": 2, "EXP": 3, "EXP*": 3}
_UNSUPPORTED = {
    "GMEAN": "the geometric mean cone",
    "SVECPSD": "the vectorised PSD cone of version 4",
    "ONENORM": "the 1-norm cone",
    "INFNORM": "the infinity-norm cone",
    "RANK1": "a rank-one constraint",
    "CHANGE": "a sequence of problems",
}
KEYWORDS = ("POWCONES", "POW*CONES", "OBJSENSE", "PSDVAR", "VAR", "INT", "PSDCON", "CON")
_NOUNS = {"C": "constraint", "V": "variable", "G": "PSD constraint", "X": "PSD variable"}


class CbfStructure:
    """What has been declared so far, by kind: Constraints, Variables, PSD constraints G and PSD variables X."""

    def __init__(self, scanner: Scanner) -> None:
        self._scanner = scanner
        self.sense = 0
        self.cones: dict[str, list[CbfCone]] = {"V": [], "C": []}
        self._ends: dict[str, list[int]] = {}
        self._weights: dict[str, list[tuple[float, ...]]] = {"POW": [], "POW*": []}
        self.sides: dict[str, list[int]] = {"X": [], "G": []}
        self.counts = dict.fromkeys("CVGX", 0)
        self.integer: list[int] = []

    def line(self) -> list[str]:
        while (text := self._scanner.next_line()) is not None:
            if fields := text.partition("#")[0].split():
                return fields
        return []

    def fields(self, count: int, what: str) -> list[str]:
        if len(fields := self.line()) != count:
            found = repr(" ".join(fields)[:60]) if fields else "the end of the file"
            raise self._scanner.error(f"expected {what} ({count} field{'s' * (count > 1)}) but found {found}")
        return fields

    def refuse_unsupported(self, word: str) -> None:
        for mark, name in _UNSUPPORTED.items():
            if mark in word:
                raise self._scanner.error(f"{name} ({word[:40]}) is not supported")

    def read(self, keyword: str) -> None:
        scanner = self._scanner
        if keyword == "OBJSENSE":
            (word,) = self.fields(1, "MIN or MAX")
            if word.upper() not in ("MIN", "MAX"):
                raise scanner.error(f"expected MIN or MAX but found {word[:40]!r}")
            self.sense = 1 if word.upper() == "MIN" else -1
        elif keyword == "INT":
            for _ in range(self.count("integer variables", limits.MISDP_VARIABLES)):
                self.integer.append(self.index(self.fields(1, "a variable")[0], "V"))
        elif keyword.startswith("POW"):
            self._power_weights(self._weights[keyword.removesuffix("CONES")])
        elif keyword.startswith("PSD"):
            kind, total = "X" if keyword == "PSDVAR" else "G", 0
            self.counts[kind] = self.count(f"{_NOUNS[kind]}s", limits.MISDP_VARIABLES)
            for _ in range(self.counts[kind]):
                side = scanner.size(self.fields(1, "a matrix's side")[0], "a matrix's side", limits.MISDP_BLOCK, 1)
                total = scanner.within(total + _triangle(side), "the number of matrix entries", limits.MISDP_VARIABLES)
                self.sides[kind].append(side)
        else:
            self._partition(keyword[0], limits.MISDP_VARIABLES if keyword == "VAR" else limits.MISDP_ROWS)

    def count(self, what: str, limit: int) -> int:
        return self._scanner.size(self.fields(1, f"the number of {what}")[0], f"the number of {what}", limit)

    def _partition(self, kind: str, limit: int) -> None:
        scanner, what = self._scanner, f"the number of {_NOUNS[kind]}s"
        total, cones = self.fields(2, f"{what} and of cones")
        self.counts[kind] = scanner.size(total, what, limit)
        for _ in range(scanner.size(cones, "the number of cones", limit)):
            self.cones[kind].append(self._cone(limit))
        self._ends[kind] = np.cumsum([cone.length for cone in self.cones[kind]]).tolist()
        if (length_sum := sum(cone.length for cone in self.cones[kind])) != self.counts[kind]:
            raise scanner.error(f"the cones' lengths add up to {length_sum}, but {what} is {total}")

    def _cone(self, limit: int) -> CbfCone:
        scanner, (name, text) = self._scanner, self.fields(2, "a cone and its length")
        if power := re.fullmatch(r"@(\d+):(POW\*?)", name):
            if not (table := self._weights[power[2]]):
                raise scanner.error(f"{name[:40]} needs its weights from a section {power[2]}CONES above")
            weights = table[scanner.whole(power[1], "a power cone's number", 0, len(table) - 1)]
            return CbfCone(power[2], scanner.size(text, "a power cone's length", limit, len(weights)), weights)
        if name not in _LEAST_LENGTHS:
            self.refuse_unsupported(name)
            raise scanner.error(
                f"unknown cone {name[:40]!r}; {suggestion(name, [*_LEAST_LENGTHS, '@0:POW', '@0:POW*'])}"
            )
        length = scanner.size(text, "a cone's length", limit, _LEAST_LENGTHS[name])
        if name.startswith("EXP") and length != 3:
            raise scanner.error(f"an exponential cone has length 3, not {length}")
        return CbfCone(name, length)

    def _power_weights(self, table: list[tuple[float, ...]]) -> None:
        scanner, (cones, total) = self._scanner, self.fields(2, "the number of power cones and of their weights")
        expected = scanner.size(total, "the number of weights", limits.MISDP_ROWS)
        for _ in range(scanner.size(cones, "the number of power cones", limits.MISDP_ROWS)):
            count = self.count("weights", limits.MISDP_ROWS)
            table.append(tuple(scanner.number(self.fields(1, "a weight")[0]) for _ in range(count)))
            if not count or min(table[-1]) <= count * math.ulp(sum(table[-1])):
                raise scanner.error(
                    "a power cone needs at least one weight, and each must be positive and not lost in their sum"
                )
        if (found := sum(map(len, table))) != expected:
            raise scanner.error(f"the power cones have {found} weights in all, but {expected} were announced")

    def index(self, text: str, kind: str) -> int:
        if not self.counts[kind]:
            raise self._scanner.error(f"names a {_NOUNS[kind]}, but none has been declared")
        return self._scanner.whole(text, f"a {_NOUNS[kind]}'s number", 0, self.counts[kind] - 1)

    def starts(self, kind: str) -> Ints:
        """The place of each matrix's first entry among those of its kind, and the number of them all."""
        return np.cumsum([0, *map(_triangle, self.sides[kind])])

    def length(self, kind: str) -> int:
        return int(self.starts(kind)[-1]) if kind in self.sides else self.counts.get(kind, 1)

    def is_linear(self, constraint: int) -> bool:
        return self.cones["C"][bisect.bisect_right(self._ends["C"], constraint)].name in LINEAR


def _triangle(side: int) -> int:
    return side * (side + 1) // 2
