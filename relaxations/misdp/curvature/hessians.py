"""Each kind of cone's part of the barrier's Hessian, at slacks that are moved back into the cone.

All take the slacks of all rows, and their `pulls`: z/μ, plus 1/size for a linear row or a side of a cone.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.conic import triangle
from boxdro.problems.misdp.model import entry

RANK_ONE = 1e-3  # of each entry: what may differ from a matrix of rank one, as in rounded data


class LinearHessian:
    """Σ a·aᵀ / s² over the linear rows a."""

    def __init__(self, rows: Ints, coefficients: Floats) -> None:
        self._rows = rows
        self._coefficients = coefficients
        self.operations = coefficients.size * coefficients.shape[1]

    def add_to(self, hessian: Floats, slacks: Floats, pulls: Floats) -> None:
        smoothed = np.abs(slacks[self._rows]) + 1 / np.abs(pulls[self._rows])
        scaled = self._coefficients / smoothed[:, None]
        hessian += scaled.T @ scaled


class RotatedHessian:
    """Of −log(p·q − ‖w‖²), for all rotated second-order cones (p, q, w) at once. `starts` count within `rows`."""

    def __init__(self, rows: slice, starts: Ints, coefficients: Floats) -> None:
        count = len(coefficients)
        self._rows = rows
        self._starts = starts
        self._coefficients = coefficients
        self._cone_of = np.repeat(np.arange(len(starts)), np.diff(starts, append=count))
        self.operations = 3 * coefficients.size * coefficients.shape[1]

        # The gradient of p·q − ‖w‖² is (q, p, −2·w), which is the slack in this order and with these factors.
        self._mirror = np.arange(count)
        self._mirror[starts] += 1
        self._mirror[starts + 1] -= 1
        self._factors = np.where(self._mirror == np.arange(count), -2.0, 1.0)
        self._mirrored = coefficients[self._mirror] * self._factors[:, None]

    def add_to(self, hessian: Floats, slacks: Floats, pulls: Floats) -> None:
        pull = pulls[self._rows]
        adjugate = pull[self._mirror] / self._factors
        smoothed = slacks[self._rows] + adjugate / self._determinants(pull, adjugate)
        gradient = smoothed[self._mirror] * self._factors
        determinants = self._determinants(smoothed, gradient)
        by_cone = np.add.reduceat(self._coefficients * (gradient / determinants)[:, None], self._starts)
        hessian += by_cone.T @ by_cone
        hessian -= self._coefficients.T @ (self._mirrored / determinants[:, None])

    def _determinants(self, vector: Floats, adjugate: Floats) -> Floats:
        """For each row, that of its cone."""
        return 0.5 * np.add.reduceat(vector * adjugate, self._starts)[self._cone_of]


class BlockHessian:
    """tr(A_i·S⁻¹·A_j·S⁻¹) for a PSD block. A matrix ±v·vᵀ is kept as v, and the others in full.

    `coefficients` has a column for each of the block's variables, whose places in the Hessian are `members`.
    """

    def __init__(self, rows: slice, side: int, members: Ints, coefficients: Floats, hessian_side: int) -> None:
        places = entry(*np.indices((side, side)))
        self._places = rows.start + places
        self._identity = np.eye(side)
        self._halves = (1 + self._identity) / 2  # off the diagonal, two entries share a row's multiplier
        upper_rows, upper_columns, self._packing = triangle(side)
        self._upper = upper_rows * side + upper_columns

        matrices = coefficients.T[:, places]
        vectors, signs = _rank_one_factors(matrices)
        is_rank_one = signs != 0
        self._vectors = vectors[is_rank_one]
        self._signs = signs[is_rank_one]
        self._sign_products = np.outer(self._signs, self._signs)
        self._matrices = np.ascontiguousarray(matrices[~is_rank_one])
        ordered = np.r_[members[is_rank_one], members[~is_rank_one]]
        self._pairs = np.add.outer(ordered * hessian_side, ordered).ravel()

        of_matrices = self._matrices.size * (4 * side + 2 * len(members))
        self.operations = of_matrices + 2 * side * len(members) ** 2 + 4 * side**3

    def add_to(self, hessian: Floats, slacks: Floats, pulls: Floats) -> None:
        root = self._inverse_root(slacks[self._places], pulls[self._places] * self._halves)
        count = len(self._vectors)
        size = count + len(self._matrices)
        part = np.empty((size, size))
        vectors = self._vectors @ root
        part[:count, :count] = (vectors @ vectors.T) ** 2 * self._sign_products
        if count < size:
            matrices = root.T @ self._matrices @ root
            packed = matrices.reshape(size - count, -1).take(self._upper, axis=1) * self._packing
            part[count:, count:] = packed @ packed.T
            mixed = np.einsum("jvi,vi->jv", vectors @ matrices, vectors) * self._signs
            part[count:, :count] = mixed
            part[:count, count:] = mixed.T
        hessian.ravel()[self._pairs] += part.ravel()

    def _inverse_root(self, slack: Floats, pull: Floats) -> Floats:
        """R with R·Rᵀ = (slack + pull⁻¹)⁻¹, or NaN if that is not definite."""
        _, shift, pull_failed = lapack.dposv(pull, self._identity)
        factor, failed = lapack.dpotrf(slack + shift)
        root, _ = lapack.dtrtri(factor)
        return root * np.nan if failed or pull_failed else root


def _rank_one_factors(matrices: Floats) -> tuple[Floats, Floats]:
    """For each matrix sign·v·vᵀ, v and the sign. The sign is 0 for any other matrix."""
    numbers = np.arange(len(matrices))
    diagonals = np.einsum("jii->ji", matrices)
    pivot_rows = np.abs(diagonals).argmax(axis=1)
    pivots = diagonals[numbers, pivot_rows]
    signs = np.sign(pivots)
    vectors = matrices[numbers, pivot_rows] / np.sqrt(np.where(signs, np.abs(pivots), 1.0))[:, None]
    products = signs[:, None, None] * vectors[:, :, None] * vectors[:, None, :]
    is_rank_one = (np.abs(matrices - products) <= RANK_ONE * np.abs(products)).all(axis=(1, 2))
    return vectors, signs * is_rank_one
