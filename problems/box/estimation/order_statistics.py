"""Boxes between order statistics, which hold a share of any distribution with a known risk (Wilks, Wald, Tukey).

Cutting k rows off the sides of n independent rows, one side after another, leaves a box whose probability is at least
Beta(n + 1 − k, k). The boxes here count each side's rank among all rows, so they contain that box, and being closed
they are safe from ties.
"""

from __future__ import annotations

import bisect
import math
from collections.abc import Sequence

import numpy as np

from boxdro.problems.arrays import Floats
from boxdro.problems.box.confidence import Confidence
from boxdro.problems.errors import InputError

BOUND_DECIMALS = 9  # a probability is rounded down to these, so that it is the same on every machine


def _risk_of_less(share: float, count: int, cuts: int) -> float:
    """The probability that the box holds less than the share."""
    from scipy.special import betainc

    return float(betainc(count + 1.0 - cuts, cuts, share))


def deepest_rank(count: int, sides: int, share: float, risk: float) -> int:
    """The greatest r for which the r-th row from each side bounds the share. It is 0 if the rows are too few."""
    ranks = range(1, count // sides + 1)
    return bisect.bisect_right(ranks, risk, key=lambda rank: _risk_of_less(share, count, rank * sides))


def rows_needed(sides: int, share: float, risk: float) -> int:
    """The least number of rows whose extremes bound the share."""
    enough = math.ceil(2 * (sides + math.log(1 / risk)) / (1 - share))  # by Chernoff's bound
    counts = range(sides, enough)
    return sides + bisect.bisect_left(counts, True, key=lambda count: _risk_of_less(share, count, sides) <= risk)


def ranked_corners(data: Floats, rank: int) -> tuple[Floats, Floats]:
    """On each axis, the value of this rank from below and from above. The extremes have the rank 1."""
    partitioned = np.partition(data, [rank - 1, len(data) - rank], axis=0)
    return partitioned[rank - 1], partitioned[-rank]


def confidence_sets(data: Floats, shares: Sequence[float], risk: float) -> tuple[Confidence, ...]:
    """For each share, the least such box that holds it. The risk is that any of their bounds is false."""
    return tuple(_confidence_set(data, share, risk / len(shares)) for share in shares)


def _confidence_set(data: Floats, share: float, risk: float) -> Confidence:
    from scipy.special import betaincinv

    count, dimension = data.shape
    sides = 2 * dimension
    rank = deepest_rank(count, sides, share, risk)
    if not rank:
        raise InputError(
            f"a set that holds {share:.12g} takes {rows_needed(sides, share, risk):,} rows at this level, but there "
            f"are {count:,}; ask for a smaller share, or do without"
        )

    cuts = rank * sides
    bound = betaincinv(count + 1 - cuts, cuts, risk)
    rounded = math.floor(bound * 10**BOUND_DECIMALS) / 10**BOUND_DECIMALS
    lower, upper = ranked_corners(data, rank)
    return Confidence(lower, upper, at_least=max(share, rounded))
