"""The one branch-and-bound loop, for box problems and general MISDPs alike."""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from boxdro.bnb.branching.decisions import Decision, Restrict, Split
from boxdro.bnb.branching.pseudocosts import Pseudocosts
from boxdro.bnb.frontier import Frontier
from boxdro.bnb.incumbent import Incumbent
from boxdro.bnb.node import Fate, Node, check_variable
from boxdro.bnb.plugins.events import Event
from boxdro.bnb.plugins.loading import title_of
from boxdro.bnb.protocols import BranchingRule, Domain, NodeSelector, Observer, Propagator, Relaxation
from boxdro.bnb.termination import SolveLimits
from boxdro.problems.clock import Stopped
from boxdro.problems.errors import PluginError
from boxdro.relaxations.conic.solver import ConicSolver

# Tolerances, in units of an integer variable.
ROUNDING = 1e-9  # a propagator's end that is this near a whole number has only missed it by rounding
LEAST_PUSH = 1e-6  # a split that moved its variable less says nothing about the gain for each unit


@dataclass(frozen=True)
class Plugins:
    branching: BranchingRule
    selector: NodeSelector
    propagators: Sequence[Propagator] = ()
    observers: Sequence[Observer] = ()


class Search:
    def __init__(
        self,
        domain: Domain,
        relaxation: Relaxation,
        incumbent: Incumbent,
        plugins: Plugins,
        solver: ConicSolver,
        limits: SolveLimits,
        *,
        seed: int = 0,
    ) -> None:
        self.domain, self.relaxation, self.incumbent = domain, relaxation, incumbent
        self.plugins, self.solver, self.limits = plugins, solver, limits
        self.rng = np.random.default_rng(seed)
        self.pseudocosts = Pseudocosts(len(domain.names))
        self.nodes = 0
        self.fates: Counter[str] = Counter()
        self.seconds = {"propagation": 0.0, "relaxation": 0.0, "branching": 0.0}
        self._frontier = Frontier(plugins.selector)
        self._created = 0
        self._rootless = True  # nothing is known until the root is open
        self._closed = math.inf  # the least bound of a node that was solved, or pruned by its bound
        self._unresolved = math.inf  # and of one that could not be settled

    def run(self, nodes: int | None = None) -> str:
        """Searches until the tree is exhausted, a limit is reached or `nodes` are spent, and returns the status."""
        try:
            self._frontier.add(self.domain.root())
            self._rootless = False
            while self._frontier:
                stop = self.limits.reached() or (nodes is not None and self.nodes >= nodes and "node_limit")
                if stop and self._frontier.bound() <= self.incumbent.cutoff:
                    return stop
                if self._visit(self._frontier.select()) is Fate.UNBOUNDED:
                    return "unbounded"
        except Stopped as stopped:  # the node at work is still open, so the bound holds
            return stopped.status
        except KeyboardInterrupt:
            return "interrupted"
        if self._unresolved < math.inf and self._unresolved <= self.incumbent.cutoff:
            return self.limits.reached() or "numerical_trouble"
        return "infeasible" if self.incumbent.solution is None else "optimal"

    def bound(self) -> float:
        """No feasible choice is worth less."""
        if self._rootless:
            return -math.inf
        return min(self._frontier.bound(), self._closed, self._unresolved, self.incumbent.floor)

    def signed(self, value: float) -> float | None:
        """A value in the problem's own sense, or None if it is infinite."""
        return float(self.domain.sense * value) + 0.0 if math.isfinite(value) else None

    def gap(self) -> float | None:
        gap = self.incumbent.gap_to(self.bound())
        return float(gap) if math.isfinite(gap) else None

    def probe(self, node: Node, decision: Decision) -> tuple[float, float]:
        limit = self.incumbent.objective_limit
        down, up = (
            math.inf if self.domain.propagate(child, limit) else self.relaxation.estimate(child)
            for child in self.domain.split(node, decision)
        )
        return down, up

    def _visit(self, node: Node) -> Fate:
        start, inherited = time.perf_counter(), node.bound
        if node.bound > self.incumbent.cutoff:
            fate = Fate.BOUND
        else:
            self.nodes += 1
            settled = self._propagate(node) or self._relax(node)
            self._learn(node, inherited, settled)
            fate = settled or self._branch(node)
        if fate is Fate.UNRESOLVED:
            self._unresolved = min(self._unresolved, node.bound)
        elif fate is Fate.UNBOUNDED:
            self._unresolved = -math.inf
        elif fate is Fate.SOLVED or (fate is not Fate.BRANCHED and node.bound > self.incumbent.cutoff):
            self._closed = min(self._closed, self.incumbent.rounded(node.bound))
        self._frontier.remove(node)
        self.fates[fate.value] += 1
        if self.plugins.observers:
            self._notify(node, fate, time.perf_counter() - start)
        return fate

    def _propagate(self, node: Node) -> Fate | None:
        start = time.perf_counter()
        fate = self.domain.propagate(node, self.incumbent.objective_limit)
        while not fate and self._restrict(node):
            empty = (node.lower > node.upper).any()
            fate = Fate.PROPAGATION if empty else self.domain.propagate(node, self.incumbent.objective_limit)
            if not self.domain.integer.all():  # real ranges can shrink for ever
                break
        self.seconds["propagation"] += time.perf_counter() - start
        return fate or self._cut_off(node)

    def _restrict(self, node: Node) -> bool:
        """Applies the users' propagators, and tells whether a range changed."""
        changed = False
        for propagator in self.plugins.propagators:
            for limit in propagator.propagate(self.domain.view(node, self)) or ():
                try:
                    if not isinstance(limit, Restrict):
                        raise PluginError(f"{limit!r:.80} is not a Restrict")
                    check_variable(node, index := limit.variable)
                except PluginError as error:
                    title = title_of("propagators", propagator)
                    raise PluginError(f"{title} gave a bad restriction at node {node.id}: {error}") from None
                low, high = limit.lower, limit.upper
                if low == math.inf or high == -math.inf:  # empty, even for a variable without bounds
                    low, high = math.inf, -math.inf
                if self.domain.integer[index]:
                    low, high = np.ceil(low - ROUNDING), np.floor(high + ROUNDING)
                if low > node.lower[index] or high < node.upper[index]:
                    node.lower[index], node.upper[index] = max(node.lower[index], low), min(node.upper[index], high)
                    changed = True
                if node.lower[index] > node.upper[index]:
                    return True
        return changed

    def _relax(self, node: Node) -> Fate | None:
        start = time.perf_counter()
        fate = self.relaxation.evaluate(node)
        self.seconds["relaxation"] += time.perf_counter() - start
        return fate or self._cut_off(node)

    def _cut_off(self, node: Node) -> Fate | None:
        node.bound = self.incumbent.rounded(node.bound)
        return Fate.BOUND if node.bound > self.incumbent.cutoff else None

    def _learn(self, node: Node, inherited: float, fate: Fate | None) -> None:
        """Credits the gain of a node to the split that made it. A pruned node gained all the way to the incumbent."""
        if isinstance(node.decision, Split) and node.distance > LEAST_PUSH:
            gain = (node.bound if fate in (None, Fate.SOLVED, Fate.UNRESOLVED) else self.incumbent.value) - inherited
            if math.isfinite(gain):
                self.pseudocosts.record(node.decision.variable, node.side, max(gain, 0.0) / node.distance)

    def _branch(self, node: Node) -> Fate:
        start = time.perf_counter()
        view = self.domain.view(node, self)
        if not view.candidates:
            return Fate.UNRESOLVED
        decision = self.plugins.branching.branch(view)
        try:
            children = self.domain.split(node, decision)
        except PluginError as error:
            title = title_of("branching", self.plugins.branching)
            raise PluginError(f"{title} gave a bad decision at node {node.id}: {error}") from None
        preferred = int(children[1].distance <= children[0].distance)
        for side, child in enumerate(children):
            self._created += 1
            child.id, child.parent, child.depth = self._created, node.id, node.depth + 1
            child.decision, child.side = decision, side
            self._frontier.add(child, side == preferred)
        self.seconds["branching"] += time.perf_counter() - start
        return Fate.BRANCHED

    def _notify(self, node: Node, fate: Fate, seconds: float) -> None:
        event = Event(
            node=node.id,
            parent=node.parent,
            depth=node.depth,
            decision=node.decision,
            side=node.side,
            fate=fate.value,
            node_bound=self.signed(node.bound),
            node_seconds=seconds,
            objective=self.signed(self.incumbent.value),
            bound=self.signed(self.bound()),
            gap=self.gap(),
            nodes=self.nodes,
            open_nodes=len(self._frontier),
            sdp_solves=self.solver.solves,
            seconds=self.limits.elapsed(),
        )
        for observer in self.plugins.observers:
            observer.notify(event)
