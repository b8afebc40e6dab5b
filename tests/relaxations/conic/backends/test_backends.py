"""One suite for every back end. `fusion` is the MOSEK back end with Clarabel in the place of MOSEK's optimiser."""

import dataclasses
import itertools
import random

import numpy as np
import pytest

import boxdro
from boxdro.problems.conic import Cones, pack, unpack
from boxdro.relaxations.conic import residuals
from boxdro.relaxations.conic.backends import mosek as mosek_backend
from boxdro.relaxations.conic.backends.clarabel import ClarabelBackend
from boxdro.relaxations.conic.backends.fusion import backend_status
from boxdro.relaxations.conic.backends.mosek import MosekBackend, licence_problem
from boxdro.relaxations.conic.backends.schur import SchurBackend
from boxdro.relaxations.conic.interface import BackendStatus, Unavailable
from boxdro.relaxations.conic.solver import ATTEMPTS, ConicSolver
from tests.support.conic import MIXED, around, least_eigenvalue, matrix_variable, planted, program_of, proves_unbounded
from tests.support.misdps import random_misdp
from tests.support.problems import EXAMPLES, example

BACKENDS = {"schur": SchurBackend, "clarabel": ClarabelBackend, "fusion": MosekBackend, "mosek": MosekBackend}


@pytest.fixture
def fusion(monkeypatch):
    mosek = pytest.importorskip("mosek", reason="needs the mosek package")
    from tests.support.fusion import optimize_with_clarabel

    monkeypatch.setattr(mosek.Task, "optimize", optimize_with_clarabel)
    monkeypatch.setattr(mosek_backend, "licence_problem", lambda: None)


@pytest.fixture(params=list(BACKENDS))
def backend(request):
    if request.param == "fusion":
        request.getfixturevalue("fusion")
    elif request.param == "mosek" and licence_problem():
        pytest.skip("needs a MOSEK licence")
    opened = BACKENDS[request.param]()
    yield opened
    opened.close()


@pytest.mark.parametrize("side", [1, 2, 3, 4, 7])
def test_the_least_eigenvalue_and_its_eigenvector(backend, side):
    entries = np.random.default_rng(side).normal(size=(side, side))
    matrix = entries + entries.T
    eigenvalues, eigenvectors = np.linalg.eigh(matrix)
    eigenvector = eigenvectors[:, 0]

    solution = backend.solve(least_eigenvalue(matrix))
    assert solution.status is BackendStatus.SOLVED
    assert solution.x[0] == pytest.approx(eigenvalues[0], abs=1e-6)
    assert unpack(solution.z, side) == pytest.approx(np.outer(eigenvector, eigenvector), abs=1e-4)


@pytest.mark.parametrize("attempt", range(ATTEMPTS))
def test_mixed_cones_again_and_again_with_new_data(backend, attempt):
    for seed in range(3):
        program, value = planted(seed)
        solution = backend.solve(program, attempt=attempt, seconds=60.0)
        assert program.cost @ solution.x == pytest.approx(value, abs=1e-5)
        assert residuals.solves(program, solution, 1e-6)
        assert not residuals.solves(program, dataclasses.replace(solution, z=solution.z * 1.01), 1e-6)


def test_an_iteration_limit_leaves_the_last_iterate(backend, request):
    program, value = planted(0)
    if request.node.callspec.params["backend"] == "fusion":  # the stand-in for the optimiser reads no parameters
        import mosek

        backend.solve(program, iterations=2)
        task = backend.model_for(program).model.getTask()
        assert task.getintparam(mosek.iparam.intpnt_max_iterations) == 2
        return

    needed = backend.solve(program).iterations
    errors = []
    for limit in (1, needed - 3):
        solution = ConicSolver([backend]).solve(program, iterations=limit)
        assert solution.iterations == limit
        errors.append(abs(value + program.offset @ solution.z))
    assert 0 < errors[1] < errors[0] / 10
    assert backend.solve(program, iterations=1).status is BackendStatus.FAILED
    assert backend.solve(program, iterations=needed + 1).status is BackendStatus.SOLVED


def test_nothing_is_left_of_a_program_of_the_same_shape(backend):
    for seed in range(4):  # each matrix is sparser than the one before
        rng = np.random.default_rng(seed)
        matrix = rng.normal(size=(MIXED.rows, 9))
        matrix *= rng.random(matrix.shape) < 0.6**seed
        matrix[rng.permutation(13)[:9], np.arange(9)] = 1
        if seed == 3:
            matrix[13:] = 0  # the rows of the PSD blocks
        program, value = around(matrix, MIXED, rng)
        assert program.cost @ backend.solve(program).x == pytest.approx(value, abs=1e-4)

    for matrix, least in ((np.ones((3, 3)), 0), (np.diag([2.0, 3, 4]), 2), (np.diag([0.0, 3, 4]), 0)):
        assert backend.solve(least_eigenvalue(matrix)).x == pytest.approx([least], abs=1e-6)


def test_an_infeasible_program_gives_a_ray(backend):
    """A 3×3 matrix with the eigenvalue 1 cannot lie above t·I for t ≥ 2."""
    matrix = np.array([[2.0, 1, 0], [1, 2, 0], [0, 0, 5]])
    column = np.r_[-1, pack(np.eye(3))]
    offset = np.r_[-2, pack(matrix)]
    program = program_of([1], column[:, None], offset, Cones(nonnegative=1, psd=(3,)))

    solution = backend.solve(program)
    assert solution.status is BackendStatus.INFEASIBLE
    assert residuals.proves_infeasible(program, solution.z)
    assert not residuals.proves_infeasible(program, -solution.z)


