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


def multipliers(misdp: Misdp, result: Result, settings: Settings) -> Floats | None:
    """The dual solution of an optimal result or the dual ray of an infeasible one, from one more solve.

    None if that solve does not bear the result out, or does not end in the time that is left.
    """
    wanted = {"optimal": BackendStatus.SOLVED, "infeasible": BackendStatus.INFEASIBLE}.get(result.status)
    if wanted is None or misdp.integer.any():
        return None
    limits = SolveLimits(None if settings.time_limit is None else settings.time_limit - result.seconds)
    with (
        contextlib.suppress(clock.Stopped, InputError),  # the back end may refuse what presolve had made small enough
        contextlib.closing(open_solver(settings.backend)) as solver,
        limits.catching_interrupts(),
    ):
        solver.check_size(misdp.cones)
        for solution in itertools.islice(solver.attempts(misdp.program, ACCURACY), ATTEMPTS):
            if solution.status is wanted and _bears_out(misdp.program, solution.z, result):
                return solution.z
    return None


def _bears_out(program: ConicProgram, z: Floats, result: Result) -> bool:
    sizes = abs(program.matrix)
    if result.x is None:
        residual = np.abs(program.matrix.T @ z).max(initial=0.0)
        return bool(program.offset @ z < 0 and residual <= AGREEMENT * (sizes.T @ np.abs(z)).max(initial=0.0))
    x = np.array(result.x)
    residual, terms = program.cost + program.matrix.T @ z, np.abs(program.cost) + sizes.T @ np.abs(z)
    gap = program.cost @ x + program.offset @ z
    # A problem whose terms all vanish at its optimum is judged by the sizes of its data.
    scale = terms @ np.abs(x) + np.abs(program.offset) @ np.abs(z)
    scale += AGREEMENT * np.abs(z).max(initial=0.0) * np.abs(np.r_[program.offset, sizes.data]).max(initial=0.0)
    return bool(np.abs(residual).max() <= AGREEMENT * terms.max() and abs(gap) <= AGREEMENT * scale)
