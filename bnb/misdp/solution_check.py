"""The one way by which a point becomes the incumbent of a general MISDP: a check against the user's own data."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from boxdro.bnb.incumbent import Incumbent
from boxdro.bnb.misdp.domain import MisdpDomain
from boxdro.problems.arrays import Floats
from boxdro.problems.misdp.feasibility import FeasibilityCheck
from boxdro.problems.misdp.model import Misdp
from boxdro.relaxations.misdp.relaxation_result import closed_gap
from boxdro.relaxations.misdp.sdp.polish import polished
from boxdro.relaxations.misdp.tolerances import CANCELLING, NOISE, PINNED, SNAPS


class SolutionChecker:
    def __init__(self, misdp: Misdp, domain: MisdpDomain, incumbent: Incumbent) -> None:
        self._misdp, self._domain, self._incumbent = misdp, domain, incumbent
        sizes = domain.substitution.sizes(domain.problem.sizes)
        self._feasibility = FeasibilityCheck(misdp, sizes)
        self._real_sizes = np.where(misdp.integer, 0.0, sizes)
        self.found = 0  # feasible points, whether or not they were the best

    def checked(self, x: Floats) -> tuple[float, Floats] | None:
        """A feasible point at or near x in the user's variables, with its cost as relaxations count it."""
        problem = self._domain.problem
        x = np.where(problem.integer, np.round(x), x)
        found = [self._first_feasible(x, SNAPS)]
        # Where the objective is all noise, a point at which it is exactly 0 is worth trying too.
        if 0 < np.abs(problem.cost * x).sum() <= NOISE * problem.least_cost:
            found.append(self._first_feasible(x, (NOISE,)))
        point = min((point for point in found if point is not None), key=self._value, default=None)
        return None if point is None else (self._value(point) - problem.constant, point + 0.0)

    def refutes_integers(self, values: Floats) -> bool:
        """Whether the integer variables' values alone break one of the user's constraints."""
        return not self._feasibility.holds_in_integers(np.where(self._misdp.integer, values, 0.0))

    def refutes(self, x: Floats) -> bool:
        """Whether a node's only point fails by more than the width of its ranges, and a substitution's rounding."""
        substitution = self._domain.substitution
        distances = np.where(self._misdp.integer, 0.0, 2 * PINNED * substitution.sizes(np.abs(x)))
        return not self._feasibility.holds_within(substitution.point(x), distances)

    def offer(self, point: Floats) -> None:
        """Takes a point that `checked` gave."""
        misdp = self._misdp
        incumbent = self._incumbent
        self.found += 1
        value = self._value(point)
        resolution = closed_gap(misdp.cost, misdp.constant, point, self._real_sizes)
        # A point that gains less than could be told from nothing leaves the rest of that as it was.
        incumbent.offer(value, point, max(resolution, incumbent.resolution - (incumbent.value - value)))

    def _first_feasible(self, x: Floats, snaps: Sequence[float]) -> Floats | None:
        points = polished(self._feasibility.rows, self._domain.substitution.point(x), self._real_sizes, snaps)
        return next(filter(self._feasibility.holds, points), None)

    def _value(self, point: Floats) -> float:
        """In exact arithmetic where large terms cancel."""
        misdp = self._misdp
        value = float(misdp.constant + misdp.cost @ point)
        if abs(value) < CANCELLING * (np.abs(misdp.cost) @ np.abs(point)):
            used = np.flatnonzero(misdp.cost * point).tolist()
            products = (Fraction(misdp.cost[index]) * Fraction(point[index]) for index in used)
            value = float(sum(products, Fraction(misdp.constant)))
        return misdp.sense * value
