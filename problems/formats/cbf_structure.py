"""The sections of a CBF file that declare its variables and constraints."""

from __future__ import annotations

import bisect
import math
import re

import numpy as np

from boxdro.problems import size_limits
from boxdro.problems.arrays import Ints
from boxdro.problems.conic import triangle_size
from boxdro.problems.errors import suggestion
from boxdro.problems.formats.cones import LINEAR, CbfCone
from boxdro.problems.formats.scanner import Scanner

KEYWORDS = ("POWCONES", "POW*CONES", "OBJSENSE", "PSDVAR", "VAR", "INT", "PSDCON", "CON", "PSDVARRANK1", "PSDCONRANK1")

# The kinds of thing that a file declares, under the names that messages give them.
CONSTRAINT = "constraint"
VARIABLE = "variable"
PSD_CONSTRAINT = "PSD constraint"
PSD_VARIABLE = "PSD variable"

_LEAST_LENGTHS = {**dict.fromkeys(LINEAR, 0), "Q": 1, "QR": 2, "EXP": 3, "EXP*": 3}
_POWER_CONE = re.compile(r"@(\d+):(POW\*?)")  # the number of its weights in their section, and its name
_UNSUPPORTED = {
    "GMEAN": "the geometric mean cone",
    "SVECPSD": "the vectorised PSD cone of version 4",
    "ONENORM": "the 1-norm cone",
    "INFNORM": "the infinity-norm cone",
    "CHANGE": "a sequence of problems",
}


