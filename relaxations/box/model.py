"""A problem's requirements on one lattice: their worst cases, the best weights, and exact proofs."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from boxdro.problems import clock
from boxdro.problems.arrays import Floats
from boxdro.problems.box.boxes import ChosenBox
from boxdro.problems.box.exact_choice import Extended
from boxdro.problems.box.explicit_model import check_covered
from boxdro.problems.box.variables import Variables, product
from boxdro.relaxations.box.certificates import ProvedTerm, TermToProve, certify
from boxdro.relaxations.box.report import RequirementReport, fields_of
from boxdro.relaxations.box.sources.source import LatticeSource
from boxdro.relaxations.box.tolerances import ACCURACY, LEAST_UNIT, STAKES_IN_A_UNIT, TIE
from boxdro.relaxations.box.weights.sdp import BestWeights, WeightRows, WeightSdp
from boxdro.relaxations.box.worst_case.sampled_term import SampledTerm
from boxdro.relaxations.box.worst_case.term import Bracket, WorstCaseTerm
from boxdro.relaxations.conic.solver import ConicSolver
from boxdro.relaxations.exact.rational import Rejected
from boxdro.relaxations.exact.verify import check_choice, needed
from boxdro.relaxations.margins import at_least

GRACE = 1.0  # seconds that the report of a stopped search may take


class WorstCaseBounds(NamedTuple):
    """The sum of a requirement's worst cases lies between `lower` and `upper`, which has its margin."""

    lower: float
    upper: float
    brackets: list[Bracket]


@dataclass(frozen=True)
class FeasibilityProof:
    """`objective` is the cost as reported. In the lipschitz model there are no findings: they are made at the end."""

    objective: float
    boxes: tuple[ChosenBox, ...]
    findings: list[RequirementReport] | None


def _assessed(terms: Sequence[WorstCaseTerm], point: Floats, below: float, above: float) -> WorstCaseBounds:
    """Narrows the widest bracket until their sum is known well enough."""
    steps = {index: term.narrowing(point, below if len(terms) == 1 else -math.inf) for index, term in enumerate(terms)}
    brackets = [next(step) for step in steps.values()]
    while True:
        lower = sum(item.lower for item in brackets)
        upper = sum(item.ceiling for item in brackets)
        widths = {
            index: brackets[index].upper - brackets[index].lower for index in steps if not brackets[index].accurate
        }
        if upper < below or lower > above or not widths:
            return WorstCaseBounds(lower, upper, brackets)
        if next(steps[widest := max(widths, key=widths.__getitem__)], None) is None:
            del steps[widest]


