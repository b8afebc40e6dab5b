"""Checks a back end's answer against the program's own data."""

from __future__ import annotations

import numpy as np

from boxdro.problems.arrays import Floats
from boxdro.problems.conic import Cones, ConicProgram, pack, unpack
from boxdro.relaxations.conic.interface import ConicSolution
from boxdro.relaxations.conic.tolerances import RAY, ROUNDING
from boxdro.relaxations.conic.triples import project_triple


def _max_norm(values: Floats) -> float:
    return float(np.abs(values).max(initial=0.0))


def _onto_psd_cone(entries: Floats, side: int) -> Floats:
    eigenvalues, eigenvectors = np.linalg.eigh(unpack(entries, side))
    if eigenvalues[0] < 0:
        scaled = eigenvectors * np.maximum(eigenvalues, 0.0)
        return pack(scaled @ eigenvectors.T)
    return entries


def _onto_second_order_cone(entries: Floats) -> Floats:
    norm = np.linalg.norm(entries[1:])
    if norm > entries[0]:
        height = max(0.0, (entries[0] + norm) / 2)
        scale = height / norm if height else 0.0
        return np.r_[height, entries[1:] * scale]
    return entries


def project(vector: Floats, cones: Cones, *, dual: bool) -> Floats:
    """The nearest point of the cones, or of their duals."""
    projection = vector.copy()
    if not dual:
        projection[: cones.zero] = 0.0

    inequalities = slice(cones.zero, cones.linear)
    projection[inequalities] = np.maximum(vector[inequalities], 0.0)

    for rows, side in cones.blocks():
        if side:
            projection[rows] = _onto_psd_cone(vector[rows], side)
        else:
            projection[rows] = _onto_second_order_cone(vector[rows])

    for rows, exponent in cones.triples():
        projection[rows] = project_triple(vector[rows], exponent, dual=dual)
    return projection


def solves(program: ConicProgram, solution: ConicSolution, tolerance: float) -> bool:
    """Whether x and z are feasible and of equal value, relative to the size of the data."""
    z = project(solution.z, program.cones, dual=True)
    slack = program.offset - program.matrix @ solution.x
    objective = program.cost @ solution.x

    primal_residual = _max_norm(slack - project(slack, program.cones, dual=False))
    dual_residual = _max_norm(program.cost + program.matrix.T @ z)
    gap = abs(objective + program.offset @ z)

    primal_feasible = primal_residual <= tolerance * (1 + _max_norm(program.offset) + _max_norm(slack))
    dual_feasible = dual_residual <= tolerance * (1 + _max_norm(program.cost) + _max_norm(z))
    return bool(primal_feasible and dual_feasible and gap <= tolerance * (1 + abs(objective)))


def proves_infeasible(program: ConicProgram, ray: Floats, tolerance: float = RAY) -> bool:
    """Whether a dual ray rules out every x whose entries sum to less than 1 / tolerance in size."""
    z = project(ray, program.cones, dual=True)
    margin = ROUNDING * np.abs(program.offset) @ np.abs(z)
    dual_objective = -program.offset @ z - margin
    return bool(dual_objective > 0 and _max_norm(program.matrix.T @ z) <= tolerance * dual_objective)
