"""Checks a result in exact rational arithmetic, with no SDP solver and none of the engine's geometry.

Every number of the problem and of the boxes stands for the decimal that it is printed as. Each check raises Rejected
if it fails. A *remark* is something to be said beside a claim that holds.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

from boxdro.problems.box.ambiguity import Ambiguity
from boxdro.problems.box.boxes import Atom, Box, ChosenBox
from boxdro.problems.box.exact_choice import ExactChoice, Extended
from boxdro.problems.box.guarantees import Guarantee, has_only_threshold, source_label
from boxdro.problems.box.problem import Problem
from boxdro.problems.box.requirements import Requirement
from boxdro.relaxations.exact.atoms import check_shapes, gain_beside_edges, probabilities
from boxdro.relaxations.exact.certificate import Certificate
from boxdro.relaxations.exact.claims import ClaimedResult, check_search
from boxdro.relaxations.exact.member import ExactAmbiguitySet, ExactDistribution
from boxdro.relaxations.exact.member_search import find_member
from boxdro.relaxations.exact.rational import WRONG_SIZES, ZERO, Rejected, read_number, require
from boxdro.relaxations.exact.ray import Direction, check_along, check_direction, read_direction, single_edge_directions
from boxdro.relaxations.exact.tolerances import (
    ATOM_VALUE,
    EARLIER_MASS,
    EARLIER_WIDE,
    STATED_OBJECTIVE,
    STATED_WORST_CASE,
)

_MISLABELLED = "remark: an earlier release put an atom on the wrong side of an edge, which the proof does not rest on"
_MAY_BE_EMPTY = (
    "the ambiguity set may be empty, which would make anything robust: no distribution is shown to lie in it"
)


@dataclass(frozen=True)
class Verdict:
    """True if every check passed; `reason` says what was proved, or what failed."""

    valid: bool
    reason: str

    def __bool__(self) -> bool:
        return self.valid


def verify_result(problem: Problem, result: ClaimedResult) -> Verdict:
    """Checks every claim of a result that does not take a search to check."""
    try:
        remarks = _check_result(problem, result)
    except Rejected as failure:
        return Verdict(False, str(failure))
    except OverflowError:
        return Verdict(False, "the certificate holds a number that is too large")

    if has_only_threshold(problem):
        claim = f"the worst case is at least {problem.threshold!r}, and the constraints and objective hold"
    else:
        claim = "the constraints and the objective hold for every distribution of each source"
    return Verdict(True, "; ".join([claim, *remarks]))


def _check_result(problem: Problem, result: ClaimedResult) -> list[str]:
    """Returns the remarks."""
    require(result.boxes, "the result has no boxes")
    guarantees = _stated_guarantees(problem, result)
    check_choice(problem, result.boxes)
    remarks = _check_objective_and_requirements(problem, result, guarantees)

    if result.requirements:
        top_level = (result.worst_case, result.atoms, result.certificate)
        require(top_level == guarantees[0].headline(), "the top level does not repeat the first requirement")

    if result.status == "unbounded":
        _check_unbounded(problem, result, guarantees)
        remarks.append("along a ray they go on holding, and the objective improves without end")
    else:
        require(result.ray is None, "the result holds a ray, but does not say unbounded")

    check_search(problem, result)
    return remarks


def _stated_guarantees(problem: Problem, result: ClaimedResult) -> Sequence[Guarantee]:
    """What the result states of each requirement. If the threshold is the only one, that is at its top level."""
    if result.requirements:
        return result.requirements

    require(has_only_threshold(problem), "the result's requirements are not the problem's")
    if not isinstance(result.certificate, Mapping):
        raise Rejected("there is no certificate")
    (requirement,) = problem.requirements
    threshold = -requirement.rest.constant
    made_for = read_number(result.certificate.get("threshold"))
    require(threshold <= made_for, f"the certificate is for the threshold {float(made_for):g}")

    label = source_label(problem, 0)
    guarantee = Guarantee(
        text=requirement.text,
        kind=requirement.kind,
        worst_case=result.worst_case,
        relation=">=",
        limit=problem.threshold,
        robust=True,
        adversaries={label: tuple(result.atoms)},
        certificate={label: result.certificate},
    )
    return [guarantee]


def check_choice(problem: Problem, boxes: Sequence[ChosenBox]) -> None:
    """Raises Rejected unless these are boxes and weights that the problem allows, at a finite cost."""
    names = [box.name for box in boxes]
    require(names == [box.name for box in problem.boxes], "the boxes are not the problem's")
    for box, given in zip(boxes, problem.boxes, strict=True):
        _check_box(problem, box, given)

    broken = problem.broken_constraint(boxes)
    require(broken is None, f"the boxes break the constraint {broken!r}")
    cost = ExactChoice(boxes).value(problem.cost)
    require(isinstance(cost, Fraction), "the objective of the boxes is not finite")


def _check_box(problem: Problem, box: ChosenBox, given: Box) -> None:
    require(len(box.lower) == len(box.upper) == problem.dimension, f"box {box.name!r} has the wrong dimension")
    least_weight, greatest_weight = given.weight_range
    require(least_weight <= box.weight <= greatest_weight, f"box {box.name!r} has a wrong weight")
    if given.fixed:
        require((box.lower, box.upper) == given.fixed, f"box {box.name!r} is not where the problem fixes it")
        return

    reason = f"box {box.name!r} is no box within the domain"
    for domain_low, domain_high, low, high in zip(*problem.domain, box.lower, box.upper, strict=True):
        require(domain_low <= low <= high <= domain_high, reason)
        require(low < math.inf and high > -math.inf, reason)


def needed(requirement: Requirement, boxes: Sequence[ChosenBox]) -> Extended:
    """What the sum of a requirement's worst cases has to reach at these boxes."""
    if requirement.kind == "objective":
        return -math.inf
    level = -ExactChoice(boxes).value(requirement.rest)
    if isinstance(level, float) and math.isnan(level):
        return math.inf  # ∞ − ∞ has no value, so nothing reaches it
    return level


