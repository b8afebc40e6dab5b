"""The lattice on which edges lie, and the units in which it has width 1."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from boxdro.problems import limits
from boxdro.problems.errors import InputError
from boxdro.problems.numbers import common_divisor, exact, listed
from boxdro.problems.problem import Problem

DEFAULT_STEPS = 100


@dataclass(frozen=True)
class Lattice:
    """Line l of axis j lies at origin[j] + l·widths[j]. With real-valued edges, one step spans the domain."""

    origin: tuple[Fraction, ...]
    widths: tuple[Fraction, ...]
    steps: tuple[int, ...]
    continuous: bool = False

    @classmethod
    def of(
        cls,
        problem: Problem,
        steps: int | str | Sequence[int] | None = None,
        delta: float | str | None = None,
        continuous: bool = False,
    ) -> Lattice:
        origin = tuple(map(exact, problem.domain[0]))
        sides = [exact(high) - low for low, high in zip(origin, problem.domain[1], strict=True)]
        if delta is not None:
            counts = _steps_of_delta(delta, sides)
        else:
            counts = parse_steps(1 if continuous else DEFAULT_STEPS if steps is None else steps, len(sides))
        key = "steps" if delta is None else "delta"
        if max(counts) > limits.STEPS:
            raise InputError(f"{key}: more steps on an axis than the limit of {limits.STEPS:,}")
        widths = tuple(side / count for side, count in zip(sides, counts, strict=True))
        for axis, (width, *ends) in enumerate(zip(widths, *problem.domain, strict=True)):
            if width < 64 * math.ulp(max(map(abs, ends))):
                raise InputError(f"{key}: the lines of axis {axis} are too close for floating point; shift the axis")
        return cls(origin, widths, counts, continuous)

    @property
    def diagonal(self) -> float:
        """‖δ‖₂."""
        return math.hypot(*map(float, self.widths))

    def real(self, axis: int, position: float) -> float:
        """A position in the problem's own units, correctly rounded."""
        return float(self.origin[axis] + Fraction(position) * self.widths[axis])

    def position(self, axis: int, value: float) -> float:
        """A value in lattice units. It is whole exactly when the value is the one that a line is reported as."""
        position = float((exact(value) - self.origin[axis]) / self.widths[axis])
        line = round(position)
        reported = self.real(axis, line)
        if reported == value:
            return float(line)
        apart = 8 * math.ulp(max(abs(line), 1.0))
        return max(position, line + apart) if value > reported else min(position, line - apart)


def _each_axis(value: object, dimension: int, key: str) -> list:
    items = re.split("[xX×]", value) if isinstance(value, str) else listed(value)
    if len(items) not in (1, dimension):
        raise InputError(f"{key}: gives {len(items)} values, but the domain's dimension is {dimension}")
    return items * (dimension // len(items))


def parse_steps(value: object, dimension: int) -> tuple[int, ...]:
    counts = []
    for item in _each_axis(value, dimension, "steps"):
        try:
            count = float(item)
        except (TypeError, ValueError, OverflowError):
            count = 0.0
        if isinstance(item, bool) or count < 1 or not count.is_integer():
            raise InputError(f"steps: expected whole numbers from 1, such as 100 or 40x20, not {value!r:.60}")
        counts.append(int(count))
    return tuple(counts)


def _width(value: object) -> Fraction:
    """A δ such as 0.04 or "1/25"."""
    try:
        top, _, bottom = str(float(value) if isinstance(value, numbers.Real) else value).partition("/")
        width = exact(float(top)) / exact(float(bottom or 1))
    except (ValueError, ArithmeticError):
        width = Fraction(0)
    if width <= 0:
        raise InputError(f"delta: expected a positive number such as 0.04 or 1/25, not {value!r:.60}")
    return width


def parse_widths(value: object, dimension: int) -> list[Fraction]:
    return [_width(item) for item in _each_axis(value, dimension, "delta")]


def _steps_of_delta(value: object, sides: list[Fraction]) -> tuple[int, ...]:
    widths = parse_widths(value, len(sides))
    counts = tuple(round(side / width) for side, width in zip(sides, widths, strict=True))
    for side, width, count in zip(sides, widths, counts, strict=True):
        if count <= limits.STEPS and abs(count * width - side) > side / 10**12:
            unit = common_divisor(sides) if len(set(widths)) == 1 else side
            parts = max(1, math.floor(unit / width))
            nearest = min(unit / parts, unit / (parts + 1), key=lambda option: abs(option - width))
            advice = f"the nearest that does is {nearest} = {float(nearest):.12g}"
            if max(sides) / nearest > limits.STEPS:
                advice = "the sides share no useful width, so give steps instead"
            raise InputError(f"delta: {float(width):g} does not divide the domain's side of {float(side):g}; {advice}")
    return counts
