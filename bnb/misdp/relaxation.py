"""Evaluates a node of a general MISDP."""

from __future__ import annotations

import math

from boxdro.bnb.incumbent import Incumbent
from boxdro.bnb.levers import Levers
from boxdro.bnb.misdp.domain import MisdpDomain
from boxdro.bnb.misdp.heuristics import Heuristics
from boxdro.bnb.misdp.integer_rays import has_whole_ray
from boxdro.bnb.misdp.lp_nodes import ROUNDS, LpNodes
from boxdro.bnb.misdp.relaxation_choice import RelaxationChoice
from boxdro.bnb.misdp.sdp_nodes import NODE_ROUNDS, ROOT_ROUNDS, SdpNodes
from boxdro.bnb.misdp.solution_check import SolutionChecker
from boxdro.bnb.misdp.state import WarmStartCache
from boxdro.bnb.misdp.view import fractional
from boxdro.bnb.node import Fate, Node
from boxdro.problems import clock
from boxdro.problems.arrays import Floats
from boxdro.relaxations.misdp.relaxation_result import RelaxationResult
from boxdro.relaxations.misdp.sdp.node_sdp import NodeSdp
from boxdro.relaxations.misdp.supports import SparseMatrixVariable, find_sparse_matrix
from boxdro.relaxations.misdp.tolerances import LEAF_GAP, NODE_CLOSE

HEURISTIC_SHARE = 0.1  # of all work
ROUNDING_WORK = 100_000  # of one rounding, beside its SDP
DIVE_SOLVES, FIRST_PAUSE = 20, 50  # the pause between dives, in nodes, then grows with the tree
SUPPORTS_WORK = 6e8  # the most that the supports of one node may take
# An LP that is seldom solved gets more rounds to catch up, within the work of some SDPs or a share of all so far.
TRIAL_ROUNDS, TRIAL_SDPS, TRIAL_SHARE, TRIAL_WORK = 60, 2, 0.05, 4e7
CHARGED_SOLVES = 2 * ROUNDS  # of those: a usual node has fewer, but its bound would not be as good


