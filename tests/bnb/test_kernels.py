"""The node LP and row propagation against SciPy and enumeration."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from scipy.optimize import linprog
from scipy.sparse import csr_array

from boxdro.bnb.rows import Rows, propagate_rows
from boxdro.bnb.simplex import minimise, new_basis, restart
from tests.support.problems import GENERATORS


@given(GENERATORS)
def test_the_simplex_method_as_rows_are_added(rng):
    size, count = rng.integers(1, 9), rng.integers(1, 14)
    rows, cost = rng.integers(-3, 4, (count, size)).astype(float), rng.integers(-2, 3, size).astype(float)
    sides, basis = rows.sum(axis=1) / 2 + rng.integers(-1, 4, count) + 0.01, new_basis(size)
    restart(basis, cost)
    for used in range(1, count + 1):
        bound, best = minimise(basis, rows, sides, used, cost), linprog(cost, rows[:used], sides[:used], bounds=(0, 1))
        assert bound == pytest.approx(best.fun if best.success else np.inf, abs=1e-7)
        if not best.success:
            break


@given(GENERATORS)
def test_row_propagation_keeps_every_point_and_reaches_a_fixed_point(rng):
    rows, sides = rng.integers(-3, 4, (3, 3)).astype(float), rng.integers(-2, 6, 3).astype(float)
    points = np.array([point for point in itertools.product(range(5), repeat=3) if (rows @ point <= sides).all()])
    lower, upper = np.zeros(3), np.full(3, 4.0)
    if not propagate_rows(Rows.of(csr_array(rows), sides), lower, upper, np.ones(3, bool), 1e-3):
        assert not len(points)
        return
    assert all((lower <= point).all() and (point <= upper).all() for point in points)
    least = np.minimum(rows * lower, rows * upper).sum(axis=1, keepdims=True)
    assert (least + np.abs(rows) * (upper - lower) <= sides[:, None]).all()  # each end of each range fits each row
