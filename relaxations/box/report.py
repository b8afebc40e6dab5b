"""What is known of given boxes, as users see it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from boxdro.problems.arrays import Floats
from boxdro.problems.box.boxes import Atom, ChosenBox
from boxdro.problems.box.exact_choice import Extended
from boxdro.problems.box.guarantees import Guarantee, only_threshold, source_label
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

    claims: list[TermToProve]
    level: Extended
    proved: list[ProvedTerm] | None

    def accurate(self, boxes: Sequence[ChosenBox]) -> bool:
        """Whether solving again would tell no more."""
        if self.proved is None:
            return False
        return all(
            claim.bracket.accurate if claim.bracket else _attains(claim, boxes, _member_atoms(claim, boxes), item.bound)
            for claim, item in zip(self.claims, self.proved, strict=True)
        )


def _member_atoms(claim: TermToProve, boxes: Sequence[ChosenBox]) -> tuple[Atom, ...]:
    atoms = []
    for mass, at in zip(*claim.source.member, strict=True):
        position = tuple(map(float, at))
        side = tuple((value > exact(shown)) - (value < exact(shown)) for value, shown in zip(at, position, strict=True))
        atoms.append(Atom(float(mass), position, side, boxes_at(boxes, position, side)))
    return tuple(sorted(atoms, key=lambda atom: -atom.mass))


def _shown_axis(
    source: LatticeSource, boxes: Sequence[ChosenBox], axis: int, places: Floats, known: Floats
) -> list[Any]:
    """Each place's number and side. An atom on an edge or just beside one is shown at the edge's own number."""
    lattice, given = source.lattice, [(box.lower[axis], box.upper[axis]) for box in boxes]
    own = source.inside.support.edges[axis].tolist()
    values = [*own, *(value for pair in given for value in pair)]
    edges = np.array([*(lattice.position(axis, value) for value in own), *known[:, :, axis].ravel()])
    order = edges.argsort(kind="stable")
    after = edges[order].searchsorted(places).clip(1, len(edges) - 1)
    nearest = order[after - (places - edges[order][after - 1] <= edges[order][after] - places)]
    shown = []
    for place, edge, offset in zip(places.tolist(), nearest.tolist(), (places - edges[nearest]).tolist(), strict=True):
        value = lattice.real(axis, place)
        close = abs(offset) <= AT_AN_EDGE * source.whitening.unit[axis] + 2 * math.ulp(place) or value == values[edge]
        shown.append((values[edge], (offset > 0) - (offset < 0)) if close else (value, 0))
    return shown


def _atoms(
    source: LatticeSource, boxes: Sequence[ChosenBox], adversary: Adversary, corners: Floats
) -> tuple[Atom, ...]:
    weight = adversary.masses * (1 + (source.whitening.offsets(adversary.positions) ** 2).sum(axis=1))
    heavy = np.flatnonzero(weight > SHOWN)
    heavy = heavy[np.argsort(-adversary.masses[heavy], kind="stable")]
    masses = adversary.masses[heavy] / adversary.masses[heavy].sum()
    axes = [_shown_axis(source, boxes, *item, corners) for item in enumerate(adversary.positions[heavy].T)]
    places = [tuple(zip(*pairs, strict=True)) for pairs in zip(*axes, strict=True)]
    pairs = zip(masses.tolist(), places, strict=True)
    return tuple(Atom(mass, position, side, boxes_at(boxes, position, side)) for mass, (position, side) in pairs)


def _size(claim: TermToProve) -> float:
    return float(sum(map(abs, claim.coefficients)))


def _attains(
    claim: TermToProve, boxes: Sequence[ChosenBox], atoms: Sequence[Atom], value: Extended, share: float = SOLVED
) -> bool:
    try:
        found = probabilities(claim.source.ambiguity, claim.source.domain, boxes, atoms)
    except Rejected:
        return False
    return bool(abs(found @ np.array(claim.coefficients, dtype=float) - float(value)) <= share * _size(claim))


def _term(
    claim: TermToProve, proved: ProvedTerm | None, boxes: Sequence[ChosenBox], corners: Floats
) -> tuple[Any, ...]:
    """A term's worst case from below and from above, and atoms that attain it."""
    bracket = claim.bracket
    lower = max(bracket.lower if bracket else -math.inf, float(proved.bound) if proved else -math.inf)
    lower = min(lower, float(sum(value for value in claim.coefficients if value > 0)))
    adversary = bracket and bracket.adversary
    atoms = _atoms(claim.source, boxes, adversary, corners) if adversary else _member_atoms(claim, boxes)
    return lower, bracket.upper if bracket else math.inf, atoms * _attains(claim, boxes, atoms, lower, REPORTED)


