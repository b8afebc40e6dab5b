"""Sets up the search of a general MISDP."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np

from boxdro.bnb.branching.rules import SHARED_RULES
from boxdro.bnb.engine import Capabilities
from boxdro.bnb.incumbent import OFF_GRID, Incumbent
from boxdro.bnb.levers import MISDP_LEVERS, RETIRED_MISDP_LEVERS, Levers, lever_states
from boxdro.bnb.misdp.branching.postsolve import ColumnOrder
from boxdro.bnb.misdp.branching.rules import MISDP_RULES
from boxdro.bnb.misdp.domain import MisdpDomain
from boxdro.bnb.misdp.rank_one.relaxation import RankOneRelaxation
from boxdro.bnb.misdp.relaxation import MisdpRelaxation
from boxdro.bnb.misdp.solution_check import SolutionChecker
from boxdro.bnb.result import Result
from boxdro.bnb.settings import Settings
from boxdro.bnb.termination import SolveLimits
from boxdro.problems.arrays import Floats
from boxdro.problems.conic import triangle
from boxdro.problems.errors import InputError
from boxdro.problems.misdp.feasibility import FeasibilityCheck
from boxdro.problems.misdp.model import Misdp
from boxdro.relaxations.conic.solver import ConicSolver
from boxdro.relaxations.misdp.presolve import STEPS, presolve_by
from boxdro.relaxations.misdp.presolve.divisors import common_divisor
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.misdp.rank_one.blocks import rank_one_blocks
from boxdro.relaxations.misdp.sdp.node_sdp import NodeSdp
from boxdro.relaxations.misdp.tolerances import GAP, LEAST_STEP, RESIDUAL
from boxdro.relaxations.misdp.warm_up import load_kernels

CAPABILITIES = Capabilities(
    branching={**MISDP_RULES, **SHARED_RULES},
    selection=("plunge", "best-bound", "depth-first"),
    relaxation=("continuous",),
    levers=MISDP_LEVERS,
    retired_levers=RETIRED_MISDP_LEVERS,
)
# A user's propagator or a rank may restrict any variable, and may rule out the solutions that these steps keep.
_NOT_WITH_PROPAGATORS = ("elimination", "dominance", "moments", "benders")
_TROUBLE = "the SDP solver failed on part of the tree; the objective and the bound hold, but the gap is not closed"
_NO_BOUND_WITHOUT_RANKS = (
    "without its rank-one constraints the problem has no bound, and branching has found none; "
    "give the entries of those matrices finite bounds"
)


def _objective_grid(problem: PresolvedMisdp) -> tuple[float, float]:
    """The step and the origin of the objective's values. The step is 0 if floating point can rely on none."""
    fixed = problem.lower == problem.upper
    origin = problem.constant + float(problem.cost[fixed] @ problem.lower[fixed])
    cost = np.where(fixed, 0.0, problem.cost)
    if cost[~problem.integer].any():
        return 0.0, origin
    step = common_divisor(cost)
    least_step = LEAST_STEP * np.abs(cost).max(initial=0.0) + RESIDUAL / OFF_GRID * abs(origin)
    if step > least_step:
        return step, origin
    return 0.0, origin


def _radius_remark(status: str, radius: float, problem: PresolvedMisdp) -> str:
    free_reals = ~problem.integer & (problem.lower < problem.upper)
    least = radius * problem.sizes[free_reals].min()
    which = "a feasible point" if status == "infeasible" else "a point beyond the bound"
    return (
        f"proved up to a size only: {which} would need a variable larger than R = {least:.2g}, "
        f"and than {radius:.2g} times the size that the data give that variable"
    )


def _refuse_box_options(settings: Settings) -> None:
    defaults = Settings()
    for key in ("steps", "delta", "continuous", "model", "lipschitz"):
        if getattr(settings, key) != getattr(defaults, key):
            raise InputError(f"{key}: applies to box problems, not to a CBF or SDPA file")


