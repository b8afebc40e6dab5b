"""Checks a result in exact rational arithmetic, with no solver and none of the engine's geometry.

Every number of the problem and of the boxes stands for the decimal that it is printed as.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

from boxdro.problems.box.boxes import Atom, ChosenBox
from boxdro.problems.box.exact_choice import ExactChoice, Extended
from boxdro.problems.box.guarantees import Guarantee, only_threshold, source_label
from boxdro.problems.box.problem import Problem
from boxdro.problems.box.requirements import Requirement
from boxdro.relaxations.exact.atoms import check_shapes, gain_beside_edges, probabilities
from boxdro.relaxations.exact.certificate import Certificate
from boxdro.relaxations.exact.claims import ClaimedResult, check_search
from boxdro.relaxations.exact.member import ExactAmbiguitySet, ExactDistribution
from boxdro.relaxations.exact.member_search import find_member
from boxdro.relaxations.exact.rational import Rejected, rational, require
from boxdro.relaxations.exact.ray import Direction, check_along, check_direction, read_direction, single_edges
from boxdro.relaxations.exact.tolerances import (
    ATOM_VALUE,
    EARLIER_MASS,
    EARLIER_WIDE,
    STATED_OBJECTIVE,
    STATED_WORST_CASE,
)

_MISLABELLED = "remark: an earlier release put an atom on the wrong side of an edge, which the proof does not rest on"


@dataclass(frozen=True)
class Verdict:
    """True if every check passed; `reason` says what was proved, or what failed."""

    valid: bool
    reason: str

    def __bool__(self) -> bool:
        return self.valid


def check_choice(problem: Problem, boxes: Sequence[ChosenBox]) -> None:
    """Raises Rejected unless these are boxes and weights that the problem allows, at a finite cost."""
    require([box.name for box in boxes] == [box.name for box in problem.boxes], "the boxes are not the problem's")
    for box, given in zip(boxes, problem.boxes, strict=True):
        require(len(box.lower) == len(box.upper) == problem.dimension, f"box {box.name!r} has the wrong dimension")
        require(given.weight_range[0] <= box.weight <= given.weight_range[1], f"box {box.name!r} has a wrong weight")
        if given.fixed:
            require((box.lower, box.upper) == given.fixed, f"box {box.name!r} is not where the problem fixes it")
        else:
            sides = zip(problem.domain[0], box.lower, box.upper, problem.domain[1], strict=True)
            within = all(a <= b <= c <= d and b < math.inf and c > -math.inf for a, b, c, d in sides)
            require(within, f"box {box.name!r} is no box within the domain")
    broken = problem.broken_constraint(boxes)
    require(broken is None, f"the boxes break the constraint {broken!r}")
    require(isinstance(ExactChoice(boxes).value(problem.cost), Fraction), "the objective of the boxes is not finite")


def needed(requirement: Requirement, boxes: Sequence[ChosenBox]) -> Extended:
    """What the sum of a requirement's worst cases has to reach at these boxes."""
    if requirement.kind == "objective":
        return -math.inf
    level = -ExactChoice(boxes).value(requirement.rest)
    return level if level == level else math.inf


class _CertifiedTerm(NamedTuple):
    source: int
    coefficients: Sequence[Fraction]
    keys: Any
    atoms: Sequence[Atom]


