"""Benders decomposition and its enumeration, against lists of all sets."""

import itertools
import random

import numpy as np
import pytest

import boxdro
from boxdro.bnb.misdp.benders.search import BendersSearch
from boxdro.bnb.misdp.benders.trimming import Trimming
from boxdro.bnb.misdp.sdp_nodes import SdpNodes
from boxdro.bnb.node import Node
from boxdro.problems.conic import unpack
from boxdro.relaxations.misdp.benders.budget import Budget
from boxdro.relaxations.misdp.benders.cuts import no_good
from boxdro.relaxations.misdp.benders.enumeration import Outcome, SetEnumeration
from boxdro.relaxations.misdp.presolve import presolve
from boxdro.relaxations.misdp.relaxation_result import RelaxationResult
from tests.support import models
from tests.support.budget_models import cheapest_network, spanning_tree, start_benders_at_once
from tests.support.lever_models import costless_term, shifted, with_far_bounds
from tests.support.misdps import in_other_units

SETS = np.array(list(itertools.product((False, True), repeat=9)))


@pytest.mark.parametrize("seed", range(20))
def test_the_enumeration_finds_each_allowed_set_once(seed):
    rng = np.random.default_rng(seed)
    prices = rng.integers(1, 5, 9).astype(float)
    budget = float(rng.integers(4, 14))
    weights = rng.integers(-2, 6, (4, 9)).astype(float)
    sides = list(rng.integers(-1, 8, 4).astype(float))
    allowed = SETS[(SETS @ prices <= budget) & (sides <= SETS @ weights.T).all(axis=1)]

    enumeration = SetEnumeration(prices)
    for row in weights:
        enumeration.add(row)
    found = []
    outcome = Outcome.PAUSED
    while outcome is not Outcome.EXHAUSTED:
        outcome = enumeration.advance(budget, np.array(sides), work=3000)
        if outcome is Outcome.FOUND:
            found.append(tuple(enumeration.current))
            cut = no_good(enumeration.current)
            enumeration.add(cut.weights)
            sides.append(cut.side)
            if rng.random() < 0.1:
                enumeration.restart()
    assert sorted(found) == sorted(map(tuple, allowed))


@pytest.mark.parametrize("seed", range(6))
def test_no_exchange_of_one_item_improves_the_improved_set(seed):
    rng = np.random.default_rng(seed)
    prices = rng.integers(2, 5, 9).astype(float)
    weights = np.r_[rng.integers(0, 9, (4, 9)), -rng.integers(0, 2, (1, 9))].astype(float)
    sides = np.array([3.0, 4.0, 5.0, 6.0, -2.0])
    enumeration = SetEnumeration(prices)
    for row in weights:
        enumeration.add(row)
    assert enumeration.advance(10.0, sides, work=1e9) is Outcome.FOUND
    taken = enumeration.improved(10.0, sides)

    allowed = SETS[(SETS @ prices <= 10) & (sides <= SETS @ weights.T).all(axis=1)]
    near = allowed[(allowed.sum(axis=1) == taken.sum()) & ((allowed != taken).sum(axis=1) <= 2)]
    assert (near == taken).all(axis=1).any()
    assert (near @ weights[:4].T / sides[:4]).min(axis=1).max() == (weights[:4] @ taken / sides[:4]).min()


def test_sets_of_equal_prices_are_counted_exactly():
    budget = Budget(np.arange(9), np.ones(9), np.zeros(9), np.ones(9), side=3.0, share=0.0)
    assert budget.set_count(0.0) == (SETS.sum(axis=1) <= 3).sum()


def check_optimum(model, seed):
    """Tells whether the decomposition has pruned a node."""
    rng = random.Random(f"{model.__name__} {seed}")
    misdp, best = model(rng, 1.0)
    if rng.random() < 0.5:
        misdp = shifted(misdp, rng)
    if rng.random() < 0.3:
        misdp = with_far_bounds(misdp, 1e9)
    misdp, price = in_other_units(misdp, rng, rng.choice([0, 6]))
    result = boxdro.solve(misdp, without=["heuristics"] * (seed % 2))
    assert result.status == ("infeasible" if best is None else "optimal")
    if best is not None:
        slack = 2e-5 * (1 + abs(best))
        assert result.objective / price == pytest.approx(best, abs=slack)
        assert misdp.sense * (result.bound / price - best) <= slack / 10
        assert result.gap <= 1e-5
    return "cut" in result.statistics["fates"]


@pytest.mark.parametrize("model", [spanning_tree, cheapest_network, costless_term, models.portfolio])
def test_the_optimum_is_that_of_enumeration(model, monkeypatch):
    start_benders_at_once(monkeypatch)
    pruned = [check_optimum(model, seed) for seed in range(8)]
    assert any(pruned) or model is models.portfolio


def test_a_leaf_whose_sdp_fails_is_left_to_the_tree(monkeypatch):
    """The decomposition sees no leaf that would improve the incumbent."""
    start_benders_at_once(monkeypatch)
    monkeypatch.setattr(BendersSearch, "is_hopeless", False)
    cut_off = BendersSearch._cut_off

    def without_sdps(self, taken):
        with monkeypatch.context() as patch:
            patch.setattr(SdpNodes, "solve", lambda *_: RelaxationResult())
            return cut_off(self, taken)

    monkeypatch.setattr(BendersSearch, "_cut_off", without_sdps)
    pruned = [check_optimum(cheapest_network, seed) for seed in range(1, 8, 2)]
    assert any(pruned)


@pytest.mark.parametrize("seed", range(6))
def test_trimming_ends_at_a_feasible_set_that_needs_each_of_its_items(seed):
    misdp, best = cheapest_network(random.Random(seed), 1.0)
    problem = presolve(misdp)
    rounded_up = np.r_[0.0, np.full(len(misdp.cost) - 1, 0.5)]
    x = Trimming.of(problem).near(rounded_up, Node(problem.lower, problem.upper))

    def is_feasible(point):
        return np.linalg.eigvalsh(unpack((misdp.program.offset - misdp.program.matrix @ point)[-10:], 4))[0] > -1e-4

    assert is_feasible(x)
    assert misdp.cost @ x >= best - 1e-9
    for item in np.flatnonzero((x > 0) & (misdp.cost > 0)):
        assert not is_feasible(x - np.eye(len(x))[item])


def test_it_starts_by_itself_where_the_tree_would_be_large():
    result = boxdro.solve(boxdro.instance("connectivity", size=8, seed=2), node_limit=500)
    assert result.status == "optimal"
