"""The way in which multipliers can move without leaving the dual cones, as by the factor L of Z = L·Lᵀ.

The metric H moves each multiplier in proportion to its size, so one that is 0 stays 0.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.problems.conic import triangle
from boxdro.problems.misdp.cone_rows import INNER, LOGARITHM, ConeLayout
from boxdro.relaxations.misdp.duals.triplets import Triplets
from boxdro.relaxations.misdp.presolved import PresolvedMisdp


class _DualBlock(NamedTuple):
    """The multipliers of one PSD cone, as a scaled matrix Z."""

    rows: slice
    side: int
    matrix: Floats
    factors: Floats  # [row]: brings it to size 1; it is 0 where Z does not move the multiplier
    image_factors: Floats  # [row]: the same, doubled off the diagonal


class DualMetric:
    """H at z. `row_factors` bring the rows to size 1. A `sign_free` row's multiplier moves by its span.

    Outside the PSD cones, H = separate + scalings·scalingsᵀ − radial·radialᵀ, of which the first part is diagonal.
    A column of `scalings` scales one side, and with it the inner rows. The other two parts turn the inner rows along
    their cone's boundary. `diagonal` estimates the diagonal of H.
    """

    def __init__(
        self, problem: PresolvedMisdp, z: Floats, spans: Floats, row_factors: Floats, sign_free: Bools
    ) -> None:
        layout = problem.layout
        row_count = len(z)
        sizes = spans / row_factors
        active = ~sign_free & (spans > 0)
        self._blocks = _dual_blocks(problem, z, row_factors, active)

        outside_matrices = active & (problem.row_shapes <= 0)
        inner = np.flatnonzero(outside_matrices & (layout.kind == INNER))
        scalings = _scalings(layout, z, row_factors, sign_free, outside_matrices, inner)
        self._scalings = scalings.matrix()
        self._scalings_transposed = scalings.transposed().matrix()

        first = layout.first[inner]
        second = layout.second[inner]
        larger_side = np.maximum(sizes[first], sizes[second])
        turning = 1 / np.sqrt(larger_side)
        radial = Triplets(z[inner] * turning, inner, first, (row_count, row_count))
        self._radial = radial.matrix()
        self._radial_transposed = radial.transposed().matrix()
        separate = np.where(sign_free, row_factors * spans, 0.0)
        separate[inner] = (spans[inner] * turning) ** 2
        self._separate = separate[:, None]

        self.diagonal = separate + scalings.row_sums(scalings.values**2)
        in_matrices = active & (problem.row_shapes > 0)
        side_sums = sizes[layout.first] + sizes[layout.second]
        matrix_diagonal = row_factors**2 * side_sums
        self.diagonal[in_matrices] = matrix_diagonal[in_matrices]

    def times(self, vectors: Floats) -> Floats:
        """H·vectors, for a vector in each column. For a matrix Z and the matrix U of a vector, it is U·Z + Z·U."""
        result = self._separate * vectors + self._scalings @ (self._scalings_transposed @ vectors)
        if self._radial.nnz:
            result -= self._radial @ (self._radial_transposed @ vectors)
        for block in self._blocks:
            first, second, _ = triangle(block.side)
            scaled = vectors[block.rows].T * block.factors
            products = _symmetric(scaled, block.side) @ block.matrix
            symmetrised = products + products.transpose(0, 2, 1)
            result[block.rows] += (symmetrised[:, first, second] * block.image_factors).T
        return result

    def second_order_term(self, vector: Floats) -> Floats:
        """The term U·Z·U which, added to z + H·vector, keeps each matrix positive semidefinite."""
        result = np.zeros(len(vector))
        for block in self._blocks:
            first, second, _ = triangle(block.side)
            scaled = vector[block.rows] * block.factors
            direction = _symmetric(scaled[None], block.side)[0]
            product = direction @ block.matrix @ direction
            result[block.rows] = product[first, second] * block.image_factors
        return result


def _dual_blocks(problem: PresolvedMisdp, z: Floats, row_factors: Floats, active: Bools) -> list[_DualBlock]:
    """The PSD cones that have an active multiplier."""
    blocks = []
    for rows, side in problem.cones.blocks():
        if not side or not active[rows].any():
            continue
        packing = triangle(side)[2]
        scaled = z[rows] * active[rows] / row_factors[rows]
        entries = scaled / packing**2
        matrix = _symmetric(entries[None], side)[0]
        factors = row_factors[rows] * active[rows]
        blocks.append(_DualBlock(rows, side, matrix, factors, factors * packing**2))
    return blocks


def _scalings(
    layout: ConeLayout, z: Floats, row_factors: Floats, sign_free: Bools, movable: Bools, inner: Ints
) -> Triplets:
    """Column i is the change of z as the multiplier of the movable row i is scaled, with all that depend on it."""
    row_count = len(z)
    diagonal = np.where(movable & (layout.kind != INNER), z, 0.0)

    # An exponential cone that is closed at y = 0 has no curved boundary: only the signs of its rows are left.
    logarithms = np.flatnonzero(movable & (layout.kind == LOGARITHM))
    logarithms = logarithms[~sign_free[logarithms + 1]]
    v_rows = logarithms + 1
    w_rows = logarithms + 2
    u = z[logarithms]
    log_ratio = np.log(-u / z[w_rows])
    diagonal[v_rows] = z[v_rows] - u + u * log_ratio  # how far v is above the least that the cone allows

    share = layout.share[inner]
    with_first = share * z[inner]
    with_second = (1 - share) * z[inner]
    all_rows = np.arange(row_count)
    rows = np.concatenate([all_rows, inner, inner, v_rows, v_rows])
    columns = np.concatenate([all_rows, layout.first[inner], layout.second[inner], logarithms, w_rows])
    values = np.concatenate([diagonal, with_first, with_second, -u * log_ratio, u])

    column_norms = np.sqrt(np.abs(diagonal) / row_factors)
    norms = column_norms[columns]
    normalised = np.divide(values, norms, out=np.zeros(len(values)), where=norms > 0)
    return Triplets(normalised, rows, columns, (row_count, row_count))


def _symmetric(entries: Floats, side: int) -> Floats:
    """A symmetric matrix for each row of entries."""
    return entries.take(_entry_numbers(side), axis=1)


@functools.lru_cache(maxsize=64)
def _entry_numbers(side: int) -> Ints:
    """For each place in a symmetric matrix, the number of its entry in the cone."""
    first, second, _ = triangle(side)
    numbers = np.empty((side, side), np.int64)
    numbers[first, second] = np.arange(len(first))
    numbers[second, first] = np.arange(len(first))
    return numbers
