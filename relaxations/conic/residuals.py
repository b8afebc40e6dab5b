"""Checks a back end's answer against the program's own data."""

from __future__ import annotations

import numpy as np

from boxdro.problems.arrays import Floats
from boxdro.problems.conic import Cones, ConicProgram, pack, unpack
from boxdro.relaxations.conic.interface import ConicSolution
from boxdro.relaxations.conic.tolerances import RAY, ROUNDING
from boxdro.relaxations.conic.triples import project_triple


def _largest(values: Floats) -> float:
    return float(np.abs(values).max(initial=0.0))


def project(vector: Floats, cones: Cones, *, dual: bool) -> Floats:
    """The nearest point of the cones, or of their duals."""
    result = vector.copy()
    if not dual:
        result[: cones.zero] = 0.0
    result[cones.zero : cones.linear] = np.maximum(vector[cones.zero : cones.linear], 0.0)
    for rows, side in cones.blocks():
        part = vector[rows]
        if side:
            eigenvalues, vectors = np.linalg.eigh(unpack(part, side))
            if eigenvalues[0] < 0:
                result[rows] = pack((vectors * np.maximum(eigenvalues, 0.0)) @ vectors.T)
        elif (norm := np.linalg.norm(part[1:])) > part[0]:
            height = max(0.0, (part[0] + norm) / 2)
            result[rows] = np.r_[height, part[1:] * (height / norm if height else 0.0)]
    for rows, exponent in cones.triples():
        result[rows] = project_triple(vector[rows], exponent, dual=dual)
    return result


def solves(program: ConicProgram, solution: ConicSolution, tolerance: float) -> bool:
    """Whether x and z are feasible and of equal value, relative to the size of the data."""
    x, z = solution.x, project(solution.z, program.cones, dual=True)
    slack = program.offset - program.matrix @ x
    primal = _largest(slack - project(slack, program.cones, dual=False))
    dual = _largest(program.cost + program.matrix.T @ z)
    gap = abs(program.cost @ x + program.offset @ z)
    return bool(
        primal <= tolerance * (1 + _largest(program.offset) + _largest(slack))
        and dual <= tolerance * (1 + _largest(program.cost) + _largest(z))
        and gap <= tolerance * (1 + abs(program.cost @ x))
    )


def proves_infeasible(program: ConicProgram, ray: Floats, tolerance: float = RAY) -> bool:
    """Whether a dual ray rules out every x whose entries sum to less than 1 / tolerance in size."""
    z = project(ray, program.cones, dual=True)
    depth = -program.offset @ z - ROUNDING * np.abs(program.offset) @ np.abs(z)
    return bool(depth > 0 and _largest(program.matrix.T @ z) <= tolerance * depth)


def proves_unbounded(program: ConicProgram, ray: Floats, tolerance: float = RAY) -> bool:
    """Whether a direction lowers the cost and stays in the cones."""
    slack, descent = -(program.matrix @ ray), -program.cost @ ray
    missed = _largest(slack - project(slack, program.cones, dual=False))
    return bool(descent > 0 and missed * _largest(program.cost) <= tolerance * descent)
