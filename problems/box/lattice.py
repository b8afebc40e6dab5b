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

from boxdro.problems import size_limits
from boxdro.problems.box.problem import Problem
from boxdro.problems.errors import InputError
from boxdro.problems.input.numbers import common_divisor, exact, listed

DEFAULT_STEPS = 100
WIDE_SPREADS = 10_000  # counted from further away than this, a position near the mass would lose more than four digits
BULK_SPREADS = 100  # the stretch of a wide axis on which steps count against their limit
FLOATS_PER_STEP = 64  # the least between two lines, so that every line is printed as a number of its own
FLOATS_OFF_LINE = 8  # the least between a line and a value that is not on it: room for the open side of either
DELTA_ROUNDING = Fraction(1, 10**12)  # a δ that misses a side by this share of it was rounded when it was typed


class _Axis(NamedTuple):
    """One axis of a Lattice, in exact numbers."""

    origin: Fraction
    width: Fraction
    steps: int | None
    first: Fraction | float  # a float only for ±inf
    last: Fraction | float
    shift: int = 0

    def value(self, position: Fraction | float) -> float:
        """A position in the problem's own units."""
        if isinstance(position, float):
            return position
        return float(self.origin + position * self.width)


@dataclass(frozen=True)
class Lattice:
    """Position p of axis j lies at origin[j] + p·widths[j]. The lines are the whole positions from `first` to `last`.

    Far from an axis's lower end floats could not tell positions near the mass apart, so the origin is then moved there
    by `shift` lines. With real-valued edges one step spans the whole axis, unless it is wide (see WIDE_SPREADS); the
    unit is then near its spread. `steps` is None on an unbounded axis.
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
        """The lattice that the settings ask for. Without a δ, an unbounded domain gets real-valued edges."""
        lower, upper = problem.domain
        is_bounded = all(map(math.isfinite, lower + upper))
        lacks_width = delta is None and not is_bounded
        if lacks_width and steps is not None:
            raise InputError(
                "steps: an unbounded domain cannot be cut into steps; give delta for edges at its multiples, "
                "or leave both out for real-valued edges (continuous)"
            )
        real_valued = continuous or lacks_width

        dimension = problem.dimension
        if real_valued:
            axes = [_real_valued_axis(problem, axis) for axis in range(dimension)]
        elif delta is None:
            counts = parse_steps(DEFAULT_STEPS if steps is None else steps, dimension)
            axes = [_axis_of_steps(problem, axis, count, "steps") for axis, count in enumerate(counts)]
        else:
            widths = parse_widths(delta, dimension)
            axes = [_axis_of_delta(problem, axis, widths) for axis in range(dimension)]
        return cls._from_axes(axes, real_valued)

    @classmethod
    def _from_axes(cls, axes: Sequence[_Axis], continuous: bool) -> Lattice:
        ends = tuple((axis.value(axis.first), axis.value(axis.last)) for axis in axes)
        origin, widths, steps, exact_first, exact_last, shift = zip(*axes, strict=True)
        first = tuple(map(float, exact_first))
        last = tuple(map(float, exact_last))
        return cls(origin, widths, steps, first, last, shift, ends, continuous)

    @property
    def diagonal(self) -> float:
        """‖δ‖₂."""
        return math.hypot(*map(float, self.widths))

    @cached_property
    def _integer_form(self) -> list[tuple[int, int, int]]:
        """The numerators of each axis's origin and width, and their common denominator.

        A histogram has too many edges for Fraction's pace.
        """
        forms = []
        for origin, width in zip(self.origin, self.widths, strict=True):
            start = origin.numerator * width.denominator
            step = width.numerator * origin.denominator
            denominator = origin.denominator * width.denominator
            forms.append((start, step, denominator))
        return forms

    def value_at(self, axis: int, position: float) -> float:
        """A position in the problem's own units, correctly rounded."""
        if position == self.last[axis]:
            return self.ends[axis][1]
        if position == self.first[axis]:
            return self.ends[axis][0]
        if math.isinf(position):
            return float(position)

        start, step, denominator = self._integer_form[axis]
        top, bottom = float(position).as_integer_ratio()
        return (start * bottom + step * top) / (denominator * bottom)

    def position(self, axis: int, value: float) -> float:
        """A value in lattice units. It is whole exactly when the value is the one that a line is reported as."""
        lower_end, upper_end = self.ends[axis]
        if value == lower_end:
            return self.first[axis]
        if value == upper_end:
            return self.last[axis]
        if math.isinf(value):
            return value

        start, step, denominator = self._integer_form[axis]
        top, bottom = exact(value).as_integer_ratio()
        position = (top * denominator - start * bottom) / (step * bottom)
        line = float(round(position))
        reported = self.value_at(axis, line)
        if reported == value:
            return line

        clearance = FLOATS_OFF_LINE * math.ulp(line)
        if not clearance:  # at line 0, if subnormal numbers are flushed to zero
            clearance = math.ulp(position)
        if value > reported:
            return max(position, line + clearance)
        return min(position, line - clearance)

    def positions(self, point: Sequence[float]) -> list[float]:
        """A point, with a value for each axis, in lattice units."""
        return [self.position(axis, value) for axis, value in enumerate(point)]

    def warning(self, problem: Problem) -> str | None:
        """What to tell the user if δ is coarser than a standard deviation."""
        if self.continuous or all(box.fixed for box in problem.boxes):
            return None

        for axis, width in enumerate(self.widths):
            variances = [source.covariance[axis][axis] for _, source in problem.all_sources]
            deviation = math.sqrt(min(variances))
            if width > deviation:
                return (
                    f"δ = {float(width):.6g} on {problem.axis_name(axis)} is coarser than its standard deviation of "
                    f"{deviation:.6g}, so the boxes may be far larger than they need be; use a finer lattice, or "
                    "real-valued edges (continuous)"
                )
        return None


