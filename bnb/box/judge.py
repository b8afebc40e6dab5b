"""Decides single choices by their SDPs: each becomes a proven incumbent, or gives cuts."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from boxdro.bnb.box.cuts.maker import CutMaker
from boxdro.bnb.box.cuts.pool import Pool
from boxdro.bnb.box.incumbent import Answer, BoxIncumbent
from boxdro.bnb.box.layout import Ranges, layout_of
from boxdro.bnb.box.rounding import Snapper
from boxdro.bnb.box.tolerances import NARROWEST, SAFETY, SETTLED, TIE, WEIGHT_MARGINS
from boxdro.bnb.levers import Levers
from boxdro.bnb.node import Fate
from boxdro.problems.arrays import Floats
from boxdro.relaxations.box.adversary import Adversary
from boxdro.relaxations.box.model import Assessment, Proof, RobustModel
from boxdro.relaxations.margins import at_least

MAX_TIES = 24  # after this many unprovable ties, the rest are pruned with the choices that fall short
REMEMBERED = 4096  # rulings


@dataclass
class Ruling:
    """What became of some edges: their fate as a leaf, a bound on their cost, and the new cuts."""

    fate: Fate = Fate.UNRESOLVED
    bound: float = -math.inf
    slots: list[int] = field(default_factory=list)
    adversary: Adversary | None = None
    shortfall: float = 0.0  # by how many units a requirement was missed


class Judge:
    def __init__(self, model: RobustModel, incumbent: BoxIncumbent, levers: Levers) -> None:
        self.model, self.incumbent, self.variables, self.levers = model, incumbent, model.variables, levers
        variables = model.variables
        self.layout, self.ranges = layout_of(model)
        self.pool = Pool(self.layout)
        self.maker = CutMaker(model, self.pool, levers)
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
        self._snapper = Snapper(variables, self.layout)
        self._order = np.argsort(-self.levels, kind="stable").tolist()  # the objective is last
        self._rulings: dict[bytes, Ruling] = {}

    def has_ruled(self, point: Floats) -> bool:
        return self._key(point) in self._rulings

    def rule(self, point: Floats, gaps: Floats | None = None) -> Ruling:
        """Solves for a point's edges, with the best weights for them. The cuts are made to suit a node's `gaps`."""
        if (ruling := self._rulings.get(key := self._key(point))) is None:
            self.maker.gaps = self.ranges.gaps if gaps is None else gaps
            point = self._snapper.snapped(point)
            ruling = self._rule_weights(point) if self.variables.edges < len(point) else self._rule_choice(point)
            if len(self._rulings) > REMEMBERED:
                self._rulings.clear()
            self._rulings[key] = ruling
        return ruling

    def defeats(self, values: Floats, point: Floats, levels: Floats | None = None) -> bool:
        """Whether these bounds on the terms leave a choice short of a requirement, or no better than the incumbent."""
        sums = np.bincount(self.owners, values, len(self.levels))
        if (sums + self.variables.needs @ point < (self.levels if levels is None else levels)).any():
            return True
        return self.robust_objective and self.variables.objective(point) - sums[-1] > self.incumbent.cutoff

    def least_needed(self, requirement: int, ranges: Ranges, level: float) -> float:
        """What the sum of a requirement's worst cases must be, anywhere in the ranges, for it to reach a level."""
        needs = self.variables.needs[requirement]
        used = np.flatnonzero(needs)
        best = np.where(needs[used] > 0, ranges.upper[used], ranges.lower[used])
        parts = np.r_[level, -needs[used] * best]
        return float(at_least(parts.sum(), np.abs(parts).sum()))

    def assess(self, requirement: int, point: Floats, needed: float, ruling: Ruling) -> Assessment:
        """A worst case at any point, even one that is no choice, against what is needed of it. Adds its cuts."""
        enough = needed + (SAFETY + SETTLED) * self.units[requirement] if self.levels[requirement] > -np.inf else np.inf
        found = self.model.assess(requirement, point, needed, enough)
        for term, bracket in zip(np.flatnonzero(self.owners == requirement).tolist(), found.brackets, strict=True):
            for adversary in (*bracket.others, bracket.adversary):
                ruling.slots += self.maker.add(adversary, term, point)
            ruling.adversary = bracket.adversary or ruling.adversary
        return found

    def offer(self, point: Floats, assessments: list[Assessment] | None) -> bool:
        """Tells whether a choice is proved to be feasible, and if so offers it to the incumbent."""
        if (proof := self.model.prove(point, assessments)) is not None:
            self.incumbent.consider(Answer(point, proof))
        return proof is not None

    def proved(self, point: Floats) -> Proof | None:
        """The proof that a choice, with its weights as they are, is feasible."""
        assessments = []
        for index, level in enumerate(self.levels):
            needed = self.model.needed(index, point, level)
            enough = needed + (SAFETY + SETTLED) * self.units[index] if level > -np.inf else np.inf
            assessments.append(self.model.assess(index, point, needed, enough))
            if assessments[-1].upper < needed:
                return None
        return self.model.prove(point, assessments)

    def _key(self, point: Floats) -> bytes:
        return (point[: self.variables.edges] + 0.0).tobytes()

    def _rule_choice(self, point: Floats) -> Ruling:
        cost_terms = self.variables.objective_terms(point)
        cost = at_least(self.variables.objective(point), cost_terms)
        ruling, found = Ruling(bound=cost), {}
        for index in self._order:
            required = self.levels[index] > -np.inf
            needed = self.model.needed(index, point, self.levels[index]) if required else cost - self.incumbent.value
            found[index] = self.assess(index, point, needed, ruling)
            if not required:
                ruling.bound = cost - found[index].upper
            elif found[index].upper < needed:
                self._order.remove(index)
                self._order.insert(0, index)  # it is likely to fail the next choice too
                ruling.fate, ruling.bound = Fate.INFEASIBLE, -math.inf
                ruling.shortfall = (needed - found[index].upper) / self.units[index]
                return ruling
        assessments = [found[index] for index in sorted(found)]
        if ruling.bound >= self.incumbent.value:
            ruling.fate = Fate.BOUND
        elif self.offer(point, assessments):
            ruling.fate = Fate.SOLVED
        elif any(found[index].upper < self.model.needed(index, point, self.clear[index]) for index in found):
            ruling.fate = Fate.SOLVED if self._offer_opened(point) else self.tie()
        return ruling

    def _rule_weights(self, point: Floats) -> Ruling:
        best = first = self.model.best_weights(point, WEIGHT_MARGINS[0])
        ruling = Ruling()
        for term, adversary in enumerate(item for group in first.adversaries for item in group):
            ruling.slots += self.maker.add(adversary, term, point if first.point is None else first.point)
            ruling.adversary = adversary or ruling.adversary
        for margin in (*WEIGHT_MARGINS[1:], None):
            if best.bound == math.inf:  # no weights leave that much room, but some may tie
                best = self.model.best_weights(point, 0.0)
                if best.point is not None and self._offer_weights(best.point):
                    ruling.fate = Fate.SOLVED
                else:
                    ruling.fate = Fate.INFEASIBLE if best.bound == math.inf else self.tie()
            elif best.bound > self.incumbent.cutoff:
                ruling.fate = Fate.BOUND
            elif best.point is not None and self._offer_weights(best.point):
                ruling.fate = Fate.SOLVED
            if ruling.fate is not Fate.UNRESOLVED or margin is None:
                break
            best = self.model.best_weights(point, margin)
        ruling.bound = max((bound for bound in (first.bound, best.bound) if bound < math.inf), default=math.inf)
        return ruling

    def _offer_weights(self, point: Floats) -> bool:
        for tidy in self.model.tidied(point):
            proof = self.proved(tidy)
            if proof is not None:
                self.incumbent.consider(Answer(tidy, proof))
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
            self.incumbent.consider(Answer(point, proof))
        return proof is not None

    def tie(self) -> Fate:
        """Drops a choice that is too close to a level to be proved or refuted."""
        self.ties += 1
        if self.ties == MAX_TIES:
            self.levels = self.targets + TIE / 2 * self.units
        return Fate.INFEASIBLE
