"""A program as a MOSEK Fusion model.

MOSEK's linear system has a row for each equality among its conic variables, and an LMI costs it one for each entry of
the matrix. So it is handed the dual, minimise offset·z with matrixᵀz = −cost and z in the dual cones, which has one for
each of our variables. Our x is then the multiplier of those equalities.
"""

from __future__ import annotations

import collections
import math
from typing import Any

import numpy as np

from boxdro.problems.conic import Cones, ConicProgram, triangle
from boxdro.relaxations.conic.interface import Claim, ConicSolution

_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {"presolveUse": "free", "intpntScaling": "free", "intpntSolveForm": "free"},
    {"presolveUse": "off", "intpntScaling": "free", "intpntSolveForm": "primal"},
    {"presolveUse": "off", "intpntScaling": "none", "intpntSolveForm": "primal"},
    {"presolveUse": "off", "intpntScaling": "free", "intpntSolveForm": "dual"},
)
_TOLERANCES = ("intpntCoTolPfeas", "intpntCoTolDfeas", "intpntCoTolRelGap", "intpntCoTolMuRed")


def claim_of(problem: Any, primal: Any, dual: Any) -> Claim:
    """What Fusion's statuses say of our program, which is its dual. Ill-posed, unknown and undefined all fail."""
    from mosek.fusion import ProblemStatus, SolutionStatus

    if primal == dual == SolutionStatus.Optimal:
        return Claim.SOLVED
    both = ProblemStatus.PrimalAndDualInfeasible
    if primal == SolutionStatus.Certificate and problem in (ProblemStatus.DualInfeasible, both):
        return Claim.INFEASIBLE
    if dual == SolutionStatus.Certificate and problem in (ProblemStatus.PrimalInfeasible, both):
        return Claim.UNBOUNDED
    # A stalled solve is often accurate enough, and the residuals decide.
    return Claim.FAILED


def _alike(cones: Cones) -> dict[tuple[str, Any], list[int]]:
    """The first rows of the cones of each kind and size. Each such group is one Fusion variable, as calls are dear."""
    groups = collections.defaultdict(list, {("free", 1): [*range(cones.zero)]})
    groups["sign", 1] += range(cones.zero, cones.linear)
    for rows, side in cones.blocks():
        length = rows.stop - rows.start
        groups[("sign", 1) if length == 1 else ("psd", side) if side else ("norm", length)].append(rows.start)
    for rows, exponent in cones.triples():
        groups[("exponential", 3) if exponent is None else ("power", exponent)].append(rows.start)
    return {kind: starts for kind, starts in groups.items() if starts}


class FusionModel:
    """The Fusion model of every program with the same cones.

    Fusion allows no parameters on matrix variables, so new data replaces the one constraint and the objective.
    """

    def __init__(self, cones: Cones) -> None:
        from mosek.fusion import Domain, Model, Var

        self.model, self.entries = Model(), 0
        self._equalities: Any = None
        # Row r of the program is factors[r] times entry places[r] of the model's variables.
        self._places, self._factors = np.zeros(cones.rows, np.int32), np.ones(cones.rows)
        variables, self._size = [], 0
        for (kind, size), starts in _alike(cones).items():
            count, factors = len(starts), np.ones(1)
            if kind == "psd":
                first, second, factors = triangle(size)
                domain, order, stride = Domain.inPSDCone(size, count), second * size + first, size * size
            elif kind == "norm":
                domain, order, stride = Domain.inQCone(count, size), np.arange(size), size
            elif kind == "exponential":  # MOSEK lists its three rows the other way round
                domain, order, stride = Domain.inDExpCone(count), np.arange(3)[::-1], 3
            elif kind == "power":
                domain, order, stride = Domain.inDPowerCone(float(size), count), np.arange(3), 3
            else:
                domain = Domain.unbounded(count) if kind == "free" else Domain.greaterThan(0.0, count)
                order, stride = np.arange(1), 1
            rows = np.array(starts)[:, None] + np.arange(len(order))
            self._places[rows], self._factors[rows] = self._size + stride * np.arange(count)[:, None] + order, factors
            variables.append(Var.flatten(self.model.variable(domain)))
            self._size += stride * count
        self._z = Var.vstack(variables)
        for key, value in {"numThreads": 1, "optimizer": "conic", "intpntBasis": "never"}.items():
            self.model.setSolverParam(key, value)

    def load(self, program: ConicProgram) -> None:
        from mosek.fusion import Domain, Expr, Matrix, ObjectiveSense

        matrix, width = program.matrix, len(program.cost)
        columns = np.repeat(np.arange(width, dtype=np.int32), np.diff(matrix.indptr))
        values = matrix.data * self._factors[matrix.indices]
        transposed = Matrix.sparse(width, self._size, columns, self._places[matrix.indices], values)
        if self._equalities is not None:
            self._equalities.remove()
        self._equalities = self.model.constraint(Expr.mul(transposed, self._z), Domain.equalsTo(-1.0 * program.cost))
        used = np.flatnonzero(program.offset)
        weights = program.offset[used] * self._factors[used]
        objective = Matrix.sparse(1, self._size, np.zeros(len(used), np.int32), self._places[used], weights)
        self.model.objective(ObjectiveSense.Minimize, Expr.mul(objective, self._z))
        self.entries += len(values) + len(used)

    def configure(self, tolerance: float, attempt: int, seconds: float) -> None:
        limit = {"optimizerMaxTime": seconds if seconds < math.inf else -1.0}
        for key, value in (dict.fromkeys(_TOLERANCES, tolerance) | _ATTEMPTS[attempt] | limit).items():
            self.model.setSolverParam(key, value)

    def solution(self) -> ConicSolution:
        """What the model holds after a solve, in the interface's convention."""
        from mosek.fusion import AccSolutionStatus, SolutionStatus

        model, x, z = self.model, np.zeros(self._equalities.getSize()), np.zeros(len(self._places))
        model.acceptedSolutionStatus(AccSolutionStatus.Anything)
        primal, dual = model.getPrimalSolutionStatus(), model.getDualSolutionStatus()
        if primal != SolutionStatus.Undefined:
            z = np.array(self._z.level())[self._places] * self._factors
        if dual != SolutionStatus.Undefined:
            x = np.array(self._equalities.dual())
        if not (np.isfinite(x).all() and np.isfinite(z).all()):
            return ConicSolution(Claim.FAILED, np.zeros(len(x)), np.zeros(len(z)))
        claim = claim_of(model.getProblemStatus(), primal, dual)
        return ConicSolution(claim, x, z, None, max(0, model.getSolverIntInfo("intpntIter")))
