"""Box problems in other units and on wider domains, against brute force and closed forms."""

import dataclasses
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given

import boxdro
from boxdro import Ambiguity, Box, Confidence, Problem
from tests.support.general import random_general
from tests.support.problems import RANDOMS

SLACK = 3e-5  # the accuracy of the brute force's own SDPs


def _in_units(general, powers, shifts, money):
    """The problem with each axis as (t + shift)·10^power, and with its costs and its constraints in other units too."""
    scales = 10.0 ** np.array(powers)

    def moved(values):
        return [
            float((Fraction(repr(float(x))) + s) * Fraction(10) ** p)
            for x, s, p in zip(values, shifts, powers, strict=True)
        ]

    def source(old):
        sets = [
            Confidence(moved(c.lower), moved(c.upper), at_least=c.at_least, at_most=c.at_most) for c in old.confidence
        ]
        return Ambiguity(
            moved(old.mean), old.covariance * np.outer(scales, scales), old.mean_radius, old.covariance_scale, sets
        )

    def demand(old, unit):
        return old and type(old)(old.coefficients * unit, old.slope * unit / scales[0], old.level * unit)

    changed = dataclasses.replace(
        general,
        sources=tuple(map(source, general.sources)),
        demands=tuple(demand(item, 1 / money) for item in general.demands),
        gain=demand(general.gain, money),
        prices=general.prices * money / scales,
        volume=general.volume * money / scales.prod(),
        domain=(moved([0] * len(powers)), moved([1] * len(powers))),
    )
    return changed.problem


@given(RANDOMS)
def test_any_units_give_the_optimum_of_brute_force(rng):
    general, money = random_general(rng), 10.0 ** rng.randint(-8, 8)
    size = general.prices.shape[1]
    powers, shifts = [rng.randint(-8, 8) for _ in range(size)], [rng.choice([0, -1, 7, 1000]) for _ in range(size)]
    result = boxdro.solve(problem := _in_units(general, powers, shifts, money), steps=general.steps)
    assert result.status in ("optimal", "infeasible") and (not result.boxes or boxdro.verify(result))
    best = problem.sense * result.objective / money if result.boxes else np.inf
    costs = [(general.cost(boxes), boxes) for boxes in general.choices()]
    assert not any(cost < best - SLACK and general.meets(boxes, SLACK) for cost, boxes in costs)
    assert not result.boxes or any(abs(cost - best) <= SLACK and general.meets(boxes, -SLACK) for cost, boxes in costs)


@given(RANDOMS)
def test_chebyshev_on_any_domain_at_any_threshold(rng):
    """Independent axes with prices c on widths in standard deviations cost 2·(Σ c^⅔)^1.5 / √(1 − b)."""
    size, threshold, reach = rng.randint(1, 4), rng.choice([0.3, 0.9, 0.99999]), rng.choice([1e5, 1e12, 1e20, np.inf])
    deviations, prices = 10 ** np.array([[rng.uniform(-6, 6), rng.uniform(-0.3, 0.3)] for _ in range(size)]).T
    mean, box, on_a_face = deviations * [rng.gauss(0, 100) for _ in range(size)], Box("box"), rng.random() < 0.3
    lower, upper = mean - reach * deviations, mean + reach * deviations
    lower[0] = mean[0] if on_a_face else lower[0]
    cost = sum(float(price) * box.width[axis] for axis, price in enumerate(prices / deviations))
    ambiguity = Ambiguity(mean, np.diag(deviations**2))
    problem = Problem(threshold=threshold, domain=(lower, upper), ambiguity=ambiguity, boxes=[box], minimize=cost)
    result = boxdro.solve(problem, continuous=True, node_limit=50)
    best = 2 * (prices[int(on_a_face) :] ** (2 / 3)).sum() ** 1.5 / np.sqrt(1 - threshold)
    assert result.status == "optimal" and boxdro.verify(result)
    assert result.objective == pytest.approx(best, rel=1.01e-4) and result.bound <= best * (1 + 1e-6)


@pytest.mark.parametrize(
    ("keys", "status"),
    [
        ({"maximize": "box.width[0]", "threshold": 0.9}, "unbounded"),
        ({"maximize": "box.volume", "threshold": 0.9}, "unbounded"),
        ({"minimize": "box.upper[0]", "constraints": ["P(box) <= 0.1"]}, "unbounded"),
        ({"maximize": "box.width[0]", "constraints": ["P(box) <= 0.1"]}, "unbounded"),
        ({"maximize": "box.width[0]", "threshold": 0.9, "constraints": ["box.width[0] <= 50"]}, "optimal"),
        ({"minimize": "box.upper[0]", "threshold": 0.9}, "optimal"),
    ],
)
@pytest.mark.parametrize("delta", [None, 0.25])
def test_a_cost_that_falls_for_ever_is_told_from_one_that_does_not(keys, status, delta):
    problem = Problem(ambiguity=Ambiguity([0, 1], [[1, 0.3], [0.3, 2]]), boxes=[Box("box")], **keys)
    assert boxdro.solve(problem, delta=delta, node_limit=300).status == status


@given(RANDOMS)
def test_branching_on_centres_keeps_the_optimum(rng):
    """On a fine lattice whose lines pass through the mean, against a search that only splits ranges."""
    mixing = np.array([[rng.gauss(0, 0.04) for _ in range(4)] for _ in range(2)])
    ambiguity, box = Ambiguity([0.5, 0.45], mixing @ mixing.T + 1e-3 * np.eye(2), rng.choice([0.02, 0.2])), Box("box")
    cost = box.width[0] + rng.choice([1, 2, 3]) * box.width[1]
    problem = Problem(threshold=0.6, domain=([0, 0], [1, 1]), ambiguity=ambiguity, boxes=[box], minimize=cost)
    steps = rng.choice([500, 1000, 2000])
    ours, plain = (boxdro.solve(problem, steps=steps, branching=rule) for rule in ("structure", "widest"))
    assert ours.status == plain.status == "optimal" and ours.objective == plain.objective
