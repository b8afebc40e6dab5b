"""A distribution whose density is linear between given points."""

from __future__ import annotations

import math

import numpy as np

from boxdro.problems.arrays import Floats


class PeakShape:
    """The times increase, and the heights are at least 0. Beyond the times, the density is 0."""

    def __init__(self, times: Floats, heights: Floats) -> None:
        self._times = times
        self._lengths = np.diff(times)
        areas = self._lengths * (heights[:-1] + heights[1:]) / 2
        self._densities = heights / areas.sum()
        self._masses_before = np.r_[0.0, areas.cumsum()] / areas.sum()

        top = float(times[heights.argmax()])  # counted from here, late times cost no digits
        self.mean = top + self._moment(top, power=1)
        self.variance = self._moment(self.mean, power=2)

    def bulk(self, tail_mass: float) -> tuple[float, float]:
        """Two of the times, with at most this mass before the first and after the second."""
        first = np.flatnonzero(self._masses_before <= tail_mass)[-1]
        last = np.flatnonzero(self._masses_before >= 1 - tail_mass)[0]
        return float(self._times[first]), float(self._times[last])

    def greatest_mass(self, lower: float, upper: float, drift: float) -> float:
        """The most that an interval holds as it moves by up to the drift to either side.

        Its mass is quadratic in the move until an edge meets one of the times. So the greatest is at the end of such a
        piece, or at the vertex of its parabola.
        """
        moves = np.unique(np.r_[-drift, drift, self._moves_to_times(lower, drift), self._moves_to_times(upper, drift)])
        middles = (moves[:-1] + moves[1:]) / 2
        at_moves = self._mass_between(lower, upper, moves)
        at_middles = self._mass_between(lower, upper, middles)

        # In a coordinate that runs from −1 to 1 over a piece, the mass is at_middles + slopes·x + curvatures·x².
        slopes = (at_moves[1:] - at_moves[:-1]) / 2
        curvatures = (at_moves[1:] + at_moves[:-1]) / 2 - at_middles
        has_vertex = np.abs(slopes) < -2 * curvatures
        vertices = at_middles[has_vertex] - slopes[has_vertex] ** 2 / (4 * curvatures[has_vertex])
        return float(vertices.max(initial=at_moves.max()))

    def _moves_to_times(self, edge: float, drift: float) -> Floats:
        if math.isinf(edge):
            return np.empty(0)
        first, last = self._times.searchsorted([edge - drift, edge + drift])
        return np.clip(self._times[first:last] - edge, -drift, drift)

    def _mass_between(self, lower: float, upper: float, moves: Floats) -> Floats:
        return self._mass_before(upper + moves) - self._mass_before(lower + moves)

    def _mass_before(self, places: Floats) -> Floats:
        times = self._times
        within = np.clip(places, times[0], times[-1])
        pieces = np.minimum(times.searchsorted(within, side="right"), len(times) - 1) - 1
        mean_densities = (self._densities[pieces] + np.interp(within, times, self._densities)) / 2
        return self._masses_before[pieces] + (within - times[pieces]) * mean_densities

    def _moment(self, centre: float, power: int) -> float:
        """By Simpson's rule on each piece, which is exact up to the second moment."""
        offsets = self._times - centre
        at_ends = self._densities * offsets**power
        middle_densities = (self._densities[:-1] + self._densities[1:]) / 2
        at_middles = middle_densities * ((offsets[:-1] + offsets[1:]) / 2) ** power
        return float(self._lengths @ (at_ends[:-1] + 4 * at_middles + at_ends[1:]) / 6)