class RobustModel:
    """Whatever takes long raises `clock.Stopped` once the running clock has stopped; `report` never does."""

    def __init__(
        self, variables: Variables, solver: ConicSolver, model: str = "exact", lipschitz: float | None = None
    ) -> None:
        self.variables, self.solver, problem = variables, solver, variables.problem
        if model == "lipschitz":
            check_covered(problem, "model: the lipschitz model")
        used = sorted({source for item in problem.requirements for source in item.sources})
        sources = {index: LatticeSource(problem, index, variables.lattice, solver) for index in used}
        self._exact = [
            [WorstCaseTerm(variables, sources[i], item) for i in item.sources] for item in problem.requirements
        ]
        self.terms, self.reach, self.margin, self.constant = self._exact, 0.0, 0.0, None
        if model == "lipschitz":
            term = SampledTerm(variables, sources[0], problem.requirements[0])
            self.constant = term.default_constant(variables.levels[0]) if lipschitz is None else float(lipschitz)
            self.terms, self.reach, self.margin = [[term]], term.reach, self.constant * variables.lattice.diagonal
        self._units = [self._unit(index) for index in range(len(self.terms))]

    def unit(self, requirement: int) -> float:
        """The scale of tolerances on a requirement's worst case."""
        return self._units[requirement]

    @property
    def weight_unit(self) -> float:
        """The size that free weights must have."""
        return self._weights.unit

    def bound_worst_case(
        self, requirement: int, point: Floats, below: float = -math.inf, above: float = math.inf
    ) -> WorstCaseBounds:
        """Solves until the sum of the worst cases is known to lie under `below`, over `above`, or to full accuracy."""
        return _assessed(self.terms[requirement], point, below, above)

    def ceiling_apart(self, requirement: int, points: Sequence[Floats]) -> float:
        """An upper bound on the sum of a requirement's worst cases, where each term has a point of its own."""
        pairs = zip(self.terms[requirement], points, strict=True)
        return sum(_assessed([term], point, -math.inf, math.inf).upper for term, point in pairs)

    def needed(self, requirement: int, point: Floats, level: float) -> float:
        """What the sum of the worst cases must at least be at a point, for the requirement to reach a level."""
        needs = self.variables.needs_on_widths[requirement]
        if not needs.any():
            return level
        values = self.variables.with_widths(point)
        given = float(product(needs, values))
        if not math.isfinite(given):
            return -math.inf if math.isnan(given) else -given
        return at_least(level - given, abs(level) + float(product(np.abs(needs), np.abs(values))))

    def best_weights(
        self, point: Floats, margin: float, rows: Floats | None = None, sides: Floats | None = None
    ) -> BestWeights:
        """The best free weights for the point's edges, aiming `margin` units above each level, with rows·x ≤ sides."""
        variables, free = self.variables, slice(self.variables.edges, None)
        limits = [WeightRows(variables.rows, variables.sides, np.zeros(len(variables.sides)))]
        if rows is not None and sides is not None:
            limits.append(WeightRows(rows, sides, np.zeros(len(sides))))
        gain, feasible, adversaries = 0.0, True, []
        accurate = True
        for index, (terms, needs, level) in enumerate(zip(self.terms, variables.needs, variables.levels, strict=True)):
            if terms[0].weighted:
                continue
            found = self.bound_worst_case(index, point)
            adversaries.append([bracket.adversary for bracket in found.brackets])
            if level == -math.inf:
                gain = found.upper
            elif needs[free].any():
                aim = margin * self.unit(index) + min(found.upper - found.lower, self.unit(index))
                accurate &= found.upper - found.lower <= TIE * self.unit(index)
                limits.append(WeightRows(-needs[None], np.array([found.upper - level]), np.array([aim])))
            elif found.upper < self.needed(index, point, level):
                feasible = False
        bound, best, adversary = math.inf, None, None
        if feasible:
            joined = WeightRows(*map(np.concatenate, zip(*limits, strict=True)))
            bound, best, adversary = self._weights.solve(point, margin * self.unit(0), joined)
            if bound == math.inf and not accurate:  # the weights aimed too high to show anything
                bound = -math.inf
        first = [[adversary]] * self.terms[0][0].weighted
        return BestWeights(bound if bound == math.inf else bound - gain, best, first + adversaries)

    def tidied(self, point: Floats) -> Iterator[Floats]:
        return self._weights.tidied(point)

    def prove(self, point: Floats, assessments: Sequence[WorstCaseBounds] | None) -> FeasibilityProof | None:
        """Exact certificates for all requirements, and an exact check of the side constraints.

        Without assessments only constants are tried, which need no SDP and prove the whole domain.
        """
        variables, problem = self.variables, self.variables.problem
        boxes = variables.boxes(point)
        try:
            check_choice(problem, boxes)
        except Rejected:
            return None
        objective, findings = variables.reported_objective(point, boxes), []
        if self.reach:
            level = variables.levels[0] + self.margin
            if assessments is None:
                reached = certify(self._claims(0, boxes, None), boxes, level) is not None
            else:
                reached = assessments[0].lower >= level - ACCURACY * assessments[0].brackets[0].scale
            return FeasibilityProof(objective, boxes, None) if reached else None
        for index, requirement in enumerate(problem.requirements):
            brackets = assessments and assessments[index].brackets
            if requirement.kind == "objective" and brackets and not all(item.accurate for item in brackets):
                brackets = self.bound_worst_case(index, point).brackets
            findings.append(self._finding(index, boxes, brackets or None))
            if (proved := findings[-1].proved) is None:
                return None
            if requirement.kind == "objective":
                objective = float(problem.sense * problem.objective_at(boxes) - sum(item.bound for item in proved))
        return FeasibilityProof(objective, boxes, findings)

    def prove_apart(
        self, requirement: int, boxes: Sequence[Sequence[ChosenBox]], level: Extended
    ) -> list[ProvedTerm] | None:
        """Certificates for a requirement whose terms each have boxes of their own; None if they miss the level."""
        terms = self._exact[requirement]
        below = float(level) if len(terms) == 1 else -math.inf
        pairs = zip(terms, boxes, strict=True)
        brackets = [_assessed([term], self.variables.point(own), below, math.inf).brackets[0] for term, own in pairs]
        if sum(bracket.ceiling for bracket in brackets) < level:
            return None
        proved: list[ProvedTerm] = []
        for claim, own in zip(self._claims(requirement, boxes[0], brackets), boxes, strict=True):
            found = certify([claim], own, level if len(terms) == 1 else -math.inf)
            if found is None:
                return None
            proved += found
        return proved

    def evaluate(self, point: Floats, boxes: Sequence[ChosenBox], requirement: int) -> RequirementReport:
        """A requirement in the exact model, to full accuracy."""
        brackets = _assessed(self._exact[requirement], point, -math.inf, math.inf).brackets
        return self._finding(requirement, boxes, brackets)

    def report(self, point: Floats, proof: FeasibilityProof) -> dict[str, Any]:
        """The fields of a Result that come from the boxes."""
        problem, boxes = self.variables.problem, proof.boxes
        findings = list(proof.findings or [self._finding(0, boxes, None, tried=False)])
        with clock.grace(GRACE), contextlib.suppress(clock.Stopped):
            for index, (requirement, finding) in enumerate(zip(problem.requirements, findings, strict=True)):
                if requirement.kind != "objective" and not finding.accurate(boxes):
                    better = self.evaluate(point, boxes, index)
                    findings[index] = better if better.proved or not finding.proved else finding
        fields = fields_of(self.variables, point, boxes, findings)
        if fields["message"]:
            fields["message"] = f"the lipschitz model accepts these boxes, but {fields['message']}"
        return fields

    @cached_property
    def _weights(self) -> WeightSdp:
        term = self.terms[0][0] if self.terms[0][0].weighted else None
        return WeightSdp(self.variables, self.solver, term, self.variables.levels[0] + self.margin if term else 0.0)

    def _claims(self, index: int, boxes: Sequence[ChosenBox], brackets: Sequence[Bracket] | None) -> list[TermToProve]:
        terms = self._exact[index]
        coefficients = self.variables.problem.requirements[index].coefficients_at([box.weight for box in boxes])
        pairs = itertools.zip_longest(terms, brackets or ())
        return [TermToProve(term.origin, coefficients[term.origin.index], bracket) for term, bracket in pairs]

    def _finding(
        self, index: int, boxes: Sequence[ChosenBox], brackets: Sequence[Bracket] | None, tried: bool = True
    ) -> RequirementReport:
        claims, level = self._claims(index, boxes, brackets), needed(self.variables.problem.requirements[index], boxes)
        proved: list[ProvedTerm] | None = certify(claims, boxes, level) if tried else None
        return RequirementReport(claims, level, proved)

    def _unit(self, index: int) -> float:
        """Σ|coefficients|, or less where the level is close to the greatest value that the boxes can have."""
        variables, terms = self.variables, self.terms[index]
        most = np.concatenate([term.weights(variables.upper) for term in terms])
        free = terms[0].weighted and len(variables.cost) > variables.edges
        size = self._weights.unit if free else float(np.abs(most).sum()) or 1.0
        spare = float(np.maximum(most, 0.0).sum() - variables.levels[index] - self.margin)
        if free or variables.needs[index].any() or spare < 0:
            return size
        return min(size, max(STAKES_IN_A_UNIT * spare, LEAST_UNIT * size))
