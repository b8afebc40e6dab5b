"""Evaluates candidates by their SDPs: each becomes a proved incumbent, or gives cuts."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, field

import numpy as np

from boxdro.bnb.box.cuts.pool import CutPool
from boxdro.bnb.box.cuts.separation import CutSeparator
from boxdro.bnb.box.heuristics.rounding import EdgeRounder
from boxdro.bnb.box.incumbent import BoxIncumbent, BoxSolution
from boxdro.bnb.box.layout import BoxLayout, NodeRanges, box_layout
from boxdro.bnb.box.open_sides import OpenSides, costless_edges
from boxdro.bnb.box.tolerances import NARROWEST, SAFETY, SETTLED, TIE, WEIGHT_MARGINS
from boxdro.bnb.levers import Levers
from boxdro.bnb.node import Fate
from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.box.variables import Variables
from boxdro.relaxations.box.model import FeasibilityProof, RobustModel, WorstCaseBounds
from boxdro.relaxations.box.worst_case.adversary import Adversary
from boxdro.relaxations.margins import at_least

MAX_TIES = 24  # after this many unprovable ties, the rest are pruned with the choices that fall short
MAX_CACHED_EVALUATIONS = 4096


@dataclass
class CandidateEvaluation:
    """What the SDPs have shown of one choice of edges."""

    fate: Fate = Fate.UNRESOLVED  # that of a leaf with these edges
    bound: float = -math.inf  # on their cost
    slots: list[int] = field(default_factory=list)  # of the new cuts in the pool
    adversary: Adversary | None = None  # the last that was found
    shortfall: float = 0.0  # by how many units a requirement was missed


class CandidateEvaluator:
    """Solves the SDPs of a box search, and owns the pool of the cuts that they give.

    Its points and ranges count lattice lines from near the mass, like those of a node's state. Whatever value a point
    has for an open side, `evaluate`, `separate` and `offer` take that side at the domain's end.
    """

    def __init__(self, model: RobustModel, incumbent: BoxIncumbent, levers: Levers) -> None:
        variables = model.variables
        self.model = model
        self.incumbent = incumbent
        self.variables = variables
        self.levers = levers
        self.layout, self.root_ranges = box_layout(model)
        self.open_sides = OpenSides(variables, self.layout, enabled=levers["open-sides"])
        self.open_sides.narrow(self.root_ranges)
        self.pool = CutPool(self.layout)
        self.separator = CutSeparator(model, self.pool, levers)

        # For each requirement. A robust objective is one too, with the level −∞.
        requirements = range(len(model.terms))
        self.units = np.array([model.unit(requirement) for requirement in requirements])
        self.targets = variables.levels + model.margin  # what the model asks for
        self.levels = self.targets - SAFETY * self.units  # choices whose worst case is below these are pruned
        self.tie_levels = self.targets + TIE * self.units  # and those that are not above these may go unproved
        self.has_robust_objective = bool((self.levels == -np.inf).any())
        self.tie_count = 0

        self.owners = _requirement_of_each_term(model)
        self.costless_edges = costless_edges(variables)
        self.narrowest = _narrowest_ranges(model, self.layout)  # a range that is no wider is not split
        self.shift = _lattice_shift(variables)  # added to a point, it counts lines from the lattice's origin

        self._rounder = EdgeRounder(variables, self.layout)
        self._requirement_order = np.argsort(-self.levels, kind="stable").tolist()  # the objective is last
        self._evaluations: dict[bytes, CandidateEvaluation] = {}

    def terms_of(self, requirement: int) -> Ints:
        return np.flatnonzero(self.owners == requirement)

    def is_constraint(self, requirement: int) -> bool:
        """False for a robust objective."""
        return self.levels[requirement] > -np.inf

    def greatest_values(self) -> Floats:
        """For each requirement, the sum of its positive weights, which no worst case exceeds."""
        rewards = np.maximum(self.layout.weights, 0.0)
        sums = np.bincount(self.owners, rewards.sum(axis=1))
        return np.asarray(sums, dtype=float)

    def has_evaluated(self, point: Floats) -> bool:
        return self._cache_key(point) in self._evaluations

    def evaluate(self, point: Floats, gaps: Floats | None = None) -> CandidateEvaluation:
        """Solves for a point's edges, with the best weights for them. The cuts are made to suit a node's `gaps`."""
        key = self._cache_key(point)
        if key in self._evaluations:
            return self._evaluations[key]

        self.separator.gaps = self.root_ranges.gaps if gaps is None else gaps
        snapped = self._rounder.snapped(point)
        if self.variables.edge_count < len(snapped):
            evaluation = self._evaluate_with_free_weights(snapped)
        else:
            evaluation = self._evaluate_with_fixed_weights(snapped)

        if len(self._evaluations) > MAX_CACHED_EVALUATIONS:
            self._evaluations.clear()
        self._evaluations[key] = evaluation
        return evaluation

    def defeats(self, term_bounds: Floats, point: Floats, levels: Floats | None = None) -> bool:
        """Whether these bounds on the terms leave a choice short of a requirement, or no better than the incumbent."""
        if levels is None:
            levels = self.levels
        worst_cases = np.bincount(self.owners, term_bounds, minlength=len(self.levels))
        activities = worst_cases + self.variables.requirement_rows @ point
        if (activities < levels).any():
            return True
        if not self.has_robust_objective:
            return False
        least_cost = self.variables.objective(point) - worst_cases[-1]
        return least_cost > self.incumbent.cutoff

    def least_needed(self, requirement: int, ranges: NodeRanges, level: float) -> float:
        """What the sum of a requirement's worst cases must be, anywhere in the ranges, for it to reach a level."""
        row = self.variables.requirement_rows[requirement]
        columns = np.flatnonzero(row)
        coefficients = row[columns]
        best_ends = np.where(coefficients > 0, ranges.upper[columns], ranges.lower[columns])
        terms = np.r_[level, -coefficients * best_ends]
        return float(at_least(terms.sum(), np.abs(terms).sum()))

    def separate(
        self, requirement: int, point: Floats, needed: float, evaluation: CandidateEvaluation
    ) -> WorstCaseBounds:
        """Bounds a worst case at any point, even one that is no choice, and adds its cuts to the evaluation."""
        point = self.open_sides.opened(point)
        worst_case = self._bound_worst_case(requirement, point, needed)
        terms = self.terms_of(requirement).tolist()
        for term, bracket in zip(terms, worst_case.brackets, strict=True):
            for adversary in (*bracket.other_adversaries, bracket.adversary):
                evaluation.slots += self.separator.add(adversary, term, point)
            if bracket.adversary is not None:
                evaluation.adversary = bracket.adversary
        return worst_case

    def offer(self, point: Floats, worst_cases: list[WorstCaseBounds] | None) -> bool:
        """Tells whether a choice is proved to be feasible, and if so offers it to the incumbent.

        Without worst cases, only proofs that need no SDP are tried.
        """
        proof = self.model.prove(self.open_sides.opened(point), worst_cases)
        return self._offer_if_proved(point, proof)

    def prove(self, point: Floats) -> FeasibilityProof | None:
        """The proof that a choice, with its weights and its sides as they are, is feasible. It adds no cuts."""
        worst_cases = []
        for requirement, level in enumerate(self.levels):
            needed = self.model.needed(requirement, point, level)
            worst_case = self._bound_worst_case(requirement, point, needed)
            if worst_case.upper < needed:
                return None
            worst_cases.append(worst_case)
        return self.model.prove(point, worst_cases)

    def drop_tie(self) -> Fate:
        """Counts a choice that is too close to a level to be proved or refuted, and returns its fate."""
        self.tie_count += 1
        if self.tie_count == MAX_TIES:
            self.levels = self.targets + TIE / 2 * self.units
        return Fate.INFEASIBLE

    def _cache_key(self, point: Floats) -> bytes:
        opened = self.open_sides.opened(point)
        edges = opened[: self.variables.edge_count] + 0.0  # so that −0 and 0 have one key
        return edges.tobytes()

    def _bound_worst_case(self, requirement: int, point: Floats, needed: float) -> WorstCaseBounds:
        """Solves until the worst case is known to miss what is needed, or to exceed it by enough for a proof."""
        enough = np.inf
        if self.is_constraint(requirement):
            enough = needed + (SAFETY + SETTLED) * self.units[requirement]
        return self.model.bound_worst_case(requirement, point, needed, enough)

    def _evaluate_with_fixed_weights(self, point: Floats) -> CandidateEvaluation:
        cost_terms = self.variables.objective_terms(point)
        cost = at_least(self.variables.objective(point), cost_terms)
        evaluation = CandidateEvaluation(bound=cost)

        worst_cases = {}
        for requirement in self._requirement_order:
            if self.is_constraint(requirement):
                needed = self.model.needed(requirement, point, self.levels[requirement])
                worst_case = self.separate(requirement, point, needed, evaluation)
                if worst_case.upper < needed:
                    self._record_violation(requirement, needed - worst_case.upper, evaluation)
                    return evaluation
            else:
                needed = cost - self.incumbent.value
                worst_case = self.separate(requirement, point, needed, evaluation)
                evaluation.bound = cost - worst_case.upper
            worst_cases[requirement] = worst_case

        in_order = [worst_cases[requirement] for requirement in sorted(worst_cases)]
        if evaluation.bound >= self.incumbent.value:
            evaluation.fate = Fate.BOUND
        elif self.offer(point, in_order):
            evaluation.fate = Fate.SOLVED
        elif self._is_tie(point, in_order):
            evaluation.fate = Fate.SOLVED if self._offer_with_open_sides(point) else self.drop_tie()
        return evaluation

    def _record_violation(self, requirement: int, violation: float, evaluation: CandidateEvaluation) -> None:
        evaluation.fate = Fate.INFEASIBLE
        evaluation.bound = -math.inf
        evaluation.shortfall = violation / self.units[requirement]

        # This requirement is likely to fail the next choice too.
        self._requirement_order.remove(requirement)
        self._requirement_order.insert(0, requirement)

    def _is_tie(self, point: Floats, worst_cases: list[WorstCaseBounds]) -> bool:
        for requirement, worst_case in enumerate(worst_cases):
            needed = self.model.needed(requirement, point, self.tie_levels[requirement])
            if worst_case.upper < needed:
                return True
        return False

    def _evaluate_with_free_weights(self, choice: Floats) -> CandidateEvaluation:
        """Solves for the best weights, with ever more room above the levels until they can be proved."""
        evaluation = CandidateEvaluation()
        point = self.open_sides.opened(choice)
        first = self.model.best_weights(point, WEIGHT_MARGINS[0])
        separated_point = point if first.point is None else first.point
        adversaries = itertools.chain.from_iterable(first.adversaries)
        for term, adversary in enumerate(adversaries):
            evaluation.slots += self.separator.add(adversary, term, separated_point)
            if adversary is not None:
                evaluation.adversary = adversary

        latest = first
        for attempt, margin in enumerate(WEIGHT_MARGINS):
            if attempt > 0:
                latest = self.model.best_weights(point, margin)
            if latest.bound == math.inf:  # no weights leave that much room, but some may tie
                latest = self.model.best_weights(point, 0.0)
                evaluation.fate = self._fate_without_margin(choice, latest.point, latest.bound)
            elif latest.bound > self.incumbent.cutoff:
                evaluation.fate = Fate.BOUND
            elif self._offer_weights(choice, latest.point):
                evaluation.fate = Fate.SOLVED
            if evaluation.fate is not Fate.UNRESOLVED:
                break

        bounds = [bound for bound in (first.bound, latest.bound) if bound < math.inf]
        evaluation.bound = max(bounds, default=math.inf)
        return evaluation

    def _fate_without_margin(self, choice: Floats, point: Floats | None, bound: float) -> Fate:
        """The fate of edges whose best weights at most tie with the levels."""
        if self._offer_weights(choice, point):
            return Fate.SOLVED
        if bound == math.inf:
            return Fate.INFEASIBLE
        return self.drop_tie()

    def _offer_weights(self, choice: Floats, point: Floats | None) -> bool:
        """Offers the first tidied form of an SDP's weights for a choice that can be proved. Tells if there was one."""
        if point is None:
            return False
        for tidied in self.model.tidied(point):
            proof = self.prove(tidied)
            finite = np.where(self.open_sides.mask, choice, tidied)
            if self._offer_if_proved(finite, proof):
                return True
        return False

    def _offer_with_open_sides(self, point: Floats) -> bool:
        """Tries a tie with all its costless edges at infinity. Only that can hold mass without an end."""
        variables = self.variables
        edge_count = variables.edge_count
        is_upper_edge = np.arange(edge_count) % 2
        outer_ends = np.where(is_upper_edge, variables.upper[:edge_count], variables.lower[:edge_count])

        is_free = variables.edge_slots >= 0
        least_weights = self.layout.weights[:, is_free].min(axis=0)
        rewarded = least_weights.repeat(2 * self.layout.dimension) >= 0
        open_edges = np.flatnonzero(self.costless_edges & rewarded & np.isinf(outer_ends))
        if not len(open_edges):
            return False

        opened = self.open_sides.opened(point)
        opened[open_edges] = outer_ends[open_edges]
        proof = self.prove(opened)
        return self._offer_if_proved(point, proof)

    def _offer_if_proved(self, point: Floats, proof: FeasibilityProof | None) -> bool:
        if proof is None:
            return False
        self.incumbent.consider(BoxSolution(point, proof))
        return True


def _requirement_of_each_term(model: RobustModel) -> Ints:
    owners = []
    for requirement, terms in enumerate(model.terms):
        owners += [requirement] * len(terms)
    return np.array(owners, dtype=np.int64)


def _narrowest_ranges(model: RobustModel, layout: BoxLayout) -> Floats:
    """For each variable, a tiny share of its natural length; 0 for an integer one."""
    variables = model.variables
    lengths = layout.spread[: len(variables.cost)].copy()
    if variables.edge_count < len(lengths):
        weights = slice(variables.edge_count, None)
        lengths[weights] = np.minimum(lengths[weights], model.weight_unit)
    return NARROWEST * lengths * ~variables.integer


def _lattice_shift(variables: Variables) -> Floats:
    """For each variable, the lattice's shift on its axis; 0 for a weight."""
    shift_of_one_box = np.repeat(variables.lattice.shift, 2)
    shift = np.zeros(len(variables.cost))
    shift[: variables.edge_count] = np.resize(shift_of_one_box, variables.edge_count)
    return shift
