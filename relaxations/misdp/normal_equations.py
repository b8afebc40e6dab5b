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
DIRECT_ITERATIONS = 6  # unknowns for each iteration that is tried where a factorisation can take over
REDUCTION = 1e-10  # of the right-hand side, at which conjugate gradients stop


class NormalEquations:
    """G·y = right, where `times` multiplies by G and `dense` writes it out. G may be singular."""

    def __init__(self, times: Callable[[Floats], Floats], diagonal: Floats, dense: Callable[[], Floats]) -> None:
        self.scale = np.divide(1.0, np.sqrt(diagonal), out=np.zeros(len(diagonal)), where=diagonal > 0)
        self._times = times
        self._dense = dense
        self._matrix: Floats | None = None

    def solve(self, right: Floats, ridge: float) -> Floats:
        """With the share `ridge` of the diagonal added to G."""
        scale = self.scale
        if self._matrix is None and len(right) > DIRECT:
            patience = ITERATIONS if len(right) > LAST_RESORT else len(right) // DIRECT_ITERATIONS
            solution, converged = _conjugate_gradients(
                lambda y: scale * self._times(scale * y) + ridge * y, scale * right, patience
            )
            if converged or len(right) > LAST_RESORT:
                return scale * solution
        if self._matrix is None:
            self._matrix = self._dense() * scale * scale[:, None]
        try:
            return scale * np.linalg.solve(self._matrix + ridge * np.eye(len(right)), scale * right)
        except np.linalg.LinAlgError:
            return np.zeros(len(right))


def solve_normal(
    times: Callable[[Floats], Floats], diagonal: Floats, right: Floats, dense: Callable[[], Floats]
) -> Floats:
    return NormalEquations(times, diagonal, dense).solve(right, RIDGE * len(right))


def _conjugate_gradients(times: Callable[[Floats], Floats], right: Floats, iterations: int) -> tuple[Floats, bool]:
    solution, residual, direction = np.zeros(len(right)), right.copy(), right.copy()
    square = first = float(right @ right)
    for _ in range(iterations):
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
