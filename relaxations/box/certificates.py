"""Turns a floating-point dual into a certificate that holds exactly."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from boxdro.problems.arrays import Floats
from boxdro.problems.boxes import ChosenBox
from boxdro.problems.numbers import exact
from boxdro.relaxations.box.worst_case import Bracket, WorstCase
from boxdro.relaxations.exact.verify import Rejected, check_certificate

TIE = 1e-6  # for weights of total size 1, a worst case this close above the threshold may go unproven

Spelling = Callable[[float, Fraction], Fraction | float]


def certify(model: WorstCase, boxes: Sequence[ChosenBox], bracket: Bracket) -> dict[str, Any] | None:
    """A certificate that has passed the exact check for these boxes, or None."""
    for certificate in _drafts(model, boxes, bracket):
        try:
            check_certificate(model.variables.problem, boxes, certificate)
        except (Rejected, OverflowError):
            continue
        return certificate
    return None


def _drafts(model: WorstCase, boxes: Sequence[ChosenBox], bracket: Bracket) -> Iterator[dict[str, Any]]:
    if bracket.dual is None:
        return
    problem = model.variables.problem
    sides = [exact(high) - exact(low) for low, high in zip(*problem.domain, strict=True)]
    spare = bracket.lower - problem.threshold
    if spare > 0:  # lowering the quadratic a little pays for every rounding
        for lowering in sorted({min(spare / 2, share * bracket.scale) for share in (1e-10, 5e-7)}):
            yield _written(model, boxes, bracket, sides, lambda value, _: value, lowering)
    if abs(spare) <= TIE * bracket.scale:  # a tie has no room to spare: only the very optimum proves it
        for accuracy in (1e-2, 1e-3, 1e-4, 1e-6):
            for units in (sides, _box_units(problem.ambiguity.mean, boxes, sides), [Fraction(1)] * len(sides)):
                yield _written(model, boxes, bracket, units, lambda v, unit, a=accuracy: _simplest(v, unit, a), 0.0)  # type: ignore[misc]


def _box_units(mean: Sequence[float], boxes: Sequence[ChosenBox], sides: list[Fraction]) -> list[Fraction]:
    """On each axis, the distance from the mean to the nearest edge: the unit in which classical bounds are simple."""
    units = []
    for axis, side in enumerate(sides):
        distances = [abs(exact(edge[axis]) - exact(mean[axis])) for box in boxes for edge in (box.lower, box.upper)]
        units.append(min(filter(None, distances), default=side))
    return units


def _simplest(value: float, unit: Fraction, accuracy: float) -> Fraction:
    """A multiple of `unit` by a fraction of small denominator, near the value."""
    ratio, limit = Fraction(value) / unit, 1
    while abs((near := ratio.limit_denominator(limit)) - ratio) > accuracy * max(1.0, abs(float(ratio))):
        limit *= 2
    return near * unit


def _written(
    model: WorstCase,
    boxes: Sequence[ChosenBox],
    bracket: Bracket,
    units: list[Fraction],
    spell: Spelling,
    lowering: float,
) -> dict[str, Any]:
    """The dual in the problem's own units, with each number rounded by `spell`."""
    dual, geometry, widths = bracket.dual, model.geometry, model.frame.widths
    assert dual is not None
    problem, axes = model.variables.problem, range(len(widths))
    height = max(abs(exact(box.weight)) for box in boxes) or Fraction(1)
    linear, square = bracket.scale * dual.slope / widths, bracket.scale * dual.square / widths / widths[:, None]
    multipliers: Floats = np.zeros((len(problem.ambiguity.confidence), 2))
    multipliers[geometry.row_sets - geometry.boxes, (geometry.signs < 0).astype(int)] = bracket.scale * dual.multipliers

    def text(value: float, unit: Fraction) -> str:
        return str(spell(float(value), unit))

    return {
        "threshold": repr(problem.threshold),
        "mean_radius": repr(problem.ambiguity.mean_radius),
        "covariance_scale": repr(problem.ambiguity.covariance_scale),
        "constant": text(bracket.scale * dual.constant - lowering, height),
        "linear": [text(linear[i], height / units[i]) for i in axes],
        "quadratic": [[text(square[min(i, j), max(i, j)], height / units[i] / units[j]) for j in axes] for i in axes],
        "confidence": [[text(value, height) for value in pair] for pair in multipliers],
        "points": [[text(point[i], units[i]) for i in axes] for point in np.unique(dual.touching * widths, axis=0)],
    }
