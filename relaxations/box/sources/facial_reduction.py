"""Facial reduction: finds the faces of the regions that hold all the mass of every distribution in the set.

Without it a worst case would count atoms just off such a face, which no distribution has. Each face is exact.
"""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from scipy.sparse import bmat, csc_array, eye_array

from boxdro.problems import clock
from boxdro.problems.arrays import Bools, Floats
from boxdro.problems.conic import Cones, ConicProgram
from boxdro.problems.input.numbers import exact
from boxdro.relaxations.box.sources.support import EmptySet, Face, MassBound, Support
from boxdro.relaxations.box.sources.whitening import Whitening
from boxdro.relaxations.box.tolerances import HORIZON, MARKED, SAME_SLOPE, SOLVED_INTERIOR
from boxdro.relaxations.conic.interface import BackendStatus
from boxdro.relaxations.conic.solver import ConicSolver
from boxdro.relaxations.exact.rational import Equations


def _is_all_or_nothing(bound: MassBound) -> bool:
    """Whether it says P(set) ≥ 1 or P(set) ≤ 0."""
    return bound.mass == (1 if bound.sign > 0 else 0)


def _obvious_faces(support: Support) -> Iterator[Face]:
    """Sets that hold all mass or none, and ends of the support that the mean can only just reach."""
    source = support.source
    dimension = len(support.edges)
    zeros = [Fraction(0)] * dimension

    extreme = [bound for bound in support.bounds if _is_all_or_nothing(bound)]
    if extreme:
        full_sets = sum(bound.sign > 0 for bound in extreme)
        yield Face(Fraction(-full_sets), zeros, dict.fromkeys(extreme, Fraction(1)))

    for axis in range(dimension):
        squared_radius = exact(source.mean_radius) * exact(source.covariance[axis][axis])
        first = int(support.ranks[:, 0, axis].min())
        last = int(support.ranks[:, 1, axis].max())
        for sign, rank in ((-1, first), (1, last)):
            gap = -sign * support.offset(axis, rank, upper=sign > 0)  # how far μ lies outside the support
            if gap < 0:
                continue
            if gap**2 > squared_radius:
                raise EmptySet
            if gap**2 == squared_radius:
                linear = zeros.copy()
                linear[axis] = Fraction(sign)
                yield Face(Fraction(gap), linear, {})


def on_obvious_faces(support: Support) -> Support:
    """The support on every face that needs no search. Raises EmptySet."""
    while True:
        for face in _obvious_faces(support):
            smaller = support.on(face)
            if smaller:
                break
        else:
            return support
        support = smaller


