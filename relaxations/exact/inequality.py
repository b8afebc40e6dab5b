"""Checks in integers that a sum of steps on boxes lies above a concave quadratic q, on a whole domain.

A *step* is a height times the indicator of a box. The domain is split along the steps' edges until, on each cell, one
minorant of f = −q shows that the steps plus f are at least 0. `minorants.py` explains ranks, cells and minorants.
"""

from __future__ import annotations

import bisect
import math
from collections.abc import Sequence
from operator import add
from typing import NamedTuple

from boxdro.problems import clock
from boxdro.problems.input.numbers import exact
from boxdro.relaxations.exact.minorants import Inequality, IntegerGrid, Minorants, RankCell
from boxdro.relaxations.exact.rational import Vector, common_denominator, scaled_integer

Corners = tuple[Sequence[float], Sequence[float]]  # the lower and the upper corner of a closed box


class _Step(NamedTuple):
    heights: tuple[int, ...]  # [inequality], times its `value_scale`
    cell: RankCell  # the part of the box that is in the domain


class InequalityChain:
    """Inequalities on the same boxes. All but the last must be linear: they are the faces of `certificate.py`.

    Each has to hold only where all the earlier ones hold with equality.
    """

    def __init__(
        self, domain: Corners, mean: Sequence[float], boxes: Sequence[Corners], inequalities: Sequence[Inequality]
    ) -> None:
        used = []  # the boxes with a height other than 0
        for box in range(len(boxes)):
            if any(inequality.heights[box] for inequality in inequalities):
                used.append(box)

        edges = _edges_in_domain(domain, [boxes[box] for box in used])
        points = [point for inequality in inequalities for point in inequality.points]
        grid = _integer_grid(edges, mean, points)
        self._minorants = [Minorants(inequality, grid) for inequality in inequalities]
        self._domain = [_domain_ranks(axis_edges) for axis_edges in edges]

        self._steps: list[_Step] = []
        for box in used:
            cell = _cell_of(boxes[box], edges)
            if any(low > high for low, high in cell):
                continue  # the box is empty, or outside the domain
            heights = []
            for inequality, minorants in zip(inequalities, self._minorants, strict=True):
                heights.append(scaled_integer(inequality.heights[box], minorants.value_scale))
            self._steps.append(_Step(tuple(heights), cell))

    def holds(self, index: int) -> bool:
        """Whether the inequality with this index is proved. The caller must prove the earlier ones as well."""
        # Each waiting cell comes with the heights of the steps that are known to cover it, and with the other steps
        # that may meet it. The inequality is proved everywhere but on the waiting cells.
        no_heights = [0] * len(self._minorants)
        waiting = [(self._domain, no_heights, self._steps_in_order(index))]
        while waiting:
            clock.check()
            cell, heights, steps = waiting.pop()
            heights, partial_steps = _add_covering_steps(cell, heights, steps)
            least_heights = _least_heights(heights[: index + 1], partial_steps)

            part = self._part_on_faces(cell, least_heights[:index])
            if part is None:
                continue  # the inequality need not hold here
            if part != cell:
                waiting.append((part, heights, partial_steps))
                continue

            can_split = bool(partial_steps)
            if self._minorants[index].prove_nonnegative(cell, least_heights[index], can_split):
                continue
            if not can_split:
                return False
            for half in _halves(cell, _step_to_split_at(cell, partial_steps)):
                waiting.append((half, heights, partial_steps))
        return True

    def _steps_in_order(self, index: int) -> list[_Step]:
        """The steps of an inequality and of the faces before it, sorted for `_step_to_split_at`."""
        steps = [step for step in self._steps if any(step.heights[: index + 1])]
        if len(self._domain) == 1:
            steps.sort(key=lambda step: step.cell[0][0])
        else:
            steps.sort(key=lambda step: -abs(step.heights[index]))
        return steps

    def _part_on_faces(self, cell: RankCell, least_face_heights: list[int]) -> RankCell | None:
        """A part of the cell that holds every point at which all these faces are equalities. None if there is none."""
        for face, height in enumerate(least_face_heights):
            part = self._minorants[face].nonpositive_part(cell, height)
            if part is None:
                return None
            cell = part
        return cell