def _shortfall(requirement: Requirement, finding: RequirementReport, lower: float, upper: float) -> str:
    """Why a requirement is not proved."""
    sign, level, size = requirement.sign, float(finding.level), sum(map(_size, finding.claims))
    accurate, (most, below) = upper - lower <= REPORTED * size, ("most", "below") if sign > 0 else ("least", "above")
    limit = f"the {'threshold' if requirement.kind == 'threshold' else 'limit'} {sign * level + 0.0:.15g}"
    where = "" if requirement.kind == "threshold" else f" in {requirement.text!r}"
    scale = sum(claim.bracket.scale for claim in finding.claims if claim.bracket)
    if not any(claim.bracket for claim in finding.claims):
        return "there was no time left to evaluate them"
    if upper < level - SOLVED * scale:
        shown = f"{sign * lower + 0.0:.7g}" if accurate else f"at {most} {sign * upper:.7g}"
        return f"their exact worst case{where} is {shown}, {below} {limit}"
    if accurate and math.isfinite(level):
        return f"their worst case{where} ties with {limit}, and no exact proof was found"
    if any((found := claim.source.inside.interior) and found.moment_room <= ROOM for claim in finding.claims):
        return f"an ambiguity set has no variance to spare, so nothing is proved of their worst case{where}"
    return f"the SDP solver failed on their worst case{where}, so nothing is proved"


def fields_of(
    variables: Variables, point: Floats, boxes: Sequence[ChosenBox], findings: Sequence[RequirementReport]
) -> dict[str, Any]:
    """The fields that a Result and an Evaluation share. `message` says why the boxes are not robust."""
    problem, corners, guarantees, messages = variables.problem, variables.corners(point), [], []
    for requirement, finding in zip(problem.requirements, findings, strict=True):
        claims, level, proved = finding
        terms = [_term(claim, proved[index] if proved else None, boxes, corners) for index, claim in enumerate(claims)]
        lower, upper = (sum(term[end] for term in terms) for end in (0, 1))
        if proved and requirement.kind == "objective":
            lower = float(sum(item.bound for item in proved))
        known = proved or upper - lower <= REPORTED * sum(map(_size, claims))
        labels, sign = [source_label(problem, claim.source.index) for claim in claims], requirement.sign
        guarantee = Guarantee(
            text=requirement.text,
            kind=requirement.kind,
            worst_case=sign * (max(lower, float(level)) if proved else lower) + 0.0 if known else None,
            relation=">=" if sign > 0 else "<=",
            limit=float(sign * level) if isinstance(level, Fraction) else None,
            robust=proved is not None,
            adversaries={label: term[2] for label, term in zip(labels, terms, strict=True)},
            certificate=None if proved is None else {label: proved[i].keys for i, label in enumerate(labels)},
        )
        guarantees.append(guarantee)
        messages += [] if proved else [_shortfall(requirement, finding, lower, upper)]
    worst_case, atoms, certificate = guarantees[0].headline()
    if only_threshold(problem) and certificate:
        certificate = {"threshold": repr(problem.threshold), **next(iter(certificate.values()))}
    return {
        "boxes": tuple(boxes),
        "worst_case": worst_case,
        "robust": not messages,
        "atoms": atoms,
        "certificate": certificate,
        "requirements": () if only_threshold(problem) else tuple(guarantees),
        "message": "; ".join(messages) or None,
    }
