"""The nodes of a general MISDP: a range for each variable, in the user's order and units."""

from __future__ import annotations

import math

import numpy as np

from boxdro.bnb.branching.decisions import Decision, Split
from boxdro.bnb.branching.view import ViewedSearch
from boxdro.bnb.misdp.state import MisdpNodeState
from boxdro.bnb.misdp.view import MisdpView, Postsolve
from boxdro.bnb.node import Fate, Node, check_variable, split_range
from boxdro.problems.arrays import Bools, Floats
from boxdro.problems.errors import PluginError
from boxdro.problems.misdp.model import Misdp
from boxdro.relaxations import margins
from boxdro.relaxations.misdp.duals.lagrangian import LagrangianBound
from boxdro.relaxations.misdp.presolve.elimination import Substitution
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.misdp.tolerances import FAR

ROUNDS = 10  # between the rows and the planes


class MisdpDomain:
    """A variable that presolve has eliminated stays at 0 in the nodes; views show its true value."""

    def __init__(
        self, misdp: Misdp, problem: PresolvedMisdp, substitution: Substitution, narrow: bool, reuse: bool
    ) -> None:
        self.problem, self.substitution, self._narrow, self.reuse = problem, substitution, narrow, reuse
        self.names = list(misdp.names) or [f"x[{index}]" for index in range(len(problem.cost))]
        self.integer, self.sense, self.constant = problem.integer, misdp.sense, problem.constant
        self._stated = Postsolve(misdp.sense * misdp.cost, problem, substitution)
        self._objective = LagrangianBound(0.0, problem.cost)
        self._far = np.where(problem.integer, np.inf, FAR * problem.sizes)
        self._lower, self._upper = problem.lower.copy(), problem.upper.copy()
        self._possible = problem.propagator.narrow(self._lower, self._upper)

    def root(self) -> Node:
        return Node(self._lower.copy(), self._upper.copy(), MisdpNodeState())

    def narrow(self, lower: Floats, upper: Floats, moved: Bools | None = None) -> bool:
        """Propagates the linear rows, and tells whether a choice is left."""
        moved = (lower != self._lower) | (upper != self._upper) if moved is None else moved
        return self._possible and not (lower > upper).any() and self.problem.propagator.narrow(lower, upper, moved)

    def propagate(self, node: Node, cutoff: float) -> Fate | None:
        lower, upper = (node.lower, node.upper) if self._narrow else (node.lower.copy(), node.upper.copy())
        lagrangians, moved = [self._objective, *([node.state.lagrangian] if node.state.lagrangian else [])], None
        for _ in range(ROUNDS):
            if not self.narrow(lower, upper, moved):
                return Fate.PROPAGATION
            node.bound = max(
                node.bound, *(self.problem.full_bound(lagrangian.bound(lower, upper)) for lagrangian in lagrangians)
            )
            if node.bound > cutoff:
                return Fate.BOUND
            if cutoff == math.inf or node.state.has_ray:
                break
            moved = self._fix_by(lagrangians, cutoff, lower, upper)
            if moved is None:
                return Fate.BOUND
            if not moved.any():
                break
        return None

    def _fix_by(self, lagrangians: list[LagrangianBound], cutoff: float, lower: Floats, upper: Floats) -> Bools | None:
        """Dual fixing drops the values at which a plane passes the cutoff. Returns the variables that have lost some,
        or None if nothing is left."""
        limit = self.problem.relaxed_limit(cutoff)
        lower_before = lower.copy()
        upper_before = upper.copy()
        moved = np.zeros(len(lower), bool)
        for lagrangian in lagrangians:
            room = margins.at_most(limit - lagrangian.constant, abs(lagrangian.constant))
            if not self.problem.propagator.narrow_by(lagrangian.slopes, room, lower, upper, moved):
                return None
        far = moved & (np.maximum(lower, -upper) > self._far)
        if far.any():  # a slope that is only noise can push a real variable out to its far bound
            lower[far] = lower_before[far]
            upper[far] = upper_before[far]
            moved[far] = False
        return moved

    def split(self, node: Node, decision: Decision) -> tuple[Node, Node]:
        if not isinstance(decision, Split):
            raise PluginError(f"{decision!r:.60} is not a Split, the only decision of a general MISDP")
        check_variable(node, decision.variable)
        if not self.integer[decision.variable]:
            raise PluginError(f"{decision}: {self.names[decision.variable]} is not an integer variable")
        children = split_range(node, decision, self.integer)
        for child in children if not self.reuse else ():
            child.state = MisdpNodeState(has_ray=node.state.has_ray)
        return children

    def view(self, node: Node, search: ViewedSearch) -> MisdpView:
        return MisdpView(node, search, self._stated)
