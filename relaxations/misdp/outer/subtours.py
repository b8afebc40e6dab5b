"""Finds rounded cuts for subsets of a matrix's axes. For the Laplacian of a tour, they are the subtour inequalities.

Let a matrix A(x) have integer variables alone, whole multiples of one unit as slopes, and row sums d that are constant
wherever the equalities hold. With v = 1_S − t·1 for a subset S, vᵀA(x)v ≥ 0 says that the sum of the entries within S
is at least 2·t·d(S) − t²·Σ d. That sum moves in whole units, so its least value is rounded up (Chvátal and Gomory).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from boxdro.problems.arrays import Bools, Floats
from boxdro.problems.conic import triangle
from boxdro.relaxations import margins
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.misdp.tolerances import THOROUGH
from boxdro.relaxations.propagation import WHOLE

LEAST_SIDE = 4
MOST_ERROR = 0.05  # of the unit. Every cut gives way by the error, which presolve makes as it widens the diagonal
MOST_CUTS = 12  # of one matrix at one point
STEP_WORK = 20_000  # of adding an axis to each subset, in the back ends' units
ENTRY_WORK = 5


class GraphMatrix(NamedTuple):
    """A matrix in units of its least slope, and with 1 on its diagonal before that if the diagonal is constant."""

    slopes: csr_array  # [entry of the triangle, variable]: whole numbers
    constants: Floats  # [axis, axis]
    row_sums: Floats
    error: float  # the most that rounding the slopes, and taking the sums for constant, can add to any cut


def find_graph_matrices(problem: PresolvedMisdp) -> list[GraphMatrix]:
    found = []
    for rows, side in problem.cones.blocks():
        columns = problem.matrix.indices[problem.matrix.indptr[rows.start] : problem.matrix.indptr[rows.stop]]
        is_bounded = np.isfinite(problem.upper[columns] - problem.lower[columns])
        if side >= LEAST_SIDE and len(columns) and (problem.integer[columns] & is_bounded).all():
            found.append(_graph_matrix(problem, rows, side))
    return [matrix for matrix in found if matrix is not None]


def _graph_matrix(problem: PresolvedMisdp, rows: slice, side: int) -> GraphMatrix | None:
    first, second, _ = triangle(side)
    on_diagonal = first == second
    block = problem.matrix[rows]
    diagonal = problem.offset[rows][on_diagonal]
    has_constant_diagonal = not block[on_diagonal].nnz and (diagonal > 0).all()
    roots = np.sqrt(diagonal) if has_constant_diagonal else np.ones(side)
    scale = 1 / (roots[first] * roots[second])
    scaled = csr_array(diags_array(scale) @ block)
    unit = float(np.abs(scaled.data).min())
    exact_slopes = scaled / unit
    slopes = exact_slopes.rint()
    reach = np.where(abs(slopes).sum(axis=0) > 0, np.maximum(problem.upper, -problem.lower), 0.0)
    slope_error = 2 * float((abs(exact_slopes - slopes) @ reach).sum())
    if slope_error > MOST_ERROR:
        return None

    constants = _square(problem.offset[rows] * scale / unit, side)
    entries = np.arange(len(first))
    axes = np.r_[first, second[~on_diagonal]]
    summing = csr_array((np.ones(len(axes)), (axes, np.r_[entries, entries[~on_diagonal]])))
    sums = _constant_values(problem, (summing @ slopes).toarray())
    if sums is None:
        return None
    values, sum_error = sums
    row_sums = constants.sum(axis=1) + values
    terms = np.abs(constants).sum() + 2 * (abs(slopes) @ reach).sum()
    error = slope_error + 3 * sum_error + 4 * margins.margin(terms)
    return GraphMatrix(slopes, constants, row_sums, error) if row_sums.sum() > 0 else None


def _constant_values(problem: PresolvedMisdp, rows: Floats) -> tuple[Floats, float] | None:
    """The values that the equalities give these rows, and the sum of their errors. None if they give none."""
    equalities = problem.matrix[: problem.cones.zero]
    offset = problem.offset[: problem.cones.zero]
    is_listed = abs(equalities) @ (~rows.any(axis=0)) == 0  # it has no other variable
    dense = equalities[is_listed].toarray()
    multipliers = np.linalg.lstsq(dense.T, rows.T)[0].T if len(dense) else np.zeros((len(rows), 0))

    reach = np.where(rows.any(axis=0), np.maximum(problem.upper, -problem.lower), 0.0)
    terms = np.abs(multipliers) @ (np.abs(dense) @ reach + np.abs(offset[is_listed]))
    error = float((np.abs(rows - multipliers @ dense) @ reach + margins.margin(terms)).sum())
    return (-multipliers @ offset[is_listed], error) if error <= MOST_ERROR else None


def _square(entries: Floats, side: int) -> Floats:
    first, second, _ = triangle(side)
    square = np.empty((side, side))
    square[first, second] = entries
    square[second, first] = entries
    return square


class SubtourSeparator:
    """Grows a subset from each axis, always by the axis that keeps the sum within it lowest."""

    def __init__(self, matrix: GraphMatrix) -> None:
        self.work = 0.0
        self._matrix = matrix

    def cuts(self, x: Floats) -> Floats:
        """The most violated ones, each as (slopes, constant) for slopes·x + constant ≥ 0."""
        subsets, violations = self._grown_subsets(x)
        worst_first = np.argsort(-violations, kind="stable")
        violated = subsets[worst_first[violations[worst_first] > THOROUGH]]
        _, places = np.unique(violated, axis=0, return_index=True)
        return self.cuts_of(violated[np.sort(places)[:MOST_CUTS]])

    def cuts_of(self, subsets: Bools) -> Floats:
        matrix = self._matrix
        first, second, _ = triangle(len(matrix.constants))
        counts = (subsets[:, first] & subsets[:, second]) * np.where(first == second, 1.0, 2.0)
        slopes = counts @ matrix.slopes
        least = self._least_sum(subsets @ matrix.row_sums, ((subsets @ matrix.constants) * subsets).sum(axis=1))
        divisors = np.maximum(np.gcd.reduce(slopes.astype(np.int64), axis=1), 1)
        return np.c_[slopes / divisors[:, None], -np.ceil(least / divisors - WHOLE)]

    def _least_sum(self, row_sums: Floats, constants: Floats) -> Floats:
        """Of the variables' terms within subsets that have these sums. The best t is taken from 0 to 1."""
        total = self._matrix.row_sums.sum()
        shift = np.clip(row_sums / total, 0.0, 1.0)
        return 2 * shift * row_sums - shift**2 * total - constants - self._matrix.error

    def _grown_subsets(self, x: Floats) -> tuple[Bools, Floats]:
        """From each axis, the most violated subset of up to half of them, and its violation."""
        matrix = self._matrix
        side = len(matrix.constants)
        values = _square(matrix.slopes @ x, side)
        step = 1 if values.diagonal().any() else 2  # an entry off the diagonal counts twice
        starts = np.arange(side)
        added = starts
        subsets = np.zeros((side, side), bool)
        best_subsets = subsets.copy()
        best_violations = np.zeros(side)
        gains = np.tile(values.diagonal(), (side, 1))  # [subset, axis]: what the axis would add to the sum
        sums = np.zeros(side)
        for _ in range(side // 2):
            sums += gains[starts, added]
            subsets[starts, added] = True
            gains += 2 * values[added]
            constants = ((subsets @ matrix.constants) * subsets).sum(axis=1)
            least = self._least_sum(subsets @ matrix.row_sums, constants)
            violations = np.ceil(least / step - WHOLE) - sums / step
            is_better = violations > best_violations + THOROUGH
            best_subsets[is_better] = subsets[is_better]
            best_violations[is_better] = violations[is_better]
            added = np.where(subsets, np.inf, gains).argmin(axis=1)
            self.work += STEP_WORK + ENTRY_WORK * side**2
        return best_subsets, best_violations
