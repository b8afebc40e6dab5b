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
    """The iterate, with the multipliers y and the reduced costs z, and the step from it."""

    x: Floats
    y: Floats
    z: Floats
    dx: Floats
    dy: Floats
    dz: Floats
    z_inverse: Floats
    primal_residual: Floats  # sides − Ax
    dual_residual: Floats  # cost − z − Aᵀy
    normal: Floats  # the normal equations, and then their factor


@kernel_part
def _assemble(lp: BandedLp, work: _BandedWorkspace) -> None:
    """Both residuals and the normal equations A·diag(x / z)·Aᵀ, in one pass over A."""
    rows = lp.rows
    values = lp.values
    normal = work.normal
    primal_residual = work.primal_residual
    for entry in range(len(normal)):
        normal[entry] = 0.0
    for row in range(len(primal_residual)):
        primal_residual[row] = lp.sides[row]

    for column in range(len(rows)):
        x = work.x[column]
        z_inverse = 1 / work.z[column]
        dual_residual = lp.cost[column] - work.z[column]
        for k in range(rows.shape[1]):
            row = rows[column, k]
            value = values[column, k]
            if value == 0:
                continue
            primal_residual[row] -= value * x
            dual_residual -= value * work.y[row]
            start = lp.base[row]
            scaled = value * x * z_inverse
            for other in range(k + 1):
                normal[start + rows[column, other]] += scaled * values[column, other]
        work.z_inverse[column] = z_inverse
        work.dual_residual[column] = dual_residual


@kernel_part
def _factorise(first: Ints, base: Ints, normal: Floats) -> None:
    """Overwrites the normal equations with their Cholesky factor, whose diagonal is stored inverted."""
    for i in range(len(first)):
        row_i = base[i]
        for j in range(first[i], i + 1):
            row_j = base[j]
            total = normal[row_i + j]
            for k in range(max(first[i], first[j]), j):
                total -= normal[row_i + k] * normal[row_j + k]
            if j < i:
                normal[row_i + j] = total * normal[row_j + j]
            elif total > DEPENDENT * normal[row_i + i]:
                normal[row_i + i] = 1 / np.sqrt(total)
            else:  # a row that follows from the others is left out
                normal[row_i + i] = 0.0


@kernel_part
def _substitute(first: Ints, base: Ints, factor: Floats, vector: Floats) -> None:
    """Solves the factorised normal equations in place: forwards, and then backwards."""
    for i in range(len(vector)):
        total = vector[i]
        for j in range(first[i], i):
            total -= factor[base[i] + j] * vector[j]
        vector[i] = total * factor[base[i] + i]

    for i in range(len(vector) - 1, -1, -1):
        solved = vector[i] * factor[base[i] + i]
        vector[i] = solved
        for j in range(first[i], i):
            vector[j] -= factor[base[i] + j] * solved


@kernel_part
def _direction(lp: BandedLp, work: _BandedWorkspace, target: float, second_order: float) -> tuple[float, float]:
    """The Newton step towards x·z = target − second_order·dx·dz. Returns how far x and z can go along it."""
    rows = lp.rows
    values = lp.values
    x = work.x
    z = work.z
    dx = work.dx
    dy = work.dy
    dz = work.dz

    for row in range(len(dy)):
        dy[row] = work.primal_residual[row]
    for column in range(len(x)):
        z_inverse = work.z_inverse[column]
        product = target - second_order * dx[column] * dz[column]
        dx[column] = product * z_inverse - x[column]
        eliminated = x[column] * z_inverse * work.dual_residual[column] - dx[column]
        for k in range(rows.shape[1]):
            dy[rows[column, k]] += values[column, k] * eliminated
    _substitute(lp.first, lp.base, work.normal, dy)

    # The ratio test. Starting at STEP keeps each step's length at most 1.
    primal_ratio = STEP
    dual_ratio = STEP
    for column in range(len(x)):
        change = work.dual_residual[column]
        for k in range(rows.shape[1]):
            change -= values[column, k] * dy[rows[column, k]]
        dz[column] = change
        dx[column] -= x[column] * work.z_inverse[column] * change
        if -dx[column] > primal_ratio * x[column]:
            primal_ratio = -dx[column] / x[column]
        if -change > dual_ratio * z[column]:
            dual_ratio = -change / z[column]
    return STEP / primal_ratio, STEP / dual_ratio


@kernel_in_place
def _iterate(lp: BandedLp, work: _BandedWorkspace) -> int:
    """Returns the iterations taken, or 0 if it did not converge."""
    x = work.x
    z = work.z
    dx = work.dx
    dz = work.dz
    infeasibility = 1.0  # the share of the first residuals that remains
    for iteration in range(1, MAX_ITERATIONS):
        _assemble(lp, work)
        _factorise(lp.first, lp.base, work.normal)

        primal_step, dual_step = _direction(lp, work, target=0.0, second_order=0.0)
        gap = 0.0
        predicted_gap = 0.0
        for column in range(len(x)):
            predicted_x = x[column] + primal_step * dx[column]
            predicted_z = z[column] + dual_step * dz[column]
            gap += x[column] * z[column]
            predicted_gap += predicted_x * predicted_z
        if not gap < np.inf:
            return 0
        if gap < LINE_SOLVED and infeasibility < LINE_SOLVED:
            return iteration

        centring = (predicted_gap / gap) ** 3
        primal_step, dual_step = _direction(lp, work, target=centring * gap / len(x), second_order=1.0)
        for column in range(len(x)):
            x[column] += primal_step * dx[column]
            z[column] += dual_step * dz[column]
        for row in range(len(work.y)):
            work.y[row] += dual_step * work.dy[row]
        infeasibility *= 1 - min(primal_step, dual_step)
    return 0


def skyline(first: Ints) -> Ints:
    """The `base` of rows that start at `first`."""
    rows = np.arange(len(first))
    lengths = rows + 1 - first
    diagonal_entries = np.cumsum(lengths) - 1
    return diagonal_entries - rows


def solve(lp: BandedLp, start: Floats) -> tuple[Floats, Floats, int]:
    """x, the rows' multipliers, and the iterations or 0 on a failure. `start` is positive, and of x's likely size."""
    column_count = len(start)
    row_count = len(lp.sides)
    x = start.copy()
    z = 1 / (column_count * start)
    dx, dz, z_inverse, dual_residual = np.zeros((4, column_count))
    y, dy, primal_residual = np.zeros((3, row_count))
    normal = np.empty(lp.base[-1] + row_count)

    work = _BandedWorkspace(x, y, z, dx, dy, dz, z_inverse, primal_residual, dual_residual, normal)
    iterations = _iterate(lp, work)
    return x, y, iterations
