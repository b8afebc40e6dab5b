import json
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from scipy.sparse import csr_array

import boxdro
from boxdro.bnb.misdp.engine import CAPABILITIES
from boxdro.problems.misdp.feasibility import FeasibilityCheck
from boxdro.problems.misdp.model import Indicators, MisdpBuilder
from boxdro.relaxations.conic.interface import BackendStatus, ConicSolution
from boxdro.relaxations.conic.solver import ConicSolver
from tests.support.misdps import add_lmi, in_other_units, random_misdp
from tests.support.problems import RANDOMS
from tests.support.proofs import check_proves, proved

SWAP = np.array([[0.0, 1], [1, 0]])
CORNER = np.diag([1.0, 0])


@given(RANDOMS)
def test_small_misdps_equal_brute_force(rng):
    for _ in range(5):
        misdp, best = random_misdp(rng)
        switches = {switch: rng.random() < 0.8 for switch in ("propagation", "cut_reuse")}
        result = boxdro.solve(
            misdp,
            branching=rng.choice(list(CAPABILITIES.branching)),
            selection=rng.choice(CAPABILITIES.selection),
            **switches,
        )
        assert result.status == ("infeasible" if best is None else "optimal")
        if best is not None:
            assert (result.objective, result.bound) == pytest.approx((best, best), rel=1e-5, abs=1e-5)
            assert FeasibilityCheck(misdp).holds(np.array(result.x))


@given(RANDOMS)
def test_the_proofs_of_small_misdps_equal_brute_force(rng):
    for _ in range(3):
        misdp, best = random_misdp(rng)
        _, verdict = proved(misdp)
        check_proves(verdict, misdp.sense, best)


def _solved(integer, cost, *lmis, rows=(), **options):
    builder = MisdpBuilder()
    for whole in integer:
        builder.variables(1, integer=bool(whole))
    for constant, *matrices in lmis:
        add_lmi(builder, np.array(constant, float), np.array(matrices, float))
    for kind, factors, constant in rows:
        builder.add(kind, np.array([factors], float), np.array([float(constant)]))
    return boxdro.solve(builder.build(np.array(cost, float), 0.0, 1), **{"node_limit": 500, **options})


def test_unbounded_is_told_from_infeasible():
    result = _solved([1], [-1], (SWAP / 2, np.eye(2)))
    assert (result.status, result.objective, result.bound) == ("unbounded", None, None)
    # The relaxation is unbounded in a, but no whole b lies between 0.2 and 0.8.
    between = ([[0.3, -0.5], [-0.5, 0.3]], np.zeros((2, 2)), SWAP)
    assert _solved([1, 1], [-1, 0], (SWAP / 2, np.eye(2), np.zeros((2, 2))), between).status == "infeasible"


def test_a_ray_may_need_whole_multiples_and_real_variables():
    rows = [("zero", [2, -3, 0], 0), ("zero", [1, 0, -(2**0.5)], 0.1)]
    assert _solved([1, 1, 0], [-1, 0, 0], (SWAP, np.eye(2), 0 * SWAP, 0 * SWAP), rows=rows).status == "unbounded"


def test_an_irrational_ray_proves_nothing():
    assert _solved([1, 1], [-1, 0], rows=[("zero", [2**0.5, -1], 0)], node_limit=30).status != "unbounded"


def test_a_divisor_proves_infeasibility_without_bounds():
    assert _solved([1, 1], [0, 0], rows=[("zero", [2, -2], 1)]).status == "infeasible"


def test_a_node_without_interior():
    """[[a, y], [y, 1]] ⪰ 0 with a = 0 leaves only y = 0."""
    bounds = [("nonnegative", [1, 0], 0), ("nonnegative", [-1, 0], 1)]
    result = _solved([1, 0], [1.5, -1], (np.diag([0, 1]), CORNER, SWAP), rows=bounds)
    assert result.status == "optimal" and result.x == (0, 0)
    # The same, turned so that no diagonal entry shows it.
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    result = _solved(
        [1, 0], [1.5, -1], [turn @ matrix @ turn.T for matrix in (np.diag([0, 1]), CORNER, SWAP)], rows=bounds
    )
    assert result.objective == pytest.approx(0, abs=2e-3) and result.bound <= 0


