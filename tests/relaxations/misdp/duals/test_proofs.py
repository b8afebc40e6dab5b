"""No answer of a back end, however wrong, gives a false bound, a false `infeasible` or a false ray."""

import math

import numpy as np
import pytest
from hypothesis import given

from boxdro.problems.conic import Cones, triangle
from boxdro.problems.misdp.cone_rows import cone_layout
from boxdro.problems.misdp.model import MisdpBuilder
from boxdro.relaxations.conic.backends.clarabel import ClarabelBackend
from boxdro.relaxations.conic.interface import BackendStatus, ConicSolution
from boxdro.relaxations.conic.solver import ConicSolver
from boxdro.relaxations.misdp.duals.lagrangian import into_dual_cones
from boxdro.relaxations.misdp.presolve import presolve_by
from boxdro.relaxations.misdp.sdp.node_sdp import NodeSdp
from tests.support.misdps import add_lmi, in_other_units
from tests.support.models import MODELS
from tests.support.problems import RANDOMS


class Unreliable(ClarabelBackend):
    """Adds noise to the multipliers, and reports any of the `statuses` in place of the true one."""

    def __init__(self, seed, noise, statuses=()):
        super().__init__()
        self._rng = np.random.default_rng(seed)
        self._noise = noise
        self._statuses = statuses

    def solve(self, program, **options):
        solution = super().solve(program, **options)
        status = solution.status
        if self._statuses:
            choice = self._rng.integers(len(self._statuses))
            status = self._statuses[choice]
        noise = self._noise * self._rng.normal(size=len(solution.z))
        return ConicSolution(status, solution.x, solution.z + noise)


def _solve_root(misdp, backend):
    problem, _ = presolve_by(misdp, ())
    with np.errstate(all="ignore"):
        sdp = NodeSdp(problem, ConicSolver([backend]))
        return sdp.solve(problem.lower, problem.upper)


@given(RANDOMS)
def test_no_answer_gives_a_false_claim(rng):
    model = rng.choice(MODELS)
    misdp, optimum = model(rng, 10 ** rng.uniform(-6, 6))
    misdp, cost_unit = in_other_units(misdp, rng)
    seed = rng.randrange(1000)
    noise = rng.choice([1e-9, 1e-4, 1.0])

    result = _solve_root(misdp, Unreliable(seed, noise, list(BackendStatus)))
    assert result.ray is None
    if optimum is not None:
        limit = misdp.sense * optimum + 1e-9 * abs(optimum)
        assert result.bound <= limit * cost_unit


@pytest.mark.parametrize("kind", ["psd", "second_order", "power", "exponential"])
def test_a_noisy_dual_is_repaired_where_no_variable_has_a_range(kind):
    """The least u − w over a cone in (u, 1, w), where u = a + b and w = a − b."""
    u, one, w = np.array([[1.0, 1, 0], [0, 0, 1], [1, -1, 0]])
    cases = {
        "psd": ([u, w, one], None, -0.25),
        "second_order": ([u + one, u - one, 2 * w], None, -0.25),
        "power": ([u, one, w], [1 / 3], -2 / 27**0.5),
        "exponential": ([w, one, u], None, 1.0),
    }
    rows, shapes, optimum = cases[kind]
    data = np.array(rows)
    builder = MisdpBuilder()
    builder.variables(2)
    builder.add(kind, data[:, :2], data[:, 2], shapes)
    misdp = builder.build((u - w)[:2], 0.0, 1)

    result = _solve_root(misdp, Unreliable(seed=0, noise=1e-6))
    assert optimum - 1e-4 < result.bound <= optimum


def test_a_dual_without_interior_is_found():
    """Only the first row has a multiplier in any dual solution, as a − b and c can grow for free."""
    builder = MisdpBuilder()
    builder.variables(3)
    builder.add("nonnegative", np.array([[1.0, 1, 0]]), np.array([-2.0]))
    ones = np.ones((2, 2))
    add_lmi(builder, np.eye(2), [ones, -ones, np.array([[1.0, -2], [-2, 4]])])
    misdp = builder.build(np.array([1.0, 1, 0]), 0.0, 1)
    assert _solve_root(misdp, ClarabelBackend()).bound == pytest.approx(2)


def test_a_ray_that_only_a_large_variable_escapes_refutes_nothing():
    """t ≥ x² with x ≥ 1e5 + y and y ≥ −1, written so that no range shows how large t is."""
    builder = MisdpBuilder()
    _, x, y = builder.variables(3)
    pair = np.array([[x, y]])
    builder.rows("nonnegative", [(pair, [[1.0, -1.0]])], -1e5)
    builder.rows("nonnegative", [(pair, [[1.0, 1.0]])], -1e5)
    matrices = [np.diag([1.0, 0]), 1 - np.eye(2), np.zeros((2, 2))]
    add_lmi(builder, np.diag([0.0, 1]), matrices)
    misdp = builder.build(np.array([1.0, 0, 0]), 0.0, 1)

    always_infeasible = Unreliable(seed=0, noise=0.0, statuses=[BackendStatus.INFEASIBLE])
    assert _solve_root(misdp, always_infeasible).bound == -math.inf
    assert _solve_root(misdp, ClarabelBackend()).bound == pytest.approx(1e10, rel=1e-4)


@given(RANDOMS)
def test_multipliers_end_in_the_dual_cones(rng):
    cones = Cones(zero=1, nonnegative=1, second_order=(4,), psd=(3,), exponential=1, power=(0.3,))
    normal = np.random.default_rng(rng.randrange(10**6)).normal
    z = normal(size=cones.rows) * 10 ** normal(size=cones.rows)
    into_dual_cones(z, cone_layout(cones), np.zeros(cones.rows, bool))
    _, *parts = np.split(z, [1, 2, 6, 12, 15])  # the equality's multiplier is free

    first, second, _ = triangle(3)
    for _ in range(50):
        w = normal(size=2)
        v = normal(size=3)
        x, y = np.exp(normal(size=2))
        second_order = [x, w @ w / x, *w]
        psd = v[first] * v[second]
        exponential = [y * v[0], y, y * np.exp(v[0])]
        power = [x, y, np.sign(v[0]) * x**0.3 * y**0.7]
        points = [[1.0], second_order, psd, exponential, power]
        for point, part in zip(points, parts, strict=True):
            assert part @ point >= -1e-13 * np.abs(part) @ np.abs(point)
