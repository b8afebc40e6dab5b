"""Compiles the kernels of general MISDPs, or loads them from disk, by running each on a tiny problem."""

from __future__ import annotations

import contextlib
import functools

import numpy as np
from scipy.sparse import csr_array

from boxdro.problems.conic import Cones
from boxdro.relaxations.conic.backends import open_solver
from boxdro.relaxations.misdp.duals.proof import prove_bound
from boxdro.relaxations.misdp.outer.mir import RootBounds, strengthen
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.misdp.sdp.reduction import ReducedProgram, Reducer
from boxdro.relaxations.misdp.supports import least_eigenvalue
from boxdro.relaxations.propagation import ALWAYS


def _tiny() -> PresolvedMisdp:
    zero, one = np.zeros(1), np.ones(1)
    return PresolvedMisdp(
        csr_array(np.ones((1, 1))),
        zero,
        Cones(nonnegative=1),
        cost=one,
        constant=0.0,
        integer=one > 0,
        stated_lower=zero,
        stated_upper=one,
        lower=zero,
        upper=one,
        sizes=one,
        switches=np.full(1, ALWAYS),
    )


@functools.cache
def load_kernels(backend: str | None, integer: bool, matrices: bool) -> None:
    """Those of the back end too, if it has any; those of the tree only for `integer` variables."""
    problem = _tiny()
    lower, upper, propagator = problem.lower, problem.upper, problem.propagator
    reducer = Reducer(problem, True)
    reduced = ReducedProgram(reducer, lower, upper, problem.sizes, problem.integer, problem.cost)
    prove_bound(reducer, reduced, np.zeros(1), problem.cost, np.stack([lower, upper, problem.sizes]), 0.0)
    propagator.narrow(lower, upper)
    propagator.narrow_by(problem.cost, 0.0, lower, upper, np.zeros(1, bool))
    if integer:
        propagator.fix(lower.copy(), upper.copy(), np.zeros(1, np.int64), lower)
        strengthen(np.ones((1, 2)), lower, RootBounds(lower, upper, problem.integer, np.full(1, -1)), upper)
    if integer and matrices:
        least_eigenvalue(np.ones((1, 1)), 0, 1)
    if backend is not None:
        with contextlib.closing(open_solver(backend)) as solver:
            if solver.name == "schur":
                next(solver.attempts(reduced.program), None)
