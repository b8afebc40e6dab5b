"""One term of a cut: the value that the adversary takes away, as a function of one edge.

With a = SIGN·edge, a larger a is better for the boxes. The loss is HEIGHT / (1 + RATIO·θ²) for
θ = max(LEAST, (a − ORIGIN) / LENGTH) while a < DROP, and TAIL from there on. A resting atom has RATIO = 0: a step.
With a PINNED partner the divisor is RATIO·θ.
"""

import numpy as np

from boxdro.problems.arrays import Floats
from boxdro.relaxations.compiled import kernel_in_place

EDGE, SIGN, HEIGHT, RATIO, ORIGIN, LENGTH, LEAST, DROP, TAIL, PINNED, COLUMNS = range(11)


@kernel_in_place
def _curve(terms: Floats, term: int, a: float) -> tuple[float, float]:
    """The loss before the drop, and its slope to the right of a where the atom slides."""
    theta = max(terms[term, LEAST], (a - terms[term, ORIGIN]) / terms[term, LENGTH])
    if terms[term, PINNED]:
        value = terms[term, HEIGHT] / (terms[term, RATIO] * theta)
        return value, -value / (theta * terms[term, LENGTH])
    spread = 1 + terms[term, RATIO] * theta**2
    value = terms[term, HEIGHT] / spread
    return value, -2 * value * terms[term, RATIO] * theta / (spread * terms[term, LENGTH])


@kernel_in_place
def loss(terms: Floats, term: int, a: float) -> float:
    return terms[term, TAIL] if a >= terms[term, DROP] else _curve(terms, term, a)[0]


@kernel_in_place
def line_below(
    terms: Floats, term: int, start: float, end: float, at: float, unit: float, corners: Floats
) -> tuple[float, float]:
    """A line that stays below the loss from `start` to `end` and is high at `at`: its value there, and its slope.

    `unit` is 1 if a takes only whole values, else 0. `corners` is scratch space of 9 × 2.
    """
    drop, tail = terms[term, DROP], terms[term, TAIL]
    if start >= drop or start == end:
        return loss(terms, term, start), 0.0
    last = min(end, drop - unit)
    bend = last  # the curve is concave before this and convex after it
    if terms[term, RATIO] > 0:
        theta = max(terms[term, LEAST], 0.0 if terms[term, PINNED] else 1 / np.sqrt(3 * terms[term, RATIO]))
        bend = min(max(terms[term, ORIGIN] + terms[term, LENGTH] * theta, start), last)
    first = _curve(terms, term, start)[0]
    if bend <= at <= last and bend < last:
        value, slope = _curve(terms, term, at)
        if value + slope * (start - at) <= first and (end < drop or value + slope * (drop - at) <= tail):
            return value, slope
    # Otherwise: the lower hull of a polygon below the loss, with tangents for its convex part.
    corners[0, 0], corners[0, 1] = start, first
    left = bend
    value, slope = _curve(terms, term, left)
    corners[1, 0], corners[1, 1] = left, value
    count = 2
    for part in range(1, 5 if bend < last else 0):
        right = bend + (last - bend) * part / 4
        next_value, next_slope = _curve(terms, term, right)
        meet = (value - next_value + next_slope * (right - left)) / max(next_slope - slope, 1e-300)
        meet = min(max(meet, 0.0), right - left)
        corners[count, 0] = left + meet
        corners[count, 1] = min(value + slope * meet, next_value + next_slope * (left + meet - right))
        left, value, slope, count = right, next_value, next_slope, count + 1
    corners[count, 0], corners[count, 1] = last, value
    count += 1
    if end >= drop:
        corners[count, 0], corners[count, 1] = drop, tail
        corners[count + 1, 0], corners[count + 1, 1] = end, tail
        count += 2
    inside = min(max(at, start + 1e-6 * (end - start)), end - 1e-6 * (end - start))
    lowest, slope = np.inf, 0.0
    for i in range(count):
        for j in range(i + 1, count):
            if corners[i, 0] < inside <= corners[j, 0]:
                rise = (corners[j, 1] - corners[i, 1]) / (corners[j, 0] - corners[i, 0])
                if corners[i, 1] + rise * (inside - corners[i, 0]) < lowest:
                    lowest, slope = corners[i, 1] + rise * (inside - corners[i, 0]), rise
    value = np.inf
    for i in range(count):
        value = min(value, corners[i, 1] + slope * (at - corners[i, 0]))
    return value, slope
