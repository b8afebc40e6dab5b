"""Finds the PSD blocks that are second-order cones.

An *arrow* is a block [[s·D, b], [bᵀ, t]], in any order of its axes, with affine s, b and t and a constant positive
definite D = L·Lᵀ. By its Schur complement it is positive semidefinite just where t·s ≥ ‖L⁻¹·b‖² and s, t ≥ 0.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse import csr_array, vstack

from boxdro.problems import clock
from boxdro.problems.arrays import Floats
from boxdro.relaxations import margins
from boxdro.relaxations.misdp.presolve.blocks import PsdBlock, cholesky_factor, common_axis, multiples_of

LARGEST_CONDITION = 1e4  # of D: rounding then widens the cone by less than any solver can tell


@dataclass(frozen=True, eq=False)
class Arrow:
    block: PsdBlock
    apex: int  # the axis of t
    whitening: Floats  # L⁻¹
    cone: csr_array  # the table of (t, s, L⁻¹·b)

    def dual(self, z: Floats) -> Floats:
        """A positive semidefinite matrix that weighs the block as the multipliers z weigh the cone."""
        of_apex, of_shaft = z[:2]
        border = z[2:] / 2
        count = len(border)
        whitened = np.outer(border, border) / of_apex if of_apex > 0 else np.zeros((count, count))
        spare = max(of_shaft - np.trace(whitened), 0.0)
        whitened += spare / count * np.eye(count)

        shaft = np.arange(self.block.side) != self.apex
        dual = np.empty((self.block.side, self.block.side))
        dual[np.ix_(shaft, shaft)] = self.whitening.T @ whitened @ self.whitening
        dual[shaft, self.apex] = border @ self.whitening
        dual[self.apex, shaft] = dual[shaft, self.apex]
        dual[self.apex, self.apex] = of_apex
        return dual


def find_arrows(table: csr_array, blocks: list[PsdBlock]) -> list[Arrow]:
    """One of a block's first two axes is not its apex, and so has s on the diagonal."""
    arrows = []
    for block in blocks:
        clock.check()
        entries = table[block.rows]
        arrow = _as_arrow(entries, block, reference=0) or _as_arrow(entries, block, reference=1)
        if arrow is not None:
            arrows.append(arrow)
    return arrows


def _as_arrow(entries: csr_array, block: PsdBlock, reference: int) -> Arrow | None:
    """With the diagonal entry of the reference axis as s."""
    places = block.row_numbers() - block.rows.start
    reference_place = places[reference, reference]
    ratios = multiples_of(entries, reference_place)[places]
    apex = common_axis(np.isnan(ratios))
    if apex is None:
        return None
    shaft = np.arange(block.side) != apex
    factor = cholesky_factor(ratios[np.ix_(shaft, shaft)], LARGEST_CONDITION)
    if factor is None:
        return None

    whitening = solve_triangular(factor.lower, np.eye(block.side - 1), lower=True)
    widening = margins.at_most(1.0, factor.condition)  # so that the rounding of L⁻¹ cuts off no point
    parts = [
        entries[[places[apex, apex]]],
        widening * entries[[reference_place]],
        csr_array(whitening) @ entries[places[shaft, apex]],
    ]
    return Arrow(block, apex, whitening, csr_array(vstack(parts, format="csr")))
