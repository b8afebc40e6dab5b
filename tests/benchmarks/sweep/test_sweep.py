import contextlib
import json
import math
import os
import signal
import statistics
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

import boxdro
from boxdro.benchmarks.sweep import run as runner
from boxdro.benchmarks.sweep.values import expand
from boxdro.bnb.solve import solve
from tests.support.problems import EXAMPLES, example

BIN = EXAMPLES / "bin.toml"
# Holds every run at one number of steps until a file appears, and notes its process in another.
GATE = """
import os, pathlib, time

def gate(node):
    folder = pathlib.Path(__file__).parent
    while node.steps[0] == 13 and not (folder / "open").exists():
        (folder / "held.tmp").write_text(str(os.getpid()))
        (folder / "held.tmp").replace(folder / "held")
        time.sleep(0.05)
"""


def _bin_optimum(steps):
    return math.ceil((1 + math.sqrt(0.1) / 0.9) * steps) / steps


def _assert_complete(folder, steps):
    table = pd.read_csv(Path(folder, "summary.csv"))
    assert list(table.steps) == list(steps)
    assert set(table.status) == {"optimal"}
    assert table.robust.all()
    assert list(table.objective) == pytest.approx(list(map(_bin_optimum, steps)))


def _wait_for(condition):
    deadline = time.monotonic() + 240
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def _run_files(folder):
    """The inode of each stored run, which changes when the run is made again."""
    return {path.name: path.stat().st_ino for path in Path(folder, "runs").glob("*.json")}


def _contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*.*")}


@pytest.fixture
def start(tmp_path):
    """Starts Python modules as processes, and ends them with the test."""
    (tmp_path / "gate.py").write_text(GATE)
    with contextlib.ExitStack() as stack:

        def start(*arguments):
            command = [sys.executable, "-m", *map(str, arguments)]
            process = stack.enter_context(subprocess.Popen(command, cwd=tmp_path))
            stack.callback(process.kill)
            return process

        yield start


def _gated_sweep(tmp_path):
    return "boxdro", "sweep", BIN, "--output", "out", "--steps", "10:16", "--propagator", f"{tmp_path}/gate.py:gate"


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("10,20,10", [10, 20]),
        ("0.1:0.3:0.1", [0.1, 0.2, 0.3]),
        ("3:1", [3, 2, 1]),
        ("10:100:x2,1/4", [10, 20, 40, 80, 0.25]),
        ("0.1:0.001:x10", [0.1, 0.01, 0.001]),
    ],
)
def test_lists_and_ranges(text, values):
    assert expand(text, "delta") == values


@pytest.mark.filterwarnings("ignore:NOT ROBUST")
def test_a_grid_has_the_optima_of_separate_solves(tmp_path):
    vary = {"threshold": [0.5, 0.7], "covariance[0][1]": "0,-0.008", "confidence[1].at_most": [0.04, 0.2]}
    sweep = boxdro.sweep(
        example("confidence"), tmp_path, steps=[30, 10, "8x20"], model="exact,lipschitz", lipschitz=0.5, vary=vary
    )
    rows = list(sweep.rows())
    assert len(rows) == len(pd.read_csv(sweep.summary)) == 48

    for row in rows:
        stored = sweep.result(row)
        assert stored.problem.threshold == row["threshold"]
        assert stored.problem.ambiguity.covariance[1][0] == row["covariance[0][1]"]

        options = {key: stored.settings[key] for key in ("steps", "model", "lipschitz")}
        alone = boxdro.solve(stored.problem, **options)
        assert (row["status"], row["objective"]) == (alone.status, alone.objective)
        assert bool(boxdro.verify(tmp_path / row["file"])) == row["robust"]


def test_runs_help_each_other(tmp_path):
    problem = boxdro.instance("signed", dimension=1, boxes=2)
    steps = range(100, 200, 10)
    rows = list(boxdro.sweep(problem, tmp_path, steps=steps).rows())
    results = [boxdro.solve(problem, steps=count) for count in steps]
    assert statistics.median(result.nodes for result in results) > 1  # the problem needs a tree
    assert [row["objective"] for row in rows] == pytest.approx([result.objective for result in results])

    together = sum(row["sdp_solves"] for row in rows)
    separately = sum(result.sdp_solves for result in results)
    assert 3 * together < separately


