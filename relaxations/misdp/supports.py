"""Bounds a matrix variable X of which at most k rows can be switched on, as in sparse PCA and isometry constants.

Let C be the objective's part on X, and let a row hold the trace of X within limits. If C − μ·I is positive semidefinite
on every support that a node allows, then ⟨C, X⟩ ≥ μ·trace(X) there. The SDP would need that of the whole matrix. One
Cholesky factorisation that backtracks tries a support in a few operations, where a node of the tree takes millions.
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
from boxdro.relaxations.compiled import kernel_in_place
from boxdro.relaxations.misdp.duals.lagrangian import LagrangianBound
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.misdp.relaxation_result import RelaxationResult

PAUSED = -1
ROWS_AT_ONCE = 4  # entries of the factor that take as long as trying one whole support
WORK_BETWEEN_LOOKS = 2e7  # at the clock
PROBES = 4  # binary variables for each axis, up to which each is tried as its switch


class PartialSupport(NamedTuple):
    """A support in the making. Row d of `pivots` is the diagonal that is left after its first d axes are eliminated."""

    support: Ints
    factor: Floats
    pivots: Floats


@kernel_in_place
def first_failure(matrix: Floats, fixed: int, walk: PartialSupport) -> int:
    """Goes through the ascending supports from `walk.support` on, all of which begin with the first `fixed` axes.

    Returns the length of the first beginning of one on which the matrix is not positive definite, or 0. After
    some work it returns PAUSED, with the next support to try in `walk.support`.
    """
    support, factor, pivots = walk
    side, size, depth, resuming = len(matrix), len(support), 0, True
    for axis in range(side):
        pivots[0, axis] = matrix[axis, axis]
    work = 0.0
    while True:
        axis = support[depth]
        if axis > side - size + depth:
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
            root = np.sqrt(pivots[depth, axis])
            for other in range(axis + 1, side):
                value = matrix[axis, other]
                for earlier in range(depth):
                    value -= factor[earlier, axis] * factor[earlier, other]
                factor[depth, other] = value / root
                pivots[depth + 1, other] = pivots[depth, other] - factor[depth, other] ** 2
            depth += 1
            work += 0 if resuming else (side - axis) * depth
            if not resuming:
                support[depth] = axis + 1
            continue
        support[depth], resuming = support[depth] + 1, False


def least_eigenvalue(matrix: Floats, fixed: int, size: int) -> tuple[float, Ints]:
    """A number just under the least eigenvalue on any support of this size with the first axes, and that support."""
    side = len(matrix)
    margin = margins.margin(size * size * (float(np.abs(matrix).max()) or 1.0))  # the sizes of a support's entries
    walk = PartialSupport(np.arange(size), np.zeros((size, side)), np.zeros((size, side)))
    least = math.inf
    length = size
    while length:
        clock.check()
        if length != PAUSED:
            walk.support[length:] = walk.support[length - 1] + 1 + np.arange(size - length)
            best = walk.support.copy()
            least = min(least, float(np.linalg.eigvalsh(matrix[np.ix_(best, best)])[0])) - margin
        length = first_failure(matrix - least * np.eye(side), fixed, walk)
    return least - margin, best


@dataclass(frozen=True, eq=False)
class SparseMatrixVariable:
    """X is scaled so that its trace lies within `trace`. Axis i is 0 unless variable `switches[i]` is 1."""

    objective: Floats
    trace: tuple[float, float]
    switches: Ints
    most: int
    other_costs: Floats

    def work(self, lower: Floats, upper: Floats) -> float:
        """Each beginning of a support costs a row of the factor. Those of large supports outnumber the supports."""
        on, open_, size = self._axes(lower, upper)
        chosen = max(size - len(on), 0)
        rows = max(math.comb(len(open_), chosen), math.comb(len(open_) + 2, chosen) // ROWS_AT_ONCE)
        return float(min(rows * 2 * size, 2**63))

    def solve(self, lower: Floats, upper: Floats) -> RelaxationResult:
        """The point is only the best support's switches."""
        on, open_, size = self._axes(lower, upper)
        if not len(on) <= size > 0:
            return RelaxationResult()
        axes = np.r_[on, open_]
        least, support = least_eigenvalue(self.objective[np.ix_(axes, axes)], len(on), size)
        lagrangian = LagrangianBound(least * self.trace[int(least < 0)], self.other_costs)
        x = np.clip(0.0, lower, upper)
        x[self.switches], x[self.switches[axes[support]]] = lower[self.switches], upper[self.switches[axes[support]]]
        return RelaxationResult(lagrangian.bound(lower, upper), x)

    def _axes(self, lower: Floats, upper: Floats) -> tuple[Ints, Ints, int]:
        """Those that are on and those that may be, and the size of the largest support."""
        on, possible = lower[self.switches] > 0, upper[self.switches] > 0
        return np.flatnonzero(on), np.flatnonzero(possible & ~on), min(self.most, int(possible.sum()))


