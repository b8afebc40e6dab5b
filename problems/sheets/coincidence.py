"""How likely a part is to look like a statistic or a limit of the other parts, by accident.

A *chance* is a rough probability of that. It rests on the others' own spread and digits, so no unit counts.
"""

from __future__ import annotations

import math
from decimal import Decimal
from functools import cached_property

import numpy as np

from boxdro.problems.arrays import Floats

SHOWN_DIGITS = 12  # later ones are the noise of floating point
DIGIT_SAMPLES = 100  # the values that show a column's last digit
STEP_GAPS = 8  # the least gaps between values, which show a gauge's step
WHOLE_STEPS = 0.01  # of a step: the rounding of converted readings
COARSEST_PLACE = 0.25  # of the deviation: a location that is rounded further is too vague to be recognised
COARSEST_SIZE = 0.05  # the same for a sum or a spread, as a share of itself

ORDER_STATISTICS = ("median", "minimum", "maximum")
LOCATIONS = ("mean", *ORDER_STATISTICS)
STATISTICS = (*LOCATIONS, "deviation", "population deviation", "variance", "range", "sum", "count")


def last_digit(value: float) -> float:
    """The worth of the last digit that is not 0: 0.01 for 20.06, and 100 for 4,800."""
    if value == 0:
        return math.inf
    exponent = Decimal(f"{value:.{SHOWN_DIGITS}g}").normalize().as_tuple().exponent
    return 10.0 ** int(exponent)


def _leading_digit(value: float) -> float:
    return 10.0 ** math.floor(math.log10(abs(value))) if value else 0.0


class Peers:
    """The values of the other rows in one column, in ascending order."""

    def __init__(self, ascending: Floats) -> None:
        self.values = ascending
        self.count = len(ascending)
        self.least = float(ascending[0])
        self.greatest = float(ascending[-1])
        self.span = self.greatest - self.least

    @cached_property
    def statistics(self) -> dict[str, float]:
        mean = float(self.values.mean())
        variance = float(self.values.var(ddof=1))
        middle = self.values[(self.count - 1) // 2] + self.values[self.count // 2]
        return {
            "mean": mean,
            "median": float(middle) / 2,
            "minimum": self.least,
            "maximum": self.greatest,
            "deviation": math.sqrt(variance),
            "population deviation": math.sqrt(variance * (1 - 1 / self.count)),
            "variance": variance,
            "range": self.span,
            "sum": mean * self.count,
            "count": self.count,
        }

    @property
    def usual_digit(self) -> float:
        return float(np.median(self._last_digits))

    def matches(self, value: float, statistic: str) -> bool:
        """Whether a value is the statistic, as far as its own digits and those of the peers tell."""
        exact = self.statistics[statistic]
        miss = abs(value - exact)
        if statistic == "count":
            return miss == 0

        deviation = self.statistics["deviation"]
        coarsest = COARSEST_PLACE * deviation if statistic in LOCATIONS else COARSEST_SIZE * abs(exact)
        if miss > coarsest:
            return False
        return miss <= last_digit(value) / 2 + self._hidden_digits(statistic) + 10.0**-SHOWN_DIGITS * abs(exact)

    def chance_of_match(self, value: float, statistic: str) -> float:
        """That a part comes as near to the statistic as this value does."""
        miss = abs(value - self.statistics[statistic])
        step = self._step_at(value)
        is_finer = last_digit(value) < last_digit(step) / 2
        window = max(2 * miss, last_digit(value) if is_finer else step)

        # An extreme or a median is one of the peers itself, and a part equals it as often as peers equal each other.
        equals = self._count_between(value, value)
        ties = max(equals - 1, self._tied_share if equals else 0.0) / self.count
        return min(1.0, max(self._density(value) * window, ties))

    def chance_of_roundness(self, value: float) -> float:
        """That a part ends in as many zeros."""
        worth = last_digit(value)
        as_round = np.mean(self._last_digits >= worth)
        quartile = self.count // 4
        bulk = 1.5 * float(self.values[-1 - quartile] - self.values[quartile])  # half the span, without outliers
        by_digits = self._step_at(value) / max(self._step, min(worth, bulk, self.span / 2))
        return min(1.0, max(by_digits, float(as_round)))

    def share_beyond(self, value: float, side: int) -> float:
        """The chance that a part lies as far up (1) or down (−1)."""
        beyond = self._count_between(value, math.inf) if side > 0 else self._count_between(-math.inf, value)
        return (beyond + 1) / (self.count + 1)

    def overshoot(self, value: float) -> float:
        """How far a value lies outside the peers, in their spans."""
        return max(value - self.greatest, self.least - value) / self.span

    def _hidden_digits(self, statistic: str) -> float:
        """How far a statistic may move if a sheet took it from more digits than it shows."""
        if statistic == "sum":
            return self._step * math.sqrt(self.count)
        if statistic == "variance":
            return 2 * self.statistics["deviation"] * self._step / math.sqrt(self.count)
        if statistic in (*ORDER_STATISTICS, "range"):
            return 0.0
        return self._step / math.sqrt(self.count)

    def _count_between(self, low: float, high: float) -> int:
        return int(self.values.searchsorted(high, side="right") - self.values.searchsorted(low))

    def _neighbours(self, value: float) -> Floats:
        """The peers nearest to a value, the nearest first."""
        wanted = min(DIGIT_SAMPLES, max(4, math.isqrt(self.count)))
        place = int(self.values.searchsorted(value))
        around = self.values[max(0, place - wanted) : place + wanted]
        return around[np.abs(around - value).argsort()[:wanted]]

    def _density(self, value: float) -> float:
        neighbours = self._neighbours(value)
        width = 2 * abs(neighbours[-1] - value) + self._step
        return len(neighbours) / self.count / width

    def _step_at(self, value: float) -> float:
        """The step between possible readings. With a fixed number of digits, it grows with the value."""
        finest = min((last_digit(peer) / _leading_digit(peer) for peer in self._neighbours(value) if peer), default=0.0)
        return max(self._step, finest * _leading_digit(value))

    @cached_property
    def _some_values(self) -> Floats:
        return self.values[:: 1 + self.count // DIGIT_SAMPLES]

    @cached_property
    def _last_digits(self) -> Floats:
        return np.array([last_digit(value) for value in self._some_values])

    @cached_property
    def _step(self) -> float:
        """The gauge's step, such as 0.005."""
        digit = min(float(self._last_digits.min()), self.span)
        multiples = [round(value / digit) for value in self._some_values if abs(value) < digit * 10**SHOWN_DIGITS]
        return max(digit * max(1, math.gcd(*multiples)), self._converted_step())

    def _converted_step(self) -> float:
        """A step that the digits do not show, since the readings were converted from another unit; or else 0."""
        gaps = np.diff(self.values)
        least_gaps = np.sort(gaps[gaps > 10.0**-SHOWN_DIGITS * self.span])[:STEP_GAPS]
        multiples = least_gaps / least_gaps[0]
        is_regular = len(multiples) > 2 and np.abs(multiples - multiples.round()).max() < WHOLE_STEPS
        return float(least_gaps[0]) if is_regular else 0.0

    @cached_property
    def _tied_share(self) -> float:
        return float(np.mean(np.diff(self.values) == 0))
