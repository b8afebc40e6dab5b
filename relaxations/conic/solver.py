"""The door through which every SDP of a solve goes."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Sequence

from boxdro.problems import clock
from boxdro.problems.conic import Cones, ConicProgram
from boxdro.problems.errors import InputError
from boxdro.relaxations.conic.interface import Backend, ConicSolution, WarmStart

ATTEMPTS = 4
CLARABEL_ENTRIES = (180 * 181 // 2) ** 2


class Solver:
    """Counts and times SDP solves, keeps them within the deadline, and retries them."""

    def __init__(self, backends: Sequence[Backend]) -> None:
        self._backends = backends
        self.name = backends[0].name
        self.deadline = math.inf
        self.solves = 0
        self.seconds = 0.0
        self.work = 0.0

    def check_size(self, cones: Cones) -> None:
        """Clarabel keeps a dense square for each PSD cone's entries, and aborts the process if memory runs out."""
        if self.name == "clarabel" and sum((side * (side + 1) // 2) ** 2 for side in cones.psd) > CLARABEL_ENTRIES:
            raise InputError(
                f"the PSD blocks (the largest is {max(cones.psd)}×{max(cones.psd)}) are too large for Clarabel, whose "
                "limit is about one block of 180×180; use --backend mosek"
            )

    def close(self) -> None:
        for backend in self._backends:
            backend.close()

    def attempts(
        self,
        program: ConicProgram,
        tolerance: float = 1e-8,
        *,
        start: WarmStart | None = None,
        cutoff: float = math.inf,
    ) -> Iterator[ConicSolution]:
        """Answers under ever other settings, then from the next back end. Stop at the first that passes your check.

        Only the first answer uses the start and the cutoff. None comes once the running clock has stopped.
        """
        for backend in self._backends:
            for attempt in range(ATTEMPTS):
                began = time.perf_counter()
                if began >= self.deadline or clock.reached():
                    return
                seconds = min(self.deadline - began, clock.current().remaining())
                solution = backend.solve(
                    program, tolerance=tolerance, attempt=attempt, seconds=seconds, start=start, cutoff=cutoff
                )
                start, cutoff = None, math.inf
                self.solves += 1
                self.work += solution.work
                self.seconds += time.perf_counter() - began
                yield solution
