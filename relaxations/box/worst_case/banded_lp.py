"""An interior-point method for LPs whose normal equations have a narrow skyline, as a histogram's do.

It minimises cost·x such that Ax = sides and x ≥ 0, by Mehrotra's predictor and corrector. Nothing relies on its answer
unchecked.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from boxdro.problems.arrays import Floats, Ints
from boxdro.relaxations.box.tolerances import DEPENDENT, LINE_SOLVED
from boxdro.relaxations.compiled import kernel_in_place, kernel_part

MAX_ITERATIONS = 80
STEP = 0.995  # of the way to the boundary


class BandedLp(NamedTuple):
    """Column j of A has values[j, k] in rows[j, k], which do not fall with k. A value of 0 is padding.

    Row i shares no column with a row before first[i]. Entry (i, j) of the normal equations is stored at base[i] + j.
    """

    rows: Ints
    values: Floats
    cost: Floats
    sides: Floats
    first: Ints
    base: Ints


class _BandedWorkspace(NamedTuple):
    x: Floats
    z: Floats
    dx: Floats
    dz: Floats
    inverse: Floats  # 1 / z
    dual_miss: Floats
    y: Floats
    dy: Floats
    miss: Floats
    normal: Floats


@kernel_part
def _factorise(lp: BandedLp, work: _BandedWorkspace) -> None:
    """The misses of both sides' equations, and L with LLᵀ = A·diag(x / z)·Aᵀ, whose diagonal is stored inverted."""
    rows, values, first, base, normal, miss, y = lp.rows, lp.values, lp.first, lp.base, work.normal, work.miss, work.y
    for entry in range(len(normal)):
        normal[entry] = 0.0
    for i in range(len(miss)):
        miss[i] = lp.sides[i]
    for column in range(len(rows)):
        x, left = work.x[column], lp.cost[column] - work.z[column]
        work.inverse[column] = inverse = 1 / work.z[column]
        for k in range(rows.shape[1]):
            row, value = rows[column, k], values[column, k]
            if value != 0:
                miss[row] -= value * x
                left -= value * y[row]
                start, scaled = base[row], value * x * inverse
                for other in range(k + 1):
                    normal[start + rows[column, other]] += scaled * values[column, other]
        work.dual_miss[column] = left
    for i in range(len(miss)):
        for j in range(first[i], i + 1):
            total = normal[base[i] + j]
            for k in range(max(first[i], first[j]), j):
                total -= normal[base[i] + k] * normal[base[j] + k]
            if j < i:
                normal[base[i] + j] = total * normal[base[j] + j]
            else:  # a row that follows from the others is left out
                normal[base[i] + i] = 1 / np.sqrt(total) if total > DEPENDENT * normal[base[i] + i] else 0.0


@kernel_part
def _direction(lp: BandedLp, work: _BandedWorkspace, target: float, second_order: float) -> tuple[float, float]:
    """The Newton step towards x·z = target − second_order·dx·dz, and how far x and z can go along it."""
    rows, values, first, base, normal = lp.rows, lp.values, lp.first, lp.base, work.normal
    x, z, dx, dz, dy = work.x, work.z, work.dx, work.dz, work.dy
    for i in range(len(dy)):
        dy[i] = work.miss[i]
    for column in range(len(x)):
        dx[column] = (target - second_order * dx[column] * dz[column]) * work.inverse[column] - x[column]
        push = x[column] * work.inverse[column] * work.dual_miss[column] - dx[column]
        for k in range(rows.shape[1]):
            dy[rows[column, k]] += values[column, k] * push
    for i in range(len(dy)):
        total = dy[i]
        for j in range(first[i], i):
            total -= normal[base[i] + j] * dy[j]
        dy[i] = total * normal[base[i] + i]
    for i in range(len(dy) - 1, -1, -1):
        dy[i] = total = dy[i] * normal[base[i] + i]
        for j in range(first[i], i):
            dy[j] -= normal[base[i] + j] * total
    primal, dual = STEP, STEP
    for column in range(len(x)):
        change = work.dual_miss[column]
        for k in range(rows.shape[1]):
            change -= values[column, k] * dy[rows[column, k]]
        dz[column] = change
        dx[column] -= x[column] * work.inverse[column] * change
        if -dx[column] > primal * x[column]:
            primal = -dx[column] / x[column]
        if -change > dual * z[column]:
            dual = -change / z[column]
    return STEP / primal, STEP / dual


@kernel_in_place
def _iterate(lp: BandedLp, work: _BandedWorkspace) -> int:
    """Returns the iterations taken, or 0 if it did not converge."""
    x, z, dx, dz, left = work.x, work.z, work.dx, work.dz, 1.0
    for iteration in range(1, MAX_ITERATIONS):
        _factorise(lp, work)
        primal, dual = _direction(lp, work, 0.0, 0.0)
        gap, predicted = 0.0, 0.0
        for j in range(len(x)):
            gap += x[j] * z[j]
            predicted += (x[j] + primal * dx[j]) * (z[j] + dual * dz[j])
        if not gap < np.inf:
            return 0
        if gap < LINE_SOLVED and left < LINE_SOLVED:
            return iteration
        primal, dual = _direction(lp, work, (predicted / gap) ** 3 * gap / len(x), 1.0)
        for j in range(len(x)):
            x[j] += primal * dx[j]
            z[j] += dual * dz[j]
        for i in range(len(work.y)):
            work.y[i] += dual * work.dy[i]
        left *= 1 - min(primal, dual)  # the share of the first misses that remains
    return 0


def skyline(first: Ints) -> Ints:
    """The `base` of rows that start at `first`."""
    return np.cumsum(np.arange(len(first)) + 1 - first) - 1 - np.arange(len(first))


def solve(lp: BandedLp, start: Floats) -> tuple[Floats, Floats, int]:
    """x, the rows' multipliers, and the iterations or 0 on a failure. `start` is positive, and of x's likely size."""
    count, height = len(start), len(lp.sides)
    (dx, dz, inverse, dual_miss), (y, dy, miss) = np.zeros((4, count)), np.zeros((3, height))
    normal = np.empty(lp.base[-1] + height)
    work = _BandedWorkspace(start.copy(), 1 / (count * start), dx, dz, inverse, dual_miss, y, dy, miss, normal)
    iterations = _iterate(lp, work)
    return work.x, work.y, iterations
