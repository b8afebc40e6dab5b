"""Box problems in other units and on wider domains, against brute force and closed forms."""

import dataclasses
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given

import boxdro
from boxdro import Ambiguity, Box, Confidence, Problem
from tests.support.general import RobustRow, random_general
from tests.support.problems import RANDOMS

SLACK = 3e-5  # the accuracy of the brute force's own SDPs


def _in_units(general, powers, shifts, cost_unit):
    """The problem with each axis as (t + shift)·10^power, and with its costs and its constraints in other units too."""
    scales = 10.0 ** np.array(powers)

    def moved(point):
        coordinates = []
        for value, shift, power in zip(point, shifts, powers, strict=True):
            as_typed = Fraction(repr(float(value)))
            coordinates.append(float((as_typed + shift) * Fraction(10) ** power))
        return coordinates

    def moved_source(source):
        sets = [
            Confidence(moved(old.lower), moved(old.upper), at_least=old.at_least, at_most=old.at_most)
            for old in source.confidence
        ]
        covariance = source.covariance * np.outer(scales, scales)
        return Ambiguity(moved(source.mean), covariance, source.mean_radius, source.covariance_scale, sets)

    def scaled_demand(demand, unit):
        return RobustRow(demand.coefficients * unit, demand.slope * unit / scales[0], demand.level * unit)

    demands = tuple(scaled_demand(demand, 1 / cost_unit) for demand in general.demands)
    gain = None if general.gain is None else scaled_demand(general.gain, cost_unit)
    domain = (moved([0] * general.dimension), moved([1] * general.dimension))
    changed = dataclasses.replace(
        general,
        sources=tuple(map(moved_source, general.sources)),
        demands=demands,
        gain=gain,
        prices=general.prices * cost_unit / scales,
        volume=general.volume * cost_unit / scales.prod(),
        domain=domain,
    )
    return changed.problem


@given(RANDOMS)
def test_any_units_give_the_optimum_of_brute_force(rng):
    general = random_general(rng)
    cost_unit = 10.0 ** rng.randint(-8, 8)
    powers = [rng.randint(-8, 8) for _ in range(general.dimension)]
    shifts = [rng.choice([0, -1, 7, 1000]) for _ in range(general.dimension)]
    problem = _in_units(general, powers, shifts, cost_unit)
    result = boxdro.solve(problem, steps=general.steps)
    assert result.status in ("optimal", "infeasible")

    costs = [(general.cost(boxes), boxes) for boxes in general.choices()]
    best = np.inf
    if result.boxes:
        best = problem.sense * result.objective / cost_unit
        assert boxdro.verify(result)
        assert any(abs(cost - best) <= SLACK and general.meets(boxes, -SLACK) for cost, boxes in costs)
    assert not any(cost < best - SLACK and general.meets(boxes, SLACK) for cost, boxes in costs)


@given(RANDOMS)
def test_chebyshev_on_any_domain_at_any_threshold(rng):
    """Independent axes with prices c on widths in standard deviations cost 2·(Σ c^⅔)^1.5 / √(1 − b)."""
    dimension = rng.randint(1, 4)
    threshold = rng.choice([0.3, 0.9, 0.99999])
    half_width = rng.choice([1e5, 1e12, 1e20, np.inf])
    exponents = np.array([[rng.uniform(-6, 6), rng.uniform(-0.3, 0.3)] for _ in range(dimension)])
    deviations, prices = 10**exponents.T
    mean = deviations * [rng.gauss(0, 100) for _ in range(dimension)]
    on_a_face = rng.random() < 0.3

    lower = mean - half_width * deviations
    upper = mean + half_width * deviations
    paid_prices = prices
    if on_a_face:  # all the mass lies on that face, so the first axis needs no width
        lower[0] = mean[0]
        paid_prices = prices[1:]
    box = Box("box")
    cost = sum(float(price) * box.width[axis] for axis, price in enumerate(prices / deviations))
    ambiguity = Ambiguity(mean, np.diag(deviations**2))
    problem = Problem(threshold=threshold, domain=(lower, upper), ambiguity=ambiguity, boxes=[box], minimize=cost)

    result = boxdro.solve(problem, continuous=True, node_limit=50)
    price_sum = (paid_prices ** (2 / 3)).sum()
    optimum = 2 * price_sum**1.5 / np.sqrt(1 - threshold)
    assert result.status == "optimal"
    assert boxdro.verify(result)
    assert result.objective == pytest.approx(optimum, rel=1.01e-4)
    assert result.bound <= optimum * (1 + 1e-6)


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
    ambiguity = Ambiguity([0, 1], [[1, 0.3], [0.3, 2]])
    problem = Problem(ambiguity=ambiguity, boxes=[Box("box")], **keys)
    assert boxdro.solve(problem, delta=delta, node_limit=300).status == status


@given(RANDOMS)
def test_branching_on_centres_keeps_the_optimum(rng):
    """On a fine lattice whose lines pass through the mean, against a search that only splits ranges."""
    factor = np.reshape([rng.gauss(0, 0.04) for _ in range(8)], (2, 4))
    covariance = factor @ factor.T + 1e-3 * np.eye(2)
    ambiguity = Ambiguity([0.5, 0.45], covariance, rng.choice([0.02, 0.2]))
    box = Box("box")
    cost = box.width[0] + rng.choice([1, 2, 3]) * box.width[1]
    problem = Problem(threshold=0.6, domain=([0, 0], [1, 1]), ambiguity=ambiguity, boxes=[box], minimize=cost)
    steps = rng.choice([500, 1000, 2000])

    with_centres = boxdro.solve(problem, steps=steps, branching="structure")
    ranges_only = boxdro.solve(problem, steps=steps, branching="widest")
    assert with_centres.status == ranges_only.status == "optimal"
    assert with_centres.objective == ranges_only.objective
