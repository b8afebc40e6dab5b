"""A proved bound on the cost of free weights, from an adversary and any multipliers.

An adversary with the probabilities p and the charge c bounds the worst case by p·w + c·Σ|w|, for all weights w. So for
multipliers λ, y ≥ 0, no feasible weights cost less than the least value, on their ranges, of

    cost(w) + λ·(level − p·w − c·Σ|w|) + y·(rows·w − sides).

Below a convex cost lies its tangent plus a diagonal curvature, which makes this a sum over the weights.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from boxdro.problems.arrays import Floats
from boxdro.problems.box.variables import Variables
from boxdro.relaxations.box.worst_case.adversary import Adversary
from boxdro.relaxations.exact.small_lp import solve_small_lp
from boxdro.relaxations.margins import at_least, margin

# A solver leaves a trace of a reduced cost, which a wide range multiplies. Multipliers that are scaled a little turn
# its sign. Those of a ray have no scale of their own.
_TRACES = 10.0 ** np.arange(-11, -2)
NEAR_ONE = np.r_[1.0, 1 - _TRACES, 1 + _TRACES]
ANY_SCALE: Floats = np.logspace(-6, 18, 25)
WIDE = 30.0  # times a weight's size: a range that reaches further may cost the bound its accuracy
NARROWINGS = 2  # each leaves about the LP's accuracy of a range


class AggregatedRow(NamedTuple):
    """constant + slopes·w − charges·|w| ≤ 0 for all feasible free weights. Its margins are taken off already."""

    constant: float
    slopes: Floats
    charges: Floats

    def plus(self, other: AggregatedRow) -> AggregatedRow:
        return AggregatedRow(self.constant + other.constant, self.slopes + other.slopes, self.charges + other.charges)

    def times(self, factor: float) -> AggregatedRow:
        return AggregatedRow(factor * self.constant, factor * self.slopes, factor * self.charges)

    def shifted(self, change: float) -> AggregatedRow:
        return self._replace(constant=self.constant + change)


def of_rows(rows: Floats, sides: Floats, terms: Floats, multipliers: Floats) -> AggregatedRow:
    """`terms` are those of the sides. Only an equality may have a negative multiplier."""
    used = multipliers != 0
    sizes = np.abs(multipliers[used])
    constant = at_least(-multipliers[used] @ sides[used], sizes @ terms[used])
    return AggregatedRow(float(constant), multipliers @ rows, margin(np.abs(multipliers) @ np.abs(rows)))


def of_adversary(variables: Variables, adversary: Adversary, level: float, multiplier: float) -> AggregatedRow:
    free = variables.weight_slots >= 0
    fixed_weights = variables.weights(variables.lower)[~free]
    probabilities = adversary.masses @ adversary.inside
    charges = adversary.charge + margin(probabilities)
    given = probabilities[~free] @ fixed_weights + charges[~free] @ np.abs(fixed_weights)
    constant = at_least(level - given, abs(level))
    return AggregatedRow(float(multiplier * constant), -multiplier * probabilities[free], multiplier * charges[free])


class WeightLagrangian:
    """`unit` is the size that the weights must have."""

    def __init__(self, variables: Variables, unit: float) -> None:
        self.unit = unit
        free = slice(variables.edges, None)
        self._lower = variables.lower[free]
        self._upper = variables.upper[free]
        self._cost = variables.cost[free]
        self._hessian = variables.hessian[free, free]
        self._curvature = _diagonal_below(self._hessian)

    def is_empty(self, combination: AggregatedRow) -> bool:
        """Whether no weights in their ranges meet the combination."""
        flat = np.zeros(len(self._cost))
        return self._least(combination, flat, flat) > 0

    def bound(self, combination: AggregatedRow, near: Floats, scales: Floats) -> float:
        """The best bound on the weights' cost from these multiples of the combination. It is tight at `near`."""
        tangent = self.tangent(near)
        bounds = [self._least(tangent.plus(combination.times(scale)), self._curvature, near) for scale in scales]
        # Where no constraint binds, the multipliers are all traces, and are best left out.
        for place in (near, np.zeros(len(near))):
            bounds.append(self._least(self.tangent(place), self._curvature, place))
        return max(bounds)

    def tangent(self, near: Floats) -> AggregatedRow:
        """A form that is nowhere above the weights' cost."""
        bent = self._hessian @ near
        bent_terms = np.abs(self._hessian) @ np.abs(near)
        constant = at_least(-bent @ near / 2, bent_terms @ np.abs(near))
        return AggregatedRow(float(constant), self._cost + bent, margin(np.abs(self._cost) + bent_terms))

    def wide_sides(self, near: Floats) -> list[tuple[int, float]]:
        """Each weight and way in which its range goes far beyond these weights."""
        far = WIDE * np.maximum(self.unit, np.abs(near))
        sides = [(weight, -1.0) for weight in np.flatnonzero(near - self._lower > far).tolist()]
        return sides + [(weight, 1.0) for weight in np.flatnonzero(self._upper - near > far).tolist()]

    def narrowed(self, combinations: Sequence[AggregatedRow], near: Floats) -> WeightLagrangian:
        """The same on shorter ranges, which hold all weights that meet the combinations. LPs suggest the factors."""
        result = copy.copy(self)
        result._lower = self._lower.copy()
        result._upper = self._upper.copy()
        usable = [item.times(1 / np.abs(item.slopes).max()) for item in combinations if item.slopes.any()]
        rows = np.reshape([item.slopes for item in usable], (-1, len(near)))
        sides = np.array([-item.constant for item in usable]) / self.unit
        flat = np.zeros(len(near))
        for _ in range(NARROWINGS):
            for weight, way in result.wide_sides(near):
                slopes = -way * np.eye(len(near))[weight]
                answer = solve_small_lp(slopes, rows, sides, result._lower / self.unit, result._upper / self.unit)
                if answer is None:
                    continue
                total = AggregatedRow(0.0, slopes, margin(np.abs(slopes)))
                for item, factor in zip(usable, answer.multipliers, strict=True):
                    total = total.plus(item.times(factor))
                reach = max(-result._least(total, flat, flat), way * near[weight])
                if way > 0:
                    result._upper[weight] = min(result._upper[weight], reach)
                else:
                    result._lower[weight] = max(result._lower[weight], -reach)
        return result

    def _least(self, form: AggregatedRow, curvature: Floats, near: Floats) -> float:
        """The least value of a form plus Σ curvature·(w − near)² / 2. Each weight is tried on both sides of 0."""
        halves = []
        for sign in (-1.0, 1.0):
            slopes = form.slopes - sign * form.charges
            with np.errstate(divide="ignore", invalid="ignore"):
                vertex = np.where(slopes == 0, near, near - slopes / curvature)
            best = np.clip(sign * np.maximum(sign * vertex, 0.0), self._lower, self._upper)
            linear = form.slopes * best - form.charges * np.abs(best)
            square = curvature * (best - near) ** 2 / 2
            halves.append(at_least(linear + square, np.abs(linear) + square))
        least = np.minimum(*halves)
        return float(at_least(form.constant + least.sum(), abs(form.constant) + np.abs(least).sum()))


def _diagonal_below(hessian: Floats) -> Floats:
    """d ≥ 0 with hessian ⪰ diag(d)."""
    diagonal = hessian.diagonal()
    curved = diagonal > 0
    sizes = np.sqrt(diagonal[curved])
    scaled = hessian[np.ix_(curved, curved)] / sizes / sizes[:, None]
    least = at_least(np.linalg.eigvalsh(scaled).min(initial=1.0), np.abs(scaled).sum())
    return max(least, 0.0) * diagonal
