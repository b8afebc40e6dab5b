"""Shares the work between the tree and Benders decomposition, which starts once the tree promises to be large."""

from __future__ import annotations

import math

from boxdro.bnb.incumbent import Incumbent
from boxdro.bnb.misdp.benders.search import BendersSearch
from boxdro.bnb.misdp.relaxation_choice import RelaxationChoice
from boxdro.bnb.misdp.sdp_nodes import SdpNodes
from boxdro.bnb.node import Node
from boxdro.problems import clock
from boxdro.relaxations.misdp.benders.budget import Budget, find_budgets
from boxdro.relaxations.misdp.benders.cuts import free_reals
from boxdro.relaxations.misdp.sdp.node_sdp import NodeSdp

LOOK_EVERY = 24  # nodes; the first dive alone would promise too large a tree
LEAST_LEVELS = 13  # of the tree that the gap promises at the first look, and one fewer each time the nodes double
MOST_LEVELS = 16  # that earn credit
MOST_SETS = 1e11
MOST_SETS_BESIDE_LP = 1e10
CREDIT = 0.25  # of the work of such a tree: what the decomposition may take at the fast pace
FAST_PACE = 20  # times the tree's work
SLOW_PACE = 0.2


class BendersSchedule:
    """Where LP nodes win, the tree is hard to beat: the leaves must then need no SDP, and the sets be fewer."""

    def __init__(self, sdp: NodeSdp, sdp_nodes: SdpNodes, incumbent: Incumbent, choice: RelaxationChoice) -> None:
        self._sdp = sdp
        self._sdp_nodes = sdp_nodes
        self._incumbent = incumbent
        self._choice = choice
        self._budgets: list[Budget] | None = None  # found at the first look
        self._search: BendersSearch | None = None
        self._nodes = 0
        self._least_bound = math.inf  # that a node has inherited from a relaxation
        self._credit = 0.0
        self._counted_cutoff = math.inf  # the last one under which the sets were too many

    @property
    def leaf_work(self) -> float:
        """What it has added to the work of the SDP solver."""
        return self._search.sdp_work if self._search else 0.0

    def bound(self, node: Node, tree_work: float) -> float:
        """Gives the decomposition its turn, and returns what it has proved of the node."""
        self._nodes += 1
        if node.depth and node.bound > -math.inf:
            self._least_bound = min(self._least_bound, node.bound)
        if self._nodes % LOOK_EVERY == 0:
            self._look(tree_work)
        search = self._search
        if search is None:
            return -math.inf

        allowed_work = min(FAST_PACE * tree_work, self._credit + SLOW_PACE * tree_work)
        while search.work < allowed_work and not (search.is_exhausted or search.is_hopeless):
            clock.check()
            search.step()
        return search.bound(node)

    def _look(self, tree_work: float) -> None:
        gap = self._incumbent.cutoff - self._least_bound
        if self._budgets == [] or not math.isfinite(gap):
            return
        if self._choice.prefers_lp and free_reals(self._sdp.problem).any():
            return
        levels = self._choice.levels(gap)
        if levels + math.log2(self._nodes / LOOK_EVERY) < LEAST_LEVELS:
            return
        promised_work = 2 ** min(levels, MOST_LEVELS) * tree_work / self._nodes
        self._credit = max(self._credit, CREDIT * promised_work)
        if self._search is None and self._incumbent.cutoff < self._counted_cutoff:
            self._start()

    def _start(self) -> None:
        problem = self._sdp.problem
        if self._budgets is None:
            self._budgets = find_budgets(problem)
        self._counted_cutoff = self._incumbent.cutoff
        limit = problem.relaxed_limit(self._incumbent.cutoff)
        budget = min(self._budgets, key=lambda budget: budget.set_count(limit), default=None)
        most_sets = MOST_SETS_BESIDE_LP if self._choice.prefers_lp else MOST_SETS
        if budget is not None and budget.set_count(limit) <= most_sets:
            self._search = BendersSearch(self._sdp, self._sdp_nodes, self._incumbent, budget)
