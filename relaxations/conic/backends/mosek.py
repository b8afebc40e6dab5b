"""The MOSEK back end: its licence, its models, and how it is stopped."""

from __future__ import annotations

import dataclasses
import math
import os
import sys
import threading
import time
from collections import OrderedDict

from boxdro.problems import clock
from boxdro.problems.conic import Cones, ConicProgram
from boxdro.relaxations.conic.backends.fusion import FusionModel
from boxdro.relaxations.conic.dual_form import smaller_dual
from boxdro.relaxations.conic.interface import (
    BackendStatus,
    ConicSolution,
    ResourceEstimate,
    Unavailable,
    WarmStart,
    failure,
)
from boxdro.relaxations.conic.tolerances import ACCURACY

MODELS = 32  # kept at once
_ENTRIES = 1_000_000  # loaded into one model before it is built anew, as MOSEK keeps every matrix that it was given
_LOOK, _PATIENCE = 0.05, 1.0  # seconds between looks at the clock, and from asking MOSEK to stop until leaving it
_SLOW_PROBE, _REST = 1.0, 60.0  # seconds: a probe that failed so slowly, on a silent server, is not repeated so soon
_slow_failure = ("", -math.inf)


def licence_in_sight() -> bool:
    """Whether MOSEK could find a licence at all. If not, its import is spared, which is much of a small solve."""
    if "mosek" in sys.modules or sys.platform == "win32":  # the program, or the registry, may have named one
        return True
    files = (os.path.expanduser(name) for name in ("~/mosek/mosek.lic", "~/.flexlmrc"))
    return any(name.endswith("LM_LICENSE_FILE") for name in os.environ) or any(map(os.path.exists, files))


def licence_problem() -> str | None:
    """Why MOSEK cannot solve, or None. It tries a conic program, as those need a feature (PTON) that LPs do not."""
    global _slow_failure
    try:
        import mosek
    except (ImportError, OSError) as error:
        return f"it cannot be imported ({error})"
    if (began := time.monotonic()) < _slow_failure[1] + _REST:
        return _slow_failure[0]
    try:
        with mosek.Task() as task:
            task.putintparam(mosek.iparam.cache_license, mosek.onoffkey.off)  # this process may never solve
            task.appendvars(2)
            task.putvarboundsliceconst(0, 2, mosek.boundkey.fr, 0.0, 0.0)
            task.putcj(0, 1.0)
            task.appendafes(2)
            task.putafefentrylist([0, 1], [0, 1], [1.0, 1.0])
            task.appendacc(task.appendquadraticconedomain(2), [0, 1], None)
            task.optimize()
    except mosek.Error as error:
        problem = " ".join(str(error.msg).split())
        if time.monotonic() > began + _SLOW_PROBE:
            _slow_failure = problem, time.monotonic()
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

    def until(self, deadline: float) -> None:
        """Starts, and returns when the solve has ended, or has not obeyed the clock or Ctrl-C in time."""
        try:
            self.start()
            while not (self.ended.wait(_LOOK) or clock.reached() or time.perf_counter() >= deadline):
                pass
        finally:
            for _ in range(round(_PATIENCE / _LOOK)):
                if not self.ended.is_set():
                    self._model.breakSolver()
                    self.ended.wait(_LOOK)


class MosekBackend:
    name = "mosek"

    def __init__(self) -> None:
        self._models: OrderedDict[tuple[Cones, int], FusionModel] = OrderedDict()

    def least_memory(self, cones: Cones) -> float:
        return 500.0 * cones.rows

    def estimate_resources(self, program: ConicProgram) -> ResourceEstimate:
        """Rough, as MOSEK orders its own system. It reports a lack of memory as an error, which is a failed solve."""
        entries = len(program.matrix.data)
        work = 1e5 + 100 * (len(program.offset) + entries) + sum(2 * side**3 for side in program.cones.psd)
        return ResourceEstimate(work, self.least_memory(program.cones) + 200 * entries, final=True)

    def model_for(self, program: ConicProgram) -> FusionModel:
        """The model of the program's shape, loaded with its data."""
        fusion = self._models.pop(shape := (program.cones, len(program.cost)), None)
        if fusion is not None and fusion.entries > _ENTRIES:
            fusion.model.dispose()
            fusion = None
        if len(self._models) == MODELS:
            self._models.popitem(last=False)[1].model.dispose()
        fusion = fusion or FusionModel(*shape)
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
    ) -> ConicSolution:
        import mosek.fusion

        if not all(program.matrix.shape):  # Fusion has no empty variable or constraint
            return failure(program)
        dual = smaller_dual(program)
        try:
            solution = self._solve(program if dual is None else dual.program, tolerance, attempt, seconds)
        except (mosek.Error, mosek.fusion.FusionException, mosek.fusion.FusionRuntimeException) as error:
            text = " ".join(str(error).split())
            if "licens" in text.lower() or "flexlm" in text.lower():
                raise Unavailable(f"MOSEK's licence has failed ({text})") from error
            return failure(program)
        work = (1 + solution.iterations) * self.estimate_resources(program).work
        if dual is not None:
            ray = solution.status is BackendStatus.UNBOUNDED
            slack = (0.0 if ray else dual.program.offset) - dual.program.matrix @ solution.x
            claim = dual.status(solution.status)
            point = dual.to_original(WarmStart(solution.x, slack, solution.z), claim is BackendStatus.UNBOUNDED)
            solution = dataclasses.replace(solution, status=claim, x=point.x, z=point.z)
        return dataclasses.replace(solution, work=work)

    def close(self) -> None:
        while self._models:
            self._models.popitem()[1].model.dispose()

    def _solve(self, program: ConicProgram, tolerance: float, attempt: int, seconds: float) -> ConicSolution:
        deadline, fusion = time.perf_counter() + seconds, self.model_for(program)
        fusion.configure(tolerance, attempt, seconds)
        run = _BackgroundSolve(fusion)
        try:
            run.until(deadline)
        finally:
            if not (ended := run.ended.is_set()):
                self._models.popitem()  # it cannot be disposed of while MOSEK works on it
        if run.error is not None:
            raise run.error
        return fusion.solution() if ended else failure(program)
