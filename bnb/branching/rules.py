"""The branching rules that suit every kind of problem."""

import math

from boxdro.bnb.branching.decisions import Decision
from boxdro.bnb.branching.view import NodeView

LEAST_GAIN = 1e-6  # of the node's bound: what a smaller gain counts as
GAIN_FLOOR = 1e-12  # the same at a bound of 0, where it keeps the products apart


def _product_score(down: float, up: float, node: NodeView) -> float:
    """The product of two gains, where neither counts as nothing."""
    least = LEAST_GAIN
    if math.isfinite(node.bound):
        least = LEAST_GAIN * abs(node.bound) or GAIN_FLOOR
    return max(down, least) * max(up, least)


def _pseudocost_score(node: NodeView, variable: int) -> float:
    down, up = node.pseudocosts[variable] * node.distances(variable)
    return _product_score(down, up, node)


def _strong_score(node: NodeView, variable: int) -> float:
    down_bound, up_bound = node.probe(node.split(variable))
    down = min(down_bound, node.incumbent) - node.bound
    up = min(up_bound, node.incumbent) - node.bound
    if math.isnan(down + up):
        return 0.0
    return _product_score(down, up, node)


class Pseudocost:
    """The variable whose past splits promise the most."""

    def branch(self, node: NodeView) -> Decision:
        best = max(node.candidates, key=lambda variable: _pseudocost_score(node, variable))
        return node.split(best)


class Strong:
    """Probes every candidate and takes the best."""

    def branch(self, node: NodeView) -> Decision:
        best = max(node.candidates, key=lambda variable: _strong_score(node, variable))
        return node.split(best)


class Reliability:
    """Probes the most promising variables until they have a history, then trusts their pseudocosts."""

    def __init__(self, history: int = 2, probes: int = 4) -> None:
        self._history = history
        self._probes = probes

    def branch(self, node: NodeView) -> Decision:
        scores = {variable: _pseudocost_score(node, variable) for variable in node.candidates}
        unreliable = [variable for variable in scores if node.pseudocost_counts[variable].min() < self._history]
        unreliable.sort(key=scores.__getitem__, reverse=True)
        for variable in unreliable[: self._probes]:
            scores[variable] = _strong_score(node, variable)
        best = max(scores, key=scores.__getitem__)
        return node.split(best)


class Random:
    """Any candidate, drawn from the solve's seed."""

    def branch(self, node: NodeView) -> Decision:
        return node.split(int(node.rng.choice(node.candidates)))


SHARED_RULES = {"pseudocost": Pseudocost, "strong": Strong, "reliability": Reliability, "random": Random}
