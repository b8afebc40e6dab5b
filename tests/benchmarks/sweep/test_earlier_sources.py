"""Sweeps that an earlier release made from samples. Never write these fixtures again."""

import shutil

import pandas as pd
import pytest

import boxdro
from tests.support.problems import ROOT


@pytest.fixture(autouse=True)
def _in_a_copy(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "tests/fixtures/earlier/samples", tmp_path / "copy")
    monkeypatch.chdir(tmp_path / "copy")


def _problem(samples, **options):
    source = boxdro.Ambiguity.from_samples(samples, **options)
    return boxdro.Problem(threshold=0.8, ambiguity=source, boxes=[boxdro.Box("window")], domain=([0], [10]))


def _check_resumed(folder, problem, **grid):
    before = boxdro.Sweep(folder)
    (stored_row,) = before.rows()
    with pytest.warns(UserWarning, match="keeps the radii"):
        sweep = boxdro.sweep(problem, folder, **grid)

    rows = list(sweep.rows())
    assert len(rows) == 2
    assert rows[0] == stored_row
    for result in map(sweep.result, rows):
        assert result.problem == before.problem
        assert boxdro.verify(result)


def test_a_folder_from_a_file_resumes_with_its_own_radii():
    _check_resumed("from-file", "problem.toml", delta=[0.1, 0.05])


def test_a_folder_from_a_data_frame_resumes_without_its_names():
    _check_resumed("from-frame", _problem(pd.read_csv("parts.csv")), steps=[100, 200])


@pytest.mark.parametrize(
    "change", [{"level": 0.99}, {"seed": 1}, {"covariance_scale": 2}, {"order_statistics": 0.8}, {"shift": 1e-4}]
)
def test_any_other_change_is_still_refused(change):
    options = dict(change)
    frame = pd.read_csv("parts.csv") + options.pop("shift", 0)
    with pytest.raises(boxdro.InputError, match="different problem"):
        boxdro.sweep(_problem(frame, **options), "from-frame", steps=[100])
