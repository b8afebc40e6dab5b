"""Turns the multipliers of the weights' SDP into a proved bound, or into a proof that no weights will do."""

from __future__ import annotations

import math

import numpy as np

from boxdro.problems.arrays import Floats
from boxdro.problems.box.variables import Variables, product
from boxdro.relaxations.box.tolerances import SOLVED, WEIGHTS_SOLVED
from boxdro.relaxations.box.weights.lagrangian import (
    ANY_SCALE,
    NEAR_ONE,
    AggregatedRow,
    WeightLagrangian,
    of_adversary,
    of_rows,
)
from boxdro.relaxations.box.worst_case.adversary import Adversary
from boxdro.relaxations.box.worst_case.term import WorstCaseTerm
from boxdro.relaxations.margins import at_least


class WeightBounds:
    """For one choice of edges, with rows·x ≤ sides, and with the threshold's `term` at least at `level`."""

    def __init__(
        self,
        lagrangian: WeightLagrangian,
        variables: Variables,
        term: WorstCaseTerm | None,
        level: float,
        edges: Floats,
        rows: Floats,
        sides: Floats,
    ) -> None:
        """The weights in `edges` are 0."""
        self._lagrangian = lagrangian
        self._variables = variables
        self._term = term
        self._level = level
        self._free = slice(variables.edges, None)
        self._rows = rows[:, self._free]
        self._sides = sides - product(rows, edges)
        self._side_terms = np.abs(sides) + product(np.abs(rows), np.abs(edges))
        self._edge_cost = at_least(variables.objective(edges), variables.objective_terms(edges))

    def combination(self, multipliers: Floats, price: float, adversary: Adversary | None) -> AggregatedRow:
        """The rows times their multipliers, and the threshold times its price if there is an adversary to bound it."""
        combination = of_rows(self._rows, self._sides, self._side_terms, multipliers)
        if adversary is None:
            return combination
        return combination.plus(of_adversary(self._variables, adversary, self._level, price))

    def of_ray(self, combination: AggregatedRow, point: Floats) -> float:
        """A ray that does not quite leave the ranges empty still shows that the weights must be large."""
        return self._edge_cost + self._lagrangian.bound(combination, point[self._free], ANY_SCALE)

    def of_solution(self, combination: AggregatedRow, point: Floats, cost_unit: float) -> float:
        """Other multiples, and then narrower ranges, are tried only while the bound is short of the solver's value."""
        lagrangian, weights = self._lagrangian, point[self._free]
        tangent = lagrangian.tangent(weights)
        value = float(tangent.constant + tangent.slopes @ weights)
        hoped_for = value + combination.constant + combination.slopes @ weights
        bound = lagrangian.bound(combination, weights, np.ones(1))
        if hoped_for - bound > SOLVED * abs(value):
            bound = lagrangian.bound(combination, weights, NEAR_ONE)
        if hoped_for - bound > WEIGHTS_SOLVED * cost_unit and lagrangian.wide_sides(weights):
            limit = value + max(cost_unit, abs(value))
            narrowed = lagrangian.narrowed([combination, *self._around(point, limit)], weights)
            bound = max(bound, min(narrowed.bound(combination, weights, NEAR_ONE), limit))
        return self._edge_cost + bound

    def _around(self, point: Floats, limit: float) -> list[AggregatedRow]:
        """Rows, tangents and adversaries that keep near a solution all weights that cost no more than the limit."""
        lagrangian, weights = self._lagrangian, point[self._free]
        singles = np.eye(len(self._sides))[self._sides < np.inf]
        known = [of_rows(self._rows, self._sides, self._side_terms, single) for single in singles]
        known.append(lagrangian.tangent(weights).shifted(-limit))
        for weight, way in lagrangian.wide_sides(weights):
            probe = point.copy()
            probe[self._variables.edges + weight] += way * max(lagrangian.unit, abs(weights[weight]))
            known.append(lagrangian.tangent(probe[self._free]).shifted(-limit))
            adversary = self.adversary_at(probe)
            if adversary:
                known.append(of_adversary(self._variables, adversary, self._level, 1.0))
        return known

    def adversary_at(self, point: Floats) -> Adversary | None:
        if self._term is None:
            return None
        return next(self._term.narrowing(point, math.inf)).adversary
