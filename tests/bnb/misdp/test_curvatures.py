"""The view's curvatures, and the default rule that reads them."""

import dataclasses
import random

import numpy as np
import pytest

import boxdro
from boxdro.bnb.branching.rules import SHARED_RULES
from boxdro.bnb.levers import TREE_REPLACING_LEVERS
from tests.support.misdps import in_other_units

PLAIN_TREE = [*TREE_REPLACING_LEVERS, "heuristics"]


def _root_curvatures(problem, without=(), **options):
    seen = []

    def rule(node):
        seen.append(node.curvatures)
        return node.split(node.candidates[0])

    boxdro.solve(problem, branching=rule, node_limit=1, without=[*PLAIN_TREE, "outer", *without], **options)
    return seen[0]


def _least_squares(basis, target):
    count = len(target)
    matrices = np.zeros((count + 2, count + 1, count + 1))
    matrices[0, :count, :count] = np.eye(count)
    matrices[:-1, count, :count] = np.vstack([-target, basis.T])
    matrices[:-1, :count, count] = np.vstack([-target, basis.T])
    matrices[-1, count, count] = 1
    return boxdro.misdp(np.eye(count + 1)[-1], psd=[matrices], integer=np.arange(count))


@pytest.mark.parametrize("seed", [0, 5])
@pytest.mark.parametrize("without", [(), ("arrows",)], ids=["cone", "block"])
def test_those_of_least_squares_are_its_second_derivatives(without, seed):
    rng = np.random.default_rng(0)
    basis = rng.normal(size=(5, 5)) + 3 * np.eye(5)
    problem = _least_squares(basis, basis @ rng.uniform(-2, 2, 5))
    expected = 2 / np.diag(np.linalg.inv(basis.T @ basis))
    *of_integers, of_real = _root_curvatures(problem, without, seed=seed)
    ratios = of_integers / expected
    assert ratios == pytest.approx(ratios.mean(), rel=0.02)
    assert ratios.mean() == pytest.approx(1, abs=0.25) and of_real == 0  # the smoothing moves all of them alike


@pytest.mark.parametrize(("kind", "size"), [("actuators", 4), ("dense-random", 8), ("subset-regression", 20)])
def test_they_follow_the_objective_and_no_other_unit(kind, size):
    problem = boxdro.instance(kind, size=size)
    changed, price = in_other_units(problem, random.Random(0), decades=6)
    assert _root_curvatures(changed) / price == pytest.approx(_root_curvatures(problem), rel=0.05)


def test_a_node_without_an_sdp_has_none_and_the_default_rule_still_ends():
    problem = boxdro.instance("max-cut", size=16)
    seen = []

    def rule(node):
        seen.append(node.curvatures)
        return node.split(node.candidates[0])

    without = ["heuristics", "hypermetric", "integral-objective"]
    expected = boxdro.solve(problem, branching=rule, without=without).objective
    assert seen and all(curvatures is None for curvatures in seen)
    assert boxdro.solve(problem, without=without).objective == expected


@pytest.mark.parametrize(("kind", "size"), [("connectivity", 6), ("lattice-point", 12), ("tour", 20)])
def test_the_default_rule_needs_a_fifth_fewer_nodes_than_the_most_infeasible(kind, size):
    nodes = {None: 0, "most-infeasible": 0}
    for seed in range(3):
        problem = boxdro.instance(kind, size=size, seed=seed)
        best = boxdro.solve(problem)
        for rule in nodes:
            result = boxdro.solve(problem, branching=rule, start=best, without=PLAIN_TREE)
            assert result.objective == pytest.approx(best.objective, rel=1e-5)
            nodes[rule] += result.nodes
    assert nodes[None] < 0.8 * nodes["most-infeasible"]


@pytest.mark.parametrize("rule", ["curvature", *SHARED_RULES])
def test_a_rule_begins_the_same_search_in_any_unit_of_the_objective(rule):
    """The root's bound is 0 here, which gives no scale. Powers of two change no rounding."""
    problem = boxdro.instance("lattice-point", size=6)
    searches = []
    for price in (2.0**-40, 1.0, 2.0**40):
        events = []
        priced = dataclasses.replace(problem, cost=price * problem.cost)
        boxdro.solve(priced, branching=rule, without=[*PLAIN_TREE, "outer"], node_limit=8, observers=[events.append])
        searches.append([event.decision for event in events])
    assert searches[0] == searches[1] == searches[2]
