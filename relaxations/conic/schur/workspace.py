"""All that one solve holds."""

from __future__ import annotations

from boxdro.relaxations.conic.schur.memory import Arena, Reals, record
from boxdro.relaxations.conic.schur.newton import NewtonWorkspace
from boxdro.relaxations.conic.schur.ordering import Cliques
from boxdro.relaxations.conic.schur.reduced_system import ReducedSystem


@record
class SolveParameters:
    """What Python asks for, as the floats of one array."""

    tolerance: float
    constant: float  # added to the objective
    fraction: float  # of the longest step
    least_pivot: float
    boldness: float  # the size of a cold start, against that of the data
    warm: float  # whether a start is given
    iterations: float  # before the next return to Python


@record
class IterationInfo:
    iterations: int  # −1 before the start
    stalled: int  # iterations since the last progress
    kept: int  # whether an iterate has been kept for warm starts
    error: float  # of the iterate that would be returned
    infeasible: float  # its residual as a dual ray
    unbounded: float  # and as a primal one
    doubt: float  # the least of those so far
    cost_unit: float
    size: Reals  # [element]: of its data


@record
class Workspace:
    arena: Arena
    system: ReducedSystem
    cliques: Cliques
    newton: NewtonWorkspace
    progress: IterationInfo
    cost: Reals
    offset: Reals
