"""The Clarabel back end."""

from __future__ import annotations

import contextlib
import functools
import math
import os
import pickle
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from boxdro.problems import clock
from boxdro.problems.conic import Cones, ConicProgram
from boxdro.relaxations.conic.backends import clarabel_call
from boxdro.relaxations.conic.dual_form import smaller_dual
from boxdro.relaxations.conic.interface import BackendStatus, ConicSolution, ResourceEstimate, WarmStart, failure
from boxdro.relaxations.conic.tolerances import ACCURACY

_STATUSES = {
    "Solved": BackendStatus.SOLVED,
    "AlmostSolved": BackendStatus.SOLVED,
    "PrimalInfeasible": BackendStatus.INFEASIBLE,
    "AlmostPrimalInfeasible": BackendStatus.INFEASIBLE,
    "DualInfeasible": BackendStatus.UNBOUNDED,
    "AlmostDualInfeasible": BackendStatus.UNBOUNDED,
}

_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {"iterative_refinement_enable": False},  # twice as fast, and every answer is checked
    {},
    {"equilibrate_enable": False, "max_step_fraction": 0.9},
    {"static_regularization_constant": 1e-11, "max_step_fraction": 0.8, "equilibrate_max_iter": 50},
)
_DUAL_ATTEMPTS = (0, 2)  # which solve the dual form if it is smaller; the others may succeed where that fails

_SMALL_SIDE = 18  # of a PSD block, up to which the simpler of Clarabel's two factorisations is faster
_CALLBACK_WORK = 1e6  # of an iteration, from which the clock is looked at during a solve

# A solve gets a process of its own from any of these sizes on.
_SUBPROCESS_WORK = 3e8  # of an iteration, as Clarabel cannot be stopped within one
_SUBPROCESS_ENTRIES = 3e6  # of the factor, whose fill only Clarabel's own ordering shows
_SUBPROCESS_SIZE = 30_000  # rows and columns, from which that fill could abort the process before it is known

_POLL_SECONDS = 0.05  # between looks at the clock while waiting for that process
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
_STDERR_LOCK = threading.Lock()


@functools.lru_cache(maxsize=256)
def _zero_quadratic_term(size: int) -> Any:
    from scipy.sparse import csc_array

    return csc_array((size, size))


@contextlib.contextmanager
def _stderr_silenced() -> Iterator[None]:
    """Rust prints a panic to the process's standard error, behind Python's back."""
    with contextlib.ExitStack() as stack:
        stack.enter_context(_STDERR_LOCK)
        with contextlib.suppress(OSError):  # there may be no standard error
            saved = os.dup(2)
            stack.callback(os.close, saved)
            stack.callback(os.dup2, saved, 2)
            with open(os.devnull, "wb", buffering=0) as nowhere:
                os.dup2(nowhere.fileno(), 2)
        yield


def _call_in_subprocess(arguments: tuple[Any, ...], deadline: float) -> Any:
    """The answer of another process, or None if that was stopped or died."""
    request = pickle.dumps(sys.path) + pickle.dumps(arguments)
    command = [sys.executable, "-P", clarabel_call.__file__]
    environment = os.environ | _ONE_THREAD
    with tempfile.TemporaryFile() as stdin, tempfile.TemporaryFile() as stdout:
        stdin.write(request)
        stdin.seek(0)
        with subprocess.Popen(command, stdin=stdin, stdout=stdout, stderr=subprocess.DEVNULL, env=environment) as child:
            try:
                while child.poll() is None and not clock.reached() and time.perf_counter() < deadline:
                    time.sleep(_POLL_SECONDS)
            finally:
                child.kill()
        if child.returncode != 0:
            return None
        stdout.seek(0)
        return pickle.load(stdout)


