"""Exponential and power cones: each formula against the barrier's own values, and whole solves on planted optima."""

import numpy as np
import pytest

from boxdro.problems.conic import Cones
from boxdro.relaxations.conic import residuals
from boxdro.relaxations.conic.backends.schur import SchurBackend
from boxdro.relaxations.conic.interface import BackendStatus, WarmStart
from boxdro.relaxations.conic.schur.barriers import central_point, derivatives, dual_shadow, margin
from boxdro.relaxations.conic.schur.nonsymmetric import find_scaling, second_order_term
from boxdro.relaxations.conic.triples import project_triple
from tests.support.conic import planted, program_of, proves_unbounded

every_exponent = pytest.mark.parametrize("exponent", [0.0, 0.03, 0.5, 0.8])


def _barrier(point, exponent):
    x, y, z = point
    if exponent == 0:
        return -np.log(y * np.log(z / y) - x) - np.log(y) - np.log(z)
    mean = x**exponent * y ** (1 - exponent)
    return -np.log(mean**2 - z**2) - (1 - exponent) * np.log(x) - exponent * np.log(y)


def _differences(function, point):
    return np.array([function(point + step) - function(point - step) for step in 1e-6 * np.eye(3)]) / 2e-6


def _hessian(point, exponent):
    return np.array([derivatives(point, exponent, unit)[1] for unit in np.eye(3)])


def _interior_points(rng, exponent, dual):
    points = 2 * rng.normal(size=(400, 3))
    inside = [point for point in points if margin(point, exponent, dual) > 0.05 and np.abs(point).min() > 0.05]
    return inside[:6]


@every_exponent
@pytest.mark.parametrize("dual", [False, True])
def test_the_margin_is_positive_inside(exponent, dual):
    for point in np.random.default_rng(0).normal(size=(30, 3)):
        is_inside = np.array_equal(project_triple(point, exponent or None, dual=dual), point)
        assert (margin(point, exponent, dual) > 0) == is_inside


@every_exponent
def test_the_derivatives_and_shadows(exponent):
    rng = np.random.default_rng(0)
    centre = central_point(exponent)
    assert derivatives(centre, exponent, centre)[0] == pytest.approx(centre, abs=1e-5)
    assert dual_shadow(centre, exponent) == pytest.approx(centre, abs=1e-5)

    def shadow_of(point):
        return np.array(derivatives(point, exponent, point)[0])

    for s in _interior_points(rng, exponent, dual=False):
        hessian = _hessian(s, exponent)
        assert np.allclose(shadow_of(s), -_differences(lambda point: _barrier(point, exponent), s))
        assert np.allclose(hessian, -_differences(shadow_of, s))
        assert np.allclose(dual_shadow(shadow_of(s), exponent), s)

        ds, dz = rng.normal(size=(2, 3))
        third = _differences(lambda point: _hessian(point, exponent), s)
        expected = -third @ ds @ np.linalg.solve(hessian, dz) / 2
        assert np.abs(second_order_term(s, ds, dz, exponent) - expected).max() < 1e-3 * np.abs(expected).max()


@every_exponent
def test_the_scaling_maps_both_points_and_is_the_hessian_on_the_central_path(exponent):
    rng = np.random.default_rng(1)
    for s, z in zip(_interior_points(rng, exponent, False), _interior_points(rng, exponent, True), strict=True):
        shadow, *vectors = np.array(find_scaling(s, z, exponent))
        scaling = np.transpose(vectors) @ vectors
        assert np.allclose(scaling @ s, z)
        assert np.allclose(scaling @ dual_shadow(z, exponent), shadow)

        _, *vectors = np.array(find_scaling(s, 0.3 * shadow, exponent))
        assert np.allclose(np.transpose(vectors) @ vectors, 0.3 * _hessian(s, exponent))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "cones", [Cones(exponential=8), Cones(1, 4, power=(0.3, 0.5, 0.95) * 2), Cones(2, 3, (3,), (3,), 2, (0.3, 0.5))]
)
def test_planted_optima_from_any_start(cones, seed):
    rng = np.random.default_rng(seed)
    program, value = planted(seed, cones)
    backend = SchurBackend()
    backend._memory.fill(np.nan)
    near = backend.solve(program).warm
    anywhere = WarmStart(rng.normal(size=9), *rng.normal(size=(2, cones.rows)))
    for start in (None, near, anywhere):
        solution = backend.solve(program, start=start)
        assert solution.status is BackendStatus.SOLVED
        assert solution.iterations < 30
        assert program.cost @ solution.x == pytest.approx(value, rel=1e-6, abs=1e-6)
    assert residuals.solves(program, solution, 1e-6)


def test_rays():
    """No t ≥ 1 has exp(t) ≤ 2, and t with exp(t) ≤ 2 has no least value."""
    infeasible = program_of([1], [[-1], [-1], [0], [0]], [-1, 0, 1, 2], Cones(nonnegative=1, exponential=1))
    solution = SchurBackend().solve(infeasible)
    assert solution.status is BackendStatus.INFEASIBLE
    assert residuals.proves_infeasible(infeasible, solution.z)

    unbounded = program_of([1], [[-1], [0], [0]], [0, 1, 2], Cones(exponential=1))
    solution = SchurBackend().solve(unbounded)
    assert solution.status is BackendStatus.UNBOUNDED
    assert proves_unbounded(unbounded, solution.x)
