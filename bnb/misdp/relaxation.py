"""Evaluates a node of a general MISDP."""

from __future__ import annotations

import math

from boxdro.bnb.incumbent import Incumbent
from boxdro.bnb.levers import Levers
from boxdro.bnb.misdp.benders.schedule import BendersSchedule
from boxdro.bnb.misdp.branching.view import fractional
from boxdro.bnb.misdp.continuous_nodes import ContinuousNodes
from boxdro.bnb.misdp.domain import MisdpDomain
from boxdro.bnb.misdp.enumerations import Enumerations
from boxdro.bnb.misdp.leaves import closes_gap
from boxdro.bnb.misdp.partitions.nodes import PartitionNodes
from boxdro.bnb.misdp.solution_check import SolutionChecker
from boxdro.bnb.node import Fate, Node
from boxdro.problems.arrays import Floats
from boxdro.relaxations.misdp.partitions.matrix import find_partition_matrix
from boxdro.relaxations.misdp.sdp.node_sdp import NodeSdp

HEURISTIC_SHARE = 0.1  # of all work
ROUNDING_WORK = 100_000  # of one rounding, beside its SDP
DIVE_SOLVES = 20
FIRST_DIVE_PAUSE = 50  # in nodes; the pause then grows with the tree


class MisdpRelaxation:
    """Bounds a node by the first method that suits it, and runs the primal heuristics from the solution."""

    def __init__(
        self, domain: MisdpDomain, sdp: NodeSdp, checker: SolutionChecker, incumbent: Incumbent, levers: Levers
    ) -> None:
        self._domain = domain
        self._checker = checker
        self._incumbent = incumbent
        self._levers = levers

        continuous = ContinuousNodes(domain, sdp, checker, incumbent, levers)
        self._continuous = continuous
        self._heuristics = continuous.heuristics
        self._enumerations = Enumerations(domain.problem, self._heuristics, incumbent, levers)
        self._benders = BendersSchedule(sdp, continuous.sdp_nodes, incumbent, continuous.choice)
        partition = find_partition_matrix(domain.problem) if levers["partitions"] else None
        self._partition_nodes: PartitionNodes | None = None
        if partition is not None:
            seed = domain.order.seed
            self._partition_nodes = PartitionNodes(domain.problem, partition, checker, incumbent, levers, seed)

        self._heuristic_work = 0.0
        self._nodes = 0
        self._next_dive = 0  # the count of nodes from which it is due
        self.radius = math.inf  # the least up to which a leaf was proved empty

    def evaluate(self, node: Node) -> Fate | None:
        self._nodes += 1
        known_points = self._checker.feasible_points
        fate = self._evaluate(node)
        if node.state.has_ray and self._checker.feasible_points > known_points:
            return Fate.UNBOUNDED
        return fate

    def estimate(self, node: Node, iterations: int | None = None) -> float:
        if self._partition_nodes and node.state.local_rows is None:
            return self._partition_nodes.estimate(node, iterations)
        return self._continuous.estimate(node, iterations)

    def _evaluate(self, node: Node) -> Fate | None:
        if self._levers["benders"] and self._prune_by_benders(node):
            return Fate.CUT
        if self._continuous.sdp_nodes.is_leaf(node):
            return self._settle_leaf(node)
        if self._enumerations.prune(node, self._continuous.work):
            return Fate.CUT
        if self._partition_nodes and node.state.local_rows is None:
            return self._evaluate_partition(self._partition_nodes, node)
        if self._continuous.relax(node).bound == math.inf:
            return Fate.INFEASIBLE
        if node.point is not None and not self._incumbent.prunes(node.bound):
            self._run_heuristics(node, node.point)
        return None

    def _prune_by_benders(self, node: Node) -> bool:
        earlier_work = self._benders.leaf_work
        node.bound = max(node.bound, self._benders.bound(node, self._continuous.work))
        self._continuous.side_work += self._benders.leaf_work - earlier_work
        return self._incumbent.prunes(node.bound)

    def _evaluate_partition(self, partition_nodes: PartitionNodes, node: Node) -> Fate | None:
        fate = partition_nodes.evaluate(node)
        if node.point is not None and not fractional(node.point, self._domain.integer).any():
            self._heuristics.round(node, node.point)
        return fate

    def _settle_leaf(self, leaf: Node) -> Fate:
        result = self._continuous.solve_sdp(leaf, rounds=0)
        if result.bound == math.inf:
            self.radius = min(self.radius, result.radius)
            return Fate.INFEASIBLE
        return Fate.SOLVED if closes_gap(leaf, self._incumbent, self._domain.problem) else Fate.UNRESOLVED

    def _run_heuristics(self, node: Node, x: Floats) -> None:
        earlier_work = self._continuous.work
        is_whole = not fractional(x, self._domain.integer).any()
        has_budget = self._heuristic_work <= HEURISTIC_SHARE * earlier_work
        if is_whole or node.state.has_ray:  # with a ray any point ends the search, and splits may only lead further out
            self._heuristics.round(node, x)
        elif has_budget and self._levers["heuristics"]:
            self._heuristics.round(node, x)
            self._heuristic_work += ROUNDING_WORK
            if self._nodes >= self._next_dive and not self._incumbent.prunes(node.bound):
                self._heuristics.dive(node, x, DIVE_SOLVES, self._relax_in_dive)
                self._next_dive = 2 * self._nodes + FIRST_DIVE_PAUSE
        self._heuristic_work += self._continuous.work - earlier_work

    def _relax_in_dive(self, node: Node) -> Floats | None:
        result = self._continuous.solve_preferred(node, rounds=0)
        return None if self._incumbent.prunes(node.bound) else result.x
