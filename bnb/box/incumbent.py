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
from boxdro.problems.box.expressions import Symbol, coefficient_of
from boxdro.problems.box.problem import Problem
from boxdro.problems.box.resolution import Resolution, resolution_at
from boxdro.problems.box.tolerances import CONTINUOUS_GAP
from boxdro.problems.box.variables import Variables
from boxdro.problems.errors import InputError
from boxdro.relaxations.box.model import FeasibilityProof
from boxdro.relaxations.margins import at_least, at_most


@dataclass(frozen=True)
class BoxSolution:
    """A choice with the proof that it is feasible."""

    point: Floats  # finite, even where the proof has opened a side
    proof: FeasibilityProof
    ray: dict[str, Any] | None = None  # as a result holds it, where the cost falls without end from here


class BoxIncumbent(Incumbent):
    """The best proved choice.

    It has no `tolerance` beyond `equal`. So its cutoff is its objective's limit, and may narrow ranges.
    """

    def __init__(self, variables: Variables, settings: Settings) -> None:
        continuous = variables.lattice.continuous
        self.requested_gap = _requested_gap(settings, continuous)
        gap = self.requested_gap
        if continuous and settings.gap is None:
            gap = max(gap / _distance_from_zero(variables.problem), LEAST_CONTINUOUS_GAP)
        if continuous and variables.edge_count:
            equal = LEAST_CONTINUOUS_GAP
            least_term_share = equal
        else:
            equal = EQUAL_SOLVED_COST if _cost_comes_from_an_sdp(variables) else EQUAL_COST
            least_term_share = equal * NATURAL_SHARE
        abs_gap = settings.abs_gap or 0.0
        super().__init__(gap, abs_gap=abs_gap, step=variables.objective_step, origin=variables.offset, equal=equal)

        self._problem = variables.problem
        self._least_term_share = least_term_share  # this share of the answer's least term counts as no gain
        self._solution_resolution: Resolution | None = None

    def consider(self, solution: BoxSolution) -> None:
        """Keeps a proved choice if it is the best so far."""
        value = solution.proof.objective
        if not value < self.value:
            return
        signed_value = self._problem.sense * value
        resolution = resolution_at(self._problem, solution.proof.boxes, signed_value)
        self._solution_resolution = resolution
        negligible = self._least_term_share * resolution.least_term + resolution.noise
        self.offer(value, solution, negligible)

    def _set_floor_on_grid(self, floor: float) -> None:
        """Beside a large constant, rounding is no small share of a step."""
        super()._set_floor_on_grid(floor)
        terms = abs(floor) + abs(self.origin)
        self.objective_limit = at_most(self.objective_limit, terms)
        self.cutoff = self.objective_limit

    def rounded(self, bound: float) -> float:
        if not self.step or not math.isfinite(bound):
            return bound
        terms = abs(bound) + abs(self.origin)
        return super().rounded(at_least(bound, terms))

    def gap_to(self, bound: float) -> float:
        if self._solution_resolution is None or not math.isfinite(bound):
            return math.inf
        return self._solution_resolution.gap(self.value, bound)


def _requested_gap(settings: Settings, continuous: bool) -> float:
    gap = settings.gap
    if gap is None:
        gap = CONTINUOUS_GAP if continuous else 0.0
    if continuous and gap < LEAST_CONTINUOUS_GAP and not settings.abs_gap:
        raise InputError(f"gap: real-valued edges need a gap of at least {LEAST_CONTINUOUS_GAP:g}, not {gap:g}")
    return gap


def _distance_from_zero(problem: Problem) -> float:
    """The cost of the edges if all lay at the means, in their standard deviations, but at least 1.

    That much of the objective is only where the axes have their 0, and must not widen the default gap.
    """
    means = np.mean([source.mean for _, source in problem.all_sources], axis=0)
    at_means = 0.0
    natural_size = 0.0
    for box in problem.boxes:
        for axis, spread in enumerate(problem.spreads):
            on_lower = coefficient_of(problem.cost, Symbol(box.name, "lower", axis))
            on_upper = coefficient_of(problem.cost, Symbol(box.name, "upper", axis))
            at_means += float(on_lower + on_upper) * means[axis]
            natural_size += float(abs(on_lower) + abs(on_upper)) * spread
    return max(abs(at_means) / natural_size, 1.0) if natural_size else 1.0


def _cost_comes_from_an_sdp(variables: Variables) -> bool:
    has_free_weights = variables.edge_count < len(variables.cost)
    has_robust_objective = bool((variables.levels == -np.inf).any())
    return has_free_weights or has_robust_objective
