"""Decides single choices by their SDPs: each becomes a proven incumbent, or gives cuts."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from boxdro.bnb.box.cuts.pool import CutPool
from boxdro.bnb.box.cuts.separation import CutSeparator
from boxdro.bnb.box.heuristics.rounding import EdgeRounder
from boxdro.bnb.box.incumbent import BoxIncumbent, BoxSolution
from boxdro.bnb.box.layout import NodeRanges, box_layout
from boxdro.bnb.box.tolerances import NARROWEST, SAFETY, SETTLED, TIE, WEIGHT_MARGINS
from boxdro.bnb.levers import Levers
from boxdro.bnb.node import Fate
from boxdro.problems.arrays import Floats
from boxdro.relaxations.box.model import FeasibilityProof, RobustModel, WorstCaseBounds
from boxdro.relaxations.box.worst_case.adversary import Adversary
from boxdro.relaxations.margins import at_least

MAX_TIES = 24  # after this many unprovable ties, the rest are pruned with the choices that fall short
REMEMBERED = 4096  # rulings


@dataclass
class CandidateEvaluation:
    """What became of some edges: their fate as a leaf, a bound on their cost, and the new cuts."""

    fate: Fate = Fate.UNRESOLVED
    bound: float = -math.inf
    slots: list[int] = field(default_factory=list)
    adversary: Adversary | None = None
    shortfall: float = 0.0  # by how many units a requirement was missed


class CandidateEvaluator:
    def __init__(self, model: RobustModel, incumbent: BoxIncumbent, levers: Levers) -> None:
        self.model, self.incumbent, self.variables, self.levers = model, incumbent, model.variables, levers
        variables = model.variables
        self.layout, self.ranges = box_layout(model)
        self.pool = CutPool(self.layout)
        self.separator = CutSeparator(model, self.pool, levers)
        self.owners = np.array([index for index, group in enumerate(model.terms) for _ in group], dtype=np.int64)
        self.units = np.array([model.unit(index) for index in range(len(model.terms))])
        self.targets = variables.levels + model.margin
        self.levels = self.targets - SAFETY * self.units  # choices whose worst case is below these are pruned
        self.clear = self.targets + TIE * self.units  # and those that are not above these may go unproved
        bulky = (variables.volumes != 0)[variables.edge_slots >= 0].repeat(2 * self.layout.dimension)
        self.costless = (variables.cost[: variables.edges] == 0) & ~bulky  # for each edge
        lengths = self.layout.spread[: len(variables.cost)].copy()
        if variables.edges < len(lengths):
            lengths[variables.edges :] = np.minimum(lengths[variables.edges :], model.weight_unit)
        self.narrowest = NARROWEST * lengths * ~variables.integer  # a range that is no wider is not split
        self.shift = np.zeros(len(variables.cost))
        self.shift[: variables.edges] = np.resize(np.repeat(variables.lattice.shift, 2), variables.edges)
        self.robust_objective = bool((self.levels == -np.inf).any())
        self.ties = 0
        self._rounder = EdgeRounder(variables, self.layout)
        self._order = np.argsort(-self.levels, kind="stable").tolist()  # the objective is last
        self._evaluations: dict[bytes, CandidateEvaluation] = {}

    def has_evaluated(self, point: Floats) -> bool:
        return self._key(point) in self._evaluations

    def evaluate(self, point: Floats, gaps: Floats | None = None) -> CandidateEvaluation:
        """Solves for a point's edges, with the best weights for them. The cuts are made to suit a node's `gaps`."""
        if (evaluation := self._evaluations.get(key := self._key(point))) is None:
            self.separator.gaps = self.ranges.gaps if gaps is None else gaps
            point = self._rounder.snapped(point)
            evaluation = self._rule_weights(point) if self.variables.edges < len(point) else self._rule_choice(point)
            if len(self._evaluations) > REMEMBERED:
                self._evaluations.clear()
            self._evaluations[key] = evaluation
        return evaluation

    def defeats(self, values: Floats, point: Floats, levels: Floats | None = None) -> bool:
        """Whether these bounds on the terms leave a choice short of a requirement, or no better than the incumbent."""
        sums = np.bincount(self.owners, values, len(self.levels))
        if (sums + self.variables.needs @ point < (self.levels if levels is None else levels)).any():
            return True
        return self.robust_objective and self.variables.objective(point) - sums[-1] > self.incumbent.cutoff

    def least_needed(self, requirement: int, ranges: NodeRanges, level: float) -> float:
        """What the sum of a requirement's worst cases must be, anywhere in the ranges, for it to reach a level."""
        needs = self.variables.needs[requirement]
        used = np.flatnonzero(needs)
        best = np.where(needs[used] > 0, ranges.upper[used], ranges.lower[used])
        parts = np.r_[level, -needs[used] * best]
        return float(at_least(parts.sum(), np.abs(parts).sum()))

    def bound_worst_case(
        self, requirement: int, point: Floats, needed: float, evaluation: CandidateEvaluation
    ) -> WorstCaseBounds:
        """A worst case at any point, even one that is no choice, against what is needed of it. Adds its cuts."""
        enough = needed + (SAFETY + SETTLED) * self.units[requirement] if self.levels[requirement] > -np.inf else np.inf
        found = self.model.bound_worst_case(requirement, point, needed, enough)
        for term, bracket in zip(np.flatnonzero(self.owners == requirement).tolist(), found.brackets, strict=True):
            for adversary in (*bracket.others, bracket.adversary):
                evaluation.slots += self.separator.add(adversary, term, point)
            evaluation.adversary = bracket.adversary or evaluation.adversary
        return found

    def offer(self, point: Floats, assessments: list[WorstCaseBounds] | None) -> bool:
        """Tells whether a choice is proved to be feasible, and if so offers it to the incumbent."""
        if (proof := self.model.prove(point, assessments)) is not None:
            self.incumbent.consider(BoxSolution(point, proof))
        return proof is not None

    def proved(self, point: Floats) -> FeasibilityProof | None:
        """The proof that a choice, with its weights as they are, is feasible."""
        assessments = []
        for index, level in enumerate(self.levels):
            needed = self.model.needed(index, point, level)
            enough = needed + (SAFETY + SETTLED) * self.units[index] if level > -np.inf else np.inf
            assessments.append(self.model.bound_worst_case(index, point, needed, enough))
            if assessments[-1].upper < needed:
                return None
        return self.model.prove(point, assessments)

    def _key(self, point: Floats) -> bytes:
        return (point[: self.variables.edges] + 0.0).tobytes()

    def _rule_choice(self, point: Floats) -> CandidateEvaluation:
        cost_terms = self.variables.objective_terms(point)
        cost = at_least(self.variables.objective(point), cost_terms)
        evaluation, found = CandidateEvaluation(bound=cost), {}
        for index in self._order:
            required = self.levels[index] > -np.inf
            needed = self.model.needed(index, point, self.levels[index]) if required else cost - self.incumbent.value
            found[index] = self.bound_worst_case(index, point, needed, evaluation)
            if not required:
                evaluation.bound = cost - found[index].upper
            elif found[index].upper < needed:
                self._order.remove(index)
                self._order.insert(0, index)  # it is likely to fail the next choice too
                evaluation.fate, evaluation.bound = Fate.INFEASIBLE, -math.inf
                evaluation.shortfall = (needed - found[index].upper) / self.units[index]
                return evaluation
        assessments = [found[index] for index in sorted(found)]
        if evaluation.bound >= self.incumbent.value:
            evaluation.fate = Fate.BOUND
        elif self.offer(point, assessments):
            evaluation.fate = Fate.SOLVED
        elif any(found[index].upper < self.model.needed(index, point, self.clear[index]) for index in found):
            evaluation.fate = Fate.SOLVED if self._offer_opened(point) else self.tie()
        return evaluation

    def _rule_weights(self, point: Floats) -> CandidateEvaluation:
        best = first = self.model.best_weights(point, WEIGHT_MARGINS[0])
        evaluation = CandidateEvaluation()
        for term, adversary in enumerate(item for group in first.adversaries for item in group):
            evaluation.slots += self.separator.add(adversary, term, point if first.point is None else first.point)
            evaluation.adversary = adversary or evaluation.adversary
        for margin in (*WEIGHT_MARGINS[1:], None):
            if best.bound == math.inf:  # no weights leave that much room, but some may tie
                best = self.model.best_weights(point, 0.0)
                if best.point is not None and self._offer_weights(best.point):
                    evaluation.fate = Fate.SOLVED
                else:
                    evaluation.fate = Fate.INFEASIBLE if best.bound == math.inf else self.tie()
            elif best.bound > self.incumbent.cutoff:
                evaluation.fate = Fate.BOUND
            elif best.point is not None and self._offer_weights(best.point):
                evaluation.fate = Fate.SOLVED
            if evaluation.fate is not Fate.UNRESOLVED or margin is None:
                break
            best = self.model.best_weights(point, margin)
        evaluation.bound = max((bound for bound in (first.bound, best.bound) if bound < math.inf), default=math.inf)
        return evaluation

    def _offer_weights(self, point: Floats) -> bool:
        for tidy in self.model.tidied(point):
            proof = self.proved(tidy)
            if proof is not None:
                self.incumbent.consider(BoxSolution(tidy, proof))
                return True
        return False

    def _offer_opened(self, point: Floats) -> bool:
        """Tries a choice with its costless edges moved outwards to infinity. Only that can hold mass without an end."""
        variables = self.variables
        edges = variables.edges
        ends = np.where(np.arange(edges) % 2, variables.upper[:edges], variables.lower[:edges])
        least = self.layout.weights[:, variables.edge_slots >= 0].min(axis=0)
        rewarded = least.repeat(2 * self.layout.dimension) >= 0
        opening = np.flatnonzero(self.costless & rewarded & np.isinf(ends))
        if not len(opening):
            return False
        opened = point.copy()
        opened[opening] = ends[opening]
        proof = self.proved(opened)
        if proof is not None:
            self.incumbent.consider(BoxSolution(point, proof))
        return proof is not None

    def tie(self) -> Fate:
        """Drops a choice that is too close to a level to be proved or refuted."""
        self.ties += 1
        if self.ties == MAX_TIES:
            self.levels = self.targets + TIE / 2 * self.units
        return Fate.INFEASIBLE
