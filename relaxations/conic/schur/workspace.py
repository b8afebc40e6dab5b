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
    step_fraction: float  # the most that is taken of the longest step
    least_pivot: float  # as a share of the diagonal entry
    start_size: float  # of a cold start, against that of the data
    is_dual_form: float  # whether x and s are the caller's multipliers
    objective_limit: float  # on the caller's dual objective
    iteration_limit: float
    has_start: float  # whether a warm start is given
    iterations: float  # before the next return to Python


@record
class IterationInfo:
    """How far the method has come, and the sizes that its errors are measured against."""

    iterations: int  # −1 before the start
    stalled: int  # iterations since the last progress
    has_warm_start: int  # whether an iterate has been kept for warm starts
    error: float  # of the iterate that would be returned, as a solution
    dual_ray_error: float  # its residual as a ray that proves infeasibility
    primal_ray_error: float  # and as one that proves unboundedness
    least_ray_error: float  # of either kind, among all iterates so far
    cost_unit: float  # the size of the cost
    data_size: Reals  # [element]: its largest coefficient or offset


@record
class Workspace:
    """The record at the start of the arena, from which everything else is reached."""

    arena: Arena  # first, so that Python finds its fields
    system: ReducedSystem
    cliques: Cliques
    newton: NewtonWorkspace
    info: IterationInfo
    cost: Reals  # c
    offset: Reals  # b
