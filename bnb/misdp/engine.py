"""Sets up the search of a general MISDP."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np

from boxdro.bnb.branching.rules import SHARED_RULES
from boxdro.bnb.engine import Capabilities
from boxdro.bnb.incumbent import OFF_GRID, Incumbent
from boxdro.bnb.levers import MISDP_LEVERS, RETIRED_MISDP_LEVERS, lever_states
from boxdro.bnb.misdp.branching_rules import MISDP_RULES
from boxdro.bnb.misdp.domain import MisdpDomain
from boxdro.bnb.misdp.relaxation import MisdpRelaxation
from boxdro.bnb.misdp.solution_check import SolutionChecker
from boxdro.bnb.result import Result
from boxdro.bnb.settings import Settings
from boxdro.bnb.termination import SolveLimits
from boxdro.problems.conic import triangle
from boxdro.problems.errors import InputError
from boxdro.problems.misdp.model import Misdp
from boxdro.relaxations.conic.solver import ConicSolver
from boxdro.relaxations.misdp.presolve import STEPS, presolve_by
from boxdro.relaxations.misdp.presolve.divisors import common_divisor
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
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
# A user's propagator may restrict any variable, and may rule out the solutions that these steps keep.
_NOT_WITH_PROPAGATORS = ("elimination", "dominance")
_TROUBLE = "the SDP solver failed on part of the tree; the objective and the bound hold, but the gap is not closed"


def _grid(problem: PresolvedMisdp) -> tuple[float, float]:
    """The step and the origin of the objective's values. The step is 0 if floating point can rely on none."""
    fixed = problem.lower == problem.upper
    cost = np.where(fixed, 0.0, problem.cost)
    step = 0.0 if cost[~problem.integer].any() else common_divisor(cost)
    origin = problem.constant + float(problem.cost[fixed] @ problem.lower[fixed])
    return step if step > LEAST_STEP * np.abs(cost).max(initial=0.0) + RESIDUAL / OFF_GRID * abs(
        origin
    ) else 0.0, origin


def _radius_remark(status: str, radius: float, problem: PresolvedMisdp) -> str:
    least = radius * problem.sizes[~problem.integer & (problem.lower < problem.upper)].min()
    which = "a feasible point" if status == "infeasible" else "a point beyond the bound"
    return (
        f"proved up to a size only: {which} would need a variable larger than R = {least:.2g}, "
        f"and than {radius:.2g} times the size that the data give that variable"
    )


class MisdpEngine:
    def __init__(self, misdp: Misdp, settings: Settings, solver: ConicSolver, limits: SolveLimits) -> None:
        for key in ("steps", "delta", "continuous", "model", "lipschitz"):
            if getattr(settings, key) != getattr(Settings(), key):
                raise InputError(f"{key}: applies to box problems, not to a CBF or SDPA file")
        levers = lever_states(MISDP_LEVERS, settings)
        if settings.propagators:
            levers |= dict.fromkeys(_NOT_WITH_PROPAGATORS, False)
        problem, substitution = presolve_by(misdp, [step for step in STEPS if levers[step]])
        solver.check_size(problem.cones)
        self._misdp = misdp
        self.domain = MisdpDomain(misdp, problem, substitution, levers["propagation"], levers["cut-reuse"])
        step, origin = _grid(problem) if levers["integral-objective"] else (0.0, 0.0)
        self.incumbent = Incumbent(
            settings.gap or 0.0, abs_gap=settings.abs_gap or 0.0, step=step, origin=origin, tolerance=GAP
        )
        sdp = NodeSdp(
            problem,
            solver,
            stated_only=not settings.propagators,
            gap=self.incumbent.gap,
            abs_gap=self.incumbent.abs_gap,
        )
        points = SolutionChecker(misdp, self.domain, self.incumbent)
        self.relaxation = MisdpRelaxation(self.domain, sdp, points, self.incumbent, levers)

    def start(self) -> None:
        """The root node makes the first dive."""

    def report(self, status: str) -> dict[str, Any]:
        fields: dict[str, Any] = {"settings": {"gap": self.incumbent.gap}}
        if (x := self.incumbent.solution) is not None:
            matrices, end = [], len(x)
            for side in reversed(self._misdp.matrix_variables):
                rows, columns, _ = triangle(side)
                matrix, end = np.empty((side, side)), end - len(rows)
                matrix[rows, columns] = matrix[columns, rows] = x[end : end + len(rows)]
                matrices.append(matrix.tolist())
            fields |= {"x": tuple(x[:end].tolist()), "matrices": tuple(reversed(matrices))}
        return fields

    def conclude(self, result: Result) -> Result:
        remarks = [_TROUBLE] if result.status == "numerical_trouble" else []
        claims_a_bound = result.status == "infeasible" or result.bound is not None
        if claims_a_bound and self.relaxation.radius < math.inf:
            remarks.append(_radius_remark(result.status, self.relaxation.radius, self.domain.problem))
        return dataclasses.replace(result, message="; ".join(remarks) or None)


ENGINE = MisdpEngine


def prepare(misdp: Misdp, settings: Settings) -> None:
    """Compiles the kernels, or loads them from disk, before the clock starts."""
    backend = None if misdp.cones.exponential or misdp.cones.power else settings.backend
    load_kernels(backend, bool(misdp.integer.any()), bool(misdp.cones.psd))
