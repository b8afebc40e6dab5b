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
    "PrimalInfeasible": (mosek.prosta.prim_infeas, mosek.solsta.prim_infeas_cer),
    "DualInfeasible": (mosek.prosta.dual_infeas, mosek.solsta.dual_infeas_cer),
}


def _matrix(rows, columns, values, shape):
    return sparse.csr_array((np.array(values, float), (np.array(rows, int), np.array(columns, int))), shape=shape)


def _parts(task):
    """Each of the task's constraints as (cone, matrix, constant, order): matrix·x + constant, in order, is in it."""
    width, height = task.getnumvar(), task.getnumcon()
    linear = sparse.vstack([_matrix(*task.getatrip(), (height, width)), sparse.eye_array(width)], format="csr")
    bounds = zip(task.getconboundslice(0, height), task.getvarboundslice(0, width), strict=True)
    keys, lower, _ = ([*rows, *columns] for rows, columns in bounds)
    assert all(key in {mosek.boundkey.fx, mosek.boundkey.lo, mosek.boundkey.fr} for key in keys), keys
    for key, cone in ((mosek.boundkey.fx, clarabel.ZeroConeT), (mosek.boundkey.lo, clarabel.NonnegativeConeT)):
        rows = np.flatnonzero([item == key for item in keys])
        yield cone(len(rows)), linear, -np.array(lower), rows
    count = task.getnumafe()
    matrix, constant = _matrix(*task.getafeftrip(), (count, width)), np.array(task.getafegslice(0, count))
    for index in range(task.getnumacc()):
        rows, kind = np.array(task.getaccafeidxlist(index)), task.getdomaintype(task.getaccdomain(index))
        shifted, order, cone = constant[rows] - task.getaccb(index), np.arange(len(rows)), clarabel.SecondOrderConeT
        if kind == mosek.domaintype.svec_psd_cone:
            side = int((2 * len(rows)) ** 0.5)
            entries = [(i, j) for j in range(side) for i in range(j, side)]
            order = np.array([entries.index((j, i)) for j in range(side) for i in range(j + 1)])
            yield clarabel.PSDTriangleConeT(side), matrix[rows], shifted, order
        else:
            assert kind == mosek.domaintype.quadratic_cone
            yield cone(len(rows)), matrix[rows], shifted, order


def _solution(task):
    assert task.getobjsense() == mosek.objsense.minimize
    parts, width, height = list(_parts(task)), task.getnumvar(), task.getnumcon()
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.chordal_decomposition_enable, settings.max_threads = False, False, 1
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = task.getdouparam(mosek.dparam.intpnt_co_tol_pfeas)
    matrix = sparse.vstack([-matrix[order] for _, matrix, _, order in parts], format="csc")
    constants, cones = np.concatenate([constant[order] for *_, constant, order in parts]), [part[0] for part in parts]
    nothing = sparse.csc_array((width, width))
    answer = clarabel.DefaultSolver(nothing, np.array(task.getc()), matrix, constants, cones, settings).solve()
    duals, start = [], 0
    for *_, constant, order in parts:
        duals.append(np.zeros(len(constant)))
        duals[-1][order], start = answer.z[start : start + len(order)], start + len(order)
    y, reduced = np.split(duals[0] + duals[1], [height])
    vectors = {"xx": answer.x, "xc": (parts[0][1] @ np.array(answer.x))[:height], "y": y, "snx": 0 * reduced}
    vectors |= {"slc": y.clip(0), "suc": (-y).clip(0), "slx": reduced.clip(0), "sux": (-reduced).clip(0)}
    return str(answer.status), {
        "prosta": "unknown",
        "solsta": "unknown",
        "skc": ["unk"] * height,
        "skx": ["unk"] * width,
        **{key: list(values) for key, values in vectors.items()},
        "doty": [list(dual) for dual in duals[2:]],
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
