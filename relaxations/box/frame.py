"""The whitened coordinates in which every box SDP is posed."""

from __future__ import annotations

import copy
import math

import numpy as np

from boxdro.problems.arrays import Floats
from boxdro.problems.lattice import Lattice
from boxdro.problems.problem import Problem


class Frame:
    """A position in lattice units is centre + basis·w.

    The ambiguity set reads E wwᵀ ⪯ budget and ‖root⁻¹ E w‖ ≤ radius. The unit of w is the standard deviation or
    the domain's size, whichever is smaller, so the SDPs do not depend on the problem's units.
    """

    def __init__(self, problem: Problem, lattice: Lattice) -> None:
        ambiguity = problem.ambiguity
        self.widths = np.array(lattice.widths, dtype=float)
        self.centre = np.array([lattice.position(*item) for item in enumerate(ambiguity.mean)])
        self.radius = math.sqrt(ambiguity.mean_radius)
        covariance = np.array(ambiguity.covariance)
        deviation = np.sqrt(covariance.diagonal())
        self.deviation = deviation / self.widths
        root = self.deviation[:, None] * np.linalg.cholesky(covariance / deviation / deviation[:, None])
        extent = np.maximum(np.abs(self.centre), np.abs(lattice.steps - self.centre))
        # On the axes of this decomposition, the budget and the domain's extent are both diagonal.
        _, spread, rotation = np.linalg.svd(root / extent[:, None])
        stretch = np.sqrt(1 / ambiguity.covariance_scale + spread**2)
        self.basis = np.ascontiguousarray(root @ rotation.T / stretch)
        self.inverse = np.linalg.inv(self.basis / extent[:, None]) / extent
        self.root = np.diag(stretch)
        self.budget = self.full_budget = ambiguity.covariance_scale * self.root**2
        self._budget_whitener = np.linalg.inv(np.sqrt(self.budget))
        self.share = 1.0  # budget ⪰ share · full_budget

    def with_room_to_round(self) -> Frame | None:
        """The frame of distributions that stay in the set when their atoms are rounded to the lattice at random.

        Unbiased rounding keeps the mean and adds at most 1/4 to each variance. None if that takes most of the budget.
        """
        frame = copy.copy(self)
        frame.budget = self.budget - self.inverse @ self.inverse.T / 4
        frame.share = float(np.linalg.eigvalsh(self._budget_whitener @ frame.budget @ self._budget_whitener)[0])
        if frame.share < 0.05:
            return None
        frame._budget_whitener = np.linalg.inv(np.linalg.cholesky(frame.budget))
        return frame

    def whitened(self, positions: Floats) -> Floats:
        return (positions - self.centre) @ self.inverse.T

    def usage(self, masses: Floats, positions: Floats) -> tuple[float, float]:
        """A distribution's mean, to be held against the radius, and its second moment, to be held against 1."""
        atoms = self.whitened(positions)
        scaled = atoms @ self._budget_whitener.T
        mean = masses @ atoms / self.root.diagonal()
        return math.sqrt(mean @ mean), float(np.linalg.eigvalsh((scaled.T * masses) @ scaled)[-1])

    def crowding(self, masses: Floats, positions: Floats) -> Floats:
        """Q such that the second moment has room for any Σ c·ddᵀ with Σ c·dᵀQd ≤ 1, for d in lattice units."""
        whitener = self._budget_whitener @ self.inverse
        scaled = (positions - self.centre) @ whitener.T
        used, axes = np.linalg.eigh((scaled.T * masses) @ scaled)
        root = axes.T @ whitener / np.sqrt(np.maximum(1 - used, 1e-12))[:, None]
        return root.T @ root

    def deviation_cost(self) -> float:
        """The most that moving by one standard deviation adds to the root of the second moment's usage."""
        return float(np.linalg.norm(self._budget_whitener @ self.root, 2))
