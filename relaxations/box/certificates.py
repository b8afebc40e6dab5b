"""Turns floating-point duals into certificates that hold exactly.

A *draft* is a certificate that has been written down, but has not yet passed the exact check.
"""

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

Keys = dict[str, Any]  # a certificate as it is stored
MOST_POINTS = 64  # beyond this many, those that others can stand for are left out


class TermToProve(NamedTuple):
    """One term, with the exact coefficient of each box. Without a bracket, only a constant is tried."""

    source: LatticeSource
    coefficients: Sequence[Fraction]
    bracket: Bracket | None


class ProvedTerm(NamedTuple):
    """A lower bound on a term's worst case, and the certificate that proves it."""

    bound: Fraction
    keys: Keys


def certify(terms: Sequence[TermToProve], boxes: Sequence[ChosenBox], level: Extended) -> list[ProvedTerm] | None:
    """Certificates that have passed the exact check for these boxes and whose bounds add up to the level, or None."""
    brackets = [term.bracket for term in terms if term.bracket]
    size = sum(bracket.size for bracket in brackets)
    spare = math.inf
    if brackets:
        spare = sum(bracket.lower for bracket in brackets) - float(level)
        upper = sum(bracket.upper for bracket in brackets)
        if not spare >= -TIE * size or upper + SOLVED * size < level:
            return None

    least = level if len(terms) == 1 else -math.inf
    proofs = []
    for term in terms:
        drafts = _drafts(term, boxes, spare / (2 * len(terms)))
        proofs.append(_first_valid(term, boxes, drafts, least))
    if _total(proofs) < level and spare <= TIE * size:
        _prove_tie(terms, boxes, level, proofs)

    proved = [proof for proof in proofs if proof]
    if len(proved) == len(terms) and _total(proved) >= level:
        return proved
    return None


def _prove_tie(
    terms: Sequence[TermToProve], boxes: Sequence[ChosenBox], level: Extended, proofs: list[ProvedTerm | None]
) -> None:
    """Improves the proofs by drafts in simple fractions. A tie has nothing to spare: only the optimum proves it."""
    for index, term in enumerate(terms):
        least = level if len(terms) == 1 else _total([proofs[index]])
        for draft in _simple_drafts(term, boxes):
            proof = _first_valid(term, boxes, [draft], least)
            if proof is None:
                continue
            proofs[index] = proof
            least = proof.bound
            if _total(proofs) >= level:
                break


def _total(proofs: Sequence[ProvedTerm | None]) -> Extended:
    """The sum of the bounds, where a missing one is −∞."""
    return sum((proof.bound if proof else -math.inf for proof in proofs), Fraction(0))


def _first_valid(
    term: TermToProve, boxes: Sequence[ChosenBox], drafts: Iterable[Keys], least: Extended
) -> ProvedTerm | None:
    """The first draft whose bound is at least `least`, and that passes the exact check."""
    source = term.source
    for keys in drafts:
        clock.check()
        try:
            certificate = Certificate(source.ambiguity, term.coefficients, keys)
            if certificate.bound >= least:
                certificate.check(source.domain, boxes)
                return ProvedTerm(certificate.bound, keys | {"member": source.written_member})
        except (Rejected, OverflowError):
            continue
    return None


def _drafts(term: TermToProve, boxes: Sequence[ChosenBox], spare: float) -> Iterator[Keys]:
    """A constant, or the dual lowered by at most `spare`. Lowering the quadratic a little pays for every rounding."""
    bracket = term.bracket
    if bracket is None or bracket.dual is None:
        yield _constant_draft(term, boxes)
    elif spare > 0:
        ones = [Fraction(1)] * len(term.source.whitening.unit)
        lowerings = {min(spare, share * bracket.scale + margin(bracket.size)) for share in LOWERINGS}
        for lowering in sorted(lowerings):
            yield _dual_draft(term, bracket.dual, ones, accuracy=None, lowering=lowering)


def _simple_drafts(term: TermToProve, boxes: Sequence[ChosenBox]) -> Iterator[Keys]:
    """The dual in simple fractions: of the domain's sides, of the distances to the boxes' edges, and of 1."""
    if term.bracket is None or term.bracket.dual is None:
        return
    source = term.source
    sides = []
    for lower, upper in zip(*source.domain, strict=True):
        if upper - lower < math.inf:
            sides.append(exact(upper) - exact(lower))
        else:
            sides.append(Fraction(1))
    distances = _distances_to_edges(source.ambiguity.mean, boxes, sides)
    ones = [Fraction(1)] * len(sides)

    seen = []
    for accuracy, units in itertools.product(TIE_ACCURACIES, (sides, distances, ones)):
        keys = _dual_draft(term, term.bracket.dual, units, accuracy=accuracy, lowering=0.0)
        if keys not in seen:
            seen.append(keys)
            yield keys


def _distances_to_edges(mean: Sequence[float], boxes: Sequence[ChosenBox], defaults: list[Fraction]) -> list[Fraction]:
    """On each axis, the distance from the mean to the nearest edge: the unit in which classical bounds are simple."""
    nearest = []
    for axis, default in enumerate(defaults):
        edges = [box.lower[axis] for box in boxes] + [box.upper[axis] for box in boxes]
        distances = [abs(exact(edge) - exact(mean[axis])) for edge in edges if math.isfinite(edge)]
        nearest.append(min(filter(None, distances), default=default))
    return nearest


