"""The MOSEK Fusion back end: one model for each shape of program, solved again through its parameters."""

from __future__ import annotations

import functools
import math
from collections import OrderedDict
from typing import Any

import numpy as np

from boxdro.problems.arrays import Ints
from boxdro.problems.conic import Cones, ConicProgram
from boxdro.relaxations.conic.interface import Claim, ConicSolution, Demand, WarmStart

MODELS = 32  # kept at once

_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {"presolveUse": "free", "intpntScaling": "free", "intpntSolveForm": "free"},
    {"presolveUse": "off", "intpntScaling": "free", "intpntSolveForm": "primal"},
    {"presolveUse": "off", "intpntScaling": "none", "intpntSolveForm": "primal"},
    {"presolveUse": "off", "intpntScaling": "free", "intpntSolveForm": "dual"},
)


@functools.cache
def licence_problem() -> str | None:
    """Why MOSEK cannot solve, or None. Only a solve asks for the licence."""
    try:
        import mosek
    except (ImportError, OSError) as error:
        return f"it cannot be imported ({error})"
    try:
        with mosek.Task() as task:
            task.appendvars(1)
            task.putvarbound(0, mosek.boundkey.ra, 0.0, 1.0)
            task.optimize()
    except mosek.Error as error:
        return " ".join(str(error.msg).split())
    return None


def claim_of(problem: Any, primal: Any, dual: Any) -> Claim:
    """What Fusion's problem status and its two solution statuses say. Ill-posed, unknown and undefined all fail."""
    from mosek.fusion import ProblemStatus, SolutionStatus

    if primal == dual == SolutionStatus.Optimal:
        return Claim.SOLVED
    both = ProblemStatus.PrimalAndDualInfeasible
    if dual == SolutionStatus.Certificate and problem in (ProblemStatus.PrimalInfeasible, both):
        return Claim.INFEASIBLE
    if primal == SolutionStatus.Certificate and problem in (ProblemStatus.DualInfeasible, both):
        return Claim.UNBOUNDED
    # A stalled solve is often accurate enough, and the residuals decide.
    return Claim.FAILED


def _in_mosek_order(cones: Cones) -> list[tuple[str, Ints]]:
    """Each constraint's domain and our rows in its order. MOSEK takes a PSD cone's lower triangle by columns."""
    parts = [("equalsTo", np.arange(cones.zero)), ("greaterThan", np.arange(cones.zero, cones.linear))]
    for rows, side in cones.blocks():
        first, second = np.triu_indices(side)
        places = rows.start + second * (second + 1) // 2 + first if side else np.arange(rows.start, rows.stop)
        parts.append(("greaterThan" if len(places) == 1 else "inSVecPSDCone" if side else "inQCone", places))
    return [(domain, rows) for domain, rows in parts if len(rows)]


