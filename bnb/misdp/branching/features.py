"""The features that only the candidates of a general MISDP's node have."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from boxdro.bnb.branching.features import against_gap, relative
from boxdro.bnb.misdp.branching.constraint_views import BlockView
from boxdro.bnb.misdp.branching.view import MisdpView
from boxdro.problems.arrays import Bools, Floats


class MisdpFeatures(NamedTuple):
    """Each by candidate. docs/learning.md says what they mean."""

    row_count: Floats
    block_count: Floats
    dual_weight: Floats
    dual_weight_to_gap: Floats
    curvature: Floats
    curvature_product: Floats


def misdp_features(node: MisdpView) -> MisdpFeatures:
    candidates = np.array(node.candidates)
    matrix = node.rows.matrix
    row_counts = np.bincount(matrix.indices[matrix.data != 0], minlength=len(node.values))
    block_counts = np.zeros(len(candidates))
    dual_weights = np.zeros(len(candidates))
    for block in node.blocks:
        occurs = _occurs_in(block)[candidates]
        block_counts += occurs
        dual_weights[occurs] += [_dual_weight(block, variable) for variable in candidates[occurs].tolist()]
    curvatures = np.zeros(len(candidates)) if node.curvatures is None else node.curvatures[candidates]
    down = node.values[candidates] % 1
    return MisdpFeatures(
        row_count=relative(row_counts[candidates].astype(float)),
        block_count=relative(block_counts),
        dual_weight=relative(dual_weights),
        dual_weight_to_gap=against_gap(dual_weights, node),
        curvature=relative(curvatures),
        curvature_product=relative((down * (1 - down) * curvatures) ** 2),
    )


def _occurs_in(block: BlockView) -> Bools:
    """For each variable, whether its coefficient is not 0. No other is orthogonal to a random matrix."""
    generic = np.random.default_rng(0).uniform(1, 2, (block.side, block.side))
    return block.inner_products(generic) != 0


def _dual_weight(block: BlockView, variable: int) -> float:
    """‖Y^½·A·Y^½‖ for the dual Y and the coefficient A: how far the variable moves the block where that binds.

    It is in the objective's units, however the block's rows and columns are scaled.
    """
    if block.dual is None:
        return 0.0
    coefficient = block.coefficient(variable)
    support = np.flatnonzero(coefficient.any(axis=0))
    product = coefficient[support][:, support] @ block.dual[support][:, support]
    return float(np.sqrt(max((product * product.T).sum(), 0.0)))
