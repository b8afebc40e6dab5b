"""One loss of a cut: the value that the adversary takes away, as a function of one variable.

With a = sign·variable, a larger a is better for the boxes. From a = drop on, the loss is `tail`. Before that, with
θ = max(least_theta, (a − origin) / length), it is

    STEP    height                       a resting atom
    PAIR    height / (1 + ratio·θ²)      an atom that slides with its partner
    PINNED  height / θ                   an atom that slides away from a fixed partner
    TWIN    height / θ²                  two mirrored atoms, as a function of the span between them

Each shape falls with a, and is concave before its bend and convex after it. A `loss` here is a record of `LOSS`.
"""

from typing import Any

import numpy as np

from boxdro.bnb.box.cuts.storage import PAIR, PINNED, STEP
from boxdro.problems.arrays import Floats
from boxdro.relaxations.compiled import kernel_part
from boxdro.relaxations.margins import at_least


@kernel_part
def signed_range(lower: Floats, upper: Floats, variable: int, sign: float) -> tuple[float, float]:
    """The least and the greatest a = sign·variable."""
    if sign > 0:
        return lower[variable], upper[variable]
    return -upper[variable], -lower[variable]


@kernel_part
def write_step(loss: Any, edge: int, sign: float, drop: float, height: float) -> None:
    """Makes a record the loss that is `height` while sign·edge < drop, and 0 from there on."""
    loss.variable = edge
    loss.shape = STEP
    loss.sign = sign
    loss.height = height
    loss.drop = drop
    loss.tail = 0.0


@kernel_part
def _curve(loss: Any, a: float) -> tuple[float, float]:
    """The loss before the drop, and its slope to the right of a where θ is above its least."""
    if loss.shape == STEP:
        return loss.height, 0.0

    theta = max(loss.least_theta, (a - loss.origin) / loss.length)
    if loss.shape == PAIR:
        divisor = 1 + loss.ratio * theta * theta
        slope = -2 * loss.height * loss.ratio * theta / (divisor * divisor * loss.length)
        return loss.height / divisor, slope
    if loss.shape == PINNED:
        value = loss.height / theta
        return value, -value / (theta * loss.length)
    value = loss.height / (theta * theta)
    return value, -2.0 * value / (theta * loss.length)


@kernel_part
def loss_at(loss: Any, a: float) -> float:
    if a >= loss.drop:
        return loss.tail
    value, _ = _curve(loss, a)
    return value


@kernel_part
def first_within(loss: Any, allowed: float) -> float:
    """The a below which the loss is more than `allowed`; −∞ if there is none."""
    greatest, _ = _curve(loss, -np.inf)
    if greatest <= allowed:
        return -np.inf
    if loss.shape == STEP or allowed <= 0:
        return loss.drop

    divisor = loss.height / allowed
    if loss.shape == PAIR:
        theta = np.sqrt((divisor - 1) / loss.ratio)
    elif loss.shape == PINNED:
        theta = divisor
    else:
        theta = np.sqrt(divisor)
    distance = loss.length * theta
    crossing = at_least(loss.origin + distance, abs(loss.origin) + distance)
    return min(loss.drop, crossing)


@kernel_part
def _bend(loss: Any) -> float:
    """The a at which a loss that is no step turns from concave to convex."""
    theta = loss.least_theta
    if loss.shape == PAIR:
        inflection = 1 / np.sqrt(3 * loss.ratio)
        theta = max(theta, inflection)
    return loss.origin + loss.length * theta


@kernel_part
def line_below(loss: Any, start: float, end: float, integer: bool) -> tuple[float, float]:
    """The two ends of a line that stays below the loss from `start` to `end`; only at whole a, if `integer`.

    It is the chord where the loss is concave, and else a tangent, lowered at its start if the loss is lower there.
    """
    if start >= loss.drop:
        return loss.tail, loss.tail
    at_start, _ = _curve(loss, start)
    if start == end or (integer and end - start == 1):
        return at_start, loss_at(loss, end)

    if end >= loss.drop or end - start == np.inf:  # a level line, at the least loss
        least, _ = _curve(loss, min(end, loss.drop))
        if end >= loss.drop:
            least = min(least, loss.tail)
        return least, least
    if loss.shape == STEP:
        return at_start, at_start

    bend = _bend(loss)
    if end <= bend:
        at_end, _ = _curve(loss, end)
        return at_start, at_end

    contact = max((start + end) / 2, bend)
    value, slope = _curve(loss, contact)
    if value + slope * (end - contact) < 0:  # this tangent would fall below 0, which no loss does
        contact = end
        value, slope = _curve(loss, contact)
    tangent_at_start = value + slope * (start - contact)
    tangent_at_end = value + slope * (end - contact)
    return min(at_start, tangent_at_start), tangent_at_end
