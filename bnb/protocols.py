"""All that the search loop knows of a problem and of its rules."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Protocol

from boxdro.bnb.branching.decisions import Decision, Restrict
from boxdro.bnb.branching.view import NodeView, ViewedSearch
from boxdro.bnb.node import Fate, Node
from boxdro.bnb.plugins.events import Event
from boxdro.problems.arrays import Bools


class Domain(Protocol):
    """The choices that nodes stand for."""

    names: list[str]
    integer: Bools
    sense: int  # 1 if the problem minimises, −1 if it maximises

    def root(self) -> Node: ...

    def propagate(self, node: Node, cutoff: float) -> Fate | None:
        """Narrows the node and raises its bound without an SDP, keeping every feasible choice up to `cutoff`.

        Returns the node's fate if that settles it. Changes nothing but the node.
        """
        ...

    def split(self, node: Node, decision: Decision) -> tuple[Node, Node]:
        """Two smaller nodes that cover this one. Raises PluginError if the decision gives none."""
        ...

    def own_decision(self, node: Node) -> Decision | None:
        """How to split a node that leaves a rule no candidate. None leaves it unresolved."""
        ...

    def column(self, variable: int) -> int:
        """Where a variable, as plug-ins number it, stands in `integer` and in a node's arrays."""
        ...

    def view(self, node: Node, search: ViewedSearch) -> NodeView: ...


class Relaxation(Protocol):
    """The SDPs of a node."""

    def evaluate(self, node: Node) -> Fate | None:
        """Raises the node's bound, sets its point, and offers the incumbent what it finds. None asks for a branch."""
        ...

    def estimate(self, node: Node, iterations: int | None = None) -> float:
        """A valid bound for a propagated child in a probe, infinite if it is empty. Leaves no trace in the search.

        `iterations`, at least 1, limits the SDP solver's.
        """
        ...


class BranchingRule(Protocol):
    def branch(self, node: Any) -> Decision:
        """A decision that splits the node, given as a BoxView or a MisdpView."""
        ...


@dataclass(frozen=True, slots=True)
class OpenNode:
    """What a selector sees of a node that waits. Lower bounds are better, whatever the problem's sense."""

    id: int
    parent: int | None
    depth: int
    bound: float
    preferred: bool  # of two siblings, the one nearer to the relaxation's solution


class NodeSelector(Protocol):
    def add(self, node: OpenNode) -> None: ...

    def select(self) -> OpenNode:
        """Removes and returns one of the added nodes."""
        ...


class Propagator(Protocol):
    def propagate(self, node: Any) -> Iterable[Restrict] | None:
        """Narrower ranges for the node, given as a BoxView or a MisdpView. An empty range prunes it."""
        ...


class Observer(Protocol):
    def notify(self, event: Event) -> None: ...
