"""A solve that is cut short after a few iterations still gives a valid bound."""

import contextlib
import math
import random

import pytest

from boxdro.relaxations.conic.backends import open_solver
from boxdro.relaxations.misdp.presolve import presolve_by
from boxdro.relaxations.misdp.sdp.node_sdp import NodeSdp
from tests.support.models import MODELS


@pytest.mark.parametrize("iterations", [1, 3, 50])
@pytest.mark.parametrize("model", MODELS)
def test_one_short_solve_never_passes_the_optimum(model, iterations):
    misdp, optimum = model(random.Random(iterations), 1.0)
    problem, _ = presolve_by(misdp, ())
    with contextlib.closing(open_solver("auto")) as solver:
        result = NodeSdp(problem, solver).solve(problem.lower, problem.upper, iterations=iterations)

    assert solver.solves <= 1
    assert not math.isnan(result.estimate)
    if optimum is not None:
        assert problem.full_bound(result.bound) <= misdp.sense * optimum + 1e-9 * abs(optimum)
