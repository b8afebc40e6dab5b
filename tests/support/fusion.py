"""Lets the real MOSEK library run without a licence, with Clarabel in the place of its optimiser.

The task that Fusion has built is written to a file, read again, solved, and given its solution in MOSEK's own format.
A solution that is read has no status, so the task is told that separately.
"""

import json
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import clarabel
import mosek
import numpy as np
from scipy import sparse

_STATUSES = {
    "Solved": (mosek.prosta.prim_and_dual_feas, mosek.solsta.optimal),
    "AlmostSolved": (mosek.prosta.prim_and_dual_feas, mosek.solsta.optimal),
    "PrimalInfeasible": (mosek.prosta.prim_infeas, mosek.solsta.prim_infeas_cer),
    "DualInfeasible": (mosek.prosta.dual_infeas, mosek.solsta.dual_infeas_cer),
}


class _ClarabelConstraint(NamedTuple):
    """matrix·x + constant is in the cone."""

    cone: Any
    matrix: Any
    constant: Any


def _sparse_matrix(rows, columns, values, shape):
    places = (np.array(rows, int), np.array(columns, int))
    return sparse.csr_array((np.array(values, float), places), shape=shape)


def _lower_triangle(side):
    return [(i, j) for j in range(side) for i in range(j, side)]


def _as_primal_cone(task, domain, size):
    """Clarabel's cone for a domain, and the linear map into it.

    MOSEK's dual cones are written through Clarabel's primal ones, from their definitions in its manual.
    """
    kind = task.getdomaintype(domain)
    if kind == mosek.domaintype.dual_exp_cone:  # a ≥ −c·exp(b/c − 1), c ≤ 0
        return clarabel.ExponentialConeT(), np.array([[0, -1, 1], [0, 0, -1], [1, 0, 0]])
    if kind == mosek.domaintype.dual_power_cone:  # (a/α)^α·(b/β)^β ≥ |c|
        weights = task.getpowerdomainalpha(domain)
        alpha, beta = np.array(weights) / sum(weights)
        return clarabel.PowerConeT(alpha), np.diag([1 / alpha, 1 / beta, 1])
    assert kind == mosek.domaintype.quadratic_cone
    return clarabel.SecondOrderConeT(size), np.eye(size)


class _FlatTask:
    """A task as a program in one vector: its scalars, then each matrix variable's lower triangle by columns."""

    def __init__(self, task):
        assert task.getobjsense() == mosek.objsense.minimize
        self.task = task
        self.scalars = task.getnumvar()
        self.height = task.getnumcon()
        self.sides = [task.getdimbarvarj(block) for block in range(task.getnumbarvar())]

        self.places = {}  # of each (block, row, column) in the vector
        for block, side in enumerate(self.sides):
            for i, j in _lower_triangle(side):
                self.places[block, i, j] = self.scalars + len(self.places)
        self.width = self.scalars + len(self.places)

        scalar_part = _sparse_matrix(*task.getatrip(), (self.height, self.width))
        self.linear = scalar_part + self._matrix_part(*task.getbarablocktriplet())

        count, *triplets = task.getbarcblocktriplet()
        self.cost = self._matrix_part(count, [0] * count, *triplets).toarray()[0]
        self.cost[: self.scalars] = task.getc()

    def _matrix_part(self, count, rows, blocks, firsts, seconds, values):
        """Rows of inner products with the matrix variables, in which an entry off the diagonal counts twice."""
        columns = []
        coefficients = []
        for index in range(count):
            i = firsts[index]
            j = seconds[index]
            columns.append(self.places[blocks[index], i, j])
            coefficients.append(values[index] if i == j else 2 * values[index])
        return _sparse_matrix(rows[:count], columns, coefficients, (self.height, self.width))

    def bounds(self):
        """The equalities and then the lower bounds, each with the numbers of its rows. Variables count after rows."""
        row_keys, row_lower, _ = self.task.getconboundslice(0, self.height)
        variable_keys, variable_lower, _ = self.task.getvarboundslice(0, self.scalars)
        keys = [*row_keys, *variable_keys]
        lower = np.array([*row_lower, *variable_lower])
        assert all(key in {mosek.boundkey.fx, mosek.boundkey.lo, mosek.boundkey.fr} for key in keys), keys

        matrix = sparse.vstack([self.linear, sparse.eye_array(self.scalars, self.width)], format="csr")
        for kind, cone in ((mosek.boundkey.fx, clarabel.ZeroConeT), (mosek.boundkey.lo, clarabel.NonnegativeConeT)):
            rows = np.flatnonzero([key == kind for key in keys])
            yield _ClarabelConstraint(cone(len(rows)), matrix[rows], -lower[rows]), rows

    def affine_cones(self):
        task = self.task
        count = task.getnumafe()
        matrix = _sparse_matrix(*task.getafeftrip(), (count, self.width))
        constants = np.array(task.getafegslice(0, count))
        for index in range(task.getnumacc()):
            rows = np.array(task.getaccafeidxlist(index))
            cone, mapping = _as_primal_cone(task, task.getaccdomain(index), len(rows))
            constant = constants[rows] - task.getaccb(index)
            yield _ClarabelConstraint(cone, sparse.csr_array(mapping) @ matrix[rows], mapping @ constant)

    def psd_cones(self):
        for block, side in enumerate(self.sides):
            entries = [(j, i) for j in range(side) for i in range(j + 1)]
            factors = [1.0 if i == j else 2**0.5 for i, j in entries]
            columns = [self.places[block, i, j] for i, j in entries]
            selection = _sparse_matrix(range(len(entries)), columns, factors, (len(entries), self.width))
            yield _ClarabelConstraint(clarabel.PSDTriangleConeT(side), selection, np.zeros(len(entries)))