class MisdpRelaxation:
    def __init__(
        self, domain: MisdpDomain, sdp: NodeSdp, points: SolutionChecker, incumbent: Incumbent, levers: Levers
    ) -> None:
        self._domain, self._sdp, self._points, self._incumbent, self._levers = domain, sdp, points, incumbent, levers
        self._sdps = SdpNodes(domain, sdp, points, incumbent, levers)
        self._lps: LpNodes | None = None
        self._choice, self._may_use_lp = RelaxationChoice(), levers["outer"] and LpNodes.suits(domain.problem)
        self._heuristics = Heuristics(domain, self._sdps, incumbent)
        self._sparse = find_sparse_matrix(domain.problem) if levers["supports"] else None
        self._supports_lost = 0.0  # work on supports that pruned nothing
        self._start_cache = WarmStartCache(levers["warm-start"])
        self._spent = 0.0  # work in heuristics
        self._nodes = self._dives_at = 0
        self.radius = math.inf  # the least up to which a leaf was proved empty

    @property
    def work(self) -> float:
        return self._sdps.work + (self._lps.work if self._lps else 0.0)

    def evaluate(self, node: Node) -> Fate | None:
        found, self._nodes = self._points.found, self._nodes + 1
        fate = self._evaluate(node)
        return Fate.UNBOUNDED if node.state.has_ray and self._points.found > found else fate

    def estimate(self, node: Node) -> float:
        """By the SDP, since an LP solve would leave its basis and its cuts in the search."""
        bound = self._sdp.solve(node.lower, node.upper, self._cutoff, warm_start=node.state.warm_start).bound
        return max(node.bound, self._domain.problem.full_bound(bound))

    @property
    def _cutoff(self) -> float:
        return self._domain.problem.relaxed_limit(self._incumbent.cutoff)

    def _evaluate(self, node: Node) -> Fate | None:
        if self._sdps.is_leaf(node):
            return self._verdict(node, self._by_sdp(node, 0))
        if self._sparse and self._by_supports(self._sparse, node):
            return Fate.CUT
        inherited, bounded = node.bound, node.bound > -math.inf and not node.state.has_ray
        if self._may_use_lp and bounded and self._choice.allowance(self.work) > 0:
            relaxed = self._by_both(node)
        else:
            relaxed = self._by_preference(node, NODE_ROUNDS if node.depth else ROOT_ROUNDS)
            if bounded and node.depth:
                self._choice.note_gain(min(node.bound, self._incumbent.value) - inherited)
        if relaxed.bound == math.inf:
            return Fate.INFEASIBLE
        if node.point is not None and not self._is_cut_off(node):
            self._look_for_incumbents(node, node.point)
        return None

    def _is_cut_off(self, node: Node) -> bool:
        return self._incumbent.rounded(node.bound) > self._incumbent.cutoff

    def _by_supports(self, sparse: SparseMatrixVariable, node: Node) -> bool:
        """Tells whether the best of the node's supports, and the bound that all of them give, settle it."""
        work = sparse.work(node.lower, node.upper)
        if self._supports_lost + work > SUPPORTS_WORK + HEURISTIC_SHARE * self.work or work > SUPPORTS_WORK:
            return False
        relaxed = sparse.solve(node.lower, node.upper)
        node.bound = max(node.bound, self._domain.problem.full_bound(relaxed.bound))
        if relaxed.x is not None and not self._is_cut_off(node):
            self._heuristics.round(node, relaxed.x)
        self._supports_lost += 0.0 if self._is_cut_off(node) else work
        return self._is_cut_off(node)

    def _by_preference(self, node: Node, rounds: int) -> RelaxationResult:
        """An LP that gives nothing to branch on leaves the node to the SDP."""
        if self._lps and self._choice.prefers_lp and not node.state.has_ray:
            relaxed = self._by_lp(self._lps, node, ROUNDS if rounds else 1)
            useful = relaxed.x is not None and fractional(relaxed.x, self._domain.integer).any()
            if relaxed.bound == math.inf or self._is_cut_off(node) or (useful and relaxed.bound > -math.inf):
                return relaxed
            relaxed = self._by_sdp(node, rounds)
            if relaxed.z is not None:
                self._lps.learn(relaxed.z)
            return relaxed
        return self._by_sdp(node, rounds)

    def _by_both(self, node: Node) -> RelaxationResult:
        before, trial, cutoff = self.work, node.copy(), self._cutoff
        conic = self._by_sdp(node, NODE_ROUNDS)
        if node.state.has_ray or conic.bound == -math.inf or self.work == before:
            return conic
        sdp_work, domain = self.work - before, self._domain
        lps = self._lps = self._lps or LpNodes(domain.problem, domain.reuse, self._levers["rounding"])
        if not self._choice.comparisons and conic.z is not None:
            lps.learn(conic.z)  # the first comparison then shows what rounding adds to the SDP
        budget = max(TRIAL_SDPS * sdp_work, TRIAL_SHARE * before, TRIAL_WORK)
        before, solves, rounds = lps.work, lps.solves, ROUNDS if self._choice.prefers_lp else TRIAL_ROUNDS
        linear = self._by_lp(lps, trial, rounds, budget)
        lp_work, better = lps.work - before, min(linear.bound, cutoff) - min(conic.bound, cutoff)
        if min(linear.bound, conic.bound) > cutoff:
            better = math.nan
        elif abs(better) <= NODE_CLOSE * abs(conic.bound + domain.constant) < math.inf:
            better = 0.0
        usual = lp_work * min(1.0, CHARGED_SOLVES / (lps.solves - solves))
        self._choice.note_comparison(better, usual / sdp_work, lp_work, sdp_work)
        if linear.bound <= conic.bound:
            return conic
        node.bound, node.point = max(node.bound, trial.bound), linear.x
        node.state = node.state._replace(lagrangian=trial.state.lagrangian)
        return linear

    def _by_lp(self, lps: LpNodes, node: Node, rounds: int, work: float = math.inf) -> RelaxationResult:
        relaxed = lps.solve(node, self._cutoff, rounds, work)
        node.bound, node.point = max(node.bound, self._domain.problem.full_bound(relaxed.bound)), relaxed.x
        node.state = node.state._replace(lagrangian=relaxed.lagrangian or node.state.lagrangian)
        return relaxed

    def _by_sdp(self, node: Node, rounds: int) -> RelaxationResult:
        state = node.state
        relaxed = self._sdps.solve(node, state.warm_start, rounds, priced=not state.has_ray)
        if relaxed.ray is not None:  # no bound is to be had, but the node may still be empty
            node.state = state._replace(has_ray=has_whole_ray(self._sdp, node, relaxed.ray))
            relaxed = self._sdps.solve(node, state.warm_start._replace(iterate=None), priced=False)
        elif not state.has_ray:
            node.bound = max(node.bound, self._domain.problem.full_bound(relaxed.bound))
            node.state = state._replace(
                lagrangian=relaxed.lagrangian or state.lagrangian,
                stored_start=self._start_cache.keep(relaxed.warm_start),
            )
        node.point = relaxed.x
        return relaxed

    def _verdict(self, leaf: Node, relaxed: RelaxationResult) -> Fate:
        """The leaf keeps the bound that was proved, so a gap that it is let off shows in the search's bound."""
        if relaxed.bound == math.inf:
            self.radius = min(self.radius, relaxed.radius)
            return Fate.INFEASIBLE
        incumbent = self._incumbent
        if self._is_cut_off(leaf) or incumbent.gap_to(leaf.bound) <= LEAF_GAP:
            return Fate.SOLVED
        clock.check()  # a leaf that was cut short stays open
        # An optimum of 0 has no relative gap. Every way to tell this one from 0 has been tried, so the gap is measured
        # against the least term that the objective can be expected to have.
        gap = incumbent.value - leaf.bound
        if leaf.bound <= 0 and max(gap, -leaf.bound) <= LEAF_GAP * self._domain.problem.least_cost:
            incumbent.set_resolution(max(gap, incumbent.resolution))
            return Fate.SOLVED
        return Fate.UNRESOLVED

    def _look_for_incumbents(self, node: Node, x: Floats) -> None:
        heuristics, before = self._heuristics, self.work
        if node.state.has_ray or not fractional(x, self._domain.integer).any():
            heuristics.round(node, x)  # with a ray any point ends the search, and splits may only lead further out
        elif self._spent <= HEURISTIC_SHARE * before and self._levers["heuristics"]:
            heuristics.round(node, x)
            self._spent += ROUNDING_WORK
            if self._nodes >= self._dives_at and not self._is_cut_off(node):
                heuristics.dive(node, x, DIVE_SOLVES, self._dive_step)
                self._dives_at = 2 * self._nodes + FIRST_PAUSE
        self._spent += self.work - before

    def _dive_step(self, trial: Node) -> Floats | None:
        relaxed = self._by_preference(trial, 0)
        return None if self._is_cut_off(trial) else relaxed.x
