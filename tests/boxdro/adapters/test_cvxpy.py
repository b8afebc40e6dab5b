import dataclasses
import itertools
import subprocess
import sys

import numpy as np
import pytest

import boxdro

cp = pytest.importorskip("cvxpy", reason="needs the extra cvxpy")

VECTORS = np.random.default_rng(3).normal(size=(9, 3))
# Each criterion of a design, in CVXPY and in NumPy.
CRITERIA = {
    "E": (cp.lambda_min, lambda matrix: np.linalg.eigvalsh(matrix)[0]),
    "D": (cp.log_det, lambda matrix: np.linalg.slogdet(matrix)[1]),
    "A": (lambda matrix: -cp.tr_inv(matrix), lambda matrix: -np.trace(np.linalg.inv(matrix))),
}


def _design(criterion="E"):
    """Four of nine experiments, with the optimum by enumeration."""
    in_cvxpy, in_numpy = CRITERIA[criterion]
    chosen = cp.Variable(9, boolean=True)
    information = VECTORS.T @ cp.diag(chosen) @ VECTORS
    problem = cp.Problem(cp.Maximize(in_cvxpy(information) + 7), [cp.sum(chosen) == 4])

    subsets = (VECTORS[list(rows)] for rows in itertools.combinations(range(9), 4))
    optimum = 7 + max(in_numpy(rows.T @ rows) for rows in subsets)
    return problem, optimum


@pytest.mark.parametrize("criterion", CRITERIA)
def test_a_design_and_its_result_have_the_users_sense_and_constant(criterion):
    problem, optimum = _design(criterion)
    tree = boxdro.Tree()
    value = problem.solve(solver=boxdro.CvxpySolver(), time_limit=300, observers=[tree])
    assert value == pytest.approx(optimum, rel=1e-5)

    result = problem.solver_stats.extra_stats
    assert (problem.status, problem.solver_stats.num_iters) == ("optimal", result.nodes)
    reported = [problem.solution.opt_val, result.objective, result.bound, tree.records[-1]["objective"]]
    assert reported == pytest.approx([optimum] * 4, rel=1e-5)


def test_bounds_parameters_and_a_power_cone():
    whole = cp.Variable(2, integer=True, bounds=[-3, np.array([2, np.inf])])
    real = cp.Variable(bounds=[None, 50])
    budget = cp.Parameter()
    constraints = [cp.PowCone3D(whole[0], whole[1], real, 0.7), cp.sum(whole) <= budget]
    problem = cp.Problem(cp.Maximize(real), constraints)

    solver = boxdro.CvxpySolver()
    for value in (3, 9):
        budget.value = value
        assert problem.solve(solver=solver) == pytest.approx(2**0.7 * (value - 2) ** 0.3, rel=1e-5)


def test_the_absolute_value_of_a_scaled_residual():
    def residual(point):
        return 2 * (VECTORS @ point - 3)

    x = cp.Variable(3, integer=True)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.abs(residual(x)))), [x >= -2, x <= 2])
    points = itertools.product(range(-2, 3), repeat=3)
    optimum = min(np.abs(residual(point)).sum() for point in points)
    assert problem.solve(solver=boxdro.CvxpySolver()) == pytest.approx(optimum, rel=1e-5)


def test_a_plugin_finds_variables_by_name():
    def cap(node):
        yield boxdro.Restrict(node.names.index("grid[1, 0]"), upper=1)

    other = cp.Variable(2, nonneg=True)
    grid = cp.Variable((2, 3), integer=True, bounds=[0, 5.5], name="grid")
    problem = cp.Problem(cp.Maximize(cp.sum(grid) - cp.sum(other)))
    problem.solve(solver=boxdro.CvxpySolver(), propagators=[cap])
    assert grid.value.tolist() == [[5, 5, 5], [1, 5, 5]]


def test_a_batch_of_matrices_that_are_not_symmetric():
    if not hasattr(cp.constraints.PSD, "num_cones"):
        pytest.skip("this CVXPY has no batches of PSD constraints")
    data = np.random.default_rng(0).normal(size=(2, 3, 3))
    shifts = cp.Variable(2, integer=True)
    batch = 10 * data + cp.multiply(cp.reshape(shifts, (2, 1, 1), order="F"), np.eye(3)[None])
    problem = cp.Problem(cp.Minimize(cp.sum(shifts)), [batch >> 0])
    problem.solve(solver=boxdro.CvxpySolver(), canon_backend="SCIPY")

    symmetric_parts = 5 * (data + data.transpose(0, 2, 1))
    least_eigenvalues = np.linalg.eigvalsh(symmetric_parts)[:, 0]
    assert list(shifts.value) == list(np.ceil(-least_eigenvalues))


@pytest.mark.parametrize("sense", [cp.Minimize, cp.Maximize])
def test_infeasible_and_unbounded(sense):
    x = cp.Variable(integer=True)
    worst = np.inf if sense is cp.Minimize else -np.inf
    for constraints, status, value in (([x >= 0.2, x <= 0.8], "infeasible", worst), ([], "unbounded", -worst)):
        problem = cp.Problem(sense(x), constraints)
        assert problem.solve(solver=boxdro.CvxpySolver()) == value
        assert problem.status == problem.solver_stats.extra_stats.status == status


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("time_limit", "user_limit"),
        ("node_limit", "user_limit"),
        ("interrupted", "user_limit"),
        ("numerical_trouble", "optimal_inaccurate"),
    ],
)
def test_a_stopped_search_returns_its_incumbent(ours, theirs, monkeypatch):
    from boxdro.adapters import cvxpy_solver

    solve = cvxpy_solver.solve
    monkeypatch.setattr(cvxpy_solver, "solve", lambda *arguments: dataclasses.replace(solve(*arguments), status=ours))
    problem, optimum = _design()
    with pytest.warns(UserWarning, match="inaccurate"):
        assert problem.solve(solver=boxdro.CvxpySolver()) == pytest.approx(optimum, rel=1e-5)
    assert problem.status == theirs


def test_a_stop_without_a_point_claims_nothing():
    problem, _ = _design()
    with pytest.raises(cp.SolverError, match="node_limit before") as caught:
        problem.solve(solver=boxdro.CvxpySolver(node_limit=0))
    assert caught.value.result.objective is None


def test_options_plugins_and_verbosity(capsys):
    def first(node):
        return node.split(node.candidates[0])

    problem, optimum = _design()
    solver = boxdro.CvxpySolver(branching=first, seed=1)
    assert problem.solve(solver=solver, seed=2) == pytest.approx(optimum, rel=1e-5)
    assert problem.solver_stats.extra_stats.settings.items() >= {"branching": "first", "seed": 2}.items()
    assert capsys.readouterr() == ("", "")

    problem.solve(solver=solver, verbose=True)
    assert "incumbent" in capsys.readouterr().out

    with pytest.raises(boxdro.InputError, match="'time_limit'"):
        problem.solve(solver=solver, timelimit=1)


def test_a_model_is_saved_with_its_sense_and_constant(tmp_path):
    problem, optimum = _design("D")
    boxdro.export(problem, tmp_path / "design.cbf.gz")
    assert boxdro.solve(tmp_path / "design.cbf.gz").objective == pytest.approx(optimum, rel=1e-5)


def test_without_cvxpy_only_the_solver_is_missed():
    script = "import sys; sys.modules['cvxpy'] = None; from boxdro import *; print('imported'); CvxpySolver()"
    process = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert process.stdout == "imported\n"
    assert "ImportError: CvxpySolver needs CVXPY" in process.stderr
