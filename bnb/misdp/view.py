"""What rules and propagators see of a general MISDP's node."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from boxdro.bnb.branching.view import NodeView, ViewedSearch
from boxdro.bnb.node import Node
from boxdro.problems.arrays import Bools, Floats, read_only
from boxdro.relaxations.misdp.presolve.elimination import Substitution
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.propagation import WHOLE

TURNS_FROM = 24  # below this depth, variables with infinite ranges take turns with the others


def fractional(values: Floats, integer: Bools) -> Bools:
    return integer & (np.abs(values - np.round(values)) > WHOLE)


def broken_indicators(problem: PresolvedMisdp, x: Floats) -> Bools:
    """The binary variables that are not 0 at x, although a row of theirs fails."""
    broken, rows = np.zeros(len(x), bool), problem.conditional
    if len(rows):
        terms = (problem.magnitudes @ np.abs(x) + np.abs(problem.offset))[rows]
        broken[problem.switches[rows][(problem.matrix @ x + problem.offset)[rows] < -WHOLE * terms]] = True
    return broken & (x > WHOLE)


class Postsolve(NamedTuple):
    """The way from the nodes to the problem as the user stated it."""

    cost: Floats
    problem: PresolvedMisdp
    substitution: Substitution


class MisdpView(NodeView):
    """The variables are those of the file, in its order and its units."""

    def __init__(self, node: Node, search: ViewedSearch, stated: Postsolve) -> None:
        super().__init__(node, search)
        self._stated = stated

    @cached_property
    def cost(self) -> Floats:
        return read_only(self._stated.cost)

    @cached_property
    def lower(self) -> Floats:
        return read_only(self._stated.substitution.ends(self._node.lower, 0))

    @cached_property
    def upper(self) -> Floats:
        return read_only(self._stated.substitution.ends(self._node.upper, 1))

    @cached_property
    def values(self) -> Floats:
        return read_only(self._stated.substitution.point(self._point))

    @cached_property
    def duals(self) -> Floats:
        """Each variable's reduced cost in the last relaxation solved at this node or above it."""
        lagrangian = self._node.state.lagrangian
        return read_only(lagrangian.slopes if lagrangian else self._stated.cost)

    @cached_property
    def _point(self) -> Floats:
        low, high, point = self._node.lower, self._node.upper, self._node.point
        if point is None:
            bounded = np.isfinite(low) & np.isfinite(high)
            point = (np.where(bounded, low, 0.0) + np.where(bounded, high, 0.0)) / 2
        return np.minimum(np.maximum(point, low), high)

    @cached_property
    def candidates(self) -> list[int]:
        """The fractional integer variables, and the indicators of rows that fail; if there is none, those that are
        not fixed and are furthest from whole."""
        unfixed, point = self.integer & (self._node.lower < self._node.upper), self._point
        chosen = fractional(point, unfixed) | (unfixed & broken_indicators(self._stated.problem, point))
        if not chosen.any():
            distances = np.where(unfixed, np.abs(point - np.round(point)), -1.0)
            chosen = unfixed & (distances >= distances.max(initial=0.0) / 10)
        candidates = np.flatnonzero(chosen).tolist()
        if self.depth > TURNS_FROM and not np.isfinite((self.upper - self.lower)[chosen]).all():
            return [candidates[self.depth % len(candidates)]]  # or a rule could split one endless range for ever
        return candidates
