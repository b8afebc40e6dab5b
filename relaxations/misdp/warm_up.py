"""Compiles the kernels of general MISDPs, or loads them from disk, by running each on a tiny problem."""

from __future__ import annotations

import contextlib
import functools

import numpy as np
from scipy.sparse import csc_array, csr_array

from boxdro.problems.conic import Cones, ConicProgram
from boxdro.relaxations.compiled import compiling_beside, seldom_collecting
from boxdro.relaxations.conic.backends import open_solver
from boxdro.relaxations.misdp.duals.lagrangian import SizedRanges
from boxdro.relaxations.misdp.duals.proof import prove_bound
from boxdro.relaxations.misdp.enumeration.backtracking import least_eigenvalue
from boxdro.relaxations.misdp.outer.mir import CutRounder, RootBounds
from boxdro.relaxations.misdp.point_measures import measure_point
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.misdp.sdp.reduction import ReducedProgram, Reducer
from boxdro.relaxations.propagation import ALWAYS


def _tiny_problem() -> PresolvedMisdp:
    """The least binary x with x ≥ 0."""
    zero = np.zeros(1)
    one = np.ones(1)
    return PresolvedMisdp(
        matrix=csr_array(np.ones((1, 1))),
        offset=zero,
        cones=Cones(nonnegative=1),
        cost=one,
        constant=0.0,
        integer=np.ones(1, bool),
        stated_lower=zero,
        stated_upper=one,
        lower=zero,
        upper=one,
        sizes=one,
        switches=np.full(1, ALWAYS),
    )


@functools.cache
def load_kernels(backend: str | None, integer: bool, matrices: bool) -> None:
    """Those of the back end too, if it has any; those of the tree only for `integer` variables.

    The back end's take longest to compile, so a second process meanwhile compiles the others.
    """
    if backend is not None:
        function = load_node_kernels.__name__
        with compiling_beside(f"from {__name__} import {function}; {function}({integer}, {matrices})"):
            _load_backend_kernels(backend)
    load_node_kernels(integer, matrices)


@seldom_collecting()
def _load_backend_kernels(backend: str) -> None:
    program = ConicProgram(np.ones(1), csc_array(-np.ones((1, 1))), np.zeros(1), Cones(nonnegative=1))
    with contextlib.closing(open_solver(backend)) as solver:
        if solver.name == "schur":
            solver.solve(program)


@seldom_collecting()
def load_node_kernels(integer: bool, matrices: bool) -> None:
    problem = _tiny_problem()
    lower = problem.lower
    upper = problem.upper
    propagator = problem.propagator

    reducer = Reducer(problem, stated_only=True)
    reduced = ReducedProgram(reducer, lower, upper, problem.sizes, used=np.ones(1, bool), cost=problem.cost)
    ranges = SizedRanges(lower, upper, problem.sizes)
    prove_bound(reducer, reduced, np.zeros(1), problem.cost, ranges, target=0.0)
    measure_point(problem.cost, problem.constant, lower, problem.real_sizes)
    propagator.narrow(lower, upper)
    propagator.narrow_by(problem.cost, 0.0, lower, upper, np.zeros(1, bool))

    if integer:
        propagator.fix(lower.copy(), upper.copy(), np.zeros(1, np.int64), lower)
        root = RootBounds(lower, upper, problem.integer, groups=np.full(1, -1))
        rounder = CutRounder(root, thresholds=np.ones(1))
        rounder.strengthen(np.ones((1, 2)), lower)
    if integer and matrices:
        least_eigenvalue(np.ones((1, 1)), fixed=0, size=1)
