"""One suite for every back end. `fusion` is the MOSEK back end with Clarabel in the place of MOSEK's optimiser."""

import dataclasses
import itertools
import random

import clarabel
import mosek
import numpy as np
import pytest
from mosek.fusion import ProblemStatus, SolutionStatus
from scipy.sparse import csc_array

import boxdro
from boxdro.problems.conic import Cones, ConicProgram, pack, unpack
from boxdro.relaxations.conic import residuals
from boxdro.relaxations.conic.backends import mosek as mosek_backend
from boxdro.relaxations.conic.backends.clarabel import ClarabelBackend
from boxdro.relaxations.conic.backends.mosek import MosekBackend, claim_of, licence_problem
from boxdro.relaxations.conic.backends.schur import SchurBackend
from boxdro.relaxations.conic.interface import Claim
from boxdro.relaxations.conic.solver import ATTEMPTS
from tests.support.fusion import optimize_with_clarabel
from tests.support.misdps import random_misdp
from tests.support.problems import EXAMPLES, example


@pytest.fixture
def fusion(monkeypatch):
    monkeypatch.setattr(mosek.Task, "optimize", optimize_with_clarabel)
    monkeypatch.setattr(mosek_backend, "licence_problem", lambda: None)


@pytest.fixture(params=["schur", "clarabel", "fusion", "mosek"])
def backend(request):
    if request.param == "fusion":
        request.getfixturevalue("fusion")
    elif request.param == "mosek" and licence_problem():
        pytest.skip("needs a MOSEK licence")
    made = {"schur": SchurBackend, "clarabel": ClarabelBackend}.get(request.param, MosekBackend)()
    yield made
    made.close()


def _program(cost, matrix, offset, cones):
    return ConicProgram(np.array(cost, float), csc_array(np.array(matrix, float)), np.array(offset, float), cones)


def _least_eigenvalue(matrix):
    return _program([-1], pack(np.eye(len(matrix)))[:, None], pack(matrix), Cones(psd=(len(matrix),)))


def _planted(seed):
    """A program with every kind of cone, built around a complementary pair, and its optimal value."""
    rng, cones = np.random.default_rng(seed), Cones(2, 3, (3, 1, 4), (3, 1, 5, 2))
    point = rng.normal(size=sum(block.stop - block.start for block, _ in cones.blocks()) + cones.linear)
    slack = residuals.project(point, cones, dual=False)
    matrix, x = rng.normal(size=(len(point), 9)), rng.normal(size=9)
    cost = -matrix.T @ (slack - point)
    return _program(cost, matrix, slack + matrix @ x, cones), cost @ x


@pytest.mark.parametrize("side", [1, 2, 3, 4, 7])
def test_the_least_eigenvalue_and_its_eigenvector(backend, side):
    matrix = np.random.default_rng(side).normal(size=(side, side))
    eigenvalues, vectors = np.linalg.eigh(matrix := matrix + matrix.T)
    solution = backend.solve(_least_eigenvalue(matrix))
    assert solution.claim is Claim.SOLVED
    assert solution.x[0] == pytest.approx(eigenvalues[0], abs=1e-6)
    assert unpack(solution.z, side) == pytest.approx(np.outer(vectors[:, 0], vectors[:, 0]), abs=1e-4)


@pytest.mark.parametrize("attempt", range(ATTEMPTS))
def test_mixed_cones_again_and_again_with_new_data(backend, attempt):
    for seed in range(3):
        program, value = _planted(seed)
        solution = backend.solve(program, attempt=attempt, seconds=60.0)
        assert program.cost @ solution.x == pytest.approx(value, abs=1e-5)
        assert residuals.solves(program, solution, 1e-6)
        assert not residuals.solves(program, dataclasses.replace(solution, z=solution.z * 1.01), 1e-6)


def test_an_infeasible_program_gives_a_ray(backend):
    """A 3×3 matrix with the eigenvalue 1 cannot lie above t·I for t ≥ 2."""
    matrix = np.array([[2.0, 1, 0], [1, 2, 0], [0, 0, 5]])
    program = _program([1], np.r_[-1, pack(np.eye(3))][:, None], np.r_[-2, pack(matrix)], Cones(0, 1, (), (3,)))
    solution = backend.solve(program)
    assert solution.claim is Claim.INFEASIBLE
    assert residuals.proves_infeasible(program, solution.z) and not residuals.proves_infeasible(program, -solution.z)


def test_an_unbounded_program_gives_a_ray(backend):
    program = dataclasses.replace(_least_eigenvalue(np.ones((3, 3))), cost=np.array([1.0]))
    solution = backend.solve(program)
    assert solution.claim is Claim.UNBOUNDED
    assert residuals.proves_unbounded(program, solution.x) and not residuals.proves_unbounded(program, -solution.x)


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
        found = boxdro.solve(misdp, backend=backend.name).objective
        assert found == (None if best is None else pytest.approx(best, rel=1e-5, abs=1e-5))


def test_fusion_builds_one_model_for_each_shape():
    backend = MosekBackend()
    first = backend.model_for(_planted(0)[0])
    assert backend.model_for(_least_eigenvalue(np.eye(3))) is not first
    assert backend.model_for(_planted(1)[0]) is first
    backend.close()


def test_only_an_optimum_or_a_certificate_is_a_claim():
    claims = {
        combination: claim
        for combination in itertools.product(ProblemStatus.members(), *[list(SolutionStatus.members())] * 2)
        if (claim := claim_of(*combination)) is not Claim.FAILED
    }
    for (problem, primal, dual), claim in claims.items():
        if claim is Claim.SOLVED:
            assert primal == dual == SolutionStatus.Optimal
        else:
            assert (dual if claim is Claim.INFEASIBLE else primal) == SolutionStatus.Certificate
            assert "Infeasible" in repr(problem)
    assert set(claims.values()) == {Claim.SOLVED, Claim.INFEASIBLE, Claim.UNBOUNDED}


def test_auto_takes_mosek_when_it_can_solve(fusion):
    assert boxdro.solve(example("bin"), steps=5).backend == "mosek"


def test_without_a_licence(command):
    if not licence_problem():
        pytest.skip("needs a machine without a MOSEK licence")
    assert MosekBackend().solve(_least_eigenvalue(np.eye(3))).claim is Claim.FAILED
    assert command("solve", EXAMPLES / "bin.toml", "--steps", 5, "--json").json["backend"] == "schur"
    code, out, err = command("solve", EXAMPLES / "bin.toml", "--backend", "mosek")
    assert (code, out) == (2, "") and "licence" in err and "mosek.com" in err


def test_a_rust_panic_is_a_failed_solve(monkeypatch):
    def panic(*_):
        raise BaseException("panic")

    monkeypatch.setattr(clarabel, "DefaultSolver", panic)
    assert ClarabelBackend().solve(_least_eigenvalue(np.eye(2))).claim is Claim.FAILED
