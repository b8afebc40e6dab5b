"""Describes a node's candidates by numbers from −1 to 1, for learned rules. None changes with the user's units.

A quantity in the objective's units is divided by its largest size among the candidates, or weighed against the node's
gap. A slope is first multiplied by the distance between the children of the usual split.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from boxdro.bnb.branching.view import NodeView
from boxdro.problems.arrays import Floats

HALF_DEPTH = 10  # the depth whose feature is one half


class SharedFeatures(NamedTuple):
    """Those of any kind of problem, each by candidate. docs/learning.md says what they mean."""

    fraction: Floats
    infeasibility: Floats
    position: Floats
    two_valued: Floats
    cost: Floats
    cost_size: Floats
    gain_down: Floats
    gain_up: Floats
    gain_product: Floats
    gain_to_gap: Floats
    history_down: Floats
    history_up: Floats
    depth: Floats
    fixed_share: Floats
    has_incumbent: Floats


def shared_features(node: NodeView) -> SharedFeatures:
    candidates = node.candidates
    integer = node.integer[candidates]
    values = node.values[candidates]
    lengths = (node.upper - node.lower)[candidates]
    fraction = np.where(integer, values - np.floor(values), 0.0)
    position = np.where(np.isfinite(lengths), (values - node.lower[candidates]) / lengths, 0.5)

    distances = np.array([node.distances(variable) for variable in candidates])
    costs = relative(node.cost[candidates] * distances.sum(axis=1))
    counts = node.pseudocost_counts[candidates]
    history = counts / (counts + 1)
    gains = _expected_gains(node, distances)
    relative_gains = relative(gains)

    is_fixed = (node.lower == node.upper)[node.integer]
    for_all = np.ones(len(candidates))
    return SharedFeatures(
        fraction=fraction,
        infeasibility=2 * np.minimum(fraction, 1 - fraction),
        position=position,
        two_valued=(integer & (lengths == 1)).astype(float),
        cost=costs,
        cost_size=np.abs(costs),
        gain_down=relative_gains[:, 0],
        gain_up=relative_gains[:, 1],
        gain_product=relative(relative_gains.prod(axis=1)),
        gain_to_gap=against_gap(gains.min(axis=1), node),
        history_down=history[:, 0],
        history_up=history[:, 1],
        depth=for_all * node.depth / (node.depth + HALF_DEPTH),
        fixed_share=for_all * is_fixed.sum() / max(len(is_fixed), 1),
        has_incumbent=for_all * math.isfinite(node.incumbent),
    )


def relative(values: Floats) -> Floats:
    """Divided by the largest in size. Beside an infinite value, a finite one counts as 0."""
    largest = np.abs(values).max()
    if largest == math.inf:
        return np.sign(values) * np.isinf(values)
    return values / largest if largest > 0 else np.zeros_like(values)


def against_gap(amounts: Floats, node: NodeView) -> Floats:
    """Amounts of objective value, on a scale from 0 to 1 whose middle is the node's gap; 0 while that is infinite."""
    gap = node.incumbent - node.bound
    if not 0 < gap < math.inf:
        return np.zeros_like(amounts)
    return 1 - gap / (gap + np.abs(amounts))


def _expected_gains(node: NodeView, distances: Floats) -> Floats:
    """[candidate, side]. One without a history gets the others' mean gain: their pseudocosts may be in other units."""
    gains = node.pseudocosts[node.candidates] * distances
    known = node.pseudocost_counts[node.candidates] > 0
    mean_gain = gains[known].mean() if known.any() else 0.0
    return np.where(known, gains, mean_gain)
