"""Common divisors of floating-point numbers, in any unit."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from boxdro.problems.arrays import Floats
from boxdro.problems.misdp.cone_rows import is_whole
from boxdro.relaxations.misdp.tolerances import LARGEST_DENOMINATOR, LAST_DIGITS

LARGEST_MULTIPLE = 0.01 / LAST_DIGITS  # beyond this, every number is a multiple to within rounding


def common_divisor(values: Floats) -> float:
    """The largest number of which all the values are whole multiples to within rounding, or 0 if there is none."""
    sizes = np.unique(np.abs(values[values != 0]))
    if not len(sizes):
        return 0.0
    if is_whole(sizes).all():
        return float(np.gcd.reduce(sizes.astype(np.int64)))

    # The divisor is the smallest size over a denominator, which grows until every ratio to that size fits it.
    smallest = sizes[0]
    ratios = sizes / smallest
    denominator = 1
    while ratios[-1] * denominator < LARGEST_MULTIPLE and denominator <= LARGEST_DENOMINATOR:
        multiples = ratios * denominator
        errors = np.abs(multiples - np.round(multiples))
        misfits = ratios[errors > LAST_DIGITS * multiples]
        if not len(misfits):
            return float(smallest / denominator)
        nearest = Fraction(misfits[0]).limit_denominator(LARGEST_DENOMINATOR)
        if denominator % nearest.denominator == 0:
            break
        denominator = math.lcm(denominator, nearest.denominator)
    return 0.0
