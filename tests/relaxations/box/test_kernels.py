"""Compiled kernels against plain statements of what they compute."""

import itertools

import numpy as np
import pytest
from hypothesis import given

from boxdro.relaxations.box.quadratic import box_minima, lattice_minima
from tests.support.problems import GENERATORS


def _quadratic(rng):
    """‖root·d − target‖² without its constant, and a box that may be flat."""
    size = rng.integers(1, 5)
    root, target = rng.normal(size=(size, size)) * 10.0 ** rng.integers(-2, 2, size), rng.normal(size=size)
    lower = rng.integers(-4, 3, size).astype(float)
    return root, target, lower, lower + rng.integers(0, 5, size)


@given(GENERATORS)
def test_the_minimum_on_a_box(rng):
    root, target, lower, upper = _quadratic(rng)
    (bound,), (point,) = box_minima(root.T @ root, -2 * target @ root, lower[None], upper[None])
    best = np.inf
    for face in map(np.array, itertools.product(*zip(lower, upper, np.full(len(lower), np.nan), strict=True))):
        free, face = np.isnan(face), np.nan_to_num(face)
        face[free] = np.linalg.lstsq(root[:, free], target - root @ face)[0]
        best = min(best, np.sum((root @ face.clip(lower, upper) - target) ** 2) - target @ target)
    assert bound == pytest.approx(best, rel=1e-7, abs=1e-7)
    assert (lower <= point).all() and (point <= upper).all()


@given(GENERATORS)
def test_the_minimum_on_lattice_points(rng):
    root, target, lower, upper = _quadratic(rng)
    centre = rng.normal(size=len(lower))
    (least,), (point,) = lattice_minima(root.T @ root, -2 * target @ root, centre, lower[None], upper[None])
    values = {
        point: np.sum((root @ (point - centre) - target) ** 2) - target @ target
        for point in itertools.product(*map(np.arange, lower, upper + 1))
    }
    assert least == pytest.approx(min(values.values())) == values[tuple(point)]
