"""Rounded cuts and the bound from supports, against enumeration."""

import itertools

import numpy as np
import pytest
from hypothesis import given

from boxdro.problems import clock
from boxdro.relaxations.misdp.enumeration import backtracking
from boxdro.relaxations.misdp.enumeration.backtracking import least_eigenvalue
from boxdro.relaxations.misdp.outer.mir import CutRounder, RootBounds
from tests.support.problems import RANDOMS


def _eigenvalue_on(matrix, axes):
    """The least one of the principal submatrix."""
    return np.linalg.eigvalsh(matrix[np.ix_(axes, axes)])[0]


def _least_by_enumeration(matrix, fixed, size):
    """Over all supports of this size that have the first `fixed` axes."""
    choices = itertools.combinations(range(fixed, len(matrix)), size - fixed)
    return min(_eigenvalue_on(matrix, [*range(fixed), *rest]) for rest in choices)


@given(RANDOMS)
def test_rounding_keeps_every_point_of_the_cut(rng):
    """Two groups of two, a binary, a general integer and a real variable."""
    random = np.random.default_rng(rng.randrange(10**6))
    lower = np.array([0, 0, 0, 0, 0, -1, -2.0])
    upper = np.array([1, 1, 1, 1, 1, 3, 1.5])
    groups = np.array([0, 0, 1, 1, -1, -1, -1])
    root = RootBounds(lower, upper, integer=np.arange(7) < 6, groups=groups)
    pair = [(0, 0), (0, 1), (1, 0)]
    choices = itertools.product(pair, pair, range(2), range(-1, 4), np.linspace(-2, 1.5, 15))
    points = np.array([(*first, *second, *rest, 1) for first, second, *rest in choices])

    chosen = random.integers(len(points), size=2)
    x = points[chosen, :-1].T @ [0.7, 0.3]
    cuts = random.normal(size=(20, 8)) * random.integers(0, 4, size=(20, 8))
    cuts[:, -1] = -cuts[:, :-1] @ x

    rounder = CutRounder(root, thresholds=np.array([0.2, 0.5, 0.99]))
    for cut, rounded in zip(cuts, rounder.strengthen(cuts, x), strict=True):
        feasible = points[points @ cut >= 0]
        assert (feasible @ rounded >= -1e-9).all()
        if rounded.any():
            assert rounded @ np.append(x, 1) < 1e-8


def test_rounding_turns_a_stiff_bar_into_a_cover():
    root = RootBounds(lower=np.zeros(2), upper=np.ones(2), integer=np.ones(2, bool), groups=np.full(2, -1))
    rounder = CutRounder(root, thresholds=np.array([0.5]))
    cuts = np.array([[50.0, 80.0, -1.0]])
    rounded = rounder.strengthen(cuts, x=np.array([0.02, 0.0]))
    assert rounded[0] == pytest.approx([1, 1, -1])


@given(RANDOMS)
def test_the_least_eigenvalue_over_supports(rng):
    side = rng.randint(1, 8)
    size = rng.randint(1, side)
    fixed = rng.randint(0, size - 1)
    entries = [rng.randint(-2, 2) for _ in range(side * side)]
    square = np.reshape(entries, (side, side))
    matrix = (square + square.T) * 10 ** rng.uniform(-8, 8)
    expected = _least_by_enumeration(matrix, fixed, size)

    least, axes = least_eigenvalue(matrix, fixed, size)
    slack = 1e-9 * np.abs(matrix).max() if matrix.any() else 1e-9
    assert expected - slack <= least <= expected
    assert _eigenvalue_on(matrix, axes) <= expected + slack


@pytest.mark.parametrize("fixed", [0, 3])
def test_a_walk_that_pauses_misses_no_support(fixed, monkeypatch):
    matrix = np.random.default_rng(fixed).normal(size=(11, 11))
    matrix += matrix.T
    expected = _least_by_enumeration(matrix, fixed, size=6)

    monkeypatch.setattr(backtracking, "first_failure", backtracking.first_failure.py_func)
    monkeypatch.setattr(backtracking, "WORK_BETWEEN_LOOKS", 10)
    least, _ = least_eigenvalue(matrix, fixed, size=6)
    assert least == pytest.approx(expected, abs=1e-9)


def test_a_walk_without_a_failure_stops_with_the_clock(monkeypatch):
    """The first support is the best of 10¹⁷."""
    looks = iter([None, None, None, "time_limit"])
    monkeypatch.setattr(clock.Clock, "reached", lambda self: next(looks))
    with pytest.raises(clock.Stopped):
        least_eigenvalue(np.eye(60), fixed=0, size=30)
