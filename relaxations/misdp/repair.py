"""Repairs multipliers, so that the reduced cost of a variable without a useful range is 0 to within rounding.

It is Newton's method on a parametrisation that cannot leave the cones, such as Z = L·Lᵀ. A step is H·matrix·y, where
the metric H moves each multiplier in proportion to its size, and y solves the normal equations.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array, diags_array

from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.problems.cone_rows import INNER, LOGARITHM
from boxdro.problems.conic import pack, triangle, unpack
from boxdro.relaxations.misdp.normal_equations import solve_normal
from boxdro.relaxations.misdp.presolved import Presolved
from boxdro.relaxations.misdp.tolerances import VANISHED

BATCH = 4_000_000  # numbers in one dense slice of the matrix


class Metric:
    """H at z. `factors` bring the rows to size 1, and the rows marked `loose` have multipliers of any sign."""

    def __init__(self, problem: Presolved, z: Floats, spans: Floats, factors: Floats, loose: Bools) -> None:
        layout, count = problem.layout, len(z)
        self._z, self._factors, sizes = z, factors, spans / factors
        shapes = np.r_[np.zeros(problem.cones.linear, np.int64), np.repeat(layout.shapes, np.diff(layout.starts))]
        self._blocks = [
            (rows, side, self._matrix(np.where(loose[rows], 0.0, z[rows] / factors[rows]), side), ~loose[rows])
            for rows, side in problem.cones.blocks()
            if side
        ]
        # A column of `moves` scales one side and with it the inner rows, or turns them along the cone's boundary.
        plain = (shapes <= 0) & ~loose & (spans > 0)
        inner, logarithms = (np.flatnonzero(plain & (layout.kind == kind)) for kind in (INNER, LOGARITHM))
        first, second, share = layout.first[inner], layout.second[inner], layout.share[inner]
        own = np.where(plain & (layout.kind != INNER), z, 0.0)
        u, v, w = z[logarithms], z[logarithms + 1], z[logarithms + 2]
        own[logarithms + 1] = v - u + u * np.log(-u / w)
        rows = np.r_[np.arange(count), inner, inner, logarithms + 1, logarithms + 1]
        columns = np.r_[np.arange(count), first, second, logarithms, logarithms + 2]
        values = np.r_[own, share * z[inner], (1 - share) * z[inner], -u * np.log(-u / w), u]
        norms = np.sqrt(np.abs(own) / factors)
        values = np.divide(values, norms[columns], out=np.zeros(len(values)), where=norms[columns] > 0)
        moves = csr_array((values, (rows, columns)), shape=(count, count))
        turning = 1 / np.sqrt(np.maximum(sizes[first], sizes[second]))
        radial = csr_array((z[inner] * turning, (inner, first)), shape=(count, count))
        alone = np.where(loose, factors**2 * sizes.max(initial=0.0), 0.0)
        alone[inner] = (spans[inner] * turning) ** 2
        self._moves, self._radial, self._alone = moves, radial, diags_array(alone)
        self.diagonal = alone + (moves * moves).sum(axis=1)
        matrices = (shapes > 0) & ~loose
        self.diagonal[matrices] = (factors**2 * (sizes[layout.first] + sizes[layout.second]))[matrices]

    def times(self, vectors: Floats) -> Floats:
        """H·vectors, for a vector in each column. For a matrix Z and the matrix U of a vector, it is U·Z + Z·U."""
        result = self._alone @ vectors + self._moves @ (self._moves.T @ vectors)
        result -= self._radial @ (self._radial.T @ vectors)
        for rows, side, matrix, alive in self._blocks:
            first, second, packing = triangle(side)
            factors = (self._factors[rows] * alive)[:, None]
            product = self._symmetric((vectors[rows] * factors).T, side) @ matrix
            result[rows] += (product[:, first, second] + product[:, second, first]).T * factors * packing[:, None] ** 2
        return result

    def moved(self, vector: Floats) -> Floats:
        """z + H·vector, with the term U·Z·U that keeps each matrix positive semidefinite."""
        z = self._z + self.times(vector[:, None])[:, 0]
        for rows, side, matrix, alive in self._blocks:
            first, second, packing = triangle(side)
            turn = self._symmetric((vector[rows] * self._factors[rows] * alive)[None], side)[0]
            z[rows] += (turn @ matrix @ turn)[first, second] * self._factors[rows] * alive * packing**2
        return z

    @staticmethod
    def _symmetric(entries: Floats, side: int) -> Floats:
        first, second, _ = triangle(side)
        matrices = np.empty((len(entries), side, side))
        matrices[:, first, second] = matrices[:, second, first] = entries
        return matrices

    def _matrix(self, z: Floats, side: int) -> Floats:
        return self._symmetric((z / triangle(side)[2] ** 2)[None], side)[0]


def repair_step(problem: Presolved, metric: Metric, z: Floats, variables: Ints, excess: Floats) -> Floats:
    """Multipliers that take `excess` more from the reduced costs of some variables."""
    columns = problem.transposed[variables]
    rows, width = columns.T, max(1, BATCH // (2 * len(z) + 1))

    def dense() -> Floats:
        slices = (columns[start : start + width].toarray().T for start in range(0, len(variables), width))
        return np.hstack([columns @ metric.times(part) for part in slices])

    def times(y: Floats) -> Floats:
        return columns @ metric.times((rows @ y)[:, None])[:, 0]

    vector = rows @ solve_normal(times, (columns * columns) @ metric.diagonal, excess, dense)
    aim, kind = z + metric.times(vector[:, None])[:, 0], problem.layout.kind
    # Newton's method only halves a factor L that belongs at 0, so those multipliers are set to 0 outright.
    gone = (np.abs(aim) <= VANISHED * np.abs(z)) & (kind != INNER) & (z != 0)
    return np.where(gone, 0.0, metric.moved(vector))


def purified(problem: Presolved, z: Floats, factors: Floats, loose: Bools, share: float) -> Floats:
    """Drops the multipliers, and the eigenvalues of each matrix, that are below a share of the largest.

    Where the dual has no interior they are exactly 0 in every solution, and Newton's method only creeps there.
    """
    z, sizes = z.copy(), np.abs(z) / factors
    least = share * sizes.max(initial=0.0)
    for rows, side in problem.cones.blocks():
        if side and not loose[rows].any():
            packing = triangle(side)[2] * factors[rows]
            values, vectors = np.linalg.eigh(unpack(z[rows] / packing, side))
            z[rows] = pack((vectors * np.where(values > least, values, 0.0)) @ vectors.T) * packing
    return np.where((sizes <= least) & (problem.layout.kind != INNER), 0.0, z)
