"""What rules and propagators see of a node, for any kind of problem."""

from __future__ import annotations

from functools import cached_property
from typing import Protocol

import numpy as np

from boxdro.bnb.branching.decisions import Decision, Split, is_index
from boxdro.bnb.branching.pseudocosts import Pseudocosts
from boxdro.bnb.incumbent import Incumbent, relative_gap
from boxdro.bnb.node import Node
from boxdro.problems.arrays import Bools, Floats, Ints, read_only
from boxdro.problems.errors import PluginError


class ViewedDomain(Protocol):
    """What a view reads of a domain."""

    names: list[str]
    integer: Bools

    def split(self, node: Node, decision: Decision) -> tuple[Node, Node]: ...


class ViewedSearch(Protocol):
    """What a view reads of the search."""

    incumbent: Incumbent
    rng: np.random.Generator
    pseudocosts: Pseudocosts

    @property
    def domain(self) -> ViewedDomain: ...

    def probe(self, node: Node, decision: Decision, iterations: int | None) -> tuple[float, float]: ...


def point_or_middle(node: Node) -> Floats:
    """The relaxation's solution; without one, the middle of each finite range, and 0 for the others."""
    if node.point is not None:
        return node.point
    bounded = np.isfinite(node.lower) & np.isfinite(node.upper)
    lower = np.where(bounded, node.lower, 0.0)
    upper = np.where(bounded, node.upper, 0.0)
    return (lower + upper) / 2


class NodeView:
    """A read-only node. Objective values are those of a minimisation: a maximised objective is negated."""

    def __init__(self, node: Node, search: ViewedSearch) -> None:
        self._node = node
        self._search = search

    @property
    def id(self) -> int:
        return self._node.id

    @property
    def depth(self) -> int:
        return self._node.depth

    @property
    def bound(self) -> float:
        return self._node.bound

    @property
    def incumbent(self) -> float:
        """The best objective value so far, or the user's cutoff if that is better; infinite without either."""
        return self._search.incumbent.target

    @property
    def cutoff(self) -> float:
        """A node with a higher bound is pruned."""
        return self._search.incumbent.cutoff

    @property
    def gap(self) -> float:
        """The relative gap between the node's bound and the incumbent, infinite without either."""
        return relative_gap(self.incumbent, self.bound)

    @property
    def objective_step(self) -> float:
        """All objective values differ by multiples of this; 0 if no such step is known."""
        return self._search.incumbent.step

    @property
    def rng(self) -> np.random.Generator:
        """Random numbers from the solve's seed."""
        return self._search.rng

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self._search.domain.names)

    @cached_property
    def integer(self) -> Bools:
        return read_only(self._search.domain.integer)

    @cached_property
    def lower(self) -> Floats:
        return read_only(self._node.lower)

    @cached_property
    def upper(self) -> Floats:
        return read_only(self._node.upper)

    @cached_property
    def cost(self) -> Floats:
        """The objective's slope in each variable. Each kind of problem has its own."""
        raise NotImplementedError

    @cached_property
    def values(self) -> Floats:
        """The relaxation's solution; where it has none, a point within the ranges."""
        return read_only(np.clip(point_or_middle(self._node), self._node.lower, self._node.upper))

    @cached_property
    def candidates(self) -> list[int]:
        """The variables worth splitting; never empty when a rule is asked."""
        return np.flatnonzero(self.integer & (self.lower < self.upper)).tolist()

    @cached_property
    def pseudocosts(self) -> Floats:
        """For each variable, the mean bound gained for each unit that it was pushed down and up."""
        return read_only(self._search.pseudocosts.means())

    @cached_property
    def pseudocost_counts(self) -> Ints:
        return read_only(self._search.pseudocosts.counts)

    def split(self, variable: int) -> Split:
        """The usual split of a candidate: at the relaxation's value."""
        at = min(np.floor(self.values[variable]), self.upper[variable] - 1)
        return Split(variable, float(at))

    def distances(self, variable: int) -> tuple[float, float]:
        """How far the usual split pushes a variable down and up: the units of its pseudocosts."""
        down, up = self._search.domain.split(self._node, self.split(variable))
        return down.distance, up.distance

    def undecided(self, decision: Decision) -> bool:
        """Whether a decision splits the node, so that a rule may return it."""
        try:
            self._search.domain.split(self._node, decision)
        except PluginError:
            return False
        return True

    def probe(self, decision: Decision, iterations: int | None = None) -> tuple[float, float]:
        """The bounds of a decision's two children, infinite for one that is pruned. The search stays as it was.

        A child is propagated, and its SDP gets at most `iterations`; with 0 it is not solved. The bounds still hold.
        """
        if iterations is None:
            return self._search.probe(self._node, decision, None)
        if not is_index(iterations):
            raise PluginError(f"a probe's iterations are a whole number from 0 up, or None, not {iterations!r:.60}")
        return self._search.probe(self._node, decision, int(iterations))
