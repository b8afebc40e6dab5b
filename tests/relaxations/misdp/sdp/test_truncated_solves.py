"""A solve that is cut short after a few iterations still gives a valid bound."""

import contextlib
import dataclasses
import math
import random

import numpy as np
import pytest

from boxdro.problems.misdp.model import MisdpBuilder
from boxdro.relaxations.conic.backends import open_solver
from boxdro.relaxations.conic.backends.clarabel import ClarabelBackend
from boxdro.relaxations.conic.interface import BackendStatus, failure
from boxdro.relaxations.conic.solver import ConicSolver
from boxdro.relaxations.misdp.presolve import presolve_by
from boxdro.relaxations.misdp.sdp.node_sdp import NodeSdp
from tests.support.misdps import add_lmi
from tests.support.models import MODELS


@pytest.mark.parametrize("iterations", [1, 3, 50])
@pytest.mark.parametrize("model", MODELS)
def test_one_short_solve_never_passes_the_optimum(model, iterations):
    misdp, optimum = model(random.Random(iterations), 1.0)
    problem, _ = presolve_by(misdp, ())
    with contextlib.closing(open_solver("auto")) as solver:
        result = NodeSdp(problem, solver).solve(problem.lower, problem.upper, iterations=iterations)

    assert solver.solves <= 1
    if optimum is not None:
        assert problem.full_bound(result.bound) <= misdp.sense * optimum + 1e-9 * abs(optimum)


@pytest.mark.parametrize("model", MODELS)
def test_a_solve_that_stops_at_the_cutoff_prunes_exactly_the_nodes_above_it(model):
    misdp, optimum = model(random.Random(0), 1.0)
    problem, _ = presolve_by(misdp, ())
    with contextlib.closing(open_solver("auto")) as solver:
        full = NodeSdp(problem, solver).solve(problem.lower, problem.upper)
        if optimum is None or not math.isfinite(full.bound):
            return
        sdp = NodeSdp(problem, solver, stops_early=True)
        for share in (1e-2, 1.0, 10.0):
            distance = share * abs(optimum)
            below = sdp.solve(problem.lower, problem.upper, cutoff=full.bound - distance)
            above = sdp.solve(problem.lower, problem.upper, cutoff=full.bound + distance)
            assert below.bound > full.bound - distance
            assert problem.full_bound(below.bound) <= misdp.sense * optimum + 1e-9 * abs(optimum)
            assert above.bound == pytest.approx(full.bound, abs=1e-3 * abs(optimum))


def test_a_false_claim_of_the_cutoff_is_followed_by_a_whole_solve():
    class Hasty(ClarabelBackend):
        def solve(self, program, objective_limit=math.inf, **options):
            if objective_limit < math.inf:
                return dataclasses.replace(failure(program), status=BackendStatus.CUT_OFF)
            return super().solve(program, **options)

    builder = MisdpBuilder()
    builder.variables(1, lower=-5, upper=5)
    add_lmi(builder, np.eye(2), [1 - np.eye(2)])
    problem, _ = presolve_by(builder.build(np.ones(1), 0.0, 1), ())
    sdp = NodeSdp(problem, ConicSolver([Hasty()]), stops_early=True)
    result = sdp.solve(problem.lower, problem.upper, cutoff=0.0)
    assert result.bound == pytest.approx(-1, abs=1e-5)
    assert result.x == pytest.approx([-1], abs=1e-5)
