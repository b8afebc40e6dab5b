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
DEEP_SPLIT = 0.1  # of the second eigenvalue: the least by which a split between facets must cut the point off
ALIGNED = 0.25  # of the first eigenvalue: a facet with a smaller square says little about where w points
CUTS_FOR_EACH_SIDE = 3  # in one round
SAME_FACET = 1e-14  # of each entry: what rounding may have done to a multiple of a facet


class FactorSplit(NamedTuple):
    """direction·w ≤ other·w, or ≥. The `variance` is the second eigenvalue of the value that it is to cut off."""

    direction: Floats
    other: Floats
    variance: float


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
        """Between two facets if that cuts x off by enough. If not, along an eigenvector, which gives such a pair."""
        value = self.block.scaled_value(x)
        eigenvalues, eigenvectors = np.linalg.eigh(value)
        products = self._scaled_facets @ value @ self._scaled_facets.T
        roots = np.sqrt(np.maximum(products.diagonal(), 0.0))
        depths = _cut_depths(products, roots)
        first, second = np.unravel_index(np.argmax(depths), depths.shape)
        variance = float(eigenvalues[-2])
        if depths[first, second] >= DEEP_SPLIT * variance:
            direction = self._facets[first] * roots[second] / self._lengths[first]
            other = self._facets[second] * roots[first] / self._lengths[second]
            return FactorSplit(direction, other, variance)

        if roots.max() ** 2 >= ALIGNED * eigenvalues[-1]:
            normal = _normal_through_mean(value, self._scaled_facets[np.argmax(roots)])
        else:
            normal = eigenvectors[:, -1]
        return FactorSplit(normal / self.block.units, np.zeros(len(normal)), variance)


def _cut_depths(products: Floats, roots: Floats) -> Floats:
    """For each pair of facets, about how far a split between them cuts the point off in the worse child."""
    shortfalls = np.outer(roots, roots) - np.maximum(products, 0.0)
    larger = np.maximum.outer(roots, roots)
    ratios = np.minimum.outer(roots, roots) / np.where(larger > 0, larger, 1.0)
    return np.triu(shortfalls * ratios, 1)


def _normal_through_mean(value: Floats, facet: Floats) -> Floats:
    """Taking `value` for the second moments of w: the plane across which w / (facet·w) varies most, at its mean."""
    column = value @ facet
    square = facet @ column
    _, eigenvectors = np.linalg.eigh(value - np.outer(column, column) / square)
    leading = eigenvectors[:, -1]
    return leading - (leading @ column / square) * facet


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
    if larger.any() and smaller.any():
        pivot = np.flatnonzero(larger)[0]
        multiples = np.outer(np.abs(decided[:, pivot] / larger[pivot]), larger)
        is_larger = np.isclose(decided, multiples, rtol=SAME_FACET, atol=0.0).all(axis=1)
        decided = decided[~is_larger]
    return np.vstack([decided, larger - smaller])
