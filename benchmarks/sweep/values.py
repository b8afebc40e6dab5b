"""Lists and ranges of a sweep's values."""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction
from typing import Any

from boxdro.problems.errors import InputError
from boxdro.problems.input.numbers import exact, number

MAX_VALUES = 1_000_000
END_ROUNDING = 1e-12  # the share of itself by which repeated multiplication may miss the end of a range


def _fraction(text: str, key: str) -> Fraction:
    top, slash, bottom = text.partition("/")
    try:
        return exact(float(top)) / (exact(float(bottom)) if slash else 1)
    except (ValueError, ArithmeticError):
        raise InputError(f"{key}: expected a number such as 0.04 or 1/25, not {text!r:.40}") from None


def _range(text: str, key: str) -> list[float]:
    """START:STOP[:STEP], with both ends; a STEP of xF multiplies by F."""
    first, last, stride, *rest = [*text.split(":"), "1"][: max(3, text.count(":") + 1)]
    times = stride.strip().lower().startswith("x")
    start, stop, step = (_fraction(part, key) for part in (first, last, stride.strip()[times:]))
    if rest or (times and (step <= 0 or step == 1 or start <= 0 or stop <= 0)) or step == 0:
        raise InputError(f"{key}: expected a range such as 10:100:10 or 10:1000:x2, not {text!r:.40}")
    if times:
        factor, values = float(max(step, 1 / step) ** (1 if stop >= start else -1)), [float(start)]
        low, high = float(min(start, stop)) * (1 - END_ROUNDING), float(max(start, stop)) * (1 + END_ROUNDING)
        while low <= values[-1] * factor <= high and len(values) <= MAX_VALUES:
            values.append(float(f"{float(start) * factor ** len(values):.14g}"))
        count = len(values)
    else:
        step = abs(step) if stop >= start else -abs(step)
        count = (stop - start) // step + 1
    if count > MAX_VALUES:
        raise InputError(f"{key}: {text!r:.40} has more values than the limit of {MAX_VALUES:,}")
    return values if times else [float(start + index * step) for index in range(count)]


def expand(given: Any, key: str, each_axis: bool = False) -> list[Any]:
    """The numbers of a list or of text, each once. With `each_axis`, an item such as 40x20 stays as text."""
    items = given.split(",") if isinstance(given, str) else list(given) if isinstance(given, Iterable) else [given]
    values: list[Any] = []
    for item in items:
        if isinstance(item, str) and ":" in item:
            found = _range(item, key)
            values += [round(value) for value in found] if key == "steps" and "x" in item.lower() else found
        elif each_axis and isinstance(item, list | tuple):
            values.append("x".join(map(str, item)))
        elif isinstance(item, str):
            values.append(item if each_axis and "x" in item.lower() else float(_fraction(item, key)))
        else:
            values.append(number(item, key))
    if not values:
        raise InputError(f"{key}: has no values")
    return list(dict.fromkeys(values))
