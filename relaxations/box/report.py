"""What is known of given boxes, as users see it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.box.boxes import Atom, ChosenBox
from boxdro.problems.box.exact_choice import Extended
from boxdro.problems.box.guarantees import Guarantee, has_only_threshold, source_label
from boxdro.problems.box.problem import Problem
from boxdro.problems.box.requirements import Requirement
from boxdro.problems.box.variables import Variables
from boxdro.problems.input.numbers import exact
from boxdro.relaxations.box.certificates import ProvedTerm, TermToProve
from boxdro.relaxations.box.sources.source import LatticeSource
from boxdro.relaxations.box.tolerances import AT_AN_EDGE, REPORTED, ROOM, SHOWN, SOLVED
from boxdro.relaxations.box.worst_case.adversary import Adversary
from boxdro.relaxations.exact.atoms import boxes_at, probabilities
from boxdro.relaxations.exact.rational import Rejected


class RequirementReport(NamedTuple):
    """One requirement at given boxes: its terms, what their sum has to reach, and their certificates if it does."""

    terms: list[TermToProve]
    level: Extended
    proved: list[ProvedTerm] | None

    @property
    def size(self) -> float:
        return sum(_size(term) for term in self.terms)

    def is_accurate(self, boxes: Sequence[ChosenBox]) -> bool:
        """Whether solving again would tell no more."""
        if self.proved is None:
            return False
        for term, proof in zip(self.terms, self.proved, strict=True):
            if term.bracket:
                accurate = term.bracket.accurate
            else:
                accurate = _attains(term, boxes, _member_atoms(term.source, boxes), proof.bound, SOLVED)
            if not accurate:
                return False
        return True


class _TermOutcome(NamedTuple):
    """A term's worst case from below and from above, and atoms that attain it, if any are known."""

    lower: float
    upper: float
    atoms: tuple[Atom, ...]


def _sign(difference: Fraction | float) -> int:
    return (difference > 0) - (difference < 0)


def _size(term: TermToProve) -> float:
    return float(sum(map(abs, term.coefficients)))


def _member_atoms(source: LatticeSource, boxes: Sequence[ChosenBox]) -> tuple[Atom, ...]:
    """The source's exact member as atoms, the heaviest first."""
    atoms = []
    for mass, exact_position in zip(source.member.masses, source.member.positions, strict=True):
        position = tuple(map(float, exact_position))
        side = tuple(_sign(value - exact(shown)) for value, shown in zip(exact_position, position, strict=True))
        atoms.append(Atom(float(mass), position, side, boxes_at(boxes, position, side)))
    return tuple(sorted(atoms, key=lambda atom: -atom.mass))


def _nearest(edges: Floats, places: Floats) -> Ints:
    """For each place, the index of the nearest edge."""
    order = edges.argsort(kind="stable")
    ascending = edges[order]
    after = ascending.searchsorted(places).clip(1, len(edges) - 1)
    before = after - 1
    is_nearer_before = places - ascending[before] <= ascending[after] - places
    return order[np.where(is_nearer_before, before, after)]


def _shown_coordinates(
    source: LatticeSource, boxes: Sequence[ChosenBox], axis: int, places: Floats, corners: Floats
) -> list[tuple[float, int]]:
    """Each place's number in the problem's units, and its side.

    An atom on an edge or just beside one is shown at the edge's own number.
    """
    lattice = source.lattice
    values = source.inside.support.edges[axis].tolist()
    support_edges = [lattice.position(axis, value) for value in values]
    for box in boxes:
        values += [box.lower[axis], box.upper[axis]]
    edges = np.array([*support_edges, *corners[:, :, axis].ravel()])

    nearest = _nearest(edges, places)
    offsets = places - edges[nearest]
    tolerance = AT_AN_EDGE * source.whitening.unit[axis]
    shown = []
    for place, edge, offset in zip(places.tolist(), nearest.tolist(), offsets.tolist(), strict=True):
        value = lattice.value_at(axis, place)
        is_close = abs(offset) <= tolerance + 2 * math.ulp(place)
        if is_close or value == values[edge]:
            shown.append((values[edge], _sign(offset)))
        else:
            shown.append((value, 0))
    return shown


def _adversary_atoms(
    source: LatticeSource, boxes: Sequence[ChosenBox], adversary: Adversary, corners: Floats
) -> tuple[Atom, ...]:
    """The atoms that matter to the mass or to the second moment, the heaviest first."""
    squared_distances = (source.whitening.offsets(adversary.positions) ** 2).sum(axis=1)
    kept = np.flatnonzero(adversary.masses * (1 + squared_distances) > SHOWN)
    order = kept[np.argsort(-adversary.masses[kept], kind="stable")]
    masses = adversary.masses[order] / adversary.masses[order].sum()

    columns = []
    for axis, places in enumerate(adversary.positions[order].T):
        columns.append(_shown_coordinates(source, boxes, axis, places, corners))

    atoms = []
    for mass, *coordinates in zip(masses.tolist(), *columns, strict=True):
        position, side = zip(*coordinates, strict=True)
        atoms.append(Atom(mass, position, side, boxes_at(boxes, position, side)))
    return tuple(atoms)


