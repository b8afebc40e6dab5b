"""The LP of a node's rows. Its multipliers only suggest a sum of rows, which the proof then takes exactly."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from boxdro.bnb.node import Node
from boxdro.bnb.proving.box.tolerances import DUAL_SHRINKAGE, FAR, LP_ACCURACY
from boxdro.bnb.proving.floats import as_float
from boxdro.problems.arrays import Floats
from boxdro.problems.box.expressions import Symbol
from boxdro.problems.exact_row import ExactRow
from boxdro.relaxations.box.model import RobustModel
from boxdro.relaxations.exact.small_lp import solve_small_lp
from boxdro.relaxations.proofs.boxes import QUADRATIC, WORST_CASE, BoxProofModel


class ProvedRow(NamedTuple):
    """A row of the proof with what a step calls it, and its factors and its constant as floats."""

    source: Any
    exact: ExactRow
    factors: Floats
    constant: float

    @classmethod
    def of(cls, source: Any, row: ExactRow, variable_count: int) -> ProvedRow:
        factors = np.zeros(variable_count)
        for variable, factor in row.coefficients.items():
            factors[variable] = as_float(Fraction(factor, row.denominator))
        return cls(source, row, factors, as_float(Fraction(row.constant, row.denominator)))

    def at(self, point: Floats) -> float:
        return float(self.factors @ point + self.constant)


class ProofLpAnswer(NamedTuple):
    """If the LP is not feasible, the point violates the rows least, and the multipliers sum them to a negative row."""

    is_feasible: bool
    point: Floats
    multipliers: Floats


def weight_unit(robust_model: RobustModel) -> float:
    """The size that free weights must have."""
    variables = robust_model.variables
    has_free_weights = len(variables.symbols) > variables.edge_count
    return robust_model.weight_unit if has_free_weights else 1.0


def _natural_size(symbol: Symbol, robust_model: RobustModel) -> float:
    variables = robust_model.variables
    lengths = np.maximum(variables.spread, 1.0)
    if symbol == QUADRATIC:
        return float(np.abs(variables.hessian).max() * weight_unit(robust_model) ** 2)
    if symbol == WORST_CASE:
        return math.inf  # its range is as long as its coefficients are great
    if symbol.field == "weight":
        return weight_unit(robust_model)
    if symbol.field == "volume":
        return float(lengths.prod())
    return float(lengths[symbol.axis])


class ProofLp:
    """Each variable is measured from a centre, in its natural size or in its range if that is less."""

    def __init__(self, model: BoxProofModel, robust_model: RobustModel, edge_centres: Floats) -> None:
        count = len(model.integer)
        self.cost = ProvedRow.of(None, model.cost, count)
        self._centres = np.r_[edge_centres, np.zeros(count - len(edge_centres))]
        self._natural_sizes = np.array([_natural_size(symbol, robust_model) for symbol in model.variables])

    def solve(self, node: Node, rows: Sequence[ProvedRow]) -> ProofLpAnswer:
        """Where HiGHS fails, the answer is not feasible and its multipliers are 0."""
        origin = np.clip(self._centres, node.lower, node.upper)
        units = np.clip(node.upper - node.lower, 0.0, self._natural_sizes)
        divisors = np.where(units > 0, units, 1.0)
        lower = np.maximum((node.lower - origin) / divisors, -FAR)
        upper = np.minimum((node.upper - origin) / divisors, FAR)

        factors = np.array([row.factors for row in rows]).reshape(len(rows), len(origin))
        sides = factors @ origin + np.array([row.constant for row in rows])
        matrix = -factors * units
        norms = np.abs(matrix).max(axis=1, initial=0.0)
        norms = np.maximum(norms, np.abs(sides) / FAR)
        norms[norms == 0] = 1.0
        matrix /= norms[:, None]
        sides /= norms

        cost = self.cost.factors * units
        cost_norm = np.abs(cost).max(initial=0.0) or 1.0
        solution = solve_small_lp(cost / cost_norm, matrix, sides, lower, upper, LP_ACCURACY)
        if solution is not None:
            multipliers = solution.multipliers * cost_norm * (1 - DUAL_SHRINKAGE)
            point = np.clip(origin + units * solution.point, node.lower, node.upper)
            return ProofLpAnswer(True, point, multipliers / norms)

        elastic = np.c_[matrix, -np.ones(len(rows))]
        violation = np.r_[np.zeros(len(origin)), 1.0]
        solution = solve_small_lp(violation, elastic, sides, np.r_[lower, 0.0], np.r_[upper, np.inf], LP_ACCURACY)
        if solution is None:
            return ProofLpAnswer(False, origin, np.zeros(len(rows)))
        point = np.clip(origin + units * solution.point[:-1], node.lower, node.upper)
        return ProofLpAnswer(False, point, solution.multipliers / norms)