def test_a_run_that_fails_or_stops_is_a_row_and_a_raised_limit_makes_it_again(command):
    flags = ["sweep", BIN, "--output", "out", "--delta", "0.3,0.001", "--vary", "threshold=0.1,2"]
    assert command(*flags, "--node-limit", 1).code == 3
    table = pd.read_csv("out/summary.csv")
    assert list(table.status) == ["node_limit", "error", "infeasible", "error"]
    assert "divide" in table.message[1]

    before = _run_files("out")
    command(*flags, "--node-limit", 1)
    assert _run_files("out") == before

    command(*flags)
    assert len(_run_files("out").items() - before.items()) == 1
    assert pd.read_csv("out/summary.csv").objective[0] == 1.352


def test_a_damaged_run_is_made_again_and_a_grid_can_grow(command, monkeypatch):
    solved_steps = []

    def recording_solve(problem, settings, warm_start):
        solved_steps.append(settings.steps[0])
        return solve(problem, settings, warm_start)

    command("sweep", BIN, "--output", "out", "--steps", "10,20")
    damaged = next(Path("out/runs").glob("exact-20-*"))
    damaged.write_text('{"status": "opt')

    monkeypatch.setattr(runner, "solve", recording_solve)
    assert command("sweep", BIN, "--output", "out", "--delta", "0.1,0.05,1/30").code == 0
    assert solved_steps == [20, 30]
    _assert_complete("out", [10, 20, 30])


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        ([EXAMPLES / "tolerance.toml"], "different problem"),
        ([BIN, "--gap", 0.5], "gap"),
        ([BIN, "--vary", "treshold=1"], "'threshold'"),
        ([BIN, "--vary", "mean=1"], "ambiguity.mean[0]"),
        ([BIN, "--vary", "threshold=a"], "number"),
        ([BIN, "--vary", "threshold=0:1:1e-9"], "limit"),
        ([BIN, "--jobs", 0], "jobs"),
        ([BIN, "--branching", "wide"], "'widest'"),
        ([EXAMPLES / "eigenvalue.cbf"], "box problem"),
    ],
)
def test_a_refusal_leaves_the_folder_as_it_was(command, flags, reason):
    command("sweep", BIN, "--output", "out", "--steps", 5)
    before = _contents("out")

    code, _, err = command("sweep", *flags, "--output", "out", "--steps", 6)
    assert code == 2
    assert reason in err
    assert _contents("out") == before


def test_a_name_is_no_formula_in_the_summary(tmp_path):
    ambiguity = boxdro.Ambiguity(0.5, 0.01)
    problem = boxdro.Problem(threshold=0.5, domain=(0, 1), ambiguity=ambiguity, boxes=[boxdro.Box("=A1")])
    sweep = boxdro.sweep(problem, tmp_path, steps=5, vary={"=A1.weight": [-1, 1]})
    assert list(pd.read_csv(sweep.summary)["'=A1.weight"]) == [-1, 1]


@pytest.mark.parametrize(("how", "jobs"), [(signal.SIGKILL, 1), (signal.SIGKILL, 2), (signal.SIGINT, 2)])
def test_a_killed_sweep_resumes_and_repeats_nothing(start, tmp_path, how, jobs):
    output = tmp_path / "out"
    first = start(*_gated_sweep(tmp_path), "--jobs", jobs)
    _wait_for(lambda: (tmp_path / "held").exists() and len(_run_files(output)) >= 2)
    first.send_signal(how)
    assert first.wait(60) == (3 if how == signal.SIGINT else -how)
    finished = _run_files(output)

    (tmp_path / "open").touch()
    assert start(*_gated_sweep(tmp_path)).wait(240) == 0
    assert finished.items() < _run_files(output).items()
    _assert_complete(output, range(10, 17))


