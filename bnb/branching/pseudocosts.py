"""The history of what splitting each variable has gained."""

import numpy as np

from boxdro.problems.arrays import Floats


class Pseudocosts:
    """Bound gained for each unit that a variable was pushed, down (column 0) and up (column 1)."""

    def __init__(self, variables: int) -> None:
        self._gains = np.zeros((variables, 2))
        self.counts = np.zeros((variables, 2), dtype=np.int64)
        self._total_gain = 0.0
        self._total_count = 0

    def record(self, variable: int, side: int, gain: float) -> None:
        self._gains[variable, side] += gain
        self.counts[variable, side] += 1
        self._total_gain += gain
        self._total_count += 1

    @property
    def overall_mean(self) -> float:
        """Of all splits so far, or 0 before the first."""
        return self._total_gain / max(self._total_count, 1)

    def means(self) -> Floats:
        """A variable without a history gets the mean of all that have one."""
        overall = self.overall_mean if self._total_count else 1.0
        own = self._gains / np.maximum(self.counts, 1)
        return np.where(self.counts > 0, own, overall)
