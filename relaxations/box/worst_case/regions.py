"""Cuts the domain into the overlapping regions in which an adversary may place its atoms.

The open side of an edge is the next float after it, so plain comparisons keep touching and zero-width boxes exact.
Where atoms must lie on whole positions (`reach` = 1) it is the next one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from boxdro.problems import clock
from boxdro.problems import size_limits as limits
from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.errors import InputError
from boxdro.relaxations.compiled import kernel_in_place, kernel_part

# What the adversary wants of a set. Where it does not get that, it is charged as if it were on the other side.
ESCAPE, ENTER, EITHER = 1, -1, 0
BITS = 62  # sets in one word of a label
TINY = 1e-300  # the open side of 0; the next float is denormal, and arithmetic on those is slow
WORK = 2_000_000  # regions × sets × axes², between two looks at the clock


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


class CuttingBoxes(NamedTuple):
    """Closed boxes, what the adversary wants of each, and the families' own regions, which they cut."""

    corners: Floats  # [set, lower or upper, axis]
    wants: Ints
    families: Floats
    reach: float


@kernel_part
def beyond(edge: float, reach: float) -> float:
    """The first position above an edge."""
    return edge + reach if reach > 0 or np.isinf(edge) else np.nextafter(edge, np.inf) + TINY


@kernel_part
def _is_maximal(regions: Regions, index: int, sets: CuttingBoxes, made: Ints) -> bool:
    """Whether the sets that have `made` their cuts give a region no better labels, and hold each of its sides."""
    corners, size, held = regions.corners, regions.corners.shape[2], 0
    for axis in range(size):
        for side in range(2):
            held |= (
                corners[index, side, axis] == sets.families[regions.labels[index, 0], side, axis]
            ) << 2 * axis + side
    for number in made:
        want, counted = sets.wants[number], regions.labels[index, 1 + number // BITS] >> number % BITS & 1
        within, apart, touching, flush = True, 0, 0, 0
        for axis in range(size):
            low, high = corners[index, 0, axis], corners[index, 1, axis]
            start, end = sets.corners[number, 0, axis], sets.corners[number, 1, axis]
            within &= start <= low and high <= end
            flush |= ((low == start) + 2 * (high == end)) << 2 * axis
            if low > end:
                apart, touching = apart + 1, (low == beyond(end, sets.reach)) << 2 * axis
            elif high < start:
                apart, touching = apart + 1, (-high == beyond(-start, sets.reach)) << 2 * axis + 1
        if (apart > 0 and want == ESCAPE) if counted else (within and want == ENTER):
            return False
        if counted and want != ESCAPE:
            held |= flush
        elif not counted and want != ENTER and apart == 1:
            held |= touching
    return held == (1 << 2 * size) - 1


@kernel_in_place
def _cut(old: Regions, new: Regions, sets: CuttingBoxes, made: Ints) -> int:
    """Cuts by the last of `made`: each region's part in that set (piece −1), and its parts beyond each side."""
    number, size, count = made[len(made) - 1], old.corners.shape[2], 0
    box, want = sets.corners[number], sets.wants[number]
    for region in range(len(old.labels)):
        apart = False
        for axis in range(size):
            apart |= old.corners[region, 0, axis] > box[1, axis] or old.corners[region, 1, axis] < box[0, axis]
        whole = apart or want == ENTER  # then piece 0 is the region as it was
        for piece in range(0 if apart else -1, 1 if whole else 2 * size):
            empty = False
            for axis in range(size):
                low, high = old.corners[region, 0, axis], old.corners[region, 1, axis]
                if piece < 0 and want != ESCAPE:
                    low, high = max(low, box[0, axis]), min(high, box[1, axis])
                elif piece == 2 * axis and not whole:
                    high = min(high, -beyond(-box[0, axis], sets.reach))
                elif piece == 2 * axis + 1:
                    low = max(low, beyond(box[1, axis], sets.reach))
                new.corners[count, 0, axis], new.corners[count, 1, axis] = low, high
                empty |= low > high or low == np.inf or high == -np.inf
            if not empty:
                for word in range(old.labels.shape[1]):
                    new.labels[count, word] = old.labels[region, word]
                new.labels[count, 1 + number // BITS] |= (piece < 0) << number % BITS
                count += apart or _is_maximal(new, count, sets, made)
    return count


def _distinct(regions: Regions) -> Regions:
    """Two regions may have the same part in a set."""
    rows = np.hstack([regions.labels, (regions.corners + 0.0).reshape(len(regions.labels), -1).view(np.int64)])
    _, firsts = np.unique(rows.view(f"V{rows[0].nbytes}"), return_index=True)
    return regions.subset(np.sort(firsts))


def solid(corners: Floats, numbers: Ints) -> Ints:
    """Those of these sets that hold a point. The others cut nothing."""
    lower, upper = corners[numbers, 0], corners[numbers, 1]
    return numbers[((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all(axis=1)]


def cut(regions: Regions, sets: CuttingBoxes, numbers: Ints, done: int = 0) -> Regions:
    """The maximal regions of each family for these solid sets, of which the first `done` have cut the regions already.

    Every point of the domain lies in a region with its true memberships, and no region promises the adversary more
    than each of its points gives.
    """
    shape, words = regions.corners.shape[1:], regions.labels.shape[1]
    for index in range(done, len(numbers)):
        step, parts = 1 + WORK // (shape[1] ** 2 * (index + 1)), []
        for start in range(0, len(regions.labels), step):
            clock.check()
            old = Regions(regions.corners[start : start + step], regions.labels[start : start + step])
            room = len(old.labels) * (2 * shape[1] + 1)
            new = Regions(np.empty((room, *shape)), np.empty((room, words), np.int64))
            count = _cut(old, new, sets, numbers[: index + 1])
            parts.append(Regions(new.corners[:count], new.labels[:count]))
            if sum(len(part.labels) for part in parts) > limits.REGIONS:
                raise InputError(f"boxes: they and the confidence sets make more than {limits.REGIONS:,} regions")
        regions = parts[0] if len(parts) == 1 else Regions(*map(np.concatenate, zip(*parts, strict=True)))
        if sets.wants[numbers[index]] != ESCAPE and (sets.wants[numbers[:index]] != ENTER).any():
            regions = _distinct(regions)
    return regions