def test_a_weakly_infeasible_leaf_is_not_accepted():
    """[[y, 1], [1, a]] ⪰ 0 comes ever closer at a = 0 as y grows, and never holds."""
    result = _solved([1, 0], [1, 0], (SWAP, np.diag([0, 1]), CORNER))
    assert (result.status, result.objective) == ("optimal", 1)


def test_a_cost_that_falls_without_a_ray_is_never_called_optimal():
    result = _solved([0, 0], [1, 0], (np.diag([0, 1]), SWAP, CORNER))
    assert result.status in ("unbounded", "numerical_trouble") and result.bound is None


def test_a_big_coefficient_cannot_leak_through_a_nearly_whole_value():
    rows = [("nonnegative", [1e7, -1], 0), ("nonnegative", [0, 1], -0.5), ("nonnegative", [-1, 0], 1)]
    assert _solved([1, 0], [1, 1], rows=rows).objective == pytest.approx(1.5)


def test_box_options_are_refused():
    with pytest.raises(boxdro.InputError, match="steps: applies to box problems"):
        _solved([1], [1], steps=10)


def test_public_files_reach_their_published_optima():
    folder = Path(os.environ.get("BOXDRO_MISDP") or pytest.skip("needs public files: set BOXDRO_MISDP to their folder"))
    for entry in json.loads((folder / "expected.json").read_text()):
        result = boxdro.solve(folder / entry["case"])
        best = entry["objective"]
        assert result.status == entry.get("status", "infeasible" if best is None else "optimal"), entry
        assert result.objective == pytest.approx(best, rel=1e-4, abs=1e-4), entry


@pytest.mark.parametrize("unit", [1e-8, 1.0, 1e8])
def test_divisibility_needs_no_search(unit):
    result = _solved(
        [1, 1], [1, 0], rows=[("zero", [0.6 * unit, -0.8 * unit], -0.1 * unit), ("nonnegative", [1, 0], 0)]
    )
    assert (result.status, result.sdp_solves) == ("infeasible", 0) and result.nodes <= 1


@pytest.mark.parametrize("side", [1e15, 1e18, 1e30, 1e300, np.inf])
def test_an_idle_row_changes_nothing(side):
    rows = [("nonnegative", [0, 1], -5.5), ("nonnegative", [-1, -1], side)]
    result = _solved([0, 1], [1, 0], (np.diag([0, 1]), CORNER, SWAP), rows=rows)
    assert (result.status, result.objective) == ("optimal", pytest.approx(36))


@pytest.mark.parametrize("side", [1e9, 1e15, 1e30])
def test_a_huge_row_that_binds_is_no_ray(side):
    rows = [("nonnegative", [1, 1], -1), ("nonnegative", [1, -1], 1), ("nonnegative", [-1, -2], side)]
    result = _solved([0, 0], [0, -1], rows=rows)
    assert (result.status, result.objective) == ("optimal", pytest.approx(-side / 3))


def test_a_large_penalty_does_not_hide_small_costs():
    rows = [("nonnegative", [1, 1, 1], -2.5), ("nonnegative", [0, 0, 1], 0), ("nonnegative", [1, -1, 0], 0)]
    result = _solved([0, 1, 0], [2e-6, 1e-6, 1e9], rows=rows)
    assert (result.status, result.objective) == ("optimal", pytest.approx(4e-6, rel=1e-5))


def test_large_whole_coefficients_are_kept_to_the_unit():
    rows = [("nonnegative", [-3000001, -3000000], 6000000), *(("nonnegative", -unit, 1) for unit in np.eye(2))]
    assert _solved([1, 1], [-3, -2], rows=[*rows, *(("nonnegative", unit, 0) for unit in np.eye(2))]).objective == -3


