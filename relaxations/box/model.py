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
from boxdro.problems.box.explicit_checks import check_covered
from boxdro.problems.box.variables import Variables, dot_ignoring_zeros
from boxdro.relaxations.box.certificates import ProvedTerm, TermToProve, certify
from boxdro.relaxations.box.report import RequirementReport, result_fields
from boxdro.relaxations.box.sources.source import LatticeSource
from boxdro.relaxations.box.tolerances import ACCURACY, LEAST_UNIT, SCALE_PER_GAIN, TIE
from boxdro.relaxations.box.weights.program import WeightRows
from boxdro.relaxations.box.weights.sdp import BestWeights, WeightSdp, WeightSolution
from boxdro.relaxations.box.weights.tidying import tidied
from boxdro.relaxations.box.worst_case.adversary import Adversary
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
    brackets: list[Bracket]  # [term]


@dataclass(frozen=True)
class FeasibilityProof:
    """Boxes that meet every requirement and side constraint."""

    objective: float  # the cost as it is reported
    boxes: tuple[ChosenBox, ...]
    reports: list[RequirementReport] | None  # None in the lipschitz model, which makes them at the end


class _OtherRequirements(NamedTuple):
    """What the requirements whose worst cases do not depend on the free weights ask of those, at given edges."""

    rows: list[WeightRows]
    objective_part: float  # an upper bound on the worst case in the objective, which the cost loses
    feasible: bool  # False if one without free weights is missed
    accurate: bool  # whether the worst cases behind the rows are known to within a tie
    adversaries: list[list[Adversary | None]]  # [requirement][term]


def _bound_sum(
    terms: Sequence[WorstCaseTerm], point: Floats, below: float = -math.inf, above: float = math.inf
) -> WorstCaseBounds:
    """Narrows the widest bracket until their sum is under `below`, over `above`, or as accurate as it can be."""
    term_below = below if len(terms) == 1 else -math.inf
    narrowings = {index: term.narrowing(point, term_below) for index, term in enumerate(terms)}
    brackets = [next(narrowing) for narrowing in narrowings.values()]
    while True:
        lower = sum(bracket.lower for bracket in brackets)
        upper = sum(bracket.ceiling for bracket in brackets)
        unfinished = [index for index in narrowings if not brackets[index].accurate]
        if upper < below or lower > above or not unfinished:
            return WorstCaseBounds(lower, upper, brackets)

        widest = max(unfinished, key=lambda index: brackets[index].upper - brackets[index].lower)
        if next(narrowings[widest], None) is None:
            del narrowings[widest]


