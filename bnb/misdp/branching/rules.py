"""The branching rules of general MISDPs: the default, SCIP-SDP's four, and a hybrid with pseudocosts."""

import numpy as np

from boxdro.bnb.branching.decisions import Decision
from boxdro.bnb.misdp.branching.view import MisdpView
from boxdro.problems.arrays import Floats, Ints

PRIOR = 2  # splits' worth of the mean gain that each variable's history starts with
LEAST_GAIN = 1e-3  # of the mean gain: what a split that promises less counts as


def _infeasibility(node: MisdpView) -> Floats:
    return np.abs(node.values - np.round(node.values))


def _split_best(node: MisdpView, scores: Floats) -> Decision:
    """Splits the candidate with the highest score. Ties go to the most infeasible."""
    candidates = np.array(node.candidates)
    order = np.lexsort((_infeasibility(node)[candidates], scores[candidates]))
    return node.split(int(candidates[order[-1]]))


class Curvature:
    """The largest product of the two children's gains, as the curvatures estimate them.

    A node without curvatures is left to InfeasibilityObjective.
    """

    def branch(self, node: MisdpView) -> Decision:
        candidates = node.candidates
        if len(candidates) == 1:
            return node.split(candidates[0])
        curvatures = node.curvatures
        if curvatures is None:
            return InfeasibilityObjective().branch(node)
        down = node.values % 1
        scores = down * (1 - down) * curvatures  # the square root of that product, but for a factor
        return node.split(candidates[scores.take(candidates).argmax()])


class MostFractional:
    """The largest fractional part."""

    def branch(self, node: MisdpView) -> Decision:
        return _split_best(node, node.values % 1)


class MostInfeasible:
    """The value furthest from a whole number."""

    def branch(self, node: MisdpView) -> Decision:
        return _split_best(node, _infeasibility(node))


class LargestCost:
    """The largest objective coefficient in size."""

    def branch(self, node: MisdpView) -> Decision:
        return _split_best(node, np.abs(node.cost))


class InfeasibilityObjective:
    """The largest product of the distance from a whole number and the objective coefficient's size."""

    def branch(self, node: MisdpView) -> Decision:
        return _split_best(node, _infeasibility(node) * np.abs(node.cost))


class Hybrid:
    """As InfeasibilityObjective while a candidate has a cost. Where none has, past gains stand in for the costs."""

    def branch(self, node: MisdpView) -> Decision:
        candidates = np.array(node.candidates)
        values = node.values[candidates]
        down = values - np.floor(values)
        up = 1 - down
        costs = np.abs(node.cost[candidates])
        if costs.any():
            scores = np.minimum(down, up) * costs
            best = np.lexsort((down * up, scores))[-1]
        else:
            gains = _relative_pseudocosts(node, candidates) * np.array([down, up]).T
            scores = np.maximum(gains, LEAST_GAIN).prod(axis=1)
            best = scores.argmax()
        return node.split(int(candidates[best]))


def _relative_pseudocosts(node: MisdpView, candidates: Ints) -> Floats:
    """[candidate, side]: its pseudocost over the mean of that side, drawn towards 1 while its history is short."""
    counts = node.pseudocost_counts
    totals = node.pseudocosts * counts
    means = totals.sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
    shares = totals[candidates]
    if means.any():
        shares = shares / np.maximum(means, LEAST_GAIN * means.max())
    return (shares + PRIOR) / (counts[candidates] + PRIOR)


MISDP_RULES = {
    "curvature": Curvature,
    "hybrid": Hybrid,
    "infeasibility-objective": InfeasibilityObjective,
    "most-fractional": MostFractional,
    "most-infeasible": MostInfeasible,
    "objective": LargestCost,
}
