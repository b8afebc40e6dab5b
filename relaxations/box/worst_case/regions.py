"""Cuts the domain into the overlapping regions in which an adversary may place its atoms.

The open side of an edge is the next float after it, so plain comparisons keep touching and zero-width boxes exact.
Where atoms must lie on whole positions (`reach` = 1) it is the next one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from boxdro.problems import clock, size_limits
from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.errors import InputError
from boxdro.relaxations.compiled import kernel_in_place, kernel_part

# What the adversary wants of a set. Where it does not get that, it is charged as if it were on the other side.
ESCAPE = 1
ENTER = -1
EITHER = 0

BITS = 62  # sets in one word of a label
TINY = 1e-300  # the open side of 0; the next float is denormal, and arithmetic on those is slow
WORK = 2_000_000  # regions × sets × axes², between two looks at the clock
_IN_THE_SET = -1  # the piece of a region that counts as lying in a set; the piece beyond a side is 2·axis + side


class Regions(NamedTuple):
    """Regions of one family stand together. A family is one region of the confidence sets alone."""

    corners: Floats  # [region, lower or upper, axis]
    labels: Ints  # [region]: its family, then words with a bit for each set in which an atom here counts as lying

    @property
    def families(self) -> Ints:
        return self.labels[:, 0]

    def inside(self, set_count: int) -> Ints:
        """[region, set]: 1 where an atom counts as lying in the set."""
        numbers = np.arange(set_count)
        words = self.labels[:, 1:2] if set_count <= BITS else self.labels[:, 1 + numbers // BITS]
        return (words >> (numbers % BITS)) & 1

    def subset(self, chosen: np.ndarray) -> Regions:
        return Regions(self.corners[chosen], self.labels[chosen])


def uncut(corners: Floats, set_count: int) -> Regions:
    """Each box as a family of its own, ready to be cut by this many sets."""
    word_count = 1 + (set_count - 1) // BITS
    labels = np.zeros((len(corners), 1 + word_count), np.int64)
    labels[:, 0] = np.arange(len(corners))
    return Regions(np.ascontiguousarray(corners, dtype=float), labels)


class CuttingBoxes(NamedTuple):
    """Closed boxes, what the adversary wants of each, and the families' own regions, which they cut."""

    corners: Floats  # [set, lower or upper, axis]
    wants: Ints  # [set]: ESCAPE, ENTER or EITHER
    families: Floats  # [family, lower or upper, axis]
    reach: float


@kernel_part
def _beyond(edge: float, reach: float) -> float:
    """The first position above an edge."""
    if reach > 0 or np.isinf(edge):
        return edge + reach
    return np.nextafter(edge, np.inf) + TINY


@kernel_part
def _outer_sides(regions: Regions, index: int, families: Floats) -> int:
    """The sides that a region shares with its family, as a mask in which a side has the bit 2·axis + side."""
    family = regions.labels[index, 0]
    mask = 0
    for axis in range(families.shape[2]):
        for side in range(2):
            is_shared = regions.corners[index, side, axis] == families[family, side, axis]
            mask |= is_shared << (2 * axis + side)
    return mask


