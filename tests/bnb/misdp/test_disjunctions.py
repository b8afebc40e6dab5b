"""Branching on sums of integer variables, against enumeration."""

import itertools
import math
import random

import numpy as np
import pytest

import boxdro
from boxdro.bnb.branching.decisions import Disjunction
from boxdro.problems.misdp.model import MisdpBuilder
from tests.support.misdps import add_lmi, random_misdp


class RandomSums:
    """Splits a random sum where the node's point makes it fractional."""

    def __init__(self):
        self.sums = 0

    def branch(self, node):
        variables = np.flatnonzero(node.integer)
        coefficients = node.rng.integers(-3, 4, len(variables))
        value = coefficients @ node.values[variables]
        if abs(value - round(value)) < 0.05:
            return node.split(node.candidates[0])
        self.sums += 1
        return Disjunction(dict(zip(variables, coefficients, strict=True)), math.floor(value))


def least_squares(seed, count=4):
    """The whole point of a box at which ‖A·x − b‖² is least, and that least value."""
    rng = np.random.default_rng(seed)
    basis = rng.normal(size=(count, count))
    target = basis @ rng.uniform(-2, 2, count)
    builder = MisdpBuilder()
    builder.variables(count, -3, 3, integer=True)
    builder.variables(1)
    matrices = np.zeros((count + 2, count + 1, count + 1))
    matrices[:count, 0, 1:] = basis.T
    matrices[-1, 0, 1:] = -target
    matrices += matrices.transpose(0, 2, 1)
    matrices[count, 0, 0] = 1
    matrices[-1, 1:, 1:] = np.eye(count)
    add_lmi(builder, matrices[-1], matrices[:-1])
    points = np.array(list(itertools.product(range(-3, 4), repeat=count)))
    optimum = ((points @ basis.T - target) ** 2).sum(axis=1).min()
    return builder.build(np.eye(count + 1)[-1], 0.0, 1), optimum


def stripes(integer=True):
    """Maximise x + y with 0.2 ≤ (x − y)/π ≤ 0.3, as an LMI: no whole point, and a thousand values for each."""
    builder = MisdpBuilder()
    builder.variables(2, -500, 500, integer=True)
    builder.variables(1, 0, 1, integer=integer)
    swap = np.array([[0, 1], [1, 0]])
    add_lmi(builder, np.pi * (0.05 * np.eye(2) - 0.25 * swap), [swap, -swap, 1e-3 * np.eye(2)])
    return builder.build(np.ones(3), 0.0, -1)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("without", ["heuristics", "propagation,cut-reuse"])
def test_sums_keep_the_least_squares(seed, without):
    misdp, optimum = least_squares(seed)
    rule = RandomSums()
    result = boxdro.solve(misdp, branching=rule, seed=seed, without=f"sphere-decoder,{without}")
    assert rule.sums
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, rel=1e-5, abs=1e-7)
    assert result.bound <= optimum + 1e-9


def test_sums_keep_the_optimum_of_random_problems():
    rule = RandomSums()
    for seed in range(60):
        misdp, optimum = random_misdp(random.Random(seed))
        result = boxdro.solve(misdp, branching=rule, seed=seed, without="heuristics")
        assert result.objective == (None if optimum is None else pytest.approx(optimum, rel=1e-5, abs=1e-5))
    assert rule.sums > 10


def test_one_sum_proves_what_single_variables_cannot():
    result = boxdro.solve(stripes(), branching=lambda node: Disjunction({0: 2, 1: -2}, 1))
    assert (result.status, result.nodes) == ("infeasible", 3)


@pytest.mark.parametrize(
    ("decision", "message"),
    [
        (Disjunction({0: 1, 1: 1}, 1000), "does not split"),
        (Disjunction({0: 1, 1: 1}, 7), "does not split"),  # the second time
        (Disjunction({0: 1, 2: 1}, 0), r"x\[2\] is not an integer"),
        (Disjunction({0: 1, 3: 1}, 0), "no variable 3"),
        (Disjunction({0: 1, 1: 10**9}, 0), "coefficient beyond"),
    ],
)
def test_a_sum_that_splits_nothing_is_refused(decision, message):
    with pytest.raises(boxdro.PluginError, match=message):
        boxdro.solve(stripes(integer=False), branching=lambda node: decision)