def _edges_in_domain(domain: Corners, boxes: Sequence[Corners]) -> list[list[float]]:
    """For each axis: the domain's two ends, and between them the boxes' edges, ascending."""
    edges = []
    for axis, (low, high) in enumerate(zip(*domain, strict=True)):
        box_edges = {corner[axis] for box in boxes for corner in box}
        inner = sorted(edge for edge in box_edges if low < edge < high)
        edges.append([low, *inner, high])
    return edges


def _integer_grid(edges: list[list[float]], mean: Sequence[float], points: list[Vector]) -> IntegerGrid:
    grid = IntegerGrid(scales=[], edges=[])
    for axis, (axis_edges, centre) in enumerate(zip(edges, map(exact, mean), strict=True)):
        finite = {edge: exact(edge) for edge in axis_edges if math.isfinite(edge)}
        coordinates = [point[axis] for point in points]
        scale = common_denominator([centre, *finite.values(), *coordinates])

        origin = scaled_integer(centre, scale)
        offsets = {edge: scaled_integer(value, scale) - origin for edge, value in finite.items()}
        grid.scales.append(scale)
        grid.edges.append([offsets.get(edge) for edge in axis_edges])
    return grid


def _domain_ranks(edges: list[float]) -> tuple[int, int]:
    """All the ranks of one axis, except that an infinite end is no point of the domain."""
    first = 0
    last = 2 * (len(edges) - 1)
    if not math.isfinite(edges[0]):
        first += 1
    if not math.isfinite(edges[-1]):
        last -= 1
    return first, last


def _cell_of(box: Corners, edges: list[list[float]]) -> RankCell:
    """On each axis, the ranks of the first and the last edge that are in a box."""
    cell = []
    for axis_edges, low, high in zip(edges, *box, strict=True):
        first = bisect.bisect_left(axis_edges, low)
        last = bisect.bisect_right(axis_edges, high) - 1
        cell.append((2 * first, 2 * last))
    return cell


def _add_covering_steps(cell: RankCell, heights: list[int], steps: list[_Step]) -> tuple[list[int], list[_Step]]:
    """The heights plus those of the steps that cover the cell, and the steps that cover only a part of it."""
    partial_steps = []
    for step in steps:
        meets = True
        covers = True
        for (low, high), (start, end) in zip(cell, step.cell, strict=True):
            if end < low or high < start:
                meets = False
                break
            if low < start or end < high:
                covers = False
        if not meets:
            continue
        if covers:
            heights = list(map(add, heights, step.heights))
        else:
            partial_steps.append(step)
    return heights, partial_steps


def _least_heights(heights: list[int], partial_steps: list[_Step]) -> list[int]:
    """For each inequality, a lower bound on its steps' sum on a cell: a partial step counts only if it is negative."""
    least = []
    for index, height in enumerate(heights):
        for step in partial_steps:
            if step.heights[index] < 0:
                height += step.heights[index]
        least.append(height)
    return least


def _step_to_split_at(cell: RankCell, partial_steps: list[_Step]) -> _Step:
    """On one axis the middle step halves the work. On several, the highest one decides the most."""
    if len(cell) == 1:
        return partial_steps[len(partial_steps) // 2]
    return partial_steps[0]


def _halves(cell: RankCell, step: _Step) -> tuple[RankCell, RankCell]:
    """The cell cut in two, along a side of a step that covers a part of it."""
    for axis, (low, high) in enumerate(cell):
        start, end = step.cell[axis]
        if low < start:
            first_above = start
        elif end < high:
            first_above = end + 1
        else:
            continue
        below = list(cell)
        above = list(cell)
        below[axis] = (low, first_above - 1)
        above[axis] = (first_above, high)
        return below, above
    raise AssertionError("the step covers the cell")
