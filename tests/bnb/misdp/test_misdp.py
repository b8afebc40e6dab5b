import json
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given

import boxdro
from boxdro.bnb.misdp.engine import MENU
from boxdro.problems.feasibility import Feasibility
from boxdro.problems.misdp import Builder
from tests.support.misdps import add_lmi, random_misdp
from tests.support.problems import RANDOMS

SWAP, CORNER = np.array([[0.0, 1], [1, 0]]), np.diag([1.0, 0])


@given(RANDOMS)
def test_small_misdps_equal_brute_force(rng):
    for _ in range(5):
        misdp, best = random_misdp(rng)
        switches = {switch: rng.random() < 0.8 for switch in ("propagation", "cut_reuse")}
        result = boxdro.solve(
            misdp, branching=rng.choice(list(MENU.branching)), selection=rng.choice(MENU.selection), **switches
        )
        assert result.status == ("infeasible" if best is None else "optimal")
        if best is not None:
            assert (result.objective, result.bound) == pytest.approx((best, best), rel=1e-5, abs=1e-5)
            assert Feasibility(misdp).holds(np.array(result.x))


def _solved(integer, cost, *lmis, rows=(), **options):
    builder = Builder()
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
        result, best = boxdro.solve(folder / entry["case"]), entry["objective"]
        assert result.status == entry.get("status", "infeasible" if best is None else "optimal"), entry
        assert result.objective == pytest.approx(best, rel=1e-4, abs=1e-4), entry
