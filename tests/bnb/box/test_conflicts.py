"""The conflicts and levels in the messages of infeasible problems, against closed forms and enumeration."""

import dataclasses
import itertools
import math
import random
import re

import pytest

import boxdro
from boxdro import Ambiguity, Box, Problem
from boxdro.bnb.box.conflicts import finder

pytestmark = pytest.mark.filterwarnings("ignore:δ")

WINDOW = [Box("w")]
STANDARD = Ambiguity(0, 1)
MACHINES = Problem(
    sources={"old": Ambiguity(9.3, 0.36), "new": Ambiguity(11.5, 0.25)},
    boxes=WINDOW,
    constraints=["w.lower[0] >= 0", "old.P(w) >= 0.9", "new.P(w) >= 0.9", "0 <= w.width[0] <= 5"],
)


@pytest.fixture(autouse=True)
def _ample_time(monkeypatch):
    monkeypatch.setattr(finder, "LEAST_SECONDS", 600.0)


def _named(problem, **options):
    """The constraints that the message names, each with its best level or None."""
    result = boxdro.solve(problem, **options)
    assert result.status == "infeasible"
    entries = re.findall(r"('[^']*'|the threshold(?= \(| and|,))(?: \(about (\S+) at best)?", result.message)
    return {name.strip("'"): float(level) if level else None for name, level in entries}


def _interval_probability(mean, deviation, lower, upper):
    """The least probability of an interval, for a mean and a greatest variance (Selberg's inequality)."""
    near, far = sorted([(mean - lower) / deviation, (upper - mean) / deviation])
    if near <= 0 or near * far <= 1:
        return 0.0
    if near * (far - near) >= 2:
        return near**2 / (1 + near**2)
    return 4 * (near * far - 1) / (near + far) ** 2


def test_the_conflict_leaves_out_what_has_no_part_in_it():
    """By Cantelli's inequality each source needs three deviations on its outer side, which makes a width of 5.5."""
    levels = _named(MACHINES)
    assert list(levels) == ["old.P(w) >= 0.9", "new.P(w) >= 0.9", "w.width[0] <= 5"]
    assert levels["w.width[0] <= 5"] == pytest.approx(5.5, abs=2e-3)
    assert levels["old.P(w) >= 0.9"] == pytest.approx(1.3**2 / (0.36 + 1.3**2), abs=2e-4)
    assert levels["new.P(w) >= 0.9"] == pytest.approx(0.8, abs=2e-3)


def _random_constraints(rng, means):
    """Each constraint's text, with its slack as a function of the window's edges."""
    constraints = {}
    for name, mean in means.items():
        level = round(rng.uniform(0.5, 0.9), 3) + 1e-4
        constraints[f"{name}.P(w) >= {level!r}"] = lambda low, high, mean=mean, level=level: (
            _interval_probability(mean, 1, low, high) - level
        )
    width = rng.randint(3, 8)
    start = rng.randint(1, 6)
    end = rng.randint(6, 11)
    constraints[f"w.width[0] <= {width}"] = lambda low, high: width - high + low
    constraints[f"w.lower[0] >= {start}"] = lambda low, _: low - start
    constraints[f"w.upper[0] <= {end}"] = lambda _, high: end - high
    return constraints


@pytest.mark.parametrize("seed", range(12))
def test_conflicts_are_minimal_and_levels_are_the_best_of_all_choices(seed):
    rng = random.Random(seed)
    windows = list(itertools.combinations_with_replacement([line / 2 for line in range(-60, 81)], 2))

    def allowed(texts):
        return [window for window in windows if all(slacks[text](*window) >= 0 for text in texts)]

    while True:
        means = {name: round(rng.uniform(4, 8), 2) for name in ("a", "b")}
        slacks = _random_constraints(rng, means)
        if not allowed(slacks):
            break
    sources = {name: Ambiguity(mean, 1) for name, mean in means.items()}
    levels = _named(Problem(sources=sources, boxes=WINDOW, constraints=list(slacks)), delta=0.5)

    assert not allowed(levels)
    for text, level in levels.items():
        assert allowed(set(levels) - {text})
        candidates = allowed(set(slacks) - {text}) or allowed(set(levels) - {text})
        shortfall = -max(slacks[text](*window) for window in candidates)
        stated = abs(level - float(text.split()[-1]))
        assert shortfall - 1e-9 <= stated <= 1.012 * shortfall


def test_a_stated_level_can_be_asked_for():
    problem = Problem(threshold=0.9999, ambiguity=STANDARD, boxes=WINDOW, constraints="190 >= w.width[0]")
    levels = _named(problem)
    assert levels["the threshold"] == pytest.approx(1 - 1 / 95**2, abs=2e-7)
    assert levels["190 >= w.width[0]"] == pytest.approx(200, abs=0.11)
    assert boxdro.solve(dataclasses.replace(problem, threshold=levels["the threshold"])).status == "optimal"


def test_side_constraints_that_conflict_are_named_first():
    constraints = ["P(w) >= 0.5", "w.lower[0] >= 3", "w.upper[0] == -2"]
    assert list(_named(Problem(ambiguity=STANDARD, boxes=WINDOW, constraints=constraints))) == constraints[1:]


def test_a_few_are_found_among_many():
    constraints = [f"w.upper[0] <= {10 + index}" for index in range(200)]
    constraints.insert(77, "w.width[0] <= 4")
    problem = Problem(threshold=0.9, ambiguity=STANDARD, boxes=WINDOW, constraints=constraints)
    assert list(_named(problem)) == ["the threshold", "w.width[0] <= 4"]


def test_one_constraint_may_fail_on_its_own():
    fixed = [Box("w", lower=-2, upper=2)]
    problem = Problem(ambiguity=STANDARD, boxes=fixed, constraints=["P(w) >= 0.1", "P(w) >= 0.9"])
    assert _named(problem) == {"P(w) >= 0.9": pytest.approx(0.75, abs=1.1e-3)}
    assert "even on its own" in boxdro.solve(problem).message


def test_a_threshold_with_free_weights_is_named_without_a_level():
    problem = Problem(threshold=0.9, ambiguity=STANDARD, boxes=[Box("w", (0, 1))], constraints="w.width[0] <= 4")
    assert _named(problem) == {"the threshold": None, "w.width[0] <= 4": pytest.approx(2 * math.sqrt(10), abs=0.02)}


def test_without_time_nothing_more_is_claimed(monkeypatch):
    monkeypatch.setattr(finder, "LONGEST_SHARE", 0.0)
    assert boxdro.solve(MACHINES).message == "no choice meets all the constraints together"


def test_a_sweep_names_no_conflict_and_counts_the_same_work(tmp_path):
    alone = boxdro.solve(MACHINES, delta=0.1)
    (row,) = boxdro.sweep(MACHINES, tmp_path / "sweep", delta=[0.1]).rows()
    assert (row["nodes"], row["sdp_solves"]) == (alone.nodes, alone.sdp_solves)
    assert row["message"] == alone.message.split(";")[0]
