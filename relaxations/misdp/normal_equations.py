"""Solves the positive semidefinite systems of equilibration, dual repair and polishing."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from boxdro.problems import clock
from boxdro.problems.arrays import Floats
from boxdro.relaxations.misdp.tolerances import RIDGE

MAX_DIRECT = 250  # unknowns up to which a factorisation is the cheaper way
MAX_FALLBACK = 2500  # and up to which it takes over when conjugate gradients stall
MAX_ITERATIONS = 400  # of conjugate gradients, where it cannot
UNKNOWNS_PER_ITERATION = 6  # where it can, one iteration is tried for so many unknowns
REDUCTION = 1e-10  # of the right-hand side, at which conjugate gradients stop in any case


class NormalEquations:
    """G·y = right, where `times` multiplies by G and `dense` writes it out. G may be singular.

    `scale` brings its diagonal to 1.
    """

    def __init__(self, times: Callable[[Floats], Floats], diagonal: Floats, dense: Callable[[], Floats]) -> None:
        roots = np.sqrt(diagonal)
        self.scale = np.divide(1.0, roots, out=np.zeros(len(roots)), where=diagonal > 0)
        self._times = times
        self._dense = dense
        self._scaled_matrix: Floats | None = None

    def solve(self, right: Floats, ridge: float, reduction: float = REDUCTION) -> Floats:
        """With the share `ridge` of the diagonal added to G. Returns zeros if the factorisation fails.

        The residual need not fall below the share `reduction` of the right-hand side.
        """
        scale = self.scale
        unknown_count = len(right)
        scaled_right = scale * right

        def scaled_times(y: Floats) -> Floats:
            return scale * self._times(scale * y) + ridge * y

        if self._scaled_matrix is None and unknown_count > MAX_DIRECT:
            can_factorise = unknown_count <= MAX_FALLBACK
            iterations = unknown_count // UNKNOWNS_PER_ITERATION if can_factorise else MAX_ITERATIONS
            solution, finished = _conjugate_gradients(scaled_times, scaled_right, iterations, max(reduction, REDUCTION))
            if finished or not can_factorise:
                return scale * solution

        if self._scaled_matrix is None:
            self._scaled_matrix = self._dense() * scale * scale[:, None]
        regularised = self._scaled_matrix + ridge * np.eye(unknown_count)
        try:
            return scale * np.linalg.solve(regularised, scaled_right)
        except np.linalg.LinAlgError:
            return np.zeros(unknown_count)


def solve_normal(
    times: Callable[[Floats], Floats], diagonal: Floats, right: Floats, dense: Callable[[], Floats]
) -> Floats:
    """Solves for one right-hand side, with a ridge that only covers rounding."""
    equations = NormalEquations(times, diagonal, dense)
    return equations.solve(right, ridge=RIDGE * len(right))


def _conjugate_gradients(
    times: Callable[[Floats], Floats], right: Floats, iterations: int, reduction: float
) -> tuple[Floats, bool]:
    """The last iterate, and whether that is the end: it has converged, or the time is up."""
    solution = np.zeros(len(right))
    residual = right.copy()
    direction = right.copy()
    square = float(right @ right)
    target_square = reduction**2 * square
    for _ in range(iterations):
        if square <= target_square or clock.reached():
            return solution, True
        image = times(direction)
        curvature = float(direction @ image)
        if not curvature > RIDGE * float(direction @ direction):
            break

        step = square / curvature
        solution += step * direction
        residual -= step * image
        previous_square = square
        square = float(residual @ residual)
        direction = residual + square / previous_square * direction
    return solution, False
