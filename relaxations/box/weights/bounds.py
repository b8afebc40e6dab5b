"""Turns the multipliers of the weights' SDP into a proved bound, or into a proof that no weights will do."""

from __future__ import annotations

import math

import numpy as np

from boxdro.problems.arrays import Floats
from boxdro.problems.box.variables import Variables, dot_ignoring_zeros
from boxdro.relaxations.box.tolerances import SOLVED, WEIGHTS_SOLVED
from boxdro.relaxations.box.weights.lagrangian import (
    ANY_SCALE,
    NEAR_ONE,
    AggregatedRow,
    WeightLagrangian,
    adversary_row,
    aggregate_rows,
)
from boxdro.relaxations.box.worst_case.adversary import Adversary
from boxdro.relaxations.box.worst_case.term import WorstCaseTerm
from boxdro.relaxations.margins import at_least


class WeightBounds:
    """Bounds on the cost for one choice of edges, with rows·x ≤ sides and the threshold's `term` at least `level`."""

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
        """`edges` is a point whose weights are 0."""
        self._lagrangian = lagrangian
        self._variables = variables
        self._term = term
        self._level = level
        self._free = slice(variables.edge_count, None)
        self._rows = rows[:, self._free]
        self._sides = sides - dot_ignoring_zeros(rows, edges)
        self._side_terms = np.abs(sides) + dot_ignoring_zeros(np.abs(rows), np.abs(edges))
        self._edge_cost = at_least(variables.objective(edges), variables.objective_terms(edges))

    def aggregate(self, multipliers: Floats, price: float, adversary: Adversary | None) -> AggregatedRow:
        """The rows times their multipliers, and the threshold times its price if there is an adversary to bound it."""
        row = aggregate_rows(self._rows, self._sides, self._side_terms, multipliers)
        if adversary is None:
            return row
        return row.plus(adversary_row(self._variables, adversary, self._level, price))

    def of_ray(self, row: AggregatedRow, point: Floats) -> float:
        """A ray that does not quite leave the ranges empty still shows that the weights must be large."""
        return self._edge_cost + self._lagrangian.bound(row, point[self._free], ANY_SCALE)

    def of_solution(self, row: AggregatedRow, point: Floats, cost_unit: float) -> float:
        """The bound from a solution's aggregated row.

        Other multiples, and then narrower ranges, are tried only while the bound is short of the solver's value.
        """
        lagrangian = self._lagrangian
        weights = point[self._free]
        tangent = lagrangian.tangent(weights)
        cost = float(tangent.constant + tangent.slopes @ weights)
        target = cost + row.constant + row.slopes @ weights

        bound = lagrangian.bound(row, weights, np.ones(1))
        if target - bound > SOLVED * abs(cost):
            bound = lagrangian.bound(row, weights, NEAR_ONE)
        if target - bound > WEIGHTS_SOLVED * cost_unit and lagrangian.wide_sides(weights):
            cutoff = cost + max(cost_unit, abs(cost))
            narrowed = lagrangian.narrowed([row, *self._rows_around(point, cutoff)], weights)
            within_cutoff = narrowed.bound(row, weights, NEAR_ONE)
            bound = max(bound, min(within_cutoff, cutoff))
        return self._edge_cost + bound

    def adversary_at(self, point: Floats) -> Adversary | None:
        """The first adversary that is found for the threshold at a point."""
        if self._term is None:
            return None
        return next(self._term.narrowing(point, below=math.inf)).adversary

    def _rows_around(self, point: Floats, cutoff: float) -> list[AggregatedRow]:
        """Rows, tangents and adversaries that keep near a solution all weights that cost no more than the cutoff."""
        lagrangian = self._lagrangian
        weights = point[self._free]
        unit_vectors = np.eye(len(self._sides))[self._sides < np.inf]
        rows = [aggregate_rows(self._rows, self._sides, self._side_terms, vector) for vector in unit_vectors]
        rows.append(lagrangian.tangent(weights).shifted(-cutoff))

        for weight, direction in lagrangian.wide_sides(weights):
            step = max(lagrangian.unit, abs(weights[weight]))
            probe = point.copy()
            probe[self._variables.edge_count + weight] += direction * step
            rows.append(lagrangian.tangent(probe[self._free]).shifted(-cutoff))
            adversary = self.adversary_at(probe)
            if adversary:
                rows.append(adversary_row(self._variables, adversary, self._level, multiplier=1.0))
        return rows