class FusionModel:
    """The Fusion model of every program with one sparsity pattern and the same cones."""

    def __init__(self, program: ConicProgram) -> None:
        from mosek.fusion import Domain, Expr, Matrix, Model, ObjectiveSense

        matrix, (height, width) = program.matrix, program.matrix.shape
        self.model = Model()
        self._x = self.model.variable("x", width, Domain.unbounded())
        self._cost, self._offset = self.model.parameter(width), self.model.parameter(max(height, 1))
        self._values = self.model.parameter(max(matrix.nnz, 1))
        columns = np.repeat(np.arange(width, dtype=np.int32), np.diff(matrix.indptr))
        self._constraints = []
        for domain, rows in _in_mosek_order(program.cones):
            place = np.full(height, -1, dtype=np.int32)
            place[rows] = np.arange(len(rows))
            used = np.flatnonzero(place[matrix.indices] >= 0).astype(np.int32)
            slack = Expr.add(Expr.zeros(len(rows)), Expr.pick(self._offset, rows.astype(np.int32)))
            if len(used):
                products = Expr.pick(Expr.mulElm(self._values, self._x.pick(columns)), used)
                adder = Matrix.sparse(
                    len(rows), len(used), place[matrix.indices[used]], np.arange(len(used), dtype=np.int32), 1.0
                )
                slack = Expr.sub(slack, Expr.mul(adder, products))
            made = getattr(Domain, domain)(*([] if domain.startswith("in") else [0.0]))
            self._constraints.append((self.model.constraint(slack, made), rows))
        self.model.objective(ObjectiveSense.Minimize, Expr.dot(self._cost, self._x))
        self.model.setSolverParam("numThreads", 1)
        self.model.setSolverParam("optimizer", "conic")
        self.model.setSolverParam("intpntBasis", "never")

    def load(self, program: ConicProgram) -> None:
        for parameter, values in (
            (self._cost, program.cost),
            (self._offset, program.offset),
            (self._values, program.matrix.data),
        ):
            if len(values):
                parameter.setValue(np.ascontiguousarray(values, dtype=float))

    def configure(self, tolerance: float, attempt: int, seconds: float) -> None:
        settings = dict.fromkeys(
            ("intpntCoTolPfeas", "intpntCoTolDfeas", "intpntCoTolRelGap", "intpntCoTolMuRed"), tolerance
        )
        for key, value in {
            **settings,
            **_ATTEMPTS[attempt],
            "optimizerMaxTime": seconds if seconds < math.inf else -1.0,
        }.items():
            self.model.setSolverParam(key, value)

    def solution(self, height: int) -> ConicSolution:
        """What the model holds after a solve, in the interface's convention."""
        from mosek.fusion import AccSolutionStatus, SolutionStatus

        model, x, z = self.model, np.zeros(self._x.getSize()), np.zeros(height)
        model.acceptedSolutionStatus(AccSolutionStatus.Anything)
        primal, dual = model.getPrimalSolutionStatus(), model.getDualSolutionStatus()
        if primal != SolutionStatus.Undefined:
            x = np.array(self._x.level())
        for constraint, rows in self._constraints if dual != SolutionStatus.Undefined else ():
            z[rows] = constraint.dual()
        if not (np.isfinite(x).all() and np.isfinite(z).all()):
            return ConicSolution(Claim.FAILED, np.zeros(len(x)), np.zeros(height))
        return ConicSolution(claim_of(model.getProblemStatus(), primal, dual), x, z)


class MosekBackend:
    name = "mosek"

    def __init__(self) -> None:
        self._models: OrderedDict[tuple[Any, ...], FusionModel] = OrderedDict()

    def least_memory(self, cones: Cones) -> float:
        return 500.0 * cones.rows

    def demand(self, program: ConicProgram) -> Demand:
        return Demand(0.0, self.least_memory(program.cones))

    def model_for(self, program: ConicProgram) -> FusionModel:
        """The model of the program's shape, loaded with its data."""
        shape = program.cones, program.matrix.indptr.tobytes(), program.matrix.indices.tobytes()
        if shape not in self._models:
            if len(self._models) == MODELS:
                self._models.popitem(last=False)[1].model.dispose()
            self._models[shape] = FusionModel(program)
        self._models.move_to_end(shape)
        self._models[shape].load(program)
        return self._models[shape]

    def solve(
        self,
        program: ConicProgram,
        *,
        tolerance: float = 1e-8,
        attempt: int = 0,
        seconds: float = math.inf,
        start: WarmStart | None = None,
        cutoff: float = math.inf,
    ) -> ConicSolution:
        import mosek.fusion

        height, width = program.matrix.shape
        try:
            fusion = self.model_for(program)
            fusion.configure(tolerance, attempt, seconds)
            fusion.model.solve()
            return fusion.solution(height)
        except (mosek.Error, mosek.fusion.FusionException, mosek.fusion.FusionRuntimeException):
            return ConicSolution(Claim.FAILED, np.zeros(width), np.zeros(height))

    def close(self) -> None:
        while self._models:
            self._models.popitem()[1].model.dispose()
