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
_FIXED_SETTINGS: dict[str, Any] = {"numThreads": 1, "optimizer": "conic", "intpntBasis": "never"}
_MAX_ITERATIONS = 400  # MOSEK's own default
_TOLERANCES = ("intpntCoTolPfeas", "intpntCoTolDfeas", "intpntCoTolRelGap", "intpntCoTolMuRed")


def backend_status(problem: Any, primal: Any, dual: Any) -> BackendStatus:
    """What the statuses of Fusion's problem and solutions say of our program, which is its dual.

    Ill-posed, unknown and undefined all fail.
    """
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


def _group_cones(cones: Cones) -> dict[tuple[str, Any], list[int]]:
    """The first rows of the dual cones of each kind and size. A power cone has its exponent in place of a size.

    Each such group is one Fusion variable, as calls to Fusion are slow.
    """
    groups: dict[tuple[str, Any], list[int]] = collections.defaultdict(list)
    groups["free", 1] += range(cones.zero)
    groups["nonnegative", 1] += range(cones.zero, cones.linear)
    for rows, side in cones.blocks():
        length = rows.stop - rows.start
        if length == 1:
            groups["nonnegative", 1].append(rows.start)
        elif side:
            groups["psd", side].append(rows.start)
        else:
            groups["second_order", length].append(rows.start)
    for rows, exponent in cones.triples():
        if exponent is None:
            groups["exponential", 3].append(rows.start)
        else:
            groups["power", exponent].append(rows.start)
    return {group: first_rows for group, first_rows in groups.items() if first_rows}


def _domain(kind: str, size: Any, count: int) -> tuple[Any, Ints]:
    """A group's domain, and the place of each of a cone's rows among that cone's entries in it."""
    from mosek.fusion import Domain

    if kind == "psd":
        rows, columns, _ = triangle(size)
        return Domain.inPSDCone(size, count), columns * size + rows
    if kind == "second_order":
        return Domain.inQCone(count, size), np.arange(size)
    if kind == "exponential":  # MOSEK lists its three rows the other way round
        return Domain.inDExpCone(count), np.arange(3)[::-1]
    if kind == "power":
        return Domain.inDPowerCone(float(size), count), np.arange(3)
    if kind == "free":
        return Domain.unbounded(count), np.arange(1)
    return Domain.greaterThan(0.0, count), np.arange(1)


