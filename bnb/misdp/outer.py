"""Bounds a node of a small MISDP by a linear program over pooled eigenvector cuts, before any SDP.

Every vector v gives the cut vᵀA(x)v ≥ 0 of a PSD cone. Within a node, an integer variable's coefficient need be no
larger than what the cut can be missed by, so these cuts can be stronger than the cone itself.
"""

from __future__ import annotations

import math

import numpy as np

from boxdro.bnb.simplex import Basis, minimise, new_basis, restart
from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.problems.conic import triangle, unpack
from boxdro.relaxations.compiled import kernel
from boxdro.relaxations.misdp.node_sdp import Plane, Relaxed
from boxdro.relaxations.misdp.presolve import Presolved

VARIABLES, LINEAR_ROWS, ENTRIES = 160, 600, 2_000_000  # the most for which dense tableaus pay
POOLED = 256
LP_ROWS = 400
ROUNDS = 3  # of new eigenvector cuts at one node


@kernel
def _localise(
    rows: Floats, sides: Floats, lower: Floats, upper: Floats, integer: Bools, free: Ints
) -> tuple[Floats, Floats]:
    """Rows·x ≤ sides on the unit cube of the free variables, with tightened coefficients and of unit length."""
    local, local_sides = np.zeros((len(sides), len(free))), np.ones(len(sides))
    for row in range(len(sides)):
        excess, size, largest = -sides[row], abs(sides[row]), 0.0
        for j in range(len(lower)):
            term = rows[row, j] * (upper[j] if rows[row, j] > 0 else lower[j])
            excess, size = excess + term, size + abs(term)
            largest = max(largest, abs(rows[row, j]))
        excess -= 1e-12 * size + 1e-7 * min(largest, 1.0)  # or tightening would magnify the data's rounding
        if excess <= 0:
            continue
        side, norm = -excess, 1e-18 * excess**2
        for column, j in enumerate(free):
            value = (min(max(rows[row, j], -excess), excess) if integer[j] else rows[row, j]) * (upper[j] - lower[j])
            local[row, column], side, norm = value, side + max(value, 0.0), norm + value**2
        norm = np.sqrt(max(norm, 1e-300))
        local_sides[row] = side / norm + 1e-12
        for column in range(len(free)):
            local[row, column] /= norm
    return local, local_sides


@kernel
def _solve(
    basis: Basis,
    cost: Floats,
    cutoff: float,
    rows: Floats,
    sides: Floats,
    count: int,
    offered: Floats,
    offered_sides: Floats,
    taken: Bools,
) -> tuple[float, int]:
    """Minimises, taking in the offered rows as they are violated. Returns the bound and the new count of rows."""
    while True:
        bound, before = minimise(basis, rows, sides, count, cost), count
        if bound > cutoff or bound == np.inf or not len(offered_sides):
            return bound, count
        missed = offered @ basis.point - offered_sides
        for _ in range(min(6, len(sides) - count)):
            row = missed.argmax()
            if missed[row] > 1e-7 and not taken[row]:
                for column in range(len(cost)):
                    rows[count, column] = offered[row, column]
                sides[count], taken[row], count = offered_sides[row], True, count + 1
            missed[row] = -1.0
        if count == before:
            return bound, count


class Outer:
    def __init__(self, problem: Presolved, reuse: bool) -> None:
        self._reuse = reuse
        matrix, sides = problem.inequalities()
        self._problem, self._fixed, self._size, self._clock = problem, len(sides), len(sides), 0
        self._rows = np.vstack([matrix.toarray(), np.zeros((POOLED, len(problem.cost)))])
        self._sides, self._used = np.r_[sides, np.zeros(POOLED)], np.zeros(len(sides) + POOLED, np.int64)
        self._blocks = [
            (problem.matrix[rows].toarray(), problem.offset[rows], side) for rows, side in problem.cones.blocks()
        ]

    @staticmethod
    def suits(problem: Presolved) -> bool:
        height, width = problem.matrix.shape
        small = width <= VARIABLES and problem.cones.linear <= LINEAR_ROWS and height * width <= ENTRIES
        return small and bool(problem.integer.any())

    def solve(self, lower: Floats, upper: Floats, cutoff: float) -> Relaxed:
        """Nothing is known of a node with an infinite range."""
        span, cost = upper - lower, self._problem.cost
        if not span.max() < 1e9 or not len(free := np.flatnonzero(span)):
            return Relaxed()
        self._clock, self._size = self._clock + 1, self._size if self._reuse else self._fixed
        local_cost, base, basis = cost[free] * span[free], float(cost @ lower), new_basis(len(free))
        rows, sides, count = np.empty((LP_ROWS, len(free))), np.empty(LP_ROWS), 0
        restart(basis, local_cost)
        slots, x = np.arange(self._size), lower.copy()
        for turn in range(ROUNDS + 1):
            offered = _localise(self._rows[slots], self._sides[slots], lower, upper, self._problem.integer, free)
            taken = np.zeros(len(slots), dtype=bool)
            bound, count = _solve(basis, local_cost, cutoff - base, rows, sides, count, *offered, taken)
            self._used[slots[taken]] = self._clock
            if not math.isfinite(bound) or base + bound > cutoff:
                return Relaxed(base + bound)
            x[free] = lower[free] + span[free] * np.clip(basis.point, 0.0, 1.0)
            if turn == ROUNDS or not len(slots := self.separate(x, -1e-7)):
                break
        slopes = np.zeros(len(cost))
        slopes[free] = basis.reduced / span[free]
        constant = base + bound - np.minimum(basis.reduced, 0.0).sum() - slopes @ lower
        return Relaxed(base + bound, x, Plane(float(constant), slopes))

    def separate(self, x: Floats, below: float) -> Ints:
        """Pools the cuts of the eigenvalues at x that lie below a share of the largest, and returns their slots."""
        slots = []
        for matrix, offset, side in self._blocks:
            slack = offset - matrix @ x
            if side:
                eigenvalues, vectors = np.linalg.eigh(unpack(slack, side))
                first, second, factors = triangle(side)
                vectors = vectors[:, eigenvalues < below * max(abs(eigenvalues[-1]), 1e-3)][:, :4]
                duals = (vectors[first] * vectors[second]).T * factors
            else:
                norm = np.linalg.norm(slack[1:])
                duals = np.r_[1.0, -slack[1:] / (norm or 1.0)][None][: int(slack[0] - norm < below * norm)]
            for row, side_value in zip(duals @ matrix, duals @ offset, strict=True):
                slot = (
                    self._size
                    if self._size < len(self._sides)
                    else self._fixed + int(self._used[self._fixed :].argmin())
                )
                self._rows[slot], self._sides[slot], self._used[slot] = row, side_value, self._clock
                self._size = max(self._size, slot + 1)
                slots.append(slot)
        return np.array(slots, dtype=np.int64)
