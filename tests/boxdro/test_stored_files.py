"""Files of format 1 must open, whole, in every release. Never write these fixtures again."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import boxdro
from tests.support.problems import ROOT

STORED = ROOT / "tests/fixtures/format1"


@pytest.mark.parametrize("name", ["result.json", "misdp-result.json"])
def test_a_result_opens_whole(name):
    assert boxdro.Result.load(STORED / name).to_dict().items() >= json.loads((STORED / name).read_text()).items()


def test_a_result_verifies_and_is_that_of_its_problem_file(command):
    result = boxdro.Result.load(STORED / "result.json")
    assert command("verify", STORED / "result.json").code == 0
    assert boxdro.load(STORED / "problem.toml") == result.problem
    assert boxdro.solve(result.problem, steps=result.settings["steps"]).objective == pytest.approx(result.objective)
    assert command("plot", STORED / "result.json", "--output", "p.png").code == 0


def test_a_sweep_opens_and_resumes(command):
    shutil.copytree(STORED / "sweep", "sweep")
    before = {path: path.read_bytes() for path in Path("sweep/runs").iterdir()}
    grid = ["--vary", "threshold=0.3,5", "--steps", "10,20"]
    assert command("sweep", STORED / "problem.toml", "--output", "sweep", *grid).code == 0
    assert {path: path.read_bytes() for path in Path("sweep/runs").iterdir()} == before
    stored = pd.read_csv(STORED / "sweep/summary.csv")
    pd.testing.assert_frame_equal(pd.read_csv("sweep/summary.csv")[stored.columns], stored)
    sweep = boxdro.Sweep("sweep")
    assert [bool(boxdro.verify(sweep.result(row))) for row in sweep.rows()] == [True, True, False, False]
    assert command("plot", "sweep", "--output", "p.png").code == 0
