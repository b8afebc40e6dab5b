"""Finds points of rank one near a node's point."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from boxdro.bnb.incumbent import Incumbent
from boxdro.bnb.misdp.solution_check import SolutionChecker
from boxdro.bnb.node import Node
from boxdro.problems import clock
from boxdro.problems.arrays import Floats
from boxdro.relaxations.misdp.local_rows import solve_in_subtree
from boxdro.relaxations.misdp.rank_one.blocks import RankOneBlock, rank_excess
from boxdro.relaxations.misdp.rank_one.projection import RankOneProjection
from boxdro.relaxations.misdp.sdp.node_sdp import NodeSdp
from boxdro.relaxations.misdp.tolerances import GAP

PENALISED_SOLVES = 20
FIRST_PENALTY = 0.1  # of the objective's terms, for each unit of the traces
PENALTY_GROWTH = 3.0
NEARLY_RANK_ONE = 1e-5  # of the first eigenvalue: a second one that may be only the noise of a solve


class LocalSearch:
    """Offers the incumbent what passes the check."""

    def __init__(
        self, sdp: NodeSdp, blocks: Sequence[RankOneBlock], checker: SolutionChecker, incumbent: Incumbent
    ) -> None:
        self._sdp = sdp
        self._blocks = blocks
        self._checker = checker
        self._incumbent = incumbent
        self._projection = RankOneProjection(sdp.problem, blocks)

    def excess(self, x: Floats) -> float:
        return max(rank_excess(block.scaled_value(x)) for block in self._blocks)

    def project(self, x: Floats) -> None:
        """Rounds the integer variables, and moves the others to the nearest point of rank one."""
        x = np.where(self._sdp.problem.integer, np.round(x), x)
        projected = self._projection.project(x, self._sdp.used_rows(x))
        checked = None if projected is None else self._checker.checked(projected)
        if checked is not None:
            self._checker.offer(checked.point)

    def descend(self, node: Node, x: Floats) -> None:
        """Rounds, and solves again and again with a penalty on all but the last leading eigenvector of each block."""
        problem = self._sdp.problem
        leaf = node.copy()
        unfixed = np.flatnonzero(problem.integer & (leaf.lower < leaf.upper))
        nearly_whole_first = unfixed[np.argsort(np.abs(x - np.round(x))[unfixed], kind="stable")]
        if not problem.propagator.fix(leaf.lower, leaf.upper, nearly_whole_first, x):
            return

        traces = sum(float(np.trace(block.scaled_value(x))) for block in self._blocks)
        terms = float(np.abs(problem.cost) @ np.abs(x))
        penalty = FIRST_PENALTY * max(terms, problem.least_cost) / max(traces, 1.0)
        warm_start = node.state.warm_start
        value = math.inf
        for _ in range(PENALISED_SOLVES):
            cost = problem.cost + penalty * self._penalty_slopes(x)
            rows = node.state.all_rows
            result = solve_in_subtree(self._sdp, rows, leaf.lower, leaf.upper, math.inf, warm_start, cost=cost)
            if result.x is None or clock.reached():
                return
            x = result.x
            warm_start = result.warm_start
            if self.excess(x) > NEARLY_RANK_ONE:
                penalty *= PENALTY_GROWTH
                continue
            former_value = value
            value = float(problem.cost @ x)
            gain = former_value - value
            if gain <= GAP * abs(value) or value - PENALISED_SOLVES * gain > self._incumbent.value - problem.constant:
                break
        self.project(x)

    def _penalty_slopes(self, x: Floats) -> Floats:
        slopes = np.zeros(len(x))
        for block in self._blocks:
            _, eigenvectors = np.linalg.eigh(block.scaled_value(x))
            others = eigenvectors[:, :-1]
            slopes += block.slopes(others @ others.T)
        return slopes
