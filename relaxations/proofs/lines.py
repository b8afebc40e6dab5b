"""The lattice that a proof is about."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from boxdro.problems.box.problem import Problem
from boxdro.problems.exact_row import Rational
from boxdro.problems.input.numbers import exact
from boxdro.relaxations.exact.rational import require
from boxdro.relaxations.proofs.fields import entries, rational

FURTHEST = 10**101  # no problem and no result holds a number as large as this


class AxisLines(NamedTuple):
    """Line k lies at origin + k·step. Those from `first` to `last` are in the domain; None stands for no end."""

    origin: Fraction
    step: Fraction
    first: int | None
    last: int | None
    spans_domain: bool  # whether both ends of the domain are lines

    def printed(self, line: Rational) -> Fraction:
        """A line as a result has it: the decimal of the nearest float. It never falls as the line rises."""
        value = self.origin + line * self.step
        return value if abs(value) > FURTHEST else exact(float(value))


def read_lattice(problem: Problem, field: Any) -> list[AxisLines]:
    """The field has an origin and a step for each axis."""
    require(len(entries(field)) == problem.dimension, "the proof's lattice has other axes than this problem")
    axes = []
    for pair, low, high in zip(field, *problem.domain, strict=True):
        origin, step = (Fraction(rational(number)) for number in entries(pair, 2))
        require(step > 0, "the lattice's step is not positive")
        require(max(abs(origin), step) <= FURTHEST, "the lattice holds a number that is too large")
        start = (exact(low) - origin) / step if math.isfinite(low) else None
        end = (exact(high) - origin) / step if math.isfinite(high) else None
        first = None if start is None else math.ceil(start)
        last = None if end is None else math.floor(end)
        require(first is None or last is None or first <= last, "the lattice has no line in the domain")
        require(max(abs(first or 0), abs(last or 0)) <= FURTHEST**3, "the lattice has too many lines")
        spans_domain = None not in (start, end) and (first, last) == (start, end)
        axes.append(AxisLines(origin, step, first, last, spans_domain))
    return axes


def lattice_scope(axes: Sequence[AxisLines]) -> str:
    """Such as "on the lattice of 50 × 50 steps"."""
    if all(axis.spans_domain for axis in axes):
        counts = [f"{(axis.last or 0) - (axis.first or 0):,}" for axis in axes]
        return f"on the lattice of {' × '.join(counts)} steps"
    steps = " × ".join(f"{float(axis.step):.15g}" for axis in axes)
    origin = ", ".join(f"{float(axis.origin):.15g}" for axis in axes)
    return f"on the lattice of width {steps} through ({origin})"
