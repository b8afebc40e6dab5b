"""A solve that its caller takes from one decision to the next. In between, nothing of it runs, not even its clock."""

from __future__ import annotations

import contextlib
import dataclasses
import weakref
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from boxdro.bnb.branching.decisions import Decision
from boxdro.bnb.branching.view import NodeView
from boxdro.bnb.node import Node
from boxdro.bnb.result import Result
from boxdro.bnb.search import Search
from boxdro.bnb.settings import Settings
from boxdro.bnb.solve import StagedSolve
from boxdro.problems.box.problem import Problem
from boxdro.problems.clock import Stopped
from boxdro.problems.errors import InputError
from boxdro.problems.input.files import PathLike

if TYPE_CHECKING:
    from boxdro.problems.misdp.model import Misdp


class Agent:
    """The branching rule of an episode, which passes on the caller's decision. Results show its name."""

    decision: Decision

    def branch(self, node: NodeView) -> Decision:
        return self.decision


class Episode:
    """After `start` and each `decide`, either a `node` waits for a decision or there is a `result`.

    Ctrl-C closes it and raises KeyboardInterrupt, so that a loop over many episodes stops too.
    """

    def __init__(self, problem: Problem | Misdp, settings: Settings, source: PathLike | None) -> None:
        self.node: NodeView | None = None
        self.result: Result | None = None
        self._agent = Agent()
        self._node_limit = settings.node_limit
        self._staged = StagedSolve(problem, dataclasses.replace(settings, branching=self._agent), 0.0, source)
        self._close_files = weakref.finalize(self, self._staged.close)

    @property
    def nodes(self) -> int:
        return self._staged.search.nodes if self.result is None else self.result.nodes

    def start(self) -> None:
        with self._closing_at_the_end(), contextlib.ExitStack() as running:
            self.result = self._staged.start(running)
            if self.result is None:
                self._search_on()

    def decide(self, decision: Decision) -> None:
        """Raises PluginError, and changes nothing, if the decision does not split the node."""
        search = self._staged.search
        with np.errstate(all="ignore"):
            search.domain.split(search.current, decision)
        self._agent.decision = decision
        self.node = None
        with self._closing_at_the_end(), self._staged.running():
            self._search_on()

    def probe(self, node: Node, decision: Decision, iterations: int | None) -> tuple[float, float]:
        """Wakes the solve for a probe of the waiting node."""
        search = self._staged.search
        if self.node is None or node is not search.current:
            raise InputError(f"node {node.id} can no longer be probed: the search has moved on")
        bounds = (node.bound, node.bound)  # if the time runs out; the next step then ends the search
        with self._staged.running(), contextlib.suppress(Stopped):
            bounds = search.probe(node, decision, iterations)
        if search.limits.interrupted:
            self.close()
            raise KeyboardInterrupt
        return bounds

    def close(self) -> None:
        self.node = None
        self._close_files()

    def _search_on(self) -> None:
        search = self._staged.search
        status = search.step(self._node_limit)
        if search.limits.interrupted or status == "interrupted":
            raise KeyboardInterrupt
        if status is None:
            self.node = search.domain.view(search.current, _RestingSearch(search, self))
        else:
            self.result = self._staged.finish(status, names_conflict=True)

    @contextlib.contextmanager
    def _closing_at_the_end(self) -> Iterator[None]:
        """The search has ended, or has failed, if no node waits."""
        try:
            yield
        finally:
            if self.node is None:
                self.close()
        if self.result is not None and self.result.status == "interrupted":
            raise KeyboardInterrupt


class _RestingSearch:
    """What the caller's view of a node reads: the search, but with the episode's probes."""

    def __init__(self, search: Search, episode: Episode) -> None:
        self.domain = search.domain
        self.incumbent = search.incumbent
        self.rng = search.rng
        self.pseudocosts = search.pseudocosts
        self.probe = episode.probe
