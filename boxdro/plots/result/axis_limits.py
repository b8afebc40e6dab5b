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
PADDING = 0.05  # of the range, on each side
FEWEST_FLOATS = 1000  # Matplotlib cannot divide a shorter range into ticks

Span = tuple[float, float]


def _widened(span: Span, values: Iterable[float], lengths: float) -> Span:
    """The span, grown to hold the values that are within so many of its lengths from it."""
    low, high = span
    reach = lengths * (high - low)
    near = [value for value in values if low - reach <= value <= high + reach]
    held = [low, high, *near]
    return min(held), max(held)


def _domain_span(problem: Problem, axis: int) -> Span:
    lower, upper = problem.domain
    return lower[axis], upper[axis]


def _mass_span(problem: Problem, axis: int) -> Span:
    """Where the sources have most of their mass, and their means."""
    low, high = _domain_span(problem, axis)
    ends = []
    for _, source in problem.all_sources:
        mean = source.mean[axis]
        variance = source.covariance[axis][axis] * max(source.covariance_scale, 1)
        reach = DEVIATIONS * math.sqrt(variance)
        centre = min(max(mean, low), high)
        ends += [max(centre - reach, low), min(centre + reach, high), mean]
    return min(ends), max(ends)


def _informative_edges(box: ChosenBox, axis: int, mass_span: Span) -> list[float]:
    """A box's edges, but for one that has no cost and has gone far out."""
    edges = (box.lower[axis], box.upper[axis])
    middle = sum(mass_span) / 2
    half_length = mass_span[1] - middle
    nearer_distance = min(abs(edge - middle) for edge in edges)
    reach = LOPSIDED * max(nearer_distance, half_length)
    return [edge for edge in edges if abs(edge - middle) <= reach]


def _source_coordinates(problem: Problem, axis: int) -> list[float]:
    """The edges of the confidence sets, and the samples."""
    coordinates = []
    for _, source in problem.all_sources:
        for confidence in source.confidence:
            coordinates += [confidence.lower[axis], confidence.upper[axis]]
        coordinates += [sample[axis] for sample in source.shown_samples]
    return coordinates


def axis_limits(problem: Problem, boxes: Sequence[ChosenBox], atoms: Iterable[float], axis: int) -> Span:
    """`atoms` are the positions on this axis. An edge on the domain's side was not chosen, and counts as that side."""
    domain_sides = _domain_span(problem, axis)
    mass_span = _mass_span(problem, axis)
    edges = []
    for box in boxes:
        edges += _informative_edges(box, axis, mass_span)
    chosen_edges = [edge for edge in edges if edge not in domain_sides]
    with_boxes = _widened(mass_span, chosen_edges, lengths=ENDLESS)

    others = [*domain_sides, *atoms, *_source_coordinates(problem, axis)]
    low, high = _widened(with_boxes, others, lengths=NEAR)
    padding = max(PADDING * (high - low), FEWEST_FLOATS * math.ulp(low))
    return low - padding, high + padding
