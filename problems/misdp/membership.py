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

ROUNDING_ERROR = 1e-15  # of a row's terms: how far its value in floating point may be from the exact one
LARGEST_EXACT_SUM = 2.0**53  # whole terms whose sizes add up to less than this are summed without rounding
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
    """The rows' values at one point, each with a bound on its rounding error."""

    def __init__(self, rows: ConeRows, x: Floats, slack: Slack) -> None:
        self._rows = rows
        self._x = x
        self._slack = slack
        self._values = rows.matrix @ x + rows.offset

        terms = rows.magnitudes @ np.abs(x) + np.abs(rows.offset)
        has_whole_variables = rows.magnitudes @ (x % 1) == 0
        is_exact = rows.whole & has_whole_variables & (terms < LARGEST_EXACT_SUM)
        self._errors = np.where(is_exact, 0.0, ROUNDING_ERROR * terms)

    def signs_hold(self, chosen: Bools) -> bool:
        """Whether the equalities hold, and no inequality or side is negative."""
        kind = self._rows.layout.kind
        equalities = kind == EQUALITY
        checked = chosen & (equalities | (kind == SIDE))
        room = np.where(equalities, -np.abs(self._values), self._values) + self._slack.allowed
        may_hold = room >= -self._errors
        if not may_hold[checked].all():
            return False

        undecided = checked & (room < self._errors)
        for row in np.flatnonzero(undecided).tolist():
            value = self._exact_value(row)
            violation = abs(value) if equalities[row] else -value
            if violation > self._slack.allowed[row]:
                return False
        return True

    def cones_hold(self, chosen: Bools) -> bool:
        starts = self._rows.layout.starts
        shapes = self._rows.layout.shapes.tolist()
        with np.errstate(all="ignore"):
            for start, end, shape in zip(starts[:-1], starts[1:], shapes, strict=True):
                if chosen[start] and not self._cone_holds(slice(start, end), shape):
                    return False
        return True

    def _cone_holds(self, cone: slice, shape: int) -> bool:
        if shape == EXPONENTIAL:
            return self._exponential_holds(cone)
        if self._strict.holds(cone, shape):
            return True
        if shape == POWER:  # which has no exact test
            return False
        if not self._lenient.holds(cone, shape):
            return False
        if shape > LARGEST_EXACT_SIDE and self._errors[cone].any():
            return False
        return self._holds_exactly(cone, shape)

    def _holds_exactly(self, cone: slice, shape: int) -> bool:
        entries = [self._exact_entry(row) for row in range(cone.start, cone.stop)]
        if shape == ROTATED:
            first, second, *inner = entries
            return first * second >= sum(entry * entry for entry in inner)
        return _is_semidefinite(entries, shape)

    def _exponential_holds(self, cone: slice) -> bool:
        """y·exp(x/y) ≤ z, where y may stay as it is or grow by its slack."""
        x, y, z = self._values[cone]
        x_slack, y_slack, z_slack = self._slack.allowed[cone] - self._errors[cone]
        greatest_z = max(z + z_slack, 0.0)
        for y_tried in (y, y + y_slack):
            greatest_x = y_tried * np.log(greatest_z / y_tried) if y_tried > 0 else 0.0
            if x - x_slack <= greatest_x:
                return True
        return False

    @cached_property
    def _strict(self) -> _ScaledCones:
        return self._scaled(error_sign=-1)

    @cached_property
    def _lenient(self) -> _ScaledCones:
        return self._scaled(error_sign=1)

    def _scaled(self, error_sign: int) -> _ScaledCones:
        """Rounding is taken in the point's favour for an `error_sign` of 1, and against it for −1."""
        layout = self._rows.layout
        signed_errors = error_sign * self._errors
        sides = np.maximum(self._values + self._slack.allowed + signed_errors, 0.0)
        limits = layout.row_factors(sides)
        magnitudes = np.abs(self._values) - signed_errors

        # Only a value that could not stand is dropped, since dropping entries can spoil a singular matrix.
        inner = layout.kind == INNER
        dropped = inner & (magnitudes >= limits) & (magnitudes <= self._slack.noise)
        kept = inner & ~dropped

        ratios = np.where(kept & (self._values != 0), self._values / limits, 0.0)
        errors = np.where(kept & (self._errors != 0), self._errors / limits, 0.0)
        return _ScaledCones(ratios, errors, dropped, error_sign)

    def _exact_value(self, row: int) -> Fraction | int:
        if not self._errors[row]:
            return int(self._values[row])
        matrix = self._rows.matrix
        entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
        coefficients = matrix.data[entries].tolist()
        values = self._x[matrix.indices[entries]].tolist()
        total = Fraction(self._rows.offset[row])
        for coefficient, value in zip(coefficients, values, strict=True):
            total += Fraction(coefficient) * Fraction(value)
        return total

    def _exact_entry(self, row: int) -> Fraction | int:
        """A row's exact value as it counts in its cone: a side has grown by its slack, and noise is 0."""
        if self._strict.dropped[row]:
            return 0
        value = self._exact_value(row)
        allowed = self._slack.allowed[row]
        if self._rows.layout.kind[row] == SIDE and allowed:
            return value + Fraction(allowed)
        return value


class _ScaledCones(NamedTuple):
    """The inner rows, and what rounding may have done to them, in cones that are scaled so that all sides are 1."""

    ratios: Floats  # [row]: the scaled value of an inner row, and 0 for any other
    errors: Floats  # [row]: the most that it is off by
    dropped: Bools  # [row]: it is noise, and counts as 0
    error_sign: int  # 1 if the errors count in the point's favour, and −1 if they count against it

    def holds(self, cone: slice, shape: int) -> bool:
        # No eigenvalue moves by more than the errors' Frobenius norm. The test's own arithmetic adds to that.
        frobenius_norm = math.sqrt(2) * np.linalg.norm(self.errors[cone])
        error = frobenius_norm + ROUNDING_ERROR * max(shape, 1)
        if not error < np.inf:
            return self.error_sign > 0

        ratios = self.ratios[cone]
        radius = 1 + self.error_sign * error
        if shape <= 0:  # a rotated or a power cone
            return bool(np.linalg.norm(ratios) <= radius)
        if not (np.abs(ratios) <= radius).all():
            return False

        rows, columns, _ = triangle(shape)
        lower_triangle = np.zeros((shape, shape))
        lower_triangle[columns, rows] = np.where(rows == columns, radius, ratios)
        try:
            np.linalg.cholesky(lower_triangle)
        except np.linalg.LinAlgError:
            return False
        return True


def _is_semidefinite(entries: list[Fraction | int], side: int) -> bool:
    """By Bareiss's elimination in whole numbers, which takes as many steps as the matrix has rank."""
    denominator = math.lcm(*(entry.denominator for entry in entries))
    rows, columns, _ = triangle(side)
    matrix = np.empty((side, side), object)
    matrix[rows, columns] = [int(entry * denominator) for entry in entries]
    matrix[columns, rows] = matrix[rows, columns]

    previous_pivot = 1
    while len(matrix):
        clock.check()
        pivot = matrix[0, 0]
        column = matrix[1:, 0]
        if pivot < 0 or (pivot == 0 and column.any()):
            return False
        matrix = matrix[1:, 1:]
        if pivot > 0:
            matrix = (pivot * matrix - np.outer(column, column)) // previous_pivot
            previous_pivot = pivot
    return True
