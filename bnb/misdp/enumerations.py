"""Prunes nodes by the searches that a problem's structure allows, within the work that they can win back."""

from __future__ import annotations

import math
from dataclasses import dataclass

from boxdro.bnb.incumbent import Incumbent
from boxdro.bnb.levers import Levers
from boxdro.bnb.misdp.heuristics import Heuristics
from boxdro.bnb.node import Node
from boxdro.problems import clock
from boxdro.relaxations.misdp.enumeration import Enumeration, StepwiseSearch
from boxdro.relaxations.misdp.enumeration.lattice import find_lattice
from boxdro.relaxations.misdp.enumeration.sparse_matrix import SparseMatrixVariable, find_sparse_matrix
from boxdro.relaxations.misdp.enumeration.subsets import find_subsets
from boxdro.relaxations.misdp.presolved import PresolvedMisdp

ROUND_WORK = 2e7  # of the root's enumeration, after which its best choice is tried
HEAD_START = 1e9  # the work by which that enumeration may be ahead of the tree
NODE_WORK = 6e8  # the most that the supports of one node may take
WASTED_SHARE = 0.1  # of the tree's work: what may go, beyond NODE_WORK, to supports that prune nothing


@dataclass
class _RootEnumeration:
    node: Node
    enumeration: Enumeration
    aim: float = math.inf  # the bound that it will give, unless it finds a better choice


class Enumerations:
    """The root's enumeration runs beside the tree, and bounds every node once it is finished.

    It leaves constraints out. So it goes on only while the incumbent is as good as its best choice: finishing it would
    then end the search. Where that is not so, a node with few supports may still be pruned by its own.
    """

    def __init__(self, problem: PresolvedMisdp, heuristics: Heuristics, incumbent: Incumbent, levers: Levers) -> None:
        self._problem = problem
        self._heuristics = heuristics
        self._incumbent = incumbent
        self._levers = levers
        self._sparse_matrix = find_sparse_matrix(problem) if levers["supports"] else None
        self._root: _RootEnumeration | None = None
        self._wasted_work = 0.0

    def prune(self, node: Node, tree_work: float) -> bool:
        """Raises the node's bound where it can, and tells whether that cuts the node off."""
        if not node.depth:
            self._root = self._begin(node.copy())
        root = self._root
        if root is None:
            return False
        self._continue(root, HEAD_START + tree_work)
        if root.enumeration.search.is_finished:
            node.bound = max(node.bound, self._problem.full_bound(root.enumeration.best().bound))
        if self._incumbent.prunes(node.bound):
            return True
        return self._sparse_matrix is not None and self._prune_by_supports(self._sparse_matrix, node, tree_work)

    def _begin(self, root: Node) -> _RootEnumeration | None:
        enumeration: Enumeration | None = None
        if self._sparse_matrix is not None:
            enumeration = self._sparse_matrix.enumeration(root.lower, root.upper)
        if enumeration is None and self._levers["sphere-decoder"]:
            enumeration = find_lattice(self._problem, root.lower, root.upper)
        if enumeration is None and self._levers["subsets"]:
            enumeration = find_subsets(self._problem, root.lower, root.upper)
        return None if enumeration is None else _RootEnumeration(root, enumeration)

    def _continue(self, root: _RootEnumeration, work_limit: float) -> None:
        search = root.enumeration.search
        while not search.is_finished and search.work < work_limit:
            has_begun = root.aim < math.inf
            if has_begun and not self._incumbent.prunes(root.aim):
                return
            _run(search, search.work + ROUND_WORK)
            root.aim = self._try_best(root.enumeration, root.node)

    def _prune_by_supports(self, sparse_matrix: SparseMatrixVariable, node: Node, tree_work: float) -> bool:
        allowance = NODE_WORK + WASTED_SHARE * tree_work - self._wasted_work
        if sparse_matrix.most_work(node.lower, node.upper) > min(NODE_WORK, allowance):
            return False
        enumeration = sparse_matrix.enumeration(node.lower, node.upper)
        if enumeration is None:
            return False
        _run(enumeration.search, math.inf)
        node.bound = max(node.bound, self._try_best(enumeration, node))
        if self._incumbent.prunes(node.bound):
            return True
        self._wasted_work += enumeration.search.work
        return False

    def _try_best(self, enumeration: Enumeration, node: Node) -> float:
        """Offers the incumbent the best choice so far, and gives the bound just under its value."""
        best = enumeration.best()
        bound = self._problem.full_bound(best.bound)
        if best.x is not None and not self._incumbent.prunes(bound):
            self._heuristics.round(node, best.x)
        return bound


def _run(search: StepwiseSearch, work_limit: float) -> None:
    while not search.is_finished and search.work < work_limit:
        clock.check()
        search.advance()
