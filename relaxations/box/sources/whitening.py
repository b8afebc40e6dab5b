"""The whitened coordinates in which every box SDP is posed."""

from __future__ import annotations

import copy
import math

import numpy as np

from boxdro.problems.arrays import Floats
from boxdro.problems.box.ambiguity import Ambiguity
from boxdro.problems.box.lattice import Lattice
from boxdro.problems.conic import triangle
from boxdro.relaxations.box.tolerances import FURTHEST, LEAST_SHARE, LEAST_USAGE_ROOM, MAX_BUDGET, REGULARISATION


class Whitening:
    """A position in lattice units is centre + unit·u, and u = basis·w, where each row of `basis` has length 1.

    In w the covariance is diag(root²), and the ambiguity set reads E wwᵀ ⪯ budget and ‖E w / root‖ ≤ radius. The unit
    of w is the greatest standard deviation or the domain's size, whichever is smaller, so the SDPs do not depend on the
    problem's units.
    """

    def __init__(self, source: Ambiguity, lattice: Lattice, sure_boxes: Floats) -> None:
        """Each of `sure_boxes` holds all the mass. The domain is among them."""
        self.widths = np.array(lattice.widths, dtype=float)
        self.centre = np.array([lattice.position(axis, mean) for axis, mean in enumerate(source.mean)])
        self.radius = math.sqrt(source.mean_radius)

        covariance = np.array(source.covariance)
        deviation = np.sqrt(covariance.diagonal())
        correlation = covariance / deviation / deviation[:, None]
        self.deviation = deviation / self.widths
        cholesky = self.deviation[:, None] * np.linalg.cholesky(correlation)

        # On the axes of this decomposition, the budget and the domain's extent are both diagonal.
        extents = np.abs(sure_boxes - self.centre).max(axis=1)
        extent = extents.min(axis=0, where=extents > 0, initial=np.inf)
        _, singular_values, rotation = np.linalg.svd(cholesky / extent[:, None])
        self.root = np.sqrt(1 / source.covariance_scale + singular_values**2)
        basis = cholesky @ rotation.T / self.root
        self.unit = np.linalg.norm(basis, axis=1)
        self.basis = basis / self.unit[:, None]
        self.inverse = np.linalg.inv(self.basis)

        self.prices = source.covariance_scale * self.root**2  # the budget's diagonal, before it is cut down
        self.budget = np.diag(np.minimum(self.prices, MAX_BUDGET))
        self.budget_share = 1.0  # budget ⪰ budget_share · diag(prices)
        self.variances = self.basis**2 @ self.prices  # the most that E u² can be
        self.regularisation = np.diag(REGULARISATION / self.prices)

        # Times a quadratic, this gives it the same price at the full budget.
        reduction = np.sqrt(self.budget.diagonal() / self.prices)
        self.to_full_budget = np.outer(reduction, reduction)

        # In these units, the entries of a quadratic's matrix have prices of 1.
        rows, columns, _ = triangle(len(cholesky))
        diagonal = self.budget.diagonal()
        self.entry_scales = 1 / np.sqrt(diagonal[rows] * diagonal[columns])

        # From lattice units to coordinates in which Σ, and the bound on the second moment, are the identity.
        self._to_mean = self.inverse / self.root[:, None] / self.unit
        self._to_moment = self._to_mean / math.sqrt(source.covariance_scale)

    def with_room_to_round(self) -> Whitening | None:
        """The same for distributions that stay in the set when their atoms are rounded to the lattice at random.

        Unbiased rounding keeps the mean and adds at most 1/4 to each variance. None if that takes most of the budget.
        """
        to_white = self.inverse / self.unit
        step_cost = float(np.linalg.norm(self._to_moment, 2))

        smaller = copy.copy(self)
        smaller.budget = self.budget - to_white @ to_white.T / 4
        smaller.budget_share = 1 - step_cost**2 / 4
        if smaller.budget_share < LEAST_SHARE:
            return None
        smaller._to_moment = np.linalg.solve(np.linalg.cholesky(smaller.budget), to_white)
        return smaller

    def offsets(self, positions: Floats) -> Floats:
        """Positions as u."""
        return (positions - self.centre) / self.unit

    def distances(self, offsets: Floats) -> Floats:
        """How far boxes, as [box, lower or upper, axis] in u, are from the mean on their furthest axis; at least 1."""
        on_each_axis = np.maximum(offsets[:, 0], -offsets[:, 1])
        return np.minimum(on_each_axis.max(axis=1, initial=1.0), FURTHEST)

    def standardised(self, positions: Floats) -> Floats:
        """Positions in coordinates where Σ is the identity."""
        return (positions - self.centre) @ self._to_mean.T

    def steepness(self) -> float:
        """‖Σ^(−1/2)‖₂ in the problem's own units."""
        return float(np.linalg.norm(self._to_mean / self.widths, 2))

    def drift(self, masses: Floats, positions: Floats) -> tuple[float, Floats]:
        """How far a distribution's mean is from μ, and the move that would take it back to within the radius."""
        offset = masses @ (positions - self.centre)
        standardised = self._to_mean @ offset
        length = math.hypot(*standardised.tolist())
        factor = min(self.radius / length - 1, 0.0) if length else 0.0
        return length, offset * factor

    def usage(self, masses: Floats, positions: Floats) -> float:
        """The share of the second moment's budget that a distribution uses, in the direction where it uses most."""
        return float(np.linalg.eigvalsh(self._second_moment(masses, positions))[-1])

    def room_metric(self, masses: Floats, positions: Floats) -> Floats:
        """Q such that the second moment has room for any Σ c·ddᵀ with Σ c·dᵀQd ≤ 1, for d in lattice units."""
        usages, directions = np.linalg.eigh(self._second_moment(masses, positions))
        room = np.maximum(1 - usages, LEAST_USAGE_ROOM)
        factor = directions.T @ self._to_moment / np.sqrt(room)[:, None]
        return factor.T @ factor

    def axis_costs(self) -> Floats:
        """For each axis, what moving by 1 adds at most to the root of the second moment's usage."""
        return np.linalg.norm(self._to_moment, axis=0)

    def deviation_cost(self) -> float:
        """The most that moving by one standard deviation adds to the root of the second moment's usage."""
        from_white = (self._to_moment * self.unit) @ self.basis
        return float(np.linalg.norm(from_white * self.root, 2))

    def _second_moment(self, masses: Floats, positions: Floats) -> Floats:
        """About μ, in coordinates where its bound is the identity."""
        scaled = (positions - self.centre) @ self._to_moment.T
        return (scaled.T * masses) @ scaled
