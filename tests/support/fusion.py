"""Lets the real MOSEK library run without a licence, with Clarabel in the place of its optimiser.

The task that Fusion has built is written to a file, read again, solved, and given its solution in MOSEK's own format.
A solution that is read has no status, so the task is told that separately.
"""

import json
import tempfile
from pathlib import Path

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


def _matrix(rows, columns, values, shape):
    return sparse.csr_array((np.array(values, float), (np.array(rows, int), np.array(columns, int))), shape=shape)


def _lower_triangle(side):
    return [(i, j) for j in range(side) for i in range(j, side)]


class _Task:
    """A task as a program in one vector: its plain variables, then each matrix variable's lower triangle by columns."""

    def __init__(self, task):
        assert task.getobjsense() == mosek.objsense.minimize
        self.task, self.plain, self.height = task, task.getnumvar(), task.getnumcon()
        self.sides = [task.getdimbarvarj(block) for block in range(task.getnumbarvar())]
        entries = [(block, *entry) for block, side in enumerate(self.sides) for entry in _lower_triangle(side)]
        self.places = {entry: self.plain + index for index, entry in enumerate(entries)}
        self.width = self.plain + len(entries)
        count, rows, *triplets = task.getbarablocktriplet()
        self.linear = _matrix(*task.getatrip(), (self.height, self.width)) + self._symmetric(count, rows, *triplets)
        count, *triplets = task.getbarcblocktriplet()
        self.cost = self._symmetric(count, [0] * count, *triplets).toarray()[0]
        self.cost[: self.plain] = task.getc()

    def _symmetric(self, count, rows, blocks, firsts, seconds, values):
        entries = list(zip(blocks, firsts, seconds, strict=True))[:count]
        doubled = [value * (1 + (i != j)) for value, (_, i, j) in zip(values, entries, strict=False)]
        return _matrix(rows[:count], [self.places[entry] for entry in entries], doubled, (self.height, self.width))

    def bounds(self):
        """Each as (cone, matrix, constant): matrix·x + constant is in the cone. Also the rows that each covers."""
        task, every = self.task, sparse.vstack([self.linear, sparse.eye_array(self.plain, self.width)], format="csr")
        bounds = zip(task.getconboundslice(0, self.height), task.getvarboundslice(0, self.plain), strict=True)
        keys, lower, _ = ([*rows, *columns] for rows, columns in bounds)
        assert all(key in {mosek.boundkey.fx, mosek.boundkey.lo, mosek.boundkey.fr} for key in keys), keys
        for key, cone in ((mosek.boundkey.fx, clarabel.ZeroConeT), (mosek.boundkey.lo, clarabel.NonnegativeConeT)):
            rows = np.flatnonzero([item == key for item in keys])
            yield (cone(len(rows)), every[rows], -np.array(lower)[rows]), rows

    def cones(self):
        """MOSEK's dual cones are written through Clarabel's primal ones, from their definitions in its manual."""
        task, count = self.task, self.task.getnumafe()
        matrix, constant = _matrix(*task.getafeftrip(), (count, self.width)), np.array(task.getafegslice(0, count))
        for index in range(task.getnumacc()):
            rows, domain = np.array(task.getaccafeidxlist(index)), task.getaccdomain(index)
            cone, mapping = clarabel.SecondOrderConeT(len(rows)), np.eye(len(rows))
            if (kind := task.getdomaintype(domain)) == mosek.domaintype.dual_exp_cone:  # a ≥ −c·exp(b/c − 1), c ≤ 0
                cone, mapping = clarabel.ExponentialConeT(), np.array([[0, -1, 1], [0, 0, -1], [1, 0, 0]])
            elif kind == mosek.domaintype.dual_power_cone:  # (a/α)^α·(b/β)^β ≥ |c|
                alpha, beta = np.array(weights := task.getpowerdomainalpha(domain)) / sum(weights)
                cone, mapping = clarabel.PowerConeT(alpha), np.diag([1 / alpha, 1 / beta, 1])
            else:
                assert kind == mosek.domaintype.quadratic_cone
            yield cone, sparse.csr_array(mapping) @ matrix[rows], mapping @ (constant[rows] - task.getaccb(index))
        for block, side in enumerate(self.sides):
            entries = [(j, i) for j in range(side) for i in range(j + 1)]
            factors, columns = [2 ** (0.5 * (i != j)) for i, j in entries], [self.places[block, *e] for e in entries]
            picked = _matrix(range(len(entries)), columns, factors, (len(entries), self.width))
            yield clarabel.PSDTriangleConeT(side), picked, np.zeros(len(entries))


def _solution(task):
    read = _Task(task)
    bounds, covered = zip(*read.bounds(), strict=True)
    cones, matrices, constants = zip(*bounds, *read.cones(), strict=True)
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.chordal_decomposition_enable, settings.max_threads = False, False, 1
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = task.getdouparam(mosek.dparam.intpnt_co_tol_pfeas)
    matrix, nothing = -sparse.vstack(matrices, format="csc"), sparse.csc_array((read.width, read.width))
    answer = clarabel.DefaultSolver(nothing, read.cost, matrix, np.concatenate(constants), [*cones], settings).solve()
    x, duals, covered = np.array(answer.x), np.zeros(read.height + read.plain), np.concatenate(covered)
    duals[covered] = answer.z[: len(covered)]
    y, reduced = np.split(duals, [read.height])
    vectors = {"xx": x[: read.plain], "xc": read.linear @ x, "y": y, "snx": 0 * reduced}
    vectors |= {"slc": y.clip(0), "suc": (-y).clip(0), "slx": reduced.clip(0), "sux": (-reduced).clip(0)}
    blocks = [[x[read.places[block, *e]] for e in _lower_triangle(side)] for block, side in enumerate(read.sides)]
    return str(answer.status), {
        "prosta": "unknown",
        "solsta": "unknown",
        "skc": ["unk"] * read.height,
        "skx": ["unk"] * read.plain,
        **{key: list(values) for key, values in vectors.items()},
        "barx": blocks,
        # The back end reads neither of these.
        "bars": [[0.0] * len(block) for block in blocks],
        "doty": [[0.0] * task.getaccn(index) for index in range(task.getnumacc())],
    }


def optimize_with_clarabel(task):
    with tempfile.TemporaryDirectory() as folder, mosek.Task() as copy:
        task.writedata(f"{folder}/model.task")
        copy.readdata(f"{folder}/model.task")
        status, vectors = _solution(copy)
        Path(folder, "model.jsol").write_text(json.dumps({"Task/solutions": {"interior": vectors}}))
        task.readjsonsol(f"{folder}/model.jsol")
    problem, solution = _STATUSES.get(status, (mosek.prosta.unknown, mosek.solsta.unknown))
    task.getprosta, task.getsolsta = lambda _: problem, lambda _: solution
    return mosek.rescode.ok
