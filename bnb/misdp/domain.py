"""The nodes of a general MISDP: a range for each variable in the user's units, and the rows of their subtree."""

from __future__ import annotations

import math

import numpy as np

from boxdro.bnb.branching.decisions import Decision, Disjunction, Spatial, Split, is_finite_number
from boxdro.bnb.branching.view import ViewedSearch
from boxdro.bnb.levers import Levers
from boxdro.bnb.misdp.branching.disjunctions import narrow_by_rows, split_sum, violable
from boxdro.bnb.misdp.branching.postsolve import ColumnOrder, Postsolve
from boxdro.bnb.misdp.branching.view import MisdpView
from boxdro.bnb.misdp.rank_one.children import split_factor
from boxdro.bnb.misdp.state import MisdpNodeState
from boxdro.bnb.node import Fate, Node, check_variable, split_range
from boxdro.problems.arrays import Bools, Floats
from boxdro.problems.errors import PluginError
from boxdro.relaxations import margins
from boxdro.relaxations.misdp.duals.lagrangian import LagrangianBound
from boxdro.relaxations.misdp.local_rows import LocalRows
from boxdro.relaxations.misdp.presolve.elimination import Substitution
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.misdp.tolerances import FAR

ROUNDS = 10  # of propagating the rows and fixing by reduced costs


class MisdpDomain:
    """A variable that presolve has eliminated stays at 0 in the nodes; views show its true value.

    Decisions and `names` number the variables as the user does. All else goes by the columns of the `order`.
    """

    def __init__(self, order: ColumnOrder, problem: PresolvedMisdp, substitution: Substitution, levers: Levers) -> None:
        misdp = order.stated
        self.order = order
        self.problem = problem
        self.substitution = substitution
        self.names = list(misdp.names) or [f"x[{index}]" for index in range(len(problem.cost))]
        self.integer = problem.integer
        self.sense = misdp.sense
        self.constant = problem.constant
        self._levers = levers
        self._postsolve = Postsolve(order, problem, substitution)
        self._objective = LagrangianBound(0.0, problem.cost)  # the one whose multipliers are all 0
        self._far = np.where(problem.integer, np.inf, FAR * problem.sizes)
        self._root_lower = problem.lower.copy()
        self._root_upper = problem.upper.copy()
        self._root_is_empty = not problem.propagator.narrow(self._root_lower, self._root_upper)

    def root(self) -> Node:
        return Node(self._root_lower.copy(), self._root_upper.copy(), MisdpNodeState())

    def column(self, variable: int) -> int:
        return int(self.order.columns[variable])

    def unfixed_integers(self, node: Node) -> Bools:
        return self.integer & (node.lower < node.upper)

    def propagate(self, node: Node, cutoff: float) -> Fate | None:
        """Alternates the linear rows with the Lagrangian bounds that the node has inherited."""
        lower = node.lower
        upper = node.upper
        if not self._levers["propagation"]:  # the node can still be pruned, but keeps its ranges
            lower = lower.copy()
            upper = upper.copy()
        lagrangians = [self._objective]
        if node.state.lagrangian:
            lagrangians.append(node.state.lagrangian)

        moved = (lower != self._root_lower) | (upper != self._root_upper)
        for _ in range(ROUNDS):
            if not self._propagate_rows(lower, upper, moved, node.state.local_rows):
                return Fate.PROPAGATION
            for lagrangian in lagrangians:
                node.bound = max(node.bound, self.problem.full_bound(lagrangian.bound(lower, upper)))
            if node.bound > cutoff:
                return Fate.BOUND
            if cutoff == math.inf or node.state.has_ray:
                break
            fixed = self._fix_by_reduced_costs(lagrangians, cutoff, lower, upper)
            if fixed is None:
                return Fate.BOUND
            if not np.count_nonzero(fixed):
                break
            moved = fixed
        if node.state.local_rows is not None:
            node.state = node.state._replace(local_rows=violable(node.state.local_rows, node.lower, node.upper))
        return None

    def _propagate_rows(self, lower: Floats, upper: Floats, moved: Bools, local_rows: LocalRows | None) -> bool:
        """Tells whether a choice is left."""
        if self._root_is_empty or np.count_nonzero(lower > upper):
            return False
        propagator = self.problem.propagator
        for _ in range(ROUNDS):
            if not propagator.narrow(lower, upper, moved):
                return False
            if local_rows is None:
                break
            narrowed = narrow_by_rows(local_rows, propagator, lower, upper)
            if narrowed is None:
                return False
            if not narrowed.any():
                break
            moved = narrowed
        return True

    def _fix_by_reduced_costs(
        self, lagrangians: list[LagrangianBound], cutoff: float, lower: Floats, upper: Floats
    ) -> Bools | None:
        """Drops the values at which a Lagrangian bound passes the cutoff.

        Returns the variables that have lost some, or None if nothing is left.
        """
        limit = self.problem.relaxed_limit(cutoff)
        lower_before = lower.copy()
        upper_before = upper.copy()
        moved = np.zeros(len(lower), bool)
        for lagrangian in lagrangians:
            room = margins.at_most(limit - lagrangian.constant, abs(lagrangian.constant))
            if not self.problem.propagator.narrow_by(lagrangian.slopes, room, lower, upper, moved):
                return None
        if not np.count_nonzero(moved):
            return moved
        far = moved & (np.maximum(lower, -upper) > self._far)
        if far.any():  # a slope that is only noise can push a real variable out to its far bound
            lower[far] = lower_before[far]
            upper[far] = upper_before[far]
            moved[far] = False
        return moved

    def split(self, node: Node, decision: Decision) -> tuple[Node, Node]:
        children = self._children(node, decision)
        for child in children:
            child.state = child.state.inherited(with_duals=self._levers["cut-reuse"])
        return children

    def _children(self, node: Node, decision: Decision) -> tuple[Node, Node]:
        if isinstance(decision, Split):
            column = self._integer_column(node, decision, decision.variable)
            if not (is_finite_number(decision.at) and node.lower[column] <= decision.at < node.upper[column]):
                raise PluginError(
                    f"{decision} does not split the range [{node.lower[column]:g}, {node.upper[column]:g}]"
                )
            return split_range(node, Split(column, decision.at), self.integer)
        if isinstance(decision, Disjunction):
            columns = [self._integer_column(node, decision, variable) for variable in decision.coefficients]
            return split_sum(node, decision, columns, self.integer)
        if isinstance(decision, Spatial) and decision is node.state.spatial_split:
            return split_factor(node, decision)
        raise PluginError(f"{decision!r:.60} is not a Split or a Disjunction, the decisions of a general MISDP")

    def _integer_column(self, node: Node, decision: Decision, variable: int) -> int:
        check_variable(node, variable)
        column = self.column(variable)
        if not self.integer[column]:
            raise PluginError(f"{decision}: {self.names[variable]} is not an integer variable")
        return column

    def own_decision(self, node: Node) -> Decision | None:
        decision: Decision | None = node.state.spatial_split
        return decision

    def view(self, node: Node, search: ViewedSearch) -> MisdpView:
        return MisdpView(node, search, self._postsolve)
