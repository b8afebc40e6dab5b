"""Narrows a proof's nodes by rows, in exact arithmetic, and writes each step."""

from __future__ import annotations

import math
import sys
from collections import defaultdict
from collections.abc import Iterable
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

from boxdro.bnb.proving.floats import RowScreen
from boxdro.bnb.proving.writer import ProofWriter
from boxdro.problems import clock
from boxdro.problems.exact_row import ExactRow, Rational
from boxdro.relaxations.proofs.tree import ProofNode

GAIN_PARTS = 4  # a gain of less than one of so many parts of a real range is not worth a step
LONGEST_END = 96  # bits of a denominator; a longer end is rounded outwards to a float, or each would outgrow the last
FEW_ROWS = 12  # take less time in exact arithmetic than a screen in floats would
VISITS = 20  # of each row on average, after which ranges that shrink for ever are left as they are


class SourcedRow(NamedTuple):
    """A row, and what a step calls it. With a `switch`, it holds only where that variable is at least 1."""

    source: Any
    row: ExactRow
    switch: int | None = None

    @property
    def is_bound(self) -> bool:
        return len(self.row.coefficients) <= 1 and self.switch is None


class ExactPropagator:
    """Holds the rows that are valid in the whole tree.

    Below the root, a real variable is narrowed only where that fixes it or gives it its first end on one side.
    """

    def __init__(self, writer: ProofWriter, rows: Iterable[SourcedRow]) -> None:
        self._writer = writer
        self._integer = writer.tree.model.integer
        self._rows = list(rows)
        self._rows_with: dict[int, list[int]] = defaultdict(list)  # by variable; without the rows that are bounds
        for index, sourced in enumerate(self._rows):
            if sourced.is_bound:
                continue
            for variable in sourced.row.coefficients:
                self._rows_with[variable].append(index)
            if sourced.switch is not None:
                self._rows_with[sourced.switch].append(index)

    @cached_property
    def _screen(self) -> RowScreen:
        return RowScreen([sourced.row for sourced in self._rows], self._integer)

    def propagate(self, number: int, moved: Iterable[int] | None = None) -> set[int] | None:
        """Applies the rows of the `moved` variables, or else all rows, until nothing changes.

        Returns the variables that it has narrowed, or None if it has refuted the node.
        """
        node = self._writer.tree.open_nodes[number]
        if moved is None:
            waiting = sorted(range(len(self._rows)), key=lambda index: len(self._rows[index].row.coefficients))
        else:
            waiting = self._rows_of(moved)

        narrowed: set[int] = set()
        visits_left = VISITS * len(self._rows)
        while waiting and visits_left > 0:
            clock.check()
            visits_left -= len(waiting)
            newly_narrowed: set[int] = set()
            for index in self._screened(number, waiting):
                source, row, switch = self._rows[index]
                if switch is not None and not node.is_on(switch):
                    continue
                variables = self.narrow_by(number, source, row)
                if variables is None:
                    return None
                newly_narrowed.update(variables)
            narrowed |= newly_narrowed
            waiting = self._rows_of(newly_narrowed)
        return narrowed

    def narrow_by(self, number: int, source: Any, row: ExactRow) -> list[int] | None:
        """Applies one row. Returns the variables that it has narrowed, or None if it has refuted the node."""
        tree = self._writer.tree
        node = tree.open_nodes[number]
        finite_part = node.finite_part(row)
        slack, endless = finite_part
        if len(endless) > 1:
            return []
        if not endless and slack < 0:
            self._writer.refute(number, source)
            return None

        is_exact = number == 0 and len(row.coefficients) == 1  # a stated bound is always taken as it is
        new_ends = []
        for variable in endless or self._candidates(number, node, row, slack):
            end = tree.implied_end(node, row, finite_part, variable)
            is_lower = row.coefficients[variable] > 0
            if end is not None and self._is_worth_a_step(node, variable, end, is_lower, is_exact):
                new_ends.append((variable, end if is_exact else _shortened(end, is_lower)))
        if new_ends:
            self._writer.narrow(number, source, new_ends)
        return [variable for variable, _ in new_ends]

    def _screened(self, number: int, indices: list[int]) -> list[int]:
        """Those of the rows that may narrow a node below the root."""
        if number == 0 or len(indices) <= FEW_ROWS:
            return indices
        may_narrow = self._screen.may_narrow(self._writer.tree.open_nodes[number])
        return [index for index in indices if may_narrow[index]]

    def _rows_of(self, variables: Iterable[int]) -> list[int]:
        return sorted({index for variable in variables for index in self._rows_with.get(variable, ())})

    def _candidates(self, number: int, node: ProofNode, row: ExactRow, slack: Rational) -> list[int]:
        """The variables whose terms can vary by more than the row's slack."""
        takes_reals = number == 0 or not slack
        whole_slack = math.floor(slack)
        candidates = []
        for variable, factor in row.coefficients.items():
            lower = node.lower[variable]
            upper = node.upper[variable]
            if lower is None or upper is None:
                candidates.append(variable)
            elif self._integer[variable]:
                if abs(factor) * (upper - lower) > whole_slack:
                    candidates.append(variable)
            elif takes_reals and abs(factor) * (upper - lower) > slack:
                candidates.append(variable)
        return candidates

    def _is_worth_a_step(self, node: ProofNode, variable: int, end: Rational, is_lower: bool, is_exact: bool) -> bool:
        old_end = node.lower[variable] if is_lower else node.upper[variable]
        other_end = node.upper[variable] if is_lower else node.lower[variable]
        if old_end is None:
            return True
        gain = end - old_end if is_lower else old_end - end
        if gain <= 0:
            return False
        if is_exact or self._integer[variable]:
            return True
        length: Rational = old_end if other_end is None else other_end - old_end
        return gain * GAIN_PARTS >= max(length, -length)


def _shortened(end: Rational, is_lower: bool) -> Rational:
    """The end, or one with a float's digits just outside it."""
    if end.denominator.bit_length() <= LONGEST_END:
        return end
    exponent = end.numerator.bit_length() - end.denominator.bit_length()
    unit = Fraction(2) ** (exponent - sys.float_info.mant_dig)
    count = end // unit if is_lower else -(-end // unit)
    return unit * count
