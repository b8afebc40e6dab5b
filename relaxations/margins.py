"""The margin for floating point in every comparison that prunes, fixes or empties, in both engines.

A computed sum is off by a share of its *terms*: the sum of the sizes of all that went into it, before anything
cancelled. The sum's own size says nothing: 0.1 + 0.2 − 0.3 is 5.6e-17, which is all error. So each function takes a
value with its terms. They work on numbers and on arrays, in Python and inside kernels.
"""

from __future__ import annotations

from typing import Any

from boxdro.relaxations.compiled import kernel_part

# Of the terms: 90 roundings of half a last digit, all in one direction. Those of a longer sum mostly cancel.
ROUNDING = 1e-14
DATA_DIGITS = 1e-12  # of a number in the data: no claim depends on a smaller change to it


@kernel_part
def margin(terms: Any) -> Any:
    """How far a sum with these terms may be from its exact value."""
    return ROUNDING * terms


@kernel_part
def at_least(value: Any, terms: Any) -> Any:
    """The exact value is at least this."""
    return value - margin(terms)


@kernel_part
def at_most(value: Any, terms: Any) -> Any:
    """The exact value is at most this."""
    return value + margin(terms)


@kernel_part
def lost_in_sum(first: float, second: float) -> float:
    """What rounding takes from first + second, exactly. This one is for numbers only."""
    total = first + second
    second_part = total - first
    return (first - (total - second_part)) + (second - second_part)


@kernel_part
def surely_negative(value: Any, terms: Any) -> Any:
    return value < -margin(terms)


@kernel_part
def surely_positive(value: Any, terms: Any) -> Any:
    return value > margin(terms)


@kernel_part
def may_be_zero(value: Any, terms: Any) -> Any:
    return abs(value) <= margin(terms)


@kernel_part
def meant_as_zero(value: Any, terms: Any, smallest: Any) -> Any:
    """Whether a sum may be taken for exactly 0, which is no longer on the safe side.

    It must also be nothing beside the `smallest` of its terms, or a big M that cancels would take the others with it.
    """
    return may_be_zero(value, terms) & (abs(value) <= DATA_DIGITS * smallest)
