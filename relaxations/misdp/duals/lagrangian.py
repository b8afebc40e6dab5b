"""Turns any multipliers into a proved bound.

If z lies in the dual cones, z·(matrix·x + offset) ≥ 0 at every feasible x. So cost·x ≥ slopes·x − offset·z, with
slopes = cost − matrixᵀz, and the ranges bound the right side. A row that is 0 throughout the node may have any z.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from boxdro.problems.arrays import Bools, Floats
from boxdro.problems.misdp.cone_rows import EXPONENTIAL, INNER, LOGARITHM, SIDE, ConeLayout
from boxdro.relaxations import margins
from boxdro.relaxations.compiled import kernel_in_place, kernel_part
from boxdro.relaxations.compressed_rows import CompressedRows
from boxdro.relaxations.misdp.tolerances import LAST_DIGITS, RESIDUAL


class LagrangianBound(NamedTuple):
    """cost·x ≥ constant + slopes·x at every feasible x of the node that it was found for, and so of its children."""

    constant: float
    slopes: Floats

    def bound(self, lower: Floats, upper: Floats) -> float:
        return _least(self.constant, self.slopes, lower, upper)


class ReducedCosts(NamedTuple):
    """Room for the slopes, and for the sum of the sizes of each one's terms."""

    slopes: Floats
    terms: Floats


def lagrangian_bound(
    rows: CompressedRows, offset: Floats, z: Floats, spans: Floats, cost: Floats, box: Floats
) -> LagrangianBound:
    """The plane of multipliers that lie in the dual cones, over the ranges box[0] ≤ x ≤ box[1].

    `spans` are the sizes against which the rounding of each multiplier is measured. A slope that is mere rounding is
    charged only as far as box[2], where the range goes further.
    """
    sums = ReducedCosts(cost.copy(), np.abs(cost))
    return LagrangianBound(_lagrangian(rows, offset, z, spans, sums, box), sums.slopes)


def into_dual_cones(z: Floats, layout: ConeLayout, vanished: Bools) -> Floats:
    """Moves z into the dual cones, and returns the size of each entry: for an inner row, what its sides allow."""
    spans = np.empty(len(z))
    _into_dual_cones(z, layout, vanished, spans, np.empty((max(1, layout.shapes.max(initial=0)),) * 2))
    return spans


@kernel_in_place
def _least(constant: float, slopes: Floats, lower: Floats, upper: Floats) -> float:
    """No value of constant + slopes·x over the ranges is less."""
    total = constant
    terms = abs(constant)
    for column in range(len(slopes)):
        if slopes[column] != 0:
            term = slopes[column] * (lower[column] if slopes[column] > 0 else upper[column])
            total += term
            terms += abs(term)
    return margins.at_least(total, terms) if terms < np.inf else -np.inf


@kernel_in_place
def _lagrangian(
    rows: CompressedRows, offset: Floats, z: Floats, spans: Floats, sums: ReducedCosts, box: Floats
) -> float:
    """Subtracts matrixᵀz from the slopes, and returns −offset·z less what rounding may have added to the bound."""
    slopes, terms = sums
    constant, size = 0.0, 0.0
    for row in range(len(z)):
        if spans[row] != 0:
            constant, size = constant - offset[row] * z[row], size + abs(offset[row] * z[row])
            for entry in range(rows.starts[row], rows.starts[row + 1]):
                slopes[rows.columns[entry]] -= rows.values[entry] * z[row]
                terms[rows.columns[entry]] += abs(rows.values[entry]) * spans[row]
    for column in range(len(slopes)):
        slope, low, high = slopes[column], box[0, column], box[1, column]
        nearest = min(max(0.0, low), high)
        reach = min(box[2, column], high - low)
        corner = low if slope > 0 else high
        if abs(slope) <= RESIDUAL * terms[column] and abs(corner - nearest) > reach:
            constant, slopes[column] = constant + slope * nearest - abs(slope) * reach, 0.0
        size += terms[column] * (abs(nearest) + reach)
    return margins.at_least(constant, size)


@kernel_in_place
def _into_dual_cones(z: Floats, layout: ConeLayout, vanished: Bools, spans: Floats, room: Floats) -> None:
    """An inner row needs |z| ≤ (first/share)^share · (second/(1 − share))^(1 − share); for a matrix, z is 2·Zᵢⱼ."""
    kind, first, second, share, starts, shapes = layout
    for row in range(len(z)):
        logarithm_side = row > 0 and kind[row - 1] == LOGARITHM  # its multiplier may be negative
        if not abs(z[row]) < np.inf or (kind[row] == SIDE and z[row] < 0 and not (vanished[row] or logarithm_side)):
            z[row] = 0.0
        spans[row] = abs(z[row])
    for cone in range(len(shapes)):
        start, end, squares = starts[cone], starts[cone + 1], 0.0
        if shapes[cone] == EXPONENTIAL:  # (u, v, w) needs u ≤ 0 and v ≥ u − u·log(−u/w)
            z[start] = min(z[start], 0.0) if z[start + 2] > 0 or vanished[start + 1] else 0.0
            if not vanished[start + 1]:
                least = z[start] * (1 - np.log(-z[start] / z[start + 2])) if z[start] < 0 else 0.0
                z[start + 1] = max(z[start + 1], least)
            spans[start], spans[start + 1] = -z[start], abs(z[start + 1]) - z[start]
            continue
        for row in range(start, end):
            if kind[row] == INNER and not vanished[row]:
                p, q, weight = z[first[row]], z[second[row]], share[row]
                most = 2 * np.sqrt(p) * np.sqrt(q)
                if weight != 0.5:
                    most = (p / weight) ** weight * (q / (1 - weight)) ** (1 - weight)
                z[row], spans[row] = min(max(z[row], -most), most), most
                squares += (z[row] / most) ** 2 if most > 0 else 0.0
        shrink = (
            _shrinking(z, start, shapes[cone], spans, vanished, room) if shapes[cone] > 0 else max(squares, 1.0) ** -0.5
        )
        for row in range(start, end if shrink < 1 else start):
            if kind[row] == INNER and not vanished[row]:
                z[row] *= shrink


@kernel_part
def _shrinking(z: Floats, start: int, side: int, spans: Floats, vanished: Bools, factor: Floats) -> float:
    """What to multiply a matrix's entries off the diagonal by, so that its Cholesky factorisation succeeds."""
    extra = 0.0
    while extra < side:
        row, positive = start, True
        for i in range(side):
            pivot = 1 + extra
            for j in range(i):
                value = z[row + j] / spans[row + j] if spans[row + j] > 0 and not vanished[row + j] else 0.0
                for k in range(j):
                    value -= factor[i, k] * factor[j, k]
                factor[i, j] = value / factor[j, j]
                pivot -= factor[i, j] ** 2
            if not pivot > 0:
                positive = False
                break
            factor[i, i], row = np.sqrt(pivot), row + i + 1
        if positive:
            return 1 / (1 + extra)
        extra = max(10 * extra, LAST_DIGITS)
    return 0.0