def _domain_ends(problem: Problem, axis: int) -> list[Fraction | float]:
    """The lower and the upper end of an axis. Only an infinite one is a float."""
    ends = [corner[axis] for corner in problem.domain]
    return [exact(end) if math.isfinite(end) else end for end in ends]


def _centre_of_mass(problem: Problem, axis: int) -> Fraction:
    """The median of the sources' means, moved into the domain."""
    lower, upper = problem.domain
    median = statistics.median_low(source.mean[axis] for _, source in problem.all_sources)
    inside = min(max(median, lower[axis]), upper[axis])
    return exact(inside)


def _real_valued_axis(problem: Problem, axis: int) -> _Axis:
    low, high = _domain_ends(problem, axis)
    side = high - low
    spread = problem.spreads[axis]
    if side <= WIDE_SPREADS * spread:
        return _Axis(origin=Fraction(low), width=Fraction(side), steps=1, first=Fraction(0), last=Fraction(1))

    exponent = math.floor(math.log10(spread))
    width = Fraction(10) ** exponent
    origin = round(_centre_of_mass(problem, axis) / width) * width
    steps = 1 if math.isfinite(side) else None
    first = (low - origin) / width
    last = (high - origin) / width
    return _Axis(origin, width, steps, first, last)


def _axis_of_lines(problem: Problem, axis: int, start: Fraction, width: Fraction) -> _Axis:
    """The lines start + l·width that lie in the domain. `start` is the axis's lower end if that is finite."""
    shift = 0
    distance = _centre_of_mass(problem, axis) - start
    if abs(distance) > WIDE_SPREADS * problem.spreads[axis]:
        shift = round(distance / width)
    origin = start + shift * width

    low, high = _domain_ends(problem, axis)
    first = low if isinstance(low, float) else Fraction(-shift)
    if isinstance(high, float):
        return _Axis(origin, width, steps=None, first=first, last=high, shift=shift)

    count = math.floor((high - start) / width)
    steps = None if isinstance(low, float) else count
    last = Fraction(count - shift)
    return _Axis(origin, width, steps, first, last, shift)


def _check_lines(axis: int, count: float | Fraction, width: Fraction, farthest: float, key: str) -> None:
    """Refuses too many lines, and lines that floats cannot tell apart at the distance `farthest` from 0."""
    if count > size_limits.STEPS:
        raise InputError(f"{key}: more steps on an axis than the limit of {size_limits.STEPS:,}")
    if width < FLOATS_PER_STEP * math.ulp(farthest):
        raise InputError(f"{key}: the lines of axis {axis} are too close for floating point; shift the axis")


