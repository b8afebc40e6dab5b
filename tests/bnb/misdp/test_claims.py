"""No status, point or bound is false on models that tempt one, and each of them is solved."""

import json
import math
import random
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import boxdro
from boxdro.bnb.misdp.relaxation import MisdpRelaxation
from boxdro.problems.formats import read_misdp
from boxdro.relaxations.conic.interface import BackendStatus, ConicSolution
from boxdro.relaxations.conic.solver import ConicSolver
from boxdro.relaxations.misdp.duals import repair
from boxdro.relaxations.misdp.sdp import checked_solve
from tests.support.misdps import in_other_units
from tests.support.problems import EXAMPLES
from tests.support.textbook import TEXTBOOK

FOLDER = Path(__file__).parents[2] / "fixtures" / "misdp_claims"
OPTIMA = json.loads((FOLDER / "optima.json").read_text())


def assert_reaches(result, best, price=1.0, sense=1):
    if best is None:
        assert (result.status, result.objective) == ("infeasible", None)
        return
    slack = 2e-5 * max(abs(best), 1)
    assert (result.status, result.objective / price) == ("optimal", pytest.approx(best, abs=slack))
    assert sense * (result.bound / price - best) <= slack / 10
    assert result.gap <= 1e-5


@pytest.mark.parametrize("name", OPTIMA)
def test_stored_models_in_their_own_units_and_in_others(name):
    misdp = read_misdp(FOLDER / name)
    assert_reaches(boxdro.solve(misdp), OPTIMA[name], sense=misdp.sense)
    if name != "flat-parabola.cbf":  # rounding its data moves its optimum by more than the gap
        changed, price = in_other_units(misdp, random.Random(name))
        assert_reaches(boxdro.solve(changed), OPTIMA[name], price, misdp.sense)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("model", TEXTBOOK)
def test_textbook_models(model, seed):
    problem, best = model(np.random.default_rng(seed))
    problem.solve(solver=boxdro.CvxpySolver())
    assert_reaches(problem.solver_stats.extra_stats, None if best == math.inf else best)
    if best == math.inf:
        return
    for constraint in problem.constraints:
        if isinstance(constraint, cp.constraints.PSD):
            matrix = constraint.expr.value
            assert np.linalg.eigvalsh(matrix)[0] >= -1e-5 - 1e-15 * np.abs(matrix).max()


def unstable():
    """P ⪰ I and AᵀP + PA ⪯ −I, where A = [[−2, −2], [−2, 2]] has one stable and one unstable mode."""
    system = np.array([[-2.0, -2], [-2, 2]])
    basis = [np.diag([1.0, 0]), 1 - np.eye(2), np.diag([0.0, 1])]
    decays = [-(system.T @ matrix + matrix @ system) for matrix in basis]
    return boxdro.misdp([0, 0, 0], psd=[[-np.eye(2), *basis], [-np.eye(2), *decays]])


def test_an_unstable_system_has_no_lyapunov_matrix():
    result = boxdro.solve(unstable())
    assert (result.status, result.x, result.message) == ("infeasible", None, None)


def test_a_dual_that_cannot_be_repaired_gives_a_radius(monkeypatch):
    monkeypatch.setattr(repair, "STEPS", 0)
    result = boxdro.solve(read_misdp(FOLDER / "lyapunov-6.cbf"))
    assert result.status == "infeasible"
    assert float(result.message.split("R = ")[1].split(",")[0]) >= 1e7


def test_a_stopped_search_whose_bound_rests_on_a_radius_says_so(monkeypatch):
    monkeypatch.setattr(MisdpRelaxation, "radius", property(lambda self: 1e9, lambda self, value: None), raising=False)
    result = boxdro.solve(EXAMPLES / "eigenvalue.cbf", node_limit=1)
    assert result.status == "node_limit"
    assert "a point beyond the bound would need a variable larger than R" in result.message


def test_a_point_far_beyond_the_sizes_is_found_and_not_refuted_by_a_radius():
    """Each of four variables is 1,000 times the one before, in sums that propagation cannot see through."""
    chain = np.eye(5) - 1000 * np.eye(5, k=-1)
    rows = np.kron(chain, [1.0, 1.0])
    result = boxdro.solve(boxdro.misdp(rows[-1] * 0, inequalities=(-rows, -np.eye(5)[0])))
    assert result.status == "optimal" and sum(result.x[-2:]) >= 1e12 * (1 - 1e-6)


def test_a_feasible_leaf_whose_cost_is_in_its_integers_is_solved_once():
    """z = 1 is forced, and [[x, z], [z, y]] ⪰ 0 has points without end."""
    matrices = [np.zeros((2, 2)), 1 - np.eye(2), np.diag([1.0, 0]), np.diag([0.0, 1])]
    problem = boxdro.misdp([math.pi, 0, 0], integer=[0], equalities=([[1, 0, 0]], [1]), psd=[matrices])
    result = boxdro.solve(problem)
    assert (result.status, result.objective, result.sdp_solves) == ("optimal", math.pi, 1)


@pytest.mark.parametrize("integer", [[], [0]])
def test_the_retries_of_a_node_end_with_their_work(monkeypatch, integer):
    def fail(self, program, *_, **__):
        while True:
            self.solves += 1
            yield ConicSolution(
                BackendStatus.FAILED, np.zeros(len(program.cost)), np.zeros(len(program.offset)), work=1e9
            )

    monkeypatch.setattr(ConicSolver, "attempts", fail)
    matrices = [np.diag([0.0, 1]), np.diag([1.0, 0]), 1 - np.eye(2)]
    result = boxdro.solve(boxdro.misdp([1, -1], integer=integer, psd=[matrices]), node_limit=1, without="heuristics")
    assert result.status != "optimal"
    effort = checked_solve.EFFORT if integer else checked_solve.OPEN_LEAF_EFFORT
    assert 2 <= result.sdp_solves <= 1 + effort


def nearest_point(offset):
    """The distance from (0.4, 0.3, 0.45, 0.2) to a whole point is √0.4925."""
    cone = (np.c_[np.eye(5, 4, k=-1), np.eye(5, 1)], -np.array([0, 0.4, 0.3, 0.45, 0.2]))
    return boxdro.misdp([0, 0, 0, 0, 1], constant=offset, integer=range(4), second_order=[cone])


def test_the_bound_is_the_proved_one_and_not_the_objective():
    result = boxdro.solve(nearest_point(0.0))
    assert result.bound < math.sqrt(0.4925) and result.bound < result.objective
    assert result.gap == pytest.approx(1 - result.bound / result.objective, rel=1e-6) and result.gap <= 1e-6


def test_an_absolute_gap_ends_a_search_whose_optimum_is_zero():
    problem = nearest_point(-math.sqrt(0.4925))
    exact = boxdro.solve(problem, without="sphere-decoder")
    loose = boxdro.solve(problem, abs_gap=0.5, without="sphere-decoder")
    assert (exact.status, exact.objective) == ("optimal", pytest.approx(0, abs=1e-8))
    assert loose.status == "optimal" and loose.nodes < exact.nodes
    assert loose.bound <= 0 and loose.objective - loose.bound <= 0.5
