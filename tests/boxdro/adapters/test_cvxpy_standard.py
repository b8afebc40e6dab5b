"""CVXPY's own tests of a solver, as they come with it."""

import pytest

import boxdro

helpers = pytest.importorskip("cvxpy.tests.solver_test_helpers", reason="needs the extra cvxpy")

NOT_FOR_US = {
    "test_lp_7": "needs the solver SDPA-GMP",
    "test_qp_bound_attr": "reads the data of QP solvers",
    "test_lp_bound_attr": "wants bounds apart from rows",
}


def _standard_checks():
    groups = [group for title, group in vars(helpers).items() if title.startswith("StandardTest")]
    checks = []
    for group in groups:
        for name in vars(group):
            if name.startswith("test_") and name not in NOT_FOR_US:
                checks.append(pytest.param(getattr(group, name), id=name))
    return checks


@pytest.mark.parametrize("check", _standard_checks())
def test_standard(check):
    check(solver=boxdro.CvxpySolver())
