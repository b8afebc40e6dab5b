"""Bounds a matrix variable X of which at most k rows can be switched on, as in sparse PCA and isometry constants.

Let C be the objective's part on X, and let a row hold the trace of X within limits. If C − μ·I is positive semidefinite
on every support that a node allows, then ⟨C, X⟩ ≥ μ·trace(X) there. The SDP would need that of the whole matrix. One
Cholesky factorisation that backtracks tries a support in a few operations, where a node of the tree takes millions.

An *axis* is a row of X with its column, and a *support* is a set of axes.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from boxdro.problems import clock
from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.conic import triangle
from boxdro.problems.misdp.feasibility import DIGITS
from boxdro.relaxations import margins
from boxdro.relaxations.compiled import kernel_in_place, kernel_part
from boxdro.relaxations.misdp.duals.lagrangian import LagrangianBound
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.misdp.relaxation_result import RelaxationResult

PAUSED = -1
ROWS_AT_ONCE = 4  # entries of the factor that take as long as trying one whole support
WORK_BETWEEN_LOOKS = 2e7  # at the clock
MAX_PROBES = 4  # binary variables for each axis, up to which each is tried as its switch


class PartialSupport(NamedTuple):
    """The state of the enumeration: a support, and the Cholesky factorisation on its first axes."""

    support: Ints  # in ascending order
    factor: Floats  # row d belongs to the support's axis d
    pivots: Floats  # row d is the diagonal that is left after the support's first d axes are eliminated


@kernel_in_place
def first_failure(matrix: Floats, fixed: int, partial: PartialSupport) -> int:
    """Goes through the ascending supports from `partial.support` on, all of which begin with the first `fixed` axes.

    Returns the length of the first beginning of one on which the matrix is not positive definite, or 0. After
    some work it returns PAUSED, with the next support to try in `partial.support`.
    """
    support, factor, pivots = partial
    side = len(matrix)
    size = len(support)
    for axis in range(side):
        pivots[0, axis] = matrix[axis, axis]

    depth = 0
    resuming = True  # still on the way down to the support that was given
    work = 0.0
    while True:
        axis = support[depth]
        if axis > side - size + depth:  # too few axes are left to complete the support
            depth -= 1
            if depth < fixed:
                return 0
        elif not pivots[depth, axis] > 0:
            return depth + 1
        elif work > WORK_BETWEEN_LOOKS and not resuming:
            for later in range(depth + 1, size):
                support[later] = axis + later - depth
            return PAUSED
        elif depth + 1 < size:
            _eliminate_axis(matrix, axis, depth, factor, pivots)
            depth += 1
            if not resuming:
                work += (side - axis) * depth
                support[depth] = axis + 1
            continue
        support[depth] += 1
        resuming = False


@kernel_part
def _eliminate_axis(matrix: Floats, axis: int, depth: int, factor: Floats, pivots: Floats) -> None:
    """One step of the factorisation: row `depth` of the factor and the next pivots, for all later axes."""
    root = np.sqrt(pivots[depth, axis])
    for other in range(axis + 1, len(matrix)):
        value = matrix[axis, other]
        for earlier in range(depth):
            value -= factor[earlier, axis] * factor[earlier, other]
        factor[depth, other] = value / root
        pivots[depth + 1, other] = pivots[depth, other] - factor[depth, other] ** 2


def eigenvalue_margin(matrix: Floats, size: int) -> float:
    """For the rounding in any test of one support, whose terms are the sizes of its entries."""
    largest_entry = float(np.abs(matrix).max())
    return margins.margin(size * size * (largest_entry or 1.0))


def least_eigenvalue(matrix: Floats, fixed: int, size: int, known: float = math.inf) -> tuple[float, Ints | None]:
    """Lowers `known` to just under the least eigenvalue on any support of this size with the first axes.

    Also gives that support, if `known` had to be lowered. The result may be too high by one `eigenvalue_margin`.
    """
    side = len(matrix)
    margin = eigenvalue_margin(matrix, size)
    support = np.arange(size)
    partial = PartialSupport(support, factor=np.zeros((size, side)), pivots=np.zeros((size, side)))
    least = known
    best = None
    length = size if known == math.inf else PAUSED
    while length:
        clock.check()
        if length != PAUSED:  # any support with this beginning is better than the best so far
            next_axis = support[length - 1] + 1
            support[length:] = next_axis + np.arange(size - length)
            best = support.copy()
            eigenvalues = np.linalg.eigvalsh(matrix[np.ix_(best, best)])
            least = min(least, float(eigenvalues[0])) - margin
        shifted = matrix - least * np.eye(side)
        length = first_failure(shifted, fixed, partial)
    return least, best


def enumeration_work(undecided_count: int, to_choose: int, size: int) -> float:
    """Each beginning of a support costs a row of the factor. Those of large supports outnumber the supports."""
    support_count = math.comb(undecided_count, to_choose)
    factor_entries = math.comb(undecided_count + 2, to_choose)
    steps = max(support_count, factor_entries // ROWS_AT_ONCE)
    return float(min(steps * 2 * size, 2**63))


@dataclass(frozen=True, eq=False)
class SparseMatrixVariable:
    """The matrix variable X, scaled so that the row that limits its diagonal is a limit on its trace."""

    objective: Floats  # C
    trace_limits: tuple[float, float]
    switches: Ints  # [axis]: it is 0 unless this variable is 1
    max_support: int  # k
    other_costs: Floats  # the problem's cost without that of X

    def work(self, lower: Floats, upper: Floats) -> float:
        """Each beginning of a support costs a row of the factor. Those of large supports outnumber the supports."""
        fixed, undecided, size = self._axes(lower, upper)
        to_choose = max(size - len(fixed), 0)
        support_count = math.comb(len(undecided), to_choose)
        factor_entries = math.comb(len(undecided) + 2, to_choose)
        steps = max(support_count, factor_entries // ROWS_AT_ONCE)
        return float(min(steps * 2 * size, 2**63))

    def solve(self, lower: Floats, upper: Floats) -> RelaxationResult:
        """The bound from all supports of a node. The point is only the best support's switches."""
        fixed, undecided, size = self._axes(lower, upper)
        if size == 0 or len(fixed) > size:
            return RelaxationResult()
        axes = np.r_[fixed, undecided]
        objective = self.objective[np.ix_(axes, axes)]
        least, support = least_eigenvalue(objective, len(fixed), size)

        assert support is not None
        least -= eigenvalue_margin(objective, size)
        least_trace, largest_trace = self.trace_limits
        trace = largest_trace if least < 0 else least_trace
        lagrangian = LagrangianBound(least * trace, self.other_costs)

        switched_on = self.switches[axes[support]]
        x = np.clip(0.0, lower, upper)
        x[self.switches] = lower[self.switches]
        x[switched_on] = upper[switched_on]
        return RelaxationResult(lagrangian.bound(lower, upper), x)

    def _axes(self, lower: Floats, upper: Floats) -> tuple[Ints, Ints, int]:
        """Those that are on and those that may be, and the size of the largest support."""
        is_on = lower[self.switches] > 0
        is_possible = upper[self.switches] > 0
        size = min(self.max_support, int(is_possible.sum()))
        return np.flatnonzero(is_on), np.flatnonzero(is_possible & ~is_on), size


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
    switches = _find_switches(problem, diagonal, diagonal_factors)
    if switches is None:
        return None
    max_support = _max_switched_on(problem, switches)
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


