"""A PSD block whose value must be w·wᵀ, for some *factor* w."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from boxdro.problems.arrays import Floats
from boxdro.problems.conic import triangle
from boxdro.problems.misdp.model import Misdp, entry
from boxdro.relaxations import margins
from boxdro.relaxations.misdp.local_rows import LocalRows
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.misdp.tolerances import WIDE


class RankOneBlock:
    """The block's value is matrix·x + offset, by the entries of its triangle.

    `units` are the magnitudes to expect of w. Since −w is a factor too, w[reference] is taken to be at least 0.
    """

    def __init__(self, number: int, matrix: csr_array, offset: Floats, side: int, problem: PresolvedMisdp) -> None:
        self.number = number
        self.side = side
        self.matrix = matrix
        self.offset = offset
        self._entries = entry(*np.indices((side, side)))
        self._magnitudes = abs(matrix)
        self._positive = _without_zeros(matrix.maximum(0))
        self._negative = _without_zeros(matrix.minimum(0))

        reach = np.maximum(-problem.lower, problem.upper)
        self._terms = self._magnitudes @ np.minimum(reach, WIDE * problem.sizes) + np.abs(offset)
        expected = self._magnitudes @ np.minimum(reach, problem.sizes) + np.abs(offset)
        diagonal = expected[self._entries.diagonal()]
        self.units = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))

        least, _ = self.entry_ranges(problem.lower, problem.upper)
        self.reference = int(np.argmax(np.maximum(least.diagonal(), 0.0) / self.units**2))

    def value(self, x: Floats) -> Floats:
        return (self.matrix @ x + self.offset)[self._entries]

    def scaled_value(self, x: Floats) -> Floats:
        """The value with w in its units."""
        return self.value(x) / np.outer(self.units, self.units)

    def entry_ranges(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """The least and the most of each entry within these ranges of the variables."""
        constants = np.abs(self.offset)
        least = self._positive @ lower + self._negative @ upper + self.offset
        least_terms = self._positive @ np.abs(lower) - self._negative @ np.abs(upper) + constants
        most = self._positive @ upper + self._negative @ lower + self.offset
        most_terms = self._positive @ np.abs(upper) - self._negative @ np.abs(lower) + constants
        return margins.at_least(least, least_terms)[self._entries], margins.at_most(most, most_terms)[self._entries]

    def products(self, first: Floats, second: Floats) -> LocalRows:
        """The rows first[i]ᵀ·value·second[i] ≥ 0, with a margin for the rounding of their coefficients."""
        rows, columns, _ = triangle(self.side)
        mirrored = (rows != columns) * first[:, columns] * second[:, rows]
        direct = first[:, rows] * second[:, columns]
        weights = direct + mirrored
        terms = (np.abs(direct) + np.abs(mirrored)) @ self._terms
        offset = margins.at_most(weights @ self.offset, terms)
        return LocalRows(_without_zeros(csr_array(weights) @ self.matrix), offset)

    def slopes(self, scaled_weights: Floats) -> Floats:
        """Those of ⟨scaled_weights, scaled_value(x)⟩, for symmetric weights."""
        rows, columns, packing = triangle(self.side)
        weights = scaled_weights / np.outer(self.units, self.units)
        return self.matrix.T @ (weights[rows, columns] * packing**2)


def _without_zeros(matrix: csr_array) -> csr_array:
    matrix = csr_array(matrix)
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix


def rank_one_blocks(misdp: Misdp, problem: PresolvedMisdp) -> list[RankOneBlock]:
    """The presolved problem must still have all the variables. A block of side 1 has rank at most one anyway."""
    psd_cones = [(rows, side) for rows, side in misdp.cones.blocks() if side]
    blocks = []
    for number in misdp.rank_one:
        rows, side = psd_cones[number]
        if side > 1:
            blocks.append(RankOneBlock(number, misdp.matrix[rows], misdp.offset[rows], side, problem))
    return blocks


def rank_excess(scaled_value: Floats) -> float:
    """The second eigenvalue, as a share of the first or of the 1 that is expected of that."""
    eigenvalues = np.linalg.eigvalsh(scaled_value)
    return float(max(eigenvalues[-2], 0.0) / max(eigenvalues[-1], 1.0))
