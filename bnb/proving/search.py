"""Runs the search loop on the nodes of a proof. A node has the same number in the search and in the proof."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from typing import Protocol

import numpy as np

from boxdro.bnb.branching.decisions import Decision, Split
from boxdro.bnb.branching.view import NodeView, ViewedSearch
from boxdro.bnb.incumbent import Incumbent
from boxdro.bnb.node import Fate, Node, split_range
from boxdro.bnb.node_selection import BestBound
from boxdro.bnb.protocols import BranchingRule, OpenNode
from boxdro.bnb.proving.floats import as_float, float_ranges
from boxdro.bnb.proving.job import ProofJob, ProofOutcome
from boxdro.bnb.proving.propagation import ExactPropagator
from boxdro.bnb.proving.writer import ProofWriter
from boxdro.bnb.search import Plugins, Search
from boxdro.relaxations.proofs.tree import CUTOFF

MOST_OPEN_RANGES = 1_000_000  # in all open nodes together, which bounds the memory of the prover and of the checker
MOST_OPEN_NODES = 5_000
ROUNDS = 5  # of propagating the tree's rows and the node's own
WORK_LIMIT = "work_limit"  # the status of a proof that has taken more work than it may without a time limit

STOP_CAUSES = {
    "time_limit": "the time limit came first",
    "interrupted": "it was interrupted",
    WORK_LIMIT: "it would take much longer than the solve; give a time limit to let it go on",
}


class ProofRelaxation(Protocol):
    def evaluate(self, node: Node) -> Fate | None:
        """Closes or refutes the proof's node and returns a fate, or sets the node's point and returns None."""
        ...


class ProofDomain:
    """The search's nodes hold the ranges of the proof's nodes as floats.

    Each node is propagated by the propagator's rows, and by those of the `node_rows` that were derived above it.
    """

    def __init__(
        self,
        writer: ProofWriter,
        propagator: ExactPropagator,
        sense: int,
        view: Callable[[Node, ViewedSearch], NodeView],
        node_rows: Sequence[str] = (CUTOFF,),
    ) -> None:
        self.integer = np.array(writer.tree.model.integer, dtype=bool)
        self.names = [f"x[{index}]" for index in range(len(self.integer))]
        self.sense = sense
        self._writer = writer
        self._propagator = propagator
        self._view = view
        self._node_rows = node_rows

    def root(self) -> Node:
        return Node(*float_ranges(self._writer.tree.open_nodes[0]))

    def copy_ranges(self, node: Node, variables: Iterable[int]) -> None:
        """From the proof's node to the search's."""
        exact = self._writer.tree.open_nodes[node.id]
        for variable in variables:
            lower = exact.lower[variable]
            upper = exact.upper[variable]
            node.lower[variable] = -math.inf if lower is None else as_float(lower)
            node.upper[variable] = math.inf if upper is None else as_float(upper)

    def propagate(self, node: Node, cutoff: float) -> Fate | None:
        """The proof has its own cutoff."""
        moved = [node.decision.variable] if isinstance(node.decision, Split) else []
        for _ in range(ROUNDS):
            by_own_rows = self._narrow_by_node_rows(node.id)
            if by_own_rows is None:
                return Fate.BOUND
            by_shared_rows = self._propagator.propagate(node.id, [*moved, *by_own_rows])
            if by_shared_rows is None:
                return Fate.PROPAGATION
            self.copy_ranges(node, [*by_own_rows, *by_shared_rows])
            if not by_shared_rows:
                break
            moved = []
        return None

    def _narrow_by_node_rows(self, number: int) -> list[int] | None:
        rows = self._writer.tree.open_nodes[number].rows
        narrowed = []
        for name in self._node_rows:
            if name in rows:
                variables = self._propagator.narrow_by(number, name, rows[name])
                if variables is None:
                    return None
                narrowed += variables
        return narrowed

    def split(self, node: Node, decision: Decision) -> tuple[Node, Node]:
        assert isinstance(decision, Split)
        return split_range(node, decision, self.integer)

    def column(self, variable: int) -> int:
        return variable

    def own_decision(self, node: Node) -> Decision | None:
        return None

    def view(self, node: Node, search: ViewedSearch) -> NodeView:
        return self._view(node, search)


class _WrittenBranching:
    """Writes the split that a rule has chosen. The rule must not probe, as a probe's steps could not be taken back."""

    def __init__(self, rule: BranchingRule, writer: ProofWriter) -> None:
        self._rule = rule
        self._writer = writer

    def branch(self, node: NodeView) -> Decision:
        decision = self._rule.branch(node)
        assert isinstance(decision, Split)
        at = math.floor(decision.at) if node.integer[decision.variable] else Fraction(decision.at)
        self._writer.split(node.id, decision.variable, at)
        return decision


class _BestBoundWithinMemory:
    """The lowest bound first, which leaves a stopped proof its best bound. With many open nodes it goes depth first."""

    def __init__(self, most_open: int) -> None:
        self._room = most_open
        self._by_bound = BestBound()
        self._stack: list[OpenNode] = []

    def add(self, node: OpenNode) -> None:
        if self._room > 0 and not self._stack:
            self._room -= 1
            self._by_bound.add(node)
        else:
            self._stack.append(node)

    def select(self) -> OpenNode:
        if self._stack:
            return self._stack.pop()
        self._room += 1
        return self._by_bound.select()


class _WithoutProbes:
    def __init__(self, relaxation: ProofRelaxation) -> None:
        self.evaluate = relaxation.evaluate

    def estimate(self, node: Node, iterations: int | None = None) -> float:
        return node.bound


def search_proof(
    writer: ProofWriter, domain: ProofDomain, relaxation: ProofRelaxation, rule: BranchingRule, job: ProofJob
) -> ProofOutcome:
    """Searches from the open root, and finishes the proof. The outcome has a cause only if the search was stopped.

    The relaxation may stop it by raising Stopped(WORK_LIMIT).
    """
    incumbent = Incumbent(gap=0.0)  # it prunes nothing, since only a step may close a node
    if writer.cutoff is not None:
        incumbent.value = as_float(writer.cutoff)
    most_open = min(MOST_OPEN_NODES, MOST_OPEN_RANGES // max(1, len(domain.integer)))
    plugins = Plugins(_WrittenBranching(rule, writer), _BestBoundWithinMemory(most_open), observers=job.observers)
    search = Search(domain, _WithoutProbes(relaxation), incumbent, plugins, job.solver, job.limits)
    status = search.run()
    return ProofOutcome(writer.finish(), search.nodes, STOP_CAUSES.get(status))
