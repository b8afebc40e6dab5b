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


def aggregate_rows(rows: Floats, sides: Floats, side_terms: Floats, multipliers: Floats) -> AggregatedRow:
    """The sum of rows·w ≤ sides times these multipliers. Only an equality may have a negative one."""
    used = multipliers != 0  # the others' sides may be infinite
    terms = np.abs(multipliers[used]) @ side_terms[used]
    constant = at_least(-multipliers[used] @ sides[used], terms)
    charges = margin(np.abs(multipliers) @ np.abs(rows))
    return AggregatedRow(float(constant), multipliers @ rows, charges)


def adversary_row(variables: Variables, adversary: Adversary, level: float, multiplier: float) -> AggregatedRow:
    """A multiple of level − p·w − c·Σ|w| ≤ 0, with the fixed weights in its constant."""
    free = variables.weight_slots >= 0
    fixed = ~free
    fixed_weights = variables.weights(variables.lower)[fixed]
    probabilities = adversary.masses @ adversary.inside
    charges = adversary.charge + margin(probabilities)

    fixed_part = probabilities[fixed] @ fixed_weights + charges[fixed] @ np.abs(fixed_weights)
    constant = at_least(level - fixed_part, abs(level))
    return AggregatedRow(float(multiplier * constant), -multiplier * probabilities[free], multiplier * charges[free])


class WeightLagrangian:
    """The cost of the free weights on their ranges. `unit` is the size that the weights must have."""

    def __init__(self, variables: Variables, unit: float) -> None:
        self.unit = unit
        free = slice(variables.edge_count, None)
        self._lower = variables.lower[free]
        self._upper = variables.upper[free]
        self._cost = variables.cost[free]
        self._hessian = variables.hessian[free, free]
        self._curvature = _diagonal_below(self._hessian)

    def proves_infeasible(self, row: AggregatedRow) -> bool:
        """Whether no weights in their ranges meet the row."""
        return self._least_activity(row) > 0

    def bound(self, row: AggregatedRow, near: Floats, scales: Floats) -> float:
        """The best bound on the weights' cost from these multiples of the row. It is tight at `near`."""
        tangent = self.tangent(near)
        bounds = []
        for scale in scales:
            lagrangian = tangent.plus(row.times(scale))
            bounds.append(self._least(lagrangian, self._curvature, near))

        # Where no constraint binds, the multipliers are all traces, and are best left out.
        for weights in (near, np.zeros(len(near))):
            bounds.append(self._least(self.tangent(weights), self._curvature, weights))
        return max(bounds)

    def tangent(self, near: Floats) -> AggregatedRow:
        """A form that is nowhere above the weights' cost, and touches it at `near` but for its margins."""
        gradient = self._hessian @ near  # of the quadratic part
        gradient_terms = np.abs(self._hessian) @ np.abs(near)
        constant = at_least(-gradient @ near / 2, gradient_terms @ np.abs(near))
        charges = margin(np.abs(self._cost) + gradient_terms)
        return AggregatedRow(float(constant), self._cost + gradient, charges)

    def wide_sides(self, near: Floats) -> list[tuple[int, float]]:
        """Each weight and direction, −1 or 1, in which its range goes far beyond these weights."""
        far = WIDE * np.maximum(self.unit, np.abs(near))
        wide_below = np.flatnonzero(near - self._lower > far).tolist()
        wide_above = np.flatnonzero(self._upper - near > far).tolist()
        return [(weight, -1.0) for weight in wide_below] + [(weight, 1.0) for weight in wide_above]

    def narrowed(self, rows: Sequence[AggregatedRow], near: Floats) -> WeightLagrangian:
        """The same on shorter ranges, which hold all weights that meet the rows. LPs suggest the multipliers."""
        narrowed = copy.copy(self)
        narrowed._lower = self._lower.copy()
        narrowed._upper = self._upper.copy()

        scaled_rows = []
        for row in rows:
            if row.slopes.any():
                scaled_rows.append(row.times(1 / np.abs(row.slopes).max()))
        matrix = np.reshape([row.slopes for row in scaled_rows], (-1, len(near)))
        sides = np.array([-row.constant for row in scaled_rows]) / self.unit

        for _ in range(NARROWINGS):
            for weight, direction in narrowed.wide_sides(near):
                slopes = -direction * np.eye(len(near))[weight]
                lower = narrowed._lower / self.unit
                upper = narrowed._upper / self.unit
                answer = solve_small_lp(slopes, matrix, sides, lower, upper)
                if answer is None:
                    continue
                total = AggregatedRow(0.0, slopes, margin(np.abs(slopes)))
                for row, multiplier in zip(scaled_rows, answer.multipliers, strict=True):
                    total = total.plus(row.times(multiplier))

                furthest = max(-narrowed._least_activity(total), direction * near[weight])
                if direction > 0:
                    narrowed._upper[weight] = min(narrowed._upper[weight], furthest)
                else:
                    narrowed._lower[weight] = max(narrowed._lower[weight], -furthest)
        return narrowed

    def _least_activity(self, row: AggregatedRow) -> float:
        zeros = np.zeros(len(self._cost))
        return self._least(row, curvature=zeros, near=zeros)

    def _least(self, form: AggregatedRow, curvature: Floats, near: Floats) -> float:
        """The least value of a form plus Σ curvature·(w − near)² / 2. Each weight is tried on both sides of 0."""
        minima = []
        for sign in (-1.0, 1.0):
            slopes = form.slopes - sign * form.charges
            with np.errstate(divide="ignore", invalid="ignore"):
                vertex = np.where(slopes == 0, near, near - slopes / curvature)
            on_this_side = sign * np.maximum(sign * vertex, 0.0)
            best = np.clip(on_this_side, self._lower, self._upper)
            linear = form.slopes * best - form.charges * np.abs(best)
            square = curvature * (best - near) ** 2 / 2
            minima.append(at_least(linear + square, np.abs(linear) + square))

        least = np.minimum(*minima)
        terms = abs(form.constant) + np.abs(least).sum()
        return float(at_least(form.constant + least.sum(), terms))


def _diagonal_below(hessian: Floats) -> Floats:
    """d ≥ 0 with hessian ⪰ diag(d)."""
    diagonal = hessian.diagonal()
    curved = diagonal > 0
    sizes = np.sqrt(diagonal[curved])
    scaled = hessian[np.ix_(curved, curved)] / sizes / sizes[:, None]
    least_eigenvalue = np.linalg.eigvalsh(scaled).min(initial=1.0)
    share = at_least(least_eigenvalue, np.abs(scaled).sum())
    return max(share, 0.0) * diagonal
