"""Routing, memory, the clock and the licence, with stand-ins for what a test cannot have."""

import math
import os
import signal
import sys
import threading

import clarabel
import numpy as np
import pytest
from scipy.sparse import csc_array, eye_array, vstack

import boxdro
from boxdro.bnb.termination import SolveLimits
from boxdro.problems import clock
from boxdro.problems.conic import Cones, ConicProgram
from boxdro.problems.errors import InputError
from boxdro.relaxations.conic import capacity, residuals
from boxdro.relaxations.conic.backends import clarabel as clarabel_backend
from boxdro.relaxations.conic.backends import open_solver
from boxdro.relaxations.conic.backends.clarabel import ClarabelBackend
from boxdro.relaxations.conic.backends.mosek import MosekBackend, licence_in_sight, licence_problem
from boxdro.relaxations.conic.backends.schur import SchurBackend
from boxdro.relaxations.conic.interface import BackendStatus, failure
from boxdro.relaxations.conic.solver import ATTEMPTS, ConicSolver
from tests.support.conic import around, least_eigenvalue, planted
from tests.support.problems import example

SMALL = least_eigenvalue(np.eye(3))
LARGE = least_eigenvalue(np.eye(150))


@pytest.fixture
def mosek():
    return pytest.importorskip("mosek", reason="needs the mosek package")


@pytest.fixture
def unlicensed(monkeypatch):
    monkeypatch.setitem(sys.modules, "mosek", None)


@pytest.fixture
def calls(monkeypatch):
    """Every back end fails, and notes that it was asked."""
    names = []

    def fail(self, program, **_):
        names.append(self.name)
        return failure(program)

    for kind in (SchurBackend, ClarabelBackend, MosekBackend):
        monkeypatch.setattr(kind, "solve", fail)
    return names


def test_without_the_mosek_package(unlicensed):
    assert boxdro.solve(example("bin"), steps=5).backend == "schur"
    with pytest.raises(InputError, match="cannot be imported"):
        open_solver("mosek")


def test_clarabel_catches_what_schur_fails_on(unlicensed, monkeypatch):
    monkeypatch.setattr(SchurBackend, "solve", lambda _, program, **__: failure(program))
    assert any(residuals.solves(SMALL, answer, 1e-7) for answer in open_solver("auto").attempts(SMALL))


@pytest.mark.parametrize("first", [SchurBackend, MosekBackend])
def test_no_fallback_is_tried_that_would_take_gigabytes(first, calls):
    answers = list(ConicSolver([first(), ClarabelBackend()]).attempts(SMALL))
    assert len(answers) == 2 * ATTEMPTS

    calls.clear()
    list(ConicSolver([first(), ClarabelBackend()]).attempts(LARGE))
    assert calls == [first.name] * ATTEMPTS


def test_a_chain_of_equalities_goes_to_clarabel(unlicensed):
    size = 3000
    chain = eye_array(size - 1, size) - eye_array(size - 1, size, k=1)
    matrix = vstack([chain, eye_array(size), -eye_array(size)])
    program, value = around(matrix, Cones(zero=size - 1, nonnegative=2 * size), np.random.default_rng(0))
    solver = open_solver("auto")
    assert program.cost @ next(solver.attempts(program)).x == pytest.approx(value, rel=1e-6)
    assert solver.name == "clarabel"


def test_what_does_not_fit_is_refused_before_it_is_allocated(unlicensed, calls, monkeypatch):
    monkeypatch.setattr(capacity, "memory_limit", lambda: capacity.GIGABYTE)
    with pytest.raises(InputError, match=r"150×150.*too large for clarabel.*auto"):
        open_solver("clarabel").check_size(LARGE.cones)
    with pytest.raises(InputError, match="too large for clarabel"):
        next(open_solver("clarabel").attempts(LARGE))
    open_solver("auto").check_size(LARGE.cones)

    cones = Cones(psd=(200,))  # each of 20,100 variables is in two of its entries, so that neither form is small
    matrix = csc_array(eye_array(cones.rows) + eye_array(cones.rows, k=1))
    program = ConicProgram(np.ones(cones.rows), matrix, np.ones(cones.rows), cones)
    with pytest.raises(InputError, match="too large for every back end"):
        next(open_solver("auto").attempts(program))
    assert not calls


def test_no_answer_comes_after_the_clock_stops_but_in_a_grace(unlicensed):
    solver = open_solver("auto")
    with clock.running(clock.Clock(0.0)):
        assert not list(solver.attempts(SMALL))
        with pytest.raises(clock.Stopped, match="time_limit"):
            clock.check()
        with clock.grace():
            assert next(solver.attempts(SMALL)).status is BackendStatus.SOLVED
        with clock.grace(0.0):
            assert clock.reached() == "time_limit"
    assert clock.reached() is None


