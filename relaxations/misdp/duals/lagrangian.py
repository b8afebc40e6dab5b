"""Turns any multipliers into a proved bound.

If z lies in the dual cones, z·(matrix·x + offset) ≥ 0 at every feasible x. So cost·x ≥ slopes·x − offset·z, with
slopes = cost − matrixᵀz, and the ranges bound the right side. A row that is 0 throughout the node may have any z.

A multiplier's *span* is the size against which its rounding is measured. For an inner row that is the most that its
sides allow, and for most others the multiplier's own size.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from boxdro.problems.arrays import Bools, Floats
from boxdro.problems.misdp.cone_rows import EXPONENTIAL, INNER, LOGARITHM, SIDE, ConeLayout
from boxdro.relaxations import margins
from boxdro.relaxations.compiled import kernel_in_place, kernel_part
from boxdro.relaxations.compressed_rows import CompressedRows, column_of, entries_of
from boxdro.relaxations.misdp.tolerances import LAST_DIGITS, RESIDUAL, WIDE


class LagrangianBound(NamedTuple):
    """cost·x ≥ constant + slopes·x at every feasible x of the node that it was found for, and so of its children."""

    constant: float
    slopes: Floats

    def bound(self, lower: Floats, upper: Floats) -> float:
        """No value of constant + slopes·x over these ranges is less."""
        return _least_value(self.constant, self.slopes, lower, upper)


class SizedRanges(NamedTuple):
    """The ranges lower ≤ x ≤ upper of a node, and the magnitudes to expect of the variables there."""

    lower: Floats
    upper: Floats
    sizes: Floats


def lagrangian_bound(
    rows: CompressedRows, offset: Floats, z: Floats, spans: Floats, cost: Floats, ranges: SizedRanges
) -> LagrangianBound:
    """The Lagrangian bound of multipliers that lie in the dual cones, over the ranges.

    Where a range goes beyond WIDE times its variable's size, a slope that is mere rounding is charged only that far.
    """
    slopes = cost.copy()
    constant = _sum_lagrangian(rows, offset, z, spans, slopes, np.abs(cost), ranges)
    return LagrangianBound(constant, slopes)


def into_dual_cones(z: Floats, layout: ConeLayout, vanished: Bools) -> Floats:
    """Moves z into the dual cones, in place, and returns its spans. The `vanished` rows are 0 throughout the node."""
    spans = np.empty(len(z))
    largest_side = max([1, *layout.shapes.tolist()])
    factor = np.empty((largest_side, largest_side))
    _into_dual_cones(z, layout, vanished, spans, factor)
    return spans


@kernel_in_place
def _least_value(constant: float, slopes: Floats, lower: Floats, upper: Floats) -> float:
    total = constant
    terms = abs(constant)
    for column in range(len(slopes)):
        slope = slopes[column]
        if slope != 0:
            best_end = lower[column] if slope > 0 else upper[column]
            term = slope * best_end
            total += term
            terms += abs(term)
    if terms < np.inf:
        return margins.at_least(total, terms)
    return -np.inf


@kernel_in_place
def _sum_lagrangian(
    rows: CompressedRows,
    offset: Floats,
    z: Floats,
    spans: Floats,
    slopes: Floats,
    slope_terms: Floats,
    ranges: SizedRanges,
) -> float:
    """Subtracts matrixᵀz from the slopes, and returns −offset·z less what rounding may have added to the bound."""
    constant = 0.0
    bound_terms = 0.0
    for row in range(len(z)):
        multiplier = z[row]
        span = spans[row]
        if span == 0:
            continue
        term = offset[row] * multiplier
        constant -= term
        bound_terms += abs(term)
        for entry in entries_of(rows, row):
            variable = column_of(rows, entry)
            value = rows.values[entry]
            slopes[variable] -= value * multiplier
            slope_terms[variable] += abs(value) * span

    for column in range(len(slopes)):
        slope = slopes[column]
        lower = ranges.lower[column]
        upper = ranges.upper[column]
        base = min(max(0.0, lower), upper)
        reach = min(WIDE * ranges.sizes[column], upper - lower)
        best_end = lower if slope > 0 else upper
        is_rounding = abs(slope) <= RESIDUAL * slope_terms[column]
        if is_rounding and abs(best_end - base) > reach:
            constant += slope * base
            constant -= abs(slope) * reach
            slopes[column] = 0.0
        bound_terms += slope_terms[column] * (abs(base) + reach)
    return margins.at_least(constant, bound_terms)


@kernel_in_place
def _into_dual_cones(z: Floats, layout: ConeLayout, vanished: Bools, spans: Floats, factor: Floats) -> None:
    """First each multiplier gets its sign, and then each cone is mended. `factor` is room for a Cholesky factor."""
    kind = layout.kind
    for row in range(len(z)):
        is_exponential_y = row > 0 and kind[row - 1] == LOGARITHM  # its multiplier may be negative
        needs_sign = kind[row] == SIDE and not vanished[row] and not is_exponential_y
        is_finite = abs(z[row]) < np.inf
        if not is_finite or (needs_sign and z[row] < 0):
            z[row] = 0.0
        spans[row] = abs(z[row])

    for cone in range(len(layout.shapes)):
        shape = layout.shapes[cone]
        start = layout.starts[cone]
        end = layout.starts[cone + 1]
        if shape == EXPONENTIAL:
            _into_dual_exponential_cone(z, start, vanished, spans)
            continue

        squares = _clip_inner_rows(z, start, end, layout, vanished, spans)
        if shape > 0:
            shrink = _matrix_shrink(z, start, shape, spans, vanished, factor)
        else:  # the limit holds for the norm of all inner rows together
            excess = max(squares, 1.0)
            shrink = excess**-0.5
        if shrink < 1:
            for row in range(start, end):
                if kind[row] == INNER and not vanished[row]:
                    z[row] *= shrink


@kernel_part
def _into_dual_exponential_cone(z: Floats, start: int, vanished: Bools, spans: Floats) -> None:
    """The multipliers (u, v, w) need u ≤ 0 and v ≥ u − u·log(−u/w). A cone that is closed at y = 0 leaves v free."""
    v = z[start + 1]
    w = z[start + 2]
    is_closed = vanished[start + 1]
    u = 0.0
    if w > 0 or is_closed:
        u = min(z[start], 0.0)
    if not is_closed:
        least_v = 0.0
        if u < 0:
            least_v = u * (1 - np.log(-u / w))
        v = max(v, least_v)

    z[start] = u
    z[start + 1] = v
    spans[start] = -u
    spans[start + 1] = abs(v) - u


@kernel_part
def _clip_inner_rows(z: Floats, start: int, end: int, layout: ConeLayout, vanished: Bools, spans: Floats) -> float:
    """An inner row needs |z| ≤ (first/share)^share · (second/(1 − share))^(1 − share); for a matrix, z is 2·Zᵢⱼ.

    Returns the sum of the squares of the clipped multipliers, each as a share of its limit.
    """
    squares = 0.0
    for row in range(start, end):
        if layout.kind[row] != INNER or vanished[row]:
            continue
        first = z[layout.first[row]]
        second = z[layout.second[row]]
        share = layout.share[row]
        if share == 0.5:
            limit = 2 * np.sqrt(first) * np.sqrt(second)
        else:
            other_share = 1 - share
            limit = (first / share) ** share * (second / other_share) ** other_share
        z[row] = min(max(z[row], -limit), limit)
        spans[row] = limit
        if limit > 0:
            squares += (z[row] / limit) ** 2
    return squares


@kernel_part
def _matrix_shrink(z: Floats, start: int, side: int, spans: Floats, vanished: Bools, factor: Floats) -> float:
    """What to multiply a matrix's entries off the diagonal by, so that its Cholesky factorisation succeeds."""
    shift = 0.0
    while shift < side:
        diagonal = 1 + shift
        if _is_positive_definite(z, start, side, diagonal, spans, vanished, factor):
            return 1 / diagonal
        shift = max(10 * shift, LAST_DIGITS)
    return 0.0


@kernel_part
def _is_positive_definite(
    z: Floats, start: int, side: int, diagonal: float, spans: Floats, vanished: Bools, factor: Floats
) -> bool:
    """Tries to factorise the matrix that has z/spans off its diagonal, and `diagonal` all along it."""
    column_start = start
    for i in range(side):
        pivot = diagonal
        for j in range(i):
            row = column_start + j
            value = 0.0
            if spans[row] > 0 and not vanished[row]:
                value = z[row] / spans[row]
            for k in range(j):
                value -= factor[i, k] * factor[j, k]
            factor[i, j] = value / factor[j, j]
            pivot -= factor[i, j] ** 2
        if not pivot > 0:
            return False
        factor[i, i] = np.sqrt(pivot)
        column_start += i + 1
    return True