def find_sparse_matrix(problem: PresolvedMisdp) -> SparseMatrixVariable | None:
    """The first PSD cone whose entries are variables of their own, with a switch for each axis and a limit on both."""
    matrix, counts = problem.matrix, np.diff(problem.matrix.indptr)
    binaries = int(problem.binary.sum())
    for rows, side in problem.cones.blocks():
        clock.check()
        if not 1 < side <= binaries or (counts[rows] != 1).any() or problem.offset[rows].any():
            continue
        variables, factors = matrix.indices[matrix.indptr[rows]], matrix.data[matrix.indptr[rows]]
        first, second, packing = triangle(side)
        diagonal = first == second
        if len(np.unique(variables)) < len(variables) or not problem.cost[variables].any():
            continue
        trace = _trace(problem, variables[diagonal], factors[diagonal])
        if trace is None or (switches := _switches(problem, variables[diagonal], factors[diagonal])) is None:
            continue
        if (most := _most_on(problem, switches)) < side:
            roots, objective, other_costs = np.sqrt(trace[0]), np.zeros((side, side)), problem.cost.copy()
            entries = problem.cost[variables] / (factors * np.round(packing**2) * roots[first] * roots[second])
            objective[first, second] = objective[second, first] = entries
            other_costs[variables] = 0.0
            return SparseMatrixVariable(objective, trace[1], switches, most, other_costs)
    return None


def _switches(problem: PresolvedMisdp, diagonal: Ints, factors: Floats) -> Ints | None:
    """For each diagonal entry a 0/1 variable of its own, whose value 0 propagates to leave the entry no room."""
    switches, candidates = np.full(len(diagonal), -1), np.flatnonzero(problem.binary & (problem.lower == 0))
    for variable in candidates.tolist() if len(diagonal) <= len(candidates) <= PROBES * len(diagonal) else ():
        clock.check()
        lower, upper, moved = problem.lower.copy(), problem.upper.copy(), np.arange(len(problem.cost)) == variable
        upper[variable] = 0.0
        if problem.propagator.narrow(lower, upper, moved):
            closed = np.where(factors > 0, upper[diagonal], -lower[diagonal]) <= 0
            if (closed & (switches < 0)).any():
                switches[(closed & (switches < 0)).argmax()] = variable
    return switches if switches.min() >= 0 else None


def _rows_on(problem: PresolvedMisdp, variables: Ints) -> list[tuple[Floats, float]]:
    """The inequalities row·x ≤ side in exactly these variables."""
    rows, sides = problem.inequalities()
    long = np.flatnonzero(np.diff(rows.indptr) == len(variables))
    dense = rows[long][:, variables].toarray()
    return [(row, float(side)) for row, side in zip(dense, sides[long], strict=True) if row.all()]


def _trace(problem: PresolvedMisdp, diagonal: Ints, factors: Floats) -> tuple[Floats, tuple[float, float]] | None:
    """Positive weights of the diagonal entries, and the limits on their weighted sum."""
    weights, low, high = None, 0.0, math.inf
    for row, side in _rows_on(problem, diagonal):
        entries = row / factors
        if weights is None and ((entries > 0).all() or (entries < 0).all()):
            weights = np.abs(entries)
        if weights is not None and (entries > 0).all():
            high = min(high, side * float((weights / entries).max()))
        elif weights is not None and (entries < 0).all():
            low = max(low, -side * float((weights / -entries).min()))
    return None if weights is None else (weights, (low, high))


def _most_on(problem: PresolvedMisdp, switches: Ints) -> int:
    counts = (
        int((np.cumsum(np.sort(row)) <= side + DIGITS * row.min()).sum())
        for row, side in _rows_on(problem, switches)
        if (row > 0).all()
    )
    return min(counts, default=len(switches))