class _ResultChecker:
    def __init__(self, problem: Problem, boxes: Sequence[ChosenBox]) -> None:
        self.problem, self.boxes = problem, boxes
        self.remarks: list[str] = []
        self._members: list[tuple[int, Any]] = []

    def proved(self, requirement: Requirement, stated: Guarantee) -> Fraction:
        """Checks all that is stated of a requirement, and returns the sum of its proved worst cases."""
        problem, coefficients = self.problem, requirement.coefficients_at([box.weight for box in self.boxes])
        if not isinstance(stated.certificate, Mapping):
            raise Rejected("there is no certificate")
        labels = {source: source_label(problem, source) for source in requirement.sources}
        terms = [
            _CertifiedTerm(
                source, coefficients[source], stated.certificate.get(label), stated.adversaries.get(label, ())
            )
            for source, label in labels.items()
        ]
        read = [Certificate(problem.all_sources[term.source][1], term.coefficients, term.keys) for term in terms]
        bound = sum((certificate.bound for certificate in read), Fraction(0))
        what = "threshold" if requirement.kind == "threshold" else f"level of {requirement.text!r}"
        require(needed(requirement, self.boxes) <= bound, f"the certificate's bound is below the {what}")
        size = float(sum(abs(value) for row in coefficients for value in row))
        claim = float(bound if stated.worst_case is None else requirement.sign * stated.worst_case)
        require(
            claim - STATED_WORST_CASE * size <= float(bound), "the certificate's bound is below the stated worst case"
        )
        for term, certificate in zip(terms, read, strict=True):
            check_shapes(term.atoms, problem.dimension)
            certificate.check(problem.domain, self.boxes)
            self._check_member(term.source, term.keys.get("member"), term.atoms)
        require(claim + ATOM_VALUE * size >= float(bound), "the stated worst case is below what the certificate proves")
        require(set(stated.adversaries) <= set(labels.values()), "an adversary belongs to no source of its requirement")
        self._check_atoms(terms, None if stated.worst_case is None else claim, size)
        return bound

    def _check_atoms(self, terms: Sequence[_CertifiedTerm], claim: float | None, size: float) -> None:
        problem = self.problem
        values: list[float] = []
        earlier = only_threshold(problem) and "member" not in terms[0].keys
        for term in terms:
            if term.atoms:
                source = problem.all_sources[term.source][1]
                found = probabilities(source, problem.domain, self.boxes, term.atoms, EARLIER_MASS * earlier)
                values.append(float(found @ list(map(float, term.coefficients))))
        sides = zip(*problem.domain, problem.spreads, strict=True)
        rough = earlier and any(high - low > EARLIER_WIDE * spread for low, high, spread in sides)
        if len(values) < len(terms) or claim is None or rough:
            return
        excess = sum(values) - claim
        if earlier and excess > ATOM_VALUE * size:
            coefficients = list(map(float, terms[0].coefficients))
            excess = max(excess - gain_beside_edges(problem.domain, self.boxes, coefficients, terms[0].atoms), 0.0)
            self.remarks.append(_MISLABELLED)
        require(abs(excess) <= ATOM_VALUE * size, "the atoms do not attain the stated worst case")

    def _check_member(self, source: int, keys: Any, atoms: Sequence[Atom]) -> None:
        """An empty set would make every claim true."""
        if (source, keys) in self._members:
            return
        membership = ExactAmbiguitySet(self.problem.all_sources[source][1], self.problem.domain)
        stored = keys is not None and membership.holds(ExactDistribution.read(keys, self.problem.dimension))
        require(
            stored or (keys is None and find_member(membership, atoms)),
            "the ambiguity set may be empty, which would make anything robust: no distribution is shown to lie in it",
        )
        self._members.append((source, keys))


def _check_wording(requirement: Requirement, stated: Guarantee, boxes: Sequence[ChosenBox]) -> None:
    level, relation = requirement.sign * needed(requirement, boxes), ">=" if requirement.sign > 0 else "<="
    limit = float(level) if isinstance(level, Fraction) else None
    expected = requirement.text, requirement.kind, relation, limit, True
    found = stated.text, stated.kind, stated.relation, stated.limit, stated.robust
    require(found == expected, f"the result misstates {requirement.text!r}")


def _check_answer(
    problem: Problem,
    boxes: Sequence[ChosenBox],
    objective: float | None,
    stated: Sequence[Guarantee],
    unbounded: bool = False,
) -> list[str]:
    """Returns the remarks. An unbounded result states no objective."""
    require(boxes, "the result has no boxes")
    check_choice(problem, boxes)
    require(len(stated) == len(problem.requirements), "the result's requirements are not the problem's")
    checker, value, robust = _ResultChecker(problem, boxes), problem.objective_at(boxes), Fraction(0)
    if problem.requirements[-1].kind == "objective":
        robust = -problem.sense * checker.proved(problem.requirements[-1], stated[-1])
    allowed = STATED_OBJECTIVE * float(abs(value) + abs(robust))
    matches = objective is not None and abs(objective - float(value + robust)) <= allowed
    require(matches or unbounded, f"the objective of the boxes is {float(value + robust)!r}, not {objective!r}")
    for requirement, guarantee in zip(problem.requirements, stated, strict=True):
        if requirement.kind != "objective":
            checker.proved(requirement, guarantee)
        _check_wording(requirement, guarantee, boxes)
    return checker.remarks


