"""One loss of a cut: the value that the adversary takes away, as a function of one variable.

With a = sign·variable, a larger a is better for the boxes. From a = drop on, the loss is `tail`. Before that, with
θ = max(least, (a − origin) / length), it is

    STEP    height                       a resting atom
    PAIR    height / (1 + ratio·θ²)      an atom that slides with its partner
    PINNED  height / θ                   an atom that slides away from a fixed partner
    TWIN    height / θ²                  two mirrored atoms, as a function of the span between them

Each shape falls with a, and is concave before its bend and convex after it.
"""

from typing import Any

import numpy as np

from boxdro.bnb.box.cuts.storage import PAIR, PINNED, STEP
from boxdro.relaxations.compiled import kernel_part
from boxdro.relaxations.margins import at_least


@kernel_part
def _curve(item: Any, a: float) -> tuple[float, float]:
    """The loss before the drop, and its slope to the right of a where θ is above its least."""
    if item.shape == STEP:
        return item.height, 0.0
    theta = max(item.least, (a - item.origin) / item.length)
    if item.shape == PAIR:
        spread = 1 + item.ratio * theta * theta
        return item.height / spread, -2 * item.height * item.ratio * theta / (spread * spread * item.length)
    power = 1.0 if item.shape == PINNED else 2.0
    value = item.height / (theta if item.shape == PINNED else theta * theta)
    return value, -power * value / (theta * item.length)


@kernel_part
def loss(item: Any, a: float) -> float:
    return item.tail if a >= item.drop else _curve(item, a)[0]


@kernel_part
def first_within(item: Any, allowed: float) -> float:
    """The a below which the loss is more than `allowed`; −∞ if there is none."""
    if _curve(item, -np.inf)[0] <= allowed:
        return -np.inf
    if item.shape == STEP or allowed <= 0:
        return item.drop
    theta = item.height / allowed
    if item.shape != PINNED:
        theta = np.sqrt((theta - 1) / item.ratio if item.shape == PAIR else theta)
    return min(item.drop, at_least(item.origin + item.length * theta, abs(item.origin) + item.length * theta))


@kernel_part
def line_below(item: Any, start: float, end: float, whole: bool) -> tuple[float, float]:
    """The two ends of a line that stays below the loss from `start` to `end`; only at whole a, if `whole`.

    It is the chord where the loss is concave, and else a tangent, lowered at its start if the loss is lower there.
    """
    if start >= item.drop:
        return item.tail, item.tail
    first = _curve(item, start)[0]
    if start == end or (whole and end - start == 1):
        return first, loss(item, end)
    if end >= item.drop or end - start == np.inf:
        least = min(_curve(item, min(end, item.drop))[0], item.tail if end >= item.drop else np.inf)
        return least, least
    if item.shape == STEP:
        return first, first
    theta = max(item.least, 1 / np.sqrt(3 * item.ratio)) if item.shape == PAIR else item.least
    bend = item.origin + item.length * theta
    if end <= bend:
        return first, _curve(item, end)[0]
    at = max((start + end) / 2, bend)
    value, slope = _curve(item, at)
    if value + slope * (end - at) < 0:
        at = end
        value, slope = _curve(item, at)
    return min(first, value + slope * (start - at)), value + slope * (end - at)
