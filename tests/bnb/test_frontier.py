"""Packing the ranges of open nodes saves memory, and changes nothing else."""

import numpy as np
import pytest

import boxdro
from boxdro.bnb import frontier
from boxdro.bnb.node import Node
from boxdro.bnb.node_selection import BestBound
from tests.support.problems import example


def test_a_packed_node_gets_its_ranges_back(monkeypatch):
    monkeypatch.setattr(frontier, "PLAIN_BYTES", 0)
    rng = np.random.default_rng(0)
    ranges = rng.choice([-np.inf, 0.0, 0.1, 1.0, np.inf], (20, 2, 13))
    nodes = [Node(lower.copy(), upper.copy(), id=number) for number, (lower, upper) in enumerate(ranges)]
    open_nodes = frontier.Frontier(BestBound())
    for node in nodes:
        open_nodes.add(node)
    assert sum(node.lower.nbytes + node.upper.nbytes for node in nodes) == 0

    while open_nodes:
        node = open_nodes.select()
        assert np.array_equal([node.lower, node.upper], ranges[node.id])
        open_nodes.remove(node)


def _events(problem):
    events = []
    boxdro.solve(problem, branching="random", without="cut-reuse", node_limit=20, observers=[events.append])
    return [(event.node, event.decision, event.fate, event.node_bound) for event in events]


@pytest.mark.parametrize("kind", ["box", "misdp"])
def test_the_search_is_the_same_with_packed_ranges(kind, monkeypatch):
    problem = example("bin") if kind == "box" else boxdro.instance("dense-random", size=14, seed=0)
    plain = _events(problem)
    monkeypatch.setattr(frontier, "PLAIN_BYTES", 0)
    assert len(plain) > 5
    assert _events(problem) == plain