def _attains(
    term: TermToProve, boxes: Sequence[ChosenBox], atoms: Sequence[Atom], value: Extended, tolerance: float
) -> bool:
    """Whether the atoms lie in the set and give the term this value, to within a share of its size."""
    try:
        box_probabilities = probabilities(term.source.ambiguity, term.source.domain, boxes, atoms)
    except Rejected:
        return False
    attained = box_probabilities @ np.array(term.coefficients, dtype=float)
    return bool(abs(attained - float(value)) <= tolerance * _size(term))


def _outcome(term: TermToProve, proof: ProvedTerm | None, boxes: Sequence[ChosenBox], corners: Floats) -> _TermOutcome:
    bracket = term.bracket
    lower = bracket.lower if bracket else -math.inf
    upper = bracket.upper if bracket else math.inf
    if proof:
        lower = max(lower, float(proof.bound))
    greatest_value = sum(coefficient for coefficient in term.coefficients if coefficient > 0)
    lower = min(lower, float(greatest_value))

    if bracket and bracket.adversary:
        atoms = _adversary_atoms(term.source, boxes, bracket.adversary, corners)
    else:
        atoms = _member_atoms(term.source, boxes)
    if not _attains(term, boxes, atoms, lower, REPORTED):
        atoms = ()
    return _TermOutcome(lower, upper, atoms)


def _has_no_spare_variance(source: LatticeSource) -> bool:
    interior = source.inside.interior
    return interior is not None and interior.moment_room <= ROOM


def _why_unproved(requirement: Requirement, report: RequirementReport, lower: float, upper: float) -> str:
    brackets = [term.bracket for term in report.terms if term.bracket]
    if not brackets:
        return "there was no time left to evaluate them"

    sign = requirement.sign
    level = float(report.level)
    if requirement.kind == "threshold":
        limit = f"the threshold {sign * level + 0.0:.15g}"
        where = ""
    else:
        limit = f"the limit {sign * level + 0.0:.15g}"
        where = f" in {requirement.text!r}"

    accurate = upper - lower <= REPORTED * report.size
    scale = sum(bracket.scale for bracket in brackets)
    if upper < level - SOLVED * scale:
        bounded = "at most" if sign > 0 else "at least"
        side = "below" if sign > 0 else "above"
        shown = f"{sign * lower + 0.0:.7g}" if accurate else f"{bounded} {sign * upper:.7g}"
        return f"their exact worst case{where} is {shown}, {side} {limit}"
    if accurate and math.isfinite(level):
        return f"their worst case{where} ties with {limit}, and no exact proof was found"
    if any(_has_no_spare_variance(term.source) for term in report.terms):
        return f"an ambiguity set has no variance to spare, so nothing is proved of their worst case{where}"
    return f"the SDP solver failed on their worst case{where}, so nothing is proved"


def _guarantee(
    problem: Problem, requirement: Requirement, report: RequirementReport, boxes: Sequence[ChosenBox], corners: Floats
) -> tuple[Guarantee, str | None]:
    """What a result says of one requirement, and why it is not proved, if it is not."""
    terms, level, proved = report
    sign = requirement.sign
    labels = [source_label(problem, term.source.index) for term in terms]
    outcomes = []
    for index, term in enumerate(terms):
        proof = proved[index] if proved else None
        outcomes.append(_outcome(term, proof, boxes, corners))
    lower = sum(outcome.lower for outcome in outcomes)
    upper = sum(outcome.upper for outcome in outcomes)

    worst_case = None
    certificate = None
    message = None
    if proved:
        if requirement.kind == "objective":
            lower = float(sum(proof.bound for proof in proved))
        worst_case = sign * max(lower, float(level)) + 0.0
        certificate = {label: proof.keys for label, proof in zip(labels, proved, strict=True)}
    else:
        if upper - lower <= REPORTED * report.size:
            worst_case = sign * lower + 0.0
        message = _why_unproved(requirement, report, lower, upper)

    limit = float(sign * level) if isinstance(level, Fraction) else None
    adversaries = {label: outcome.atoms for label, outcome in zip(labels, outcomes, strict=True)}
    guarantee = Guarantee(
        text=requirement.text,
        kind=requirement.kind,
        worst_case=worst_case,
        relation=">=" if sign > 0 else "<=",
        limit=limit,
        robust=proved is not None,
        adversaries=adversaries,
        certificate=certificate,
    )
    return guarantee, message


def result_fields(
    variables: Variables, point: Floats, boxes: Sequence[ChosenBox], reports: Sequence[RequirementReport]
) -> dict[str, Any]:
    """The fields that a Result and an Evaluation share. `message` says why the boxes are not robust."""
    problem = variables.problem
    corners = variables.corners(point)
    guarantees = []
    messages = []
    for requirement, report in zip(problem.requirements, reports, strict=True):
        guarantee, message = _guarantee(problem, requirement, report, boxes, corners)
        guarantees.append(guarantee)
        if message:
            messages.append(message)

    worst_case, atoms, certificate = guarantees[0].headline()
    if has_only_threshold(problem) and certificate:
        only_term = next(iter(certificate.values()))
        certificate = {"threshold": repr(problem.threshold), **only_term}
    return {
        "boxes": tuple(boxes),
        "worst_case": worst_case,
        "robust": not messages,
        "atoms": atoms,
        "certificate": certificate,
        "requirements": () if has_only_threshold(problem) else tuple(guarantees),
        "message": "; ".join(messages) or None,
    }