def test_a_grace_does_not_count_a_pause_of_the_clock():
    outer = clock.Clock(0.0)
    with clock.running(outer), clock.grace(100.0) as grace:
        assert 50 < grace.remaining() <= 100

        outer.start -= 200
        outer.deadline -= 200
        assert clock.reached() == "time_limit"

        outer.start += 200
        outer.deadline += 200
        assert clock.reached() is None


@pytest.mark.parametrize(("kind", "side"), [(SchurBackend, 400), (ClarabelBackend, 25), (ClarabelBackend, 100)])
def test_ctrl_c_ends_a_long_solve(kind, side):
    program = least_eigenvalue(np.diag(np.arange(side, dtype=float)) + 1)
    with SolveLimits().catching_interrupts():
        signal.raise_signal(signal.SIGINT)
        solution = kind().solve(program)
    assert solution.status is BackendStatus.FAILED
    assert solution.iterations <= 1


@pytest.mark.parametrize("limit", ["_SUBPROCESS_WORK", "_SUBPROCESS_ENTRIES"])
def test_clarabel_in_a_process_of_its_own(monkeypatch, limit):
    monkeypatch.setattr(clarabel_backend, limit, 0)
    program, value = planted(0)
    assert program.cost @ ClarabelBackend().solve(program).x == pytest.approx(value, abs=1e-5)


def test_a_rust_panic_is_a_silent_failure(monkeypatch, capfd):
    def panic(*_):
        os.write(2, b"thread panicked")
        raise BaseException("panic")

    monkeypatch.setattr(clarabel, "DefaultSolver", panic)
    assert ClarabelBackend().solve(SMALL).status is BackendStatus.FAILED
    os.write(2, b"heard")
    assert capfd.readouterr().err == "heard"


@pytest.mark.skipif(sys.platform == "win32", reason="needs a system without a registry")
def test_mosek_is_imported_only_if_a_licence_is_in_sight(monkeypatch, tmp_path):
    monkeypatch.delitem(sys.modules, "mosek", raising=False)
    monkeypatch.setattr(os, "environ", {"HOME": str(tmp_path)})
    assert open_solver("auto").name == "schur"
    assert "mosek" not in sys.modules

    os.environ["MOSEKLM_LICENSE_FILE"] = "licence.lic"
    assert licence_in_sight()

    del os.environ["MOSEKLM_LICENSE_FILE"]
    (tmp_path / "mosek").mkdir()
    (tmp_path / "mosek" / "mosek.lic").touch()
    assert licence_in_sight()


def test_the_probe_is_conic_returns_its_token_and_is_tried_again(mosek, monkeypatch):
    features = {"PTS"}

    def optimize(task):
        assert task.getintparam(mosek.iparam.cache_license) == mosek.onoffkey.off
        if task.getnumacc() and "PTON" not in features:
            raise mosek.Error(mosek.rescode.err_license_feature, "no PTON")

    monkeypatch.setattr(mosek.Task, "optimize", optimize)
    assert licence_problem() == "no PTON"
    features.add("PTON")
    assert licence_problem() is None


@pytest.mark.parametrize("asked", ["auto", "mosek"])
def test_a_licence_that_ends_is_reported(mosek, monkeypatch, asked):
    refused_tasks = []

    def optimize(task):
        if task.getnumcon():  # not the probe
            refused_tasks.append(task)
            raise mosek.Error(mosek.rescode.err_license_max, "all tokens are in use")

    monkeypatch.setattr(mosek.Task, "optimize", optimize)
    with pytest.warns(RuntimeWarning, match="licence.*tokens"):
        result = boxdro.solve(example("tolerance"), steps=25, backend=asked)
    assert (result.status, result.backend) == ("optimal", "schur")
    assert len(refused_tasks) <= 2 < result.sdp_solves  # once here, and perhaps once while the kernels are loaded


@pytest.mark.parametrize("caught", [True, False])
def test_ctrl_c_breaks_mosek(mosek, monkeypatch, caught):
    from mosek.fusion import Model, OptimizeError

    broken = threading.Event()

    def solve(_):
        signal.raise_signal(signal.SIGINT)
        broken.wait(60)
        raise OptimizeError("stopped")

    monkeypatch.setattr(Model, "solve", solve)
    monkeypatch.setattr(Model, "breakSolver", lambda _: broken.set())
    handling = SolveLimits().catching_interrupts() if caught else pytest.raises(KeyboardInterrupt)
    with handling:
        assert MosekBackend().solve(SMALL, seconds=math.inf).status is BackendStatus.FAILED
    assert broken.is_set()
