"""Bound propagation against enumeration, and against points that are feasible by construction."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from scipy.sparse import csr_array

from boxdro.relaxations.propagation import InequalitySystem, LinearPropagator, propagate_rows
from tests.support.problems import GENERATORS


@given(GENERATORS)
def test_propagation_keeps_every_whole_point_and_reaches_a_fixed_point(rng):
    rows = rng.integers(-3, 4, (3, 3)).astype(float)
    sides = rng.integers(-2, 6, 3).astype(float)
    points = [point for point in itertools.product(range(5), repeat=3) if (rows @ point <= sides).all()]
    lower = np.zeros(3)
    upper = np.full(3, 4.0)
    if not propagate_rows(InequalitySystem.of(csr_array(rows), sides), lower, upper, np.ones(3, bool), 1e-3):
        assert not points
        return
    assert all((lower <= point).all() and (point <= upper).all() for point in points)
    least = np.minimum(rows * lower, rows * upper).sum(axis=1, keepdims=True)
    assert (least + np.abs(rows) * (upper - lower) <= sides[:, None]).all()  # each end of each range fits each row


@given(GENERATORS)
def test_propagation_keeps_a_feasible_point_in_any_units(rng):
    count = rng.integers(1, 5)
    matrix = rng.choice([0, 1, -1, 3, -0.1, 0.2, 1e9], (3, count))
    point = rng.integers(-2, 3, count).astype(float)
    integer = rng.random(count) < 0.5
    sizes = np.where(integer, 1.0, 10 ** rng.uniform(-8, 8, count))
    row_units = 10 ** rng.uniform(-8, 8, 3)
    sides = row_units * (matrix @ point + rng.choice([0, 0, 1], 3))
    lower = sizes * (point - rng.choice([0, 2, np.inf], count))
    upper = sizes * (point + rng.choice([0, 2, np.inf], count))
    system = InequalitySystem.of(csr_array(row_units[:, None] * matrix / sizes), sides)
    assert LinearPropagator(system, integer, 0.05).narrow(lower, upper)
    slack = np.where(integer, 0.0, 1e-4 if (matrix == 1e9).any() else 1e-12)
    assert (lower / sizes <= point + slack).all()
    assert (point - slack <= upper / sizes).all()


@pytest.mark.parametrize("big", [1e9, 1e15, 1e20])
def test_a_big_m_that_cancels_leaves_the_small_terms_whole(big):
    """x ≤ M·(1 − z) + y with z = 1 and y ≤ 5, beside x ≤ 0.3 − 0.1·z − 0.2·z, which leaves nothing."""
    matrix = csr_array([[1, 0, -1, big, 0], [0, 1, 0, 0.1, 0.2]])
    lower = np.array([-9.0, -9, 0, 1, 1])
    upper = np.array([np.inf, np.inf, 5, 1, 1])
    assert propagate_rows(InequalitySystem.of(matrix, np.array([big, 0.3])), lower, upper, np.arange(5) > 2, 0.05)
    assert upper[0] >= 5
    assert upper[1] == 0


def test_a_stored_zero_can_be_rewritten():
    system = InequalitySystem.of(csr_array(([0.0, 1.0, -1.0], [0, 0, 1], [0, 1, 3])), np.array([2.0, 0.0]))
    system.rows.values[0] = -1.0
    system.sides[0] = -2.0
    lower = np.zeros(2)
    assert propagate_rows(system, lower, np.full(2, 9.0), np.ones(2, bool), 0.0)
    assert lower.tolist() == [2, 2]  # x ≥ 2, and y ≥ x
