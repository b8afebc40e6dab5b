"""Files of format 1 must open, whole, in every release. Never write these fixtures again."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import boxdro
from tests.support.problems import ROOT

STORED = ROOT / "tests/fixtures/format1"


def _run_files():
    return {path: path.read_bytes() for path in Path("sweep/runs").iterdir()}


@pytest.mark.parametrize("name", ["result.json", "misdp-result.json"])
def test_a_result_opens_whole(name):
    stored = json.loads((STORED / name).read_text())
    loaded = boxdro.Result.load(STORED / name).to_dict()
    assert loaded.items() >= stored.items()


def test_a_result_verifies_and_is_that_of_its_problem_file(command):
    result = boxdro.Result.load(STORED / "result.json")
    assert command("verify", STORED / "result.json").code == 0
    assert boxdro.load(STORED / "problem.toml") == result.problem

    again = boxdro.solve(result.problem, steps=result.settings["steps"])
    assert again.objective == pytest.approx(result.objective)
    assert command("plot", STORED / "result.json", "--output", "p.png").code == 0


def test_a_sweep_opens_and_resumes(command):
    shutil.copytree(STORED / "sweep", "sweep")
    before = _run_files()
    grid = ["--vary", "threshold=0.3,5", "--steps", "10,20"]
    assert command("sweep", STORED / "problem.toml", "--output", "sweep", *grid).code == 0
    assert _run_files() == before

    stored_table = pd.read_csv(STORED / "sweep/summary.csv")
    new_table = pd.read_csv("sweep/summary.csv")
    pd.testing.assert_frame_equal(new_table[stored_table.columns], stored_table)

    sweep = boxdro.Sweep("sweep")
    verdicts = [boxdro.verify(sweep.result(row)) for row in sweep.rows()]
    assert list(map(bool, verdicts)) == [True, True, False, False]
    assert command("plot", "sweep", "--output", "p.png").code == 0
