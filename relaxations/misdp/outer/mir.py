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

MAX_DIVISORS = 8  # the values of δ that are tried for one shifted cut


class RootBounds(NamedTuple):
    """The ranges at the root, and each variable's group or −1."""

    lower: Floats
    upper: Floats
    integer: Bools
    groups: Ints


class ShiftedCut(NamedTuple):
    """A cut as Σ coefficients·y ≥ β. There is a y for each variable, and after those one for each group's "none".

    Variable j is ends[j] + signs[j]·y[j]. A sign of 0 marks a group's reference.
    """

    coefficients: Floats  # [y]
    values: Floats  # [y]: at the point
    ends: Floats  # [variable]
    signs: Floats  # [variable]
    references: Ints  # [group]: its reference, or −1


class _RoundingWorkspace(NamedTuple):
    divisors: Floats  # the values of δ to try
    cut: Floats  # the latest rounding, as (slopes, constant)
    none_coefficients: Floats  # [group]: that of its "none" in this rounding


class CutRounder:
    """Tries each of the `thresholds`: a variable counts from its upper end if x is past that share of its range."""

    def __init__(self, root: RootBounds, thresholds: Floats) -> None:
        self._root = root
        self._thresholds = thresholds
        variable_count = len(root.groups)
        group_count = int(root.groups.max(initial=-1)) + 1
        y_count = variable_count + group_count
        self._shifted = ShiftedCut(
            coefficients=np.zeros(y_count),
            values=np.zeros(y_count),
            ends=np.zeros(variable_count),
            signs=np.zeros(variable_count),
            references=np.zeros(group_count, np.int64),
        )
        self._workspace = _RoundingWorkspace(
            divisors=np.zeros(MAX_DIVISORS),
            cut=np.zeros(variable_count + 1),
            none_coefficients=np.zeros(group_count),
        )

    def strengthen(self, cuts: Floats, x: Floats) -> Floats:
        """For each cut (slopes, constant) the rounding that x violates the most, or zeros if x violates none."""
        rounded = np.zeros(cuts.shape)
        self._workspace.none_coefficients.fill(0.0)  # so that no call depends on the one before
        _strengthen(cuts, x, self._root, self._thresholds, self._shifted, self._workspace, rounded)
        return rounded


@kernel_in_place
def _strengthen(
    cuts: Floats,
    x: Floats,
    root: RootBounds,
    thresholds: Floats,
    shifted: ShiftedCut,
    workspace: _RoundingWorkspace,
    rounded: Floats,
) -> None:
    for cut in range(len(cuts)):
        best_efficacy = 0.0
        for threshold in thresholds:
            _choose_references(x, root.groups, threshold, shifted)
            side = _shift(cuts[cut], x, root, threshold, shifted)
            if not abs(side) < np.inf:
                break
            divisor_count = _choose_divisors(side, x, root.integer, shifted.coefficients, workspace.divisors)
            for choice in range(divisor_count):
                efficacy = _round(side, workspace.divisors[choice], root, shifted, workspace)
                if efficacy > best_efficacy:
                    best_efficacy = efficacy
                    for column in range(len(x) + 1):
                        rounded[cut, column] = workspace.cut[column]


@kernel_part
def _choose_references(x: Floats, groups: Ints, threshold: float, shifted: ShiftedCut) -> None:
    """A group's reference is its last member above the threshold. Also finds the value of each "none"."""
    variable_count = len(x)
    for group in range(len(shifted.references)):
        shifted.references[group] = -1
        shifted.coefficients[variable_count + group] = 0.0
        shifted.values[variable_count + group] = 1.0
    for j in range(variable_count):
        group = groups[j]
        if group >= 0:
            shifted.values[variable_count + group] -= x[j]
            if x[j] > threshold:
                shifted.references[group] = j


