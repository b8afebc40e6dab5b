"""Bounds a node by its continuous relaxation: the SDP, or an LP of cuts where that does better for its work."""

from __future__ import annotations

import math

from boxdro.bnb.incumbent import Incumbent
from boxdro.bnb.levers import Levers
from boxdro.bnb.misdp.branching.view import fractional
from boxdro.bnb.misdp.clause_rounds import NODE_ROUNDS, ROOT_ROUNDS
from boxdro.bnb.misdp.domain import MisdpDomain
from boxdro.bnb.misdp.heuristics import Heuristics
from boxdro.bnb.misdp.integer_rays import has_whole_ray
from boxdro.bnb.misdp.lp_nodes import ROUNDS, LpNodes
from boxdro.bnb.misdp.relaxation_choice import RelaxationChoice
from boxdro.bnb.misdp.sdp_nodes import SdpNodes
from boxdro.bnb.misdp.solution_check import SolutionChecker
from boxdro.bnb.misdp.state import WarmStartCache
from boxdro.bnb.node import Node
from boxdro.relaxations.misdp.local_rows import SubtreeProblem, solve_in_subtree
from boxdro.relaxations.misdp.relaxation_result import NodeWarmStart, RelaxationResult
from boxdro.relaxations.misdp.sdp.node_sdp import NodeSdp
from boxdro.relaxations.misdp.tolerances import NODE_CLOSE

COMPARISON_ROUNDS = 60  # in a comparison, an LP that is seldom solved gets more rounds to catch up
# Their work is limited to the greatest of these three.
COMPARISON_SDPS = 2  # times that of the node's SDP
COMPARISON_SHARE = 0.05  # of all work so far
COMPARISON_WORK = 4e7
CHARGED_SOLVES = 2 * ROUNDS  # of those rounds: a usual node has fewer, but its bound would not be as good


