"""Projections onto the exponential and power cones, against the conditions that define a projection."""

import numpy as np
import pytest

from boxdro.relaxations.conic.triples import project_triple


def _boundary_rays(exponent):
    ratios = np.r_[-np.geomspace(1e6, 1e-3, 400), np.geomspace(1e-3, 300, 400)]
    ones = np.ones(len(ratios))
    if exponent is None:
        rays = np.c_[ratios, ones, np.exp(ratios)]
    else:
        x = np.exp(ratios)
        z = np.exp(exponent * ratios)
        rays = np.concatenate([np.c_[x, ones, z], np.c_[x, ones, -z]])
    return rays / np.linalg.norm(rays, axis=1, keepdims=True)


def _assert_in_cone(point, exponent):
    x, y, z = point
    assert y >= 0
    if exponent is not None:
        assert x >= 0
        assert x**exponent * y ** (1 - exponent) >= abs(z) - 1e-9
    elif y > 0:
        assert y * np.exp(x / y) <= z + 1e-9
    else:
        assert x <= 0 <= z


@pytest.mark.parametrize("exponent", [None, 0.5, 0.1, 0.8])
def test_a_point_splits_into_orthogonal_parts_of_the_cone_and_its_polar(exponent):
    rng = np.random.default_rng(0)
    rays = _boundary_rays(exponent)
    for _ in range(150):
        point = rng.normal(size=3) * 10.0 ** rng.integers(-2, 3, 3)
        point *= 10.0 ** rng.integers(-8, 9)
        size = np.abs(point).max()
        cone_part = project_triple(point, exponent, dual=False) / size
        polar_part = -project_triple(-point, exponent, dual=True) / size

        _assert_in_cone(cone_part, exponent)
        assert cone_part + polar_part == pytest.approx(point / size, abs=1e-6)
        assert abs(cone_part @ polar_part) < 1e-6
        assert (rays @ polar_part).max() < 1e-6
