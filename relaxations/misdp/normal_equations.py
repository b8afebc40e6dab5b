"""Solves the positive semidefinite systems of equilibration, dual repair and polishing."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from boxdro.problems import clock
from boxdro.problems.arrays import Floats
from boxdro.relaxations.misdp.tolerances import RIDGE

DIRECT = 250  # unknowns up to which a factorisation is the cheaper way
LAST_RESORT = 2500  # and up to which it takes over when conjugate gradients stall
ITERATIONS = 400
REDUCTION = 1e-10  # of the right-hand side, at which conjugate gradients stop


def solve_normal(
    times: Callable[[Floats], Floats], diagonal: Floats, right: Floats, dense: Callable[[], Floats]
) -> Floats:
    """y with G·y ≈ right, where `times` multiplies by G and `dense` writes it out. G may be singular."""
    scale = np.divide(1.0, np.sqrt(diagonal), out=np.zeros(len(right)), where=diagonal > 0)
    if len(right) > DIRECT:
        solution, converged = _conjugate_gradients(lambda y: scale * times(scale * y), scale * right)
        if converged or len(right) > LAST_RESORT:
            return scale * solution
    matrix = dense() * scale * scale[:, None] + RIDGE * len(right) * np.eye(len(right))
    try:
        return scale * np.linalg.solve(matrix, scale * right)
    except np.linalg.LinAlgError:
        return np.zeros(len(right))


def _conjugate_gradients(times: Callable[[Floats], Floats], right: Floats) -> tuple[Floats, bool]:
    solution, residual, direction = np.zeros(len(right)), right.copy(), right.copy()
    square = first = float(right @ right)
    for _ in range(ITERATIONS):
        if square <= REDUCTION**2 * first or clock.reached():
            return solution, True
        image = times(direction)
        if not (curvature := float(direction @ image)) > RIDGE * float(direction @ direction):
            break
        solution += square / curvature * direction
        residual -= square / curvature * image
        square, before = float(residual @ residual), square
        direction = residual + square / before * direction
    return solution, False
