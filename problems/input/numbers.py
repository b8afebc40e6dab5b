"""Users' numbers: their checks, and their exact meaning.

A `key` says where a value stands in the user's input. It starts the message of an error.
"""

import math
import numbers
from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from boxdro.problems.errors import InputError

LARGEST = 1e100


def exact(value: float) -> Fraction:
    """The decimal that a float is printed as: 0.1 is one tenth."""
    if not math.isfinite(value):
        raise ValueError(f"{value} has no exact value")
    printed = repr(float(value))
    return Fraction(Decimal(printed))


def common_divisor(values: Iterable[Fraction]) -> Fraction:
    """The largest number of which all the values are whole multiples; 0 if they are all 0."""
    values = list(values)
    denominator = math.lcm(*(value.denominator for value in values))
    numerators = [int(value * denominator) for value in values]
    return Fraction(math.gcd(*numerators), denominator)


def number(value: Any, key: str) -> float:
    """The value as a float, if it is a real number of at most LARGEST in size."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()

    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        hint = " (write it without quotes, with a decimal point)" if isinstance(value, str) else ""
        raise InputError(f"{key}: expected a number, not {value!r:.60}{hint}")
    if value != value:  # math.isnan would overflow on a huge integer
        raise InputError(f"{key}: NaN is not a number")
    if abs(value) > LARGEST:  # type: ignore[operator]
        raise InputError(f"{key}: must be finite, and at most {LARGEST:g} in size")
    return float(value)


def listed(value: Any) -> list[Any]:
    """The items of a list or an array; a scalar is a list of one."""
    if hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    if isinstance(value, list | tuple):
        return list(value)
    return [value]


def vector(value: Any, key: str) -> tuple[float, ...]:
    """One or more finite numbers."""
    entries = listed(value)
    if not entries:
        raise InputError(f"{key}: is empty")
    return tuple(number(entry, f"{key}[{index}]") for index, entry in enumerate(entries))


def check_length(values: tuple[Any, ...], length: int, key: str) -> None:
    if len(values) != length:
        raise InputError(f"{key}: has length {len(values)}, but the domain's dimension is {length}")


def _corner(value: Any, key: str, infinity: float) -> tuple[float, ...]:
    """A corner that may be open towards this infinity, which None also stands for."""
    entries = listed(value)
    if not entries:
        raise InputError(f"{key}: is empty")

    corner = []
    for axis, entry in enumerate(entries):
        is_float = isinstance(entry, float | np.floating)
        if entry is None or (is_float and entry == infinity):
            corner.append(infinity)
        else:
            corner.append(number(entry, f"{key}[{axis}]"))
    return tuple(corner)


def corners(lower: Any, upper: Any, key: str) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The two corners of a box, which may reach to infinity."""
    low = _corner(lower, f"{key}.lower", -math.inf)
    high = _corner(upper, f"{key}.upper", math.inf)
    if len(low) != len(high):
        raise InputError(f"{key}.lower has length {len(low)}, but {key}.upper has length {len(high)}")

    for axis, (start, end) in enumerate(zip(low, high, strict=True)):
        if start > end:
            raise InputError(f"{key}: reversed bounds: lower[{axis}] = {start:g} is above upper[{axis}] = {end:g}")
    return low, high