def _solution_fields(misdp: Misdp, solution: Floats) -> dict[str, Any]:
    """The user's scalar and matrix variables. The matrices' entries stand last, and any auxiliary variables before."""
    matrices = []
    end = len(solution)
    for side in reversed(misdp.matrix_variables):
        rows, columns, _ = triangle(side)
        start = end - len(rows)
        matrix = np.empty((side, side))
        matrix[rows, columns] = solution[start:end]
        matrix[columns, rows] = solution[start:end]
        matrices.append(matrix.tolist())
        end = start
    scalars = solution[: end - misdp.auxiliary]
    return {"x": tuple(scalars.tolist()), "matrices": tuple(reversed(matrices))}


class MisdpEngine:
    """Presolves the problem, and builds the parts that the search loop needs."""

    def __init__(self, stated: Misdp, settings: Settings, solver: ConicSolver, limits: SolveLimits) -> None:
        _refuse_box_options(settings)
        levers = lever_states(MISDP_LEVERS, settings)
        if settings.propagators or stated.rank_one:
            levers |= dict.fromkeys(_NOT_WITH_PROPAGATORS, False)
        order = ColumnOrder(stated, settings.seed)
        misdp = order.misdp
        problem, substitution = presolve_by(misdp, [step for step in STEPS if levers[step]])
        solver.check_size(problem.cones)

        self._order = order
        self.domain = MisdpDomain(order, problem, substitution, levers)
        gap = settings.gap or 0.0
        abs_gap = settings.abs_gap or 0.0
        step, origin = _objective_grid(problem) if levers["integral-objective"] else (0.0, 0.0)
        self.incumbent = Incumbent(gap, abs_gap=abs_gap, step=step, origin=origin, tolerance=GAP)
        sdp = NodeSdp(
            problem,
            solver,
            stated_only=not settings.propagators,
            gap=gap,
            abs_gap=abs_gap,
            stops_early=levers["early-stop"],
        )
        self._checker = SolutionChecker(misdp, self.domain, self.incumbent)
        self.relaxation = self._relaxation(sdp, levers)

    def _relaxation(self, sdp: NodeSdp, levers: Levers) -> MisdpRelaxation | RankOneRelaxation:
        blocks = rank_one_blocks(self._order.misdp, self.domain.problem)
        if blocks:
            return RankOneRelaxation(self.domain, sdp, blocks, self._checker, self.incumbent, levers)
        return MisdpRelaxation(self.domain, sdp, self._checker, self.incumbent, levers)

    def start(self) -> None:
        """The root node makes the first dive."""

    def offer(self, point: Floats) -> bool:
        """Takes a point in the user's variables, and tells whether it has passed the check."""
        misdp = self._order.misdp
        point = self._order.by_column(point)
        sizes = self.domain.substitution.sizes(self.domain.problem.sizes)
        if not FeasibilityCheck(misdp, sizes).holds(point):
            return False
        self._checker.offer(point)
        return True

    def report(self, status: str) -> dict[str, Any]:
        fields: dict[str, Any] = {"settings": {"gap": self.incumbent.gap}}
        if self.incumbent.solution is not None:
            fields |= _solution_fields(self._order.stated, self._order.by_variable(self.incumbent.solution))
        return fields

    def conclude(self, result: Result) -> Result:
        remarks = []
        if result.status == "numerical_trouble":
            lacks_bounds = self._order.stated.rank_one and result.bound is None
            remarks.append(_NO_BOUND_WITHOUT_RANKS if lacks_bounds else _TROUBLE)
        claims_a_bound = result.status == "infeasible" or result.bound is not None
        if claims_a_bound and self.relaxation.radius < math.inf:
            remarks.append(_radius_remark(result.status, self.relaxation.radius, self.domain.problem))
        return dataclasses.replace(result, message="; ".join(remarks) or None)


ENGINE = MisdpEngine


def prepare(misdp: Misdp, settings: Settings) -> None:
    """Compiles the kernels, or loads them from disk, before the clock starts."""
    has_other_cones = misdp.cones.exponential or misdp.cones.power
    backend = None if has_other_cones else settings.backend
    load_kernels(backend, bool(misdp.integer.any()), bool(misdp.cones.psd))