def _solve(flat, constraints):
    tolerance = flat.task.getdouparam(mosek.dparam.intpnt_co_tol_pfeas)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.chordal_decomposition_enable = False
    settings.max_threads = 1
    settings.tol_feas = tolerance
    settings.tol_gap_abs = tolerance
    settings.tol_gap_rel = tolerance

    cones, matrices, constants = zip(*constraints, strict=True)
    quadratic_term = sparse.csc_array((flat.width, flat.width))
    matrix = -sparse.vstack(matrices, format="csc")
    offset = np.concatenate(constants)
    return clarabel.DefaultSolver(quadratic_term, flat.cost, matrix, offset, list(cones), settings).solve()


def _solution(task):
    """Clarabel's status, and its solution as MOSEK's JSON format has it."""
    flat = _FlatTask(task)
    bounds, bound_rows = zip(*flat.bounds(), strict=True)
    answer = _solve(flat, [*bounds, *flat.affine_cones(), *flat.psd_cones()])

    x = np.array(answer.x)
    bounded = np.concatenate(bound_rows)
    duals = np.zeros(flat.height + flat.scalars)
    duals[bounded] = answer.z[: len(bounded)]
    y, reduced_costs = np.split(duals, [flat.height])

    blocks = []
    for block, side in enumerate(flat.sides):
        blocks.append([x[flat.places[block, i, j]] for i, j in _lower_triangle(side)])

    solution = {"prosta": "unknown", "solsta": "unknown"}
    solution["skc"] = ["unk"] * flat.height
    solution["skx"] = ["unk"] * flat.scalars
    solution["xx"] = list(x[: flat.scalars])
    solution["xc"] = list(flat.linear @ x)
    solution["y"] = list(y)
    solution["snx"] = list(0 * reduced_costs)
    solution["slc"] = list(y.clip(0))
    solution["suc"] = list((-y).clip(0))
    solution["slx"] = list(reduced_costs.clip(0))
    solution["sux"] = list((-reduced_costs).clip(0))
    solution["barx"] = blocks
    # The back end reads neither of these.
    solution["bars"] = [[0.0] * len(block) for block in blocks]
    solution["doty"] = [[0.0] * task.getaccn(index) for index in range(task.getnumacc())]
    return str(answer.status), solution


def optimize_with_clarabel(task):
    """Stands in for `mosek.Task.optimize`."""
    with tempfile.TemporaryDirectory() as folder, mosek.Task() as copy:
        task.writedata(f"{folder}/model.task")
        copy.readdata(f"{folder}/model.task")
        status, solution = _solution(copy)
        Path(folder, "model.jsol").write_text(json.dumps({"Task/solutions": {"interior": solution}}))
        task.readjsonsol(f"{folder}/model.jsol")

    problem_status, solution_status = _STATUSES.get(status, (mosek.prosta.unknown, mosek.solsta.unknown))
    task.getprosta = lambda _: problem_status
    task.getsolsta = lambda _: solution_status
    return mosek.rescode.ok
