"""A resumed sweep believes only its own run files, as it wrote them."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import boxdro
from boxdro.benchmarks.runs import workers
from tests.support.problems import EXAMPLES, ROOT

STORED = ROOT / "tests/fixtures/format1"
EDITS = {
    "objective": lambda record: record | {"objective": record["objective"] + 0.1, "bound": record["bound"] + 0.1},
    "bound": lambda record: record | {"bound": record["bound"] + 0.1},
    "status": lambda record: record | {"status": "infeasible"},
    "problem": lambda record: record | {"problem": record["problem"] | {"threshold": 0.01}},
    "no seal": lambda record: {key: value for key, value in record.items() if key != "seal"} | {"boxes": []},
    "no record": lambda record: [record],
}


def _objectives(folder):
    return list(pd.read_csv(Path(folder, "summary.csv")).objective.dropna())


@pytest.mark.parametrize("edit", EDITS.values(), ids=EDITS)
def test_an_edited_run_is_made_again(command, edit):
    flags = "sweep", EXAMPLES / "bin.toml", "--output", "out", "--steps", "10,25"
    command(*flags)
    (path,) = Path("out/runs").glob("exact-10-*")
    path.write_text(json.dumps(edit(json.loads(path.read_text()))))
    code, _, err = command(*flags)
    assert code == 0 and _objectives("out") == [1.4, 1.36] and err.count(f"{path.name}: damaged, edited") == 1


@pytest.mark.parametrize("edit", EDITS.values(), ids=EDITS)
def test_so_is_one_from_before_seals(command, edit):
    shutil.copytree(STORED / "sweep", "out")
    path = Path("out/runs/exact-10-cf6099f3d4fd395a.json")
    path.write_text(json.dumps(edit(json.loads(path.read_text()))))
    code, _, err = command(
        "sweep", STORED / "problem.toml", "--output", "out", "--vary", "threshold=0.3", "--steps", 10
    )
    assert code == 0 and _objectives("out") == pytest.approx([-0.62, -0.62]) and "made again" in err
    assert "seal" in json.loads(path.read_text())


@pytest.mark.parametrize("sealed", [True, False])
def test_copies_are_made_again_or_left_out(command, sealed):
    boxdro.sweep(EXAMPLES / "tolerance.toml", "other", steps=[10, 20])
    boxdro.sweep(EXAMPLES / "bin.toml", "out", steps=[25, 30])
    shutil.copytree("other/runs", "out/runs", dirs_exist_ok=True)
    shutil.copy(*Path("out/runs").glob("exact-25-*"), *Path("out/runs").glob("exact-30-*"))
    for path in () if sealed else [Path("out/sweep.json"), *Path("out/runs").iterdir()]:
        path.write_text(json.dumps({k: v for k, v in json.loads(path.read_text()).items() if not k.startswith("seal")}))
    with pytest.warns(UserWarning, match="from another sweep"):
        sweep = boxdro.sweep(EXAMPLES / "bin.toml", "out", steps=[10, 25, 30])
    assert (
        _objectives("out") == pytest.approx([1.4, 1.36, 41 / 30])
        and repr(sweep) == "<Sweep in 'out': 3 runs; 3 optimal>"
    )


def test_the_parent_of_workers_takes_no_licence(command, monkeypatch):
    from boxdro.relaxations.conic.backends import mosek

    monkeypatch.setattr(mosek, "licence_problem", lambda: pytest.fail("the parent asked for a licence"))
    monkeypatch.setenv("MOSEKLM_LICENSE_FILE", str(Path("missing.lic").absolute()))
    monkeypatch.setenv("HOME", str(Path.cwd()))
    with pytest.raises(boxdro.InputError, match="MOSEK cannot solve here"), workers.open_workers(2, None, "mosek"):
        pytest.fail("there is no licence")
