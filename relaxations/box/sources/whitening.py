"""The whitened coordinates in which every box SDP is posed."""

from __future__ import annotations

import copy
import math

import numpy as np

from boxdro.problems.arrays import Floats
from boxdro.problems.box.ambiguity import Ambiguity
from boxdro.problems.box.lattice import Lattice
from boxdro.problems.conic import triangle
from boxdro.relaxations.box.tolerances import AMPLE, BEND, FURTHEST, LEAST_SHARE, LEAST_USAGE_ROOM


class Whitening:
    """A position in lattice units is centre + unit·u, and u = basis·w, where each row of `basis` has length 1.

    The ambiguity set reads E wwᵀ ⪯ budget and ‖E w / root‖ ≤ radius. The unit of w is the greatest standard deviation
    or the domain's size, whichever is smaller, so the SDPs do not depend on the problem's units.
    """

    def __init__(self, source: Ambiguity, lattice: Lattice, holders: Floats) -> None:
        """`holders` are boxes that hold all the mass, the domain among them."""
        self.widths = np.array(lattice.widths, dtype=float)
        self.centre = np.array([lattice.position(*item) for item in enumerate(source.mean)])
        self.radius = math.sqrt(source.mean_radius)
        covariance = np.array(source.covariance)
        deviation = np.sqrt(covariance.diagonal())
        self.deviation = deviation / self.widths
        root = self.deviation[:, None] * np.linalg.cholesky(covariance / deviation / deviation[:, None])
        extents = np.abs(holders - self.centre).max(axis=1)
        extent = extents.min(axis=0, where=extents > 0, initial=np.inf)
        # On the axes of this decomposition, the budget and the domain's extent are both diagonal.
        _, spread, rotation = np.linalg.svd(root / extent[:, None])
        self.root = np.sqrt(1 / source.covariance_scale + spread**2)
        basis = root @ rotation.T / self.root
        self.unit = np.linalg.norm(basis, axis=1)
        self.basis = basis / self.unit[:, None]
        self.inverse = np.linalg.inv(self.basis)
        self.prices = source.covariance_scale * self.root**2  # the budget's diagonal, before it is cut down
        self.budget = np.diag(np.minimum(self.prices, AMPLE))
        relief = np.sqrt(self.budget.diagonal() / self.prices)
        self.relief = np.outer(relief, relief)  # times a quadratic, this gives it the same price at the full budget
        self.variances = self.basis**2 @ self.prices  # the most that E u² can be
        rows, columns, _ = triangle(len(root))
        self.entry_scales = 1 / np.sqrt(self.budget[rows, rows] * self.budget[columns, columns])  # make prices 1
        self.bend = np.diag(BEND / self.prices)
        self._to_mean = self.inverse / self.root[:, None] / self.unit
        self._to_moment = self._to_mean / math.sqrt(source.covariance_scale)
        self.share = 1.0  # budget ⪰ share · diag(prices)

    def with_room_to_round(self) -> Whitening | None:
        """The frame of distributions that stay in the set when their atoms are rounded to the lattice at random.

        Unbiased rounding keeps the mean and adds at most 1/4 to each variance. None if that takes most of the budget.
        """
        whitening, whitener = copy.copy(self), self.inverse / self.unit
        whitening.budget = self.budget - whitener @ whitener.T / 4
        whitening.share = 1 - float(np.linalg.norm(self._to_moment, 2)) ** 2 / 4
        if whitening.share < LEAST_SHARE:
            return None
        whitening._to_moment = np.linalg.solve(np.linalg.cholesky(whitening.budget), whitener)
        return whitening

    def offsets(self, positions: Floats) -> Floats:
        """Positions as u."""
        return (positions - self.centre) / self.unit

    def distances(self, offsets: Floats) -> Floats:
        """How far boxes, as [box, lower or upper, axis] in u, are from the mean on their furthest axis; at least 1."""
        return np.minimum(np.maximum(offsets[:, 0], -offsets[:, 1]).max(axis=1, initial=1.0), FURTHEST)

    def standardised(self, positions: Floats) -> Floats:
        """Positions in coordinates where Σ is the identity."""
        return (positions - self.centre) @ self._to_mean.T

    def steepness(self) -> float:
        """‖Σ^(−1/2)‖₂ in the problem's own units."""
        return float(np.linalg.norm(self._to_mean / self.widths, 2))

    def drift(self, masses: Floats, positions: Floats) -> tuple[float, Floats]:
        """A distribution's mean, to be held against the radius, and the move that would take it back to there."""
        offset = masses @ (positions - self.centre)
        length = math.hypot(*(self._to_mean @ offset).tolist())
        return length, offset * (min(self.radius / length - 1, 0.0) if length else 0.0)

    def usage(self, masses: Floats, positions: Floats) -> float:
        """A distribution's second moment, to be held against 1."""
        scaled = (positions - self.centre) @ self._to_moment.T
        return float(np.linalg.eigvalsh((scaled.T * masses) @ scaled)[-1])

    def crowding(self, masses: Floats, positions: Floats) -> Floats:
        """Q such that the second moment has room for any Σ c·ddᵀ with Σ c·dᵀQd ≤ 1, for d in lattice units."""
        scaled = (positions - self.centre) @ self._to_moment.T
        used, axes = np.linalg.eigh((scaled.T * masses) @ scaled)
        root = axes.T @ self._to_moment / np.sqrt(np.maximum(1 - used, LEAST_USAGE_ROOM))[:, None]
        return root.T @ root

    def axis_costs(self) -> Floats:
        """For each axis, what moving by 1 adds at most to the root of the second moment's usage."""
        return np.linalg.norm(self._to_moment, axis=0)

    def deviation_cost(self) -> float:
        """The most that moving by one standard deviation adds to the root of the second moment's usage."""
        return float(np.linalg.norm(self._to_moment * self.unit @ self.basis * self.root, 2))