def test_an_unbounded_program_gives_a_ray(backend):
    program = dataclasses.replace(least_eigenvalue(np.ones((3, 3))), cost=np.array([1.0]))
    solution = backend.solve(program)
    assert solution.status is BackendStatus.UNBOUNDED
    assert proves_unbounded(program, solution.x)
    assert not proves_unbounded(program, -solution.x)


def test_matrix_variables_in_the_smaller_form(backend):
    program, value = matrix_variable(0)
    solution = backend.solve(program)
    assert program.cost @ solution.x == pytest.approx(value, rel=1e-6)
    assert residuals.solves(program, solution, 1e-6)


@pytest.mark.parametrize("sign", [1, -1])
def test_rays_of_matrix_variables(backend, sign):
    """No PSD matrix has a trace below −1, and one with a trace above 1 can have any larger trace."""
    trace = pack(np.eye(12))
    matrix = np.r_[[sign * trace], -np.eye(len(trace))]
    offset = np.r_[-1, np.zeros(len(trace))]
    program = program_of(-trace, matrix, offset, Cones(nonnegative=1, psd=(12,)))

    solution = backend.solve(program)
    assert solution.status is (BackendStatus.INFEASIBLE if sign > 0 else BackendStatus.UNBOUNDED)
    assert residuals.proves_infeasible(program, solution.z) == (sign > 0)
    assert proves_unbounded(program, solution.x) == (sign < 0)


def test_exponential_and_power_cones(backend):
    """The least a − b − c with 2·exp(1/2) ≤ a, b ≤ 8^⅓·27^⅔ and c ≤ 16^¾·1^¼."""
    matrix = np.zeros((9, 3))
    matrix[[2, 5, 8], [0, 1, 2]] = -1
    cones = Cones(exponential=1, power=(1 / 3, 3 / 4))
    program = program_of([1, -1, -1], matrix, [1, 2, 0, 8, 27, 0, 16, 1, 0], cones)
    solver = ConicSolver([backend, ClarabelBackend()], chosen=True)
    solution = next(solver.attempts(program))
    assert solver.name == backend.name
    assert solution.x == pytest.approx([2 * np.exp(0.5), 18, 8], rel=1e-5)
    assert residuals.solves(program, solution, 1e-6)

    every_kind = Cones(zero=1, nonnegative=2, second_order=(3,), psd=(3,), exponential=2, power=(0.3, 0.5, 0.3))
    mixed, value = planted(1, every_kind)
    assert mixed.cost @ next(solver.attempts(mixed)).x == pytest.approx(value, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "options", "best"),
    [
        ("tolerance", {"steps": 25}, 1.2),
        ("confidence", {"steps": 10}, 2.2),
        ("bin", {"steps": 20, "model": "lipschitz", "lipschitz": 6.341872}, 1.7),
        ("portfolio", {}, 0.029784),
    ],
)
def test_whole_solves(backend, name, options, best, monkeypatch):
    for other in {ClarabelBackend, SchurBackend} - {type(backend)}:  # so that no other back end can cover for it
        monkeypatch.setattr(other, "solve", type(backend)().solve)
    result = boxdro.solve(example(name), backend=backend.name, **options)
    assert (result.status, result.backend, result.robust) == ("optimal", backend.name, True)
    assert result.objective == pytest.approx(best, abs=1e-6)


def test_general_misdps(backend):
    for seed in range(4):
        misdp, best = random_misdp(random.Random(seed))
        objective = boxdro.solve(misdp, backend=backend.name).objective
        if best is None:
            assert objective is None
        else:
            assert objective == pytest.approx(best, rel=1e-5, abs=1e-5)


def test_fusion_builds_one_model_for_each_shape(fusion):
    backend = MosekBackend()
    first = backend.model_for(planted(0)[0])
    assert backend.model_for(least_eigenvalue(np.eye(3))) is not first
    assert backend.model_for(planted(1)[0]) is first
    backend.close()


def test_only_an_optimum_or_a_certificate_is_a_claim(fusion):
    from mosek.fusion import ProblemStatus, SolutionStatus

    solution_statuses = list(SolutionStatus.members())
    claimed = set()
    for problem, primal, dual in itertools.product(ProblemStatus.members(), solution_statuses, solution_statuses):
        status = backend_status(problem, primal, dual)
        if status is BackendStatus.FAILED:
            continue
        claimed.add(status)
        if status is BackendStatus.SOLVED:
            assert primal == dual == SolutionStatus.Optimal
        else:
            ray_status = primal if status is BackendStatus.INFEASIBLE else dual
            assert ray_status == SolutionStatus.Certificate
            assert "Infeasible" in repr(problem)
    assert claimed == {BackendStatus.SOLVED, BackendStatus.INFEASIBLE, BackendStatus.UNBOUNDED}


def test_auto_takes_mosek_when_it_can_solve(fusion):
    assert boxdro.solve(example("bin"), steps=5).backend == "mosek"


def test_without_a_licence(command):
    if not licence_problem():
        pytest.skip("needs a machine without a MOSEK licence")
    pytest.importorskip("mosek", reason="needs the mosek package")
    with pytest.raises(Unavailable, match="licence"):
        MosekBackend().solve(least_eigenvalue(np.eye(3)))
    assert command("solve", EXAMPLES / "bin.toml", "--steps", 5, "--json").json["backend"] == "schur"

    code, out, err = command("solve", EXAMPLES / "bin.toml", "--backend", "mosek")
    assert (code, out) == (2, "")
    assert "licence" in err
    assert "mosek.com" in err