class CbfStructure:
    """Reads the declarations, and holds what has been declared so far. `counts`, `cones` and `sides` are by kind."""

    def __init__(self, scanner: Scanner) -> None:
        self._scanner = scanner
        self.sense = 0  # until OBJSENSE is read
        self.counts = dict.fromkeys((CONSTRAINT, VARIABLE, PSD_CONSTRAINT, PSD_VARIABLE), 0)
        self.cones: dict[str, list[CbfCone]] = {VARIABLE: [], CONSTRAINT: []}
        self.sides: dict[str, list[int]] = {PSD_VARIABLE: [], PSD_CONSTRAINT: []}
        self.integer: list[int] = []
        self.rank_one: dict[str, set[int]] = {PSD_VARIABLE: set(), PSD_CONSTRAINT: set()}
        self._cone_ends: dict[str, list[int]] = {}
        self._power_weights: dict[str, list[tuple[float, ...]]] = {"POW": [], "POW*": []}

    def entry_starts(self, kind: str) -> Ints:
        """The place of each matrix's first entry among those of its kind, and the number of them all."""
        return np.cumsum([0, *map(triangle_size, self.sides[kind])])

    def scalar_count(self, kind: str) -> int:
        """The number of rows or columns that a kind takes. A matrix takes one for each entry of its triangle."""
        if kind in self.sides:
            return int(self.entry_starts(kind)[-1])
        return self.counts[kind]

    def rank_one_cones(self) -> tuple[int, ...]:
        """Their numbers among all PSD cones, where the constraints come before the variables."""
        first_variable = self.counts[PSD_CONSTRAINT]
        of_variables = [first_variable + number for number in self.rank_one[PSD_VARIABLE]]
        return tuple(sorted([*self.rank_one[PSD_CONSTRAINT], *of_variables]))

    def is_linear(self, constraint: int) -> bool:
        cone = bisect.bisect_right(self._cone_ends[CONSTRAINT], constraint)
        return self.cones[CONSTRAINT][cone].name in LINEAR

    def next_fields(self) -> list[str]:
        """The fields of the next line that holds more than a comment. There are none at the end of the file."""
        while True:
            text = self._scanner.next_line()
            if text is None:
                return []
            fields = text.partition("#")[0].split()
            if fields:
                return fields

    def read_fields(self, count: int, what: str) -> list[str]:
        """The next line, which must have `count` fields."""
        fields = self.next_fields()
        if len(fields) != count:
            noun = "fields" if count > 1 else "field"
            found = repr(" ".join(fields)[:60]) if fields else "the end of the file"
            raise self._scanner.error(f"expected {what} ({count} {noun}) but found {found}")
        return fields

    def read_count(self, things: str, limit: int) -> int:
        what = f"the number of {things}"
        (text,) = self.read_fields(1, what)
        return self._scanner.size(text, what, limit)

    def parse_index(self, text: str, kind: str) -> int:
        """The number of a declared thing of this kind."""
        if not self.counts[kind]:
            raise self._scanner.error(f"names a {kind}, but none has been declared")
        return self._scanner.integer(text, f"a {kind}'s number", least=0, most=self.counts[kind] - 1)

    def refuse_unsupported(self, word: str) -> None:
        for mark, name in _UNSUPPORTED.items():
            if mark in word:
                raise self._scanner.error(f"{name} ({word[:40]}) is not supported")

    def read_section(self, keyword: str) -> None:
        """Reads the lines below one of the KEYWORDS."""
        if keyword == "OBJSENSE":
            self._read_sense()
        elif keyword == "INT":
            self._read_integer_variables()
        elif keyword == "POWCONES":
            self._read_power_weights("POW")
        elif keyword == "POW*CONES":
            self._read_power_weights("POW*")
        elif keyword == "PSDVAR":
            self._read_sides(PSD_VARIABLE)
        elif keyword == "PSDCON":
            self._read_sides(PSD_CONSTRAINT)
        elif keyword == "PSDVARRANK1":
            self._read_rank_one(PSD_VARIABLE)
        elif keyword == "PSDCONRANK1":
            self._read_rank_one(PSD_CONSTRAINT)
        elif keyword == "VAR":
            self._read_cones(VARIABLE, size_limits.MISDP_VARIABLES)
        else:
            self._read_cones(CONSTRAINT, size_limits.MISDP_ROWS)

    def _read_sense(self) -> None:
        (word,) = self.read_fields(1, "MIN or MAX")
        if word.upper() == "MIN":
            self.sense = 1
        elif word.upper() == "MAX":
            self.sense = -1
        else:
            raise self._scanner.error(f"expected MIN or MAX but found {word[:40]!r}")

    def _read_integer_variables(self) -> None:
        count = self.read_count("integer variables", size_limits.MISDP_VARIABLES)
        for _ in range(count):
            (text,) = self.read_fields(1, "a variable")
            self.integer.append(self.parse_index(text, VARIABLE))

    def _read_rank_one(self, kind: str) -> None:
        """SCIP-SDP's extension, which lists the matrices whose rank must be at most one."""
        count = self.read_count(f"{kind}s of rank one", size_limits.MISDP_VARIABLES)
        for _ in range(count):
            (text,) = self.read_fields(1, f"a {kind}")
            self.rank_one[kind].add(self.parse_index(text, kind))

    def _read_sides(self, kind: str) -> None:
        self.counts[kind] = self.read_count(f"{kind}s", size_limits.MISDP_VARIABLES)
        entry_count = 0
        for _ in range(self.counts[kind]):
            (text,) = self.read_fields(1, "a matrix's side")
            side = self._scanner.size(text, "a matrix's side", size_limits.MISDP_BLOCK, least=1)
            entry_count += triangle_size(side)
            self._scanner.check_limit(entry_count, "the number of matrix entries", size_limits.MISDP_VARIABLES)
            self.sides[kind].append(side)

    def _read_cones(self, kind: str, limit: int) -> None:
        scanner = self._scanner
        what = f"the number of {kind}s"
        count_text, cone_count_text = self.read_fields(2, f"{what} and of cones")
        self.counts[kind] = scanner.size(count_text, what, limit)
        cone_count = scanner.size(cone_count_text, "the number of cones", limit)
        self.cones[kind] = [self._read_cone(limit) for _ in range(cone_count)]

        lengths = [cone.length for cone in self.cones[kind]]
        self._cone_ends[kind] = np.cumsum(lengths).tolist()
        if sum(lengths) != self.counts[kind]:
            raise scanner.error(f"the cones' lengths add up to {sum(lengths)}, but {what} is {count_text}")

    def _read_cone(self, limit: int) -> CbfCone:
        scanner = self._scanner
        name, length_text = self.read_fields(2, "a cone and its length")
        power = _POWER_CONE.fullmatch(name)
        if power:
            number_text, power_name = power.groups()
            all_weights = self._power_weights[power_name]
            if not all_weights:
                raise scanner.error(f"{name[:40]} needs its weights from a section {power_name}CONES above")
            number = scanner.integer(number_text, "a power cone's number", least=0, most=len(all_weights) - 1)
            weights = all_weights[number]
            length = scanner.size(length_text, "a power cone's length", limit, least=len(weights))
            return CbfCone(power_name, length, weights)

        if name not in _LEAST_LENGTHS:
            self.refuse_unsupported(name)
            advice = suggestion(name, [*_LEAST_LENGTHS, "@0:POW", "@0:POW*"])
            raise scanner.error(f"unknown cone {name[:40]!r}; {advice}")
        length = scanner.size(length_text, "a cone's length", limit, least=_LEAST_LENGTHS[name])
        if name.startswith("EXP") and length != 3:
            raise scanner.error(f"an exponential cone has length 3, not {length}")
        return CbfCone(name, length)

    def _read_power_weights(self, name: str) -> None:
        scanner = self._scanner
        cone_count_text, total_text = self.read_fields(2, "the number of power cones and of their weights")
        announced = scanner.size(total_text, "the number of weights", size_limits.MISDP_ROWS)
        cone_count = scanner.size(cone_count_text, "the number of power cones", size_limits.MISDP_ROWS)
        self._power_weights[name] = [self._read_weights_of_one_cone() for _ in range(cone_count)]

        total = sum(map(len, self._power_weights[name]))
        if total != announced:
            raise scanner.error(f"the power cones have {total} weights in all, but {announced} were announced")

    def _read_weights_of_one_cone(self) -> tuple[float, ...]:
        count = self.read_count("weights", size_limits.MISDP_ROWS)
        weights = []
        for _ in range(count):
            (text,) = self.read_fields(1, "a weight")
            weights.append(self._scanner.number(text))

        rounding = count * math.ulp(sum(weights))
        if not weights or min(weights) <= rounding:
            raise self._scanner.error(
                "a power cone needs at least one weight, and each must be positive and not lost in their sum"
            )
        return tuple(weights)