def _check_objective_and_requirements(
    problem: Problem, result: ClaimedResult, guarantees: Sequence[Guarantee]
) -> list[str]:
    """Returns the remarks."""
    require(len(guarantees) == len(problem.requirements), "the result's requirements are not the problem's")
    checker = _RequirementChecker(problem, result.boxes)

    # If the objective has probabilities, they are the last requirement, and count with their proved bounds.
    plain_part = problem.objective_at(result.boxes)
    robust_part = ZERO
    if problem.requirements[-1].kind == "objective":
        robust_part = -problem.sense * checker.check(problem.requirements[-1], guarantees[-1])
    tolerance = STATED_OBJECTIVE * float(abs(plain_part) + abs(robust_part))
    objective = float(plain_part + robust_part)
    if result.status != "unbounded":  # such a result states no objective
        matches = result.objective is not None and abs(result.objective - objective) <= tolerance
        require(matches, f"the objective of the boxes is {objective!r}, not {result.objective!r}")

    for requirement, guarantee in zip(problem.requirements, guarantees, strict=True):
        if requirement.kind != "objective":
            checker.check(requirement, guarantee)
        _check_wording(requirement, guarantee, result.boxes)
    return checker.remarks


def _check_wording(requirement: Requirement, guarantee: Guarantee, boxes: Sequence[ChosenBox]) -> None:
    level = requirement.sign * needed(requirement, boxes)
    limit = float(level) if isinstance(level, Fraction) else None
    relation = ">=" if requirement.sign > 0 else "<="
    expected = (requirement.text, requirement.kind, relation, limit, True)
    stated = (guarantee.text, guarantee.kind, guarantee.relation, guarantee.limit, guarantee.robust)
    require(stated == expected, f"the result misstates {requirement.text!r}")


class _CertifiedTerm(NamedTuple):
    """One source's part of a requirement, with what the result holds for it."""

    source: int
    label: str
    ambiguity: Ambiguity
    coefficients: Sequence[Fraction]  # [box]
    keys: Any  # of its certificate
    atoms: Sequence[Atom]  # of its adversary, which may be missing


