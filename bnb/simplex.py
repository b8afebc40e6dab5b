"""A small dense dual simplex: minimise cost·ξ on the unit cube such that rows·ξ ≤ sides.

Its bounds are recomputed from its multipliers, so they hold even if it stalls or loses accuracy.
"""

from typing import NamedTuple

import numpy as np

from boxdro.problems.arrays import Floats, Ints
from boxdro.relaxations.compiled import kernel, kernel_in_place


class Basis(NamedTuple):
    rows: Ints  # the active constraints; −1 for a face of the cube
    inverse: Floats  # transposed: row i is the direction that loosens only constraint i
    multipliers: Floats
    point: Floats
    pivot: Floats
    reduced: Floats  # the reduced costs of the last bound


@kernel
def new_basis(size: int) -> Basis:
    return Basis(
        np.empty(size, np.int64), np.empty((size, size)), np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    )


@kernel_in_place
def restart(basis: Basis, cost: Floats) -> None:
    """Starts at the cube's best corner. The costs are perturbed against cycling."""
    largest = 1e-300
    for i in range(len(cost)):
        largest = max(largest, abs(cost[i]))
    for i in range(len(cost)):
        for j in range(len(cost)):
            basis.inverse[i, j] = 0.0
        basis.rows[i], basis.point[i] = -1, 1.0 if cost[i] < 0 else 0.0
        basis.inverse[i, i] = 1.0 if cost[i] < 0 else -1.0
        basis.multipliers[i] = abs(cost[i]) + 1e-11 * largest * (1 + (i * 0.6180339887) % 1)


@kernel_in_place
def _bound(basis: Basis, rows: Floats, sides: Floats, cost: Floats, ray: int) -> float:
    """The Lagrangian bound of the multipliers; or, if `ray` is a constraint, of its ray, for a cost of zero."""
    size, reduced = len(cost), basis.reduced
    bound, weight = 0.0, 0.0
    for j in range(size):
        reduced[j] = cost[j] if ray < -1 else 0.0
    for i in range(size + (ray >= 0)):
        row = basis.rows[i] if i < size else ray
        factor = 1.0 if i == size else basis.multipliers[i] if ray < -1 else -basis.pivot[i]
        if row >= 0 and factor > 0:
            bound, weight = bound - factor * sides[row], weight + factor * (1 + abs(sides[row]))
            for j in range(size):
                reduced[j] += factor * rows[row, j]
    for j in range(size):
        bound += min(reduced[j], 0.0)
    return bound - 1e-14 * weight


@kernel_in_place
def minimise(basis: Basis, rows: Floats, sides: Floats, count: int, cost: Floats) -> float:
    """A lower bound over the first `count` rows, infinite if no point meets them. Rows may be added between calls."""
    size, inverse, point, pivot = len(cost), basis.inverse, basis.point, basis.pivot
    for _ in range(50 + 10 * size):
        worst, entering, face = 1e-10, -2, 0
        for j in range(size):
            if max(-point[j], point[j] - 1) > worst:
                worst, entering, face = max(-point[j], point[j] - 1), -1, j
        for row in range(count):
            excess = -sides[row]
            for j in range(size):
                excess += rows[row, j] * point[j]
            if excess > worst:
                worst, entering = excess, row
        if entering < -1:
            break
        leaving, step = -1, np.inf
        for i in range(size):
            pivot[i] = inverse[i, face] * np.sign(point[face]) if entering < 0 else 0.0
            for j in range(size if entering >= 0 else 0):
                pivot[i] += inverse[i, j] * rows[entering, j]
            if pivot[i] > 1e-9 and basis.multipliers[i] / pivot[i] < step:
                leaving, step = i, basis.multipliers[i] / pivot[i]
        if leaving < 0:
            if _bound(basis, rows, sides, cost, entering) > 0:
                return np.inf
            break
        for j in range(size):
            inverse[leaving, j] /= pivot[leaving]
            point[j] -= worst * inverse[leaving, j]
        for i in range(size):
            if i != leaving:
                basis.multipliers[i] = max(0.0, basis.multipliers[i] - step * pivot[i])
                for j in range(size):
                    inverse[i, j] -= pivot[i] * inverse[leaving, j]
        basis.rows[leaving], basis.multipliers[leaving] = entering, step
    bound = _bound(basis, rows, sides, cost, -2)
    return -np.inf if np.isnan(bound) else bound
