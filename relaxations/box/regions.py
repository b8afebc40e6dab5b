"""Cuts the domain into the overlapping regions in which an adversary may place its atoms.

The open side of an edge is the next float after it, so plain comparisons keep touching and zero-width boxes exact.
Where atoms must lie on whole positions (`reach` = 1) it is the next one.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from boxdro.problems import clock, limits
from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.errors import InputError
from boxdro.relaxations.compiled import kernel_in_place, kernel_part

# What the adversary wants of a set. Where it does not get that, it is charged as if it were on the other side.
ESCAPE, ENTER, EITHER = 1, -1, 0
BITS = 62  # sets in one word of a label
TINY = 1e-300  # the open side of 0; the next float is denormal, and arithmetic on those is slow
COMPARISONS = 20_000_000  # between two looks at the clock


class Regions(NamedTuple):
    """Regions of one family stand together. A family is one region of the confidence sets alone."""

    corners: Floats  # [region, lower or upper, axis]
    labels: Ints  # [region]: its family, then words with a bit for each set in which an atom here counts as lying

    @property
    def families(self) -> Ints:
        return self.labels[:, 0]

    def inside(self, sets: int) -> Ints:
        """[region, set]: 1 where an atom counts as lying in the set."""
        numbers = np.arange(sets)
        words = self.labels[:, 1:2] if sets <= BITS else self.labels[:, 1 + numbers // BITS]
        return words >> numbers % BITS & 1

    def subset(self, chosen: np.ndarray) -> Regions:
        return Regions(self.corners[chosen], self.labels[chosen])


def uncut(corners: Floats, sets: int) -> Regions:
    """Each box as a family of its own, ready to be cut by this many sets."""
    labels = np.zeros((len(corners), 2 + (sets - 1) // BITS), np.int64)
    labels[:, 0] = np.arange(len(corners))
    return Regions(np.ascontiguousarray(corners, dtype=float), labels)


def cutters(wants: Iterable[int], reach: float) -> list[Cutter]:
    """A cutter for each set."""
    wanted = list(wants)
    masks = np.zeros((2, 2 + (len(wanted) - 1) // BITS), np.int64)
    for index, want in enumerate(wanted):
        masks[int(want == ENTER), 1 + index // BITS] |= (want != EITHER) << index % BITS
    return [Cutter(masks, 1 + index // BITS, 1 << index % BITS, want, reach) for index, want in enumerate(wanted)]


class Cutter(NamedTuple):
    masks: Ints  # [escape or enter, word]: the sets of which the adversary wants that
    word: int
    bit: int
    want: int
    reach: float


@kernel_part
def beyond(edge: float, reach: float) -> float:
    """The first position above an edge."""
    return edge + reach if reach > 0 or np.isinf(edge) else np.nextafter(edge, np.inf) + TINY


@kernel_part
def _covers(corners: Floats, labels: Ints, big: int, small: int, masks: Ints) -> bool:
    """Whether one region holds another and is at least as good for the adversary."""
    for word in range(1, labels.shape[1]):
        ours, theirs = labels[big, word], labels[small, word]
        if (ours & ~theirs & ~masks[1, word]) | (theirs & ~ours & ~masks[0, word]):
            return False
    for axis in range(corners.shape[2]):
        if corners[big, 0, axis] > corners[small, 0, axis] or corners[big, 1, axis] < corners[small, 1, axis]:
            return False
    return True


@kernel_part
def _keep(corners: Floats, labels: Ints, count: int, masks: Ints) -> int:
    """Adds the region written at `count` unless its family covers it, drops those it covers, and gives the count."""
    kept = count
    while kept > 0 and labels[kept - 1, 0] == labels[count, 0]:
        kept -= 1
        if _covers(corners, labels, kept, count, masks):
            return count
    for other in range(kept, count + 1):
        if other == count or not _covers(corners, labels, count, other, masks):
            for word in range(labels.shape[1] if kept < other else 0):
                labels[kept, word] = labels[other, word]
            for axis in range(corners.shape[2] if kept < other else 0):
                corners[kept, 0, axis], corners[kept, 1, axis] = corners[other, 0, axis], corners[other, 1, axis]
            kept += 1
    return kept


@kernel_in_place
def _cut(old: Regions, new: Regions, count: int, box: Floats, cutter: Cutter) -> int:
    """Appends each old region's part in the box (piece −1), and its parts beyond each of the box's sides."""
    corners, labels, size, want = new.corners, new.labels, box.shape[1], cutter.want
    for region in range(len(old.labels)):
        for piece in range(-1, 1 if want == ENTER else 2 * size):
            empty = False
            for axis in range(size):
                low, high = old.corners[region, 0, axis], old.corners[region, 1, axis]
                if piece < 0 and want != ESCAPE:
                    low, high = max(low, box[0, axis]), min(high, box[1, axis])
                elif piece == 2 * axis and want != ENTER:
                    high = min(high, -beyond(-box[0, axis], cutter.reach))
                elif piece == 2 * axis + 1:
                    low = max(low, beyond(box[1, axis], cutter.reach))
                corners[count, 0, axis], corners[count, 1, axis] = low, high
                empty |= low > high or low == np.inf or high == -np.inf
            if not empty:
                for word in range(labels.shape[1]):
                    labels[count, word] = old.labels[region, word] | (cutter.bit * (piece < 0 and word == cutter.word))
                count = _keep(corners, labels, count, cutter.masks)
    return count


def cut(regions: Regions, box: Floats, cutter: Cutter) -> Regions:
    """The maximal regions of each family after one more set, given as [lower or upper, axis].

    Every point of the domain lies in a region with its true memberships or better ones for the adversary, and no
    region promises the adversary more than each of its points gives.
    """
    total, pieces, count, done = len(regions.labels), 2 * box.shape[1] + 1, 0, 0
    new = Regions(regions.corners[:0], regions.labels[:0])
    while done < total:
        part = min(total - done, 1 + COMPARISONS // (pieces * (total + count)))
        if (room := count + part * pieces + 1) > len(new.labels):
            if count > limits.REGIONS:
                raise InputError(f"boxes: they and the confidence sets make more than {limits.REGIONS:,} regions")
            old, room = new, max(room, 2 * count)
            new = Regions(np.empty((room, *box.shape)), np.empty((room, regions.labels.shape[1]), np.int64))
            if count:
                new.corners[:count], new.labels[:count] = old.corners[:count], old.labels[:count]
        chunk = Regions(regions.corners[done : done + part], regions.labels[done : done + part])
        count, done = _cut(chunk, new, count, box, cutter), done + part
        clock.check()
    return Regions(new.corners[:count], new.labels[:count])
