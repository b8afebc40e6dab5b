"""The best solution so far, and the one test of what can still beat it."""

import math
from typing import Any

OFF_GRID = 1e-4  # of a step: how far rounding may have put a value or a bound from the objective's grid
EQUAL = 1e-9  # of the value: the default within which two values are the same
INSIDE_GAP = 1e-9  # of the gap that was asked for: kept in hand, so that rounding cannot report more


class Incumbent:
    """Values are those of a minimisation.

    Where every objective value is `origin` plus a multiple of `step`, bounds are rounded up to one. Values closer
    than `tolerance` (relative, with `unit` as the least scale) count as equal.
    """

    def __init__(
        self, gap: float, *, step: float = 0.0, origin: float = 0.0, tolerance: float = EQUAL, unit: float = 1.0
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
            self.cutoff = self.floor - self.step * (1 - OFF_GRID)
        else:
            self.floor = value - allowed * (1 - INSIDE_GAP)
            self.cutoff = min(self.floor, value - self.tolerance * max(abs(value), self.unit))
        return True

    def rounded(self, bound: float) -> float:
        """The least objective value that a choice with this bound can have."""
        if not self.step or not math.isfinite(bound):
            return bound
        return self.origin + math.ceil((bound - self.origin) / self.step - OFF_GRID) * self.step


def relative_gap(value: float, bound: float) -> float:
    """Relative to the value, or to the bound where the value is 0."""
    if not (math.isfinite(value) and math.isfinite(bound)):
        return math.inf
    return abs(value - bound) / (abs(value) or abs(bound) or 1.0)
