"""A resumed sweep believes only its own run files, as it wrote them."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import boxdro
from boxdro.benchmarks.runs import workers
from tests.support.problems import EXAMPLES, ROOT


def _without_seals(keys):
    """A run's file has the key "seal", and sweep.json has "sealed"."""
    return {key: value for key, value in keys.items() if not key.startswith("seal")}


STORED = ROOT / "tests/fixtures/format1"
EDITS = {
    "objective": lambda record: record | {"objective": record["objective"] + 0.1, "bound": record["bound"] + 0.1},
    "bound": lambda record: record | {"bound": record["bound"] + 0.1},
    "status": lambda record: record | {"status": "infeasible"},
    "problem": lambda record: record | {"problem": record["problem"] | {"threshold": 0.01}},
    "no seal": lambda record: _without_seals(record) | {"boxes": []},
    "no record": lambda record: [record],
}


def _edit_file(path, edit):
    keys = json.loads(path.read_text())
    path.write_text(json.dumps(edit(keys)))


def _objectives(folder):
    table = pd.read_csv(Path(folder, "summary.csv"))
    return list(table.objective.dropna())


@pytest.mark.parametrize("edit", EDITS.values(), ids=EDITS)
def test_an_edited_run_is_made_again(command, edit):
    flags = "sweep", EXAMPLES / "bin.toml", "--output", "out", "--steps", "10,25"
    command(*flags)
    (path,) = Path("out/runs").glob("exact-10-*")
    _edit_file(path, edit)

    code, _, err = command(*flags)
    assert code == 0
    assert _objectives("out") == [1.4, 1.36]
    assert err.count(f"{path.name}: damaged, edited") == 1


@pytest.mark.parametrize("edit", EDITS.values(), ids=EDITS)
def test_so_is_one_from_before_seals(command, edit):
    shutil.copytree(STORED / "sweep", "out")
    path = Path("out/runs/exact-10-cf6099f3d4fd395a.json")
    _edit_file(path, edit)

    flags = "--output", "out", "--vary", "threshold=0.3", "--steps", 10
    code, _, err = command("sweep", STORED / "problem.toml", *flags)
    assert code == 0
    assert _objectives("out") == pytest.approx([-0.62, -0.62])
    assert "made again" in err
    assert "seal" in json.loads(path.read_text())


@pytest.mark.parametrize("sealed", [True, False])
def test_copies_are_made_again_or_left_out(command, sealed):
    boxdro.sweep(EXAMPLES / "tolerance.toml", "other", steps=[10, 20])
    boxdro.sweep(EXAMPLES / "bin.toml", "out", steps=[25, 30])
    runs = Path("out/runs")
    shutil.copytree("other/runs", runs, dirs_exist_ok=True)
    (original,) = runs.glob("exact-25-*")
    (overwritten,) = runs.glob("exact-30-*")
    shutil.copy(original, overwritten)
    if not sealed:
        for path in [Path("out/sweep.json"), *runs.iterdir()]:
            _edit_file(path, _without_seals)

    with pytest.warns(UserWarning, match="from another sweep"):
        sweep = boxdro.sweep(EXAMPLES / "bin.toml", "out", steps=[10, 25, 30])
    assert _objectives("out") == pytest.approx([1.4, 1.36, 41 / 30])
    assert repr(sweep) == "<Sweep in 'out': 3 runs; 3 optimal>"


def test_the_parent_of_workers_takes_no_licence(command, monkeypatch):
    from boxdro.relaxations.conic.backends import mosek

    monkeypatch.setattr(mosek, "licence_problem", lambda: pytest.fail("the parent asked for a licence"))
    monkeypatch.setenv("MOSEKLM_LICENSE_FILE", str(Path("missing.lic").absolute()))
    monkeypatch.setenv("HOME", str(Path.cwd()))
    with (
        pytest.raises(boxdro.InputError, match="MOSEK cannot solve here"),
        workers.open_workers(jobs=2, scheduler=None, backend="mosek"),
    ):
        pytest.fail("there is no licence")
