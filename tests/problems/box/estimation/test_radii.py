"""The radii that are estimated from samples."""

import numpy as np
import pytest

from boxdro.benchmarks.radii_rates import POPULATIONS, holding_rates
from boxdro.problems.box.estimation.radii import estimated_radii

DATA = np.random.default_rng(0).gamma(2, size=(80, 3))


@pytest.mark.parametrize("name", ["Normal", "Exponential", "Lognormal, σ = 0.5", "Student's t, 5 degrees"])
def test_they_reach_their_level_on_moderate_tails(name):
    rates = holding_rates(POPULATIONS[name], shape=(100, 1), trials=200)
    assert rates.with_allowance >= 0.95
    assert rates.widening < 1.2


def test_the_allowance_matters_on_heavy_tails():
    rates = holding_rates(POPULATIONS["Student's t, 3 degrees"], shape=(100, 1), trials=200)
    assert rates.plain < 0.85 < rates.with_allowance


@pytest.mark.parametrize("name", POPULATIONS)
def test_a_population_has_the_moments_that_it_states(name):
    population = POPULATIONS[name]
    values = population.draw(np.random.default_rng(0), (400_000, 1))
    assert values.mean() == pytest.approx(population.mean, abs=0.01)
    assert values.var() == pytest.approx(population.variance, rel=0.1)


def test_they_are_the_same_in_any_units_and_coordinates():
    mixing = np.random.default_rng(1).normal(size=(3, 3)) * [1e-9, 1, 1e12]
    moved = DATA @ mixing + [1e-7, -300, 0]
    assert estimated_radii(moved, 0.95, seed=0) == pytest.approx(estimated_radii(DATA, 0.95, seed=0), rel=1e-9)


def test_they_grow_with_the_level():
    radii = [estimated_radii(DATA, level, seed=0) for level in (0.5, 0.9, 0.95, 0.99, 0.999)]
    assert (np.diff(radii, axis=0) > 0).all()
