"""Turns a floating-point distribution into one that lies in the ambiguity set exactly."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from boxdro.problems.lattice import Lattice
from boxdro.problems.numbers import exact
from boxdro.relaxations.box.adversary import Interior
from boxdro.relaxations.box.support import Support
from boxdro.relaxations.box.tolerances import AT_AN_EDGE, WITNESS_TRIES
from boxdro.relaxations.exact.member import Distribution, Membership
from boxdro.relaxations.exact.rational import Vector


def _coordinates(interior: Interior, support: Support, lattice: Lattice, axis: int, snap: float) -> Vector:
    """The atoms' exact places on an axis, each in its region. One within `snap` of a side is put on it."""
    space, edges, values = interior.space, support.edges[axis].tolist(), []
    positions, unit = interior.positions[:, axis], space.frame.unit[axis]
    gaps = np.abs(space.corners[interior.families, :, axis] - positions[:, None]) / unit
    ranks = space.ranks[interior.families, :, axis].tolist()
    for position, (low, high), (below, above) in zip(positions.tolist(), ranks, gaps.tolist(), strict=True):
        ends, side = (edges[low // 2], edges[(high + 1) // 2]), int(above < below)
        value = lattice.real(axis, position)
        if min(below, above) > snap and ends[0] < value < ends[1]:
            values.append(exact(value))
        elif (low, high)[side] % 2 == 0:
            values.append(exact(ends[side]))
        else:
            step = AT_AN_EDGE * min(ends[1] - ends[0], unit * space.frame.widths[axis])
            values.append(exact(ends[side]) + (1 - 2 * side) * Fraction(f"{step:.0e}"))
    return values


def witness(interior: Interior, support: Support, lattice: Lattice, membership: Membership) -> Distribution | None:
    for snap, lightest in WITNESS_TRIES:
        axes = [_coordinates(interior, support, lattice, axis, snap) for axis in range(len(support.edges))]
        atoms = zip(interior.masses.tolist(), zip(*axes, strict=True), strict=True)
        kept = [(exact(mass), list(at)) for mass, at in atoms if mass > lightest]
        if kept and (found := membership.settled(Distribution([mass for mass, _ in kept], [at for _, at in kept]))):
            return found
    return None
