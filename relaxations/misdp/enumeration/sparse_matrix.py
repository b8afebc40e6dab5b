"""Bounds a matrix variable X of which at most k rows can be switched on, as in sparse PCA and isometry constants.

Let C be the objective's part on X, and let a row hold the trace of X within limits. If C − μ·I is positive semidefinite
on every support that a node allows, then ⟨C, X⟩ ≥ μ·trace(X) there. The SDP would need that of the whole matrix.

An *axis* is a row of X with its column, and a *support* is a set of axes.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from boxdro.problems import clock
from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.conic import triangle
from boxdro.relaxations.misdp.duals.lagrangian import LagrangianBound
from boxdro.relaxations.misdp.enumeration.backtracking import enumeration_work
from boxdro.relaxations.misdp.enumeration.support_search import SupportSearch
from boxdro.relaxations.misdp.presolve.switches import find_switches, max_switched_on, rows_on
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.misdp.relaxation_result import RelaxationResult


@dataclass(frozen=True, eq=False)
class SparseMatrixVariable:
    """The matrix variable X, scaled so that the row that limits its diagonal is a limit on its trace."""

    objective: Floats  # C
    trace_limits: tuple[float, float]
    switches: Ints  # [axis]: it is 0 unless this variable is 1
    max_support: int  # k
    other_costs: Floats  # the problem's cost without that of X

    def most_work(self, lower: Floats, upper: Floats) -> float:
        """Of a node's enumeration, if no bound should spare it a support."""
        fixed, undecided, size = self._axes(lower, upper)
        return enumeration_work(len(undecided), max(size - len(fixed), 0), size)

    def enumeration(self, lower: Floats, upper: Floats) -> SupportEnumeration | None:
        """That of a node's supports, if it has any."""
        fixed, undecided, size = self._axes(lower, upper)
        if size == 0 or len(fixed) > size:
            return None
        return SupportEnumeration(self, lower, upper, SupportSearch(self.objective, fixed, undecided, size))

    def _axes(self, lower: Floats, upper: Floats) -> tuple[Ints, Ints, int]:
        """Those that are on and those that may be, and the size of the largest support."""
        is_on = lower[self.switches] > 0
        is_possible = upper[self.switches] > 0
        size = min(self.max_support, int(is_possible.sum()))
        return np.flatnonzero(is_on), np.flatnonzero(is_possible & ~is_on), size


@dataclass(frozen=True, eq=False)
class SupportEnumeration:
    """The search of the supports within some ranges, in the problem's terms."""

    variable: SparseMatrixVariable
    lower: Floats
    upper: Floats
    search: SupportSearch

    def best(self) -> RelaxationResult:
        """The point is only the best support's switches."""
        least = self.search.least
        least_trace, largest_trace = self.variable.trace_limits
        trace = largest_trace if least < 0 else least_trace
        lagrangian = LagrangianBound(least * trace, self.variable.other_costs)

        switches = self.variable.switches
        switched_on = switches[self.search.best]
        x = np.clip(0.0, self.lower, self.upper)
        x[switches] = self.lower[switches]
        x[switched_on] = self.upper[switched_on]
        return RelaxationResult(lagrangian.bound(self.lower, self.upper), x)


def find_sparse_matrix(problem: PresolvedMisdp) -> SparseMatrixVariable | None:
    """The first PSD cone whose entries are variables of their own, with a switch for each axis and a limit on both."""
    row_lengths = np.diff(problem.matrix.indptr)
    binary_count = int(problem.binary.sum())
    for rows, side in problem.cones.blocks():
        clock.check()
        if not 1 < side <= binary_count:
            continue
        if (row_lengths[rows] != 1).any() or problem.offset[rows].any():
            continue
        sparse_matrix = _as_sparse_matrix(problem, rows, side)
        if sparse_matrix is not None:
            return sparse_matrix
    return None


def _as_sparse_matrix(problem: PresolvedMisdp, rows: slice, side: int) -> SparseMatrixVariable | None:
    """For a PSD cone in which each entry is a factor times a variable. None if it lacks the rest of the structure."""
    entries = problem.matrix.indptr[rows]
    variables = problem.matrix.indices[entries]
    factors = problem.matrix.data[entries]
    costs = problem.cost[variables]
    if len(np.unique(variables)) < len(variables) or not costs.any():
        return None

    first, second, packing = triangle(side)
    diagonal = variables[first == second]
    diagonal_factors = factors[first == second]
    trace = _weighted_trace(problem, diagonal, diagonal_factors)
    if trace is None:
        return None
    switches = find_switches(problem, diagonal)
    if switches.min() < 0:
        return None
    max_support = max_switched_on(problem, switches)
    if max_support >= side:
        return None

    weights, trace_limits = trace
    roots = np.sqrt(weights)
    multiplicities = np.round(packing**2)  # an entry off the diagonal counts twice
    scaled_costs = costs / (factors * multiplicities * roots[first] * roots[second])
    objective = np.zeros((side, side))
    objective[first, second] = scaled_costs
    objective[second, first] = scaled_costs
    other_costs = problem.cost.copy()
    other_costs[variables] = 0.0
    return SparseMatrixVariable(objective, trace_limits, switches, max_support, other_costs)


def _weighted_trace(
    problem: PresolvedMisdp, diagonal: Ints, factors: Floats
) -> tuple[Floats, tuple[float, float]] | None:
    """Positive weights of the diagonal entries, and the limits on their weighted sum."""
    weights = None
    least = 0.0
    most = math.inf
    for row, side in rows_on(problem, diagonal):
        coefficients = row / factors
        is_upper_limit = (coefficients > 0).all()
        is_lower_limit = (coefficients < 0).all()
        if not (is_upper_limit or is_lower_limit):
            continue
        sizes = np.abs(coefficients)
        if weights is None:
            weights = sizes
        ratios = weights / sizes
        if is_upper_limit:
            most = min(most, side * float(ratios.max()))
        else:
            least = max(least, -side * float(ratios.min()))
    if weights is None:
        return None
    return weights, (least, most)
