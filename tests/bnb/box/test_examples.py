"""The examples against optima found by enumeration and closed forms."""

import dataclasses
import json
import math

import numpy as np
import pytest
from hypothesis import given

import boxdro
from boxdro import Ambiguity, Box, Confidence, Problem
from tests.support.problems import EXAMPLES, RANDOMS, ROOT, example

OPTIMA = json.loads((ROOT / "tests/fixtures/optima.json").read_text())
BIN_OPTIMUM = 1 + math.sqrt(0.1) / 0.9  # with real-valued edges


@pytest.mark.parametrize("entry", OPTIMA, ids=lambda entry: f"{entry['case']} {entry['flags']}")
def test_known_optima(command, entry):
    flags = entry["flags"].split()
    result = command("solve", EXAMPLES / entry["case"], *flags, "--json").json
    optimum = entry["objective"]
    if optimum is None:
        assert result["status"] == "infeasible"
    else:
        assert result["status"] == "optimal"
        assert (result["objective"], result["bound"]) == pytest.approx((optimum, optimum), abs=2e-6)


@pytest.mark.parametrize("steps", [137, 10_000, 65_537, 1_000_000])
def test_fine_lattices_against_the_closed_form(steps):
    result = boxdro.solve(example("bin"), steps=steps)
    optimum = math.ceil(BIN_OPTIMUM * steps) / steps
    assert result.objective == result.bound == pytest.approx(optimum, abs=1e-12)
    assert boxdro.verify(result)
    assert result.sdp_solves < 500


@pytest.mark.parametrize(("name", "optimum"), [("bin", BIN_OPTIMUM), ("tolerance", 1.181625)])
def test_real_valued_edges_bracket_the_optimum(name, optimum):
    result = boxdro.solve(example(name), continuous=True, gap=1e-5)
    assert result.status == "optimal"
    assert result.gap <= 1e-5
    assert boxdro.verify(result)
    assert result.bound <= optimum + 5e-7
    assert result.objective == pytest.approx(optimum, rel=1.1e-5)


@given(RANDOMS)
def test_rescaling_and_shifting_an_axis_changes_nothing(rng):
    plain = boxdro.instance("window", confidence=rng.randint(0, 2), seed=rng.randint(0, 99))
    scale = np.array([10.0 ** rng.randint(-6, 6) for _ in range(2)])
    shift = scale * [rng.choice([0, -1, 7, 1000]) for _ in range(2)]

    def moved(point):
        return [float(f"{value:.12g}") for value in shift + scale * point]

    source = plain.ambiguity
    sets = [
        Confidence(moved(old.lower), moved(old.upper), at_least=old.at_least, at_most=old.at_most)
        for old in source.confidence
    ]
    covariance = source.covariance * np.outer(scale, scale)
    ambiguity = Ambiguity(moved(source.mean), covariance, source.mean_radius, source.covariance_scale, sets)
    box = Box("window")
    cost = box.width[0] / scale[0] + box.width[1] / scale[1]
    domain = tuple(map(moved, plain.domain))
    problem = Problem(threshold=plain.threshold, domain=domain, ambiguity=ambiguity, boxes=[box], minimize=cost)

    result = boxdro.solve(problem, steps=40)
    expected = boxdro.solve(dataclasses.replace(plain, minimize=None), steps=40)
    assert result.objective == pytest.approx(expected.objective)
    assert boxdro.verify(result)


def test_the_size_of_the_weights_changes_nothing():
    for size in (1e-6, 1e6):
        problem = dataclasses.replace(example("tolerance"), threshold=0.8 * size, boxes=[Box("window", size)])
        assert boxdro.solve(problem).objective == 1.19


def test_an_infeasible_result_says_why():
    def reason(**changes):
        problem = dataclasses.replace(example("bin"), **changes)
        result = boxdro.solve(problem, steps=10)
        assert (result.status, result.objective, result.bound, result.robust) == ("infeasible", None, None, False)
        return result.message

    assert "within reach is at most 0.20943" in reason(threshold=0.3, constraints=["bin.upper[1] <= 0.4"])
    assert "side constraints" in reason(constraints=["bin.width[0] == 0.55"])
    assert "side constraints" in reason(constraints=["bin.width[0] + bin.width[1] <= 1.2"])
