"""Checks that steps on boxes lie above a concave quadratic on a whole domain, in whole numbers.

The steps' edges cut each axis into the edges themselves and the open stretches between them. Edge k has the rank 2k
and the stretch after it 2k + 1, so a cell is a range of ranks on each axis. Cells are split until one minorant of the
convex function f = −q shows the inequality. With g the gradient at a point p, and quadratic ⪰ diag(curvature),

    f(d) ≥ f(p) + Σ_j g_j (d_j − p_j) + curvature_j (d_j − p_j)²,

whose minimum on a cell is a sum over the axes. The curvature keeps it finite on an unbounded cell.
"""

from __future__ import annotations

import bisect
import math
from collections.abc import Sequence
from fractions import Fraction
from operator import add, mul
from typing import Any, NamedTuple

import numpy as np

from boxdro.problems import clock
from boxdro.problems.input.numbers import exact
from boxdro.relaxations.exact.rational import Vector, denominator, whole
from boxdro.relaxations.exact.tolerances import WORTH_TRYING

Corners = tuple[Sequence[float], Sequence[float]]
Cell = list[tuple[int, int]]
TRIED = 4  # the minorants that look best in floats
SPARE_BITS = 64  # a quotient is rounded down, this far below the last digit of the data


class Inequality(NamedTuple):
    """Σ heights·1[t ∈ box] ≥ constant + linear·d − dᵀ·quadratic·d."""

    heights: Vector
    constant: Fraction
    linear: Vector
    quadratic: list[Vector]
    curvature: Vector
    points: list[Vector]


class _Step(NamedTuple):
    heights: tuple[int, ...]  # one for each inequality
    cell: Cell


