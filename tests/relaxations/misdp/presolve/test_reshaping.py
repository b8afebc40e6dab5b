"""Arrows, moments and perspectives are recognised in any units and order, and keep the optimum of enumeration."""

import dataclasses
import random

import numpy as np
import pytest

import boxdro
from boxdro.problems.misdp.model import MisdpBuilder
from boxdro.relaxations.misdp.presolve import STEPS, presolve_by
from tests.support.misdps import add_lmi, in_other_units
from tests.support.structure_models import named_residuals, weighted_fit, worst_loss

SEEDS = 12


def presolved_cones(misdp, without=()):
    problem, _ = presolve_by(misdp, [step for step in STEPS if step not in without])
    return problem.cones


def disguised(misdp, rng):
    order = np.array(rng.sample(range(len(misdp.cost)), len(misdp.cost)))
    return in_other_units(misdp.permuted(order), rng, rng.choice([3, 8]))


@pytest.mark.parametrize(
    ("step", "model"), [("arrows", weighted_fit), ("moments", worst_loss), ("perspective", named_residuals)]
)
def test_a_step_is_set_off_in_any_disguise_and_keeps_the_optimum(step, model):
    changed = 0
    for seed in range(SEEDS):
        rng = random.Random(seed)
        plain, best = model(rng, 1.0)
        misdp, price = disguised(plain, rng)
        cones = presolved_cones(misdp)
        assert cones == presolved_cones(plain)
        changed += cones != presolved_cones(misdp, without=[step])

        result = boxdro.solve(misdp, without=["heuristics"])
        assert result.status == "optimal"
        assert result.objective / price == pytest.approx(best, rel=1e-5, abs=1e-6)
        assert result.bound / price <= best + 1e-9
    assert changed >= SEEDS // 2


@pytest.mark.parametrize("seed", range(3))
def test_a_portfolio_has_the_same_optimum_as_a_matrix_and_as_a_strengthened_cone(seed):
    plain = boxdro.instance("robust-portfolio", size=6, seed=seed)
    misdp, price = disguised(plain, random.Random(seed))
    assert presolved_cones(misdp).second_order == (8, *[3] * 9)
    expected = boxdro.solve(plain, without=["moments"]).objective
    assert boxdro.solve(misdp).objective / price == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("shaft", [[[1, 1], [1, 1]], [[1, 2], [2, 1]], [[0, 0], [0, 1]]])
def test_an_arrow_needs_a_definite_shaft(shaft):
    matrices = np.zeros((4, 3, 3))
    matrices[[0, 1, 2], [0, 1, 2], 2] = 1.0
    matrices[3, :2, :2] = shaft
    builder = MisdpBuilder()
    builder.variables(3)
    add_lmi(builder, matrices[3], np.maximum(matrices, matrices.transpose(0, 2, 1))[:3])
    assert presolved_cones(builder.build(np.ones(3), 0.0, 1), without=["minors"]).psd == (3,)


def test_a_matrix_with_a_bound_or_an_indefinite_cost_is_not_projected():
    misdp = boxdro.instance("robust-portfolio", size=4)
    indefinite = dataclasses.replace(misdp, cost=np.where(np.arange(len(misdp.cost)) == 1, 9.0, misdp.cost))
    assert presolved_cones(indefinite).psd == (5, 5, 5)

    matrix = misdp.matrix.tolil()
    matrix[0] = np.eye(len(misdp.cost))[1]
    assert presolved_cones(dataclasses.replace(misdp, matrix=matrix.tocsr())).psd == (5, 5, 5)


def test_a_block_of_rank_one_stays_a_matrix_and_its_variables_stay_free():
    builder = MisdpBuilder()
    builder.variables(1, 0.0, 5.0)
    builder.rows("psd", [([0], 1.0)], 1.0)
    add_lmi(builder, np.diag([1.0, 1.0, 0.0]), [np.diag([0.0, 0.0, 1.0])])
    misdp = builder.build(np.zeros(1), 0.0, 1)
    relaxed, _ = presolve_by(misdp, STEPS)
    assert relaxed.lower == relaxed.upper
    problem, _ = presolve_by(dataclasses.replace(misdp, rank_one=(1,)), STEPS)
    assert (problem.lower[0], problem.upper[0], problem.cones.psd) == (0, 5, (3,))
