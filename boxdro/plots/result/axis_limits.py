"""The part of an axis that a picture shows: the mass and the boxes, and whatever else is near them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

from boxdro.problems.box.boxes import ChosenBox
from boxdro.problems.box.problem import Problem

DEVIATIONS = 3  # on each side of a mean
NEAR = 0.6  # what lies within this many lengths of the mass and the boxes is shown too
ENDLESS = 1000  # an edge that is this many lengths of the mass away was written to mean "no bound"
LOPSIDED = 20  # so does an edge this many times as far from the mass as the other one
MARGIN = 0.05
FEWEST_FLOATS = 1000  # Matplotlib cannot divide a shorter range into ticks


def _widened(span: tuple[float, float], values: Iterable[float], lengths: float) -> tuple[float, float]:
    reach = lengths * (span[1] - span[0])
    near = [*span, *(value for value in values if span[0] - reach <= value <= span[1] + reach)]
    return min(near), max(near)


def _mass(problem: Problem, axis: int) -> tuple[float, float]:
    low, high = problem.domain[0][axis], problem.domain[1][axis]
    ends = []
    for _, source in problem.all_sources:
        reach = DEVIATIONS * math.sqrt(source.covariance[axis][axis] * max(source.covariance_scale, 1))
        centre = min(max(source.mean[axis], low), high)
        ends += [max(centre - reach, low), min(centre + reach, high), source.mean[axis]]
    return min(ends), max(ends)


def _telling(box: ChosenBox, axis: int, mass: tuple[float, float]) -> list[float]:
    """A box's edges, but for one that has no cost and has gone far out."""
    edges, middle = (box.lower[axis], box.upper[axis]), sum(mass) / 2
    reach = LOPSIDED * max(min(abs(edge - middle) for edge in edges), mass[1] - middle)
    return [edge for edge in edges if abs(edge - middle) <= reach]


def frame(problem: Problem, boxes: Sequence[ChosenBox], atoms: Iterable[float], axis: int) -> tuple[float, float]:
    """`atoms` are the positions on this axis. An edge on the domain's side was not chosen, and counts as that side."""
    sides = problem.domain[0][axis], problem.domain[1][axis]
    mass = _mass(problem, axis)
    edges = [edge for box in boxes for edge in _telling(box, axis, mass) if edge not in sides]
    others = [*sides, *atoms]
    for _, source in problem.all_sources:
        others += [edge for item in source.confidence for edge in (item.lower[axis], item.upper[axis])]
        others += [point[axis] for point in source.shown_samples]
    low, high = _widened(_widened(mass, edges, ENDLESS), others, NEAR)
    margin = max(MARGIN * (high - low), FEWEST_FLOATS * math.ulp(low))
    return low - margin, high + margin
