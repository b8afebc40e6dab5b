"""The best solution so far, and the one test of what can still beat it."""

import math
from typing import Any


class Incumbent:
    """Values are those of a minimisation.

    Where every objective value is `origin` plus a multiple of `step`, bounds are rounded up to one. Values closer
    than `tolerance` (relative, with `unit` as the least scale) count as equal.
    """

    def __init__(
        self, gap: float, *, step: float = 0.0, origin: float = 0.0, tolerance: float = 1e-9, unit: float = 1.0
    ) -> None:
        self.gap, self.step, self.origin, self.tolerance, self.unit = gap, step, origin, tolerance, unit
        self.value = math.inf
        self.solution: Any = None
        self.cutoff = math.inf  # only choices of at most this value are still sought
        self.floor = math.inf  # choices above the cutoff are worth at least this

    def offer(self, value: float, solution: Any) -> bool:
        """Keeps a checked solution if it is the best so far."""
        if value >= self.value:
            return False
        self.value, self.solution = value, solution
        allowed = self.gap * abs(value)
        if self.step:
            self.floor = value - math.floor(allowed / self.step) * self.step
            self.cutoff = self.floor - self.step * (1 - 1e-4)
        else:
            # A hair inside the gap, so that rounding cannot report more than was asked for.
            self.floor = value - allowed * (1 - 1e-9)
            self.cutoff = min(self.floor, value - self.tolerance * max(abs(value), self.unit))
        return True

    def rounded(self, bound: float) -> float:
        """The least objective value that a choice with this bound can have."""
        if not self.step or not math.isfinite(bound):
            return bound
        return self.origin + math.ceil((bound - self.origin) / self.step - 1e-4) * self.step


def relative_gap(value: float, bound: float) -> float:
    if not (math.isfinite(value) and math.isfinite(bound)):
        return math.inf
    return abs(value - bound) / max(abs(value), 1e-10)