@kernel_part
def _shift(cut: Floats, x: Floats, root: RootBounds, threshold: float, shifted: ShiftedCut) -> float:
    """Writes the cut in the y, and returns β less its margin; not finite if a variable lacks the end it needs."""
    variable_count = len(x)
    side = -cut[-1]
    terms = abs(side)
    for j in range(variable_count):
        slope = cut[j]
        lower = root.lower[j]
        upper = root.upper[j]
        group = root.groups[j]
        reference = shifted.references[group] if group >= 0 else -1

        if not root.integer[j]:  # a real term that lowers the sum is dropped, so the nearer end loses least
            from_upper = upper - x[j] < x[j] - lower
        elif group >= 0:
            from_upper = False
        else:
            from_upper = lower == -np.inf or x[j] - lower > threshold * (upper - lower)
        end = upper if from_upper else lower
        sign = -1.0 if from_upper else 1.0
        if slope == 0 and reference < 0:
            end = 0.0
        shifted.ends[j] = end
        shifted.signs[j] = sign
        shifted.coefficients[j] = sign * slope
        shifted.values[j] = abs(x[j] - end)

        if reference == j:  # it is 1 less the other members and "none"
            shifted.coefficients[variable_count + group] = -slope
            shifted.coefficients[j] = 0.0
            shifted.signs[j] = 0.0
            end = 1.0
        elif reference >= 0:
            shifted.coefficients[j] -= cut[reference]

        side -= slope * end
        whole_step = 1.0 if root.integer[j] else 0.0
        terms += abs(slope) * (abs(end) + whole_step)
    return margins.at_least(side, terms)


@kernel_part
def _choose_divisors(side: float, x: Floats, integer: Bools, coefficients: Floats, divisors: Floats) -> int:
    """Writes the values of δ to try, and tells how many.

    The first is larger than every coefficient of a whole y. The others are the coefficients of fractional variables.
    """
    variable_count = len(x)
    largest = 0.0
    for place in range(len(coefficients)):
        if place >= variable_count or integer[place]:
            largest = max(largest, abs(coefficients[place]))
    too_small = LEAST_FRACTION * (largest + abs(side))

    count = 0
    above_all = largest + 2 * abs(side)
    if above_all > too_small:
        divisors[0] = above_all
        count = 1
    for j in range(variable_count):
        if count == MAX_DIVISORS:
            break
        if not integer[j]:
            continue
        fraction = x[j] - np.floor(x[j])
        divisor = abs(coefficients[j])
        if WHOLE < fraction < 1 - WHOLE and divisor > too_small:
            divisors[count] = divisor
            count += 1
    return count


@kernel_part
def _round(side: float, divisor: float, root: RootBounds, shifted: ShiftedCut, workspace: _RoundingWorkspace) -> float:
    """Writes the rounded cut, divided by f, in the variables themselves.

    Returns its efficacy: how far the point violates it, in a norm over the whole y.
    """
    variable_count = len(root.integer)
    scaled_side = side / divisor
    fraction = scaled_side - np.floor(scaled_side)
    if not LEAST_FRACTION < fraction < 1 - LEAST_FRACTION:
        return 0.0

    cut = workspace.cut
    cut[:] = 0.0
    violation = np.ceil(scaled_side)
    constant = -violation
    squares = 0.0
    terms = abs(scaled_side) + 1
    for place in range(len(shifted.coefficients)):
        ratio = shifted.coefficients[place] / divisor
        if ratio == 0:
            continue
        is_none = place >= variable_count
        if is_none or root.integer[place]:
            whole = np.floor(ratio)
            coefficient = whole + min(1.0, (ratio - whole) / fraction)
            squares += coefficient * coefficient
        else:
            coefficient = max(ratio, 0.0) / fraction
        value = shifted.values[place]
        violation -= coefficient * value

        if is_none:  # it is 1 less the members, which get their part below
            workspace.none_coefficients[place - variable_count] = coefficient
            constant += coefficient
            terms += abs(ratio) * (value + 1.0)
        else:
            end = shifted.ends[place]
            slope = coefficient * shifted.signs[place]
            cut[place] += slope
            if coefficient != 0:
                constant -= slope * end
            terms += abs(ratio) * (value + abs(end))

    _substitute_nones(root.groups, shifted, workspace)
    cut[variable_count] = margins.at_most(constant, terms / fraction)
    return violation / np.sqrt(squares) if squares > 0 else 0.0


@kernel_part
def _substitute_nones(groups: Ints, shifted: ShiftedCut, workspace: _RoundingWorkspace) -> None:
    """Takes the coefficient of each group's "none" from the slopes of its members."""
    variable_count = len(groups)
    for j in range(variable_count):
        group = groups[j]
        if group >= 0 and shifted.coefficients[variable_count + group] != 0:
            workspace.cut[j] -= workspace.none_coefficients[group]
