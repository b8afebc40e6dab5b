"""How a result is shown and stored."""

import math

import boxdro
from boxdro import Ambiguity, Box, Problem, Result
from boxdro.problems.box.boxes import ChosenBox

WORK = {"gap": 0.0, "nodes": 3, "sdp_solves": 5, "seconds": 0.01234, "backend": "schur"}


def test_a_result_is_shown_in_one_short_line():
    boxes = (ChosenBox("window", 1.0, (-2.0,), (2.5,)),)
    result = Result(status="optimal", objective=4.5, bound=4.5, boxes=boxes, worst_case=0.8, robust=True, **WORK)
    assert repr(result) == (
        "Result('optimal', objective=4.5, bound=4.5, worst_case=0.8, robust=True, boxes={'window': [-2, 2.5]}, "
        "nodes=3, seconds=0.0123)"
    )
    assert "x=[1, 1, 1, 1, 1, 1, ... 9,994 more]" in repr(
        Result(status="time_limit", objective=1.0, bound=None, x=(1.0,) * 10_000, **WORK)
    )


def test_open_sides_and_requirements_survive_a_file(tmp_path):
    below = Box("below", lower=-math.inf, upper=3)
    result = boxdro.solve(Problem(ambiguity=Ambiguity(0, 1), boxes=[below], constraints=[below.probability() >= 0.8]))
    result.save(tmp_path / "result.json")
    assert "Infinity" not in (tmp_path / "result.json").read_text()
    loaded = Result.load(tmp_path / "result.json")
    assert (loaded.boxes, loaded.requirements) == (result.boxes, result.requirements) and boxdro.verify(loaded)


def test_a_problem_with_only_a_threshold_keeps_the_first_format():
    problem = Problem(threshold=0.7, domain=(-9, 9), ambiguity=Ambiguity(0, 1), boxes=[Box("a")])
    keys = boxdro.solve(problem, steps=36).to_dict()
    assert keys["format"] == 1
    assert "requirements" not in keys
    assert keys["certificate"]["threshold"] == "0.7"