class RobustModel:
    """The requirements of a problem, in the exact or the lipschitz model.

    Whatever takes long raises `clock.Stopped` once the running clock has stopped; `report` never does.
    """

    def __init__(
        self, variables: Variables, solver: ConicSolver, model: str = "exact", lipschitz: float | None = None
    ) -> None:
        self.variables = variables
        self.solver = solver
        problem = variables.problem
        if model == "lipschitz":
            check_covered(problem, "model: the lipschitz model")

        used = {index for requirement in problem.requirements for index in requirement.sources}
        sources = {index: LatticeSource(problem, index, variables.lattice, solver) for index in sorted(used)}
        self._exact_terms: list[list[WorstCaseTerm]] = []
        for requirement in problem.requirements:
            terms = [WorstCaseTerm(variables, sources[index], requirement) for index in requirement.sources]
            self._exact_terms.append(terms)

        self.terms = self._exact_terms  # [requirement][term]
        self.reach = 0.0  # 1 if atoms lie on lattice points
        self.lipschitz_constant: float | None = None  # L
        self.margin = 0.0  # L‖δ‖₂
        if model == "lipschitz":
            term = SampledTerm(variables, sources[0], problem.requirements[0])
            self.terms = [[term]]
            self.reach = term.reach
            if lipschitz is None:
                lipschitz = term.default_constant(variables.levels[0])
            self.lipschitz_constant = float(lipschitz)
            self.margin = self.lipschitz_constant * variables.lattice.diagonal
        self._units = [self._unit(index) for index in range(len(self.terms))]

    def unit(self, requirement: int) -> float:
        """The scale of tolerances on a requirement's worst case."""
        return self._units[requirement]

    @property
    def weight_unit(self) -> float:
        """The size that free weights must have."""
        return self._weight_sdp.unit

    def bound_worst_case(
        self, requirement: int, point: Floats, below: float = -math.inf, above: float = math.inf
    ) -> WorstCaseBounds:
        """Solves until the sum of the worst cases is known to lie under `below`, over `above`, or to full accuracy."""
        return _bound_sum(self.terms[requirement], point, below, above)

    def ceiling_apart(self, requirement: int, points: Sequence[Floats]) -> float:
        """An upper bound on the sum of a requirement's worst cases, where each term has a point of its own."""
        pairs = zip(self.terms[requirement], points, strict=True)
        return sum(_bound_sum([term], point).upper for term, point in pairs)

    def needed(self, requirement: int, point: Floats, level: float) -> float:
        """What the sum of the worst cases must at least be at a point, for the requirement to reach a level."""
        factors = self.variables.requirement_rows_on_widths[requirement]
        if not factors.any():
            return level
        values = self.variables.with_widths(point)
        linear_part = float(dot_ignoring_zeros(factors, values))
        if math.isnan(linear_part):
            return -math.inf
        if math.isinf(linear_part):
            return -linear_part
        linear_terms = float(dot_ignoring_zeros(np.abs(factors), np.abs(values)))
        return at_least(level - linear_part, abs(level) + linear_terms)

    def best_weights(
        self, point: Floats, margin: float, rows: Floats | None = None, sides: Floats | None = None
    ) -> BestWeights:
        """The best free weights for the point's edges, aiming `margin` units above each level, with rows·x ≤ sides."""
        variables = self.variables
        blocks = [WeightRows(variables.rows, variables.sides, np.zeros(len(variables.sides)))]
        if rows is not None and sides is not None:
            blocks.append(WeightRows(rows, sides, np.zeros(len(sides))))
        others = self._other_requirements(point, margin)
        blocks += others.rows

        solution = WeightSolution(math.inf)
        if others.feasible:
            all_rows = WeightRows(*map(np.concatenate, zip(*blocks, strict=True)))
            solution = self._weight_sdp.solve(point, margin * self.unit(0), all_rows)
            if solution.bound == math.inf and not others.accurate:  # the weights aimed too high to show anything
                solution = solution._replace(bound=-math.inf)

        bound = solution.bound
        if bound != math.inf:
            bound -= others.objective_part
        adversaries = others.adversaries
        if self.terms[0][0].weighted:
            adversaries = [[solution.adversary], *adversaries]
        return BestWeights(bound, solution.point, adversaries)

    def tidied(self, point: Floats) -> Iterator[Floats]:
        """Points near this one, with weights in few digits and on their active constraints."""
        return tidied(self.variables, point, self.weight_unit)

    def prove(self, point: Floats, assessments: Sequence[WorstCaseBounds] | None) -> FeasibilityProof | None:
        """Exact certificates for all requirements, and an exact check of the side constraints.

        `assessments` bound each requirement's worst case at the point. Without them only constants are tried, which
        need no SDP and prove the whole domain.
        """
        problem = self.variables.problem
        boxes = self.variables.boxes(point)
        try:
            check_choice(problem, boxes)
        except Rejected:
            return None

        objective = self.variables.reported_objective(point, boxes)
        if self.reach:
            reached = self._reaches_lipschitz_level(boxes, assessments)
            return FeasibilityProof(objective, boxes, None) if reached else None

        reports = []
        for index, requirement in enumerate(problem.requirements):
            is_objective = requirement.kind == "objective"
            brackets = assessments[index].brackets if assessments else None
            if is_objective and brackets and not all(bracket.accurate for bracket in brackets):
                brackets = self.bound_worst_case(index, point).brackets

            report = self._certified(index, boxes, brackets)
            if report.proved is None:
                return None
            reports.append(report)
            if is_objective:
                worst_case = sum(proof.bound for proof in report.proved)
                objective = float(problem.sense * problem.objective_at(boxes) - worst_case)
        return FeasibilityProof(objective, boxes, reports)

    def prove_apart(
        self, requirement: int, boxes: Sequence[Sequence[ChosenBox]], level: Extended
    ) -> list[ProvedTerm] | None:
        """Certificates for a requirement whose terms each have boxes of their own; None if they miss the level."""
        terms = self._exact_terms[requirement]
        term_level = level if len(terms) == 1 else -math.inf
        brackets = []
        for term, own_boxes in zip(terms, boxes, strict=True):
            point = self.variables.point(own_boxes)
            brackets += _bound_sum([term], point, below=float(term_level)).brackets
        if sum(bracket.ceiling for bracket in brackets) < level:
            return None

        proved: list[ProvedTerm] = []
        terms_to_prove = self._terms_to_prove(requirement, boxes[0], brackets)
        for term_to_prove, own_boxes in zip(terms_to_prove, boxes, strict=True):
            proofs = certify([term_to_prove], own_boxes, term_level)
            if proofs is None:
                return None
            proved += proofs
        return proved

    def evaluate(self, point: Floats, boxes: Sequence[ChosenBox], requirement: int) -> RequirementReport:
        """A requirement in the exact model, to full accuracy."""
        bounds = _bound_sum(self._exact_terms[requirement], point)
        return self._certified(requirement, boxes, bounds.brackets)

    def report(self, point: Floats, proof: FeasibilityProof) -> dict[str, Any]:
        """The fields of a Result that come from the boxes. Worst cases that are not yet accurate are solved again."""
        requirements = self.variables.problem.requirements
        boxes = proof.boxes
        reports = list(proof.reports or [self._uncertified(0, boxes, brackets=None)])
        with clock.grace(GRACE), contextlib.suppress(clock.Stopped):
            for index, (requirement, report) in enumerate(zip(requirements, reports, strict=True)):
                if requirement.kind == "objective" or report.is_accurate(boxes):
                    continue
                refined = self.evaluate(point, boxes, index)
                if refined.proved or not report.proved:
                    reports[index] = refined

        fields = result_fields(self.variables, point, boxes, reports)
        if fields["message"]:
            fields["message"] = f"the lipschitz model accepts these boxes, but {fields['message']}"
        return fields

    @cached_property
    def _weight_sdp(self) -> WeightSdp:
        term = self.terms[0][0]
        if not term.weighted:
            return WeightSdp(self.variables, self.solver, term=None, level=0.0)
        level = self.variables.levels[0] + self.margin
        return WeightSdp(self.variables, self.solver, term, level)

    def _other_requirements(self, point: Floats, margin: float) -> _OtherRequirements:
        """Bounds the worst case of each requirement but the threshold. One with free weights then becomes a row."""
        variables = self.variables
        rows = []
        objective_part = 0.0
        feasible = True
        accurate = True
        adversaries = []
        requirements = zip(self.terms, variables.requirement_rows, variables.levels, strict=True)
        for index, (terms, factors, level) in enumerate(requirements):
            if terms[0].weighted:
                continue
            bounds = self.bound_worst_case(index, point)
            adversaries.append([bracket.adversary for bracket in bounds.brackets])
            if level == -math.inf:
                objective_part = bounds.upper
            elif factors[variables.edge_count :].any():
                unit = self.unit(index)
                width = bounds.upper - bounds.lower
                accurate &= width <= TIE * unit
                row_margin = margin * unit + min(width, unit)
                side = bounds.upper - level
                rows.append(WeightRows(-factors[None], np.array([side]), np.array([row_margin])))
            elif bounds.upper < self.needed(index, point, level):
                feasible = False
        return _OtherRequirements(rows, objective_part, feasible, accurate, adversaries)

    def _reaches_lipschitz_level(
        self, boxes: Sequence[ChosenBox], assessments: Sequence[WorstCaseBounds] | None
    ) -> bool:
        level = self.variables.levels[0] + self.margin
        if assessments is None:
            return certify(self._terms_to_prove(0, boxes, brackets=None), boxes, level) is not None
        bounds = assessments[0]
        return bounds.lower >= level - ACCURACY * bounds.brackets[0].scale

    def _terms_to_prove(
        self, index: int, boxes: Sequence[ChosenBox], brackets: Sequence[Bracket] | None
    ) -> list[TermToProve]:
        requirement = self.variables.problem.requirements[index]
        coefficients = requirement.coefficients_at([box.weight for box in boxes])
        pairs = itertools.zip_longest(self._exact_terms[index], brackets or ())
        return [TermToProve(term.source, coefficients[term.source.index], bracket) for term, bracket in pairs]

    def _uncertified(
        self, index: int, boxes: Sequence[ChosenBox], brackets: Sequence[Bracket] | None
    ) -> RequirementReport:
        """A requirement's terms and level, with nothing proved."""
        terms = self._terms_to_prove(index, boxes, brackets)
        level = needed(self.variables.problem.requirements[index], boxes)
        return RequirementReport(terms, level, proved=None)

    def _certified(
        self, index: int, boxes: Sequence[ChosenBox], brackets: Sequence[Bracket] | None
    ) -> RequirementReport:
        """The same, with certificates if the brackets give any."""
        report = self._uncertified(index, boxes, brackets)
        return report._replace(proved=certify(report.terms, boxes, report.level))

    def _unit(self, index: int) -> float:
        """Σ|coefficients|, or less where the level is close to the greatest value that the boxes can have."""
        variables = self.variables
        terms = self.terms[index]
        has_free_weights = len(variables.cost) > variables.edge_count
        if terms[0].weighted and has_free_weights:
            return self.weight_unit

        coefficients = np.concatenate([term.weights(variables.upper) for term in terms])
        size = float(np.abs(coefficients).sum()) or 1.0
        greatest_value = np.maximum(coefficients, 0.0).sum()
        spare = float(greatest_value - variables.levels[index] - self.margin)
        if variables.requirement_rows[index].any() or spare < 0:
            return size
        return min(size, max(SCALE_PER_GAIN * spare, LEAST_UNIT * size))
