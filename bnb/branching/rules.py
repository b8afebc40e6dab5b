"""The branching rules that suit every kind of problem."""

import math

from boxdro.bnb.branching.decisions import Decision
from boxdro.bnb.branching.view import NodeView

# What a smaller gain counts as: a share of the node's bound, and a floor that keeps products apart at a bound of 0.
LEAST_GAIN, GAIN_FLOOR = 1e-6, 1e-12


def _score(down: float, up: float, node: NodeView) -> float:
    """The product of two gains, where neither counts as nothing."""
    least = (LEAST_GAIN * abs(node.bound) or GAIN_FLOOR) if math.isfinite(node.bound) else LEAST_GAIN
    return max(down, least) * max(up, least)


def _predicted(node: NodeView, variable: int) -> float:
    down, up = node.pseudocosts[variable] * node.distances(variable)
    return _score(down, up, node)


def _probed(node: NodeView, variable: int) -> float:
    down, up = (min(bound, node.incumbent) - node.bound for bound in node.probe(node.split(variable)))
    return 0.0 if math.isnan(down + up) else _score(down, up, node)


class Pseudocost:
    """The variable whose past splits promise the most."""

    def branch(self, node: NodeView) -> Decision:
        return node.split(max(node.candidates, key=lambda variable: _predicted(node, variable)))


class Strong:
    """Probes every candidate and takes the best."""

    def branch(self, node: NodeView) -> Decision:
        return node.split(max(node.candidates, key=lambda variable: _probed(node, variable)))


class Reliability:
    """Probes the most promising variables until they have a history, then trusts their pseudocosts."""

    def __init__(self, history: int = 2, probes: int = 4) -> None:
        self._history, self._probes = history, probes

    def branch(self, node: NodeView) -> Decision:
        scores = {variable: _predicted(node, variable) for variable in node.candidates}
        unreliable = [variable for variable in scores if node.pseudocost_counts[variable].min() < self._history]
        for variable in sorted(unreliable, key=scores.__getitem__, reverse=True)[: self._probes]:
            scores[variable] = _probed(node, variable)
        return node.split(max(scores, key=scores.__getitem__))


class Random:
    """Any candidate, drawn from the solve's seed."""

    def branch(self, node: NodeView) -> Decision:
        return node.split(int(node.rng.choice(node.candidates)))


SHARED_RULES = {"pseudocost": Pseudocost, "strong": Strong, "reliability": Reliability, "random": Random}
