"""Strengthens a cut by mixed-integer rounding, which can make it stronger than the cone that it came from.

For Σ aⱼ·yⱼ + s ≥ β with whole yⱼ ≥ 0 and real s ≥ 0, any δ > 0, and f the fractional part of β/δ:

    Σ (f·⌊aⱼ/δ⌋ + min(f, the fractional part of aⱼ/δ))·yⱼ + s/δ ≥ f·⌈β/δ⌉.

Each y is a variable's distance from one end of its range. Of a group of binary variables of which at most one is 1, one
may be the reference, and then the y are the other members and "none of them".
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.relaxations import margins
from boxdro.relaxations.compiled import kernel_in_place, kernel_part
from boxdro.relaxations.misdp.tolerances import LEAST_FRACTION
from boxdro.relaxations.propagation import WHOLE

DIVISORS = 8  # tried for each cut, beside one that is larger than every coefficient


class RootBounds(NamedTuple):
    """The ranges at the root, and each variable's group or −1."""

    lower: Floats
    upper: Floats
    integer: Bools
    groups: Ints


class ShiftedCut(NamedTuple):
    """A cut as Σ factors·y ≥ β, with the values of the y at the point. The last places are the groups' "none".

    Variable j is ends[j] + signs[j]·y[j]; a sign of 0 marks a group's reference, whose number is in `references`.
    """

    factors: Floats
    values: Floats
    ends: Floats
    signs: Floats
    references: Ints


def strengthen(cuts: Floats, x: Floats, ground: RootBounds, thresholds: Floats) -> Floats:
    """For each cut (slopes, constant) the rounding that x misses by the most, or zeros if x misses none.

    A variable counts from its upper end if x is past a threshold's share of its range.
    """
    count, groups = len(x), int(ground.groups.max(initial=-1)) + 1
    factors, values, ends, signs = np.zeros((4, count + groups))
    room = ShiftedCut(factors, values, ends, signs, np.zeros(groups, np.int64))
    rounded = np.zeros(cuts.shape)
    _strengthen(cuts, x, ground, thresholds, room, rounded, np.zeros(count + 1))
    return rounded


@kernel_in_place
def _strengthen(
    cuts: Floats, x: Floats, ground: RootBounds, thresholds: Floats, room: ShiftedCut, rounded: Floats, trial: Floats
) -> None:
    count = len(x)
    for cut in range(len(cuts)):
        best = 0.0
        for threshold in thresholds:
            needed = _shift(cuts[cut], x, ground, threshold, room)
            if not abs(needed) < np.inf:
                break
            largest, tried = 0.0, 0
            for place in range(len(room.factors)):
                if place >= count or ground.integer[place]:
                    largest = max(largest, abs(room.factors[place]))
            for place in range(-1, count):
                if place < 0:
                    divisor = largest + 2 * abs(needed)
                elif ground.integer[place] and WHOLE < x[place] - np.floor(x[place]) < 1 - WHOLE and tried < DIVISORS:
                    divisor = abs(room.factors[place])
                else:
                    continue
                if not divisor > LEAST_FRACTION * (largest + abs(needed)):
                    continue
                tried += 1
                depth = _round(needed, divisor, x, ground, room, trial)
                if depth > best:
                    best = depth
                    for column in range(count + 1):
                        rounded[cut, column] = trial[column]


@kernel_part
def _shift(cut: Floats, x: Floats, ground: RootBounds, threshold: float, room: ShiftedCut) -> float:
    """Writes the cut in the y, and returns β less its rounding; not finite if a variable lacks the end it needs."""
    lower, upper, integer, groups = ground
    count, needed, terms = len(x), -cut[-1], abs(cut[-1])
    for group in range(len(room.references)):
        room.references[group], room.factors[count + group], room.values[count + group] = -1, 0.0, 1.0
    for j in range(count):
        if groups[j] >= 0:
            room.values[count + groups[j]] -= x[j]
            if x[j] > threshold:
                room.references[groups[j]] = j
    for j in range(count):
        reference = room.references[groups[j]] if groups[j] >= 0 else -1
        if integer[j]:
            high = groups[j] < 0 and (lower[j] == -np.inf or x[j] - lower[j] > threshold * (upper[j] - lower[j]))
        else:  # a real term that lowers the sum is dropped, so the nearer end loses least
            high = upper[j] - x[j] < x[j] - lower[j]
        end = upper[j] if high else lower[j]
        if cut[j] == 0 and reference < 0:
            end = 0.0
        room.ends[j], room.signs[j] = end, -1.0 if high else 1.0
        room.factors[j], room.values[j] = room.signs[j] * cut[j], abs(x[j] - end)
        if reference == j:
            room.factors[count + groups[j]], room.factors[j], room.signs[j], end = -cut[j], 0.0, 0.0, 1.0
        elif reference >= 0:
            room.factors[j] -= cut[reference]
        needed, terms = needed - cut[j] * end, terms + abs(cut[j]) * (abs(end) + integer[j])
    return margins.at_least(needed, terms)


@kernel_part
def _round(needed: float, divisor: float, x: Floats, ground: RootBounds, room: ShiftedCut, result: Floats) -> float:
    """Writes the rounded cut in the variables themselves, and returns how far x misses it, in a norm over integers."""
    count, fraction = len(x), needed / divisor - np.floor(needed / divisor)
    if not LEAST_FRACTION < fraction < 1 - LEAST_FRACTION:
        return 0.0
    constant, missed, squares = -np.ceil(needed / divisor), np.ceil(needed / divisor), 0.0
    terms = abs(needed / divisor) + 1
    for j in range(count):
        result[j] = 0.0
    for place in range(len(room.factors)):
        ratio = room.factors[place] / divisor
        if ratio == 0:
            continue
        if place >= count or ground.integer[place]:
            whole = np.floor(ratio)
            factor = whole + min(1.0, (ratio - whole) / fraction)
            squares += factor * factor
        else:
            factor = max(ratio, 0.0) / fraction
        missed -= factor * room.values[place]
        terms += abs(ratio) * (room.values[place] + (abs(room.ends[place]) if place < count else 1.0))
        if place < count:
            result[place] += factor * room.signs[place]
            constant -= factor * room.signs[place] * room.ends[place] if factor != 0 else 0.0
        else:  # "none" is 1 less the members. Its place in `ends` is free to hold its factor
            room.ends[place], constant = factor, constant + factor
    for j in range(count):
        group = ground.groups[j]
        if group >= 0 and room.factors[count + group] != 0:
            result[j] -= room.ends[count + group]
    result[count] = margins.at_most(constant, terms / fraction)
    return missed / np.sqrt(squares) if squares > 0 else 0.0
