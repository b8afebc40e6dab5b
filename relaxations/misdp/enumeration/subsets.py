"""Solves the choice of at most k terms in a block [[K₀ + Σ z_i·K_i, y], [yᵀ, t]], where the cost pays for t.

The block says t ≥ yᵀ·K(z)⁻¹·y. It is ridge regression on few features, and the choice of few experiments or bars that
are added to a given design. Leaving out every other constraint but the limit on the z is a relaxation.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from boxdro.problems import clock
from boxdro.problems.arrays import Floats, Ints
from boxdro.relaxations.misdp.enumeration.epigraph import EpigraphCost
from boxdro.relaxations.misdp.enumeration.subset_search import SubsetSearch
from boxdro.relaxations.misdp.presolve.blocks import PsdBlock, cholesky_factor, larger_blocks
from boxdro.relaxations.misdp.presolve.switches import max_switched_on
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.misdp.relaxation_result import RelaxationResult

MOST_ENTRIES = 4_000_000  # of all the K_i, which are held dense
LARGEST_CONDITION = 1e8  # of any K(z), at the unit diagonal of K₀


@dataclass(frozen=True, eq=False)
class SubsetEnumeration:
    """The search of the subsets within some ranges, in the problem's terms."""

    search: SubsetSearch
    switches: Ints
    cost: EpigraphCost
    lower: Floats
    upper: Floats

    def best(self) -> RelaxationResult:
        x = self.cost.cheapest(self.lower, self.upper)
        x[self.switches] = self.search.best
        return RelaxationResult(self.cost.bound(self.search.least, self.lower, self.upper), x)


def find_subsets(problem: PresolvedMisdp, lower: Floats, upper: Floats) -> SubsetEnumeration | None:
    """That of the first block that has the structure."""
    for block in larger_blocks(problem):
        clock.check()
        enumeration = _as_subsets(problem, block, lower, upper)
        if enumeration is not None:
            return enumeration
    return None


def _as_subsets(problem: PresolvedMisdp, block: PsdBlock, lower: Floats, upper: Floats) -> SubsetEnumeration | None:
    apex = _apex(problem, block)
    if apex is None:
        return None
    rows = block.row_numbers()
    corner = rows[apex, apex]
    cost = EpigraphCost.of(problem, corner)
    border = np.delete(rows[apex], apex)
    if cost is None or problem.matrix[border].nnz or not problem.offset[border].any():
        return None

    kernel_rows = np.delete(np.delete(rows, apex, axis=0), apex, axis=1)
    switches = np.setdiff1d(problem.matrix[block.rows].indices, problem.matrix[[corner]].indices)
    if not 0 < len(switches) * kernel_rows.size <= MOST_ENTRIES:
        return None
    size = max_switched_on(problem, switches)
    chosen = lower[switches] > 0
    if not chosen.sum() <= size < len(switches):
        return None
    terms = problem.matrix[kernel_rows.ravel()][:, switches].toarray().T
    matrices = np.vstack([terms, problem.offset[kernel_rows.ravel()]]).reshape(-1, *kernel_rows.shape)
    if cholesky_factor(matrices[-1], LARGEST_CONDITION) is None:
        return None
    roots = np.sqrt(matrices[-1].diagonal())
    matrices /= np.outer(roots, roots)
    if not _stays_definite(matrices):
        return None

    undecided = ~chosen & (upper[switches] > 0)
    search = SubsetSearch(matrices, problem.offset[border] / roots, size, chosen, undecided)
    return SubsetEnumeration(search, switches, cost, lower, upper)


def _apex(problem: PresolvedMisdp, block: PsdBlock) -> int | None:
    """The axis whose diagonal entry is the block's only term in any but a 0/1 variable, and has no other term."""
    starts = problem.matrix.indptr
    first_entry = starts[block.rows.start]
    variables = problem.matrix.indices[first_entry : starts[block.rows.stop]]
    is_switch = problem.binary[variables] & (problem.lower[variables] == 0)
    others = first_entry + np.flatnonzero(~is_switch)
    if len(others) != 1:
        return None
    row = problem.entry_rows[others[0]]
    axes = np.flatnonzero(block.row_numbers().diagonal() == row)
    if not len(axes) or starts[row + 1] - starts[row] > 1:
        return None
    return int(axes[0])


def _stays_definite(matrices: Floats) -> bool:
    """Whether every K(z) is positive definite and well conditioned. A K_i may be slightly indefinite, if rounded."""
    eigenvalues = np.linalg.eigvalsh(matrices)
    least = eigenvalues[-1, 0] + np.minimum(eigenvalues[:-1, 0], 0.0).sum()
    return bool(least * LARGEST_CONDITION > np.abs(eigenvalues[:, -1]).sum())
