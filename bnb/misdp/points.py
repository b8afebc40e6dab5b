"""The one way by which a point becomes the incumbent of a general MISDP: a check against the user's own data."""

from __future__ import annotations

import numpy as np

from boxdro.bnb.incumbent import Incumbent
from boxdro.bnb.misdp.domain import MisdpDomain
from boxdro.problems.arrays import Floats
from boxdro.problems.feasibility import INNER_TERMS, Feasibility, in_cones
from boxdro.problems.misdp import Misdp
from boxdro.relaxations.misdp.polish import polished
from boxdro.relaxations.misdp.relaxed import closed_gap
from boxdro.relaxations.misdp.tolerances import NOISE, RESIDUAL, SNAPS


class Points:
    def __init__(self, misdp: Misdp, domain: MisdpDomain, incumbent: Incumbent) -> None:
        self._misdp, self._domain, self._incumbent = misdp, domain, incumbent
        self._feasibility = Feasibility(misdp)
        self._sizes = np.where(misdp.integer, 0.0, domain.expansion.sizes(domain.problem.sizes))
        self.found = 0  # feasible points, whether or not they were the best

    def checked(self, x: Floats) -> tuple[float, Floats] | None:
        """A feasible point at or near x in the user's variables, with its cost as relaxations count it."""
        misdp, problem = self._misdp, self._domain.problem
        x = np.where(problem.integer, np.round(x), x)
        # Where the objective is all noise, a point at which it is exactly 0 is worth trying first.
        noise = np.abs(problem.cost * x).sum() <= NOISE * problem.least_cost and problem.cost.any()
        snaps = (NOISE, *SNAPS) if noise else SNAPS
        for point in polished(self._feasibility.rows, self._domain.expansion.point(x), self._sizes, snaps):
            if self._feasibility.holds(point):
                return float(misdp.sense * (misdp.constant + misdp.cost @ point)) - problem.constant, point + 0.0
        return None

    def is_refuted(self, x: Floats) -> bool:
        """Whether a node's only point, which has failed the check, fails by more than a substitution's rounding."""
        problem = self._domain.problem
        if not self._domain.expansion.gone.any():
            return True
        values, terms = problem.matrix @ x + problem.offset, problem.magnitudes @ np.abs(x) + np.abs(problem.offset)
        values[: problem.cones.linear] = 0.0  # propagation has passed them
        return not in_cones(problem, values, RESIDUAL * terms, INNER_TERMS * terms, 0.0)

    def offer(self, point: Floats) -> None:
        """Takes a point that `checked` gave."""
        misdp, problem, incumbent = self._misdp, self._domain.problem, self._incumbent
        value, self.found = float(misdp.sense * (misdp.constant + misdp.cost @ point)), self.found + 1
        if value < incumbent.value:
            incumbent.offer(value, point, closed_gap(problem, point))
