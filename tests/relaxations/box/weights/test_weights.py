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
    """The least Σ prices·w + squares·w² at which the worst case is `needed`; None if no weights reach that."""
    lower, upper = np.array([box.weight_range for box in problem.boxes]).T
    identity = np.eye(len(prices))
    rows = [*identity, *-identity]
    sides = [*upper, *-lower]
    hessian = sparse.csc_array(np.diag(2.0 * squares))
    settings = clarabel.DefaultSettings()
    settings.verbose = False

    while True:
        cones = [clarabel.NonnegativeConeT(len(sides))]
        solver = clarabel.DefaultSolver(hessian, prices, sparse.csc_array(rows), np.array(sides), cones, settings)
        answer = solver.solve()
        if "Infeasible" in str(answer.status):
            return None

        boxes = [ChosenBox(box.name, weight, *box.fixed) for box, weight in zip(problem.boxes, answer.x, strict=True)]
        worst_case, probabilities = truth.adversary(problem, boxes, steps)
        if worst_case >= needed - 1e-6:
            return answer.obj_val
        rows.append(-probabilities)
        sides.append(-needed)


def _random_box(rng, name, dimension):
    weight_range = rng.choice([(0, 2), (0.2, 3), (-1, 2)])
    lower = [rng.choice([0, 0, 0.1, 0.33]) for _ in range(dimension)]
    upper = [rng.choice([0.5, 0.87, 1, 1]) for _ in range(dimension)]
    return Box(name, weight_range, lower=lower, upper=upper)


@pytest.mark.filterwarnings("ignore:NOT ROBUST")
@given(RANDOMS)
def test_the_best_weights(rng):
    dimension, box_count = rng.choice([(1, 2), (1, 3), (2, 2)])
    boxes = [_random_box(rng, f"b{index}", dimension) for index in range(box_count)]
    prices, squares = np.array([[rng.uniform(0.1, 1), rng.choice([0, 0, 0.7])] for _ in boxes]).T
    threshold = round(rng.uniform(0.1, 0.9), 2)
    ambiguity = dataclasses.replace(random_ambiguity(rng, dimension, 10, 0), mean=[0.4] * dimension)
    cost = sum(a * box.weight + b * box.weight**2 for box, a, b in zip(boxes, prices, squares, strict=True))
    domain = ([0] * dimension, [1] * dimension)
    problem = Problem(threshold=threshold, domain=domain, ambiguity=ambiguity, boxes=boxes, minimize=cost)

    if rng.random() < 0.5:
        steps = None
        margin = 0
        result = boxdro.solve(problem)
        assert result.robust == bool(boxdro.verify(result)) == (result.status == "optimal")
    else:
        steps = 20
        margin = dimension**0.5 / steps
        result = boxdro.solve(problem, steps=steps, model="lipschitz", lipschitz=1)

    best = _by_cutting_planes(problem, prices, squares, steps, problem.threshold + margin)
    if best is None:
        assert result.status == "infeasible"
    else:
        assert (result.objective, result.bound) == pytest.approx((best, best), abs=1e-4)


def test_the_budget_of_the_portfolio_holds():
    result = boxdro.solve(example("portfolio"))
    weights = [box.weight for box in result.boxes]
    prices = [1 / 1.2, 1 / 1.5, 1 / 2.4]
    assert np.dot(weights, prices) == pytest.approx(1, abs=1e-9)
    assert boxdro.verify(result)
