"""Moves a point to a near one at which the blocks have rank one, by Gauss–Newton steps. The result is not trusted."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.sparse import block_diag, coo_array, csr_array, hstack, vstack

from boxdro.problems import clock
from boxdro.problems.arrays import Bools, Floats
from boxdro.problems.conic import triangle
from boxdro.relaxations.misdp.normal_equations import solve_normal
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.misdp.rank_one.blocks import RankOneBlock

STEPS = 12
CONVERGED = 1e-13  # of a row's terms at the variables' sizes: the largest miss at which the steps end


def nearest_factor(scaled_value: Floats) -> Floats:
    eigenvalues, eigenvectors = np.linalg.eigh(scaled_value)
    return np.sqrt(max(eigenvalues[-1], 0.0)) * eigenvectors[:, -1]


class RankOneProjection:
    """Each step is the least change of the real variables and the factors that meets the linearised equations.

    Those are value(x) = w·wᵀ for each block, the equalities, and the inequalities that an earlier step has crossed.
    """

    def __init__(self, problem: PresolvedMisdp, blocks: Sequence[RankOneBlock]) -> None:
        self._problem = problem
        self._blocks = blocks
        linear = slice(problem.cones.linear)
        terms = (problem.magnitudes @ problem.sizes + np.abs(problem.offset))[linear]
        row_factors = 1 / np.where(terms > 0, terms, 1.0)
        self._rows = csr_array(problem.matrix[linear].multiply(row_factors[:, None]))
        self._offset = problem.offset[linear] * row_factors
        self._block_rows = csr_array(vstack([_scaled_rows(block) for block in blocks]))

    def project(self, x: Floats, used: Bools) -> Floats | None:
        """`used` marks the rows that apply. The integer variables keep their values."""
        problem = self._problem
        used = used[: problem.cones.linear]
        tight = used & (np.arange(len(used)) < problem.cones.zero)
        weights = np.where(problem.lower < problem.upper, problem.real_sizes, 0.0)
        factors = [nearest_factor(block.scaled_value(x)) for block in self._blocks]
        for _ in range(STEPS):
            clipped = np.clip(x, problem.stated_lower, problem.stated_upper)
            weights[clipped != x] = 0.0
            x = clipped
            values = self._rows @ x + self._offset
            tight |= used & (values < -CONVERGED)
            misses = np.concatenate([*self._block_misses(x, factors), values[tight]])
            if np.abs(misses).max() <= CONVERGED or clock.reached():
                break
            step = _least_step(self._jacobian(factors, tight, weights), misses)
            if not np.isfinite(step).all():
                return None
            x = x + weights * step[: len(x)]
            factor_steps = np.split(step[len(x) :], np.cumsum([block.side for block in self._blocks])[:-1])
            factors = [factor + factor_step for factor, factor_step in zip(factors, factor_steps, strict=True)]
        return x

    def _block_misses(self, x: Floats, factors: list[Floats]) -> list[Floats]:
        misses = []
        for block, factor in zip(self._blocks, factors, strict=True):
            rows, columns, _ = triangle(block.side)
            miss = block.scaled_value(x) - np.outer(factor, factor)
            misses.append(miss[rows, columns])
        return misses

    def _jacobian(self, factors: list[Floats], tight: Bools, weights: Floats) -> csr_array:
        in_variables = vstack([self._block_rows, self._rows[np.flatnonzero(tight)]]).multiply(weights)
        in_factors = block_diag([-_product_derivative(factor) for factor in factors], format="csr")
        in_factors.resize((in_variables.shape[0], in_factors.shape[1]))
        return csr_array(hstack([in_variables, in_factors], format="csr"))


def _scaled_rows(block: RankOneBlock) -> csr_array:
    rows, columns, _ = triangle(block.side)
    entry_units = block.units[rows] * block.units[columns]
    return csr_array(block.matrix.multiply(1 / entry_units[:, None]))


def _product_derivative(factor: Floats) -> coo_array:
    """That of the triangle of w·wᵀ."""
    rows, columns, _ = triangle(len(factor))
    entries = np.arange(len(rows))
    values = np.r_[factor[columns], factor[rows]]
    return coo_array((values, (np.r_[entries, entries], np.r_[rows, columns])))


def _least_step(jacobian: csr_array, misses: Floats) -> Floats:
    transposed = jacobian.T

    def times(y: Floats) -> Floats:
        return jacobian @ (transposed @ y)

    def dense() -> Floats:
        return (jacobian @ transposed).toarray()

    diagonal = (jacobian * jacobian).sum(axis=1)
    return transposed @ solve_normal(times, diagonal, -misses, dense)
