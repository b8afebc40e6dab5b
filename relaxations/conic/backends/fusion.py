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

from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.conic import Cones, ConicProgram, triangle
from boxdro.relaxations.conic.interface import BackendStatus, ConicSolution

_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {"presolveUse": "free", "intpntScaling": "free", "intpntSolveForm": "free"},
    {"presolveUse": "off", "intpntScaling": "free", "intpntSolveForm": "primal"},
    {"presolveUse": "off", "intpntScaling": "none", "intpntSolveForm": "primal"},
    {"presolveUse": "off", "intpntScaling": "free", "intpntSolveForm": "dual"},
)
_FIXED: dict[str, Any] = {"numThreads": 1, "optimizer": "conic", "intpntBasis": "never"}
_TOLERANCES = ("intpntCoTolPfeas", "intpntCoTolDfeas", "intpntCoTolRelGap", "intpntCoTolMuRed")


def claim_of(problem: Any, primal: Any, dual: Any) -> BackendStatus:
    """What Fusion's statuses say of our program, which is its dual. Ill-posed, unknown and undefined all fail."""
    from mosek.fusion import ProblemStatus, SolutionStatus

    if primal == dual == SolutionStatus.Optimal:
        return BackendStatus.SOLVED
    both = ProblemStatus.PrimalAndDualInfeasible
    if primal == SolutionStatus.Certificate and problem in (ProblemStatus.DualInfeasible, both):
        return BackendStatus.INFEASIBLE
    if dual == SolutionStatus.Certificate and problem in (ProblemStatus.PrimalInfeasible, both):
        return BackendStatus.UNBOUNDED
    # A stalled solve is often accurate enough, and the residuals decide.
    return BackendStatus.FAILED


def _alike(cones: Cones) -> dict[tuple[str, Any], list[int]]:
    """The first rows of the cones of each kind and size. Each such group is one Fusion variable, as calls are dear."""
    groups: dict[tuple[str, Any], list[int]] = collections.defaultdict(list)
    groups["free", 1] += range(cones.zero)
    groups["sign", 1] += range(cones.zero, cones.linear)
    for rows, side in cones.blocks():
        length = rows.stop - rows.start
        groups[("sign", 1) if length == 1 else ("psd", side) if side else ("norm", length)].append(rows.start)
    for rows, exponent in cones.triples():
        groups[("exponential", 3) if exponent is None else ("power", exponent)].append(rows.start)
    return {kind: starts for kind, starts in groups.items() if starts}


def _domain(kind: str, size: Any, count: int) -> tuple[Any, Ints]:
    """A group's domain, and the place of each of a cone's rows among that cone's entries in it."""
    from mosek.fusion import Domain

    if kind == "psd":
        return Domain.inPSDCone(size, count), triangle(size)[1] * size + triangle(size)[0]
    if kind == "norm":
        return Domain.inQCone(count, size), np.arange(size)
    if kind == "exponential":  # MOSEK lists its three rows the other way round
        return Domain.inDExpCone(count), np.arange(3)[::-1]
    if kind == "power":
        return Domain.inDPowerCone(float(size), count), np.arange(3)
    return Domain.unbounded(count) if kind == "free" else Domain.greaterThan(0.0, count), np.arange(1)


class FusionModel:
    """The Fusion model of every program with the same cones and number of variables.

    Fusion allows no parameters on matrix variables, and evaluating its expressions takes longer than a small solve. So
    it builds the variables, cones and equalities once, and each program's numbers are written into its task.
    """

    def __init__(self, cones: Cones, width: int) -> None:
        from mosek.fusion import Domain, Expr, Model, ObjectiveSense, Var

        self.model, self.entries = Model(), 0
        task = self._task = self.model.getTask()
        # Row r of the program is factors[r] times entry places[r] of the model's variables. In the task that is the
        # plain variable first[r] if blocks[r] is −1, and else entry (first[r], second[r]) of a matrix variable.
        self._places, self._factors = np.zeros(cones.rows, np.int64), np.ones(cones.rows)
        self._blocks, self._first, self._second = np.full((3, cones.rows), -1, np.int32)
        variables, total = [], 0
        for (kind, size), starts in _alike(cones).items():
            domain, order = _domain(kind, size, len(starts))
            rows, numbers = np.array(starts)[:, None] + np.arange(len(order)), np.arange(len(starts))[:, None]
            places = (order.max() + 1) * numbers + order
            if kind == "psd":
                self._second[rows], self._first[rows], self._factors[rows] = triangle(size)
                self._blocks[rows] = task.getnumbarvar() + numbers
            else:
                self._first[rows] = task.getnumvar() + places
            variables.append(Var.flatten(self.model.variable(domain)))
            self._places[rows], total = total + places, total + places.max() + 1
        self._z = Var.vstack(variables)
        self._equalities = self.model.constraint(Expr.zeros(width), Domain.equalsTo(0.0))
        self.model.objective(ObjectiveSense.Minimize, 0.0)
        self._settings: dict[str, Any] = {}

    def load(self, program: ConicProgram) -> None:
        import mosek

        task, matrix, width = self._task, program.matrix, len(program.cost)
        columns = np.repeat(np.arange(width, dtype=np.int32), np.diff(matrix.indptr))
        plain = self._blocks[matrix.indices] < 0
        ends = np.searchsorted(columns[plain], np.arange(width + 1))
        task.removecons(np.arange(width, dtype=np.int32))  # the one way to drop the old matrices' entries
        task.appendcons(width)
        task.putarowslice(0, width, ends[:-1], ends[1:], self._first[matrix.indices[plain]], matrix.data[plain])
        task.putconboundslice(0, width, [mosek.boundkey.fx] * width, -program.cost, -program.cost)
        task.putclist(self._first[self._blocks < 0], program.offset[self._blocks < 0])
        if program.cones.psd:
            task.putbarablocktriplet(columns[~plain], *self._triplets(matrix.indices[~plain], matrix.data[~plain]))
            used = np.flatnonzero(self._blocks >= 0)
            task.putbarcblocktriplet(*self._triplets(used, program.offset[used]))
        self.entries += len(matrix.data) + len(program.offset)

    def _triplets(self, rows: Ints, values: Floats) -> tuple[Any, ...]:
        return self._blocks[rows], self._first[rows], self._second[rows], values / self._factors[rows]

    def configure(self, tolerance: float, attempt: int, seconds: float) -> None:
        limit = {"optimizerMaxTime": seconds if seconds < math.inf else -1.0}
        settings = _FIXED | dict.fromkeys(_TOLERANCES, tolerance) | _ATTEMPTS[attempt] | limit
        for key, value in settings.items() - self._settings.items():
            self.model.setSolverParam(key, value)
        self._settings = settings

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
            return ConicSolution(BackendStatus.FAILED, np.zeros(len(x)), np.zeros(len(z)))
        claim = claim_of(model.getProblemStatus(), primal, dual)
        return ConicSolution(claim, x, z, None, max(0, model.getSolverIntInfo("intpntIter")))
