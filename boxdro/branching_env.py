"""The search as an environment for learned branching rules."""

from __future__ import annotations

import operator
import os
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self, Unpack

import numpy as np

from boxdro.api import ProblemLike, load, warn_of_modelling, warnings_about
from boxdro.bnb.branching.decisions import Decision
from boxdro.bnb.branching.features import SharedFeatures, relative, shared_features
from boxdro.bnb.branching.rules import strong_score
from boxdro.bnb.branching.view import NodeView
from boxdro.bnb.episode import Episode
from boxdro.bnb.settings import Options, Settings
from boxdro.problems.arrays import Floats
from boxdro.problems.box.problem import Problem
from boxdro.problems.errors import InputError

if TYPE_CHECKING:
    from boxdro.problems.misdp.model import Misdp

LIMITS = ("time_limit", "node_limit")  # the statuses of a truncated episode


class BranchingEnv:
    """The search, one decision at a time, with Gymnasium's signatures. It takes the options of `solve`.

    Nothing runs between two calls, so an environment may be dropped at any time, and several may take turns.
    """

    def __init__(self, problem: ProblemLike | Misdp, **options: Unpack[Options]) -> None:
        settings = _settings_of(options)
        self._options = options
        self._source = problem if isinstance(problem, str | os.PathLike) else None
        self._problem = load(problem)
        warn_of_modelling(self._problem, settings)
        own_features, _ = _own_features(isinstance(self._problem, Problem))
        self.feature_names: tuple[str, ...] = (*SharedFeatures._fields, *own_features._fields)
        self._episode: Episode | None = None
        self._rewarded_nodes = 0

    def reset(
        self, *, seed: int | None = None, options: Mapping[str, Any] | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        """Searches anew, up to the first decision. The seed and the options replace the environment's for this search.

        If no decision is needed, the observation has no row and `info` has the result.
        """
        if not isinstance(options, Mapping | None):
            raise InputError(f"options: expected a dictionary of the options of solve, not {options!r:.60}")
        changes = {} if seed is None else {"seed": seed}
        settings = _settings_of({**self._options, **(options or {}), **changes})
        self.close()
        episode = Episode(self._problem, settings, self._source)
        episode.start()
        self._episode = episode
        self._rewarded_nodes = 0
        return self._outlook(episode)

    def step(self, action: int | Decision) -> tuple[Floats, float, bool, bool, dict[str, Any]]:
        """Takes a decision, or the usual split of a row's candidate. After a bad action, the same node still waits.

        The rewards of a search add up to minus its nodes. One that has ended in `reset` has one step, with any action.
        """
        episode = self._episode
        if episode is None or episode.result is None:
            decision = _decision_of(action, self._waiting_node())
            assert episode is not None
            episode.decide(decision)

        reward = float(self._rewarded_nodes - episode.nodes)
        self._rewarded_nodes = episode.nodes
        observation, info = self._outlook(episode)
        if episode.result is None:
            return observation, reward, False, False, info
        self.close()
        truncated = episode.result.status in LIMITS
        return observation, reward, not truncated, truncated, info

    def strong_scores(self, iterations: int | None = None) -> Floats:
        """The score that the rule `strong` gives each row, as a share of the best. The search stays as it was.

        `iterations` limits the probes, as in `node.probe`.
        """
        if self._episode is not None and self._episode.result is not None:
            return np.zeros(0)
        node = self._waiting_node()
        with np.errstate(all="ignore"):
            scores = [strong_score(node, variable, iterations) for variable in node.candidates]
        return relative(np.array(scores))

    @staticmethod
    def observe(node: Any) -> Floats:
        """The observation of a node, so that a learned rule can be a plug-in."""
        if not isinstance(node, NodeView):
            raise InputError(f"expected the node that a rule is given, not {node!r:.60}")
        _, own_features = _own_features(hasattr(node, "free_boxes"))
        with np.errstate(all="ignore"):
            return np.column_stack([*shared_features(node), *own_features(node)])

    def close(self) -> None:
        """Ends the search, and closes its trace. Dropping the environment does the same."""
        if self._episode is not None:
            self._episode.close()
        self._episode = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _waiting_node(self) -> NodeView:
        if self._episode is None or self._episode.node is None:
            raise InputError("no search is under way; call reset")
        return self._episode.node

    def _outlook(self, episode: Episode) -> tuple[Floats, dict[str, Any]]:
        """The observation and the `info`."""
        result = episode.result
        if result is None:
            return self.observe(episode.node), {"node": episode.node}
        for message in warnings_about(result):
            warnings.warn(message, stacklevel=3)
        return np.zeros((0, len(self.feature_names))), {"node": None, "result": result}


def _settings_of(options: Mapping[str, Any]) -> Settings:
    if options.get("branching") is not None:
        raise InputError("branching: an environment has no rule; its actions are the decisions")
    return Settings.of(**options)


def _own_features(is_box_problem: bool) -> tuple[Any, Any]:
    """The features of one kind of problem: their class and their function. The other engine is not loaded."""
    if is_box_problem:
        from boxdro.bnb.box.branching.features import BoxFeatures, box_features

        return BoxFeatures, box_features
    from boxdro.bnb.misdp.branching.features import MisdpFeatures, misdp_features

    return MisdpFeatures, misdp_features


def _decision_of(action: Any, node: NodeView) -> Decision:
    if isinstance(action, Decision):
        return action
    try:
        row = operator.index(action)  # also the integers of NumPy and of learning libraries
    except TypeError:
        row = -1
    count = len(node.candidates)
    if isinstance(action, bool) or not 0 <= row < count:
        raise InputError(f"action: expected a decision or a row's number from 0 to {count - 1}, not {action!r:.60}")
    return node.split(node.candidates[row])