def _region_ends(support: Support, lengths: Floats) -> Floats:
    """[region, slope]: the most that a slope of 1 adds in a region, for the upward and then the downward slopes."""
    dimension = len(support.edges)
    ends = np.empty((len(support.ranks), 2 * dimension))
    for axis, edges in enumerate(support.edges):
        mean = support.source.mean[axis]
        lower = edges[support.ranks[:, 0, axis] // 2]
        upper = edges[(support.ranks[:, 1, axis] + 1) // 2]
        ends[:, axis] = (upper - mean) / lengths[axis]
        ends[:, dimension + axis] = (mean - lower) / lengths[axis]
    return ends


def _face_lp(support: Support, ends: Floats, allowed: Bools) -> ConicProgram:
    """The LP for a face's constant, its allowed slopes and its multipliers, with as many as can be positive.

    Each region's distance below 0, and each slope and multiplier, gets a *mark*: a variable in [0, 1] under it.
    """
    region_count = len(ends)
    slope_count = allowed.sum()
    signed_count = slope_count + len(support.bounds)
    mark_count = region_count + signed_count

    # The function's expectation, and its greatest value in each region.
    masses = [bound.mass for bound in support.bounds]
    average = np.r_[1.0, np.zeros(slope_count), masses]
    affine_part = np.c_[np.ones(region_count), ends[:, allowed]]
    highest = bmat([[csc_array(affine_part), support.matrix]])

    signs = -eye_array(signed_count, signed_count + 1, k=1)
    marks = eye_array(mark_count)
    blocks = [
        [csc_array(average[None]), None],  # = 0
        [bmat([[highest], [signs]]), marks],  # ≤ 0
        [None, -marks],  # ≤ 0
        [None, marks],  # ≤ 1
    ]
    offset = np.r_[np.zeros(1 + 2 * mark_count), np.ones(mark_count)]
    cost = np.r_[np.zeros(signed_count + 1), -np.ones(mark_count)]
    return ConicProgram(cost, bmat(blocks, format="csc"), offset, Cones(zero=1, nonnegative=3 * mark_count))


def _read_face(x: Floats, support: Support, allowed: Bools) -> tuple[Floats, Floats, Bools]:
    """From the LP's solution: the slope on each axis, the multipliers, and the regions where the function reaches 0."""
    slope_count = allowed.sum()
    first_mark = 1 + slope_count + len(support.bounds)
    below_zero, positive = np.split(x[first_mark:] > MARKED, [len(support.ranks)])
    allowed_slopes, multipliers = np.split(x[1:first_mark] * positive, [slope_count])

    one_way_slopes = np.zeros(len(allowed))
    one_way_slopes[allowed] = allowed_slopes
    upward, downward = np.split(one_way_slopes, 2)
    slopes = upward - downward
    slopes *= np.abs(slopes) > SAME_SLOPE
    return slopes, multipliers, ~below_zero


def _highest_in_region(support: Support, region: int, slopes: Floats) -> dict[int, Fraction]:
    """The factors of a face's slopes and multipliers in its greatest value on a region, keyed as in `_exact_face`."""
    factors = {}
    for axis in np.flatnonzero(slopes).tolist():
        upper = bool(slopes[axis] > 0)
        rank = int(support.ranks[region, int(upper), axis])
        factors[1 + axis] = Fraction(support.offset(axis, rank, upper))

    first_multiplier = 1 + len(slopes)
    start = support.matrix.indptr[region]
    end = support.matrix.indptr[region + 1]
    for index in support.matrix.indices[start:end].tolist():
        factors[first_multiplier + index] = Fraction(support.bounds[index].sign)
    return factors


def _exact_face(support: Support, slopes: Floats, multipliers: Floats, touching: Bools) -> Face:
    """The nearest face whose function is exactly 0 on average, and at the top of each touching region.

    Its numbers are the constant, then the slopes, then the multipliers. A slope or multiplier of 0 stays 0.
    """
    first_multiplier = 1 + len(slopes)
    rounded = [Fraction(f"{value:.9g}") for value in (*slopes, *multipliers)]
    numbers = [Fraction(0), *rounded]
    pivot_preference = [2.0, *np.zeros(len(slopes)), *np.ones(len(multipliers))]
    corrections = Equations(pivot_preference)

    def require_zero(factors: dict[int, Fraction]) -> None:
        row = {key: factor for key, factor in factors.items() if numbers[key]}
        row[0] = Fraction(1)
        residual = sum((factor * numbers[key] for key, factor in row.items()), Fraction(0))
        corrections.add(row, -residual)

    for region in np.flatnonzero(touching).tolist():
        clock.check()
        require_zero(_highest_in_region(support, region, slopes))
    average = {first_multiplier + index: exact(bound.mass) for index, bound in enumerate(support.bounds)}
    require_zero(average)

    for key, correction in corrections.solution().items():
        numbers[key] += correction
    pairs = zip(support.bounds, numbers[first_multiplier:], strict=True)
    nonzero_multipliers = {bound: multiplier for bound, multiplier in pairs if multiplier}
    return Face(numbers[0], numbers[1:first_multiplier], nonzero_multipliers)


def _is_nonnegative_on_average(face: Face) -> bool:
    """Whether the bounds show that, for every distribution in the set."""
    multipliers = face.multipliers
    average = face.constant + sum(multiplier * exact(bound.mass) for bound, multiplier in multipliers.items())
    return average >= 0 and min(multipliers.values(), default=0) >= 0


def on_next_face(support: Support, whitening: Whitening, solver: ConicSolver) -> Support | None:
    """The support on one more face, found by an LP; None if none is found. Raises EmptySet."""
    lengths = whitening.unit * whitening.widths
    ends = _region_ends(support, lengths)
    furthest = np.abs(ends).max(axis=0)
    mean_is_fixed = support.source.mean_radius == 0  # only then is a slope's term 0 on average
    allowed = (furthest > 0) & (furthest < HORIZON) & mean_is_fixed

    for answer in solver.attempts(_face_lp(support, ends, allowed), SOLVED_INTERIOR):
        if answer.status is BackendStatus.SOLVED:
            slopes, multipliers, touching = _read_face(answer.x, support, allowed)
            face = _exact_face(support, slopes / lengths, multipliers, touching)
            return support.on(face) if _is_nonnegative_on_average(face) else None
    clock.check()
    return None
