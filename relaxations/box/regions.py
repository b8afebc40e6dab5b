"""Cuts the domain into the overlapping regions in which an adversary may place its atoms.

Positions are in lattice units. The open side of an edge is the next float after it, so plain comparisons keep touching
and zero-width boxes exact. Where atoms must lie on the lattice (`reach` = 1) it is the next line.
"""

from typing import NamedTuple

import numpy as np

from boxdro.problems.arrays import Floats, Ints
from boxdro.relaxations.compiled import kernel, kernel_in_place

# What the adversary wants of a set. Where it does not get that, it is charged as if it were on the other side.
ESCAPE, ENTER, EITHER = 1, -1, 0


class Regions(NamedTuple):
    lower: Floats
    upper: Floats
    members: Ints  # bit s: an atom here counts as lying in set s


@kernel_in_place
def beyond(edge: float, reach: float) -> float:
    """The first position above an edge."""
    if reach > 0:
        return edge + reach
    return np.nextafter(edge, np.inf) if edge != 0 else 1e-300


@kernel_in_place
def _covers(corners: Floats, members: Ints, big: int, small: int, escape: int, enter: int) -> bool:
    """Whether one region holds another and is at least as good for the adversary."""
    if (members[big] & ~members[small] & ~enter) or (members[small] & ~members[big] & ~escape):
        return False
    for axis in range(corners.shape[2]):
        if corners[big, 0, axis] > corners[small, 0, axis] or corners[big, 1, axis] < corners[small, 1, axis]:
            return False
    return True


@kernel_in_place
def _keep(corners: Floats, members: Ints, count: int, escape: int, enter: int) -> int:
    """Adds the region written at `count` unless it is empty or covered, drops those it covers, and gives the count."""
    for axis in range(corners.shape[2]):
        if corners[count, 0, axis] > corners[count, 1, axis]:
            return count
    for other in range(count):
        if _covers(corners, members, other, count, escape, enter):
            return count
    kept = 0
    for other in range(count + 1):
        if other == count or not _covers(corners, members, count, other, escape, enter):
            members[kept] = members[other]
            for axis in range(corners.shape[2]):
                corners[kept, 0, axis], corners[kept, 1, axis] = corners[other, 0, axis], corners[other, 1, axis]
            kept += 1
    return kept


@kernel
def _enumerate(steps: Floats, sets: Floats, wants: Ints, reach: float) -> tuple[Floats, Ints]:
    size = len(steps)
    corners, members, count = np.zeros((1, 2, size)), np.zeros(1, np.int64), 1
    for axis in range(size):
        corners[0, 1, axis] = steps[axis]
    escape, enter = 0, 0
    for index in range(len(wants)):
        bit, want = 1 << index, wants[index]
        escape |= bit if want == ESCAPE else 0
        enter |= bit if want == ENTER else 0
        old, old_members, old_count = corners, members, count
        room = old_count * (2 * size + 1) + 1
        corners, members, count = np.empty((room, 2, size)), np.empty(room, np.int64), 0
        for region in range(old_count):
            for piece in range(-1, 1 if want == ENTER else 2 * size):
                members[count] = old_members[region] | (bit if piece < 0 else 0)
                for axis in range(size):
                    low, high = old[region, 0, axis], old[region, 1, axis]
                    if piece < 0 and want != ESCAPE:
                        low, high = max(low, sets[index, 0, axis]), min(high, sets[index, 1, axis])
                    elif piece == 2 * axis and want != ENTER:
                        high = min(high, -beyond(-sets[index, 0, axis], reach))
                    elif piece == 2 * axis + 1:
                        low = max(low, beyond(sets[index, 1, axis], reach))
                    corners[count, 0, axis], corners[count, 1, axis] = low, high
                count = _keep(corners, members, count, escape, enter)
    return corners[:count], members[:count]


def regions_of(steps: Floats, sets: Floats, wants: Ints, reach: float) -> Regions:
    """The maximal regions of sets given as [set, lower or upper, axis].

    Every point of the domain lies in a region with its true memberships or better ones for the adversary, and no
    region promises the adversary more than each of its points gives.
    """
    corners, members = _enumerate(steps, sets, wants, reach)
    return Regions(corners[:, 0].copy(), corners[:, 1].copy(), members)
