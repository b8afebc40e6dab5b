"""Projections onto the exponential and power cones, against the conditions that define a projection."""

import numpy as np
import pytest

from boxdro.relaxations.conic.triples import project_triple


def _boundary(exponent):
    ratio = np.r_[-np.geomspace(1e6, 1e-3, 400), np.geomspace(1e-3, 300, 400)]
    if exponent is None:
        rays = np.c_[ratio, np.ones(800), np.exp(ratio)]
    else:
        rays = np.concatenate([np.c_[np.exp(ratio), np.ones(800), s * np.exp(exponent * ratio)] for s in (1, -1)])
    return rays / np.linalg.norm(rays, axis=1, keepdims=True)


@pytest.mark.parametrize("exponent", [None, 0.5, 0.1, 0.8])
def test_a_point_splits_into_orthogonal_parts_of_the_cone_and_its_polar(exponent):
    rng, rays = np.random.default_rng(0), _boundary(exponent)
    for _ in range(150):
        point = rng.normal(size=3) * 10.0 ** rng.integers(-2, 3, 3) * 10.0 ** rng.integers(-8, 9)
        size = np.abs(point).max()
        near, polar = (
            project_triple(point, exponent, dual=False) / size,
            -project_triple(-point, exponent, dual=True) / size,
        )
        x, y, z = near
        if exponent is None:
            assert y >= 0 and (y * np.exp(x / y) <= z + 1e-9 if y else x <= 0 <= z)
        else:
            assert min(x, y) >= 0 and x**exponent * y ** (1 - exponent) >= abs(z) - 1e-9
        assert near + polar == pytest.approx(point / size, abs=1e-6)
        assert abs(near @ polar) < 1e-6 and (rays @ polar).max() < 1e-6