class ContinuousNodes:
    """Each solve leaves its bound, its point and its multipliers in the node."""

    def __init__(
        self, domain: MisdpDomain, sdp: NodeSdp, checker: SolutionChecker, incumbent: Incumbent, levers: Levers
    ) -> None:
        self._domain = domain
        self._sdp = sdp
        self._checker = checker
        self._incumbent = incumbent
        self._levers = levers
        self.sdp_nodes = SdpNodes(domain, sdp, checker, incumbent, levers)
        self.heuristics = Heuristics(domain, self.sdp_nodes, incumbent)
        self.choice = RelaxationChoice()
        self.side_work = 0.0  # of SDPs outside the tree. It earns no budget, or a probe would change the search

        self._start_cache = WarmStartCache(keeps_iterates=levers["warm-start"])
        self._lp_nodes: LpNodes | None = None  # built at the first comparison
        self._may_use_lp = levers["outer"] and LpNodes.suits(domain.problem)
        if levers["outer"] and levers["subtours"] and LpNodes.leads(domain.problem):
            self._may_use_lp = True
            self._lp_nodes = LpNodes(domain.problem, levers)
            self.choice.begin_with_lp(len(domain.problem.cost))

    @property
    def work(self) -> float:
        lp_work = self._lp_nodes.work if self._lp_nodes else 0.0
        return self.sdp_nodes.work - self.side_work + lp_work

    def estimate(self, node: Node, iterations: int | None = None) -> float:
        """By the SDP, since an LP solve would leave its basis and its cuts in the search."""
        state = node.state
        earlier_work = self.sdp_nodes.work
        result = solve_in_subtree(
            self._sdp, state.local_rows, node.lower, node.upper, self._cutoff, state.warm_start, iterations=iterations
        )
        self.side_work += self.sdp_nodes.work - earlier_work
        return max(node.bound, self._domain.problem.full_bound(result.bound))

    @property
    def _cutoff(self) -> float:
        """As relaxations count the cost."""
        return self._domain.problem.relaxed_limit(self._incumbent.cutoff)

    def _raise_bound(self, node: Node, result: RelaxationResult) -> None:
        node.bound = max(node.bound, self._domain.problem.full_bound(result.bound))

    def relax(self, node: Node) -> RelaxationResult:
        inherited = node.bound
        is_bounded = inherited > -math.inf and not node.state.has_ray
        may_use_lp = self._may_use_lp and node.state.local_rows is None
        if may_use_lp and is_bounded and self.choice.allowance(self.work) > 0:
            return self._compare_relaxations(node)
        result = self.solve_preferred(node, NODE_ROUNDS if node.depth else ROOT_ROUNDS)
        if is_bounded and node.depth:
            self.choice.note_gain(min(node.bound, self._incumbent.target) - inherited)
        return result

    def solve_preferred(self, node: Node, rounds: int) -> RelaxationResult:
        """An LP that gives nothing to branch on leaves the node to the SDP."""
        lp_nodes = self._lp_nodes
        if lp_nodes is None or not self.choice.prefers_lp or node.state.has_ray or node.state.local_rows:
            return self.solve_sdp(node, rounds)
        linear = self._solve_lp(lp_nodes, node, ROUNDS if rounds else 1)
        if linear.bound == math.inf or self._incumbent.prunes(node.bound):
            return linear
        is_fractional = linear.x is not None and fractional(linear.x, self._domain.integer).any()
        if is_fractional and linear.bound > -math.inf:
            return linear
        if linear.x is not None and not is_fractional:
            self.heuristics.round(node, linear.x)
            if self._incumbent.prunes(node.bound):
                return linear
        conic = self.solve_sdp(node, rounds)
        if conic.z is not None:
            lp_nodes.add_dual_cuts(conic.z)
        return conic

    def _compare_relaxations(self, node: Node) -> RelaxationResult:
        """Solves the SDP and the LP, tells the choice how they did, and leaves the better one's result in the node."""
        earlier_work = self.work
        lp_node = node.copy()
        cutoff = self._cutoff
        conic = self.solve_sdp(node, NODE_ROUNDS)
        if node.state.has_ray or conic.bound == -math.inf or self.work == earlier_work:
            return conic
        sdp_work = self.work - earlier_work

        if self._lp_nodes is None:
            self._lp_nodes = LpNodes(self._domain.problem, self._levers)
        lp_nodes = self._lp_nodes
        if not self.choice.comparisons and conic.z is not None:
            lp_nodes.add_dual_cuts(conic.z)  # the first comparison then shows what rounding adds to the SDP
        budget = max(COMPARISON_SDPS * sdp_work, COMPARISON_SHARE * earlier_work, COMPARISON_WORK)
        rounds = ROUNDS if self.choice.prefers_lp else COMPARISON_ROUNDS
        earlier_lp_work = lp_nodes.work
        earlier_lp_solves = lp_nodes.solves
        linear = self._solve_lp(lp_nodes, lp_node, rounds, budget)
        lp_work = lp_nodes.work - earlier_lp_work
        lp_solves = lp_nodes.solves - earlier_lp_solves

        usual_lp_work = lp_work * min(1.0, CHARGED_SOLVES / lp_solves)
        advantage = self._advantage(linear.bound, conic.bound, cutoff)
        self.choice.note_comparison(advantage, usual_lp_work / sdp_work, lp_work, sdp_work)
        if linear.bound <= conic.bound:
            return conic
        node.bound = max(node.bound, lp_node.bound)
        node.point = linear.x
        node.state = lp_node.state._replace(stored_start=node.state.stored_start)
        return linear

    def _advantage(self, lp_bound: float, sdp_bound: float, cutoff: float) -> float:
        """By how much the LP's bound is higher, up to the cutoff. NaN if both prune the node."""
        if min(lp_bound, sdp_bound) > cutoff:
            return math.nan
        advantage = min(lp_bound, cutoff) - min(sdp_bound, cutoff)
        accuracy = NODE_CLOSE * abs(sdp_bound + self._domain.constant)
        if abs(advantage) <= accuracy < math.inf:
            return 0.0
        return advantage

    def _solve_lp(self, lp_nodes: LpNodes, node: Node, rounds: int, work: float = math.inf) -> RelaxationResult:
        result = lp_nodes.solve(node, self._cutoff, rounds, work)
        self._raise_bound(node, result)
        node.point = result.x
        lagrangian = result.lagrangian or node.state.lagrangian
        tight_rows = None if result.x is None else lp_nodes.tight_rows()
        node.state = node.state._replace(lagrangian=lagrangian, tight_rows=tight_rows)
        return result

    def solve_sdp(self, node: Node, rounds: int) -> RelaxationResult:
        state = node.state
        earlier_work = self.sdp_nodes.work
        result = self._solve_with_local_rows(node, state.warm_start, rounds, with_cost=not state.has_ray)
        if result.ray is not None:  # no bound is to be had, but the node may still be empty
            node.state = state._replace(has_ray=has_whole_ray(self._sdp, node, result.ray))
            cold_start = state.warm_start._replace(iterate=None)
            result = self._solve_with_local_rows(node, cold_start, rounds=0, with_cost=False)
        elif not state.has_ray:
            self._raise_bound(node, result)
            stored_start = self._start_cache.keep(result.warm_start)
            node.state = state._replace(
                lagrangian=result.lagrangian or state.lagrangian,
                stored_start=stored_start,
                multipliers=result.z,
                sdp_work=self.sdp_nodes.work - earlier_work,
                tight_rows=None,
            )
        node.point = result.x
        return result

    def _solve_with_local_rows(
        self, node: Node, warm_start: NodeWarmStart, rounds: int, with_cost: bool
    ) -> RelaxationResult:
        """A leaf has met its local rows in propagation."""
        if node.state.local_rows is None or self.sdp_nodes.is_leaf(node):
            return self.sdp_nodes.solve(node, warm_start, rounds, with_cost)
        subtree = SubtreeProblem(self._domain.problem, node.state.local_rows)
        sdp = self._sdp.for_problem(subtree.problem)
        sdp_nodes = SdpNodes(self._domain, sdp, self._checker, self._incumbent, self._levers)
        return subtree.result(sdp_nodes.solve(node, subtree.warm_start(warm_start), rounds, with_cost))
