"""The one way by which a point becomes the incumbent of a general MISDP: a check against the user's own data."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from boxdro.bnb.incumbent import Incumbent
from boxdro.bnb.misdp.domain import MisdpDomain
from boxdro.problems.arrays import Floats
from boxdro.problems.misdp.feasibility import FeasibilityCheck
from boxdro.problems.misdp.model import Misdp
from boxdro.relaxations.misdp.point_measures import measure_point
from boxdro.relaxations.misdp.sdp.polish import polished
from boxdro.relaxations.misdp.tolerances import CANCELLING, NOISE, PINNED, SNAPS


class CheckedPoint(NamedTuple):
    value: float  # its cost as relaxations count it, without the presolved problem's constant
    point: Floats  # in the user's variables


class SolutionChecker:
    """Polishes and checks the points of relaxations, and hands those that pass to the incumbent."""

    def __init__(self, misdp: Misdp, domain: MisdpDomain, incumbent: Incumbent) -> None:
        self._misdp = misdp
        self._domain = domain
        self._incumbent = incumbent
        sizes = domain.substitution.sizes(domain.problem.sizes)
        self._feasibility = FeasibilityCheck(misdp, sizes)
        self._real_sizes = np.where(misdp.integer, 0.0, sizes)
        rows = self._feasibility.rows
        without_reals = rows.throughout(rows.magnitudes @ ~misdp.integer == 0)
        self.has_integer_cones = bool(without_reals[rows.cones.linear :].any())  # cones in integer variables alone
        self._cost = np.array(misdp.cost, float)
        self.feasible_points = 0  # how many were offered, whether or not they were the best

    def checked(self, x: Floats) -> CheckedPoint | None:
        """A feasible point at or near x, if there is one."""
        problem = self._domain.problem
        x = np.where(problem.integer, np.round(x), x)
        attempts = [self._first_feasible(x, SNAPS)]
        # Where the objective is all noise, a point at which it is exactly 0 is worth trying too.
        if 0 < np.abs(problem.cost * x).sum() <= NOISE * problem.least_cost:
            attempts.append(self._first_feasible(x, (NOISE,)))
        feasible = [point for point in attempts if point is not None]
        if not feasible:
            return None
        best = min(feasible, key=self._value)
        return CheckedPoint(self._value(best) - problem.constant, best + 0.0)

    def refutes_integers(self, values: Floats) -> bool:
        """Whether the integer variables' values alone break one of the user's constraints."""
        return not self._feasibility.holds_in_integers(np.where(self._misdp.integer, values, 0.0))

    def refutes(self, x: Floats) -> bool:
        """Whether a node's only point fails by more than the width of its ranges, and a substitution's rounding."""
        substitution = self._domain.substitution
        widths = 2 * PINNED * substitution.sizes(np.abs(x))
        distances = np.where(self._misdp.integer, 0.0, widths)
        return not self._feasibility.holds_within(substitution.point(x), distances)

    def offer(self, point: Floats) -> None:
        """Takes a point that `checked` gave."""
        incumbent = self._incumbent
        self.feasible_points += 1
        value = self._value(point)
        _, resolution, _ = measure_point(self._cost, float(self._misdp.constant), point, self._real_sizes)
        # A point that gains less than could be told from nothing leaves the rest of that as it was.
        gain = incumbent.value - value
        incumbent.offer(value, point, max(resolution, incumbent.resolution - gain))

    def _first_feasible(self, x: Floats, snaps: Sequence[float]) -> Floats | None:
        stated_point = self._domain.substitution.point(x)
        for point in polished(self._feasibility.rows, stated_point, self._real_sizes, snaps):
            if self._feasibility.holds(point):
                return point
        return None

    def _value(self, point: Floats) -> float:
        """The cost to be minimised, in exact arithmetic where large terms cancel."""
        misdp = self._misdp
        value = float(misdp.constant + misdp.cost @ point)
        terms = np.abs(misdp.cost) @ np.abs(point)
        if abs(value) < CANCELLING * terms:
            exact = Fraction(misdp.constant)
            for variable in np.flatnonzero(misdp.cost * point).tolist():
                exact += Fraction(misdp.cost[variable]) * Fraction(point[variable])
            value = float(exact)
        return misdp.sense * value
