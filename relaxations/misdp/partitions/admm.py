"""Bounds a partition by its SDP with thousands of cuts, by the alternating direction method of multipliers (ADMM).

An iteration projects once on the cone, by an eigendecomposition, and once on the ranges and the rows, by a few sweeps
of Hildreth's method. It costs the cube of the number of items, where one of an interior-point method costs the cube of
the number of pairs. Its multipliers lie in the dual cones at all times, so every iterate proves a bound.
"""

from __future__ import annotations

import copy
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from boxdro.problems import clock
from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.conic import triangle
from boxdro.relaxations import margins
from boxdro.relaxations.compiled import kernel_in_place
from boxdro.relaxations.compressed_rows import CompressedRows
from boxdro.relaxations.misdp.duals.lagrangian import LagrangianBound
from boxdro.relaxations.misdp.partitions.matrix import PartitionMatrix
from boxdro.relaxations.misdp.presolved import PresolvedMisdp

RELAXATION = 1.6  # of each step; the method converges for any below 2
SWEEPS = 2  # over the rows, in one iteration
MOST_CHANGE = 2.0  # the factor by which the penalty may change at once
PENALTY_RANGE = 1e3  # and in all

# Work, in the back ends' units
ITERATION_WORK = 30_000
EIGEN_WORK = 120  # times the square of the number of items, at the sizes that can be solved
ENTRY_WORK = 4


class PairRanges(NamedTuple):
    lower: Floats
    upper: Floats


