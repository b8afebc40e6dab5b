"""Decides single choices by their SDPs: each becomes a proven incumbent, or gives cuts."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from boxdro.bnb.box.cuts.maker import CutMaker
from boxdro.bnb.box.cuts.pool import Pool
from boxdro.bnb.box.layout import layout_of
from boxdro.bnb.box.levers import Levers
from boxdro.bnb.box.rounding import Snapper
from boxdro.bnb.box.tolerances import SAFETY, SETTLED, TIE, WEIGHT_MARGINS
from boxdro.bnb.incumbent import Incumbent
from boxdro.bnb.node import Fate
from boxdro.problems.arrays import Floats
from boxdro.relaxations.box.adversary import Adversary
from boxdro.relaxations.box.model import Assessment, Proof, RobustModel

MAX_TIES = 24  # after this many unprovable ties, the rest are pruned with the choices that fall short
REMEMBERED = 4096  # rulings


@dataclass(frozen=True)
class Answer:
    point: Floats
    proof: Proof


@dataclass
class Ruling:
    """What became of some edges: their fate as a leaf, a bound on their cost, and the new cuts."""

    fate: Fate = Fate.UNRESOLVED
    bound: float = -math.inf
    slots: list[int] = field(default_factory=list)
    adversary: Adversary | None = None
    shortfall: float = 0.0  # by how many units a requirement was missed


class Judge:
    def __init__(self, model: RobustModel, incumbent: Incumbent, levers: Levers) -> None:
        self.model, self.incumbent, self.variables, self.levers = model, incumbent, model.variables, levers
        variables = model.variables
        self.layout, self.ranges = layout_of(model)
        self.pool = Pool(self.layout)
        self.maker = CutMaker(model, self.pool, levers)
        self.owners = np.array([index for index, group in enumerate(model.terms) for _ in group], dtype=np.int64)
        self.units = np.array([model.unit(index) for index in range(len(model.terms))])
        self.targets = variables.levels + model.margin
        self.levels = self.targets - SAFETY * self.units  # choices whose worst case is below these are pruned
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
            self.incumbent.offer(proof.objective, Answer(point, proof))
        return proof is not None

    def _key(self, point: Floats) -> bytes:
        return (point[: self.variables.edges] + 0.0).tobytes()

    def _rule_choice(self, point: Floats) -> Ruling:
        cost, given = self.variables.objective(point), self.variables.needs @ point
        ruling, found = Ruling(bound=cost), {}
        for index in self._order:
            required = self.levels[index] > -np.inf
            needed = self.levels[index] - given[index] if required else cost - self.incumbent.value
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
            accurate = all(
                found[i].upper - found[i].lower <= TIE * self.units[i] for i in found if self.levels[i] == -np.inf
            )
            ruling.fate = Fate.SOLVED if accurate else Fate.UNRESOLVED
            ruling.bound = ruling.bound if self.robust_objective else self.incumbent.value
        elif (np.array([item.upper for item in assessments]) + given < self.targets + TIE * self.units).any():
            ruling.fate = self._tie()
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
                    ruling.fate = Fate.INFEASIBLE if best.bound == math.inf else self._tie()
            elif best.bound > self.incumbent.cutoff:
                ruling.fate = Fate.BOUND
            elif best.point is not None and self._offer_weights(best.point):
                ruling.fate = Fate.SOLVED
            if ruling.fate is not Fate.UNRESOLVED or margin is None:
                break
            best = self.model.best_weights(point, margin)
        ruling.bound = best.bound if best.bound < math.inf else first.bound
        return ruling

    def _offer_weights(self, point: Floats) -> bool:
        for tidy in self.model.tidied(point):
            needed = self.levels - self.variables.needs @ tidy
            enough = np.where(needed > -np.inf, needed + (SAFETY + SETTLED) * self.units, np.inf)
            if self.offer(tidy, [self.model.assess(i, tidy, needed[i], enough[i]) for i in range(len(needed))]):
                return True
        return False

    def _tie(self) -> Fate:
        """Drops a choice that is too close to a level to be proved or refuted."""
        self.ties += 1
        if self.ties == MAX_TIES:
            self.levels = self.targets + TIE / 2 * self.units
        return Fate.INFEASIBLE