def _check_ray(problem: Problem, boxes: Sequence[ChosenBox], direction: Direction, certificates: Any) -> None:
    required = [item for item in problem.requirements if item.kind != "objective"]
    require(isinstance(certificates, list) and len(certificates) == len(required), "the ray has no certificate")
    check_direction(problem, boxes, direction)
    for requirement, certificate in zip(required, certificates, strict=True):
        check_along(problem, boxes, direction, requirement, certificate)


def _check_unbounded(problem: Problem, result: ClaimedResult, stated: Sequence[Guarantee]) -> None:
    """An earlier release stored no ray. One along which a single edge moves may do with the boxes' own certificates."""
    numbers = result.objective, result.bound, result.gap
    require(numbers == (None, None, None), "the result says unbounded, but it has an objective, a bound or a gap")
    if result.ray is not None:
        require(isinstance(result.ray, Mapping), "the certificate's sizes do not fit the problem")
        _check_ray(problem, result.boxes, read_direction(problem, result.ray), result.ray.get("certificates"))
        return
    certificates = [item.certificate for item in stated if item.kind != "objective"]
    for direction in single_edges(problem):
        with contextlib.suppress(Rejected):
            _check_ray(problem, result.boxes, direction, certificates)
            return
    raise Rejected("the result says unbounded, but it holds no ray that shows it")


def _of_threshold(problem: Problem, worst_case: float | None, atoms: Sequence[Atom], certificate: Any) -> Guarantee:
    """The top level of a result whose one requirement is the threshold."""
    require(only_threshold(problem), "the result's requirements are not the problem's")
    require(isinstance(certificate, Mapping), "there is no certificate")
    (requirement,), label, level = problem.requirements, source_label(problem, 0), problem.threshold
    made_for = rational(certificate.get("threshold"))
    require(-requirement.rest.constant <= made_for, f"the certificate is for the threshold {float(made_for):g}")
    sources = {label: tuple(atoms)}, {label: certificate}
    return Guarantee(requirement.text, requirement.kind, worst_case, ">=", level, True, *sources)


def _verdict(problem: Problem, check: Callable[[], list[str]]) -> Verdict:
    """`check` returns what is to be said beside the claim."""
    try:
        remarks = check()
    except Rejected as failure:
        return Verdict(False, str(failure))
    except OverflowError:
        return Verdict(False, "the certificate holds a number that is too large")
    if only_threshold(problem):
        claim = f"the worst case is at least {problem.threshold!r}, and the constraints and objective hold"
    else:
        claim = "the constraints and the objective hold for every distribution of each source"
    return Verdict(True, "; ".join([claim, *remarks]))


def verify_answer(
    problem: Problem, boxes: Sequence[ChosenBox], objective: float | None, worst_case: float | None, certificate: Any
) -> Verdict:
    """Checks boxes for a problem whose one requirement is the threshold."""

    def check() -> list[str]:
        require(boxes, "the result has no boxes")
        return _check_answer(problem, boxes, objective, [_of_threshold(problem, worst_case, (), certificate)])

    return _verdict(problem, check)


def verify_result(problem: Problem, result: ClaimedResult) -> Verdict:
    """Checks every claim of a result that does not take a search to check."""

    def check() -> list[str]:
        require(result.boxes, "the result has no boxes")
        stated = result.requirements or (_of_threshold(problem, result.worst_case, result.atoms, result.certificate),)
        unbounded = result.status == "unbounded"
        remarks = _check_answer(problem, result.boxes, result.objective, stated, unbounded)
        if result.requirements:
            repeated = result.worst_case, result.atoms, result.certificate
            require(repeated == stated[0].headline(), "the top level does not repeat the first requirement")
        if unbounded:
            _check_unbounded(problem, result, stated)
            remarks.append("along a ray they go on holding, and the objective improves without end")
        require(unbounded or result.ray is None, "the result holds a ray, but does not say unbounded")
        check_search(problem, result)
        return remarks

    return _verdict(problem, check)
