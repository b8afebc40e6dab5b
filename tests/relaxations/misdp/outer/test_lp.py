"""What HiGHS refuses or fails on gives no bound, no garbage and no multiplier on the wrong row."""

import math

import highspy
import numpy as np
import pytest

from boxdro.problems.misdp.model import MisdpBuilder
from boxdro.relaxations.misdp.outer.lp import OuterLp
from boxdro.relaxations.misdp.presolve import presolve


@pytest.fixture
def lp():
    """The least x + y over the unit square, with x + 2y ≥ 1."""
    builder = MisdpBuilder()
    builder.variables(2, lower=0.0, upper=1.0)
    problem = presolve(builder.build(np.ones(2), 0.0, 1))
    lp = OuterLp(problem, rows=np.array([[1.0, 2.0, -1.0]]), capacity=10)
    lp.set_ranges(problem.lower, problem.upper)
    return lp


def test_a_refused_row_leaves_the_others_in_their_places(lp):
    refused = [1.0, 0.0, -1e25]
    accepted = [1.0, 0.0, -0.5]
    lp.add(np.array([refused, accepted]))
    assert lp.solve().bound == pytest.approx(0.75)


def test_refused_ranges_give_no_bound(lp):
    lp.set_ranges(np.array([1e25, 0.0]), np.array([1e26, 1.0]))
    result = lp.solve()
    assert result.bound == -math.inf
    assert result.x is None

    lp.set_ranges(np.zeros(2), np.ones(2))
    assert lp.solve().bound == pytest.approx(0.5)


def test_a_solve_error_gives_no_bound_and_counts_as_little_work(lp, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(highspy.Highs, "run", lambda self: highspy.HighsStatus.kError)
        result = lp.solve()
    assert result.bound == -math.inf
    assert 0 < lp.work < 1e6
    assert lp.solve().bound == pytest.approx(0.5)
