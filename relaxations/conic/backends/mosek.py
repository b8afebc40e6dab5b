"""The MOSEK back end: its licence, its models, and how it is stopped."""

from __future__ import annotations

import dataclasses
import math
import os
import sys
import threading
import time
from collections import OrderedDict
from typing import NamedTuple

from boxdro.problems import clock
from boxdro.problems.conic import Cones, ConicProgram
from boxdro.relaxations.conic.backends.fusion import FusionModel
from boxdro.relaxations.conic.dual_form import smaller_dual
from boxdro.relaxations.conic.interface import (
    ConicSolution,
    ResourceEstimate,
    Unavailable,
    WarmStart,
    failure,
)
from boxdro.relaxations.conic.tolerances import ACCURACY

_MAX_MODELS = 32  # kept at once
_MAX_ENTRIES = 1_000_000  # loaded into one model before it is built anew, as MOSEK keeps every matrix that it was given
_POLL_SECONDS = 0.05  # between looks at the clock
_STOP_SECONDS = 1.0  # from asking MOSEK to stop until leaving it behind
_SLOW_PROBE_SECONDS = 1.0  # a probe of the licence that failed so slowly, on a silent server,
_PROBE_PAUSE_SECONDS = 60.0  # is not repeated so soon
_LICENCE_FILES = ("~/mosek/mosek.lic", "~/.flexlmrc")


class _FailedProbe(NamedTuple):
    problem: str
    ended: float  # on the monotonic clock


_last_slow_probe = _FailedProbe("", -math.inf)


def licence_in_sight() -> bool:
    """Whether MOSEK could find a licence at all. If not, its import is spared, which is much of a small solve."""
    if "mosek" in sys.modules or sys.platform == "win32":  # the program, or the registry, may have named one
        return True
    if any(name.endswith("LM_LICENSE_FILE") for name in os.environ):
        return True
    return any(os.path.exists(os.path.expanduser(name)) for name in _LICENCE_FILES)


def _probe_licence() -> None:
    """Solves a tiny conic program, as those need a feature of the licence (PTON) that LPs do not."""
    import mosek

    with mosek.Task() as task:
        task.putintparam(mosek.iparam.cache_license, mosek.onoffkey.off)  # this process may never solve
        task.appendvars(2)
        task.putvarboundsliceconst(0, 2, mosek.boundkey.fr, 0.0, 0.0)
        task.putcj(0, 1.0)
        task.appendafes(2)
        task.putafefentrylist([0, 1], [0, 1], [1.0, 1.0])
        task.appendacc(task.appendquadraticconedomain(2), [0, 1], None)
        task.optimize()


def licence_problem() -> str | None:
    """Why MOSEK cannot solve, or None."""
    global _last_slow_probe
    try:
        import mosek
    except (ImportError, OSError) as error:
        return f"it cannot be imported ({error})"

    began = time.monotonic()
    if began < _last_slow_probe.ended + _PROBE_PAUSE_SECONDS:
        return _last_slow_probe.problem
    try:
        _probe_licence()
    except mosek.Error as error:
        problem = " ".join(str(error.msg).split())
        ended = time.monotonic()
        if ended > began + _SLOW_PROBE_SECONDS:
            _last_slow_probe = _FailedProbe(problem, ended)
        return problem
    return None


class _BackgroundSolve(threading.Thread):
    """A solve beside the main thread, which stays free for Ctrl-C: in MOSEK's callbacks that becomes a SystemError."""

    def __init__(self, fusion: FusionModel) -> None:
        super().__init__(daemon=True)
        self._model = fusion.model
        self.error: BaseException | None = None
        self.ended = threading.Event()

    def run(self) -> None:
        try:
            self._model.solve()
        except BaseException as error:
            self.error = error
        self.ended.set()

    def run_until(self, deadline: float) -> None:
        """Starts, and returns when the solve has ended, or has not obeyed the clock or Ctrl-C in time."""
        try:
            self.start()
            while not self.ended.wait(_POLL_SECONDS):
                if clock.reached() or time.perf_counter() >= deadline:
                    break
        finally:
            self._ask_to_stop()

    def _ask_to_stop(self) -> None:
        for _ in range(round(_STOP_SECONDS / _POLL_SECONDS)):
            if self.ended.is_set():
                return
            self._model.breakSolver()
            self.ended.wait(_POLL_SECONDS)


class MosekBackend:
    """Keeps a Fusion model for each of the shapes that it has met last. It ignores a warm start."""

    name = "mosek"

    def __init__(self) -> None:
        self._models: OrderedDict[tuple[Cones, int], FusionModel] = OrderedDict()  # the most recently used is last

    def least_memory(self, cones: Cones) -> float:
        return 500.0 * cones.rows

    def estimate_resources(self, program: ConicProgram) -> ResourceEstimate:
        """Rough, as MOSEK orders its own system. It reports a lack of memory as an error, which is a failed solve."""
        entries = len(program.matrix.data)
        psd_work = sum(2 * side**3 for side in program.cones.psd)
        work = 1e5 + 100 * (len(program.offset) + entries) + psd_work
        memory = self.least_memory(program.cones) + 200 * entries
        return ResourceEstimate(work, memory, preferred=True)

    def model_for(self, program: ConicProgram) -> FusionModel:
        """The model of the program's shape, loaded with its data."""
        shape = (program.cones, len(program.cost))
        fusion = self._models.pop(shape, None)
        if fusion is not None and fusion.loaded_entries > _MAX_ENTRIES:
            fusion.model.dispose()
            fusion = None
        if len(self._models) == _MAX_MODELS:
            _, oldest = self._models.popitem(last=False)
            oldest.model.dispose()

        if fusion is None:
            fusion = FusionModel(*shape)
        fusion.load(program)
        self._models[shape] = fusion
        return fusion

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
        import mosek.fusion

        if 0 in program.matrix.shape:  # Fusion has no empty variable or constraint
            return failure(program)

        dual = smaller_dual(program)
        smaller = program if dual is None else dual.program
        try:
            solution = self._solve(smaller, tolerance, attempt, seconds, iterations)
        except (mosek.Error, mosek.fusion.FusionException, mosek.fusion.FusionRuntimeException) as error:
            text = " ".join(str(error).split())
            if "licens" in text.lower() or "flexlm" in text.lower():
                raise Unavailable(f"MOSEK's licence has failed ({text})") from error
            return failure(program)

        if dual is not None:
            solution = dual.original_solution(solution)
        work = (1 + solution.iterations) * self.estimate_resources(program).work
        return dataclasses.replace(solution, work=work)

    def close(self) -> None:
        while self._models:
            _, fusion = self._models.popitem()
            fusion.model.dispose()

    def _solve(
        self, program: ConicProgram, tolerance: float, attempt: int, seconds: float, iterations: int | None
    ) -> ConicSolution:
        deadline = time.perf_counter() + seconds
        fusion = self.model_for(program)
        fusion.configure(tolerance, attempt, seconds, iterations)

        background = _BackgroundSolve(fusion)
        try:
            background.run_until(deadline)
        finally:
            has_ended = background.ended.is_set()
            if not has_ended:
                self._models.popitem()  # it cannot be disposed of while MOSEK works on it

        if background.error is not None:
            raise background.error
        return fusion.solution() if has_ended else failure(program)
