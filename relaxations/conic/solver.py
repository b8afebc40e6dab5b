"""The door through which every SDP of a solve goes."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Sequence

from boxdro.problems.conic import Cones, ConicProgram
from boxdro.problems.errors import InputError
from boxdro.relaxations.conic.interface import Backend, ConicSolution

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

    def attempts(self, program: ConicProgram, tolerance: float = 1e-8) -> Iterator[ConicSolution]:
        """Answers under ever other settings, then from the other back end. Stop at the first that passes your check."""
        for backend in self._backends:
            for attempt in range(ATTEMPTS):
                start = time.perf_counter()
                if start >= self.deadline:
                    return
                solution = backend.solve(program, tolerance=tolerance, attempt=attempt, seconds=self.deadline - start)
                self.solves += 1
                self.seconds += time.perf_counter() - start
                yield solution