def test_a_whole_point_on_the_boundary_of_an_exponential_cone():
    builder = MisdpBuilder()
    builder.variables(1, -3, 3, integer=True)
    builder.add("exponential", np.eye(3, 1), np.array([0.0, 1.0, np.exp(-2.0)]))
    assert boxdro.solve(builder.build(np.ones(1), 0.0, -1)).objective == -2


@pytest.mark.parametrize("exponent", [-60, 80])
def test_an_optimum_far_from_every_number_in_the_data(exponent):
    builder = MisdpBuilder()
    builder.variables(1, exponent - 0.5, integer=True)
    builder.variables(1)
    builder.add("exponential", np.array([[1.0, 0], [0, 0], [0, 1]]), np.array([0.0, 1, 0]))
    result = boxdro.solve(builder.build(np.array([0.0, 1]), 0.0, 1))
    assert (result.status, result.objective / np.exp(exponent)) == ("optimal", pytest.approx(1, rel=1e-5))


def _meeting_rows(random):
    """A MILP with decimal data in which many rows and bounds meet exactly at one point, and its value there."""
    whole = random.integers(1, 6)
    count = whole + random.integers(1, 8)
    real = np.round(random.normal(size=count - whole), 1) * (random.random(count - whole) < 0.6)
    x = np.r_[random.integers(0, 3, whole), real]
    builder = MisdpBuilder()
    builder.variables(whole, 0, 3, integer=True)
    lower = real - random.choice([0, 1, 50], len(real))
    upper = real + random.choice([0, 50], len(real))
    builder.variables(len(real), lower, upper)
    cost = np.zeros(count)
    for kind, height in (("zero", random.integers(1, len(real) + 1)), ("nonnegative", random.integers(1, 9))):
        rows = np.round(random.normal(size=(height, count)), 1) * random.choice([0, 0, 0, 1, 1, 100], (height, count))
        builder.add(kind, rows, -np.round(rows @ x, 8))
        cost += rows.T @ random.integers(0, 3, height)  # which makes x optimal
    return builder.build(cost, 1.0 - cost @ x, 1), np.abs(cost) @ np.abs(x)


@given(RANDOMS)
def test_rounding_in_presolve_loses_no_point_where_rows_meet(rng):
    for _ in range(4):
        misdp, terms = _meeting_rows(np.random.default_rng(rng.randrange(10**9)))
        misdp, price = in_other_units(misdp, rng)
        result = boxdro.solve(misdp)
        assert (result.status, result.objective / price) == ("optimal", pytest.approx(1, abs=1e-5 + 1e-8 * terms))


def test_problems_without_rows_or_objective():
    assert _solved([0, 1], [0, 0]).objective == 0
    assert _solved([0, 1], [0, 1]).status == _solved([0], [1e-12]).status == "unbounded"


@pytest.mark.parametrize(("forced", "status"), [(0, "unbounded"), (1, "optimal")])
def test_a_ray_must_obey_the_indicators_that_are_on(forced, status):
    builder = MisdpBuilder()
    builder.variables(1)
    builder.variables(1, forced, 1, integer=True)
    indicators = Indicators(np.array([1]), csr_array([[-1.0, 0.0]]), np.array([7.0]))
    assert boxdro.solve(builder.build(np.array([1.0, 0]), 0.0, -1, indicators=indicators)).status == status


def test_a_leaf_that_no_back_end_solves_is_not_pruned(monkeypatch):
    def fail(self, program, *_, **__):
        yield ConicSolution(BackendStatus.INFEASIBLE, np.zeros(len(program.cost)), np.ones(len(program.offset)))

    monkeypatch.setattr(ConicSolver, "attempts", fail)
    result = _solved([0, 0], [1, -1], (np.diag([0, 1]), CORNER, SWAP))
    assert result.status == "numerical_trouble" and (result.bound is None or result.bound <= -0.25)
