"""Case 1 against cutting planes on the independent worst case."""

import dataclasses

import clarabel
import numpy as np
import pytest
from hypothesis import given
from scipy import sparse

import boxdro
from boxdro import Box, Problem
from boxdro.problems.box.boxes import ChosenBox
from tests.support import truth
from tests.support.problems import RANDOMS, example, random_ambiguity


def _by_cutting_planes(problem, prices, squares, steps, needed):
    lower, upper = np.array([box.weight_range for box in problem.boxes]).T
    rows, sides = [*np.eye(len(prices)), *-np.eye(len(prices))], [*upper, *-lower]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    while True:
        data = sparse.csc_array(np.diag(2.0 * squares)), prices, sparse.csc_array(rows), np.array(sides)
        answer = clarabel.DefaultSolver(*data, [clarabel.NonnegativeConeT(len(sides))], settings).solve()
        if "Infeasible" in str(answer.status):
            return None
        boxes = [ChosenBox(box.name, weight, *box.fixed) for box, weight in zip(problem.boxes, answer.x, strict=True)]
        value, probabilities = truth.adversary(problem, boxes, steps)
        if value >= needed - 1e-6:
            return answer.obj_val
        rows, sides = [*rows, -probabilities], [*sides, -needed]


@pytest.mark.filterwarnings("ignore:NOT ROBUST")
@given(RANDOMS)
def test_the_best_weights(rng):
    size, count = rng.choice([(1, 2), (1, 3), (2, 2)])
    boxes = [
        Box(
            f"b{index}",
            rng.choice([(0, 2), (0.2, 3), (-1, 2)]),
            lower=[rng.choice([0, 0, 0.1, 0.33]) for _ in range(size)],
            upper=[rng.choice([0.5, 0.87, 1, 1]) for _ in range(size)],
        )
        for index in range(count)
    ]
    prices, squares = np.array([[rng.uniform(0.1, 1), rng.choice([0, 0, 0.7])] for _ in boxes]).T
    problem = Problem(
        threshold=round(rng.uniform(0.1, 0.9), 2),
        domain=([0] * size, [1] * size),
        ambiguity=dataclasses.replace(random_ambiguity(rng, size, 10, 0), mean=[0.4] * size),
        boxes=boxes,
        minimize=sum(a * box.weight + b * box.weight**2 for box, a, b in zip(boxes, prices, squares, strict=True)),
    )
    if rng.random() < 0.5:
        result, steps, margin = boxdro.solve(problem), None, 0
        assert result.robust == bool(boxdro.verify(result)) == (result.status == "optimal")
    else:
        result, steps, margin = boxdro.solve(problem, steps=20, model="lipschitz", lipschitz=1), 20, size**0.5 / 20
    if (best := _by_cutting_planes(problem, prices, squares, steps, problem.threshold + margin)) is None:
        assert result.status == "infeasible"
    else:
        assert (result.objective, result.bound) == pytest.approx((best, best), abs=1e-4)


def test_the_budget_of_the_portfolio_holds():
    result = boxdro.solve(example("portfolio"))
    assert np.dot([box.weight for box in result.boxes], [1 / 1.2, 1 / 1.5, 1 / 2.4]) == pytest.approx(1, abs=1e-9)
    assert boxdro.verify(result)
