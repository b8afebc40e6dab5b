"""The dual values of a solved problem without integer variables, for modelling tools that report them."""

from __future__ import annotations

import contextlib
import itertools

import numpy as np

from boxdro.bnb.result import Result
from boxdro.bnb.settings import Settings
from boxdro.bnb.termination import SolveLimits
from boxdro.problems import clock
from boxdro.problems.arrays import Floats
from boxdro.problems.conic import ConicProgram
from boxdro.problems.errors import InputError
from boxdro.problems.misdp.model import Misdp
from boxdro.relaxations.conic.backends import open_solver
from boxdro.relaxations.conic.interface import BackendStatus

ATTEMPTS = 3  # the answer itself is known, so the duals are not worth many more solves
ACCURACY = 1e-10  # asked of the back end: a multiplier on a curved cone is only as good as the root of this
AGREEMENT = 1e-5  # of the terms' sizes, by which the dual's equations and its value may miss; as loose as our optimum

_BACKEND_STATUSES = {"optimal": BackendStatus.SOLVED, "infeasible": BackendStatus.INFEASIBLE}


def multipliers(misdp: Misdp, result: Result, settings: Settings) -> Floats | None:
    """The dual solution of an optimal result or the dual ray of an infeasible one, from one more solve.

    None if that solve does not confirm the result, or does not end in the time that is left.
    """
    expected_status = _BACKEND_STATUSES.get(result.status)
    if expected_status is None or misdp.integer.any():
        return None

    seconds_left = None if settings.time_limit is None else settings.time_limit - result.seconds
    limits = SolveLimits(seconds_left)
    with (
        contextlib.suppress(clock.Stopped, InputError),  # the back end may refuse what presolve had made small enough
        contextlib.closing(open_solver(settings.backend)) as solver,
        limits.catching_interrupts(),
    ):
        solver.check_size(misdp.cones)
        attempts = solver.attempts(misdp.program, ACCURACY)
        for solution in itertools.islice(attempts, ATTEMPTS):
            if solution.status is expected_status and _confirms(misdp.program, solution.z, result):
                return solution.z
    return None


def _confirms(program: ConicProgram, z: Floats, result: Result) -> bool:
    if result.x is None:
        return _is_dual_ray(program, z)
    return _is_dual_optimum(program, z, np.array(result.x))


def _largest_size(values: Floats) -> float:
    return np.abs(values).max(initial=0.0)


def _is_dual_ray(program: ConicProgram, z: Floats) -> bool:
    residual = program.matrix.T @ z
    term_sizes = abs(program.matrix).T @ np.abs(z)
    is_improving = program.offset @ z < 0
    return bool(is_improving and _largest_size(residual) <= AGREEMENT * _largest_size(term_sizes))


def _is_dual_optimum(program: ConicProgram, z: Floats, x: Floats) -> bool:
    """Whether z meets the dual's equations, and has no duality gap with x."""
    entry_sizes = abs(program.matrix)
    multiplier_sizes = np.abs(z)
    residual = program.cost + program.matrix.T @ z
    term_sizes = np.abs(program.cost) + entry_sizes.T @ multiplier_sizes
    is_feasible = np.abs(residual).max() <= AGREEMENT * term_sizes.max()

    gap = program.cost @ x + program.offset @ z
    gap_scale = term_sizes @ np.abs(x) + np.abs(program.offset) @ multiplier_sizes
    # A problem whose terms all vanish at its optimum is judged by the sizes of its data.
    data_size = _largest_size(np.r_[program.offset, entry_sizes.data])
    gap_scale += AGREEMENT * _largest_size(z) * data_size
    return bool(is_feasible and abs(gap) <= AGREEMENT * gap_scale)
