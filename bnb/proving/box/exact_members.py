"""Turns a term's adversary into a distribution that lies in the ambiguity set exactly."""

from __future__ import annotations

import bisect
import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from boxdro.bnb.proving.box.tolerances import LEAST_RADIUS, ROUNDING_PER_SHARE
from boxdro.problems.arrays import Floats
from boxdro.problems.input.numbers import exact
from boxdro.relaxations.box.worst_case.adversary import Adversary
from boxdro.relaxations.box.worst_case.term import WorstCaseTerm
from boxdro.relaxations.exact.member import ExactAmbiguitySet, ExactDistribution
from boxdro.relaxations.exact.member_repair import repaired_member
from boxdro.relaxations.exact.rational import ZERO, Vector, dot
from boxdro.relaxations.proofs.fields import written


class _PlacedCoordinate(NamedTuple):
    """An atom's place on one axis, and how far it can move either way without meeting an edge."""

    value: Fraction
    below: float = 0.0
    above: float = 0.0


def power_of_ten(size: float) -> Fraction:
    """The greatest one that is not above this size."""
    return Fraction(10) ** math.floor(math.log10(size))


def written_atoms(atoms: ExactDistribution) -> list[list[Any]]:
    return [[written(mass), *map(written, position)] for mass, position in zip(*atoms, strict=True)]


class MemberRounding:
    """Rounds the adversaries of one term. Each atom keeps its side of every edge."""

    def __init__(self, term: WorstCaseTerm, ambiguity_set: ExactAmbiguitySet) -> None:
        self._ambiguity_set = ambiguity_set
        self._lattice = term.source.lattice
        self._anchor = term.source.member  # it has room in the set, which makes up for rounding

        source = ambiguity_set.source
        self._fixes_mean = source.mean_radius < LEAST_RADIUS
        self._mean_room = 1.0 if self._fixes_mean else min(1.0, math.sqrt(source.mean_radius))
        deviations = np.sqrt(np.diagonal(source.covariance) * source.covariance_scale)
        lower, upper = ambiguity_set.domain
        self._spreads = np.minimum(deviations, np.subtract(upper, lower)).tolist()

        problem = term.variables.problem
        corners = [lower, upper]
        corners += [corner for box in problem.boxes if box.fixed for corner in box.fixed]
        corners += [corner for confidence in source.sets for corner in (confidence.lower, confidence.upper)]
        self._given_edges = []  # [axis]: the exact value of each edge that is no choice, by its position
        for axis, edges in enumerate(zip(*corners, strict=True)):
            finite = filter(math.isfinite, edges)
            self._given_edges.append({self._lattice.position(axis, edge): exact(edge) for edge in finite})
        self._anchor_columns = [self._anchor_column(axis) for axis in range(problem.dimension)]

    def member(self, adversary: Adversary, corners: Floats, share: Fraction) -> ExactDistribution | None:
        """The adversary of the boxes with these corners, with a `share` of the anchor mixed in."""
        precision = float(share) * ROUNDING_PER_SHARE * self._mean_room
        kept = adversary.masses > 0
        masses = [(1 - share) * mass for mass in _rounded_masses(adversary.masses[kept], precision)]
        masses += [share * mass for mass in self._anchor.masses]
        columns = []
        for axis, positions in enumerate(adversary.positions[kept].T):
            columns.append(self._placed(axis, positions, corners, precision) + self._anchor_columns[axis])

        near = self._with_mean_met(masses, columns)
        if self._ambiguity_set.contains(near):
            return near

        # The repair meets the confidence sets, but it may move an atom across the edge of a box.
        repaired = repaired_member(self._ambiguity_set, near)
        if repaired is None or len(repaired.masses) < len(masses):
            return repaired
        unmoved = self._with_mean_met(repaired.masses, columns)
        return unmoved if self._ambiguity_set.contains(unmoved) else repaired

    def _anchor_column(self, axis: int) -> list[_PlacedCoordinate]:
        """These atoms are so light that they may cross the edges of the boxes."""
        edges = self._ambiguity_set.edges[axis]
        column = []
        for position in self._anchor.positions:
            value = position[axis]
            after = bisect.bisect_right(edges, value)
            before = bisect.bisect_left(edges, value)
            below = edges[after - 1] if after else -math.inf
            above = edges[before] if before < len(edges) else math.inf
            column.append(_PlacedCoordinate(value, float(value - below), float(above - value)))
        return column

    def _placed(self, axis: int, positions: Floats, corners: Floats, precision: float) -> list[_PlacedCoordinate]:
        lattice = self._lattice
        chosen = filter(math.isfinite, corners[:, :, axis].ravel().tolist())
        edge_at = {position: exact(lattice.value_at(axis, position)) for position in chosen} | self._given_edges[axis]
        marks = sorted(edge_at)
        grid = power_of_ten(precision * self._spreads[axis])
        start = lattice.origin[axis] / grid
        step = lattice.widths[axis] / grid

        placed = []
        for position in positions.tolist():
            if position in edge_at:
                placed.append(_PlacedCoordinate(edge_at[position]))
                continue
            index = bisect.bisect(marks, position)
            below = edge_at[marks[index - 1]] if index else -math.inf
            above = edge_at[marks[index]] if index < len(marks) else math.inf
            value = round(start + Fraction(position) * step) * grid
            placed.append(_strictly_between(value, below, above, grid))
        return placed

    def _with_mean_met(self, masses: Vector, columns: list[list[_PlacedCoordinate]]) -> ExactDistribution:
        coordinates = [self._coordinates(axis, masses, placed) for axis, placed in enumerate(columns)]
        return ExactDistribution(masses, list(map(list, zip(*coordinates, strict=True))))

    def _coordinates(self, axis: int, masses: Vector, placed: list[_PlacedCoordinate]) -> Vector:
        """Where the mean is fixed, the atom with the most room moves to meet it."""
        values = [coordinate.value for coordinate in placed]
        if not self._fixes_mean:
            return values

        residual = self._ambiguity_set.mean[axis] - dot(masses, values)
        capacities = []
        for mass, coordinate in zip(masses, placed, strict=True):
            room = coordinate.above if residual > 0 else coordinate.below
            capacities.append(float(mass) * min(room, self._spreads[axis]))
        mover = int(np.argmax(capacities))
        if capacities[mover] > abs(residual):
            values[mover] += residual / masses[mover]
        return values


def _rounded_masses(masses: Floats, precision: float) -> Vector:
    """Each to a relative precision, as a light atom may lie far out. The heaviest makes them add up to 1."""
    digits = math.ceil(-math.log10(precision))
    rounded = [exact(float(f"{mass:.{digits}e}")) for mass in masses.tolist()]
    rounded[int(masses.argmax())] += 1 - sum(rounded, ZERO)
    return rounded


def _strictly_between(
    value: Fraction, below: Fraction | float, above: Fraction | float, clearance: Fraction
) -> _PlacedCoordinate:
    """The value, moved to keep its clearance from two edges. An edge is a float only if it is infinite."""
    if isinstance(below, Fraction) and isinstance(above, Fraction):
        clearance = min(clearance, (above - below) / 2)
    if isinstance(below, Fraction):
        value = max(value, below + clearance)
    if isinstance(above, Fraction):
        value = min(value, above - clearance)
    return _PlacedCoordinate(value, float(value - below), float(above - value))
