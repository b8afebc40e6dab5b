"""What a point of a MISDP costs, and how finely."""

from __future__ import annotations

from boxdro.problems.arrays import Floats
from boxdro.problems.misdp.feasibility import REACH, ROUNDING_REACH
from boxdro.relaxations import margins
from boxdro.relaxations.compiled import kernel_in_place
from boxdro.relaxations.misdp import tolerances


@kernel_in_place
def measure_point(cost: Floats, constant: float, x: Floats, real_sizes: Floats) -> tuple[float, float, float]:
    """cost·x, the gap that cannot be told from none at x however far the terms cancel, and x's largest integer.

    A real variable that is far beyond its size does not widen that gap. An integer one, whose size is 0 here, is exact.
    """
    value = 0.0
    real_terms = 0.0
    all_terms = abs(constant)
    largest_integer = 0.0
    for column in range(len(x)):
        value += cost[column] * x[column]
        magnitude = abs(x[column])
        size = real_sizes[column]
        if size > 0:
            real_terms += abs(cost[column]) * min(magnitude, REACH * size)
            magnitude = min(magnitude, ROUNDING_REACH * size)
        else:
            largest_integer = max(largest_integer, magnitude)
        all_terms += abs(cost[column]) * magnitude
    return value, tolerances.ZERO * real_terms + margins.margin(all_terms), largest_integer
