"""The best solution so far, and the one test of what can still beat it."""

import math
from typing import Any

OFF_GRID = 1e-4  # of a step: how far rounding may have put a value or a bound from the objective's grid
EQUAL = 1e-9  # of the value: the default within which two values are the same
INSIDE_GAP = 1e-9  # of the gap that was asked for: kept in hand, so that rounding cannot report more
PRINTED = 1e-7  # of the user's cutoff: a value that is printed with eight digits may have lost this much
SEARCHED_TIES = 10  # times the tolerance: the search looks this far beyond the user's cutoff, as a point has slack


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
        self._wanted = math.inf  # the user's cutoff
        self._unwanted_floor = math.inf  # the search ignores the choices that are worth at least this

    def want(self, value: float) -> None:
        """Before any offer: only choices of at most this value are wanted. Worse ones are kept, but not sought."""
        self._wanted = value
        if self.step:
            steps = math.floor((value + self._tie - self.origin) / self.step + OFF_GRID)
            self._unwanted_floor = self.origin + (steps + 1) * self.step
            self._set_floor_on_grid(self._unwanted_floor)
        else:
            self._unwanted_floor = value + SEARCHED_TIES * self._tie
            self.floor = self._unwanted_floor
            self.objective_limit = self.floor
            self.cutoff = self.floor

    @property
    def _tie(self) -> float:
        """How far a value may be above the user's cutoff, and still count as equal to it."""
        if self.step:
            rounding = EQUAL * self.step + abs(self._wanted) * PRINTED
            return min(rounding, self.step * OFF_GRID + 2 * math.ulp(self._wanted))
        return abs(self._wanted) * max(self.tolerance, PRINTED)

    @property
    def is_wanted(self) -> bool:
        """Whether the solution is as good as the user's cutoff. It is, even before there is one, if none is set."""
        if self._wanted == math.inf:
            return True
        return self.value <= self._wanted + max(self._tie, 0.0 if self.step else self.resolution)

    @property
    def is_nearly_wanted(self) -> bool:
        """Whether the solution is within what the search looks beyond the user's cutoff."""
        return self.value <= self._wanted + SEARCHED_TIES * (self._tie + self.resolution)

    def rules_out_wanted(self, bound: float) -> bool:
        """Whether a finished search with this bound has shown that nothing is as good as the user's cutoff."""
        return bound > self._wanted or bound >= self._unwanted_floor

    @property
    def target(self) -> float:
        """The value to beat: the solution's, or the user's cutoff if that is better."""
        return min(self.value, self._wanted)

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
        allowed_gap = 0.0  # a gap below an unwanted solution could hide a wanted one
        if self.is_wanted:
            allowed_gap = max(self.gap * abs(value), self.abs_gap)
        if self.step:
            allowed_steps = math.floor(allowed_gap / self.step)
            self._set_floor_on_grid(min(value - allowed_steps * self.step, self._unwanted_floor))
        else:
            # What an earlier, wider resolution has removed stays removed, so the floor never rises.
            conceded = max(allowed_gap, self.equal * abs(value), resolution)
            floor = value - (1 - INSIDE_GAP) * conceded
            self.floor = min(self.floor, floor)
            below_floor = math.nextafter(floor, -math.inf)  # so that ties with a value of 0 go too
            self.objective_limit = min(self.objective_limit, below_floor)
            least_gain = (1 - INSIDE_GAP) * self.tolerance * abs(value)
            self.cutoff = min(self.objective_limit, value - least_gain)

    def _set_floor_on_grid(self, floor: float) -> None:
        self.floor = floor
        self.objective_limit = floor - self.step * (1 - OFF_GRID)
        self.cutoff = self.objective_limit

    def rounded(self, bound: float) -> float:
        """The least objective value that a choice with this bound can have."""
        if not self.step or not math.isfinite(bound):
            return bound
        steps = math.ceil((bound - self.origin) / self.step - OFF_GRID)
        least = self.origin + steps * self.step
        if abs(least - self.value) < OFF_GRID * self.step:
            return self.value  # the same value, in the same digits
        return least

    def prunes(self, bound: float) -> bool:
        """Whether a node with this bound holds nothing that is still sought."""
        return self.rounded(bound) > self.cutoff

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
