"""The polyhedral cone in which a node keeps a block's factor w, its cuts, and where to split it.

A *facet* is a vector p with p·w ≥ 0. For two facets, pᵀ·M·q = (p·w)(q·w) ≥ 0 is a linear row in the block's value M.

If M has rank one, then pᵀMq = √(pᵀMp·qᵀMq). Where it is less, let t = √(qᵀMq / pᵀMp), and split into q·w ≤ t·p·w and
q·w ≥ t·p·w. The first child has the new facet t·p − q, whose product with q cuts M off. The second has q − t·p, whose
product with p does. Between the two ends of one range, this is the usual secant of spatial branching.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from boxdro.problems.arrays import Floats
from boxdro.relaxations import margins
from boxdro.relaxations.misdp.local_rows import LocalRows
from boxdro.relaxations.misdp.rank_one.blocks import RankOneBlock
from boxdro.relaxations.misdp.tolerances import FAR

VIOLATED_PRODUCT = 1e-2  # of the second eigenvalue: a product that is less negative is not worth a row
NOISE_SHARE = 1e-9  # of the first eigenvalue: nor is one within the noise of an accurate solve
SEEN = 0.1  # of what the eigenvalues show: where the facets show less, the cone gets one along an eigenvector
CUTS_FOR_EACH_SIDE = 3  # in one round
SAME_FACET = 1e-14  # of the largest entry: vectors that differ by no more once they are normalised


class FactorSplit(NamedTuple):
    """direction·w ≤ other·w, or ≥. The `score` is about the variance of w across that plane, in its units."""

    direction: Floats
    other: Floats
    score: float


class FactorCone:
    """One block's cone at a node, and the block's value at the node's point. Both are held in the block's units."""

    def __init__(self, block: RankOneBlock, decided: Floats, lower: Floats, upper: Floats) -> None:
        """`decided` are the facets from the splits above."""
        self.block = block
        reference = np.eye(block.side)[block.reference]
        self._facets = np.vstack([reference, _range_facets(block, lower, upper), decided])
        scaled = self._facets * block.units
        self._lengths = np.linalg.norm(scaled, axis=1)
        self._scaled_facets = scaled / self._lengths[:, None]

    def cuts(self, x: Floats) -> LocalRows | None:
        """The products that x misses most."""
        value = self.block.scaled_value(x)
        products = np.triu(self._scaled_facets @ value @ self._scaled_facets.T, 1)
        eigenvalues = np.linalg.eigvalsh(value)
        least_violation = max(VIOLATED_PRODUCT * eigenvalues[-2], NOISE_SHARE * eigenvalues[-1])
        first, second = np.nonzero(products < -least_violation)
        if not len(first):
            return None
        worst = np.argsort(products[first, second], kind="stable")[: CUTS_FOR_EACH_SIDE * self.block.side]
        return self.block.products(self._facets[first[worst]], self._facets[second[worst]])

    def split(self, x: Floats) -> FactorSplit:
        """Between two facets if they show enough of what keeps x from rank one, and otherwise along an eigenvector."""
        value = self.block.scaled_value(x)
        products = self._scaled_facets @ value @ self._scaled_facets.T
        between = self._between_facets(products)
        along = self._along_eigenvector(value, products.diagonal())
        return between if between.score >= SEEN * along.score else along

    def _between_facets(self, products: Floats) -> FactorSplit:
        roots = np.sqrt(np.maximum(products.diagonal(), 0.0))
        means = np.outer(roots, roots)
        shortfalls = np.triu(np.minimum(means - products, means), 1)
        first, second = np.unravel_index(np.argmax(shortfalls), shortfalls.shape)
        direction = self._facets[first] * roots[second] / self._lengths[first]
        other = self._facets[second] * roots[first] / self._lengths[second]
        return FactorSplit(direction, other, float(shortfalls[first, second]))

    def _along_eigenvector(self, value: Floats, squares: Floats) -> FactorSplit:
        """Through the mean of w, along what the facet with the largest square leaves unexplained."""
        facet = self._scaled_facets[np.argmax(squares)]
        square = squares.max()
        column = value @ facet
        has_mean = square >= SEEN * np.trace(value) / self.block.side and square > 0
        covariance = value - np.outer(column, column) / square if has_mean else value
        variances, eigenvectors = np.linalg.eigh(covariance)
        normal = eigenvectors[:, -1]
        if has_mean:
            normal = normal - (normal @ column / square) * facet
        return FactorSplit(normal / self.block.units, np.zeros(len(normal)), float(variances[-1]))


def _range_facets(block: RankOneBlock, lower: Floats, upper: Floats) -> Floats:
    """Where M[k, k] > 0 for the reference k, the ranges of M bound w[i] / w[k] = M[i, k] / M[k, k]."""
    reference = block.reference
    least, most = block.entry_ranges(lower, upper)
    least_square = least[reference, reference]
    most_square = most[reference, reference]
    if not least_square > 0:
        return np.empty((0, block.side))

    by_diagonal = np.sqrt(np.maximum(most.diagonal(), 0.0) / least_square)
    others = np.arange(block.side) != reference
    facets = []
    for sign, ends in ((1.0, most[reference]), (-1.0, -least[reference])):
        limits = np.minimum(ends / np.where(ends > 0, least_square, most_square), by_diagonal)  # of sign·w[i] / w[k]
        limits = margins.at_most(limits, np.abs(limits))
        is_near = np.abs(limits) <= FAR * block.units / block.units[reference]
        normals = -sign * np.eye(block.side)
        normals[:, reference] = limits
        facets.append(normals[others & is_near])
    return np.vstack(facets)


def with_facet(decided: Floats, larger: Floats, smaller: Floats) -> Floats:
    """The facets of a child in which larger·w ≥ smaller·w. If both were facets, the first now follows from the rest."""
    facet = larger - smaller
    if larger.any() and smaller.any():
        normalised = decided / np.abs(decided).max(axis=1, keepdims=True)
        distances = np.abs(normalised - larger / np.abs(larger).max()).max(axis=1)
        decided = decided[distances > SAME_FACET]
    return np.vstack([decided, facet])
