"""Whether two runs on one problem contradict each other."""

from __future__ import annotations

import numpy as np

from boxdro.benchmarks.tables import Row
from boxdro.benchmarks.tolerances import NEAR_ZERO
from boxdro.problems.box.problem import Problem
from boxdro.problems.misdp.model import Misdp


def unit(problem: Problem | Misdp) -> float:
    """A size of the objective that comes from the data: what a unit step, or a standard deviation, costs at least."""
    if isinstance(problem, Problem):
        costs = np.abs([float(value) for symbols, value in problem.cost.terms.items() if symbols] or [1.0])
        return float(costs.min() * min(problem.spreads))
    return float(min(np.abs(problem.cost[problem.cost != 0]), default=0.0))


def contradicts(first: Row, second: Row, sense: int, tolerance: float, size: float) -> bool:
    """Whether the first run has found something that the second claims not to exist. `size` is the problem's `unit`."""
    if first["status"] == "unbounded":
        return second["status"] in ("optimal", "infeasible")
    if first["objective"] is None or (second["bound"] is None and second["status"] != "infeasible"):
        return False
    allowed = tolerance * max(abs(first["objective"]), NEAR_ZERO * size)
    return second["status"] == "infeasible" or sense * (second["bound"] - first["objective"]) > allowed
