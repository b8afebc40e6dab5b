"""The interface to conic back ends."""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from boxdro.problems.arrays import Floats
from boxdro.problems.conic import Cones, ConicProgram
from boxdro.relaxations.conic.tolerances import ACCURACY


class BackendStatus(enum.Enum):
    """What a back end says. Nothing relies on it unchecked."""

    SOLVED = "solved"
    INFEASIBLE = "infeasible"  # z is a ray: matrixᵀz = 0 and offset·z < 0
    UNBOUNDED = "unbounded"  # x is a ray: −matrix·x is in the cones and cost·x < 0
    CUT_OFF = "cut off"  # x and z are an iterate whose dual objective has passed the limit
    FAILED = "failed"  # x and z are the last iterate, or zero


@dataclass(frozen=True)
class WarmStart:
    """A point to start from, in the program's own columns and rows. It need not be feasible, nor inside the cones.

    NaN marks an entry that is not known, such as that of a new row.
    """

    x: Floats  # [column]
    slack: Floats  # [row]: offset − matrix·x, if the point is feasible
    z: Floats  # [row]: the multipliers


@dataclass(frozen=True)
class ConicSolution:
    """A back end's answer. The status says whether x and z are a primal and a dual solution, or hold a ray."""

    status: BackendStatus
    x: Floats  # [column]
    z: Floats  # [row]
    warm: WarmStart | None = None  # a well-centred iterate, for programs that are near this one
    iterations: int = 0
    work: float = 0.0  # counted from sizes and iterations, never timed; a unit is roughly a nanosecond


def failure(program: ConicProgram) -> ConicSolution:
    """The answer of a solve that has left no iterate."""
    x = np.zeros(len(program.cost))
    z = np.zeros(len(program.offset))
    return ConicSolution(BackendStatus.FAILED, x, z)


class ResourceEstimate(NamedTuple):
    """What a program would take, counted from its structure. Both are infinite if the back end lacks its cones."""

    work: float  # of one iteration
    memory: float  # bytes
    preferred: bool = False  # no other back end is expected to be faster, whatever it counts


class Unavailable(Exception):
    """The back end can solve nothing from now on, as when its licence has ended."""


class Backend(Protocol):
    """A solver of conic programs."""

    name: str

    def least_memory(self, cones: Cones) -> float:
        """The bytes that any program with these cones takes."""
        ...

    def estimate_resources(self, program: ConicProgram) -> ResourceEstimate: ...

    def solve(
        self,
        program: ConicProgram,
        *,
        tolerance: float = ACCURACY,
        attempt: int = 0,
        seconds: float = math.inf,
        start: WarmStart | None = None,
        iterations: int | None = None,
        objective_limit: float = math.inf,
    ) -> ConicSolution:
        """Never raises on numerical trouble. A higher `attempt` solves with other scaling and step settings.

        After `iterations` it stops, and fails with its last iterate. It is free to ignore the start, and also the
        `objective_limit`, at which it may stop once a nearly feasible z shows that the optimum is larger.
        """
        ...

    def close(self) -> None:
        """Frees what the back end has kept between solves."""
        ...
