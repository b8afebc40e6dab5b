"""Open domains: a cost that falls without end has a ray that can be checked, and any other has a bound."""

import dataclasses
import random
from fractions import Fraction

import highspy
import numpy as np
import pytest

import boxdro
from boxdro import Ambiguity, Box, Problem
from boxdro.problems.box.boxes import ChosenBox
from boxdro.relaxations.exact.small_lp import solve_small_lp
from tests.support.problems import ROOT

FILES = ROOT / "tests" / "fixtures" / "boxes"


def _moved_corner(corner, speeds, time):
    """The speeds are fractions, as a result writes them."""
    velocity = np.array([Fraction(speed) for speed in speeds], float)
    return tuple((corner + time * velocity).tolist())


def _along(result, time):
    """The result with its boxes moved along its ray."""
    boxes = []
    for index, box in enumerate(result.boxes):
        lower = _moved_corner(box.lower, result.ray["lower"][index], time)
        upper = _moved_corner(box.upper, result.ray["upper"][index], time)
        boxes.append(ChosenBox(box.name, box.weight, lower, upper))
    return dataclasses.replace(result, boxes=tuple(boxes))


def _check_ray(result, tmp_path):
    """Beside `verify`, boxes on the ray are evaluated afresh."""
    problem = result.problem
    assert (result.status, result.objective, result.bound) == ("unbounded", None, None)
    result.save(tmp_path / "result.json")
    assert "without end" in boxdro.verify(tmp_path / "result.json").reason

    costs = []
    for time in (2**2, 2**14, 2**20):
        moved = _along(result, time)
        assert boxdro.evaluate(moved).robust
        assert not problem.broken_constraint(moved.boxes)
        costs.append(problem.sense * problem.objective_at(moved.boxes))
    assert costs[2] < costs[1] - 1000


@pytest.mark.parametrize("delta", [None, 0.5])
@pytest.mark.parametrize("name", ["mixed-signs", "volume", "spare-box"])
def test_an_unbounded_problem_has_a_ray(name, delta, tmp_path):
    result = boxdro.solve(FILES / f"unbounded-{name}.toml", delta=delta, node_limit=300)
    _check_ray(result, tmp_path)


def test_a_ray_keeps_an_equation_and_is_not_hidden_by_a_penalty(tmp_path):
    problem = Problem(
        ambiguity=Ambiguity(0, 1),
        boxes=[Box("a"), Box("b")],
        maximize="a.upper[0] - 1e9 * b.width[0]",
        constraints=["P(a) >= 0.8", "0.3 * a.upper[0] + 0.7 * a.lower[0] == 0"],
    )
    result = boxdro.solve(problem, node_limit=300)
    lower_speed = Fraction(result.ray["lower"][0][0])
    upper_speed = Fraction(result.ray["upper"][0][0])
    assert lower_speed / upper_speed == Fraction(-3, 7)
    assert result.status == "unbounded"
    assert boxdro.verify(result)


@pytest.mark.parametrize("delta", [None, 0.25])
def test_terms_that_are_unbounded_apart_have_a_bound(delta):
    """The cost is at least a's upper edge, which Cantelli's inequality puts at 2."""
    problem = Problem(
        ambiguity=Ambiguity(0, 1),
        boxes=[Box("a"), Box("b")],
        minimize="2 * a.upper[0] - b.upper[0]",
        constraints=["P(a) >= 0.8", "b.upper[0] <= a.upper[0]"],
    )
    result = boxdro.solve(problem, delta=delta, node_limit=300)
    assert result.status == "optimal"
    assert (result.objective, result.bound) == pytest.approx((2, 2), rel=1.01e-4)


def _open_problem(rng):
    dimension = rng.choice([1, 1, 2])
    box_count = rng.choice([1, 2]) if dimension == 1 else 1
    names = ["a", "b"][:box_count]
    sources = {}
    for source in "xy":
        mean = [rng.randint(-6, 6) for _ in range(dimension)]
        sources[source] = Ambiguity(mean, np.eye(dimension))

    parts = []
    for name in names:
        for axis in range(dimension):
            parts += [f"{name}.width[{axis}]", f"{name}.upper[{axis}]"]
    if dimension == 2:
        parts.append("a.volume")
    cost = " + ".join(f"{rng.choice([1, 1, 2, 0.2, 0.1, -0.3])} * {part}" for part in parts)

    robust = ["x.P(a) >= 0.55", f"y.P({names[-1]}) <= 0.35", f"y.P({names[-1]}) >= 0.45"]
    constraints = rng.sample(robust, 2 if dimension == 1 else 1)
    return Problem(sources=sources, boxes=map(Box, names), minimize=cost, constraints=constraints)


def _in_a_wide_frame(problem):
    constraints = list(problem.constraints)
    for box in problem.boxes:
        for axis in range(problem.dimension):
            constraints.append(f"-300 <= {box.lower[axis]} <= {box.upper[axis]} <= 300")
    return dataclasses.replace(problem, constraints=constraints)


def test_open_problems_have_a_ray_or_the_optimum_of_a_wide_frame(tmp_path):
    statuses = set()
    for seed in range(30):
        problem = _open_problem(random.Random(seed))
        result = boxdro.solve(problem, delta=0.5, node_limit=2000)
        statuses.add(result.status)
        if result.status == "unbounded":
            _check_ray(result, tmp_path)
        else:
            framed = boxdro.solve(_in_a_wide_frame(problem), delta=0.5)
            assert (result.status, result.objective) == (framed.status, pytest.approx(framed.objective))
    assert {"optimal", "unbounded"} <= statuses


def test_a_small_lp_gives_its_point_and_multipliers():
    cost = np.array([-1.0, -2.0])
    rows = np.array([[1.0, 1.0]])
    sides = np.array([1.5])
    solution = solve_small_lp(cost, rows, sides, np.zeros(2), np.ones(2))
    assert solution.point == pytest.approx([0.5, 1])
    assert solution.multipliers == pytest.approx([1])

    unbounded = solve_small_lp(np.ones(1), np.ones((1, 1)), np.ones(1), np.array([-np.inf]), np.ones(1))
    assert unbounded is None


@pytest.mark.parametrize("call", ["addVars", "changeColsCost", "addRows", "run"])
def test_nothing_is_claimed_where_highs_fails(call, monkeypatch):
    monkeypatch.setattr(highspy.Highs, call, lambda *_: highspy.HighsStatus.kError)
    result = boxdro.solve(FILES / "unbounded-volume.toml", node_limit=5)
    assert (result.status, result.bound, result.ray) == ("node_limit", None, None)


def test_the_ray_is_printed(command):
    code, out, _ = command("solve", FILES / "unbounded-mixed-signs.toml")
    assert code == 0
    assert "moves a.lower[0] by -" in out
