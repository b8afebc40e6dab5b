"""Turns a floating-point distribution into one that lies in the ambiguity set exactly."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from boxdro.problems.box.lattice import Lattice
from boxdro.problems.input.numbers import exact
from boxdro.relaxations.box.sources.support import Support
from boxdro.relaxations.box.tolerances import AT_AN_EDGE, WITNESS_TRIES
from boxdro.relaxations.box.worst_case.adversary import InteriorDistribution
from boxdro.relaxations.exact.member import ExactAmbiguitySet, ExactDistribution
from boxdro.relaxations.exact.rational import Vector


def _coordinates(interior: InteriorDistribution, support: Support, lattice: Lattice, axis: int, snap: float) -> Vector:
    """The atoms' exact places on an axis, each in its region. One within `snap` of a side is put on it."""
    ambiguity_set, edges, values = interior.ambiguity_set, support.edges[axis].tolist(), []
    positions, unit = interior.positions[:, axis], ambiguity_set.whitening.unit[axis]
    gaps = np.abs(ambiguity_set.corners[interior.families, :, axis] - positions[:, None]) / unit
    ranks = ambiguity_set.ranks[interior.families, :, axis].tolist()
    for position, (low, high), (below, above) in zip(positions.tolist(), ranks, gaps.tolist(), strict=True):
        ends, side = (edges[low // 2], edges[(high + 1) // 2]), int(above < below)
        value = lattice.real(axis, position)
        if min(below, above) > snap and ends[0] < value < ends[1]:
            values.append(exact(value))
        elif (low, high)[side] % 2 == 0:
            values.append(exact(ends[side]))
        else:
            step = AT_AN_EDGE * min(ends[1] - ends[0], unit * ambiguity_set.whitening.widths[axis])
            values.append(exact(ends[side]) + (1 - 2 * side) * Fraction(f"{step:.0e}"))
    return values


def witness(
    interior: InteriorDistribution, support: Support, lattice: Lattice, membership: ExactAmbiguitySet
) -> ExactDistribution | None:
    for snap, lightest in WITNESS_TRIES:
        axes = [_coordinates(interior, support, lattice, axis, snap) for axis in range(len(support.edges))]
        atoms = zip(interior.masses.tolist(), zip(*axes, strict=True), strict=True)
        kept = [(exact(mass), list(at)) for mass, at in atoms if mass > lightest]
        if kept and (
            found := membership.settled(ExactDistribution([mass for mass, _ in kept], [at for _, at in kept]))
        ):
            return found
    return None
