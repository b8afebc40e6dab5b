"""Edges as they are printed."""

import math

import pytest

import boxdro
from boxdro import Ambiguity, Box
from boxdro.problems.box.boxes import ChosenBox
from boxdro.problems.box.printed_edges import interval_text, rounded_boxes

SOURCES = {"good": Ambiguity(0, 1), "bad": Ambiguity(9, 1)}
HELPS = "good.P(w) >= 0.5"


def _printed(lower, upper, *constraints, box=None, **keys):
    problem = boxdro.Problem(sources=SOURCES, boxes=[box or Box("w")], constraints=constraints, **keys)
    (rounded,) = rounded_boxes(problem, [ChosenBox("w", 1.0, (lower,), (upper,))])
    return interval_text(rounded.lower[0], rounded.upper[0])


def test_a_box_grows_if_its_probability_helps_and_shrinks_if_it_harms():
    assert _printed(-math.pi, math.e, HELPS) == "[-3.142, 2.719]"
    assert _printed(-math.pi, math.e, "bad.P(w) <= 0.1") == "[-3.141, 2.718]"
    assert _printed(-math.pi, math.e, minimize="bad.P(w)") == "[-3.141, 2.718]"
    assert _printed(math.pi, math.pi + 1e-5, "bad.P(w) <= 0.1") == "[3.14159266, 3.14160265]"


def test_all_digits_stay_where_no_direction_is_safe():
    in_full = f"[{-math.pi}, {math.e}]"
    assert _printed(-math.pi, math.e, HELPS, "bad.P(w) <= 0.1") == in_full
    assert _printed(-math.pi, math.e, "good.P(w) >= 0.1 * w.width[0]") == in_full
    assert _printed(-math.pi, math.e, HELPS, box=Box("w", lower=-math.pi, upper=math.e)) == in_full
    assert _printed(math.e, math.e, "bad.P(w) <= 0.1") == f"[{math.e}, {math.e}]"


def test_lattice_lines_open_sides_and_the_domain():
    assert _printed(-3.000001, 2.000125, HELPS) == "[-3.000001, 2.000125]"
    assert _printed(-7 / 3, 7 / 3, HELPS) == "[-2.334, 2.334]"
    assert _printed(-math.inf, math.e, HELPS) == "(-inf, 2.719]"
    assert _printed(-math.pi, math.e, HELPS, domain=(-math.pi, 2.7185)) == f"[{-math.pi}, 2.7185]"


def test_boxes_that_are_not_the_problems_stay_as_they_are():
    problem = boxdro.Problem(sources=SOURCES, boxes=[Box("w")], constraints=[HELPS])
    for box in ChosenBox("other", 1.0, (0.0,), (math.e,)), ChosenBox("w", 1.0, (0.0, 0.0), (math.e, math.e)):
        assert rounded_boxes(problem, [box]) == (box,)


def test_a_side_constraint_still_holds():
    lower, upper = map(float, _printed(-math.pi, 6 - math.pi, HELPS, "w.width[0] <= 6").strip("[]").split(","))
    assert lower <= -math.pi
    assert 6 - math.pi <= upper <= lower + 6 + 2e-9


@pytest.mark.parametrize(("mean", "deviation"), [(0, 1), (3e-9, 7e-12), (1e7, 0.02), (-4e15, 3e13)])
def test_the_printed_window_meets_chebyshev_and_is_hardly_wider(mean, deviation):
    result = boxdro.solve(boxdro.Problem(threshold=0.9, ambiguity=Ambiguity(mean, deviation**2), boxes=[Box("w")]))
    (box,) = rounded_boxes(result.problem, result.boxes)
    assert interval_text(box.lower[0], box.upper[0]) in repr(result)

    fixed = Box("w", lower=box.lower, upper=box.upper)
    assert boxdro.evaluate(boxdro.Problem(threshold=0.9, ambiguity=result.problem.ambiguity, boxes=[fixed])).robust
    assert 1 <= (box.upper[0] - box.lower[0]) / (2 * math.sqrt(10) * deviation) < 1.001
