"""Decides single choices by their SDPs: each becomes a proven incumbent, or a cut."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from boxdro.bnb.box.layout import layout_of
from boxdro.bnb.box.pool import Origin, Pool
from boxdro.bnb.box.sliding import resting_cut, sliding_cut
from boxdro.bnb.incumbent import Incumbent
from boxdro.bnb.node import Fate
from boxdro.problems.arrays import Floats
from boxdro.problems.boxes import ChosenBox
from boxdro.relaxations.box.adversary import Adversary
from boxdro.relaxations.box.certificates import TIE, certify
from boxdro.relaxations.box.weights import WeightSdp
from boxdro.relaxations.box.worst_case import ACCURACY, Bracket, WorstCase
from boxdro.relaxations.exact.verify import Rejected, check_choice

SAFETY = 1e-9  # a cut prunes only what it holds this far below the threshold
MAX_TIES = 24  # after this many unprovable ties, the rest are pruned with the choices that fall short
MARGINS = (2e-8, 2e-7, 2e-6)  # by which free weights aim above the threshold, to leave room for a proof


@dataclass(frozen=True)
class Answer:
    point: Floats
    boxes: tuple[ChosenBox, ...]
    bracket: Bracket
    certificate: dict[str, Any] | None  # None in the lipschitz model, whose answers are proved at the end


@dataclass(frozen=True)
class Ruling:
    """What became of some edges: their fate as a leaf, a bound on their cost, and the new cuts."""

    fate: Fate
    bound: float
    slots: list[int]
    adversary: Adversary | None


class Judge:
    def __init__(self, model: WorstCase, incumbent: Incumbent) -> None:
        self.model, self.incumbent, self.variables = model, incumbent, model.variables
        self.pool = Pool(layout_of(self.variables, model.geometry.reach))
        self._weights = WeightSdp(model) if self.pool.layout.free_weights else None
        self.scale = self._weights.unit if self._weights else self.pool.layout.scale
        self.level = model.threshold - SAFETY * self.scale  # choices whose worst case is below this are pruned
        self.ties = 0
        self._rulings: dict[bytes, Ruling] = {}

    def has_ruled(self, point: Floats) -> bool:
        return self._key(point) in self._rulings

    def rule(self, point: Floats) -> Ruling:
        """Solves for a point's edges, with the best weights for them."""
        if (ruling := self._rulings.get(key := self._key(point))) is None:
            point = self.model.geometry.snapped(point) if self.variables.lattice.continuous else point
            ruling = self._rule_weights(self._weights, point) if self._weights else self._rule_choice(point)
            if len(self._rulings) > 4096:
                self._rulings.clear()
            self._rulings[key] = ruling
        return ruling

    def bracket(self, point: Floats) -> tuple[Bracket, list[int]]:
        """The worst case at any point, even one that is no choice, and the cuts that it gives."""
        bracket = self.model.bracket(point, self.level, self.model.threshold + ACCURACY * self.scale)
        return bracket, [slot for found in (*bracket.others, bracket.adversary) for slot in self.add_cuts(found, point)]

    def add_cuts(self, adversary: Adversary | None, point: Floats) -> list[int]:
        if adversary is None or not self.variables.edges:
            return []
        model, pool, origin, slots = self.model, self.pool, Origin(adversary, point), []
        if adversary.movable:
            slots.append(
                pool.add(*sliding_cut(adversary, point, model.geometry, model.movable_frame, pool.layout), origin)
            )
        # A resting atom escapes every box that has not reached it; a sliding one only the box that it follows.
        if not slots or self.variables.edges > 2 * pool.layout.dimension:
            slots.append(pool.add(*resting_cut(adversary), origin))
        return slots

    def _key(self, point: Floats) -> bytes:
        return (point[: self.variables.edges] + 0.0).tobytes()

    def _rule_choice(self, point: Floats) -> Ruling:
        bracket, slots = self.bracket(point)
        value = self.variables.objective(point)
        if bracket.upper < self.level:
            fate = Fate.INFEASIBLE
        elif value >= self.incumbent.value:
            fate = Fate.BOUND
        elif self._offer(point, bracket):
            fate, value = Fate.SOLVED, self.incumbent.value
        elif bracket.upper < self.model.threshold + TIE * self.scale:
            fate = self._tie()
        else:
            fate = Fate.UNRESOLVED
        return Ruling(fate, value, slots, bracket.adversary)

    def _rule_weights(self, sdp: WeightSdp, point: Floats) -> Ruling:
        best = first = sdp.solve(point, MARGINS[0] * self.scale)
        slots = self.add_cuts(first.adversary, point if first.point is None else first.point)
        fate = Fate.UNRESOLVED
        for margin in (*MARGINS[1:], None):
            if best.bound == math.inf:  # no weights leave that much room, but some may tie
                tied = sdp.solve(point, 0.0)
                if tied.point is not None and self._offer_weights(sdp, tied.point):
                    return Ruling(Fate.SOLVED, tied.bound, slots, first.adversary)
                fate = Fate.INFEASIBLE if tied.bound == math.inf else self._tie()
            elif best.bound > self.incumbent.cutoff:
                fate = Fate.BOUND
            elif best.point is not None and self._offer_weights(sdp, best.point):
                fate = Fate.SOLVED
            if fate is not Fate.UNRESOLVED or margin is None:
                break
            best = sdp.solve(point, margin * self.scale)
        return Ruling(fate, best.bound if best.bound < math.inf else first.bound, slots, first.adversary)

    def _offer_weights(self, sdp: WeightSdp, point: Floats) -> bool:
        threshold = self.model.threshold
        for tidy in sdp.tidied(point):
            if self._offer(tidy, self.model.bracket(tidy, self.level, threshold + ACCURACY * self.scale)):
                return True
        return False

    def _offer(self, point: Floats, bracket: Bracket) -> bool:
        """Tells whether a choice is proved to be feasible, and if so offers it to the incumbent."""
        problem, boxes, certificate = self.variables.problem, self.variables.boxes(point), None
        try:
            check_choice(problem, boxes)
        except Rejected:
            return False
        if self.model.geometry.reach:
            if bracket.lower < self.model.threshold - ACCURACY * bracket.scale:
                return False
        elif (certificate := certify(self.model, boxes, bracket)) is None:
            return False
        value = self.variables.reported_objective(point, boxes)
        self.incumbent.offer(value, Answer(point, boxes, bracket, certificate))
        return True

    def _tie(self) -> Fate:
        """Drops a choice that is too close to the threshold to be proved or refuted."""
        if self.variables.lattice.continuous and self.variables.edges:
            return Fate.UNRESOLVED
        self.ties += 1
        if self.ties == MAX_TIES:
            self.level = self.model.threshold + TIE / 2 * self.scale
        return Fate.INFEASIBLE
