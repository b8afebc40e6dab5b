"""Each kind of cone's part of the barrier's Hessian, at slacks that are moved back into the cone.

All take the slacks of all rows, and their `pulls`: z/μ, plus 1/size for a linear row or a side of a cone.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.problems.conic import triangle
from boxdro.problems.misdp.model import entry

RANK_ONE = 1e-3  # of each entry: what may differ from a matrix of rank one, as in rounded data
ENTRY_OPERATIONS = 200  # in a product of matrices, which take as long as the passes over one entry of the Hessian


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
    """tr(A_i·S⁻¹·A_j·S⁻¹) for a PSD block. A matrix (p·qᵀ + q·pᵀ) / 2 is kept as p and q, and the others in full.

    `coefficients` has a column for each of the block's variables, whose places in the Hessian are the sorted `members`.
    """

    def __init__(self, rows: slice, side: int, members: Ints, coefficients: Floats) -> None:
        places = entry(*np.indices((side, side)))
        self._places = rows.start + places
        self._identity = np.eye(side)
        self._halves = (1 + self._identity) / 2  # off the diagonal, two entries share a row's multiplier
        upper_rows, upper_columns, self._packing = triangle(side)
        self._upper = upper_rows * side + upper_columns

        matrices = coefficients.T[:, places]
        factors, is_factored = _two_factors(matrices)
        self._factors = factors[:, is_factored]
        self._matrices = np.ascontiguousarray(matrices[~is_factored])
        factored = members[is_factored]
        full = members[~is_factored]
        self._factored_pairs = _pairs(factored, factored)
        self._full_pairs = _pairs(full, full)
        self._mixed_pairs = _pairs(full, factored)

        of_factors = len(factored) ** 2 * (4 * side + ENTRY_OPERATIONS)
        self.operations = of_factors + self._matrices.size * (4 * side + 2 * len(members)) + 4 * side**3

    def add_to(self, hessian: Floats, slacks: Floats, pulls: Floats) -> None:
        root = self._inverse_root(slacks[self._places], pulls[self._places] * self._halves)
        left, right = self._factors @ root
        if len(left):
            across = left @ right.T
            hessian[self._factored_pairs] += ((left @ left.T) * (right @ right.T) + across * across.T) / 2
        if len(self._matrices):
            matrices = root.T @ self._matrices @ root
            packed = matrices.reshape(len(matrices), -1).take(self._upper, axis=1) * self._packing
            hessian[self._full_pairs] += packed @ packed.T
            mixed = np.einsum("jvi,vi->jv", left @ matrices, right)
            hessian[self._mixed_pairs] += mixed
            hessian.T[self._mixed_pairs] += mixed

    def _inverse_root(self, slack: Floats, pull: Floats) -> Floats:
        """R with R·Rᵀ = (slack + pull⁻¹)⁻¹, or NaN if that is not definite."""
        _, shift, pull_failed = lapack.dposv(pull, self._identity)
        factor, failed = lapack.dpotrf(slack + shift)
        root, _ = lapack.dtrtri(factor)
        return root * np.nan if failed or pull_failed else root


def _pairs(rows: Ints, columns: Ints) -> tuple[slice | Ints, ...]:
    """The index of a submatrix. Slices are much faster, where the sorted numbers have no gaps."""
    if all(len(run) and run[-1] - run[0] == len(run) - 1 for run in (rows, columns)):
        return slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)
    return np.ix_(rows, columns)


def _two_factors(matrices: Floats) -> tuple[Floats, Bools]:
    """[p or q, matrix, row] with matrix = (p·qᵀ + q·pᵀ) / 2, and for which matrices that holds.

    It does for one of rank one, and for a cross: a matrix with all its entries in one row and that row's column.
    """
    numbers = np.arange(len(matrices))
    entry_counts = np.count_nonzero(matrices, axis=2)
    fullest = entry_counts.argmax(axis=1)
    rows = matrices[numbers, fullest]
    units = np.eye(matrices.shape[1])[fullest]
    pivots = rows[numbers, fullest]
    is_cross = entry_counts.sum(axis=1) == 2 * entry_counts[numbers, fullest] - (pivots != 0)

    over_pivots = rows / np.where(pivots, pivots, np.inf)[:, None]
    others = matrices[~is_cross]
    products = over_pivots[~is_cross, :, None] * rows[~is_cross, None, :]
    is_factored = is_cross.copy()
    is_factored[~is_cross] = (np.abs(others - products) <= RANK_ONE * np.abs(others)).all(axis=(1, 2))
    return np.where(is_cross[:, None], [units, rows * (2 - units)], [over_pivots, rows]), is_factored
