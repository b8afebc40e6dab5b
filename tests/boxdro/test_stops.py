"""Limits before the search has begun, and output that cannot be written."""

import os
import subprocess
import sys
import time

import pytest
from numba.core import event

import boxdro
from boxdro.bnb import solve as solving
from boxdro.bnb.settings import Settings
from boxdro.problems.formats import scanner
from tests.support.problems import EXAMPLES, ROOT

FULL = "/dev/full"
needs_a_full_disk = pytest.mark.skipif(not os.path.exists(FULL), reason=f"needs {FULL}")


def _interrupt(*_):
    raise KeyboardInterrupt


def test_the_time_limit_holds_while_a_file_is_read(command, monkeypatch):
    monkeypatch.setattr(solving, "SET_UP_GRACE", 0.0)
    outcome = command("solve", EXAMPLES / "eigenvalue.cbf", "--time-limit", 0, "--json", "--output", "r.json")
    assert (outcome.code, outcome.json["status"], outcome.json["bound"]) == (3, "time_limit", None)
    assert "being read" in boxdro.Result.load("r.json").message


def test_so_does_ctrl_c(command, monkeypatch):
    monkeypatch.setattr(scanner.Scanner, "next_line", _interrupt)
    code, out, _ = command("solve", EXAMPLES / "eigenvalue.cbf", "--statistics")
    assert code == 3
    assert "interrupted" in out


def test_loading_counts_against_the_limit():
    problem = boxdro.load(EXAMPLES / "tiers.toml")
    result = solving.solve(problem, Settings(time_limit=1000), loading=1000.0)
    assert result.status == "time_limit"


def test_compiling_during_the_search_is_off_the_clock(monkeypatch):
    real_clock = time.perf_counter
    compiling_seconds = 0.0

    def compile_for_an_hour(_):
        nonlocal compiling_seconds
        with event.trigger_event("numba:compile"), event.trigger_event("numba:compile"):
            compiling_seconds += 3600

    monkeypatch.setattr(time, "perf_counter", lambda: real_clock() + compiling_seconds)
    result = boxdro.solve(EXAMPLES / "eigenvalue.cbf", time_limit=1000, observers=[compile_for_an_hour])
    assert result.status == "optimal"
    assert compiling_seconds > 3600
    assert 0 < result.seconds < 1000


@pytest.mark.parametrize("name", ["tiers.toml", "eigenvalue.cbf"])
def test_a_stop_during_the_set_up_claims_nothing(command, monkeypatch, name):
    engine_module = solving._engine_module(boxdro.load(EXAMPLES / name))
    monkeypatch.setattr(engine_module, "ENGINE", _interrupt)
    assert command("solve", EXAMPLES / name, "--output", "r.json").code == 3

    result = boxdro.Result.load("r.json")
    assert (result.status, result.objective, result.bound) == ("interrupted", None, None)


@needs_a_full_disk
@pytest.mark.parametrize("flag", ["--output", "--trace", "--tree"])
def test_a_file_on_a_full_disk(command, flag):
    code, _, err = command("solve", EXAMPLES / "bin.toml", "--steps", 10, flag, FULL)
    assert code == 2
    assert f"cannot write {FULL}: No space left" in err


@needs_a_full_disk
def test_standard_output_on_a_full_disk():
    arguments = [sys.executable, "-m", "boxdro", "verify", ROOT / "tests/fixtures/format1/result.json"]
    with open(FULL, "w") as full:
        process = subprocess.run(arguments, stdout=full, stderr=subprocess.PIPE, text=True)
    assert process.returncode == 2
    assert process.stderr == "boxdro: error: cannot write the output: No space left on device\n"
