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


def _strict(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is no JSON"))


def _width(share):
    """The sources are so far apart that only each one's outer tail counts: Cantelli's one-sided bound."""
    return 100 + math.sqrt(share / (1 - share)) + 2 * 3


@pytest.fixture
def machines(command):
    Path("p.toml").write_text(MACHINES)
    return "p.toml"


def test_from_solve_to_verify_and_evaluate(command, machines):
    solved = command("solve", machines, "--output", "r.json", "--json")
    assert (solved.code, solved.err) == (0, "") and _strict(solved.out)["objective"] == pytest.approx(
        _width(0.9), rel=1e-3
    )
    assert command("verify", "r.json").code == 0
    evaluated = _strict(command("evaluate", "r.json", "--json").out)
    assert [item["worst_case"] for item in evaluated["requirements"]] == pytest.approx([0.9, 0.9], abs=2e-3)


def test_a_sweep_of_a_parameter_has_the_boxes_and_each_worst_case(command, machines):
    flags = "sweep", machines, "--output", "out", "--vary", "share=0.5,0.9", "--delta", 0.01, "--continuous", "--quiet"
    assert command(*flags)[::2] == (0, "")
    table = pd.read_csv("out/summary.csv")
    assert list(table.objective) == pytest.approx(list(map(_width, table.share)), rel=1e-3) and len(table) == 4
    assert list(table["window.upper[length]"] - table["window.lower[length]"]) == pytest.approx(list(table.objective))
    assert (table["worst_case[0]"] >= table.share).all() and (table["worst_case[1]"] >= 0.9).all()
    assert _strict(Path("out/sweep.json").read_text())["format"] == 2
    command(*flags)
    pd.testing.assert_frame_equal(pd.read_csv("out/summary.csv"), table)


def test_a_sweep_has_the_free_weights(tmp_path):
    sweep = boxdro.sweep(boxdro.instance("joint", dimension=1), tmp_path, steps=20)
    (row,) = sweep.rows()
    assert row["cover.weight"] == sweep.result(row).boxes[0].weight


@pytest.mark.parametrize("lattice", [["--delta", 0.5], []], ids=["lattice", "real"])
def test_every_rule_agrees_on_an_open_domain(command, machines, lattice):
    outcome = command(
        "compare", machines, *lattice, "--without", "descent", "--node-limit", 30, "--time-limit", 600, "--json"
    )
    assert (outcome.code, outcome.err) == (0, "") and max(run["nodes"] for run in outcome.json["runs"]) > 1


@pytest.mark.parametrize(
    "flags", [["solve", "--steps", 4], ["sweep", "--steps", "4,5,40", "--output", "out", "--quiet"]]
)
def test_each_warning_is_one_line_and_comes_once(command, flags):
    Path("p.toml").write_text(MIXED)
    code, out, err = command(flags[0], "p.toml", *flags[1:], "--json")
    objective, lattice = err.splitlines()
    assert code == 0 and _strict(out)
    assert objective.startswith("warning: the default objective") and lattice.startswith("warning: δ = 5 on axis 0")