@kernel_part
def _is_maximal(regions: Regions, index: int, sets: CuttingBoxes, numbers: Ints) -> bool:
    """Whether the sets with these numbers give a region no better labels, and keep each of its sides from moving."""
    corners = regions.corners
    dimension = corners.shape[2]
    held_sides = _outer_sides(regions, index, sets.families)
    for number in numbers:
        within = True
        axes_apart = 0
        flush_sides = 0  # they lie on the set's own sides
        touching_side = 0  # it lies just outside the set
        for axis in range(dimension):
            lower = corners[index, 0, axis]
            upper = corners[index, 1, axis]
            set_lower = sets.corners[number, 0, axis]
            set_upper = sets.corners[number, 1, axis]
            within &= set_lower <= lower and upper <= set_upper
            flush_sides |= (lower == set_lower) << (2 * axis)
            flush_sides |= (upper == set_upper) << (2 * axis + 1)
            if lower > set_upper:
                axes_apart += 1
                touching_side = (lower == _beyond(set_upper, sets.reach)) << (2 * axis)
            elif upper < set_lower:
                axes_apart += 1
                touching_side = (-upper == _beyond(-set_lower, sets.reach)) << (2 * axis + 1)

        want = sets.wants[number]
        word = regions.labels[index, 1 + number // BITS]
        counts_as_inside = (word >> (number % BITS)) & 1
        if counts_as_inside:
            if want != ESCAPE:
                held_sides |= flush_sides
            elif axes_apart > 0:
                return False
        elif want != ENTER:
            if axes_apart == 1:
                held_sides |= touching_side
        elif within:
            return False
    return held_sides == (1 << (2 * dimension)) - 1


@kernel_part
def _is_apart(corners: Floats, region: int, box: Floats) -> bool:
    """Whether a region and a box have no point in common."""
    apart = False
    for axis in range(corners.shape[2]):
        apart |= corners[region, 0, axis] > box[1, axis]
        apart |= corners[region, 1, axis] < box[0, axis]
    return apart


@kernel_in_place
def _cut_by_last(old: Regions, new: Regions, sets: CuttingBoxes, numbers: Ints) -> int:
    """Cuts by the last of these sets: into each region's piece in the set, and its pieces beyond each side.

    Writes the maximal pieces to `new`, and returns how many there are.
    """
    number = numbers[len(numbers) - 1]
    box = sets.corners[number]
    want = sets.wants[number]
    dimension = old.corners.shape[2]
    count = 0
    for region in range(len(old.labels)):
        apart = _is_apart(old.corners, region, box)
        stays_whole = apart or want == ENTER  # then piece 0 is the region as it was
        first_piece = 0 if apart else _IN_THE_SET
        end_piece = 1 if stays_whole else 2 * dimension

        for piece in range(first_piece, end_piece):
            empty = False
            for axis in range(dimension):
                lower = old.corners[region, 0, axis]
                upper = old.corners[region, 1, axis]
                if piece == _IN_THE_SET and want != ESCAPE:
                    lower = max(lower, box[0, axis])
                    upper = min(upper, box[1, axis])
                elif piece == 2 * axis and not stays_whole:
                    upper = min(upper, -_beyond(-box[0, axis], sets.reach))
                elif piece == 2 * axis + 1:
                    lower = max(lower, _beyond(box[1, axis], sets.reach))
                new.corners[count, 0, axis] = lower
                new.corners[count, 1, axis] = upper
                empty |= lower > upper or lower == np.inf or upper == -np.inf
            if empty:
                continue

            for word in range(old.labels.shape[1]):
                new.labels[count, word] = old.labels[region, word]
            if piece == _IN_THE_SET:
                new.labels[count, 1 + number // BITS] |= 1 << (number % BITS)
            if apart or _is_maximal(new, count, sets, numbers):
                count += 1
    return count


def _distinct(regions: Regions) -> Regions:
    """Two regions may have the same piece in a set. This keeps the first of each."""
    corners = regions.corners + 0.0  # no negative zeros, since the bits are compared
    corner_bits = corners.reshape(len(corners), -1).view(np.int64)
    rows = np.hstack([regions.labels, corner_bits])
    keys = rows.view(f"V{rows[0].nbytes}")
    _, firsts = np.unique(keys, return_index=True)
    return regions.subset(np.sort(firsts))


def nonempty(corners: Floats, numbers: Ints) -> Ints:
    """Those of these sets that hold a point. The others cut nothing."""
    lower = corners[numbers, 0]
    upper = corners[numbers, 1]
    holds_a_number = (lower <= upper) & (lower < np.inf) & (upper > -np.inf)
    return numbers[holds_a_number.all(axis=1)]


def _cut_in_batches(regions: Regions, sets: CuttingBoxes, numbers: Ints) -> Regions:
    """Cuts by the last of these sets, and looks at the clock and the limit on regions in between."""
    region_count, _, dimension = regions.corners.shape
    label_length = regions.labels.shape[1]
    batch = 1 + WORK // (dimension**2 * len(numbers))

    parts = []
    total = 0
    for start in range(0, region_count, batch):
        clock.check()
        old = Regions(regions.corners[start : start + batch], regions.labels[start : start + batch])
        capacity = len(old.labels) * (2 * dimension + 1)
        new = Regions(np.empty((capacity, 2, dimension)), np.empty((capacity, label_length), np.int64))
        count = _cut_by_last(old, new, sets, numbers)
        parts.append(Regions(new.corners[:count], new.labels[:count]))
        total += count
        if total > size_limits.REGIONS:
            raise InputError(f"boxes: they and the confidence sets make more than {size_limits.REGIONS:,} regions")

    if len(parts) == 1:
        return parts[0]
    corners = np.concatenate([part.corners for part in parts])
    labels = np.concatenate([part.labels for part in parts])
    return Regions(corners, labels)


def cut(regions: Regions, sets: CuttingBoxes, numbers: Ints, done: int = 0) -> Regions:
    """The maximal regions of each family for these nonempty sets, of which the first `done` have cut them already.

    Every point of the domain lies in a region with its true memberships, and no region promises the adversary more
    than each of its points gives.
    """
    for index in range(done, len(numbers)):
        regions = _cut_in_batches(regions, sets, numbers[: index + 1])
        if sets.wants[numbers[index]] == ESCAPE:
            continue
        earlier_wants = sets.wants[numbers[:index]]
        if (earlier_wants != ENTER).any():
            regions = _distinct(regions)
    return regions