class PartitionAdmm:
    """Keeps its iterate and its cuts from node to node. Its rows are the problem's own, and then the cuts."""

    def __init__(self, problem: PresolvedMisdp, partition: PartitionMatrix) -> None:
        self.work = 0.0
        self.togetherness = partition.constant_togetherness.copy()
        self.keys = np.zeros(0, np.int64)  # of the cuts
        self.factor = np.eye(partition.items)  # of the iterate's matrix, with a row for each item
        self._problem = problem
        self._partition = partition
        self._cost = partition.on_pairs(problem.cost)
        self._ranges = PairRanges(self.togetherness, self.togetherness)

        self._own = partition.linear_rows(problem)
        self._rows = self._own.rows
        self._sides = self._own.sides
        self._own_rows = len(self._sides)
        self._steps = np.zeros(self._own_rows)  # the rows' multipliers over the weight
        self._iterate = np.eye(partition.items)  # the matrix less its multipliers over the penalty
        self._dual = np.zeros(self._iterate.shape)  # those multipliers over the penalty
        self._first_penalty = (float(np.linalg.norm(self._cost)) or 1.0) / partition.items
        self._penalty = self._first_penalty

    @property
    def _weight(self) -> float:
        """The penalty as it acts on the togetherness."""
        return 2 * self._penalty * (1 - self._partition.level) ** 2

    def fork(self) -> PartitionAdmm:
        """A copy whose iterations leave this one as it is."""
        other = copy.copy(self)
        other.togetherness = self.togetherness.copy()
        other._steps = self._steps.copy()
        other._iterate = self._iterate.copy()
        return other

    def set_ranges(self, lower: Floats, upper: Floats) -> None:
        """Moves to a node."""
        at_lower = self._partition.togetherness(lower)
        at_upper = self._partition.togetherness(upper)
        self._ranges = PairRanges(np.minimum(at_lower, at_upper), np.maximum(at_lower, at_upper))

    def drop_cuts(self, idle_only: bool = True) -> None:
        kept = (self._steps > 0) & idle_only
        kept[: self._own_rows] = True
        self._rows = self._rows[kept]
        self._sides = self._sides[kept]
        self._steps = self._steps[kept]
        self.keys = self.keys[kept[self._own_rows :]]

    def add_cuts(self, rows: csr_array, sides: Floats, keys: Ints) -> None:
        self._rows = csr_array(vstack([self._rows, rows], format="csr"))
        self._sides = np.concatenate([self._sides, sides])
        self._steps = np.concatenate([self._steps, np.zeros(len(sides))])
        self.keys = np.concatenate([self.keys, keys])

    def iterate(self, iterations: int) -> None:
        partition = self._partition
        first, second = partition.ends
        upper_places = first * partition.items + second
        rows = CompressedRows.of(self._rows)
        rise = 1 - partition.level
        shift = self._rows.T @ self._steps - self._cost / self._weight - partition.level / rise
        for _ in range(iterations):
            values, vectors = np.linalg.eigh(self._iterate)
            negative = np.searchsorted(values, 0.0)
            scaled = vectors * np.sqrt(np.abs(values))
            self._dual = scaled[:, :negative] @ scaled[:, :negative].T
            primal = self._iterate + self._dual

            target = (primal + self._dual).take(upper_places) / rise
            point = target + shift
            project(rows, self._sides, self._ranges, self._steps, point, self.togetherness)
            shift = point - target

            matrix = (partition.level + rise * self.togetherness).take(partition.pair_of)
            np.fill_diagonal(matrix, 1.0)
            self._iterate += RELAXATION * (matrix - primal)
            self.factor = scaled[:, negative:]
            self.work += ITERATION_WORK + EIGEN_WORK * partition.items**2 + ENTRY_WORK * SWEEPS * self._rows.nnz
            if clock.reached():
                break

    def balance(self) -> None:
        """Moves the penalty towards the one under which the matrix and its multipliers are of one size."""
        dual_norm = np.linalg.norm(self._dual)
        primal_norm = np.linalg.norm(self._iterate + self._dual)
        if not (dual_norm and primal_norm and self._cost.any()):
            return
        change = float(np.clip(np.sqrt(dual_norm / primal_norm), 1 / MOST_CHANGE, MOST_CHANGE))
        if not 1 / PENALTY_RANGE < change * self._penalty / self._first_penalty < PENALTY_RANGE:
            return
        self._penalty *= change
        self._steps /= change
        self._iterate += self._dual * (1 - 1 / change)
        self._dual /= change

    def multipliers(self) -> Floats:
        """Those of the problem's own rows and of its matrix. The cuts have theirs beside these."""
        problem = self._problem
        z = np.zeros(len(problem.offset))
        np.add.at(z, self._own.sources, self._own.signs * self._weight * self._steps[: self._own_rows])
        first, second, _ = triangle(self._partition.items)
        roots = self._partition.roots
        entries = self._penalty * self._dual[first, second] / (roots[first] * roots[second])
        z[problem.cones.linear :] = np.where(first == second, entries, 2 * entries)
        return z

    def lagrangian(self) -> LagrangianBound:
        """The cost less the rows and the matrix, each times its multipliers. It holds in the whole tree."""
        partition = self._partition
        multipliers = self._weight * self._steps
        dual = self._penalty * self._dual  # a product F·Fᵀ, and so PSD but for rounding
        inner = 2 * dual[partition.ends]
        from_rows = self._rows.T @ multipliers

        # The valid row is slopes·togetherness + constant ≥ 0.
        slopes = (inner * partition.rise + from_rows)[partition.pairs]
        constant = np.trace(dual) + inner @ partition.apart - multipliers @ self._sides
        constant += from_rows @ partition.constant_togetherness
        row_terms = multipliers @ (abs(self._rows).sum(axis=1) + np.abs(self._sides))
        matrix_terms = 3 * partition.items * np.trace(dual)  # no entry of the dual is above its diagonal's mean

        on_variables = np.zeros(len(partition.origin))
        on_variables[partition.variables] = partition.signs * slopes
        constant -= on_variables @ partition.origin
        largest_value = 1 + np.abs(partition.origin[partition.variables]).max()
        terms = largest_value * (row_terms + matrix_terms + np.abs(self._cost).sum())
        return LagrangianBound(margins.at_least(-constant, terms), self._problem.cost - on_variables)


@kernel_in_place
def project(
    rows: CompressedRows, sides: Floats, ranges: PairRanges, steps: Floats, point: Floats, projected: Floats
) -> None:
    """Moves towards the projection on rows·t ≥ sides within the ranges, by raising its dual along one row at a time.

    `point` is the one to project plus rowsᵀ·steps, and stays so. `projected` becomes that point within the ranges.
    """
    for pair in range(len(point)):
        projected[pair] = min(max(point[pair], ranges.lower[pair]), ranges.upper[pair])
    for _ in range(SWEEPS):
        for row in range(len(sides)):
            missing = sides[row]
            squares = 0.0
            for entry in range(rows.starts[row], rows.starts[row + 1]):
                missing -= rows.values[entry] * projected[rows.columns[entry]]
                squares += rows.values[entry] ** 2
            change = max(missing / squares, -steps[row])
            if change == 0:
                continue
            steps[row] += change
            for entry in range(rows.starts[row], rows.starts[row + 1]):
                pair = rows.columns[entry]
                point[pair] += change * rows.values[entry]
                projected[pair] = min(max(point[pair], ranges.lower[pair]), ranges.upper[pair])
