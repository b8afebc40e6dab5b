"""Decides whether a point lies in a MISDP's cones, once its rows have been given some slack.

Floating point decides where its rounding cannot matter, and exact arithmetic decides the rest. So a point so large that
rounding drowns the constants gains nothing by it.
"""

from __future__ import annotations

import math
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from boxdro.problems import clock
from boxdro.problems.arrays import Bools, Floats
from boxdro.problems.conic import triangle
from boxdro.problems.misdp.cone_rows import EQUALITY, EXPONENTIAL, INNER, POWER, ROTATED, SIDE, ConeRows

DOUBT = 1e-15  # of a row's terms: how far its value in floating point may be from the exact one
LARGEST_EXACT_SIDE = 40  # of a matrix with fractions in it; exact elimination takes too long on a larger one


class Slack(NamedTuple):
    """An equality may be missed by `allowed`, and a side grows by it. An inner row within `noise` may count as 0."""

    allowed: Floats
    noise: Floats


def in_cones(rows: ConeRows, x: Floats, slack: Slack, chosen: Bools | None = None) -> bool:
    """With `chosen`, only those rows count. They must make up whole cones."""
    check = _MembershipCheck(rows, x, slack)
    if chosen is None:
        chosen = np.ones(len(rows.offset), bool)
    return check.signs_hold(chosen) and check.cones_hold(chosen)


class _MembershipCheck:
    def __init__(self, rows: ConeRows, x: Floats, slack: Slack) -> None:
        self._rows = rows
        self._x = x
        self._slack = slack
        self._values = rows.matrix @ x + rows.offset
        terms = rows.magnitudes @ np.abs(x) + np.abs(rows.offset)
        counted_exactly = rows.whole & (rows.magnitudes @ (x % 1) == 0) & (terms < 2.0**53)
        self._doubt = np.where(counted_exactly, 0.0, DOUBT * terms)

    def signs_hold(self, chosen: Bools) -> bool:
        """Whether the equalities hold, and no inequality or side is negative."""
        kind = self._rows.layout.kind
        equalities = kind == EQUALITY
        signed = chosen & (equalities | (kind == SIDE))
        room = np.where(equalities, -np.abs(self._values), self._values) + self._slack.allowed
        if not (room >= -self._doubt)[signed].all():
            return False
        for row in np.flatnonzero(signed & (room < self._doubt)).tolist():
            value = self._exact_value(row)
            missed = abs(value) if equalities[row] else -value
            if missed > self._slack.allowed[row]:
                return False
        return True

    def cones_hold(self, chosen: Bools) -> bool:
        layout = self._rows.layout
        with np.errstate(all="ignore"):
            for start, end, shape in zip(layout.starts[:-1], layout.starts[1:], layout.shapes.tolist(), strict=True):
                if chosen[start] and not self._cone_holds(slice(start, end), shape):
                    return False
        return True

    def _cone_holds(self, cone: slice, shape: int) -> bool:
        if shape == EXPONENTIAL:
            return self._exponential_holds(cone)
        if self._strict.holds(cone, shape):
            return True
        if shape == POWER or not self._lenient.holds(cone, shape):
            return False
        if shape > LARGEST_EXACT_SIDE and self._doubt[cone].any():
            return False
        entries = [self._exact_entry(row, self._strict.dropped[row]) for row in range(cone.start, cone.stop)]
        if shape == ROTATED:
            return entries[0] * entries[1] >= sum(entry * entry for entry in entries[2:])
        return _is_semidefinite(entries, shape)

    def _exponential_holds(self, cone: slice) -> bool:
        """y·exp(x/y) ≤ z, where y may stay as it is or grow by its slack."""
        x, y, z = self._values[cone]
        x_slack, y_slack, z_slack = (self._slack.allowed - self._doubt)[cone]
        for height in (y, y + y_slack):
            most = height * np.log(max(z + z_slack, 0.0) / height) if height > 0 else 0.0
            if x - x_slack <= most:
                return True
        return False

    @cached_property
    def _strict(self) -> _ScaledCones:
        return self._scaled(-1)

    @cached_property
    def _lenient(self) -> _ScaledCones:
        return self._scaled(1)

    def _scaled(self, lean: int) -> _ScaledCones:
        """Rounding is taken in the point's favour for a `lean` of 1, and against it for −1."""
        layout = self._rows.layout
        sides = np.maximum(self._values + self._slack.allowed + lean * self._doubt, 0.0)
        room = layout.spread(sides)
        reach = np.abs(self._values) - lean * self._doubt
        # Only a value that could not stand is dropped, since dropping entries can spoil a singular matrix.
        dropped = (layout.kind == INNER) & (reach >= room) & (reach <= self._slack.noise)
        counts = (layout.kind == INNER) & ~dropped
        ratios = np.where(counts & (self._values != 0), self._values / room, 0.0)
        doubts = np.where(counts & (self._doubt != 0), self._doubt / room, 0.0)
        return _ScaledCones(ratios, doubts, dropped, lean)

    def _exact_value(self, row: int) -> Fraction | int:
        if not self._doubt[row]:
            return int(self._values[row])
        matrix = self._rows.matrix
        entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
        pairs = zip(matrix.data[entries].tolist(), self._x[matrix.indices[entries]].tolist(), strict=True)
        return Fraction(self._rows.offset[row]) + sum(Fraction(factor) * Fraction(value) for factor, value in pairs)

    def _exact_entry(self, row: int, dropped: bool) -> Fraction | int:
        if dropped:
            return 0
        if self._rows.layout.kind[row] == SIDE and self._slack.allowed[row]:
            return self._exact_value(row) + Fraction(self._slack.allowed[row])
        return self._exact_value(row)


class _ScaledCones(NamedTuple):
    """The inner rows, and what rounding may have done to them, in cones that are scaled so that all sides are 1."""

    ratios: Floats
    doubts: Floats
    dropped: Bools
    lean: int

    def holds(self, cone: slice, shape: int) -> bool:
        ratios = self.ratios[cone]
        # No eigenvalue moves by more than the doubts' Frobenius norm. The test's own arithmetic adds to that.
        doubt = math.sqrt(2) * np.linalg.norm(self.doubts[cone]) + DOUBT * max(shape, 1)
        if not doubt < np.inf:
            return self.lean > 0
        radius = 1 + self.lean * doubt
        if shape <= 0:
            return bool(np.linalg.norm(ratios) <= radius)
        if not (np.abs(ratios) <= radius).all():
            return False
        first, second, _ = triangle(shape)
        matrix = np.zeros((shape, shape))
        matrix[second, first] = np.where(first == second, radius, ratios)
        try:
            np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            return False
        return True


def _is_semidefinite(entries: list[Fraction | int], side: int) -> bool:
    """By Bareiss's elimination in whole numbers, which takes as many steps as the matrix has rank."""
    denominator = math.lcm(*(entry.denominator for entry in entries))
    first, second, _ = triangle(side)
    matrix = np.empty((side, side), object)
    matrix[first, second] = [int(entry * denominator) for entry in entries]
    matrix[second, first] = matrix[first, second]
    previous = 1
    while len(matrix):
        clock.check()
        pivot = matrix[0, 0]
        column = matrix[1:, 0]
        if pivot < 0 or (pivot == 0 and column.any()):
            return False
        matrix = matrix[1:, 1:]
        if pivot > 0:
            matrix = (pivot * matrix - np.outer(column, column)) // previous
            previous = pivot
    return True
