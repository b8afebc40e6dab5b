"""Evaluates a node of a MISDP with rank-one constraints, and chooses its spatial split."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from boxdro.bnb.branching.decisions import Spatial
from boxdro.bnb.incumbent import Incumbent
from boxdro.bnb.levers import Levers
from boxdro.bnb.misdp.branching.view import fractional
from boxdro.bnb.misdp.domain import MisdpDomain
from boxdro.bnb.misdp.integer_rays import has_whole_ray
from boxdro.bnb.misdp.leaves import closes_gap, is_near_zero
from boxdro.bnb.misdp.rank_one.local_search import NEARLY_RANK_ONE, LocalSearch
from boxdro.bnb.misdp.solution_check import SolutionChecker
from boxdro.bnb.misdp.state import WarmStartCache
from boxdro.bnb.node import Fate, Node
from boxdro.problems import clock
from boxdro.problems.arrays import Floats
from boxdro.relaxations.misdp.local_rows import LocalRows, joined, solve_in_subtree
from boxdro.relaxations.misdp.rank_one.blocks import RankOneBlock
from boxdro.relaxations.misdp.rank_one.factor_cones import NOISE_SHARE, FactorCone
from boxdro.relaxations.misdp.relaxation_result import RelaxationResult
from boxdro.relaxations.misdp.sdp.node_sdp import NodeSdp

ROOT_CUT_ROUNDS = 20
CUT_ROUNDS = 4
LOOSE_PRODUCT = 1e-3  # of its terms: a product with this much room is not passed on
SURELY_RANK_ONE = 1e-7  # of the first eigenvalue: a second one that no split could be relied on to lower
SEARCH_SHARE = 0.2  # of the nodes' solves: what the local search may add
PROJECTION_SOLVES = 3  # what one projection counts as
BLIND_SPLITS = 200  # of nodes without a bound. There may be no end to those, so any more stay unresolved


class RankOneRelaxation:
    """The SDP without the ranks, with the products of the facets of each block's cone as cuts."""

    radius = math.inf  # no node is taken for empty on a proof that reaches only so far

    def __init__(
        self,
        domain: MisdpDomain,
        sdp: NodeSdp,
        blocks: Sequence[RankOneBlock],
        checker: SolutionChecker,
        incumbent: Incumbent,
        levers: Levers,
    ) -> None:
        self._domain = domain
        self._sdp = sdp
        self._blocks = blocks
        self._checker = checker
        self._incumbent = incumbent
        self._levers = levers
        self._local_search = LocalSearch(sdp, blocks, checker, incumbent)
        self._start_cache = WarmStartCache(keeps_iterates=levers["warm-start"])
        self._node_solves = 0  # which leaves out probes, so that they change no budget
        self._search_solves = 0
        self._blind_splits = 0

    def evaluate(self, node: Node) -> Fate | None:
        cones = self._factor_cones(node)
        result = self._solve_with_cuts(node, cones)
        x = node.point
        if result.bound == math.inf:
            return Fate.INFEASIBLE
        if x is None or self._incumbent.prunes(node.bound):
            return None
        if result.settled:
            return self._settle_point(node, x)

        is_whole = not fractional(x, self._domain.integer).any()
        self._search_near(node, x, is_whole)
        if self._is_like_leaf(node, is_whole, NEARLY_RANK_ONE):
            fate = self._solve_accurately(node, is_whole)
            if fate:
                return fate
        if result.ray is not None and self._is_unbounded(node):
            return Fate.UNBOUNDED
        if not self._incumbent.prunes(node.bound):
            self._choose_split(node, cones)
        self._drop_loose_products(node, x)
        return None

    def estimate(self, node: Node, iterations: int | None = None) -> float:
        result = self._solve(node, iterations=iterations)
        return max(node.bound, self._domain.problem.full_bound(result.bound))

    def _factor_cones(self, node: Node) -> list[FactorCone]:
        cones = []
        for block in self._blocks:
            decided = node.state.facets_of(block.number, block.side)
            cones.append(FactorCone(block, decided, node.lower, node.upper))
        return cones

    def _solve(self, node: Node, **options: Any) -> RelaxationResult:
        state = node.state
        cutoff = math.inf if "cost" in options else self._domain.problem.relaxed_limit(self._incumbent.cutoff)
        return solve_in_subtree(self._sdp, state.all_rows, node.lower, node.upper, cutoff, state.warm_start, **options)

    def _relax(self, node: Node, **options: Any) -> RelaxationResult:
        """Leaves the bound and the point in the node. Where the cost falls for ever, the point is far along the ray."""
        problem = self._domain.problem
        self._node_solves += 1
        result = self._solve(node, **options)
        if result.ray is not None:
            feasible = self._solve(node, cost=0 * problem.cost)
            if feasible.bound == math.inf:
                return feasible
            if feasible.x is not None:
                reach = np.maximum(problem.sizes, np.abs(feasible.x))
                node.point = feasible.x + result.ray / np.abs(result.ray / reach).max()
            return result

        state = node.state
        node.bound = max(node.bound, problem.full_bound(result.bound))
        if result.x is not None:
            node.point = result.x
        stored_start = self._start_cache.keep(result.warm_start)
        lagrangian = result.lagrangian or state.lagrangian
        node.state = state._replace(lagrangian=lagrangian, stored_start=stored_start, multipliers=result.z)
        return result

    def _solve_with_cuts(self, node: Node, cones: list[FactorCone]) -> RelaxationResult:
        if node.state.parent_point is not None:
            self._add_cuts(node, cones, node.state.parent_point)
        result = self._relax(node)
        for _ in range(CUT_ROUNDS if node.bound > -math.inf and node.depth else ROOT_CUT_ROUNDS):
            if result.bound == math.inf or node.point is None or self._incumbent.prunes(node.bound) or clock.reached():
                break
            if not self._add_cuts(node, cones, node.point):
                break
            result = self._relax(node)
        return result

    def _add_cuts(self, node: Node, cones: list[FactorCone], x: Floats) -> bool:
        """Tells whether x misses a product."""
        products = node.state.products
        for cone in cones:
            products = joined(products, cone.cuts(x))
        has_cuts = products is not node.state.products
        node.state = node.state._replace(products=products)
        return has_cuts

    def _drop_loose_products(self, node: Node, x: Floats) -> None:
        products: LocalRows | None = node.state.products
        if products is None or node.bound == -math.inf:
            return
        values = products.matrix @ x + products.offset
        terms = abs(products.matrix) @ np.abs(x) + np.abs(products.offset)
        node.state = node.state._replace(products=products.chosen(values <= LOOSE_PRODUCT * terms))

    def _settle_point(self, node: Node, x: Floats) -> Fate:
        """For a node that has only this point."""
        checked = self._checker.checked(x)
        if checked is None:
            clock.check()  # or the check may have been cut short
            return Fate.INFEASIBLE if self._checker.refutes(x) else Fate.UNRESOLVED
        self._checker.offer(checked.point)
        return Fate.SOLVED if closes_gap(node, self._incumbent, self._domain.problem) else Fate.UNRESOLVED

    def _is_like_leaf(self, node: Node, is_whole: bool, excess: float) -> bool:
        """Whether only the accuracy of its solve may keep the node open: at a point of rank one, or at a value of 0."""
        if node.point is None or node.bound == -math.inf or self._incumbent.prunes(node.bound):
            return False
        if is_near_zero(node, self._incumbent, self._domain.problem):
            return True
        return is_whole and self._local_search.excess(node.point) <= excess

    def _solve_accurately(self, node: Node, is_whole: bool) -> Fate | None:
        problem = self._domain.problem
        result = self._relax(node, accept=lambda x: float(problem.cost @ x))
        if result.bound == math.inf:
            return Fate.INFEASIBLE
        if result.x is not None:
            self._local_search.project(result.x)
        if self._is_like_leaf(node, is_whole, SURELY_RANK_ONE) and closes_gap(node, self._incumbent, problem):
            return Fate.SOLVED
        return None

    def _search_near(self, node: Node, x: Floats, is_whole: bool) -> None:
        solver = self._sdp.solver
        if not self._levers["heuristics"] or self._search_solves > SEARCH_SHARE * self._node_solves:
            return
        earlier_solves = solver.solves
        if is_whole:
            self._local_search.project(x)
        if not self._incumbent.prunes(node.bound):
            self._local_search.descend(node, x)
        self._search_solves += solver.solves - earlier_solves + 2 * PROJECTION_SOLVES

    def _is_unbounded(self, node: Node) -> bool:
        """Whether the cost falls for ever from the incumbent, along a ray that leaves the rank-one blocks alone."""
        solution = self._incumbent.solution
        if solution is None:
            return False
        held = self._domain.root()
        for block in self._blocks:
            held.lower[block.matrix.indices] = solution[block.matrix.indices]
            held.upper[block.matrix.indices] = solution[block.matrix.indices]
        ray = self._sdp.solve(held.lower, held.upper).ray
        return ray is not None and has_whole_ray(self._sdp, held, ray)

    def _choose_split(self, node: Node, cones: list[FactorCone]) -> None:
        """Leaves none while an integer variable is fractional, or if no solve can tell the ranks from one."""
        if node.point is None or fractional(node.point, self._domain.integer).any():
            return
        if node.bound == -math.inf:
            self._blind_splits += 1
            if self._blind_splits > BLIND_SPLITS:
                return
        splits = [cone.split(node.point) for cone in cones]
        best = int(np.argmax([split.variance for split in splits]))
        direction, other, variance = splits[best]
        has_integers_left = self._domain.unfixed_integers(node).any()
        if variance > (NEARLY_RANK_ONE if has_integers_left else NOISE_SHARE):
            decision = Spatial(cones[best].block.number, tuple(direction.tolist()), tuple(other.tolist()))
            node.state = node.state._replace(spatial_split=decision)
