"""The interface to conic back ends."""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass
from typing import Protocol

from boxdro.problems.arrays import Floats
from boxdro.problems.conic import ConicProgram


class Claim(enum.Enum):
    """What a back end says. Nothing relies on it unchecked."""

    SOLVED = "solved"
    INFEASIBLE = "infeasible"  # z is a ray: matrixᵀz = 0 and offset·z < 0
    UNBOUNDED = "unbounded"  # x is a ray: −matrix·x is in the cones and cost·x < 0
    FAILED = "failed"  # x and z are the last iterate, or zero


@dataclass(frozen=True)
class ConicSolution:
    claim: Claim
    x: Floats
    z: Floats


class Backend(Protocol):
    name: str

    def solve(
        self, program: ConicProgram, *, tolerance: float = 1e-8, attempt: int = 0, seconds: float = math.inf
    ) -> ConicSolution:
        """Never raises on numerical trouble. A higher `attempt` solves with other scaling and step settings."""
        ...

    def close(self) -> None:
        """Frees what the back end has kept between solves."""
        ...
