"""Rounded cuts and the bound from supports, against enumeration."""

import itertools

import numpy as np
import pytest
from hypothesis import given

from boxdro.problems import clock
from boxdro.relaxations.misdp import supports
from boxdro.relaxations.misdp.outer.mir import RootBounds, strengthen
from boxdro.relaxations.misdp.supports import least_eigenvalue
from tests.support.problems import RANDOMS


@given(RANDOMS)
def test_rounding_keeps_every_point_of_the_cut(rng):
    """Two groups of two, a binary, a general integer and a real variable."""
    random = np.random.default_rng(rng.randrange(10**6))
    lower, upper = np.array([0, 0, 0, 0, 0, -1, -2.0]), np.array([1, 1, 1, 1, 1, 3, 1.5])
    ground = RootBounds(lower, upper, np.arange(7) < 6, np.array([0, 0, 1, 1, -1, -1, -1]))
    pair = [(0, 0), (0, 1), (1, 0)]
    ranges = itertools.product(pair, pair, range(2), range(-1, 4), np.linspace(-2, 1.5, 15))
    points = np.array([(*first, *second, *rest, 1) for first, second, *rest in ranges])
    x = points[random.integers(len(points), size=2), :-1].T @ [0.7, 0.3]
    cuts = random.normal(size=(20, 8)) * random.integers(0, 4, size=(20, 8))
    cuts[:, -1] = -cuts[:, :-1] @ x
    for cut, rounded in zip(cuts, strengthen(cuts, x, ground, np.array([0.2, 0.5, 0.99])), strict=True):
        assert (points[points @ cut >= 0] @ rounded >= -1e-9).all()
        assert not rounded.any() or rounded @ np.append(x, 1) < 1e-8


def test_rounding_turns_a_stiff_bar_into_a_cover():
    ground = RootBounds(np.zeros(2), np.ones(2), np.ones(2, bool), np.full(2, -1))
    rounded = strengthen(np.array([[50.0, 80.0, -1.0]]), np.array([0.02, 0.0]), ground, np.array([0.5]))
    assert rounded[0] == pytest.approx([1, 1, -1])


@given(RANDOMS)
def test_the_least_eigenvalue_over_supports(rng):
    side = rng.randint(1, 8)
    size = rng.randint(1, side)
    fixed, matrix = rng.randint(0, size - 1), np.array([[rng.randint(-2, 2) for _ in range(side)] for _ in range(side)])
    matrix = (matrix + matrix.T) * 10 ** rng.uniform(-8, 8)
    supports = ([*range(fixed), *rest] for rest in itertools.combinations(range(fixed, side), size - fixed))
    best = min(np.linalg.eigvalsh(matrix[np.ix_(axes, axes)])[0] for axes in supports)
    least, axes = least_eigenvalue(matrix, fixed, size)
    slack = 1e-9 * (np.abs(matrix).max() or 1.0)
    assert best - slack <= least <= best
    assert np.linalg.eigvalsh(matrix[np.ix_(axes, axes)])[0] <= best + slack


@pytest.mark.parametrize("fixed", [0, 3])
def test_a_walk_that_pauses_misses_no_support(fixed, monkeypatch):
    matrix = np.random.default_rng(fixed).normal(size=(11, 11))
    matrix += matrix.T
    chosen = ([*range(fixed), *rest] for rest in itertools.combinations(range(fixed, 11), 6 - fixed))
    best = min(np.linalg.eigvalsh(matrix[np.ix_(axes, axes)])[0] for axes in chosen)
    monkeypatch.setattr(supports, "first_failure", supports.first_failure.py_func)
    monkeypatch.setattr(supports, "WORK_BETWEEN_LOOKS", 10)
    assert least_eigenvalue(matrix, fixed, 6)[0] == pytest.approx(best, abs=1e-9)


def test_a_walk_without_a_failure_stops_with_the_clock(monkeypatch):
    """The first support is the best of 10¹⁷."""
    looks = iter([None, None, None, "time_limit"])
    monkeypatch.setattr(clock.Clock, "reached", lambda self: next(looks))
    with pytest.raises(clock.Stopped):
        least_eigenvalue(np.eye(60), 0, 30)
