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


Decision = Split | Jump | Cell


@dataclass(frozen=True)
class Restrict:
    """A propagator's conclusion: lower ≤ variable ≤ upper at this node."""

    variable: int
    lower: float = -math.inf
    upper: float = math.inf
