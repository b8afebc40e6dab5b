"""What a branching rule or a propagator may decide."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from boxdro.problems.errors import PluginError


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return tuple(map(_plain, value))
    return value


class _PlainNumbers:
    """Keeps Python's numbers in place of NumPy's, whose narrow kinds overflow and round in the search's arithmetic."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if type(value) not in (int, float):
                object.__setattr__(self, name, _plain(value))


@dataclass(frozen=True)
class Split(_PlainNumbers):
    """variable ≤ at, or variable ≥ at + 1 (≥ at for a real variable). On an edge this branches on a sum of jumps Δ."""

    variable: int
    at: float


@dataclass(frozen=True)
class Jump(_PlainNumbers):
    """One jump Δ: the edge `variable` is not on lattice line `line`, or it is."""

    variable: int
    line: int


@dataclass(frozen=True)
class Cell(_PlainNumbers):
    """One b̃: box number `box` does not cover the lattice point `point`, or it does."""

    box: int
    point: tuple[int, ...]


@dataclass(frozen=True)
class Difference(_PlainNumbers):
    """variable − other ≤ at, or above it. With `at` 0 this decides the order of two edges."""

    variable: int
    other: int
    at: float


@dataclass(frozen=True)
class Centre(_PlainNumbers):
    """The lower edge `variable` and the upper edge after it sum to at most `at`, or to more."""

    variable: int
    at: float


@dataclass(frozen=True)
class Peak(_PlainNumbers):
    """The peak of the worst case's term number `term` is at most `at`, or above it."""

    term: int
    at: float


Decision = Split | Jump | Cell | Difference | Centre | Peak


@dataclass(frozen=True)
class Restrict(_PlainNumbers):
    """A propagator's conclusion: lower ≤ variable ≤ upper at this node."""

    variable: int
    lower: float = -math.inf
    upper: float = math.inf

    def __post_init__(self) -> None:
        super().__post_init__()
        for end in (self.lower, self.upper):
            if not isinstance(end, numbers.Real) or end != end:  # only NaN differs from itself
                raise PluginError(f"{self} has an end that is not a number")
