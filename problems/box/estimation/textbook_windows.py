"""The tolerance windows of normal theory and of Wilks, to hold beside a robust one.

Each holds a share of the distribution with the probability `level`, if its assumptions are true. `limited` has a row
for the lower sides and one for the upper sides, and is true where the window is to have a limit.
"""

from __future__ import annotations

import math

import numpy as np

from boxdro.problems.arrays import Bools, Floats
from boxdro.problems.box.estimation.order_statistics import deepest_rank, ranked_corners

Corners = tuple[Floats, Floats]


def normal_window(data: Floats, limited: Bools, share: float, level: float) -> Corners:
    """Mean ± k deviations. The axes with a limit divide the tail and the risk, so their correlation does not count."""
    sides_by_axis = limited.sum(axis=0)
    axis_count = np.count_nonzero(sides_by_axis)
    tail = (1 - share) / axis_count
    risk = (1 - level) / axis_count

    two_sided = _two_sided_factor(len(data), tail, risk)
    one_sided = _one_sided_factor(len(data), tail, risk)
    reach = np.where(sides_by_axis == 2, two_sided, one_sided) * data.std(axis=0, ddof=1)
    mean = data.mean(axis=0)
    return _opened(mean - reach, mean + reach, limited)


def wilks_window(data: Floats, limited: Bools, share: float, level: float) -> Corners | None:
    """The same order statistic from each side with a limit, or None if the rows are too few."""
    rank = deepest_rank(len(data), int(limited.sum()), share, risk=1 - level)
    if not rank:
        return None
    lower, upper = ranked_corners(data, rank)
    return _opened(lower, upper, limited)


def _opened(lower: Floats, upper: Floats, limited: Bools) -> Corners:
    return np.where(limited[0], lower, -np.inf), np.where(limited[1], upper, np.inf)


def _two_sided_factor(count: int, tail: float, risk: float) -> float:
    """Howe's approximation."""
    from scipy.special import chdtri, ndtri

    freedom = count - 1
    return float(-ndtri(tail / 2) * math.sqrt(freedom * (1 + 1 / count) / chdtri(freedom, 1 - risk)))


def _one_sided_factor(count: int, tail: float, risk: float) -> float:
    """From the noncentral t distribution, or from its normal limit where SciPy cannot invert it."""
    from scipy.special import nctdtrit, ndtri

    quantile = -ndtri(tail)
    factor = nctdtrit(count - 1, quantile * math.sqrt(count), 1 - risk) / math.sqrt(count)
    if math.isfinite(factor):
        return float(factor)
    return float(quantile - ndtri(risk) * math.sqrt((1 + quantile**2 / 2) / count))
