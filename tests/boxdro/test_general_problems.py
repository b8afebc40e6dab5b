"""Sources, robust objectives, volumes and open domains, through every command."""

import json
import math
from pathlib import Path

import pandas as pd
import pytest

import boxdro

MACHINES = """
axes = ["length"]
constraints = ["old.P(window) >= share", "new.P(window) >= 0.9"]
parameters = {share = 0.9}
sources.old = {mean = 0, covariance = 1}
sources.new = {mean = 100, covariance = 4}
[[boxes]]
name = "window"
"""
MIXED = """
threshold = 0.5
domain = {lower = [-10, -10000], upper = [10, 10000]}
ambiguity = {mean = [0, 0], covariance = [[1, 0], [0, 1e6]]}
[[boxes]]
name = "window"
"""


def _strict_json(text):
    """Refuses NaN and Infinity, which Python's own reader would take."""
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is no JSON"))


def _optimal_width(share):
    """The sources are so far apart that only each one's outer tail counts: Cantelli's one-sided bound."""
    return 100 + math.sqrt(share / (1 - share)) + 2 * 3


@pytest.fixture
def machines(command):
    Path("p.toml").write_text(MACHINES)
    return "p.toml"


def test_from_solve_to_verify_and_evaluate(command, machines):
    code, out, err = command("solve", machines, "--output", "r.json", "--json")
    assert (code, err) == (0, "")
    assert _strict_json(out)["objective"] == pytest.approx(_optimal_width(0.9), rel=1e-3)
    assert command("verify", "r.json").code == 0

    evaluation = _strict_json(command("evaluate", "r.json", "--json").out)
    worst_cases = [requirement["worst_case"] for requirement in evaluation["requirements"]]
    assert worst_cases == pytest.approx([0.9, 0.9], abs=2e-3)


def test_a_sweep_of_a_parameter_has_the_boxes_and_each_worst_case(command, machines):
    flags = "sweep", machines, "--output", "out", "--vary", "share=0.5,0.9", "--delta", 0.01, "--continuous", "--quiet"
    code, _, err = command(*flags)
    assert (code, err) == (0, "")

    table = pd.read_csv("out/summary.csv")
    objectives = list(table.objective)
    widths = table["window.upper[length]"] - table["window.lower[length]"]
    assert len(table) == 4
    assert objectives == pytest.approx(list(map(_optimal_width, table.share)), rel=1e-3)
    assert list(widths) == pytest.approx(objectives)
    assert (table["worst_case[0]"] >= table.share).all()
    assert (table["worst_case[1]"] >= 0.9).all()
    assert _strict_json(Path("out/sweep.json").read_text())["format"] == 2

    command(*flags)
    pd.testing.assert_frame_equal(pd.read_csv("out/summary.csv"), table)


def test_a_sweep_has_the_free_weights(tmp_path):
    sweep = boxdro.sweep(boxdro.instance("joint", dimension=1), tmp_path, steps=20)
    (row,) = sweep.rows()
    assert row["cover.weight"] == sweep.result(row).boxes[0].weight


@pytest.mark.parametrize("lattice", [["--delta", 0.5], []], ids=["lattice", "real"])
def test_every_rule_agrees_on_an_open_domain(command, machines, lattice):
    limits = "--node-limit", 30, "--time-limit", 600
    outcome = command("compare", machines, *lattice, "--without", "descent", *limits, "--json")
    assert (outcome.code, outcome.err) == (0, "")
    assert max(run["nodes"] for run in outcome.json["runs"]) > 1


@pytest.mark.parametrize(
    "flags", [["solve", "--steps", 4], ["sweep", "--steps", "4,5,40", "--output", "out", "--quiet"]]
)
def test_each_warning_is_one_line_and_comes_once(command, flags):
    Path("p.toml").write_text(MIXED)
    name, *options = flags
    code, out, err = command(name, "p.toml", *options, "--json")
    assert code == 0
    assert _strict_json(out)

    objective_warning, lattice_warning = err.splitlines()
    assert objective_warning.startswith("warning: the default objective")
    assert lattice_warning.startswith("warning: δ = 5 on axis 0")
