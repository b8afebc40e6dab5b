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


def _along(result, time):
    """The result with its boxes moved along its ray."""
    boxes = []
    for index, box in enumerate(result.boxes):
        speeds = {side: np.array(list(map(Fraction, result.ray[side][index])), float) for side in ("lower", "upper")}
        corners = [tuple((getattr(box, side) + time * speed).tolist()) for side, speed in speeds.items()]
        boxes.append(ChosenBox(box.name, box.weight, *corners))
    return dataclasses.replace(result, boxes=tuple(boxes))


def _check_ray(result, tmp_path):
    """Beside `verify`, boxes on the ray are evaluated afresh."""
    problem = result.problem
    assert (result.status, result.objective, result.bound) == ("unbounded", None, None)
    result.save(tmp_path / "result.json")
    assert "without end" in boxdro.verify(tmp_path / "result.json").reason
    moved = [_along(result, time) for time in (2**2, 2**14, 2**20)]
    assert all(boxdro.evaluate(item).robust and not problem.broken_constraint(item.boxes) for item in moved)
    far, further = (problem.sense * problem.objective_at(item.boxes) for item in moved[1:])
    assert further < far - 1000


@pytest.mark.parametrize("delta", [None, 0.5])
@pytest.mark.parametrize("name", ["mixed-signs", "volume", "spare-box"])
def test_an_unbounded_problem_has_a_ray(name, delta, tmp_path):
    _check_ray(boxdro.solve(FILES / f"unbounded-{name}.toml", delta=delta, node_limit=300), tmp_path)


def test_a_ray_keeps_an_equation_and_is_not_hidden_by_a_penalty(tmp_path):
    problem = Problem(
        ambiguity=Ambiguity(0, 1),
        boxes=[Box("a"), Box("b")],
        maximize="a.upper[0] - 1e9 * b.width[0]",
        constraints=["P(a) >= 0.8", "0.3 * a.upper[0] + 0.7 * a.lower[0] == 0"],
    )
    result = boxdro.solve(problem, node_limit=300)
    assert Fraction(result.ray["lower"][0][0]) / Fraction(result.ray["upper"][0][0]) == Fraction(-3, 7)
    assert result.status == "unbounded" and boxdro.verify(result)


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
    assert result.status == "optimal" and (result.objective, result.bound) == pytest.approx((2, 2), rel=1.01e-4)


def _open_problem(rng):
    size = rng.choice([1, 1, 2])
    names = ["a", "b"][: rng.choice([1, 2]) if size == 1 else 1]
    sources = {name: Ambiguity([rng.randint(-6, 6) for _ in range(size)], np.eye(size)) for name in "xy"}
    parts = [f"{name}.{field}[{axis}]" for name in names for axis in range(size) for field in ("width", "upper")]
    parts += ["a.volume"] * (size - 1)
    cost = " + ".join(f"{rng.choice([1, 1, 2, 0.2, 0.1, -0.3])} * {part}" for part in parts)
    robust = ["x.P(a) >= 0.55", f"y.P({names[-1]}) <= 0.35", f"y.P({names[-1]}) >= 0.45"]
    return Problem(sources=sources, boxes=map(Box, names), minimize=cost, constraints=rng.sample(robust, 1 + size % 2))


def test_open_problems_have_a_ray_or_the_optimum_of_a_wide_frame(tmp_path):
    statuses = set()
    for seed in range(30):
        problem = _open_problem(random.Random(seed))
        result = boxdro.solve(problem, delta=0.5, node_limit=2000)
        statuses.add(result.status)
        if result.status == "unbounded":
            _check_ray(result, tmp_path)
            continue
        axes = range(problem.dimension)
        whitening = [f"-300 <= {box.lower[axis]} <= {box.upper[axis]} <= 300" for box in problem.boxes for axis in axes]
        framed = boxdro.solve(dataclasses.replace(problem, constraints=[*problem.constraints, *whitening]), delta=0.5)
        assert (result.status, result.objective) == (framed.status, pytest.approx(framed.objective))
    assert {"optimal", "unbounded"} <= statuses


def test_a_small_lp_gives_its_point_and_multipliers():
    found = solve_small_lp(np.array([-1.0, -2.0]), np.array([[1.0, 1.0]]), np.array([1.5]), np.zeros(2), np.ones(2))
    assert found.point == pytest.approx([0.5, 1]) and found.multipliers == pytest.approx([1])
    assert solve_small_lp(np.ones(1), np.ones((1, 1)), np.ones(1), np.array([-np.inf]), np.ones(1)) is None


@pytest.mark.parametrize("call", ["addVars", "changeColsCost", "addRows", "run"])
def test_nothing_is_claimed_where_highs_fails(call, monkeypatch):
    monkeypatch.setattr(highspy.Highs, call, lambda *_: highspy.HighsStatus.kError)
    result = boxdro.solve(FILES / "unbounded-volume.toml", node_limit=5)
    assert (result.status, result.bound, result.ray) == ("node_limit", None, None)


def test_the_ray_is_printed(command):
    code, out, _ = command("solve", FILES / "unbounded-mixed-signs.toml")
    assert code == 0 and "moves a.lower[0] by -" in out
