"""Checks that the boxes in a proof's header are robust. A line of None is an infinite edge."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from boxdro.problems.box.boxes import Box, ChosenBox
from boxdro.problems.box.expressions import Symbol
from boxdro.problems.box.problem import Problem
from boxdro.problems.box.requirements import Requirement
from boxdro.problems.input.numbers import exact
from boxdro.relaxations.exact.certificate import Certificate
from boxdro.relaxations.exact.member import ExactAmbiguitySet, ExactDistribution
from boxdro.relaxations.exact.rational import ZERO, Rejected, require
from boxdro.relaxations.exact.verify import check_choice, needed
from boxdro.relaxations.proofs.fields import entries, rational
from boxdro.relaxations.proofs.lines import AxisLines, read_lattice


def proved_objective(problem: Problem, header: Mapping[str, Any]) -> Fraction | None:
    """The objective of the header's boxes in the user's sense, or None if it has none. Raises Rejected if they fail.

    As in the bound, the cost is taken at the lines themselves, and its probabilities at their proved worst.
    """
    if "boxes" not in header:
        return None
    try:
        return problem.sense * _proved_cost(problem, header)
    except OverflowError:
        raise Rejected("the boxes or their certificates hold a number that is too large") from None


def _proved_cost(problem: Problem, header: Mapping[str, Any]) -> Fraction:
    axes = read_lattice(problem, header.get("lattice"))
    boxes = []
    values: dict[Symbol, Fraction] = {}
    for given, field in zip(problem.boxes, entries(header["boxes"], len(problem.boxes)), strict=True):
        box, own_values = _read_box(given, field, axes)
        boxes.append(box)
        values |= own_values
    check_choice(problem, boxes)  # the cost is finite, so an infinite edge's value is of no account

    cost = ZERO
    for monomial, factor in problem.cost.terms.items():
        cost += factor * math.prod(values[symbol] for symbol in monomial)

    all_certificates = entries(header.get("certificates"), len(problem.requirements))
    for requirement, certificates in zip(problem.requirements, all_certificates, strict=True):
        worst_case = _proved_worst_case(problem, requirement, boxes, certificates)
        require(needed(requirement, boxes) <= worst_case, f"the boxes are not shown to meet {requirement.text!r}")
        if requirement.kind == "objective":
            cost -= worst_case
    return cost


def _read_box(given: Box, field: Any, axes: Sequence[AxisLines]) -> tuple[ChosenBox, dict[Symbol, Fraction]]:
    """The box as it is printed, and the values of its symbols."""
    weight_field, intervals = entries(field, 2)
    weight = float(rational(weight_field))
    values = {Symbol(given.name, "weight"): exact(weight)}
    if given.fixed:
        entries(intervals, 0)
        return ChosenBox(given.name, weight, *given.fixed), values

    lower = []
    upper = []
    volume = Fraction(1)
    for axis, (lines, interval) in enumerate(zip(axes, entries(intervals, len(axes)), strict=True)):
        first, last = entries(interval, 2)
        require(all(line is None or type(line) is int for line in interval), "an edge is not on a line")
        lower.append(-math.inf if first is None else float(lines.printed(first)))
        upper.append(math.inf if last is None else float(lines.printed(last)))
        require(lower[-1] != upper[-1] or first == last, "two lines of the lattice are printed alike")
        values[Symbol(given.name, "lower", axis)] = lines.origin + (first or 0) * lines.step
        values[Symbol(given.name, "upper", axis)] = lines.origin + (last or 0) * lines.step
        volume *= ((last or 0) - (first or 0)) * lines.step
    values[Symbol(given.name, "volume")] = volume
    return ChosenBox(given.name, weight, tuple(lower), tuple(upper)), values


def _proved_worst_case(problem: Problem, requirement: Requirement, boxes: Sequence[ChosenBox], field: Any) -> Fraction:
    """The sum of the bounds that the certificates prove, each on a set that is shown not to be empty."""
    coefficients = requirement.coefficients_at([box.weight for box in boxes])
    total = ZERO
    for source, keys in zip(requirement.sources, entries(field, len(requirement.sources)), strict=True):
        _, ambiguity = problem.all_sources[source]
        certificate = Certificate(ambiguity, coefficients[source], keys)
        certificate.check(problem.domain, boxes)
        member = ExactDistribution.read(keys.get("member"), problem.dimension)
        is_member = member.masses and ExactAmbiguitySet(ambiguity, problem.domain).contains(member)
        require(is_member, "a certificate's member is not in its ambiguity set")
        total += certificate.bound
    return total
