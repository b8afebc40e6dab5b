"""Warm starts, cutoffs and the duals of mixed-integer models, through CVXPY."""

import cvxpy as cp
import numpy as np
import pytest

import boxdro


def _facilities(opened, prices):
    """A model with every kind of row. `opened` is a variable, or its values."""
    flow = cp.Variable(3)
    norm = cp.Variable()
    constraints = [
        cp.sum(flow) == 4,
        flow <= 2.5 * opened + 0.25,
        flow >= 0,
        cp.norm(flow) <= norm,
        cp.bmat([[flow[0] + opened[1], 1.2], [1.2, flow[2] + 0.1]]) >> 0,
        cp.exp(flow[1] - 2) <= 1.1,
    ]
    return cp.Minimize(prices @ flow + np.array([1.0, 1.5, 2.0]) @ opened + norm), constraints


@pytest.mark.parametrize("seed", range(3))
def test_the_duals_are_those_of_the_model_with_its_integers_fixed(seed):
    prices = np.random.default_rng(seed).uniform(1, 3, 3)
    opened = cp.Variable(3, boolean=True)
    objective, constraints = _facilities(opened, prices)
    on_integers = [cp.sum(opened) <= 2, cp.norm(opened) <= 2]
    cp.Problem(objective, constraints + on_integers).solve(solver=boxdro.CvxpySolver())

    fixed_objective, fixed_constraints = _facilities(opened.value, prices)
    cp.Problem(fixed_objective, fixed_constraints).solve(solver=cp.CLARABEL)
    for ours, theirs in zip(constraints, fixed_constraints, strict=True):
        assert ours.dual_value == pytest.approx(theirs.dual_value, abs=2e-3)
    assert on_integers[0].dual_value == 0


@pytest.mark.parametrize("attributes", [{"boolean": True}, {"integer": True, "bounds": [0, 1]}])
def test_a_warm_start_is_the_variables_present_values(attributes):
    opened = cp.Variable(3, **attributes)
    problem = cp.Problem(*_facilities(opened, np.ones(3)))
    opened.value = np.ones(3)
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=boxdro.CvxpySolver(), warm_start=True, node_limit=0)
    assert opened.value.tolist() == [1, 1, 1]
    with pytest.raises(cp.SolverError):
        problem.solve(solver=boxdro.CvxpySolver(), warm_start=False, node_limit=0)


@pytest.mark.filterwarnings("error")
def test_values_that_no_longer_fit_are_passed_over_in_silence():
    x = cp.Variable(integer=True)
    least = cp.Parameter(value=1.5)
    problem = cp.Problem(cp.Minimize(x), [x >= least])
    assert problem.solve(solver=boxdro.CvxpySolver()) == 2
    least.value = 3.5
    assert problem.solve(solver=boxdro.CvxpySolver(), warm_start=True) == 4


def test_a_cutoff_has_the_models_sense_and_is_never_infeasible():
    x = cp.Variable(integer=True)
    problem = cp.Problem(cp.Maximize(x + 10), [x <= 2.5])
    assert problem.solve(solver=boxdro.CvxpySolver(), cutoff=12) == 12
    with pytest.raises(cp.SolverError, match="nothing is as good as the cutoff 13"):
        problem.solve(solver=boxdro.CvxpySolver(), cutoff=13)
