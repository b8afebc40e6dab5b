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
    """Adds noise to the answers, and may claim anything of them."""

    def __init__(self, seed, noise, claims=()):
        super().__init__()
        self._rng, self._noise, self._claims = np.random.default_rng(seed), noise, claims

    def solve(self, program, **options):
        solution = super().solve(program, **options)
        claim = self._claims[self._rng.integers(len(self._claims))] if self._claims else solution.status
        return ConicSolution(claim, solution.x, solution.z + self._noise * self._rng.normal(size=len(solution.z)))


def _root(misdp, backend):
    problem, _ = presolve_by(misdp, ())
    with np.errstate(all="ignore"):
        return NodeSdp(problem, ConicSolver([backend])).solve(problem.lower, problem.upper)


@given(RANDOMS)
def test_no_answer_gives_a_false_claim(rng):
    misdp, best = rng.choice(MODELS)(rng, 10 ** rng.uniform(-6, 6))
    misdp, price = in_other_units(misdp, rng)
    relaxed = _root(misdp, Unreliable(rng.randrange(1000), rng.choice([1e-9, 1e-4, 1.0]), list(BackendStatus)))
    assert relaxed.ray is None
    assert best is None or relaxed.bound <= (misdp.sense * best + 1e-9 * abs(best)) * price


@pytest.mark.parametrize("kind", ["psd", "second_order", "power", "exponential"])
def test_a_noisy_dual_is_repaired_where_no_variable_has_a_range(kind):
    """The least u − w over a cone in (u, 1, w), where u = a + b and w = a − b."""
    u, one, w = np.array([[1.0, 1, 0], [0, 0, 1], [1, -1, 0]])
    rows, shapes, best = {
        "psd": ([u, w, one], None, -0.25),
        "second_order": ([u + one, u - one, 2 * w], None, -0.25),
        "power": ([u, one, w], [1 / 3], -2 / 27**0.5),
        "exponential": ([w, one, u], None, 1.0),
    }[kind]
    builder = MisdpBuilder()
    builder.variables(2)
    builder.add(kind, np.array(rows)[:, :2], np.array(rows)[:, 2], shapes)
    bound = _root(builder.build((u - w)[:2], 0.0, 1), Unreliable(0, 1e-6)).bound
    assert best - 1e-4 < bound <= best


def test_a_dual_without_interior_is_found():
    """Only the first row has a multiplier in any dual solution, as a − b and c can grow for free."""
    builder = MisdpBuilder()
    builder.variables(3)
    builder.add("nonnegative", np.array([[1.0, 1, 0]]), np.array([-2.0]))
    add_lmi(builder, np.eye(2), [np.ones((2, 2)), -np.ones((2, 2)), np.array([[1.0, -2], [-2, 4]])])
    assert _root(builder.build(np.array([1.0, 1, 0]), 0.0, 1), ClarabelBackend()).bound == pytest.approx(2)


def test_a_ray_that_only_a_large_variable_escapes_refutes_nothing():
    """t ≥ x² with x ≥ 1e5 + y and y ≥ −1, written so that no range shows how large t is."""
    builder = MisdpBuilder()
    _, x, y = builder.variables(3)
    builder.rows("nonnegative", [(np.array([[x, y]]), [[1.0, -1.0]])], -1e5)
    builder.rows("nonnegative", [(np.array([[x, y]]), [[1.0, 1.0]])], -1e5)
    add_lmi(builder, np.diag([0.0, 1]), [np.diag([1.0, 0]), 1 - np.eye(2), np.zeros((2, 2))])
    misdp = builder.build(np.array([1.0, 0, 0]), 0.0, 1)
    assert _root(misdp, Unreliable(0, 0.0, [BackendStatus.INFEASIBLE])).bound == -math.inf
    assert _root(misdp, ClarabelBackend()).bound == pytest.approx(1e10, rel=1e-4)


@given(RANDOMS)
def test_multipliers_end_in_the_dual_cones(rng):
    cones, normal = Cones(1, 1, (4,), (3,), 1, (0.3,)), np.random.default_rng(rng.randrange(10**6)).normal
    z = normal(size=cones.rows) * 10 ** normal(size=cones.rows)
    into_dual_cones(z, cone_layout(cones), np.zeros(cones.rows, bool))
    first, second, _ = triangle(3)
    for _ in range(50):
        w, v, (x, y) = normal(size=2), normal(size=3), np.exp(normal(size=2))
        points = [[1.0], [x, w @ w / x, *w], v[first] * v[second], [y * v[0], y, y * np.exp(v[0])]]
        points.append([x, y, np.sign(v[0]) * x**0.3 * y**0.7])
        for point, part in zip(points, np.split(z, [1, 2, 6, 12, 15])[1:], strict=True):
            assert part @ point >= -1e-13 * np.abs(part) @ np.abs(point)