def _options(cones: Cones, tolerance: float, attempt: int, seconds: float) -> dict[str, Any]:
    largest_side = max(cones.psd, default=0)
    return {
        "verbose": False,
        "max_threads": 1,
        "chordal_decomposition_enable": False,  # it has ended Solved at wrong optima
        "direct_solve_method": "qdldl" if largest_side <= _SMALL_SIDE else "faer",
        "time_limit": seconds,
        "tol_feas": tolerance,
        "tol_gap_abs": tolerance,
        "tol_gap_rel": tolerance,
        **_ATTEMPTS[attempt],
    }


def _call(program: ConicProgram, options: dict[str, Any], work: float, deadline: float) -> tuple[Any, float]:
    """Solves in this process if that is safe, and else in another.

    Returns the answer or None, and the work of an iteration, which is raised if the factor has turned out large.
    """
    cones = program.cones
    data = (_zero_quadratic_term(len(program.cost)), program.cost, program.matrix, program.offset)
    cone_sizes = (cones.zero, cones.nonnegative, cones.second_order, cones.psd, cones.exponential, cones.power)

    if work < _SUBPROCESS_WORK and sum(program.matrix.shape) < _SUBPROCESS_SIZE:
        # Clarabel swallows an exception in its callback, so it gets one only where Ctrl-C raises none.
        stop = clock.reached if work >= _CALLBACK_WORK and clock.is_running() else None
        with _stderr_silenced():
            outcome = clarabel_call.call(data, cone_sizes, options, stop, max_factor_entries=_SUBPROCESS_ENTRIES)
        if not isinstance(outcome, int):
            return outcome, work
        factor_entries = outcome
        work = max(work, factor_entries**1.5 / 30)

    arguments = (data, cone_sizes, options | {"direct_solve_method": "faer"})
    return _call_in_subprocess(arguments, deadline), work


class ClarabelBackend:
    """Takes every kind of cone, and ignores a warm start."""

    name = "clarabel"

    def least_memory(self, cones: Cones) -> float:
        """Clarabel keeps dense squares of each PSD cone's entries, and aborts the process if memory runs out."""
        dense_entries = sum((side * (side + 1) // 2) ** 2 for side in cones.psd)
        return 50.0 * dense_entries + 500 * cones.rows

    def estimate_resources(self, program: ConicProgram) -> ResourceEstimate:
        entries = len(program.matrix.data)
        psd_work = sum(side**6 / 500 + 10 * side**4 for side in program.cones.psd)
        work = 1e4 + 300 * (len(program.offset) + entries) + psd_work
        memory = self.least_memory(program.cones) + 200 * entries
        return ResourceEstimate(work, memory)

    def solve(
        self,
        program: ConicProgram,
        *,
        tolerance: float = ACCURACY,
        attempt: int = 0,
        seconds: float = math.inf,
        start: WarmStart | None = None,
        iterations: int | None = None,
        objective_limit: float = math.inf,
    ) -> ConicSolution:
        dual = smaller_dual(program) if attempt in _DUAL_ATTEMPTS else None
        if dual is None:
            return self._solve(program, tolerance, attempt, seconds, iterations)
        return dual.original_solution(self._solve(dual.program, tolerance, attempt, seconds, iterations))

    def close(self) -> None:
        """Nothing is kept between solves."""

    def _solve(
        self, program: ConicProgram, tolerance: float, attempt: int, seconds: float, iterations: int | None
    ) -> ConicSolution:
        estimate = self.estimate_resources(program)
        deadline = time.perf_counter() + seconds
        options = _options(program.cones, tolerance, attempt, seconds)
        if iterations is not None:
            options["max_iter"] = iterations
        try:
            answer, iteration_work = _call(program, options, estimate.work, deadline)
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException:  # a Rust panic is not an Exception
            return failure(program)
        if answer is None:
            return failure(program)

        status_name, primal, dual, taken = answer
        x = np.array(primal)
        z = np.array(dual)
        if not (np.isfinite(x).all() and np.isfinite(z).all()):
            return failure(program)
        status = _STATUSES.get(status_name, BackendStatus.FAILED)
        return ConicSolution(status, x, z, iterations=taken, work=(1 + taken) * iteration_work)
