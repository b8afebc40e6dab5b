"""Seeded families against trying every choice. Each is shaped so that one lever, or one kind of cut, has work to do."""

import dataclasses
import random

import numpy as np
import pytest

import boxdro
from boxdro import Ambiguity, Confidence
from boxdro.bnb.levers import BOX_LEVERS
from tests.support.general import GeneralProblem, RobustRow

pytestmark = pytest.mark.filterwarnings("ignore:δ")

SEEDS = range(3)
SLACK = 3e-5  # the accuracy of the brute force's own SDPs


def _source(rng, dimension=1):
    mean = [round(rng.uniform(0.35, 0.65), 2) for _ in range(dimension)]
    deviations = np.array([rng.uniform(0.07, 0.13) for _ in range(dimension)])
    correlation = np.where(np.eye(dimension), 1.0, rng.uniform(-0.6, 0.6))
    covariance = correlation * np.outer(deviations, deviations)
    return Ambiguity(mean, covariance, rng.choice([0, 0.05]))


def _general(sources, coefficients, level, prices, steps, gain=None):
    """A problem with one robust constraint. Its coefficients are [source, box], and its prices [box, axis]."""
    demand = RobustRow(np.array(coefficients, dtype=float), level=round(level, 3))
    prices = np.array(prices, dtype=float)
    return GeneralProblem(tuple(sources), (demand,), gain=gain, prices=prices, volume=0.0, steps=steps, flipped=False)


def _interval(rng):
    source = _source(rng)
    level = rng.uniform(0.6, 0.85)
    return _general([source], coefficients=[[1]], level=level, prices=[[1]], steps=50)


def _least_mass_around_the_mean(rng):
    source = _source(rng)
    mean = source.mean[0]
    around = Confidence(mean - 0.2, mean + 0.22, at_least=rng.choice([0.5, 0.6, 0.7]))
    source = dataclasses.replace(source, confidence=[around])
    level = rng.uniform(0.85, 0.9)
    return _general([source], coefficients=[[1]], level=level, prices=[[1]], steps=50)


def _window(rng):
    source = _source(rng, dimension=2)
    level = rng.uniform(0.4, 0.65)
    prices = [[1, rng.choice([0.7, 1.5])]]
    return _general([source], coefficients=[[1]], level=level, prices=prices, steps=5)


def _window_around_a_least_mass(rng):
    source = _source(rng, dimension=2)
    around = Confidence(np.subtract(source.mean, 0.1), np.add(source.mean, 0.12), at_least=0.7)
    source = dataclasses.replace(source, confidence=[around])
    level = rng.uniform(0.75, 0.8)
    return _general([source], coefficients=[[1]], level=level, prices=[[1, 1]], steps=6)


def _two_sources(rng):
    sources = [_source(rng), _source(rng)]
    level = rng.uniform(0.8, 1.2)
    return _general(sources, coefficients=[[1], [0.6]], level=level, prices=[[1]], steps=16)


def _unequal_boxes(rng):
    source = _source(rng)
    level = rng.uniform(0.8, 1.1)
    return _general([source], coefficients=[[1, 0.6]], level=level, prices=[[1], [0.7]], steps=7)


def _equal_boxes(rng):
    source = _source(rng)
    level = rng.uniform(0.9, 1.3)
    return _general([source], coefficients=[[1, 1]], level=level, prices=[[1], [1]], steps=7)


def _one_priced_axis(rng):
    source = _source(rng, dimension=2)
    return _general([source], coefficients=[[1]], level=rng.uniform(0.6, 0.8), prices=[[1, 0]], steps=5)


def _probability_at_its_worst(rng):
    """The cost has a probability that is 1 for most choices, which is the very end of its term's range."""
    gain = RobustRow(np.array([[-rng.choice([0.1, 0.3, 0.7])]]))
    return dataclasses.replace(_least_mass_around_the_mean(rng), gain=gain, steps=12)


def _unused_penalty(rng):
    gain = RobustRow(np.array([[1.0, 0.0]]))
    source = _source(rng)
    price = rng.uniform(0.6, 1.2)
    penalty = 10.0 ** rng.randint(7, 11)
    return _general([source], coefficients=[[1, 0]], level=0.1, prices=[[price], [penalty]], steps=7, gain=gain)


FAMILIES = {
    "sliding-cuts": _interval,
    "loose-cuts": _window_around_a_least_mass,
    "mirrored-cuts": _window,
    "joint-bounds": _two_sources,
    "probing": _unequal_boxes,
    "descent": _window,
    "order-branching": _unequal_boxes,
    "symmetry": _equal_boxes,
    "open-sides": _one_priced_axis,
}


def _check(general, results):
    """Each result is feasible, and no choice that is clearly feasible is below any of their bounds."""
    assert {result.status for result in results} == {"optimal"}
    for result in results:
        assert boxdro.verify(result)
        assert general.meets(result.boxes, -SLACK)
        assert general.cost(result.boxes) == pytest.approx(result.objective, abs=SLACK)
        assert result.bound == pytest.approx(result.objective, abs=SLACK)

    bound = max(result.bound for result in results) - SLACK
    greatest_gain = np.maximum(general.gain.coefficients, 0).sum() if general.gain else 0.0
    without_gain = dataclasses.replace(general, gain=None)
    refuted = np.zeros((0, 2 * general.prices.size))
    for boxes in sorted(general.choices(), key=without_gain.cost, reverse=True):
        if without_gain.cost(boxes) - greatest_gain >= bound:
            continue
        # No demand here has a negative coefficient, so boxes within refuted ones fall short too.
        extents = np.ravel([(np.negative(box.lower), box.upper) for box in boxes])
        if (extents <= refuted).all(axis=1).any():
            continue
        if general.meets(boxes, SLACK):
            assert general.cost(boxes) >= bound, (boxes, results)
        else:
            refuted = np.vstack([refuted, extents])


@pytest.mark.parametrize("lever", [lever.name for lever in BOX_LEVERS if not lever.option])
def test_each_lever_changes_the_work_and_not_the_optimum(lever):
    changed = False
    for seed in SEEDS:
        general = FAMILIES[lever](random.Random(f"{lever} {seed}"))
        others = [] if lever == "descent" else ["descent"]  # a first incumbent that is optimal would hide a false bound
        used = boxdro.solve(general.problem, steps=general.steps, without=others)
        unused = boxdro.solve(general.problem, steps=general.steps, without=[*others, lever])
        _check(general, [used, unused])
        changed |= (used.nodes, used.sdp_solves) != (unused.nodes, unused.sdp_solves)
    assert changed


@pytest.mark.parametrize("family", [_probability_at_its_worst, _unused_penalty])
@pytest.mark.parametrize("seed", SEEDS)
def test_awkward_objectives_equal_brute_force(family, seed):
    general = family(random.Random(seed))
    results = [boxdro.solve(general.problem, steps=general.steps, without=without) for without in ([], ["descent"])]
    _check(general, results)


@pytest.mark.parametrize("family", [_interval, _least_mass_around_the_mean, _two_sources, _probability_at_its_worst])
@pytest.mark.parametrize("seed", SEEDS)
def test_more_choices_never_cost_more(family, seed):
    problem = family(random.Random(seed)).problem
    coarse = boxdro.solve(problem, steps=20, without="descent")
    fine = boxdro.solve(problem, steps=100, without="descent")
    real = boxdro.solve(problem, continuous=True)
    assert coarse.status == fine.status == real.status == "optimal"
    assert boxdro.verify(real)
    assert real.bound <= fine.objective
    assert fine.bound <= coarse.objective
