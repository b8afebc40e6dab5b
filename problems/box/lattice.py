"""The lattice on which edges lie, and the units in which it has width 1."""

from __future__ import annotations

import math
import numbers
import re
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

from boxdro.problems import size_limits as limits
from boxdro.problems.box.problem import Problem
from boxdro.problems.errors import InputError
from boxdro.problems.input.numbers import common_divisor, exact, listed

DEFAULT_STEPS = 100
WIDE = 10_000  # spreads; counted from further away, a position near the mass would lose more than four digits
BULK = 100  # spreads: the stretch of a wide axis on which steps count against their limit
RESOLUTION = 64  # floats between two lines, so that every line is printed as a number of its own
APART = 8  # floats between a line and a value that is not on it: room for the open side of either
DIVIDES = Fraction(1, 10**12)  # a δ that misses a side by this share of it was rounded when it was typed


class _Axis(NamedTuple):
    origin: Fraction
    width: Fraction
    steps: int | None
    first: Fraction | float  # a float only for ±inf
    last: Fraction | float
    shift: int = 0

    def value(self, position: Fraction | float) -> float:
        return position if isinstance(position, float) else float(self.origin + position * self.width)


@dataclass(frozen=True)
class Lattice:
    """Position p of axis j lies at origin[j] + p·widths[j]. The lines are the whole positions from `first` to `last`.

    Far from an axis's lower end floats could not tell positions near the mass apart, so the origin is then moved there
    by `shift` lines. With real-valued edges one step spans a snug axis; on a wide one the unit is near its spread.
    `steps` is None on an unbounded axis.
    """

    origin: tuple[Fraction, ...]
    widths: tuple[Fraction, ...]
    steps: tuple[int | None, ...]
    first: tuple[float, ...]
    last: tuple[float, ...]
    shift: tuple[int, ...]
    ends: tuple[tuple[float, float], ...]  # what `first` and `last` stand for; as floats they may be rounded
    continuous: bool = False

    @classmethod
    def of(
        cls,
        problem: Problem,
        steps: int | str | Sequence[int] | None = None,
        delta: float | str | None = None,
        continuous: bool = False,
    ) -> Lattice:
        size, bounded = problem.dimension, all(map(math.isfinite, problem.domain[0] + problem.domain[1]))
        if steps is not None and delta is None and not bounded:
            raise InputError(
                "steps: an unbounded domain cannot be cut into steps; give delta for edges at its multiples, "
                "or leave both out for real-valued edges (continuous)"
            )
        continuous = continuous or (delta is None and not bounded)
        if continuous:
            axes = [_real_axis(problem, axis) for axis in range(size)]
        elif delta is None:
            counts = parse_steps(DEFAULT_STEPS if steps is None else steps, size)
            axes = [_axis_of_steps(problem, axis, count, "steps") for axis, count in enumerate(counts)]
        else:
            widths = parse_widths(delta, size)
            axes = [_axis_of_delta(problem, axis, widths) for axis in range(size)]
        origin, width, count, first, last, shift = zip(*axes, strict=True)
        ends = tuple((axis.value(axis.first), axis.value(axis.last)) for axis in axes)
        return cls(origin, width, count, tuple(map(float, first)), tuple(map(float, last)), shift, ends, continuous)

    @property
    def diagonal(self) -> float:
        """‖δ‖₂."""
        return math.hypot(*map(float, self.widths))

    @cached_property
    def _whole(self) -> list[tuple[int, int, int]]:
        """Each axis's origin and width over one denominator: a histogram has too many edges for Fraction's pace."""
        pairs = zip(self.origin, self.widths, strict=True)
        return [
            (a.numerator * b.denominator, b.numerator * a.denominator, a.denominator * b.denominator) for a, b in pairs
        ]

    def real(self, axis: int, position: float) -> float:
        """A position in the problem's own units, correctly rounded."""
        if position in (self.first[axis], self.last[axis]):
            return self.ends[axis][bool(position == self.last[axis])]
        if math.isinf(position):
            return float(position)
        (start, step, unit), (top, bottom) = self._whole[axis], float(position).as_integer_ratio()
        return (start * bottom + step * top) / (unit * bottom)

    def position(self, axis: int, value: float) -> float:
        """A value in lattice units. It is whole exactly when the value is the one that a line is reported as."""
        if value in self.ends[axis]:
            return self.first[axis] if value == self.ends[axis][0] else self.last[axis]
        if math.isinf(value):
            return value
        (start, step, unit), (top, bottom) = self._whole[axis], exact(value).as_integer_ratio()
        position = (top * unit - start * bottom) / (step * bottom)
        line = float(round(position))
        reported = self.real(axis, line)
        if reported == value:
            return line
        apart = APART * math.ulp(line) or math.ulp(position)
        return max(position, line + apart) if value > reported else min(position, line - apart)

    def warning(self, problem: Problem) -> str | None:
        """What to tell the user if δ is coarser than a standard deviation."""
        if self.continuous or all(box.fixed for box in problem.boxes):
            return None
        for axis, width in enumerate(self.widths):
            deviation = min(math.sqrt(source.covariance[axis][axis]) for _, source in problem.all_sources)
            if width > deviation:
                return (
                    f"δ = {float(width):.6g} on {problem.axis_name(axis)} is coarser than its standard deviation of "
                    f"{deviation:.6g}, so the boxes may be far larger than they need be; use a finer lattice, or "
                    "real-valued edges (continuous)"
                )
        return None


