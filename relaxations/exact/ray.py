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
from boxdro.relaxations.exact.rational import ZERO, Vector, read_matrix, require

Direction = Mapping[Symbol, Fraction]  # the speed of each edge that moves, in the problem's own units
_SIDES = ("lower", "upper")


def written_direction(problem: Problem, direction: Direction) -> dict[str, Any]:
    """A table for each side, with a row for each box."""
    tables: dict[str, Any] = {}
    for side in _SIDES:
        tables[side] = []
        for box in problem.boxes:
            speeds = [_speed(direction, box.name, side, axis) for axis in range(problem.dimension)]
            tables[side].append(list(map(str, speeds)))
    return tables


def read_direction(problem: Problem, keys: Mapping[str, Any]) -> Direction:
    direction: dict[Symbol, Fraction] = {}
    for side in _SIDES:
        rows = read_matrix(keys.get(side), len(problem.boxes), problem.dimension)
        for box, speeds in zip(problem.boxes, rows, strict=True):
            for axis, speed in enumerate(speeds):
                if speed:
                    direction[Symbol(box.name, side, axis)] = speed
    return direction


def single_edge_directions(problem: Problem) -> Iterator[Direction]:
    """Each direction in which one edge moves."""
    for box, side, axis, speed in itertools.product(problem.boxes, _SIDES, range(problem.dimension), (-1, 1)):
        yield {Symbol(box.name, side, axis): Fraction(speed)}


def check_direction(problem: Problem, boxes: Sequence[ChosenBox], direction: Direction) -> None:
    """Raises Rejected unless the cost falls without end, and all holds on the ray that has no probability in it."""
    _check_moving_edges(problem, boxes, direction)

    for text, constraint in problem.relations:
        slope = _slope(constraint.expression, direction)
        keeps_holding = {"<=": slope <= 0, ">=": slope >= 0, "==": slope == 0}
        require(keeps_holding[constraint.relation], f"the ray breaks the constraint {text!r}")
    for requirement in problem.requirements:
        slope = _slope(requirement.rest, direction)
        require(slope >= 0, f"the ray breaks the constraint {requirement.text!r}")

    polynomial = _cost_polynomial(problem, boxes, direction)
    growth = [factor for factor in polynomial[1:] if factor]
    require(growth and growth[-1] < 0, "the objective does not improve without end along the ray")


def check_along(
    problem: Problem, boxes: Sequence[ChosenBox], direction: Direction, requirement: Requirement, certificates: Any
) -> None:
    """Raises Rejected unless the certificates, one for each source by name, prove a requirement on the whole ray."""
    require(isinstance(certificates, Mapping), "the ray has no certificate")
    coefficients = requirement.coefficients_at([box.weight for box in boxes])
    total = ExactChoice(boxes).value(requirement.rest)
    for source in requirement.sources:
        _, ambiguity = problem.all_sources[source]
        keys = certificates.get(source_label(problem, source))
        certificate = Certificate(ambiguity, coefficients[source], keys)
        certificate.check(problem.domain, least_favourable(boxes, direction, coefficients[source]))
        total += certificate.bound
    require(total >= 0, f"the ray's certificate does not reach the level of {requirement.text!r}")


def least_favourable(
    boxes: Sequence[ChosenBox], direction: Direction, coefficients: Sequence[Fraction]
) -> tuple[ChosenBox, ...]:
    """The inner or the outer boxes, for a term with these coefficients. An inner box may be empty."""
    chosen = []
    for box, coefficient in zip(boxes, coefficients, strict=True):
        if coefficient > 0:  # the inner box
            lower = _corner_in_the_limit(box, "lower", direction, way=1)
            upper = _corner_in_the_limit(box, "upper", direction, way=-1)
        else:  # the outer box
            lower = _corner_in_the_limit(box, "lower", direction, way=-1)
            upper = _corner_in_the_limit(box, "upper", direction, way=1)
        chosen.append(ChosenBox(box.name, box.weight, lower, upper))
    return tuple(chosen)


def _corner_in_the_limit(box: ChosenBox, side: str, direction: Direction, way: int) -> tuple[float, ...]:
    """A corner whose edges are at infinity if they move this way (1 is up, −1 is down), and else where they began."""
    corner = list(getattr(box, side))
    for axis in range(len(corner)):
        if _speed(direction, box.name, side, axis) * way > 0:
            corner[axis] = way * math.inf
    return tuple(corner)


def _check_moving_edges(problem: Problem, boxes: Sequence[ChosenBox], direction: Direction) -> None:
    given = {box.name: box for box in problem.boxes}
    start = ExactChoice(boxes)
    domain_lower, domain_upper = problem.domain
    for edge, speed in direction.items():
        require(not given[edge.box].fixed, f"the ray moves the fixed box {edge.box!r}")
        ends_ahead = domain_upper if speed > 0 else domain_lower
        require(math.isinf(ends_ahead[edge.axis]), "the ray leaves the domain")
        require(isinstance(start[edge], Fraction), "the ray moves an edge that is at infinity")
        require(_widening(direction, edge.box, edge.axis) >= 0, f"the ray turns box {edge.box!r} inside out")


def _speed(direction: Direction, box: str, side: str, axis: int) -> Fraction:
    return direction.get(Symbol(box, side, axis), ZERO)


def _widening(direction: Direction, box: str, axis: int) -> Fraction:
    """The speed at which a box's width grows."""
    return _speed(direction, box, "upper", axis) - _speed(direction, box, "lower", axis)


def _slope(expression: Expression, direction: Direction) -> Fraction:
    """The speed at which an expression grows, through those of its terms that are single edges."""
    slope = ZERO
    for edge, speed in direction.items():
        slope += expression.terms.get((edge,), ZERO) * speed
    return slope


def _cost_polynomial(problem: Problem, boxes: Sequence[ChosenBox], direction: Direction) -> Vector:
    """The factors of t⁰, t¹ and so on in the cost. Only those from t¹ on are complete."""
    polynomial = [ZERO] * (problem.dimension + 1)
    polynomial[1] = _slope(problem.cost, direction)
    moving_boxes = {edge.box for edge in direction}
    for box in boxes:
        volume_cost = problem.cost.terms.get((Symbol(box.name, "volume"),), ZERO)
        if not volume_cost or box.name not in moving_boxes:
            continue
        require(all(map(math.isfinite, box.lower + box.upper)), "the ray moves an open box whose volume has a cost")
        for power, factor in enumerate(_volume_polynomial(box, direction)):
            polynomial[power] += volume_cost * factor
    return polynomial


def _volume_polynomial(box: ChosenBox, direction: Direction) -> Vector:
    """The factors of t⁰, t¹ and so on in the product, over the axes, of width + t·widening."""
    polynomial = [Fraction(1)]
    for axis, (low, high) in enumerate(zip(box.lower, box.upper, strict=True)):
        width = exact(high) - exact(low)
        widening = _widening(direction, box.name, axis)
        product = [ZERO] * (len(polynomial) + 1)
        for power, factor in enumerate(polynomial):
            product[power] += width * factor
            product[power + 1] += widening * factor
        polynomial = product
    return polynomial
