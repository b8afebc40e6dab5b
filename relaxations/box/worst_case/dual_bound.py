"""Makes any quadratic and multipliers into a lower bound on the worst case."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from boxdro.problems.arrays import Floats
from boxdro.relaxations.box.tolerances import BEND, CURVATURE
from boxdro.relaxations.box.worst_case.moment_problem import MomentProblem, MomentSolution
from boxdro.relaxations.box.worst_case.quadratic_minima import Quadratic, box_minima, lattice_minima


@dataclass(frozen=True)
class DualBound:
    """level + stake·(constant − f(u) + λ·rows) lies below the value on all of the scene: the worst case is ≥ `bound`.

    `clearances` tell, for each region, the greatest constant that it would allow, and `touching` at which u.
    """

    scene: MomentProblem
    quadratic: Quadratic
    multipliers: Floats
    price: float  # what the moments and the confidence rows take from the constant
    clearances: Floats
    touching: Floats

    @cached_property
    def constant(self) -> float:
        return float(self.clearances.min())

    @property
    def bound(self) -> float:
        bound = self.scene.level + self.scene.stake * (self.constant - self.price)
        return bound if math.isfinite(bound) else -math.inf

    @classmethod
    def of(cls, scene: MomentProblem, solution: MomentSolution, on_lattice: bool = False) -> DualBound:
        """The solution's quadratic, made strictly convex and moved until it holds on the regions or their lattice."""
        whitening, rows = scene.ambiguity_set.whitening, scene.ambiguity_set.rows
        eigenvalues, vectors = np.linalg.eigh(solution.square * whitening.relief)
        white = (vectors * np.maximum(eigenvalues, 0.0)) @ vectors.T + whitening.bend
        square, slope = whitening.inverse.T @ white @ whitening.inverse, -solution.slope @ whitening.inverse
        multipliers = np.maximum(solution.multipliers, 0.0)
        price = whitening.prices @ white.diagonal() - multipliers @ rows.masses
        if whitening.radius:
            price += whitening.radius * math.hypot(*(whitening.root * solution.slope))
        # The bend is BEND·C⁻¹ for the covariance C of u, and C ⪯ m·diag(C).
        plain = Quadratic((square + square.T) / 2, slope, BEND / (2 * len(slope)) / whitening.variances)
        bend = 2 * CURVATURE * (square.diagonal() * whitening.variances).max() / whitening.variances
        return _bent(scene, plain, multipliers, float(price), bend, on_lattice)

    def steeper(self) -> DualBound | None:
        """The same, bent until it clears the far regions; None if none of them holds the constant down.

        A solver misses a region by its tolerance times the squared distance. That is cheaper to mend so.
        """
        squares, variances = self.scene.distances**2, self.scene.ambiguity_set.whitening.variances
        near = self.clearances.min(where=squares <= 2 * variances.sum(), initial=self.constant + 1)
        if not self.constant + BEND < near:
            return None
        bend = np.full(len(variances), ((near - self.clearances) / squares).max())
        return _bent(self.scene, self.quadratic, self.multipliers, self.price, bend, False)


def _bent(
    scene: MomentProblem, plain: Quadratic, multipliers: Floats, price: float, bend: Floats, on_lattice: bool
) -> DualBound:
    """Adds Σ bend·u², half of which is sure to be left as curvature when the numbers are rounded."""
    quadratic = Quadratic(plain.square + np.diag(bend), plain.slope, plain.curvature + bend / 2)
    minima, touching = _minima(scene, quadratic, on_lattice)
    clearances = scene.heights + minima
    if len(multipliers):
        clearances -= scene.ambiguity_set.rows.prices(multipliers)[scene.regions.families]
    price += float(bend @ scene.ambiguity_set.whitening.variances)
    return DualBound(scene, quadratic, multipliers, price, clearances, touching)


def _minima(scene: MomentProblem, quadratic: Quadratic, on_lattice: bool) -> tuple[Floats, Floats]:
    if not on_lattice:
        return box_minima(quadratic, scene.offsets)
    whitening = scene.ambiguity_set.whitening
    square, slope = quadratic.square / whitening.unit / whitening.unit[:, None], quadratic.slope / whitening.unit
    minima, points = lattice_minima(Quadratic(square, slope, slope), whitening.centre, scene.regions.corners)
    return minima, whitening.offsets(points)