def test_two_sweeps_on_one_folder(start, tmp_path):
    first = start(*_gated_sweep(tmp_path))
    _wait_for((tmp_path / "held").exists)
    second = start(*_gated_sweep(tmp_path), "--steps", "14:18")
    with pytest.raises(subprocess.TimeoutExpired):
        second.wait(3)

    (tmp_path / "open").touch()
    assert first.wait(240) == 0
    assert second.wait(240) == 0
    _assert_complete(tmp_path / "out", range(10, 19))


def _kill_the_held_worker(tmp_path):
    held = tmp_path / "held"
    _wait_for(held.exists)
    os.kill(int(held.read_text()), signal.SIGKILL)
    (tmp_path / "open").touch()


def test_a_lost_local_worker_costs_one_run(start, tmp_path):
    sweep = start(*_gated_sweep(tmp_path), "--jobs", 2)
    _kill_the_held_worker(tmp_path)
    assert sweep.wait(240) == 3
    unsolved = pd.read_csv(tmp_path / "out/summary.csv").query("status != 'optimal'")
    assert list(unsolved.steps) == [13]

    assert start(*_gated_sweep(tmp_path)).wait(240) == 0
    _assert_complete(tmp_path / "out", range(10, 17))


def _start_cluster(start, tmp_path, worker_count):
    """The address of a new scheduler on this machine, and its workers."""
    pytest.importorskip("distributed", reason="needs the dask extra")
    local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    scheduler_file = tmp_path / "scheduler.json"
    start("distributed.cli.dask_scheduler", *local, "--port", 0, "--scheduler-file", scheduler_file.name)
    _wait_for(lambda: scheduler_file.exists() and scheduler_file.read_text().strip().endswith("}"))
    address = json.loads(scheduler_file.read_text())["address"]

    one_thread = "--nthreads", 1, "--no-nanny", "--local-directory", tmp_path
    workers = [start("distributed.cli.dask_worker", address, *local, *one_thread) for _ in range(worker_count)]
    return address, workers


def test_a_comparison_on_dask_is_the_one_made_here(start, tmp_path):
    def broken(node):
        raise ValueError("no idea")

    address, _ = _start_cluster(start, tmp_path, worker_count=1)
    problems = [EXAMPLES / "tiers.toml", EXAMPLES / "eigenvalue.cbf"]
    options = {"branching": ["objective", broken], "steps": 8}
    with pytest.warns(UserWarning, match="broken raised ValueError"):
        there = boxdro.compare(problems, **options, scheduler=address)
        here = boxdro.compare(problems, **options)
    for key in ("status", "objective", "nodes"):
        assert [run[key] for run in there.runs] == [run[key] for run in here.runs]


def test_a_dask_cluster_that_loses_a_worker(start, tmp_path):
    address, workers = _start_cluster(start, tmp_path, worker_count=2)
    sweep = start(*_gated_sweep(tmp_path), "--scheduler", address)
    _kill_the_held_worker(tmp_path)
    assert sweep.wait(240) == 0
    assert sorted(worker.poll() or 0 for worker in workers) == [-signal.SIGKILL, 0]
    _assert_complete(tmp_path / "out", range(10, 17))


def test_an_absolute_gap_belongs_to_its_folder(tmp_path):
    problem = boxdro.instance("joint", dimension=1)
    loose = boxdro.sweep(problem, tmp_path / "loose", steps=20, abs_gap=0.05)
    boxdro.sweep(problem, tmp_path / "plain", steps=20)
    assert [loose.result(row).settings["abs_gap"] for row in loose.rows()] == [0.05]
    assert "abs_gap" not in (tmp_path / "plain" / "sweep.json").read_text()

    for folder, options in (("loose", {}), ("plain", {"abs_gap": 0.05})):
        with pytest.raises(boxdro.InputError, match="holds a sweep with abs_gap"):
            boxdro.sweep(problem, tmp_path / folder, steps=20, **options)
