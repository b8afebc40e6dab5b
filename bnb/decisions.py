"""What a branching rule or a propagator may decide."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Split:
    """variable ≤ at, or variable ≥ at + 1 (≥ at for a real variable). On an edge this branches on a sum of jumps Δ."""

    variable: int
    at: float


@dataclass(frozen=True)
class Jump:
    """One jump Δ: the edge `variable` is not on lattice line `line`, or it is."""

    variable: int
    line: int


@dataclass(frozen=True)
class Cell:
    """One b̃: box number `box` does not cover the lattice point `point`, or it does."""

    box: int
    point: tuple[int, ...]


@dataclass(frozen=True)
class Difference:
    """variable − other ≤ at, or above it. With `at` 0 this decides the order of two edges."""

    variable: int
    other: int
    at: float


@dataclass(frozen=True)
class Peak:
    """The peak of the worst case's term number `term` is at most `at`, or above it."""

    term: int
    at: float


Decision = Split | Jump | Cell | Difference | Peak


@dataclass(frozen=True)
class Restrict:
    """A propagator's conclusion: lower ≤ variable ≤ upper at this node."""

    variable: int
    lower: float = -math.inf
    upper: float = math.inf
