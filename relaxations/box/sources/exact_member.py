"""Turns a floating-point distribution into one that lies in the ambiguity set exactly."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from boxdro.problems.box.lattice import Lattice
from boxdro.problems.input.numbers import exact
from boxdro.relaxations.box.sources.support import Support
from boxdro.relaxations.box.tolerances import AT_AN_EDGE, MEMBER_ROUNDINGS
from boxdro.relaxations.box.worst_case.adversary import InteriorDistribution
from boxdro.relaxations.exact.member import ExactAmbiguitySet, ExactDistribution
from boxdro.relaxations.exact.member_repair import repaired_member
from boxdro.relaxations.exact.rational import Vector


def _coordinates(interior: InteriorDistribution, support: Support, lattice: Lattice, axis: int, snap: float) -> Vector:
    """The atoms' exact places on an axis, each in its region. One within `snap` of a side is put on it."""
    ambiguity_set = interior.ambiguity_set
    whitening = ambiguity_set.whitening
    unit = whitening.unit[axis]
    edges = support.edges[axis].tolist()
    positions = interior.positions[:, axis]
    sides = ambiguity_set.corners[interior.families, :, axis]
    all_gaps = np.abs(sides - positions[:, None]) / unit
    all_ranks = ambiguity_set.ranks[interior.families, :, axis]

    coordinates = []
    for position, ranks, gaps in zip(positions.tolist(), all_ranks.tolist(), all_gaps.tolist(), strict=True):
        lower = edges[ranks[0] // 2]
        upper = edges[(ranks[1] + 1) // 2]
        value = lattice.value_at(axis, position)
        if min(gaps) > snap and lower < value < upper:
            coordinates.append(exact(value))
            continue

        side = int(gaps[1] < gaps[0])
        coordinate = exact(upper if side else lower)
        if ranks[side] % 2 == 1:  # the side is open, so the atom stands just inside it
            step = AT_AN_EDGE * min(upper - lower, unit * whitening.widths[axis])
            inwards = -1 if side else 1
            coordinate += inwards * Fraction(f"{step:.0e}")
        coordinates.append(coordinate)
    return coordinates


def exact_member(
    interior: InteriorDistribution, support: Support, lattice: Lattice, exact_set: ExactAmbiguitySet
) -> ExactDistribution | None:
    """A member of the set near the interior distribution, or None if no rounding of it can be made into one."""
    dimension = len(support.edges)
    for snap, negligible_mass in MEMBER_ROUNDINGS:
        columns = [_coordinates(interior, support, lattice, axis, snap) for axis in range(dimension)]
        masses = []
        positions = []
        for mass, *position in zip(interior.masses.tolist(), *columns, strict=True):
            if mass > negligible_mass:
                masses.append(exact(mass))
                positions.append(position)
        if not masses:
            continue

        member = repaired_member(exact_set, ExactDistribution(masses, positions))
        if member:
            return member
    return None
