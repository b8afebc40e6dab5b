"""The incumbent of a box problem. What counts as no gain comes from its own terms."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from boxdro.bnb.box.tolerances import EQUAL_COST, EQUAL_SOLVED_COST, LEAST_CONTINUOUS_GAP, NATURAL_SHARE
from boxdro.bnb.incumbent import Incumbent
from boxdro.bnb.settings import Settings
from boxdro.problems.arrays import Floats
from boxdro.problems.box.resolution import Resolution, resolution_at
from boxdro.problems.box.tolerances import CONTINUOUS_GAP
from boxdro.problems.box.variables import Variables
from boxdro.problems.errors import InputError
from boxdro.relaxations.box.model import FeasibilityProof
from boxdro.relaxations.margins import at_least, at_most


@dataclass(frozen=True)
class BoxSolution:
    point: Floats  # finite, even where the proof has opened a side
    proof: FeasibilityProof
    ray: dict[str, Any] | None = None  # as a result holds it, where the cost falls without end from here


class BoxIncumbent(Incumbent):
    """It has no `tolerance` beyond `equal`. So its cutoff is its objective's limit, and may narrow ranges."""

    def __init__(self, variables: Variables, settings: Settings) -> None:
        continuous = variables.lattice.continuous
        gap = settings.gap if settings.gap is not None else CONTINUOUS_GAP * continuous
        if continuous and gap < LEAST_CONTINUOUS_GAP and not settings.abs_gap:
            raise InputError(f"gap: real-valued edges need a gap of at least {LEAST_CONTINUOUS_GAP:g}, not {gap:g}")
        if continuous and variables.edges:
            equal = LEAST_CONTINUOUS_GAP
            self._share = equal
        else:
            solved = variables.edges < len(variables.cost) or (variables.levels == -np.inf).any()
            equal = EQUAL_SOLVED_COST if solved else EQUAL_COST
            self._share = equal * NATURAL_SHARE
        abs_gap = settings.abs_gap or 0.0
        super().__init__(gap, abs_gap=abs_gap, step=variables.step, origin=variables.offset, equal=equal)
        self._problem = variables.problem
        self._known: Resolution | None = None

    def consider(self, answer: BoxSolution) -> None:
        value = answer.proof.objective
        if value < self.value:
            self._known = resolution_at(self._problem, answer.proof.boxes, self._problem.sense * value)
            self.offer(value, answer, self._share * self._known.least_term + self._known.noise)
            if self.step:  # beside a large constant, rounding is no small share of a step
                self.objective_limit = at_most(self.objective_limit, abs(value) + abs(self.origin))
                self.cutoff = self.objective_limit

    def rounded(self, bound: float) -> float:
        if not self.step or not math.isfinite(bound):
            return bound
        return super().rounded(at_least(bound, abs(bound) + abs(self.origin)))

    def gap_to(self, bound: float) -> float:
        if self._known is None or not math.isfinite(bound):
            return math.inf
        return self._known.gap(self.value, bound)
