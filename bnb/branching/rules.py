"""The branching rules that suit every kind of problem."""

import math

from boxdro.bnb.branching.decisions import Decision
from boxdro.bnb.branching.view import NodeView

LEAST_GAIN = 1e-6  # of the node's bound: what a smaller gain counts as


def _product_score(down: float, up: float, bound: float) -> float:
    """The product of two gains, where neither counts as nothing. Without a bound for a scale, the larger is one."""
    scale = abs(bound) if 0 < abs(bound) < math.inf else max(down, up, 0.0)
    least = LEAST_GAIN * scale
    return max(down, least) * max(up, least)


def pseudocost_score(node: NodeView, variable: int) -> float:
    """The product of the gains that past splits promise. Before any split has a gain, that of the distances."""
    down, up = node.pseudocosts[variable] * node.distances(variable)
    has_history = node.pseudocost_counts.any()
    return _product_score(down, up, node.bound if has_history else 0.0)


def strong_score(node: NodeView, variable: int, iterations: int | None = None) -> float:
    """The product of the gains that a probe finds, each at most that up to the incumbent."""
    down_bound, up_bound = node.probe(node.split(variable), iterations)
    down = min(down_bound, node.incumbent) - node.bound
    up = min(up_bound, node.incumbent) - node.bound
    if math.isnan(down + up):
        return 0.0
    return _product_score(down, up, node.bound)


class Pseudocost:
    """The variable whose past splits promise the most."""

    def branch(self, node: NodeView) -> Decision:
        best = max(node.candidates, key=lambda variable: pseudocost_score(node, variable))
        return node.split(best)


class Strong:
    """Probes every candidate and takes the best."""

    def branch(self, node: NodeView) -> Decision:
        best = max(node.candidates, key=lambda variable: strong_score(node, variable))
        return node.split(best)


class Reliability:
    """Probes the most promising variables until they have a history, then trusts their pseudocosts."""

    def __init__(self, history: int = 2, probes: int = 4) -> None:
        self._history = history
        self._probes = probes

    def branch(self, node: NodeView) -> Decision:
        scores = {variable: pseudocost_score(node, variable) for variable in node.candidates}
        unreliable = [variable for variable in scores if node.pseudocost_counts[variable].min() < self._history]
        unreliable.sort(key=scores.__getitem__, reverse=True)
        probed = {variable: strong_score(node, variable) for variable in unreliable[: self._probes]}
        if probed and not node.pseudocost_counts.any():  # the other scores are not yet in the objective's units
            scores = probed
        scores |= probed
        best = max(scores, key=scores.__getitem__)
        return node.split(best)


class Random:
    """Any candidate, drawn from the solve's seed."""

    def branch(self, node: NodeView) -> Decision:
        return node.split(int(node.rng.choice(node.candidates)))


SHARED_RULES = {"pseudocost": Pseudocost, "strong": Strong, "reliability": Reliability, "random": Random}
