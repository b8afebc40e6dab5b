"""Checks that feasible boxes can move along a ray for ever, while their cost falls without end.

On the ray each edge is at its place plus t times its direction, for all t ≥ 0. A box then always holds its *inner* box,
which has lost what its edges move inwards across, and never leaves its *outer* box, which has gained what they move
outwards across. Take the inner box where a term's coefficient is positive, and the outer one elsewhere. That term is
then nowhere worth more than at any t, so one certificate for these boxes holds on the whole ray.

The cost is a polynomial in t, plus probabilities, which are bounded. The directions are rational, so on a lattice the
ray meets lines again and again.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any

from boxdro.problems.box.boxes import ChosenBox
from boxdro.problems.box.exact_choice import ExactChoice
from boxdro.problems.box.expressions import Expression, Symbol
from boxdro.problems.box.guarantees import source_label
from boxdro.problems.box.problem import Problem
from boxdro.problems.box.requirements import Requirement
from boxdro.problems.input.numbers import exact
from boxdro.relaxations.exact.certificate import Certificate
from boxdro.relaxations.exact.rational import ZERO, Vector, require, table

Direction = Mapping[Symbol, Fraction]  # of the edges that move, in the problem's own units
_SIDES = ("lower", "upper")


def written_direction(problem: Problem, direction: Direction) -> dict[str, Any]:
    """A table for each side, with a row for each box."""
    axes = range(problem.dimension)
    return {
        side: [[str(direction.get(Symbol(box.name, side, axis), ZERO)) for axis in axes] for box in problem.boxes]
        for side in _SIDES
    }


def read_direction(problem: Problem, keys: Mapping[str, Any]) -> Direction:
    direction: dict[Symbol, Fraction] = {}
    for side in _SIDES:
        rows = table(keys.get(side), len(problem.boxes), problem.dimension)
        for box, row in zip(problem.boxes, rows, strict=True):
            direction |= {Symbol(box.name, side, axis): speed for axis, speed in enumerate(row) if speed}
    return direction


def single_edges(problem: Problem) -> Iterator[Direction]:
    """Each direction in which one edge moves."""
    for box, side, axis, speed in itertools.product(problem.boxes, _SIDES, range(problem.dimension), (-1, 1)):
        yield {Symbol(box.name, side, axis): Fraction(speed)}


def check_direction(problem: Problem, boxes: Sequence[ChosenBox], direction: Direction) -> None:
    """Raises Rejected unless the cost falls without end, and all holds on the ray that has no probability in it."""
    given = {box.name: box for box in problem.boxes}
    for symbol, speed in direction.items():
        require(not given[symbol.box].fixed, f"the ray moves the fixed box {symbol.box!r}")
        require(math.isinf(problem.domain[speed > 0][symbol.axis]), "the ray leaves the domain")
        require(isinstance(ExactChoice(boxes)[symbol], Fraction), "the ray moves an edge that is at infinity")
        require(_widening(direction, symbol.box, symbol.axis) >= 0, f"the ray turns box {symbol.box!r} inside out")
    for text, constraint in problem.relations:
        slope = _slope(constraint.expression, direction)
        kept = {"<=": slope <= 0, ">=": slope >= 0, "==": slope == 0}[constraint.relation]
        require(kept, f"the ray breaks the constraint {text!r}")
    for requirement in problem.requirements:
        require(_slope(requirement.rest, direction) >= 0, f"the ray breaks the constraint {requirement.text!r}")
    growth = [factor for factor in _cost_along(problem, boxes, direction)[1:] if factor]
    require(growth and growth[-1] < 0, "the objective does not improve without end along the ray")


def least_favourable(
    boxes: Sequence[ChosenBox], direction: Direction, coefficients: Sequence[Fraction]
) -> tuple[ChosenBox, ...]:
    """The inner or the outer boxes, for a term with these coefficients. An inner box may be empty."""
    found = []
    for box, coefficient in zip(boxes, coefficients, strict=True):
        corners = []
        for side, outwards in zip(_SIDES, (-1, 1), strict=True):
            harmful = -outwards if coefficient > 0 else outwards
            speeds = [direction.get(Symbol(box.name, side, axis), ZERO) for axis in range(len(box.lower))]
            edges = zip(getattr(box, side), speeds, strict=True)
            corners.append(tuple(harmful * math.inf if speed * harmful > 0 else edge for edge, speed in edges))
        found.append(ChosenBox(box.name, box.weight, *corners))
    return tuple(found)


def check_along(
    problem: Problem, boxes: Sequence[ChosenBox], direction: Direction, requirement: Requirement, certificates: Any
) -> None:
    """Raises Rejected unless the certificates, one for each source by name, prove a requirement on the whole ray."""
    require(isinstance(certificates, Mapping), "the ray has no certificate")
    coefficients = requirement.coefficients_at([box.weight for box in boxes])
    total = ExactChoice(boxes).value(requirement.rest)
    for source in requirement.sources:
        keys = certificates.get(source_label(problem, source))
        certificate = Certificate(problem.all_sources[source][1], coefficients[source], keys)
        certificate.check(problem.domain, least_favourable(boxes, direction, coefficients[source]))
        total += certificate.bound
    require(total >= 0, f"the ray's certificate does not reach the level of {requirement.text!r}")


def _slope(expression: Expression, direction: Direction) -> Fraction:
    """Of the terms that are single edges."""
    return sum((expression.terms.get((symbol,), ZERO) * speed for symbol, speed in direction.items()), ZERO)


def _widening(direction: Direction, box: str, axis: int) -> Fraction:
    return direction.get(Symbol(box, "upper", axis), ZERO) - direction.get(Symbol(box, "lower", axis), ZERO)


def _cost_along(problem: Problem, boxes: Sequence[ChosenBox], direction: Direction) -> Vector:
    """The factors of t⁰, t¹ and so on in the cost. Only those from t¹ on are complete."""
    factors = [ZERO] * (problem.dimension + 1)
    factors[1] = _slope(problem.cost, direction)
    for box in boxes:
        volume = [problem.cost.terms.get((Symbol(box.name, "volume"),), ZERO)]
        if not volume[0] or not any(symbol.box == box.name for symbol in direction):
            continue
        require(all(map(math.isfinite, box.lower + box.upper)), "the ray moves an open box whose volume has a cost")
        for axis, (low, high) in enumerate(zip(box.lower, box.upper, strict=True)):
            width = exact(high) - exact(low)
            speed = _widening(direction, box.name, axis)
            volume = [
                width * same + speed * lower for same, lower in zip([*volume, ZERO], [ZERO, *volume], strict=True)
            ]
        factors = [factor + part for factor, part in zip(factors, volume, strict=True)]
    return factors