class _Function:
    """An inequality's f times `unit`, of offsets times `scales`: all whole numbers."""

    def __init__(self, given: Inequality, scales: list[int], edges: list[list[Any]]) -> None:
        linear = [value / scale for value, scale in zip(given.linear, scales, strict=True)]
        curvature = [value / scale**2 for value, scale in zip(given.curvature, scales, strict=True)]
        square = [
            [value / (scale * other) for value, other in zip(row, scales, strict=True)]
            for row, scale in zip(given.quadratic, scales, strict=True)
        ]
        numbers = [given.constant, *given.heights, *linear, *curvature, *(value for row in square for value in row)]
        self.unit = unit = denominator(numbers) << SPARE_BITS
        self._edges, self._curvature = edges, [whole(value, unit) for value in curvature]
        rows, slope = [[whole(value, unit) for value in row] for row in square], [whole(item, unit) for item in linear]
        self.minorants: list[tuple[int, list[int], list[int]]] = []
        for point in given.points:
            clock.check()
            at = [whole(value, scale) for value, scale in zip(point, scales, strict=True)]
            product = [sum(map(mul, row, at)) for row in rows]
            value = sum(map(mul, product, at)) - sum(map(mul, slope, at)) - whole(given.constant, unit)
            self.minorants.append((value, [2 * a - b for a, b in zip(product, slope, strict=True)], at))
        if len(self.minorants) > 1:
            self._prepare_floats(given, scales)

    def lowest(self, index: int, cell: Cell) -> int | None:
        """The minimum of a minorant on a cell's closure, rounded down; None for −∞."""
        value, gradient, at = self.minorants[index]
        for edges, (low, high), slope, bend, start in zip(
            self._edges, cell, gradient, self._curvature, at, strict=True
        ):
            below, above = edges[low // 2], edges[(high + 1) // 2]
            if below is not None and slope + 2 * bend * (below - start) >= 0:
                value += (slope + bend * (below - start)) * (below - start)
            elif above is not None and slope + 2 * bend * (above - start) <= 0:
                value += (slope + bend * (above - start)) * (above - start)
            elif bend:
                value += -slope * slope // (4 * bend)
            elif slope:
                return None
        return value

    def reaches(self, cell: Cell, height: int, last_chance: bool) -> bool:
        """Whether some minorant shows that height + f ≥ 0 on the cell. Floats only choose which to try."""
        order: Any = range(len(self.minorants))
        if len(self.minorants) > 1:
            guesses, level = self._guesses(cell), height / self.unit
            order = np.argsort(-guesses)[:TRIED]
            if not last_chance and guesses[order[0]] + level < -WORTH_TRYING * (abs(level) + self._size):
                return False
        return any((value := self.lowest(index, cell)) is not None and height + value >= 0 for index in order)

    def _prepare_floats(self, given: Inequality, scales: list[int]) -> None:
        self._size, self._bends = abs(float(given.constant)), np.array(given.curvature, dtype=float)
        self._values = np.array([value / self.unit for value, _, _ in self.minorants])
        self._slopes = np.array(
            [[a * b / self.unit for a, b in zip(slopes, scales, strict=True)] for _, slopes, _ in self.minorants]
        )
        self._points = np.array(given.points, dtype=float)
        with np.errstate(all="ignore"):
            self._vertices = np.where(self._slopes == 0, 0.0, -self._slopes / (2 * self._bends))
        self._float_edges = [
            [math.copysign(math.inf, rank - 0.5) if edge is None else edge / scale for rank, edge in enumerate(edges)]
            for edges, scale in zip(self._edges, scales, strict=True)
        ]

    def _guesses(self, cell: Cell) -> np.ndarray:
        sides = zip(self._float_edges, cell, strict=True)
        lower, upper = np.array([(edges[low // 2], edges[(high + 1) // 2]) for edges, (low, high) in sides]).T
        with np.errstate(all="ignore"):
            moves = np.minimum(np.maximum(self._vertices, lower - self._points), upper - self._points)
            guesses = self._values + ((self._slopes + self._bends * moves) * moves).sum(axis=1)
        return np.fmax(guesses, -np.inf)


def _sorted_out(cell: Cell, heights: list[int], steps: list[_Step]) -> tuple[list[int], list[_Step]]:
    """Adds the steps that cover the cell to its heights, and keeps those that cover a part of it."""
    partial = []
    for step in steps:
        covers = True
        for (low, high), (start, end) in zip(cell, step.cell, strict=True):
            if end < low or high < start:
                break
            covers = covers and start <= low and high <= end
        else:
            if covers:
                heights = list(map(add, heights, step.heights))
            else:
                partial.append(step)
    return heights, partial


def _halves(cell: Cell, step: _Step) -> tuple[Cell, Cell]:
    """The cell cut along a side of a step that covers a part of it."""
    for axis, ((low, high), (start, end)) in enumerate(zip(cell, step.cell, strict=True)):
        if low < start or end < high:
            first = start if low < start else end + 1
            return [*cell[:axis], (low, first - 1), *cell[axis + 1 :]], [*cell[:axis], (first, high), *cell[axis + 1 :]]
    raise AssertionError("the step covers the cell")


class InequalityChain:
    """Each inequality has to hold only where all the earlier ones, which must be linear, hold with equality."""

    def __init__(
        self, domain: Corners, mean: Sequence[float], boxes: Sequence[Corners], given: Sequence[Inequality]
    ) -> None:
        used = [index for index in range(len(boxes)) if any(item.heights[index] for item in given)]
        values, scales, edges = [], [], []
        for axis, (low, high, centre) in enumerate(zip(*domain, map(exact, mean), strict=True)):
            inner = {corner[axis] for index in used for corner in boxes[index] if low < corner[axis] < high}
            values.append([low, *sorted(inner), high])
            finite = {value: exact(value) for value in values[-1] if math.isfinite(value)}
            scale = denominator([centre, *finite.values(), *(point[axis] for item in given for point in item.points)])
            offsets = {value: whole(number, scale) - whole(centre, scale) for value, number in finite.items()}
            scales.append(scale)
            edges.append([offsets.get(value) for value in values[-1]])
        self._functions = [_Function(item, scales, edges) for item in given]
        self._domain = [(int(line[0] is None), 2 * len(line) - 2 - (line[-1] is None)) for line in edges]
        self._steps = []
        for index in used:
            heights = (whole(item.heights[index], f.unit) for item, f in zip(given, self._functions, strict=True))
            cell = [
                (2 * bisect.bisect_left(line, low), 2 * bisect.bisect_right(line, high) - 2)
                for line, low, high in zip(values, *boxes[index], strict=True)
            ]
            if all(low <= high for low, high in cell):
                self._steps.append(_Step(tuple(heights), cell))

    def holds(self, which: int) -> bool:
        # On one axis the middle step halves the work. On several, the highest one decides the most.
        steps, line = [step for step in self._steps if any(step.heights[: which + 1])], len(self._domain) == 1
        steps.sort(key=lambda step: step.cell[0][0] if line else -abs(step.heights[which]))
        waiting = [(self._domain, [0] * len(self._functions), steps)]
        while waiting:
            clock.check()
            cell, heights, steps = waiting.pop()
            heights, steps = _sorted_out(cell, heights, steps)
            least = [
                height + sum(step.heights[index] for step in steps if step.heights[index] < 0)
                for index, height in enumerate(heights[: which + 1])
            ]
            face: Cell | None = cell
            for function, height in zip(self._functions[:which], least, strict=False):
                face = face and self._face(function, face, height)
            if face is None:
                continue
            if face != cell:
                waiting.append((face, heights, steps))
            elif not self._functions[which].reaches(cell, least[which], not steps):
                if not steps:
                    return False
                waiting += [(half, heights, steps) for half in _halves(cell, steps[line * len(steps) // 2])]
        return True

    @staticmethod
    def _face(function: _Function, cell: Cell, height: int) -> Cell | None:
        """The part of a cell on which height + f, which is linear, may be 0 or less. None if there is none."""
        if (value := function.lowest(0, cell)) is None or height + value < 0:
            return cell
        slopes = function.minorants[0][1]
        face = [(side[slope < 0],) * 2 if slope else side for side, slope in zip(cell, slopes, strict=True)]
        is_open = any(slope and side[0] % 2 for side, slope in zip(face, slopes, strict=True))
        return None if height + value > 0 or is_open else face
