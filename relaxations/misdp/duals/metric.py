"""The way in which multipliers can move without leaving the dual cones, as by the factor L of Z = L·Lᵀ.

The metric H moves each multiplier in proportion to its size, so one that is 0 stays 0.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array, diags_array

from boxdro.problems.arrays import Bools, Floats
from boxdro.problems.conic import triangle
from boxdro.problems.misdp.cone_rows import INNER, LOGARITHM
from boxdro.relaxations.misdp.presolved import PresolvedMisdp


class DualMetric:
    """H at z. `factors` bring the rows to size 1. A `loose` row's multiplier has any sign, and moves by its span."""

    def __init__(self, problem: PresolvedMisdp, z: Floats, spans: Floats, factors: Floats, loose: Bools) -> None:
        layout = problem.layout
        count = len(z)
        sizes = spans / factors
        alive = ~loose & (spans > 0)
        self._factors = factors
        self._blocks = [
            (rows, side, self._matrix(z[rows] * alive[rows] / factors[rows], side), alive[rows])
            for rows, side in problem.cones.blocks()
            if side and alive[rows].any()
        ]
        # A column of `moves` scales one side and with it the inner rows, or turns them along the cone's boundary.
        plain = alive & (problem.row_shapes <= 0)
        inner = np.flatnonzero(plain & (layout.kind == INNER))
        first, second, share = layout.first[inner], layout.second[inner], layout.share[inner]
        own = np.where(plain & (layout.kind != INNER), z, 0.0)
        # An exponential cone that is closed at y = 0 has no curved boundary: only the signs of its rows are left.
        logarithms = np.flatnonzero(plain & (layout.kind == LOGARITHM) & ~np.roll(loose, -1))
        u, v, w = z[logarithms], z[logarithms + 1], z[logarithms + 2]
        own[logarithms + 1] = v - u + u * np.log(-u / w)
        rows = np.r_[np.arange(count), inner, inner, logarithms + 1, logarithms + 1]
        columns = np.r_[np.arange(count), first, second, logarithms, logarithms + 2]
        values = np.r_[own, share * z[inner], (1 - share) * z[inner], -u * np.log(-u / w), u]
        norms = np.sqrt(np.abs(own) / factors)
        values = np.divide(values, norms[columns], out=np.zeros(len(values)), where=norms[columns] > 0)
        self._moves = csr_array((values, (rows, columns)), shape=(count, count))
        turning = 1 / np.sqrt(np.maximum(sizes[first], sizes[second]))
        self._radial = csr_array((z[inner] * turning, (inner, first)), shape=(count, count))
        alone = np.where(loose, factors * spans, 0.0)
        alone[inner] = (spans[inner] * turning) ** 2
        self._alone = diags_array(alone)
        self.diagonal = alone + (self._moves * self._moves).sum(axis=1)
        matrices = alive & (problem.row_shapes > 0)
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

    def bend(self, vector: Floats) -> Floats:
        """The term U·Z·U which, added to z + H·vector, keeps each matrix positive semidefinite."""
        result = np.zeros(len(vector))
        for rows, side, matrix, alive in self._blocks:
            first, second, packing = triangle(side)
            factors = self._factors[rows] * alive
            turn = self._symmetric((vector[rows] * factors)[None], side)[0]
            result[rows] = (turn @ matrix @ turn)[first, second] * factors * packing**2
        return result

    @staticmethod
    def _symmetric(entries: Floats, side: int) -> Floats:
        first, second, _ = triangle(side)
        matrices = np.empty((len(entries), side, side))
        matrices[:, first, second] = matrices[:, second, first] = entries
        return matrices

    def _matrix(self, z: Floats, side: int) -> Floats:
        return self._symmetric((z / triangle(side)[2] ** 2)[None], side)[0]
