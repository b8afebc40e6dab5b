"""Writes a proof's steps. The checker takes each one first, so a proof that is written also holds."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import IO, Any

from boxdro.problems.exact_row import ExactRow, Rational
from boxdro.relaxations.proofs.fields import written
from boxdro.relaxations.proofs.stream import FORMAT
from boxdro.relaxations.proofs.tree import Bound, ProofModel, ProofTree

STATED_DIGITS = 17  # a bound with a longer fraction is stated as a decimal with so many, which is all that a float has

_compact = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


class NotProvable(Exception):
    """No proof is attempted. The message says why."""


class ProofWriter:
    """Each method is one step, on the open node with the given number. `tree` has the nodes as the checker sees them.

    `header` has the keys of the first line that belong to the kind of problem.
    """

    def __init__(self, file: IO[str], model: ProofModel, cutoff: Rational | None, header: Mapping[str, Any]) -> None:
        self.tree = ProofTree(model, cutoff)
        self.cutoff = cutoff
        self._file = file
        self._write({"proof": FORMAT, "cutoff": None if cutoff is None else written(cutoff), **header})

    def derive(self, node: int, name: str, terms: Iterable[tuple[Rational, Any]]) -> ExactRow:
        """Each term is a weight and a row's source."""
        self._step("derive", node, name, [[written(weight), source] for weight, source in terms if weight])
        return self.tree.open_nodes[node].rows[name]

    def exclude(self, node: int, name: str, source: Any, corner: Iterable[tuple[int, int]]) -> None:
        self._step("exclude", node, name, source, [list(pair) for pair in corner])

    def narrow(self, node: int, source: Any, new_ends: Iterable[tuple[int, Rational]]) -> None:
        self._step("narrow", node, source, [[variable, written(end)] for variable, end in new_ends])

    def bound(self, node: int, source: Any) -> Bound:
        """Returns the node's bound."""
        self._step("bound", node, source)
        return self.tree.open_nodes[node].bound

    def refute(self, node: int, source: Any) -> None:
        self._step("refute", node, source)

    def split(self, node: int, variable: int, at: Rational) -> None:
        self._step("split", node, variable, written(at))

    def close(self, node: int) -> None:
        self._step("close", node)

    def finish(self) -> Bound:
        """Closes the open nodes with the bounds that they have, and states the bound of the whole proof."""
        for node in list(self.tree.open_nodes):
            self.close(node)
        bound = self.tree.bound()
        if isinstance(bound, float):
            self._write(["end", "infeasible" if bound == math.inf else "nothing"])
            return bound
        stated = _shortened(Fraction(bound))
        self._write(["end", written(stated)])
        return stated

    def _step(self, *fields: Any) -> None:
        step = list(fields)
        line = _compact(step)
        self.tree.apply(step)
        self._file.write(line + "\n")

    def _write(self, record: Any) -> None:
        self._file.write(_compact(record) + "\n")


def _shortened(bound: Fraction) -> Fraction:
    """The bound, or a decimal just below it."""
    if bound.denominator < 10**STATED_DIGITS:
        return bound
    magnitude = math.floor(math.log10(abs(bound.numerator)) - math.log10(bound.denominator))
    unit = Fraction(10) ** (magnitude + 1 - STATED_DIGITS)
    return math.floor(bound / unit) * unit
