"""The door through which every SDP of a solve goes."""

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
from boxdro.relaxations.conic.interface import Backend, ConicSolution, Unavailable, WarmStart
from boxdro.relaxations.conic.tolerances import ACCURACY

ATTEMPTS = 4
_ROUNDS = ((0, 1), (2, 3))  # a second back end is a better hope than the first one's last settings
_MARGIN = 4  # by which a later back end's work must be less, as Clarabel's count leaves out fill
_FALLBACK_WORK = 2e8  # a fallback may take this much an iteration, or
_FALLBACK_RATIO = 10  # this many times the work of the back end that failed


class ConicSolver:
    """Routes SDP solves, counts and times them, keeps them within the clock and the memory, and retries them.

    The first back end that can take a program leads, and the others catch what it fails on. If `chosen`, the user has
    named the first one, and a program that is too large for it is refused and not passed on.
    """

    def __init__(self, backends: Sequence[Backend], chosen: bool = False) -> None:
        self._backends, self._chosen = list(backends), chosen
        self._led: collections.Counter[str] = collections.Counter()
        self.solves = 0
        self.seconds = 0.0
        self.work = 0.0

    @property
    def name(self) -> str:
        """The back end that has led the most solves, among those that still work."""
        return max((backend.name for backend in self._backends), key=self._led.__getitem__)

    def check_size(self, cones: Cones) -> None:
        """Refuses cones that no program within the memory can have, before anything is built on them."""
        sizes = [backend.least_memory(cones) for backend in self._backends]
        if self._chosen and sizes[0] < math.inf:
            del sizes[1:]
        if not fits(min(sizes)):
            raise self._too_large(cones, min(sizes))

    def close(self) -> None:
        for backend in self._backends:
            backend.close()

    def attempts(
        self,
        program: ConicProgram,
        tolerance: float = ACCURACY,
        *,
        start: WarmStart | None = None,
    ) -> Iterator[ConicSolution]:
        """Answers under ever other settings and from other back ends. Stop at the first that passes your check.

        Only the first answer uses the start. None comes once the running clock has stopped.
        """
        began, first = time.perf_counter(), True
        for backend, attempt in self._plan(program):
            if clock.reached():
                return
            seconds = clock.current().remaining()
            try:
                solution = backend.solve(program, tolerance=tolerance, attempt=attempt, seconds=seconds, start=start)
            except Unavailable as error:
                self._retire(backend, error)
                yield from self.attempts(program, tolerance, start=start)
                return
            self._led[backend.name] += first
            start, first = None, False
            self.solves += 1
            self.work += solution.work
            self.seconds += time.perf_counter() - began
            yield solution
            began = time.perf_counter()

    def _plan(self, program: ConicProgram) -> Iterator[tuple[Backend, int]]:
        leader, work = self._leader(program)
        allowed = max(_FALLBACK_WORK, _FALLBACK_RATIO * work)
        for attempts in _ROUNDS:
            yield from ((leader, attempt) for attempt in attempts)
            for backend in self._backends:
                if (
                    backend is not leader
                    and (demand := backend.estimate_resources(program)).work <= allowed
                    and fits(demand.memory)
                ):
                    yield from ((backend, attempt) for attempt in attempts)

    def _leader(self, program: ConicProgram) -> tuple[Backend, float]:
        """The back end to try first, and the work of its iterations."""
        best, least, smallest = None, math.inf, math.inf
        for backend in self._backends:
            demand, named = backend.estimate_resources(program), self._chosen and backend is self._backends[0]
            smallest = min(smallest, demand.memory)
            if not fits(demand.memory):
                if named and demand.memory < math.inf:
                    break
            elif named or (best is None and demand.final):
                return backend, demand.work
            elif best is None or _MARGIN * demand.work < least:
                best, least = backend, demand.work
        if best is None:
            raise self._too_large(program.cones, smallest)
        return best, least

    def _retire(self, backend: Backend, error: Unavailable) -> None:
        backend.close()
        self._backends.remove(backend)
        self._chosen = False
        warnings.warn(f"{error}; the solve goes on without it", RuntimeWarning, stacklevel=2)

    def _too_large(self, cones: Cones, size: float) -> InputError:
        side = max(cones.psd, default=0)
        blocks = f" (its largest PSD block is {side}×{side})" if side else ""
        who, advice = (self._backends[0].name, "; try --backend auto") if self._chosen else ("every back end", "")
        return InputError(
            f"the relaxation{blocks} is too large for {who}: it needs about {size / GIGABYTE:.1f} GB of memory, and "
            f"the limit here is {memory_limit() / GIGABYTE:.1f} GB{advice}"
        )