def _ends(problem: Problem, axis: int) -> list[Fraction | float]:
    return [exact(side[axis]) if math.isfinite(side[axis]) else side[axis] for side in problem.domain]


def _middle(problem: Problem, axis: int) -> Fraction:
    """Where the mass is."""
    mean = statistics.median_low(source.mean[axis] for _, source in problem.all_sources)
    return exact(min(max(mean, problem.domain[0][axis]), problem.domain[1][axis]))


def _real_axis(problem: Problem, axis: int) -> _Axis:
    (low, high), spread = _ends(problem, axis), problem.spreads[axis]
    if (side := high - low) <= WIDE * spread:
        return _Axis(Fraction(low), Fraction(side), 1, Fraction(0), Fraction(1))
    width = Fraction(10) ** math.floor(math.log10(spread))
    origin = round(_middle(problem, axis) / width) * width
    return _Axis(origin, width, 1 if math.isfinite(side) else None, (low - origin) / width, (high - origin) / width)


def _anchored(problem: Problem, axis: int, start: Fraction, width: Fraction) -> _Axis:
    """The lines start + l·width that lie in the domain."""
    (low, high), distance = _ends(problem, axis), _middle(problem, axis) - start
    count = None if isinstance(high, float) else math.floor((high - start) / width)
    shift = round(distance / width) if abs(distance) > WIDE * problem.spreads[axis] else 0
    first = low if isinstance(low, float) else Fraction(-shift)
    last = high if count is None else Fraction(count - shift)
    return _Axis(start + shift * width, width, None if isinstance(low, float) else count, first, last, shift)


def _check_lines(axis: int, count: float | Fraction, width: Fraction, size: float, key: str) -> None:
    if count > limits.STEPS:
        raise InputError(f"{key}: more steps on an axis than the limit of {limits.STEPS:,}")
    if width < RESOLUTION * math.ulp(size):
        raise InputError(f"{key}: the lines of axis {axis} are too close for floating point; shift the axis")


def _axis_of_steps(problem: Problem, axis: int, count: int, key: str) -> _Axis:
    low, high = (exact(side[axis]) for side in problem.domain)
    _check_lines(axis, count, (high - low) / count, float(max(-low, high)), key)
    return _anchored(problem, axis, low, (high - low) / count)


def _axis_of_delta(problem: Problem, axis: int, widths: list[Fraction]) -> _Axis:
    (low, high), width, spread = _ends(problem, axis), widths[axis], problem.spreads[axis]
    side: Any = high - low
    if float(side) > max(WIDE * spread, limits.STEPS * float(width)):  # as good as unbounded
        bulk = BULK * spread
        _check_lines(axis, bulk / width, width, abs(float(_middle(problem, axis))) + bulk, "delta")
        return _anchored(problem, axis, Fraction(0) if isinstance(low, float) else low, width)
    count = round(side / width)
    if count <= limits.STEPS and abs(count * width - side) > DIVIDES * side:
        raise InputError(
            f"delta: {float(width):g} does not divide the domain's side of {float(side):g}; "
            + _advice(problem, Fraction(side), width, len(set(widths)) == 1)
        )
    return _axis_of_steps(problem, axis, count, "delta")


def _advice(problem: Problem, side: Fraction, width: Fraction, shared: bool) -> str:
    ends = (_ends(problem, axis) for axis in range(problem.dimension))
    sides = [length for low, high in ends if isinstance(length := high - low, Fraction)]
    unit = common_divisor(sides) if shared else side
    parts = max(1, math.floor(unit / width))
    nearest = min(unit / parts, unit / (parts + 1), key=lambda option: abs(option - width))
    if max(sides) / nearest > limits.STEPS:
        return "the sides share no useful width, so give steps instead"
    return f"the nearest that does is {nearest} = {float(nearest):.12g}"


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
