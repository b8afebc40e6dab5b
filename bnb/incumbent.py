"""The best solution so far, and the one test of what can still beat it."""

import math
from typing import Any

OFF_GRID = 1e-4  # of a step: how far rounding may have put a value or a bound from the objective's grid
EQUAL = 1e-9  # of the value: the default within which two values are the same
INSIDE_GAP = 1e-9  # of the gap that was asked for: kept in hand, so that rounding cannot report more


class Incumbent:
    """Values are those of a minimisation. The user is content with the relative `gap`, or with `abs_gap`.

    Where every objective value is `origin` plus a multiple of `step`, bounds are rounded up to one. Elsewhere values
    within the share `equal` of the incumbent's count as ties, and a node is pruned if it cannot gain the share
    `tolerance`. Neither is hidden: what they give away shows in the search's bound.
    """

    def __init__(
        self,
        gap: float,
        *,
        abs_gap: float = 0.0,
        step: float = 0.0,
        origin: float = 0.0,
        equal: float = EQUAL,
        tolerance: float = 0.0,
    ) -> None:
        self.gap = gap
        self.abs_gap = abs_gap
        self.step = step
        self.origin = origin
        self.equal = equal
        self.tolerance = max(tolerance, equal)
        self.value = math.inf
        self.solution: Any = None
        self.resolution = 0.0  # a difference in value that cannot be told from none at the solution
        self.objective_limit = math.inf  # propagation keeps every choice of at most this value
        self.floor = math.inf  # the choices above the limit are worth at least this
        self.cutoff = math.inf  # a node with a higher bound is pruned. It is never above the limit

    def offer(self, value: float, solution: Any, resolution: float = 0.0) -> bool:
        """Keeps a checked solution if it is the best so far.

        Its `resolution` must come from its own terms, and never from a range or a cost that it does not use.
        """
        if value >= self.value:
            return False
        self.value = value
        self.solution = solution
        self.set_resolution(resolution)
        return True

    def set_resolution(self, resolution: float) -> None:
        """Works out anew what can still beat the incumbent."""
        value = self.value
        self.resolution = resolution
        allowed_gap = max(self.gap * abs(value), self.abs_gap)
        if self.step:
            allowed_steps = math.floor(allowed_gap / self.step)
            self.floor = value - allowed_steps * self.step
            self.objective_limit = self.floor - self.step * (1 - OFF_GRID)
            self.cutoff = self.objective_limit
        else:
            # What an earlier, wider resolution has removed stays removed, so the floor never rises.
            conceded = max(allowed_gap, self.equal * abs(value), resolution)
            self.floor = min(self.floor, value - (1 - INSIDE_GAP) * conceded)
            self.objective_limit = math.nextafter(self.floor, -math.inf)  # so that ties with a value of 0 go too
            least_gain = (1 - INSIDE_GAP) * self.tolerance * abs(value)
            self.cutoff = min(self.objective_limit, value - least_gain)

    def rounded(self, bound: float) -> float:
        """The least objective value that a choice with this bound can have."""
        if not self.step or not math.isfinite(bound):
            return bound
        steps = math.ceil((bound - self.origin) / self.step - OFF_GRID)
        least = self.origin + steps * self.step
        if abs(least - self.value) < OFF_GRID * self.step:
            return self.value  # the same value, in the same digits
        return least

    def gap_to(self, bound: float) -> float:
        """The relative gap. A value near 0 counts as the least one whose tolerance covers its resolution."""
        return relative_gap(self.value, bound, self.resolution / self.tolerance)


def relative_gap(value: float, bound: float, least_scale: float = 0.0) -> float:
    """Relative to the value or the least scale, or to the bound where both are 0."""
    if not (math.isfinite(value) and math.isfinite(bound)):
        return math.inf
    scale = max(abs(value), least_scale)
    if not scale:
        scale = abs(bound) or 1.0
    return abs(value - bound) / scale
