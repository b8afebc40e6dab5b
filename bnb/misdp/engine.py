"""Sets up the search of a general MISDP."""

from __future__ import annotations

from typing import Any

import numpy as np

from boxdro.bnb.branching import SHARED_RULES
from boxdro.bnb.engine import Menu
from boxdro.bnb.incumbent import Incumbent
from boxdro.bnb.limits import Limits
from boxdro.bnb.misdp.domain import MisdpDomain
from boxdro.bnb.misdp.heuristics import Heuristics
from boxdro.bnb.misdp.outer import Outer
from boxdro.bnb.misdp.relaxation import MisdpRelaxation
from boxdro.bnb.misdp.rules import MISDP_RULES
from boxdro.bnb.settings import Settings
from boxdro.problems.conic import triangle
from boxdro.problems.errors import InputError
from boxdro.problems.misdp import Builder, Misdp
from boxdro.problems.numbers import common_divisor, exact
from boxdro.relaxations.conic.solver import Solver
from boxdro.relaxations.misdp.node_sdp import NodeSdp
from boxdro.relaxations.misdp.presolve import presolve

MENU = Menu({**MISDP_RULES, **SHARED_RULES}, ("plunge", "best-bound", "depth-first"), ("continuous",))
TOLERANCE = 1e-6


def _step(misdp: Misdp) -> float:
    """The grid of the objective's values, or 0 if it has none that floating point can rely on."""
    if misdp.cost[~misdp.integer].any():
        return 0.0
    step = float(common_divisor(map(exact, np.unique(misdp.cost))))
    return step if step > 1e-7 * np.abs(misdp.cost).max(initial=0.0) else 0.0


class MisdpEngine:
    def __init__(self, misdp: Misdp, settings: Settings, solver: Solver, limits: Limits) -> None:
        for key in ("steps", "delta", "continuous", "model", "lipschitz"):
            if getattr(settings, key) != getattr(Settings(), key):
                raise InputError(f"{key}: applies to box problems, not to a CBF or SDPA file")
        solver.check_size(misdp.cones)
        self._misdp, problem = misdp, presolve(misdp)
        self.domain = MisdpDomain(misdp, problem, settings.propagation, settings.cut_reuse)
        unit = min(1.0, float(np.abs(misdp.cost).max(initial=0.0))) or 1.0
        self.incumbent = Incumbent(
            settings.gap or 0.0, step=_step(misdp), origin=self.domain.constant, tolerance=TOLERANCE, unit=unit
        )
        sdp = NodeSdp(problem, solver)
        heuristics = Heuristics(misdp, self.domain, sdp, self.incumbent, limits)
        self.relaxation = MisdpRelaxation(self.domain, sdp, heuristics, self.incumbent, solver)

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


ENGINE = MisdpEngine


def prepare(misdp: Misdp, settings: Settings) -> None:
    """Compiles the kernels, or loads them from disk, before the clock starts."""
    builder = Builder()
    builder.rows("nonnegative", [(builder.variables((1, 2), 0.0, 1.0, integer=True), 2.0)], -1.0)
    tiny = builder.build(np.ones(2), 0.0, 1)
    problem = presolve(tiny)
    MisdpDomain(tiny, problem, True, True).narrow(problem.lower, problem.upper)
    if misdp.integer.any():
        Outer(problem, True).solve(problem.lower, problem.upper, np.inf)
