"""Edges with few digits, rounded so that the boxes as printed are as robust as the exact ones."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from fractions import Fraction

from boxdro.problems.box.boxes import ChosenBox
from boxdro.problems.box.exact_choice import ExactChoice
from boxdro.problems.box.expressions import Symbol
from boxdro.problems.box.problem import Problem
from boxdro.problems.input.numbers import exact

PLACES = 3  # an edge's last digit stands this many places after the first of the spread, or of the width if less
SHORT_DIGITS = 12  # an edge with no more digits is a lattice line or a user's number, and stays as it is
MAX_PLACES = 17  # beyond these, an edge that a side constraint holds is not rounded at all
_OUTWARDS = {"lower": -1, "upper": 1}


def number_in_full(value: float) -> str:
    """The decimal that the proof takes a float for."""
    return repr(float(value) + 0.0).removesuffix(".0")


def interval_text(lower: float, upper: float) -> str:
    opening = "[" if math.isfinite(lower) else "("
    closing = "]" if math.isfinite(upper) else ")"
    return f"{opening}{number_in_full(lower)}, {number_in_full(upper)}{closing}"


def rounded_edge(edge: float, scale: float, direction: int, places: int = PLACES) -> float:
    """Up for the direction 1 and down for −1, to `places` after the first digit of the scale."""
    is_short = float(f"{edge:.{SHORT_DIGITS}g}") == edge  # as is infinity
    if is_short or scale <= 0:
        return edge
    step = Fraction(10) ** (math.floor(math.log10(scale)) - places)
    steps = math.ceil(direction * exact(edge) / step)
    return float(direction * steps * step)


def rounded_boxes(problem: Problem, boxes: Sequence[ChosenBox]) -> tuple[ChosenBox, ...]:
    """No requirement's worst case is worse for these, and they stay in the domain and meet the side constraints."""
    if not _are_boxes_of(problem, boxes):
        return tuple(boxes)

    growths = _growths(problem, boxes)
    places = dict.fromkeys(_movable_edges(problem, growths), PLACES)
    while True:
        rounded = tuple(_rounded_box(problem, box, growths[box.name], places) for box in boxes)
        at_fault = _edges_of_broken_constraints(problem, rounded) & places.keys()
        if not at_fault:
            return rounded
        for edge in at_fault:
            places[edge] += 1
            if places[edge] > MAX_PLACES:
                del places[edge]


def _are_boxes_of(problem: Problem, boxes: Sequence[ChosenBox]) -> bool:
    """Those of a result that was edited may be any."""
    has_names = [box.name for box in boxes] == [box.name for box in problem.boxes]
    return has_names and all(len(box.lower) == len(box.upper) == problem.dimension for box in boxes)


def _growths(problem: Problem, boxes: Sequence[ChosenBox]) -> dict[str, int]:
    """For each box, 1 if it may grow, −1 if it may shrink as its probability only does harm, and 0 if neither."""
    weights = [box.weight for box in boxes]
    rows = [row for requirement in problem.requirements for row in requirement.coefficients_at(weights)]

    growths = {}
    for index, box in enumerate(problem.boxes):
        helps = any(row[index] > 0 for row in rows)
        harms = any(row[index] < 0 for row in rows)
        if box.fixed or (helps and harms):
            growths[box.name] = 0
        else:
            growths[box.name] = -1 if harms else 1
    return growths


def _movable_edges(problem: Problem, growths: dict[str, int]) -> set[Symbol]:
    """An edge that stands in a requirement beside the probabilities is not among them."""
    edges = set()
    for name, growth in growths.items():
        if growth:
            edges |= {Symbol(name, side, axis) for side in _OUTWARDS for axis in range(problem.dimension)}
    for requirement in problem.requirements:
        edges -= requirement.rest.symbols
    return edges


def _rounded_box(problem: Problem, box: ChosenBox, growth: int, places: dict[Symbol, int]) -> ChosenBox:
    corners = {"lower": list(box.lower), "upper": list(box.upper)}
    for axis, (start, end) in enumerate(zip(*problem.domain, strict=True)):
        scale = min(problem.spreads[axis], box.upper[axis] - box.lower[axis])
        for side, corner in corners.items():
            edge = Symbol(box.name, side, axis)
            if edge in places:
                rounded = rounded_edge(corner[axis], scale, growth * _OUTWARDS[side], places[edge])
                corner[axis] = min(max(rounded, start), end)
    return dataclasses.replace(box, lower=tuple(corners["lower"]), upper=tuple(corners["upper"]))


def _edges_of_broken_constraints(problem: Problem, boxes: Sequence[ChosenBox]) -> set[Symbol]:
    choice = ExactChoice(boxes)
    edges: set[Symbol] = set()
    for _, constraint in problem.relations:
        if not choice.meets(constraint, problem.spreads):
            edges |= constraint.expression.symbols
    return edges
