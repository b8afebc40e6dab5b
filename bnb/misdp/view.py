"""What rules and propagators see of a general MISDP's node."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from boxdro.bnb.branching.view import NodeView, ViewedSearch, point_or_middle
from boxdro.bnb.node import Node
from boxdro.problems.arrays import Bools, Floats, read_only
from boxdro.relaxations.misdp.presolve.elimination import Substitution
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.propagation import WHOLE

TURNS_FROM = 24  # below this depth, variables with infinite ranges take turns with the others
NEARLY_FURTHEST = 10  # where no variable is fractional, those within this factor of the furthest from whole will do


def fractional(values: Floats, integer: Bools) -> Bools:
    return integer & (np.abs(values - np.round(values)) > WHOLE)


def broken_indicators(problem: PresolvedMisdp, x: Floats) -> Bools:
    """The binary variables that are not 0 at x, although a row of theirs fails."""
    broken = np.zeros(len(x), bool)
    rows = problem.indicator_rows
    if len(rows):
        activities = (problem.matrix @ x + problem.offset)[rows]
        terms = (problem.magnitudes @ np.abs(x) + np.abs(problem.offset))[rows]
        violated = rows[activities < -WHOLE * terms]
        broken[problem.switches[violated]] = True
    return broken & (x > WHOLE)


class Postsolve(NamedTuple):
    """The way from the nodes to the problem as the user stated it."""

    cost: Floats
    problem: PresolvedMisdp
    substitution: Substitution


class MisdpView(NodeView):
    """The variables are those of the file, in its order and its units."""

    def __init__(self, node: Node, search: ViewedSearch, postsolve: Postsolve) -> None:
        super().__init__(node, search)
        self._postsolve = postsolve

    @cached_property
    def cost(self) -> Floats:
        return read_only(self._postsolve.cost)

    @cached_property
    def lower(self) -> Floats:
        return read_only(self._postsolve.substitution.ends(self._node.lower, 0))

    @cached_property
    def upper(self) -> Floats:
        return read_only(self._postsolve.substitution.ends(self._node.upper, 1))

    @cached_property
    def values(self) -> Floats:
        return read_only(self._postsolve.substitution.point(self._point))

    @cached_property
    def duals(self) -> Floats:
        """Each variable's reduced cost in the last relaxation solved at this node or above it."""
        lagrangian = self._node.state.lagrangian
        return read_only(lagrangian.slopes if lagrangian else self._postsolve.cost)

    @cached_property
    def _point(self) -> Floats:
        """In the presolved problem's variables."""
        node = self._node
        return np.minimum(np.maximum(point_or_middle(node), node.lower), node.upper)

    @cached_property
    def candidates(self) -> list[int]:
        """The fractional integer variables, and the indicators of rows that fail.

        If there is none, they are those that are not fixed and are furthest from whole.
        """
        point = self._point
        unfixed = self.integer & (self._node.lower < self._node.upper)
        broken = unfixed & broken_indicators(self._postsolve.problem, point)
        chosen = fractional(point, unfixed) | broken
        if not chosen.any():
            distances = np.where(unfixed, np.abs(point - np.round(point)), -1.0)
            chosen = unfixed & (distances >= distances.max(initial=0.0) / NEARLY_FURTHEST)
        candidates = np.flatnonzero(chosen).tolist()
        if self.depth > TURNS_FROM and not np.isfinite((self.upper - self.lower)[chosen]).all():
            return [candidates[self.depth % len(candidates)]]  # or a rule could split one endless range for ever
        return candidates