def _simplest(value: float, unit: Fraction, accuracy: float) -> Fraction:
    """A multiple of `unit` by a fraction of small denominator, near the value."""
    ratio = Fraction(value) / unit
    tolerance = accuracy * max(1.0, abs(float(ratio)))
    denominator = 1
    near = ratio.limit_denominator(denominator)
    while abs(near - ratio) > tolerance:
        denominator *= 2
        near = ratio.limit_denominator(denominator)
    return near * unit


def _source_keys(source: LatticeSource, with_faces: bool) -> Keys:
    """What every certificate says of its ambiguity set. Asking for the faces may take SDPs."""
    ambiguity = source.ambiguity
    keys: Keys = {"mean_radius": repr(ambiguity.mean_radius), "covariance_scale": repr(ambiguity.covariance_scale)}
    faces = source.inside.support.faces if with_faces else ()
    if faces:
        keys["faces"] = [face.written(len(ambiguity.sets)) for face in faces]
    return keys


def _least_value(term: TermToProve, boxes: Sequence[ChosenBox]) -> Fraction:
    """The least value of the boxes anywhere; without a bracket, the least that their corners alone show."""
    bracket = term.bracket
    if bracket and bracket.problem:
        is_lowest = bracket.problem.values <= at_most(bracket.lower, bracket.size)
        lowest = bracket.problem.regions.subset(is_lowest)
        memberships = np.unique(lowest.inside(len(boxes)), axis=0).tolist()
    else:
        lower, upper = term.source.domain
        counted = []
        for box, coefficient in zip(boxes, term.coefficients, strict=True):
            covers_ends = np.less_equal(box.lower, lower) & np.less_equal(upper, box.upper)
            covers_domain = all(covers_ends)
            counted.append(covers_domain or coefficient < 0)
        memberships = [counted]
    return min(sum(itertools.compress(term.coefficients, row), Fraction(0)) for row in memberships)


def _constant_draft(term: TermToProve, boxes: Sequence[ChosenBox]) -> Keys:
    """The certificate whose quadratic is the least value of the boxes."""
    source = term.source
    least = _least_value(term, boxes)
    zeros = ["0"] * len(source.ambiguity.mean)

    keys = _source_keys(source, with_faces=term.bracket is not None)
    keys["constant"] = str(least)
    keys["linear"] = list(zeros)
    keys["quadratic"] = [list(zeros) for _ in zeros]
    keys["confidence"] = [["0", "0"] for _ in source.ambiguity.sets]
    keys["points"] = [list(zeros)]
    return keys


def _touching_points(dual: DualBound) -> Floats:
    """Where the quadratic is greatest on each region. Its very top serves all the regions that lie above that."""
    points = dual.touching
    if len(points) > MOST_POINTS:
        square, slope, _ = dual.quadratic
        minima = ((points @ square + slope) * points).sum(axis=1)
        served = dual.clearances - minima + minima.min() > dual.constant + TIE
        served[minima.argmin()] = False
        points = points[~served]
    return np.unique(points, axis=0)


def _dual_draft(
    term: TermToProve, dual: DualBound, units: list[Fraction], accuracy: float | None, lowering: float
) -> Keys:
    """The dual in the problem's own units. With an accuracy, each number is a simple multiple of its unit."""
    problem = dual.problem
    whitening = problem.ambiguity_set.whitening
    lengths = whitening.unit * whitening.widths
    constant = problem.level + problem.value_unit * dual.constant - lowering
    slope = problem.value_unit * dual.quadratic.slope / lengths
    square = problem.value_unit * dual.quadratic.square / lengths / lengths[:, None]
    curvature = problem.value_unit * dual.quadratic.curvature / lengths**2
    multipliers = problem.value_unit * dual.multipliers
    points = _touching_points(dual) * lengths
    height = max(map(abs, term.coefficients))  # the unit of values
    axes = range(len(units))

    def text(value: float, unit: Fraction) -> str:
        if accuracy is None:
            return repr(float(value))
        return str(_simplest(float(value), unit, accuracy))

    def square_text(i: int, j: int) -> str:
        upper_entry = square[min(i, j), max(i, j)]  # so that the matrix is exactly symmetric
        return text(upper_entry, height / units[i] / units[j])

    confidence = [["0", "0"] for _ in term.source.ambiguity.sets]
    for bound, multiplier in zip(problem.ambiguity_set.rows.bounds, multipliers.tolist(), strict=True):
        if multiplier:
            confidence[bound.set][bound.sign < 0] = text(multiplier, height)

    keys = _source_keys(term.source, with_faces=True)
    keys["constant"] = text(constant, height)
    keys["linear"] = [text(-slope[i], height / units[i]) for i in axes]
    keys["quadratic"] = [[square_text(i, j) for j in axes] for i in axes]
    keys["confidence"] = confidence
    if len(axes) == 1:  # the minorant is then the quadratic itself, so that any one point will do
        keys["curvature"] = list(keys["quadratic"][0])
        if len(points) > MOST_POINTS:
            points = points[:1]
    elif accuracy is None:
        keys["curvature"] = [text(value, height) for value in curvature]
    keys["points"] = [[text(point[i], units[i]) for i in axes] for point in points]
    return keys
