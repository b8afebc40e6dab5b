"""SCIP-SDP's four branching rules for general MISDPs."""

import numpy as np

from boxdro.bnb.decisions import Decision
from boxdro.bnb.misdp.view import MisdpView
from boxdro.problems.arrays import Floats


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


class Objective:
    """The largest objective coefficient in size."""

    def branch(self, node: MisdpView) -> Decision:
        return _best(node, np.abs(node.cost))


class InfeasibilityObjective:
    """The largest product of the distance from a whole number and the objective coefficient's size."""

    def branch(self, node: MisdpView) -> Decision:
        return _best(node, _infeasibility(node) * np.abs(node.cost))


MISDP_RULES = {
    "infeasibility-objective": InfeasibilityObjective,
    "most-fractional": MostFractional,
    "most-infeasible": MostInfeasible,
    "objective": Objective,
}
