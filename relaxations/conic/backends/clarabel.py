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
from boxdro.relaxations.conic.interface import BackendStatus, ConicSolution, ResourceEstimate, WarmStart, failure
from boxdro.relaxations.conic.tolerances import ACCURACY

_CLAIMS = {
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


_SMALL_SIDE = 18  # up to which the simpler of its two factorisations is faster
_WATCHED_WORK = 1e6  # of an iteration, from which the clock is looked at during a solve
_APART_WORK = 3e8  # the same from which a solve gets a process of its own, as it cannot be stopped within an iteration
_APART_ENTRIES = 3e6  # the same by the entries of its factor, whose fill only its own ordering shows
_APART_SIZE = 30_000  # and by rows and columns, from which that fill could abort the process before it is known
_LOOK = 0.05  # seconds between looks at the clock while waiting for that process
_SILENCE = threading.Lock()


@functools.lru_cache(maxsize=256)
def _no_quadratic(size: int) -> Any:
    from scipy.sparse import csc_array

    return csc_array((size, size))


@contextlib.contextmanager
def _silenced() -> Iterator[None]:
    """Rust prints a panic to the process's standard error, behind Python's back."""
    with contextlib.ExitStack() as stack:
        stack.enter_context(_SILENCE)
        with contextlib.suppress(OSError):  # there may be no standard error
            saved = os.dup(2)
            stack.callback(os.close, saved)
            stack.callback(os.dup2, saved, 2)
            with open(os.devnull, "wb", buffering=0) as nowhere:
                os.dup2(nowhere.fileno(), 2)
        yield


def _call_apart(call: tuple[Any, ...], deadline: float) -> Any:
    """The answer of another process, or None if that was stopped or died."""
    request = pickle.dumps(sys.path) + pickle.dumps(call)
    command = [sys.executable, "-P", clarabel_call.__file__]
    threads = os.environ | dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    with tempfile.TemporaryFile() as asked, tempfile.TemporaryFile() as answered:
        asked.write(request)
        asked.seek(0)
        with subprocess.Popen(command, stdin=asked, stdout=answered, stderr=subprocess.DEVNULL, env=threads) as child:
            try:
                while child.poll() is None and not clock.reached() and time.perf_counter() < deadline:
                    time.sleep(_LOOK)
            finally:
                child.kill()
        answered.seek(0)
        return pickle.load(answered) if child.returncode == 0 else None


class ClarabelBackend:
    name = "clarabel"

    def least_memory(self, cones: Cones) -> float:
        """Clarabel keeps dense squares of each PSD cone's entries, and aborts the process if memory runs out."""
        return 50.0 * sum((side * (side + 1) // 2) ** 2 for side in cones.psd) + 500 * cones.rows

    def estimate_resources(self, program: ConicProgram) -> ResourceEstimate:
        entries, psd = len(program.matrix.data), program.cones.psd
        work = 1e4 + 300 * (len(program.offset) + entries) + sum(side**6 / 500 + 10 * side**4 for side in psd)
        return ResourceEstimate(work, self.least_memory(program.cones) + 200 * entries)

    def solve(
        self,
        program: ConicProgram,
        *,
        tolerance: float = ACCURACY,
        attempt: int = 0,
        seconds: float = math.inf,
        start: WarmStart | None = None,
    ) -> ConicSolution:
        cones, work, deadline = program.cones, self.estimate_resources(program).work, time.perf_counter() + seconds
        options = {
            "verbose": False,
            "max_threads": 1,
            "chordal_decomposition_enable": False,  # it has ended Solved at wrong optima
            "direct_solve_method": "qdldl" if max(cones.psd, default=0) <= _SMALL_SIDE else "faer",
            "time_limit": seconds,
            **dict.fromkeys(("tol_feas", "tol_gap_abs", "tol_gap_rel"), tolerance),
            **_ATTEMPTS[attempt],
        }
        data = _no_quadratic(len(program.cost)), program.cost, program.matrix, program.offset
        listed = cones.zero, cones.nonnegative, cones.second_order, cones.psd, cones.exponential, cones.power
        # Clarabel swallows an exception in its callback, so it gets one only where Ctrl-C raises none.
        stop = clock.reached if work >= _WATCHED_WORK and clock.is_running() else None
        answer: Any = 0
        try:
            if work < _APART_WORK and sum(program.matrix.shape) < _APART_SIZE:
                with _silenced():
                    answer = clarabel_call.call(data, listed, options, stop, _APART_ENTRIES)
            if isinstance(answer, int):
                work, options["direct_solve_method"] = max(work, answer**1.5 / 30), "faer"
                answer = _call_apart((data, listed, options), deadline)
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException:  # a Rust panic is not an Exception
            answer = None
        if answer is None:
            return failure(program)
        status, x, z, iterations = answer[0], np.array(answer[1]), np.array(answer[2]), answer[3]
        if not (np.isfinite(x).all() and np.isfinite(z).all()):
            return failure(program)
        return ConicSolution(_CLAIMS.get(status, BackendStatus.FAILED), x, z, None, iterations, (1 + iterations) * work)

    def close(self) -> None:
        """Nothing is kept between solves."""
