"""What a branching rule or a propagator may decide."""

import math
import numbers
import sys
from collections.abc import Iterator, Mapping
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


def is_finite_number(value: Any) -> bool:
    """Whether a plug-in's value is a real number that a float can hold."""
    return isinstance(value, numbers.Real) and bool(abs(_plain(value)) <= sys.float_info.max)


def is_whole_number(value: Any) -> bool:
    return is_finite_number(value) and value == math.floor(value)


def is_index(value: Any) -> bool:
    """Whether a plug-in's value can number a variable, a block or a term."""
    return isinstance(value, int | np.integer) and not isinstance(value, bool) and bool(value >= 0)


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


class _Coefficients(Mapping[int, int]):
    """A dictionary that cannot change, and so can be hashed."""

    def __init__(self, by_variable: dict[int, int]) -> None:
        self._by_variable = by_variable

    def __getitem__(self, variable: int) -> int:
        return self._by_variable[variable]

    def __iter__(self) -> Iterator[int]:
        return iter(self._by_variable)

    def __len__(self) -> int:
        return len(self._by_variable)

    def __hash__(self) -> int:
        return hash(frozenset(self._by_variable.items()))

    def __repr__(self) -> str:
        return repr(self._by_variable)


def _checked_coefficients(given: object) -> _Coefficients:
    """In plain integers, by rising variable, and without the zeros."""
    if not isinstance(given, Mapping):
        raise PluginError(f"a Disjunction takes a dictionary {{variable: coefficient}}, not {given!r:.60}")
    nonzero = {}
    for variable, coefficient in given.items():
        if not is_index(variable):
            raise PluginError(f"a Disjunction names its variables by their numbers, not by {variable!r:.60}")
        if not is_whole_number(coefficient):
            raise PluginError(f"a Disjunction takes whole coefficients; variable {variable} has {coefficient!r:.60}")
        if coefficient:
            nonzero[int(variable)] = int(coefficient)
    if not nonzero:
        raise PluginError("a Disjunction needs a coefficient that is not 0")
    return _Coefficients(dict(sorted(nonzero.items())))


@dataclass(frozen=True)
class Disjunction(_PlainNumbers):
    """Σ coefficient·variable ≤ at, or ≥ at + 1, for whole coefficients and integer variables. `at` is rounded down."""

    coefficients: Mapping[int, int]
    at: float

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "coefficients", _checked_coefficients(self.coefficients))
        if not is_finite_number(self.at):
            raise PluginError(f"a Disjunction splits at a finite number, not at {self.at!r:.60}")


@dataclass(frozen=True)
class Spatial(_PlainNumbers):
    """direction·w ≤ other·w, or ≥, where w·wᵀ is the value of the rank-one block number `block`.

    The search takes it by itself, at a node that leaves a rule no candidate.
    """

    block: int
    direction: tuple[float, ...]
    other: tuple[float, ...]


Decision = Split | Jump | Cell | Difference | Centre | Peak | Disjunction | Spatial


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
