"""What HiGHS refuses or fails on gives no bound, no garbage and no multiplier on the wrong row."""

import math

import highspy
import numpy as np
import pytest

from boxdro.problems.misdp.model import MisdpBuilder
from boxdro.relaxations.misdp.outer.lp import OuterLp
from boxdro.relaxations.misdp.presolve import presolve


@pytest.fixture
def program():
    """The least x + y over the unit square, with x + 2y ≥ 1."""
    builder = MisdpBuilder()
    builder.variables(2, 0.0, 1.0)
    problem = presolve(builder.build(np.ones(2), 0.0, 1))
    program = OuterLp(problem, np.array([[1.0, 2.0, -1.0]]), 10)
    program.enter(problem.lower, problem.upper)
    return program


def test_a_refused_row_leaves_the_others_in_their_places(program):
    program.add(np.array([[1.0, 0.0, -1e25], [1.0, 0.0, -0.5]]))
    assert program.solve().bound == pytest.approx(0.75)


def test_refused_ranges_give_no_bound(program):
    program.enter(np.array([1e25, 0.0]), np.array([1e26, 1.0]))
    relaxed = program.solve()
    assert relaxed.bound == -math.inf and relaxed.x is None
    program.enter(np.zeros(2), np.ones(2))
    assert program.solve().bound == pytest.approx(0.5)


def test_a_solve_error_gives_no_bound_and_counts_as_little_work(program, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(highspy.Highs, "run", lambda self: highspy.HighsStatus.kError)
        relaxed = program.solve()
    assert relaxed.bound == -math.inf and 0 < program.work < 1e6
    assert program.solve().bound == pytest.approx(0.5)
