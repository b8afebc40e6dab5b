"""The features that only the candidates of a box node have."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from boxdro.bnb.box.branching.view import BoxView
from boxdro.bnb.branching.features import against_gap, relative
from boxdro.problems.arrays import Floats


class BoxFeatures(NamedTuple):
    """Each by candidate. docs/learning.md says what they mean."""

    is_weight: Floats
    range_share: Floats
    reduced_cost: Floats
    mixing_gain: Floats
    violation: Floats
    variation: Floats
    mass_in_range: Floats


def box_features(node: BoxView) -> BoxFeatures:
    candidates = node.candidates
    lp = node.lp
    edge_count = 2 * len(node.steps) * len(node.free_boxes)
    distances = np.array([sum(node.distances(variable)) for variable in candidates])
    masses = [_mass_in_range(node, variable) if variable < edge_count else 0.0 for variable in candidates]
    return BoxFeatures(
        is_weight=(np.array(candidates) >= edge_count).astype(float),
        range_share=relative(node.shares[candidates]),
        reduced_cost=against_gap(node.duals[candidates] * distances, node),
        mixing_gain=against_gap(lp.mixing_gains[candidates], node),
        violation=np.clip(lp.violation_scores[candidates], 0.0, 1.0),
        variation=relative(lp.variation_scores[candidates]),
        mass_in_range=np.minimum(masses, 1.0),
    )


def _mass_in_range(node: BoxView, edge: int) -> float:
    """The adversary's mass that lies, on the edge's axis, where the edge may."""
    adversary = node.adversary
    if adversary is None:
        return 0.0
    places = adversary.positions[:, edge // 2 % len(node.steps)]
    within = (node.lower[edge] <= places) & (places <= node.upper[edge])
    return float(adversary.masses[within].sum())
