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
from boxdro.bnb.branching.view import NodeView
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
    """Selects a node, propagates it, solves its relaxation and branches. Values are those of a minimisation."""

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
        self.domain = domain
        self.relaxation = relaxation
        self.incumbent = incumbent
        self.plugins = plugins
        self.solver = solver
        self.limits = limits
        self.rng = np.random.default_rng(seed)
        self.pseudocosts = Pseudocosts(len(domain.names))
        self.nodes = 0
        self.rule_calls = 0
        self.fates: Counter[str] = Counter()
        self.seconds = {"propagation": 0.0, "relaxation": 0.0, "branching": 0.0}
        self.current: Node  # the node at work; between two steps, the one that waits for the rule
        self._waiting: NodeView | None = None  # its view then
        self._frontier = Frontier(plugins.selector)
        self._visit_start = 0.0  # on the solve's clock, which stands still between the steps of an environment
        self._last_id = 0
        self._has_root = False  # nothing is known until the root is open
        self._closed_bound = math.inf  # the least bound of a node that was solved, or pruned by its bound
        self._unresolved_bound = math.inf  # and of one that could not be settled

    def run(self, node_limit: int | None = None) -> str:
        """Searches until the tree is exhausted or a limit is reached, and returns the status."""
        status = None
        while status is None:
            status = self.step(node_limit)
        return status

    def step(self, node_limit: int | None = None) -> str | None:
        """Has the rule decide the waiting node, and searches on. Returns the status, or None once another one waits."""
        try:
            if not self._has_root:
                self._frontier.add(self.domain.root())
                self._has_root = True
            if self._waiting is not None:
                self._branch_by_rule(self.current, self._waiting)
            while self._frontier:
                limit = self._reached_limit(node_limit)
                if limit and self._frontier.bound() <= self.incumbent.cutoff:
                    return limit
                fate = self._visit(self._frontier.select())
                if fate is None:
                    return None
                if fate is Fate.UNBOUNDED:
                    return "unbounded"
        except Stopped as stopped:  # the node at work is still open, so the bound holds
            return stopped.status
        except KeyboardInterrupt:
            return "interrupted"
        return self._exhausted_status()

    def bound(self) -> float:
        """No feasible choice is worth less."""
        if not self._has_root:
            return -math.inf
        return min(self._frontier.bound(), self._closed_bound, self._unresolved_bound, self.incumbent.floor)

    def signed(self, value: float) -> float | None:
        """A value in the problem's own sense, or None if it is infinite."""
        if not math.isfinite(value):
            return None
        return float(self.domain.sense * value) + 0.0  # which turns −0 into 0

    def gap(self) -> float | None:
        gap = self.incumbent.gap_to(self.bound())
        return float(gap) if math.isfinite(gap) else None

    def probe(self, node: Node, decision: Decision, iterations: int | None = None) -> tuple[float, float]:
        """Strong branching: the bounds of a decision's two children."""
        down, up = self.domain.split(node, decision)
        return self._probed_bound(down, iterations), self._probed_bound(up, iterations)

    def _probed_bound(self, child: Node, iterations: int | None) -> float:
        if self.domain.propagate(child, self.incumbent.objective_limit):
            return math.inf
        if iterations == 0:
            return child.bound
        return self.relaxation.estimate(child, iterations)

    def _reached_limit(self, node_limit: int | None) -> str | None:
        status = self.limits.reached()
        if not status and node_limit is not None and self.nodes >= node_limit:
            return "node_limit"
        return status

    def _exhausted_status(self) -> str:
        if self._unresolved_bound < math.inf and self._unresolved_bound <= self.incumbent.cutoff:
            return self.limits.reached() or "numerical_trouble"
        return "infeasible" if self.incumbent.solution is None else "optimal"

    def _visit(self, node: Node) -> Fate | None:
        """Returns None if the node is left waiting for the rule."""
        self.current = node
        self._visit_start = self.limits.elapsed()
        fate: Fate | None = Fate.BOUND
        if not node.bound > self.incumbent.cutoff:
            self.nodes += 1
            inherited = node.bound
            settled = self._propagate(node) or self._relax(node)
            self._update_pseudocosts(node, inherited, settled)
            fate = settled or self._branch(node)
        if fate is not None:
            self._close(node, fate)
        return fate

    def _close(self, node: Node, fate: Fate) -> None:
        """Takes a node off the frontier, and keeps what its bound means for the whole search."""
        pruned_by_bound = fate is not Fate.BRANCHED and node.bound > self.incumbent.cutoff
        if fate is Fate.UNRESOLVED:
            self._unresolved_bound = min(self._unresolved_bound, node.bound)
        elif fate is Fate.UNBOUNDED:
            self._unresolved_bound = -math.inf
        elif fate is Fate.SOLVED or pruned_by_bound:
            self._closed_bound = min(self._closed_bound, self.incumbent.rounded(node.bound))
        self._frontier.remove(node)
        self.fates[fate.value] += 1
        if self.plugins.observers:
            self._notify(node, fate)

    def _propagate(self, node: Node) -> Fate | None:
        """Alternates the domain's own propagation with the users' propagators."""
        start = time.perf_counter()
        fate = self.domain.propagate(node, self.incumbent.objective_limit)
        while not fate and self._apply_propagators(node):
            if (node.lower > node.upper).any():
                fate = Fate.PROPAGATION
            else:
                fate = self.domain.propagate(node, self.incumbent.objective_limit)
            if not self.domain.integer.all():  # real ranges can shrink for ever
                break
        self.seconds["propagation"] += time.perf_counter() - start
        return fate or self._prune_by_bound(node)

    def _apply_propagators(self, node: Node) -> bool:
        """Tells whether a range changed. Stops at the first range that is empty."""
        changed = False
        for propagator in self.plugins.propagators:
            restrictions = propagator.propagate(self.domain.view(node, self))
            for restriction in restrictions or ():
                _check_restriction(node, restriction, propagator)
                column = self.domain.column(restriction.variable)
                changed |= self._restrict(node, column, restriction)
                if node.lower[column] > node.upper[column]:
                    return True
        return changed

    def _restrict(self, node: Node, column: int, restriction: Restrict) -> bool:
        """Tells whether the range changed."""
        lower = restriction.lower
        upper = restriction.upper
        if lower == math.inf or upper == -math.inf:  # empty, even for a variable without bounds
            lower = math.inf
            upper = -math.inf
        if self.domain.integer[column]:
            lower = np.ceil(lower - ROUNDING)
            upper = np.floor(upper + ROUNDING)
        if lower <= node.lower[column] and upper >= node.upper[column]:
            return False
        node.lower[column] = max(node.lower[column], lower)
        node.upper[column] = min(node.upper[column], upper)
        return True

    def _relax(self, node: Node) -> Fate | None:
        start = time.perf_counter()
        fate = self.relaxation.evaluate(node)
        self.seconds["relaxation"] += time.perf_counter() - start
        return fate or self._prune_by_bound(node)

    def _prune_by_bound(self, node: Node) -> Fate | None:
        node.bound = self.incumbent.rounded(node.bound)
        return Fate.BOUND if node.bound > self.incumbent.cutoff else None

    def _update_pseudocosts(self, node: Node, inherited: float, fate: Fate | None) -> None:
        """Credits the gain of a node to the split that made it. A pruned node gained all the way to the incumbent."""
        if not (isinstance(node.decision, Split) and node.distance > LEAST_PUSH):
            return
        is_pruned = fate not in (None, Fate.SOLVED, Fate.UNRESOLVED)
        reached = self.incumbent.target if is_pruned else node.bound
        gain = reached - inherited
        if math.isfinite(gain):
            self.pseudocosts.record(node.decision.variable, node.side, max(gain, 0.0) / node.distance)

    def _branch(self, node: Node) -> Fate | None:
        """Leaves a node with candidates waiting for the rule."""
        start = time.perf_counter()
        view = self.domain.view(node, self)
        fate = None
        if view.candidates:
            self._waiting = view
        else:
            fate = self._branch_by_domain(node)
        self.seconds["branching"] += time.perf_counter() - start
        return fate

    def _branch_by_domain(self, node: Node) -> Fate:
        decision = self.domain.own_decision(node)
        if decision is None:
            return Fate.UNRESOLVED
        self._open_children(node, decision, self.domain.split(node, decision))
        return Fate.BRANCHED

    def _branch_by_rule(self, node: Node, view: NodeView) -> None:
        start = time.perf_counter()
        self._waiting = None
        self.rule_calls += 1
        decision = self.plugins.branching.branch(view)
        try:
            children = self.domain.split(node, decision)
        except PluginError as error:
            title = title_of("branching", self.plugins.branching)
            raise PluginError(f"{title} gave a bad decision at node {node.id}: {error}") from None
        self._open_children(node, decision, children)
        self.seconds["branching"] += time.perf_counter() - start
        self._close(node, Fate.BRANCHED)

    def _open_children(self, parent: Node, decision: Decision, children: tuple[Node, Node]) -> None:
        down, up = children
        preferred = up if up.distance <= down.distance else down
        for side, child in enumerate(children):
            self._last_id += 1
            child.id = self._last_id
            child.parent = parent.id
            child.depth = parent.depth + 1
            child.decision = decision
            child.side = side
            self._frontier.add(child, preferred=child is preferred)

    def _notify(self, node: Node, fate: Fate) -> None:
        seconds = self.limits.elapsed()
        event = Event(
            node=node.id,
            parent=node.parent,
            depth=node.depth,
            decision=node.decision,
            side=node.side,
            fate=fate.value,
            node_bound=self.signed(node.bound),
            node_seconds=seconds - self._visit_start,
            objective=self.signed(self.incumbent.value),
            bound=self.signed(self.bound()),
            gap=self.gap(),
            nodes=self.nodes,
            open_nodes=len(self._frontier),
            sdp_solves=self.solver.solves,
            seconds=seconds,
        )
        for observer in self.plugins.observers:
            observer.notify(event)


def _check_restriction(node: Node, restriction: object, propagator: Propagator) -> None:
    try:
        if not isinstance(restriction, Restrict):
            raise PluginError(f"{restriction!r:.80} is not a Restrict")
        check_variable(node, restriction.variable)
    except PluginError as error:
        title = title_of("propagators", propagator)
        raise PluginError(f"{title} gave a bad restriction at node {node.id}: {error}") from None
