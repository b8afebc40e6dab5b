"""Makes any quadratic and multipliers into a lower bound on the worst case."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from boxdro.problems.arrays import Floats
from boxdro.relaxations.box.tolerances import CURVATURE, REGULARISATION
from boxdro.relaxations.box.worst_case.moment_problem import MomentProblem, MomentSolution
from boxdro.relaxations.box.worst_case.quadratic_minima import Quadratic, box_minima, lattice_minima


@dataclass(frozen=True)
class DualBound:
    """A feasible solution of a MomentProblem's dual, which shows that the worst case is at least `bound`.

    On every region, level + value_unit·(constant − quadratic(u) + multipliers·rows) lies below the value.
    """

    problem: MomentProblem
    quadratic: Quadratic
    multipliers: Floats
    price: float  # what the moments and the confidence rows take from the constant
    clearances: Floats  # [region]: the greatest constant that it would allow
    touching: Floats  # [region]: the u at which that constant would be tight

    @cached_property
    def constant(self) -> float:
        return float(self.clearances.min())

    @property
    def bound(self) -> float:
        scaled_bound = self.constant - self.price
        bound = self.problem.level + self.problem.value_unit * scaled_bound
        return bound if math.isfinite(bound) else -math.inf

    @classmethod
    def of(cls, problem: MomentProblem, solution: MomentSolution, on_lattice: bool = False) -> DualBound:
        """The solution's quadratic, made strictly convex and moved until it holds on the regions or their lattice."""
        whitening = problem.ambiguity_set.whitening
        rows = problem.ambiguity_set.rows

        eigenvalues, vectors = np.linalg.eigh(solution.square * whitening.to_full_budget)
        semidefinite = (vectors * np.maximum(eigenvalues, 0.0)) @ vectors.T
        white_square = semidefinite + whitening.regularisation
        multipliers = np.maximum(solution.multipliers, 0.0)

        price = whitening.prices @ white_square.diagonal() - multipliers @ rows.masses
        if whitening.radius:
            price += whitening.radius * math.hypot(*(whitening.root * solution.slope))

        # In u the regularisation is REGULARISATION·C⁻¹ for the covariance C of u, and C ⪯ m·diag(C).
        square = whitening.inverse.T @ white_square @ whitening.inverse
        slope = -solution.slope @ whitening.inverse
        curvature = REGULARISATION / (2 * len(slope)) / whitening.variances
        quadratic = Quadratic((square + square.T) / 2, slope, curvature)

        largest_entry = (square.diagonal() * whitening.variances).max()
        added = 2 * CURVATURE * largest_entry / whitening.variances
        return _with_curvature(problem, quadratic, multipliers, float(price), added, on_lattice)

    def steeper(self) -> DualBound | None:
        """The same, curved until it clears the far regions; None if none of them holds the constant down.

        A solver misses a region by its tolerance times the squared distance. That is cheaper to mend by curvature than
        by a lower constant.
        """
        variances = self.problem.ambiguity_set.whitening.variances
        squared_distances = self.problem.distances**2
        is_near = squared_distances <= 2 * variances.sum()
        near_constant = self.clearances.min(where=is_near, initial=self.constant + 1)
        if not self.constant + REGULARISATION < near_constant:
            return None

        needed = (near_constant - self.clearances) / squared_distances
        added = np.full(len(variances), needed.max())
        return _with_curvature(self.problem, self.quadratic, self.multipliers, self.price, added, on_lattice=False)


def _with_curvature(
    problem: MomentProblem, quadratic: Quadratic, multipliers: Floats, price: float, added: Floats, on_lattice: bool
) -> DualBound:
    """Adds Σ added·u² to the quadratic. Half of that is sure to be left as curvature when the numbers are rounded."""
    ambiguity_set = problem.ambiguity_set
    square = quadratic.square + np.diag(added)
    curved = Quadratic(square, quadratic.slope, quadratic.curvature + added / 2)
    price += float(added @ ambiguity_set.whitening.variances)

    minima, touching = _minima(problem, curved, on_lattice)
    clearances = problem.scaled_values + minima
    if len(multipliers):
        clearances -= ambiguity_set.rows.prices(multipliers)[problem.regions.families]
    return DualBound(problem, curved, multipliers, price, clearances, touching)


def _minima(problem: MomentProblem, quadratic: Quadratic, on_lattice: bool) -> tuple[Floats, Floats]:
    """The quadratic's least value on each region, or on its lattice points, and the u at which it is taken."""
    if not on_lattice:
        return box_minima(quadratic, problem.offsets)

    whitening = problem.ambiguity_set.whitening
    square = quadratic.square / whitening.unit / whitening.unit[:, None]
    slope = quadratic.slope / whitening.unit
    in_lattice_units = Quadratic(square, slope, curvature=slope)  # the scan does not read the curvature
    minima, points = lattice_minima(in_lattice_units, whitening.centre, problem.regions.corners)
    return minima, whitening.offsets(points)
