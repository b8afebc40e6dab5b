"""Lists and ranges of a sweep's values. `key` is always the option's name, for messages."""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction
from typing import Any

from boxdro.problems.errors import InputError
from boxdro.problems.input.numbers import exact, number

MAX_VALUES = 1_000_000
END_ROUNDING = 1e-12  # the share of itself by which repeated multiplication may miss the end of a range


def _fraction(text: str, key: str) -> Fraction:
    numerator, slash, denominator = text.partition("/")
    try:
        value = exact(float(numerator))
        if slash:
            value /= exact(float(denominator))
    except (ValueError, ArithmeticError):
        raise InputError(f"{key}: expected a number such as 0.04 or 1/25, not {text!r:.40}") from None
    return value


def _geometric_range(start: Fraction, stop: Fraction, step: Fraction) -> list[float]:
    """Multiplies or divides by the step, whichever leads to `stop`. It gives up just past MAX_VALUES."""
    growth = max(step, 1 / step)
    factor = float(growth if stop >= start else 1 / growth)
    first = float(start)
    lowest = float(min(start, stop)) * (1 - END_ROUNDING)
    highest = float(max(start, stop)) * (1 + END_ROUNDING)

    values = [first]
    while lowest <= values[-1] * factor <= highest and len(values) <= MAX_VALUES:
        value = first * factor ** len(values)
        values.append(float(f"{value:.14g}"))
    return values


def _check_count(count: int, text: str, key: str) -> None:
    if count > MAX_VALUES:
        raise InputError(f"{key}: {text!r:.40} has more values than the limit of {MAX_VALUES:,}")


def _range(text: str, key: str) -> list[float]:
    """START:STOP[:STEP], with both ends; a STEP of xF multiplies by F."""
    parts = text.split(":")
    step_text = parts[2].strip() if len(parts) > 2 else "1"
    is_geometric = step_text.lower().startswith("x")
    if is_geometric:
        step_text = step_text[1:]
    start = _fraction(parts[0], key)
    stop = _fraction(parts[1], key)
    step = _fraction(step_text, key)

    reaches_stop = step != 0
    if is_geometric:
        reaches_stop = step != 1 and min(start, stop, step) > 0
    if len(parts) > 3 or not reaches_stop:
        raise InputError(f"{key}: expected a range such as 10:100:10 or 10:1000:x2, not {text!r:.40}")

    if is_geometric:
        values = _geometric_range(start, stop, step)
        _check_count(len(values), text, key)
        return values

    signed_step = abs(step) if stop >= start else -abs(step)
    count = (stop - start) // signed_step + 1
    _check_count(count, text, key)
    return [float(start + index * signed_step) for index in range(count)]


def _values_of(entry: Any, key: str, per_axis: bool) -> list[Any]:
    """The values that one entry of a list stands for."""
    if not isinstance(entry, str):
        if per_axis and isinstance(entry, list | tuple):
            return ["x".join(map(str, entry))]
        return [number(entry, key)]

    has_x = "x" in entry.lower()
    if ":" in entry:
        values = _range(entry, key)
        if key == "steps" and has_x:  # a factor need not give whole numbers
            return [round(value) for value in values]
        return values
    if per_axis and has_x:
        return [entry]
    return [float(_fraction(entry, key))]


def expand(given: Any, key: str, *, per_axis: bool = False) -> list[Any]:
    """The numbers of a list or of text, each once. With `per_axis`, an entry such as 40x20 stays as text."""
    if isinstance(given, str):
        entries = given.split(",")
    elif isinstance(given, Iterable):
        entries = list(given)
    else:
        entries = [given]

    values = []
    for entry in entries:
        values += _values_of(entry, key, per_axis)
    if not values:
        raise InputError(f"{key}: has no values")
    return list(dict.fromkeys(values))