def _find_switches(problem: PresolvedMisdp, diagonal: Ints, factors: Floats) -> Ints | None:
    """For each diagonal entry a 0/1 variable of its own, whose value 0 propagates to leave the entry no room."""
    side = len(diagonal)
    candidates = np.flatnonzero(problem.binary & (problem.lower == 0))
    if not side <= len(candidates) <= MAX_PROBES * side:
        return None

    switches = np.full(side, -1)
    for variable in candidates.tolist():
        clock.check()
        lower = problem.lower.copy()
        upper = problem.upper.copy()
        upper[variable] = 0.0
        moved = np.arange(len(lower)) == variable
        if not problem.propagator.narrow(lower, upper, moved):
            continue
        room = np.where(factors > 0, upper[diagonal], -lower[diagonal])
        newly_closed = (room <= 0) & (switches < 0)
        if newly_closed.any():
            switches[newly_closed.argmax()] = variable
    return switches if switches.min() >= 0 else None


def _rows_on(problem: PresolvedMisdp, variables: Ints) -> list[tuple[Floats, float]]:
    """The inequalities row·x ≤ side in exactly these variables."""
    rows, sides = problem.inequalities()
    same_length = np.flatnonzero(np.diff(rows.indptr) == len(variables))
    dense = rows[same_length][:, variables].toarray()
    pairs = zip(dense, sides[same_length], strict=True)
    return [(row, float(side)) for row, side in pairs if row.all()]


def _weighted_trace(
    problem: PresolvedMisdp, diagonal: Ints, factors: Floats
) -> tuple[Floats, tuple[float, float]] | None:
    """Positive weights of the diagonal entries, and the limits on their weighted sum."""
    weights = None
    least = 0.0
    most = math.inf
    for row, side in _rows_on(problem, diagonal):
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


def _max_switched_on(problem: PresolvedMisdp, switches: Ints) -> int:
    """How many of the switches the knapsack rows on them allow to be 1."""
    most = len(switches)
    for row, side in _rows_on(problem, switches):
        if (row > 0).all():
            lightest_sums = np.cumsum(np.sort(row))
            fits = lightest_sums <= side + DIGITS * row.min()
            most = min(most, int(fits.sum()))
    return most
