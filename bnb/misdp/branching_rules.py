"""The branching rules of general MISDPs: the default, and SCIP-SDP's four."""

import numpy as np

from boxdro.bnb.branching.decisions import Decision
from boxdro.bnb.misdp.view import MisdpView
from boxdro.problems.arrays import Floats

PRIOR = 2  # splits' worth of the mean gain that each variable's history starts with
LEAST_GAIN = 1e-3  # of the mean gain: what a split that promises less counts as


def _infeasibility(node: MisdpView) -> Floats:
    return np.abs(node.values - np.round(node.values))


def _best(node: MisdpView, scores: Floats) -> Decision:
    """Ties go to the most infeasible."""
    candidates = np.array(node.candidates)
    return node.split(int(candidates[np.lexsort((_infeasibility(node)[candidates], scores[candidates]))[-1]]))


class MostFractional:
    """The largest fractional part."""

    def branch(self, node: MisdpView) -> Decision:
        return _best(node, node.values % 1)


class MostInfeasible:
    """The value furthest from a whole number."""

    def branch(self, node: MisdpView) -> Decision:
        return _best(node, _infeasibility(node))


class LargestCost:
    """The largest objective coefficient in size."""

    def branch(self, node: MisdpView) -> Decision:
        return _best(node, np.abs(node.cost))


class InfeasibilityObjective:
    """The largest product of the distance from a whole number and the objective coefficient's size."""

    def branch(self, node: MisdpView) -> Decision:
        return _best(node, _infeasibility(node) * np.abs(node.cost))


class Hybrid:
    """As InfeasibilityObjective while a candidate has a cost. Where none has, past gains stand in for the costs."""

    def branch(self, node: MisdpView) -> Decision:
        candidates = np.array(node.candidates)
        values, costs = node.values[candidates], np.abs(node.cost[candidates])
        down = values - np.floor(values)
        if costs.any():
            return node.split(int(candidates[np.lexsort((down * (1 - down), np.minimum(down, 1 - down) * costs))[-1]]))
        counts = node.pseudocost_counts
        totals = node.pseudocosts * counts
        means = totals.sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
        shares = totals[candidates] / (np.maximum(means, LEAST_GAIN * means.max()) if means.any() else 1.0)
        gains = (shares + PRIOR) / (counts[candidates] + PRIOR) * np.array([down, 1 - down]).T
        return node.split(int(candidates[np.maximum(gains, LEAST_GAIN).prod(axis=1).argmax()]))


MISDP_RULES = {
    "hybrid": Hybrid,
    "infeasibility-objective": InfeasibilityObjective,
    "most-fractional": MostFractional,
    "most-infeasible": MostInfeasible,
    "objective": LargestCost,
}
