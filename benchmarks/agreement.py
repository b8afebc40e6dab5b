"""Whether two runs on one problem contradict each other."""

from __future__ import annotations

import numpy as np

from boxdro.benchmarks.tables import Row
from boxdro.benchmarks.tolerances import NEAR_ZERO
from boxdro.problems.box.problem import Problem
from boxdro.problems.misdp.model import Misdp


def objective_unit(problem: Problem | Misdp) -> float:
    """A size of the objective that comes from the data: what a unit step, or a standard deviation, costs at least."""
    if isinstance(problem, Problem):
        coefficients = [float(value) for symbols, value in problem.cost.terms.items() if symbols]
        least_cost = np.abs(coefficients).min() if coefficients else 1.0
        return float(least_cost * min(problem.spreads))

    nonzero_costs = problem.cost[problem.cost != 0]
    return float(min(np.abs(nonzero_costs), default=0.0))


def contradicts(first: Row, second: Row, sense: int, tolerance: float, unit: float) -> bool:
    """Whether the first run has found something that the second claims not to exist.

    `unit` is the problem's `objective_unit`.
    """
    if first["status"] == "unbounded":
        return second["status"] in ("optimal", "infeasible")

    objective = first["objective"]
    if objective is None:
        return False
    if second["status"] == "infeasible":
        return True

    bound = second["bound"]
    if bound is None:
        return False
    allowed = tolerance * max(abs(objective), NEAR_ZERO * unit)
    return sense * (bound - objective) > allowed
