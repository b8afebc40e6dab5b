"""Row propagation against enumeration."""

import itertools

import numpy as np
from hypothesis import given
from scipy.sparse import csr_array

from boxdro.bnb.rows import Rows, propagate_rows
from tests.support.problems import GENERATORS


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
