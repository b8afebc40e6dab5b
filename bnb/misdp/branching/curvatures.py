"""The curvatures that a node's view offers: from which relaxation, at what scale, and at what price."""

from __future__ import annotations

import math

import numpy as np

from boxdro.bnb.branching.view import ViewedSearch
from boxdro.bnb.node import Node
from boxdro.problems.arrays import Floats
from boxdro.relaxations.misdp.curvature.estimate import CurvatureEstimate, NodeSolution
from boxdro.relaxations.misdp.presolved import PresolvedMisdp

USUAL_PUSH = 0.4  # of an integer variable, by a split
FIRST_GAIN = 0.05  # of the objective's terms: what a split is taken to gain before any has
GAP_SHARE = 0.25  # of the node's gap: the most that it is taken to gain
WORK_SHARE = 1.0  # of the work of a node's SDP: the most that its curvatures may take


class NodeCurvatures:
    def __init__(self, problem: PresolvedMisdp) -> None:
        self._problem = problem
        self._estimate = CurvatureEstimate(problem)

    def at(self, node: Node, x: Floats, search: ViewedSearch) -> Floats | None:
        """None unless the node's own LP or SDP gave the point x, and they cost less than that did."""
        state = node.state
        if state.lagrangian is None:
            return None
        solution = NodeSolution(x, node.lower, node.upper, state.lagrangian.slopes, self._usual_gain(node, x, search))
        with np.errstate(all="ignore"):  # what overflows ends in None
            if state.tight_rows is not None:
                return self._estimate.of_lp(solution, state.tight_rows)
            if state.multipliers is not None and self._estimate.can_afford_sdp(WORK_SHARE * state.sdp_work):
                return self._estimate.of_sdp(solution, state.multipliers)
        return None

    def _usual_gain(self, node: Node, x: Floats, search: ViewedSearch) -> float:
        """What a split may be expected to gain. A constraint whose multiplier is worth less counts as loose."""
        gain = USUAL_PUSH * search.pseudocosts.overall_mean
        if not gain:
            terms = float(np.abs(self._problem.cost * x).sum())
            gain = FIRST_GAIN * max(terms, self._problem.least_cost)
        gap = search.incumbent.value - node.bound
        return min(gain, GAP_SHARE * gap if gap > 0 else math.inf)