class _RequirementChecker:
    """Checks requirements at one choice of boxes. It collects their remarks, and checks each member only once."""

    def __init__(self, problem: Problem, boxes: Sequence[ChosenBox]) -> None:
        self._problem = problem
        self._boxes = boxes
        self._checked_members: list[tuple[int, Any]] = []  # a source, and the keys of its member
        self.remarks: list[str] = []

    def check(self, requirement: Requirement, guarantee: Guarantee) -> Fraction:
        """Checks all that is stated of a requirement, and returns the sum of its proved worst cases."""
        coefficients = requirement.coefficients_at([box.weight for box in self._boxes])
        terms = self._terms(requirement, guarantee, coefficients)

        # The certificates' bounds must reach the level and the stated worst case.
        certificates = [Certificate(term.ambiguity, term.coefficients, term.keys) for term in terms]
        bound = sum((certificate.bound for certificate in certificates), ZERO)
        level_name = "threshold" if requirement.kind == "threshold" else f"level of {requirement.text!r}"
        require(needed(requirement, self._boxes) <= bound, f"the certificate's bound is below the {level_name}")

        size = float(sum(abs(value) for row in coefficients for value in row))
        proved = float(bound)
        claim = proved if guarantee.worst_case is None else float(requirement.sign * guarantee.worst_case)
        require(claim - STATED_WORST_CASE * size <= proved, "the certificate's bound is below the stated worst case")

        # This proves those bounds, and that they are bounds on sets that are not empty.
        for term, certificate in zip(terms, certificates, strict=True):
            check_shapes(term.atoms, self._problem.dimension)
            certificate.check(self._problem.domain, self._boxes)
            self._check_member(term)

        # The requirement holds. The rest checks that the stated worst case is not too low, and that atoms attain it.
        require(claim + ATOM_VALUE * size >= proved, "the stated worst case is below what the certificate proves")
        labels = {term.label for term in terms}
        require(set(guarantee.adversaries) <= labels, "an adversary belongs to no source of its requirement")
        stated_claim = None if guarantee.worst_case is None else claim
        self._check_atoms(terms, stated_claim, size)
        return bound

    def _terms(
        self, requirement: Requirement, guarantee: Guarantee, coefficients: Sequence[Sequence[Fraction]]
    ) -> list[_CertifiedTerm]:
        if not isinstance(guarantee.certificate, Mapping):
            raise Rejected("there is no certificate")
        terms = []
        for source in requirement.sources:
            label = source_label(self._problem, source)
            _, ambiguity = self._problem.all_sources[source]
            keys = guarantee.certificate.get(label)
            atoms = guarantee.adversaries.get(label, ())
            terms.append(_CertifiedTerm(source, label, ambiguity, coefficients[source], keys, atoms))
        return terms

    def _check_member(self, term: _CertifiedTerm) -> None:
        """An empty set would make every claim true. A member is sought only if the certificate holds none."""
        member_keys = term.keys.get("member")
        if (term.source, member_keys) in self._checked_members:
            return
        ambiguity_set = ExactAmbiguitySet(term.ambiguity, self._problem.domain)
        if member_keys is None:
            require(find_member(ambiguity_set, term.atoms) is not None, _MAY_BE_EMPTY)
        else:
            member = ExactDistribution.read(member_keys, self._problem.dimension)
            require(ambiguity_set.contains(member), _MAY_BE_EMPTY)
        self._checked_members.append((term.source, member_keys))

    def _check_atoms(self, terms: Sequence[_CertifiedTerm], claim: float | None, size: float) -> None:
        """Each adversary must be in its set. If every term has one, they must attain the claimed worst case."""
        problem = self._problem
        is_earlier = has_only_threshold(problem) and "member" not in terms[0].keys  # see EARLIER_MASS
        mass_error = EARLIER_MASS if is_earlier else 0.0
        values = []
        for term in terms:
            if term.atoms:
                box_masses = probabilities(term.ambiguity, problem.domain, self._boxes, term.atoms, mass_error)
                coefficients = list(map(float, term.coefficients))
                values.append(float(box_masses @ coefficients))

        if len(values) < len(terms) or claim is None:
            return
        if is_earlier and _has_wide_domain(problem):
            return

        excess = sum(values) - claim
        tolerance = ATOM_VALUE * size
        if is_earlier and excess > tolerance:
            coefficients = list(map(float, terms[0].coefficients))
            gain = gain_beside_edges(problem.domain, self._boxes, coefficients, terms[0].atoms)
            excess = max(excess - gain, 0.0)
            self.remarks.append(_MISLABELLED)
        require(abs(excess) <= tolerance, "the atoms do not attain the stated worst case")


def _has_wide_domain(problem: Problem) -> bool:
    axes = zip(*problem.domain, problem.spreads, strict=True)
    return any(high - low > EARLIER_WIDE * spread for low, high, spread in axes)


def _check_unbounded(problem: Problem, result: ClaimedResult, guarantees: Sequence[Guarantee]) -> None:
    numbers = (result.objective, result.bound, result.gap)
    require(numbers == (None, None, None), "the result says unbounded, but it has an objective, a bound or a gap")
    if result.ray is not None:
        require(isinstance(result.ray, Mapping), WRONG_SIZES)
        direction = read_direction(problem, result.ray)
        _check_ray(problem, result.boxes, direction, result.ray.get("certificates"))
        return

    # An earlier release stored no ray. One along which a single edge moves may do with the boxes' own certificates.
    certificates = [guarantee.certificate for guarantee in guarantees if guarantee.kind != "objective"]
    for direction in single_edge_directions(problem):
        with contextlib.suppress(Rejected):
            _check_ray(problem, result.boxes, direction, certificates)
            return
    raise Rejected("the result says unbounded, but it holds no ray that shows it")


def _check_ray(problem: Problem, boxes: Sequence[ChosenBox], direction: Direction, all_certificates: Any) -> None:
    """`all_certificates` has an entry for each requirement but the objective."""
    requirements = [requirement for requirement in problem.requirements if requirement.kind != "objective"]
    is_complete = isinstance(all_certificates, list) and len(all_certificates) == len(requirements)
    require(is_complete, "the ray has no certificate")
    check_direction(problem, boxes, direction)
    for requirement, certificates in zip(requirements, all_certificates, strict=True):
        check_along(problem, boxes, direction, requirement, certificates)