class FusionModel:
    """The Fusion model of every program with the same cones and number of variables.

    Fusion allows no parameters on matrix variables, and evaluating its expressions takes longer than a small solve. So
    it builds the variables, cones and equalities once, and each program's numbers are written into its task.
    """

    def __init__(self, cones: Cones, column_count: int) -> None:
        from mosek.fusion import Domain, Expr, Model, ObjectiveSense

        self.model = Model()
        self.loaded_entries = 0  # of all programs so far
        self._task = self.model.getTask()
        self._settings: dict[str, Any] = {}

        # The multiplier of the program's row r is factors[r] times entry places[r] of the model's variables.
        self._places = np.zeros(cones.rows, np.int64)
        self._factors = np.ones(cones.rows)
        # In the task that is the scalar variable first[r] if blocks[r] is −1, and else entry (first[r], second[r]) of
        # the matrix variable blocks[r].
        self._blocks = np.full(cones.rows, -1, np.int32)
        self._first = np.full(cones.rows, -1, np.int32)
        self._second = np.full(cones.rows, -1, np.int32)

        self._z = self._add_variables(cones)
        self._equalities = self.model.constraint(Expr.zeros(column_count), Domain.equalsTo(0.0))
        self.model.objective(ObjectiveSense.Minimize, 0.0)

    def _add_variables(self, cones: Cones) -> Any:
        """Makes a variable for each group of cones, notes where each row went, and returns them all as one vector."""
        from mosek.fusion import Var

        variables = []
        group_start = 0
        for (kind, size), first_rows in _group_cones(cones).items():
            domain, places_in_cone = _domain(kind, size, len(first_rows))
            cone_numbers = np.arange(len(first_rows))[:, None]
            rows = np.array(first_rows)[:, None] + np.arange(len(places_in_cone))  # [cone, row of it]
            places_in_group = (places_in_cone.max() + 1) * cone_numbers + places_in_cone

            if kind == "psd":
                # MOSEK takes the lower triangle, so rows and columns change places.
                self._second[rows], self._first[rows], self._factors[rows] = triangle(size)
                self._blocks[rows] = self._task.getnumbarvar() + cone_numbers
            else:
                self._first[rows] = self._task.getnumvar() + places_in_group

            variables.append(Var.flatten(self.model.variable(domain)))
            self._places[rows] = group_start + places_in_group
            group_start += places_in_group.max() + 1
        return Var.vstack(variables)

    def load(self, program: ConicProgram) -> None:
        """Replaces the task's numbers by the program's. Each of its columns is an equality of the task."""
        import mosek

        task = self._task
        matrix = program.matrix
        count = len(program.cost)
        task.removecons(np.arange(count, dtype=np.int32))  # the one way to drop the old matrices' entries
        task.appendcons(count)

        entry_columns = np.repeat(np.arange(count, dtype=np.int32), np.diff(matrix.indptr))
        scalar_rows = self._blocks < 0
        scalar_entries = scalar_rows[matrix.indices]
        starts = np.searchsorted(entry_columns[scalar_entries], np.arange(count + 1))
        variables = self._first[matrix.indices[scalar_entries]]
        task.putarowslice(0, count, starts[:-1], starts[1:], variables, matrix.data[scalar_entries])
        task.putconboundslice(0, count, [mosek.boundkey.fx] * count, -program.cost, -program.cost)
        task.putclist(self._first[scalar_rows], program.offset[scalar_rows])

        if program.cones.psd:
            psd_entries = ~scalar_entries
            triplets = self._triplets(matrix.indices[psd_entries], matrix.data[psd_entries])
            task.putbarablocktriplet(entry_columns[psd_entries], *triplets)
            psd_rows = np.flatnonzero(~scalar_rows)
            task.putbarcblocktriplet(*self._triplets(psd_rows, program.offset[psd_rows]))
        self.loaded_entries += len(matrix.data) + len(program.offset)

    def _triplets(self, rows: Ints, values: Floats) -> tuple[Any, ...]:
        """Values in rows of PSD cones, as MOSEK takes them: the matrix variable, the row, the column and the entry."""
        return self._blocks[rows], self._first[rows], self._second[rows], values / self._factors[rows]

    def configure(self, tolerance: float, attempt: int, seconds: float, iterations: int | None = None) -> None:
        """Sets those of the solver's parameters that differ from the last solve's."""
        settings = _FIXED_SETTINGS | dict.fromkeys(_TOLERANCES, tolerance) | _ATTEMPTS[attempt]
        settings["optimizerMaxTime"] = seconds if seconds < math.inf else -1.0
        settings["intpntMaxIterations"] = _MAX_ITERATIONS if iterations is None else iterations
        for key, value in settings.items() - self._settings.items():
            self.model.setSolverParam(key, value)
        self._settings = settings

    def solution(self) -> ConicSolution:
        """What the model holds after a solve, in the interface's convention."""
        from mosek.fusion import AccSolutionStatus, SolutionStatus

        model = self.model
        model.acceptedSolutionStatus(AccSolutionStatus.Anything)
        primal_status = model.getPrimalSolutionStatus()
        dual_status = model.getDualSolutionStatus()

        x = np.zeros(self._equalities.getSize())
        z = np.zeros(len(self._places))
        if primal_status != SolutionStatus.Undefined:
            z = np.array(self._z.level())[self._places] * self._factors
        if dual_status != SolutionStatus.Undefined:
            x = np.array(self._equalities.dual())
        if not (np.isfinite(x).all() and np.isfinite(z).all()):
            return ConicSolution(BackendStatus.FAILED, np.zeros(len(x)), np.zeros(len(z)))

        status = backend_status(model.getProblemStatus(), primal_status, dual_status)
        iterations = max(0, model.getSolverIntInfo("intpntIter"))
        return ConicSolution(status, x, z, iterations=iterations)