def _axis_of_steps(problem: Problem, axis: int, count: int, key: str) -> _Axis:
    lower, upper = problem.domain
    low = exact(lower[axis])
    high = exact(upper[axis])
    width = (high - low) / count
    farthest = float(max(-low, high))
    _check_lines(axis, count, width, farthest, key)
    return _axis_of_lines(problem, axis, low, width)


def _axis_of_delta(problem: Problem, axis: int, widths: list[Fraction]) -> _Axis:
    low, high = _domain_ends(problem, axis)
    side: Any = high - low
    width = widths[axis]
    spread = problem.spreads[axis]

    longest_side = max(WIDE_SPREADS * spread, size_limits.STEPS * float(width))
    if float(side) > longest_side:  # as good as unbounded
        bulk = BULK_SPREADS * spread
        farthest = abs(float(_centre_of_mass(problem, axis))) + bulk
        _check_lines(axis, bulk / width, width, farthest, "delta")
        start = Fraction(0) if isinstance(low, float) else low
        return _axis_of_lines(problem, axis, start, width)

    count = round(side / width)
    remainder = abs(count * width - side)
    if count <= size_limits.STEPS and remainder > DELTA_ROUNDING * side:
        advice = _advice_on_delta(problem, Fraction(side), width, shared=len(set(widths)) == 1)
        raise InputError(f"delta: {float(width):g} does not divide the domain's side of {float(side):g}; {advice}")
    return _axis_of_steps(problem, axis, count, "delta")


def _advice_on_delta(problem: Problem, side: Fraction, width: Fraction, shared: bool) -> str:
    """Names the δ nearest to `width` that divides this side, or every finite side if all axes share their δ."""
    finite_sides = []
    for axis in range(problem.dimension):
        low, high = _domain_ends(problem, axis)
        length = high - low
        if isinstance(length, Fraction):
            finite_sides.append(length)

    to_divide = common_divisor(finite_sides) if shared else side
    parts = max(1, math.floor(to_divide / width))
    coarser = to_divide / parts
    finer = to_divide / (parts + 1)
    nearest = coarser if abs(coarser - width) <= abs(finer - width) else finer
    if max(finite_sides) / nearest > size_limits.STEPS:
        return "the sides share no useful width, so give steps instead"
    return f"the nearest that does is {nearest} = {float(nearest):.12g}"


def _for_each_axis(value: object, dimension: int, key: str) -> list:
    """The entries of a list, or of a text such as "40x20". A single entry serves every axis."""
    entries = re.split("[xX×]", value) if isinstance(value, str) else listed(value)
    if len(entries) == 1:
        return entries * dimension
    if len(entries) != dimension:
        raise InputError(f"{key}: gives {len(entries)} values, but the domain's dimension is {dimension}")
    return entries


def parse_steps(value: object, dimension: int) -> tuple[int, ...]:
    """The number of steps on each axis."""
    counts = []
    for entry in _for_each_axis(value, dimension, "steps"):
        try:
            count = float(entry)
        except (TypeError, ValueError, OverflowError):
            count = 0.0
        if isinstance(entry, bool) or count < 1 or not count.is_integer():
            raise InputError(f"steps: expected whole numbers from 1, such as 100 or 40x20, not {value!r:.60}")
        counts.append(int(count))
    return tuple(counts)


def _parse_width(value: object) -> Fraction:
    """A δ such as 0.04 or "1/25"."""
    try:
        text = str(float(value)) if isinstance(value, numbers.Real) else str(value)
        numerator, _, denominator = text.partition("/")
        width = exact(float(numerator))
        if denominator:
            width /= exact(float(denominator))
    except (ValueError, ArithmeticError):
        width = Fraction(0)
    if width <= 0:
        raise InputError(f"delta: expected a positive number such as 0.04 or 1/25, not {value!r:.60}")
    return width


def parse_widths(value: object, dimension: int) -> list[Fraction]:
    """The δ of each axis."""
    return [_parse_width(entry) for entry in _for_each_axis(value, dimension, "delta")]
