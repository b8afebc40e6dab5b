"""The dual values of a solved problem with its integer variables fixed, for modelling tools that report them."""

from __future__ import annotations

import contextlib
import itertools

import numpy as np
from scipy.sparse import csc_array

from boxdro.bnb.result import Result
from boxdro.bnb.settings import Settings
from boxdro.bnb.termination import SolveLimits
from boxdro.problems import clock
from boxdro.problems.arrays import Bools, Floats
from boxdro.problems.conic import Cones, ConicProgram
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

    Integer variables are fixed at the result's values, and a constraint without any other has the multiplier 0.
    None if that solve does not confirm the result, or does not end in the time that is left.
    """
    if result.status not in _BACKEND_STATUSES:
        return None
    x = None if result.x is None else np.array(result.x)
    if not misdp.integer.any():
        return _solved_multipliers(misdp.program, x, result, settings)
    if x is None:
        return None

    program, kept = _with_integers_fixed(misdp, x)
    z = np.zeros(len(kept))
    if not kept.any():
        return z
    solved = _solved_multipliers(program, x[~misdp.integer], result, settings)
    if solved is None:
        return None
    z[kept] = solved
    return z


def _with_integers_fixed(misdp: Misdp, x: Floats) -> tuple[ConicProgram, Bools]:
    """The program in the real variables, and which rows it has: those of the constraints with a real variable."""
    program = misdp.program
    cones = misdp.cones
    reals = np.flatnonzero(~misdp.integer)
    offset = program.offset - program.matrix @ (x * misdp.integer)
    matrix = program.matrix[:, reals]
    kept = abs(matrix) @ np.ones(len(reals)) > 0
    for rows, _ in (*cones.blocks(), *cones.triples()):
        kept[rows] = kept[rows].any()

    blocks = [(rows, side) for rows, side in cones.blocks() if kept[rows.start]]
    exponents = [exponent for rows, exponent in cones.triples() if kept[rows.start]]
    kept_cones = Cones(
        zero=int(kept[: cones.zero].sum()),
        nonnegative=int(kept[cones.zero : cones.linear].sum()),
        second_order=tuple(rows.stop - rows.start for rows, side in blocks if not side),
        psd=tuple(side for _, side in blocks if side),
        exponential=exponents.count(None),
        power=tuple(exponent for exponent in exponents if exponent is not None),
    )
    kept_matrix = csc_array(matrix[np.flatnonzero(kept)])
    return ConicProgram(program.cost[reals], kept_matrix, offset[kept], kept_cones), kept


def _solved_multipliers(program: ConicProgram, x: Floats | None, result: Result, settings: Settings) -> Floats | None:
    """`x` is the program's optimum, or None if it is infeasible."""
    expected_status = _BACKEND_STATUSES[result.status]
    seconds_left = None if settings.time_limit is None else settings.time_limit - result.seconds
    limits = SolveLimits(seconds_left)
    with (
        contextlib.suppress(clock.Stopped, InputError),  # the back end may refuse what presolve had made small enough
        contextlib.closing(open_solver(settings.backend)) as solver,
        limits.catching_interrupts(),
    ):
        solver.check_size(program.cones)
        attempts = solver.attempts(program, ACCURACY)
        for solution in itertools.islice(attempts, ATTEMPTS):
            if solution.status is expected_status and _confirms(program, solution.z, x):
                return solution.z
    return None


def _confirms(program: ConicProgram, z: Floats, x: Floats | None) -> bool:
    if x is None:
        return _is_dual_ray(program, z)
    return _is_dual_optimum(program, z, x)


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
