"""Routes every SDP of a solve to a back end, and retries it with other settings and other back ends."""

from __future__ import annotations

import collections
import math
import time
import warnings
from collections.abc import Iterator, Sequence

from boxdro.problems import clock
from boxdro.problems.conic import Cones, ConicProgram
from boxdro.problems.errors import InputError
from boxdro.relaxations.conic.capacity import GIGABYTE, fits, memory_limit
from boxdro.relaxations.conic.interface import Backend, ConicSolution, Unavailable, WarmStart, failure
from boxdro.relaxations.conic.tolerances import ACCURACY

ATTEMPTS = 4  # the settings that each back end has
_ROUNDS = ((0, 1), (2, 3))  # of attempts; a second back end is a better hope than the first one's last settings
_WORK_ADVANTAGE = 4  # the factor by which a later back end's work must be less, as Clarabel's count leaves out fill
_FALLBACK_WORK = 2e8  # a fallback may take this much an iteration, or
_FALLBACK_RATIO = 10  # this many times the work of the back end that failed


class ConicSolver:
    """Routes SDP solves, counts and times them, keeps them within the clock and the memory, and retries them.

    The first back end that can take a program leads, and the others catch what it fails on. If `chosen`, the user has
    named the first one, and a program that is too large for it is refused and not passed on.
    """

    def __init__(self, backends: Sequence[Backend], chosen: bool = False) -> None:
        self._backends = list(backends)
        self._chosen = chosen
        self._solves_led: collections.Counter[str] = collections.Counter()  # by the name of the back end
        self.solves = 0
        self.seconds = 0.0
        self.work = 0.0

    @property
    def name(self) -> str:
        """The back end that has led the most solves, among those that still work."""
        names = [backend.name for backend in self._backends]
        return max(names, key=lambda name: self._solves_led[name])

    def check_size(self, cones: Cones) -> None:
        """Refuses cones that no program within the memory can have, before anything is built on them."""
        sizes = [backend.least_memory(cones) for backend in self._backends]
        named_has_cones = self._chosen and sizes[0] < math.inf
        least_memory = sizes[0] if named_has_cones else min(sizes)
        if not fits(least_memory):
            raise self._too_large(cones, least_memory)

    def close(self) -> None:
        for backend in self._backends:
            backend.close()

    def solve(
        self,
        program: ConicProgram,
        tolerance: float = ACCURACY,
        *,
        start: WarmStart | None = None,
        iterations: int | None = None,
        objective_limit: float = math.inf,
    ) -> ConicSolution:
        """The first of the `attempts`, or a failure if the clock has stopped."""
        attempts = self.attempts(
            program, tolerance, start=start, iterations=iterations, objective_limit=objective_limit
        )
        solution = next(attempts, None)
        return failure(program) if solution is None else solution

    def attempts(
        self,
        program: ConicProgram,
        tolerance: float = ACCURACY,
        *,
        start: WarmStart | None = None,
        iterations: int | None = None,
        objective_limit: float = math.inf,
    ) -> Iterator[ConicSolution]:
        """Answers under ever other settings and from other back ends. Stop at the first that passes your check.

        Only the first answer uses the start. None comes once the running clock has stopped. A solve that reaches
        `iterations` has the status FAILED, and holds its last iterate. So does one with the status CUT_OFF, whose dual
        objective has passed `objective_limit`; its z is only nearly feasible, so the caller has to prove the bound.
        """
        began = time.perf_counter()
        is_first = True
        for backend, attempt in self._plan(program):
            if clock.reached():
                return
            seconds = clock.current().remaining()
            try:
                solution = backend.solve(
                    program,
                    tolerance=tolerance,
                    attempt=attempt,
                    seconds=seconds,
                    start=start,
                    iterations=iterations,
                    objective_limit=objective_limit,
                )
            except Unavailable as error:
                self._retire(backend, error)
                yield from self.attempts(
                    program, tolerance, start=start, iterations=iterations, objective_limit=objective_limit
                )
                return

            if is_first:
                self._solves_led[backend.name] += 1
                is_first = False
                start = None
            self.solves += 1
            self.work += solution.work
            self.seconds += time.perf_counter() - began
            yield solution
            began = time.perf_counter()

    def _plan(self, program: ConicProgram) -> Iterator[tuple[Backend, int]]:
        """Each back end and attempt, in the order in which they are tried."""
        leader, leader_work = self._leader(program)
        allowed_work = max(_FALLBACK_WORK, _FALLBACK_RATIO * leader_work)
        for attempts in _ROUNDS:
            for attempt in attempts:
                yield leader, attempt
            for backend in self._backends:
                if backend is leader:
                    continue
                estimate = backend.estimate_resources(program)
                if estimate.work <= allowed_work and fits(estimate.memory):
                    for attempt in attempts:
                        yield backend, attempt

    def _leader(self, program: ConicProgram) -> tuple[Backend, float]:
        """The back end to try first, and the work of its iterations."""
        best = None
        best_work = math.inf
        least_memory = math.inf
        for backend in self._backends:
            estimate = backend.estimate_resources(program)
            least_memory = min(least_memory, estimate.memory)
            is_named = self._chosen and backend is self._backends[0]
            if not fits(estimate.memory):
                if is_named and estimate.memory < math.inf:  # it has the cones, so the program is not passed on
                    break
                continue
            if is_named or (best is None and estimate.preferred):
                return backend, estimate.work
            if best is None or _WORK_ADVANTAGE * estimate.work < best_work:
                best = backend
                best_work = estimate.work
        if best is None:
            raise self._too_large(program.cones, least_memory)
        return best, best_work

    def _retire(self, backend: Backend, error: Unavailable) -> None:
        backend.close()
        self._backends.remove(backend)
        self._chosen = False
        warnings.warn(f"{error}; the solve goes on without it", RuntimeWarning, stacklevel=2)

    def _too_large(self, cones: Cones, memory: float) -> InputError:
        side = max(cones.psd, default=0)
        blocks = f" (its largest PSD block is {side}×{side})" if side else ""
        if self._chosen:
            who = self._backends[0].name
            advice = "; try --backend auto"
        else:
            who = "every back end"
            advice = ""
        return InputError(
            f"the relaxation{blocks} is too large for {who}: it needs about {memory / GIGABYTE:.1f} GB of memory, and "
            f"the limit here is {memory_limit() / GIGABYTE:.1f} GB{advice}"
        )
