"""Bounds the convex function f = −q from below on one cell of the domain, in integers.

With g the gradient of f at a point p, and quadratic ⪰ diag(curvature),

    f(d) ≥ f(p) + Σ_j g_j (d_j − p_j) + curvature_j (d_j − p_j)².

The right side is the *minorant* at p. Its minimum on a cell is a sum over the axes, and the curvature keeps that finite
on an unbounded cell.

Edges cut each axis into the edges themselves and the open stretches between them. Edge k has the *rank* 2k and the
stretch after it 2k + 1, so a *cell* is a range of ranks on each axis.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from operator import mul
from typing import NamedTuple

import numpy as np

from boxdro.problems import clock
from boxdro.problems.arrays import Floats
from boxdro.relaxations.exact.rational import Vector, common_denominator, scaled_integer, scaled_integers
from boxdro.relaxations.exact.tolerances import WORTH_TRYING

RankCell = list[tuple[int, int]]  # [axis]: the least and the greatest rank

MINORANTS_TRIED = 4  # on one cell: those that look best in floats
SPARE_BITS = 64  # a quotient is rounded down, this far below the last digit of the data


class Inequality(NamedTuple):
    """Σ heights·1[t ∈ box] ≥ constant + linear·d − dᵀ·quadratic·d, where d = t − μ."""

    heights: Vector  # [box]
    constant: Fraction
    linear: Vector
    quadratic: list[Vector]
    curvature: Vector  # the caller has checked that quadratic ⪰ diag(curvature) ⪰ 0
    points: list[Vector]  # the values of d at which minorants are taken


class IntegerGrid(NamedTuple):
    """Coordinates in which the edges and the points are integers: on each axis, d times a scale."""

    scales: list[int]  # [axis]
    edges: list[list[int | None]]  # [axis][k], ascending. The first and the last are None if they are infinite.


class _Minorant(NamedTuple):
    value: int  # f(p)
    gradient: list[int]
    point: list[int]


class Minorants:
    """The minorants of one inequality's f, in the grid's coordinates. Values are multiplied by `value_scale`."""

    def __init__(self, inequality: Inequality, grid: IntegerGrid) -> None:
        scales = grid.scales
        linear = _divided(inequality.linear, scales)
        curvature = _divided(inequality.curvature, [scale**2 for scale in scales])
        quadratic = []
        for row, row_scale in zip(inequality.quadratic, scales, strict=True):
            quadratic.append(_divided(row, [row_scale * scale for scale in scales]))

        numbers = itertools.chain([inequality.constant], inequality.heights, linear, curvature, *quadratic)
        value_scale = common_denominator(numbers) << SPARE_BITS
        self.value_scale = value_scale
        self._edges = grid.edges
        self._constant = scaled_integer(inequality.constant, value_scale)
        self._linear = scaled_integers(linear, value_scale)
        self._quadratic = [scaled_integers(row, value_scale) for row in quadratic]
        self._curvature = scaled_integers(curvature, value_scale)

        self._minorants: list[_Minorant] = []
        for point in inequality.points:
            clock.check()
            coordinates = [scaled_integer(value, scale) for value, scale in zip(point, scales, strict=True)]
            self._minorants.append(self._minorant_at(coordinates))

        self._ranking: _FloatRanking | None = None
        if len(self._minorants) > 1:
            self._ranking = _FloatRanking(inequality, grid, self._minorants, value_scale)

    def _minorant_at(self, point: list[int]) -> _Minorant:
        """f(p) = pᵀ·quadratic·p − linear·p − constant, and its gradient is 2·quadratic·p − linear."""
        product = [_dot(row, point) for row in self._quadratic]
        value = _dot(product, point) - _dot(self._linear, point) - self._constant
        gradient = [2 * entry - slope for entry, slope in zip(product, self._linear, strict=True)]
        return _Minorant(value, gradient, point)

    def prove_nonnegative(self, cell: RankCell, height: int, can_split: bool) -> bool:
        """Whether some minorant shows that height + f ≥ 0 on the cell. Floats only choose which ones to try."""
        candidates: Iterable[int] = range(len(self._minorants))
        if self._ranking is not None:
            candidates = self._ranking.worth_trying(cell, height, can_split)

        for index in candidates:
            minimum = self._minimum(self._minorants[index], cell)
            if minimum is not None and height + minimum >= 0:
                return True
        return False

    def nonpositive_part(self, cell: RankCell, height: int) -> RankCell | None:
        """A part of the cell outside which height + f > 0, or None if that holds on all of it. f must be linear."""
        f = self._minorants[0]  # a linear function is its own minorant
        minimum = self._minimum(f, cell)
        if minimum is None or height + minimum < 0:
            return cell
        if height + minimum > 0:
            return None

        # The least value is 0, and is taken only at the cell's lower or upper end on each axis with a slope.
        part = []
        for (low, high), slope in zip(cell, f.gradient, strict=True):
            if slope == 0:
                part.append((low, high))
                continue
            end = low if slope > 0 else high
            if end % 2:  # an open stretch does not hold its end
                return None
            part.append((end, end))
        return part

    def _minimum(self, minorant: _Minorant, cell: RankCell) -> int | None:
        """The minimum of a minorant on a cell's closure, rounded down; None for −∞."""
        total, gradient, point = minorant
        axes = zip(self._edges, cell, gradient, self._curvature, point, strict=True)
        for edges, (low, high), slope, curvature, coordinate in axes:
            # This axis adds the least slope·s + curvature·s², over the steps s from the point into the cell.
            lower_edge = edges[low // 2]
            if lower_edge is not None:
                step = lower_edge - coordinate
                if slope + 2 * curvature * step >= 0:  # it rises from the lower edge on
                    total += (slope + curvature * step) * step
                    continue

            upper_edge = edges[(high + 1) // 2]
            if upper_edge is not None:
                step = upper_edge - coordinate
                if slope + 2 * curvature * step <= 0:  # it falls up to the upper edge
                    total += (slope + curvature * step) * step
                    continue

            if curvature:  # the vertex lies between the edges
                total += (-slope * slope) // (4 * curvature)
            elif slope:
                return None
        return total


def _divided(values: Vector, divisors: Sequence[int]) -> Vector:
    return [value / divisor for value, divisor in zip(values, divisors, strict=True)]


def _dot(left: Sequence[int], right: Sequence[int]) -> int:
    return sum(map(mul, left, right))


class _FloatRanking:
    """Ranks minorants on a cell by their minima in floats. A mistake here can lose a proof, but cannot make one."""

    def __init__(self, inequality: Inequality, grid: IntegerGrid, minorants: list[_Minorant], value_scale: int) -> None:
        self._value_scale = value_scale
        self._constant_size = abs(float(inequality.constant))
        self._curvature = np.array(inequality.curvature, dtype=float)
        self._values = np.array([minorant.value / value_scale for minorant in minorants])

        gradients = []
        for minorant in minorants:
            slopes = zip(minorant.gradient, grid.scales, strict=True)
            gradients.append([slope * scale / value_scale for slope, scale in slopes])
        self._gradients = np.array(gradients)
        self._points = np.array(inequality.points, dtype=float)
        with np.errstate(all="ignore"):
            steps_to_vertex = -self._gradients / (2 * self._curvature)
        self._best_steps = np.where(self._gradients == 0, 0.0, steps_to_vertex)

        self._edges = [_float_edges(edges, scale) for edges, scale in zip(grid.edges, grid.scales, strict=True)]

    def worth_trying(self, cell: RankCell, height: int, can_split: bool) -> Iterable[int]:
        """The best few minorants. None of them if even the best clearly fails, and the cell can be split instead."""
        minima = self._minima(cell)
        level = height / self._value_scale
        best = np.argsort(-minima)[:MINORANTS_TRIED]
        tolerance = WORTH_TRYING * (abs(level) + self._constant_size)
        if can_split and minima[best[0]] + level < -tolerance:
            return ()
        return best

    def _minima(self, cell: RankCell) -> Floats:
        ends = []
        for edges, (low, high) in zip(self._edges, cell, strict=True):
            ends.append((edges[low // 2], edges[(high + 1) // 2]))
        lower, upper = np.array(ends).T

        with np.errstate(all="ignore"):
            steps = np.maximum(self._best_steps, lower - self._points)
            steps = np.minimum(steps, upper - self._points)
            changes = (self._gradients + self._curvature * steps) * steps
            minima = self._values + changes.sum(axis=1)
        return np.fmax(minima, -np.inf)  # NaN becomes −∞


def _float_edges(edges: list[int | None], scale: int) -> list[float]:
    values = []
    for index, edge in enumerate(edges):
        if edge is not None:
            values.append(edge / scale)
        elif index == 0:
            values.append(-math.inf)
        else:
            values.append(math.inf)
    return values
