"""Turns floating-point duals into certificates that hold exactly."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from boxdro.problems import clock
from boxdro.problems.arrays import Floats
from boxdro.problems.box.boxes import ChosenBox
from boxdro.problems.box.exact_choice import Extended
from boxdro.problems.input.numbers import exact
from boxdro.relaxations.box.sources.source import LatticeSource
from boxdro.relaxations.box.tolerances import LOWERINGS, SOLVED, TIE, TIE_ACCURACIES
from boxdro.relaxations.box.worst_case.dual_bound import DualBound
from boxdro.relaxations.box.worst_case.term import Bracket
from boxdro.relaxations.exact.certificate import Certificate
from boxdro.relaxations.exact.rational import Rejected
from boxdro.relaxations.margins import at_most, margin

Keys = dict[str, Any]
MOST_POINTS = 64  # beyond this many, those that others can stand for are left out


class TermToProve(NamedTuple):
    """One term to be proved. Without a bracket, only a constant is tried."""

    source: LatticeSource
    coefficients: Sequence[Fraction]
    bracket: Bracket | None


class ProvedTerm(NamedTuple):
    bound: Fraction
    keys: Keys


def certify(claims: Sequence[TermToProve], boxes: Sequence[ChosenBox], level: Extended) -> list[ProvedTerm] | None:
    """Certificates that have passed the exact check for these boxes and whose bounds add up to the level, or None."""
    brackets = [claim.bracket for claim in claims if claim.bracket]
    spare = sum(bracket.lower for bracket in brackets) - float(level) if brackets else math.inf
    size = sum(bracket.size for bracket in brackets)
    if not spare >= -TIE * size or (brackets and sum(item.upper for item in brackets) + SOLVED * size < level):
        return None
    proved: list[ProvedTerm | None] = [
        _first(claim, boxes, _drafts(claim, boxes, spare / (2 * len(claims))), level if len(claims) == 1 else -math.inf)
        for claim in claims
    ]
    if _total(proved) < level and spare <= TIE * size:  # a tie has no room to spare: only the very optimum proves it
        for index, claim in enumerate(claims):
            least = level if len(claims) == 1 else _total(proved[index : index + 1])
            for draft in _simple_drafts(claim, boxes):
                if found := _first(claim, boxes, [draft], least):
                    proved[index], least = found, found.bound
                    if _total(proved) >= level:
                        break
    found_all = [item for item in proved if item]
    return found_all if len(found_all) == len(claims) and _total(proved) >= level else None


def _total(proved: Sequence[ProvedTerm | None]) -> Extended:
    return sum((item.bound if item else -math.inf for item in proved), Fraction(0))


def _first(
    claim: TermToProve, boxes: Sequence[ChosenBox], drafts: Iterable[Keys], least: Extended
) -> ProvedTerm | None:
    for keys in drafts:
        clock.check()
        try:
            certificate = Certificate(claim.source.ambiguity, claim.coefficients, keys)
            if certificate.bound >= least:
                certificate.check(claim.source.domain, boxes)
                return ProvedTerm(certificate.bound, keys | {"member": claim.source.written_member})
        except (Rejected, OverflowError):
            continue
    return None


def _drafts(claim: TermToProve, boxes: Sequence[ChosenBox], spare: float) -> Iterator[Keys]:
    if not (bracket := claim.bracket) or not bracket.dual:
        yield _constant(claim, boxes)
    elif spare > 0:  # lowering the quadratic a little pays for every rounding
        for lowering in sorted({min(spare, share * bracket.scale + margin(bracket.size)) for share in LOWERINGS}):
            yield _written(claim, bracket.dual, [Fraction(1)] * len(claim.source.whitening.unit), None, lowering)


def _simple_drafts(claim: TermToProve, boxes: Sequence[ChosenBox]) -> Iterator[Keys]:
    if not (claim.bracket and claim.bracket.dual):
        return
    source, seen = claim.source, []
    sides = [
        exact(high) - exact(low) if high - low < math.inf else Fraction(1)
        for low, high in zip(*source.domain, strict=True)
    ]
    choices = sides, _box_units(source.ambiguity.mean, boxes, sides), [Fraction(1)] * len(sides)
    for accuracy, units in itertools.product(TIE_ACCURACIES, choices):
        if (keys := _written(claim, claim.bracket.dual, units, accuracy, 0.0)) not in seen:
            seen.append(keys)
            yield keys


def _box_units(mean: Sequence[float], boxes: Sequence[ChosenBox], sides: list[Fraction]) -> list[Fraction]:
    """On each axis, the distance from the mean to the nearest edge: the unit in which classical bounds are simple."""
    units = []
    for axis, side in enumerate(sides):
        edges = [edge[axis] for box in boxes for edge in (box.lower, box.upper) if math.isfinite(edge[axis])]
        units.append(min(filter(None, (abs(exact(edge) - exact(mean[axis])) for edge in edges)), default=side))
    return units


def _simplest(value: float, unit: Fraction, accuracy: float) -> Fraction:
    """A multiple of `unit` by a fraction of small denominator, near the value."""
    ratio, limit = Fraction(value) / unit, 1
    while abs((near := ratio.limit_denominator(limit)) - ratio) > accuracy * max(1.0, abs(float(ratio))):
        limit *= 2
    return near * unit


def _common(claim: TermToProve, with_faces: bool) -> Keys:
    source = claim.source.ambiguity
    keys: Keys = {"mean_radius": repr(source.mean_radius), "covariance_scale": repr(source.covariance_scale)}
    if with_faces and (faces := claim.source.inside.support.faces):
        keys["faces"] = [face.written(len(source.sets)) for face in faces]
    return keys


def _constant(claim: TermToProve, boxes: Sequence[ChosenBox]) -> Keys:
    """The least value of the boxes anywhere; without a bracket, the least that their corners alone show."""
    source, (low, high) = claim.source.ambiguity, claim.source.domain
    if claim.bracket and (scene := claim.bracket.scene):
        lowest = scene.regions.subset(scene.values <= at_most(claim.bracket.lower, claim.bracket.size))
        counted = np.unique(lowest.inside(len(boxes)), axis=0).tolist()
    else:
        everywhere = [all(np.less_equal(box.lower, low)) and all(np.less_equal(high, box.upper)) for box in boxes]
        counted = [[covers or value < 0 for covers, value in zip(everywhere, claim.coefficients, strict=True)]]
    least = min(sum(itertools.compress(claim.coefficients, row), Fraction(0)) for row in counted)
    zeros = ["0"] * len(low)
    return _common(claim, claim.bracket is not None) | {
        "constant": str(least),
        "linear": list(zeros),
        "quadratic": [list(zeros) for _ in zeros],
        "confidence": [["0", "0"] for _ in source.sets],
        "points": [list(zeros)],
    }


def _points(dual: DualBound) -> Floats:
    """Where the quadratic is greatest on each region. Its very top serves all the regions that lie above that."""
    square, slope, _ = dual.quadratic
    minima = ((dual.touching @ square + slope) * dual.touching).sum(axis=1)
    served = dual.clearances - minima + minima.min() > dual.constant + TIE
    served[minima.argmin()] = False
    return np.unique(dual.touching[~served | (len(served) <= MOST_POINTS)], axis=0)


def _written(
    claim: TermToProve, dual: DualBound, units: list[Fraction], accuracy: float | None, lowering: float
) -> Keys:
    """The dual in the problem's own units. With an accuracy, each number is a simple multiple of its unit."""
    scene, axes = dual.scene, range(len(units))
    lengths, height = (
        scene.ambiguity_set.whitening.unit * scene.ambiguity_set.whitening.widths,
        max(map(abs, claim.coefficients)),
    )
    square, slope, curvature = (scene.stake * part for part in dual.quadratic)
    square, slope, curvature = square / lengths / lengths[:, None], slope / lengths, curvature / lengths**2

    def text(value: float, unit: Fraction) -> str:
        return repr(float(value)) if accuracy is None else str(_simplest(float(value), unit, accuracy))

    confidence = [["0", "0"] for _ in claim.source.ambiguity.sets]
    for bound, value in zip(scene.ambiguity_set.rows.bounds, (scene.stake * dual.multipliers).tolist(), strict=True):
        confidence[bound.set][bound.sign < 0] = text(value, height) if value else "0"
    touching = _points(dual) * lengths
    keys = _common(claim, True) | {
        "constant": text(scene.level + scene.stake * dual.constant - lowering, height),
        "linear": [text(-slope[i], height / units[i]) for i in axes],
        "quadratic": [[text(square[min(i, j), max(i, j)], height / units[i] / units[j]) for j in axes] for i in axes],
        "confidence": confidence,
    }
    if len(axes) == 1:  # the minorant is then the quadratic itself
        keys["curvature"], touching = list(keys["quadratic"][0]), touching[: 1 if len(touching) > MOST_POINTS else None]
    elif accuracy is None:
        keys["curvature"] = [text(value, height) for value in curvature]
    return keys | {"points": [[text(point[i], units[i]) for i in axes] for point in touching]}
