import json
import os
import pty
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import boxdro
from boxdro.problems.input import files
from tests.support.problems import EXAMPLES

BIN = EXAMPLES / "bin.toml"


def _folder_contents():
    return {path: path.read_bytes() for path in Path().iterdir()}


def test_a_result_has_the_promised_keys_and_goes_round(command):
    outcome = command("solve", BIN, "--delta", "1/25", "--json", "--output", "r.json")
    common = {"format", "status", "objective", "bound", "gap", "nodes", "sdp_solves", "seconds", "backend", "version"}
    assert (outcome.code, outcome.err) == (0, "")
    assert set(outcome.json) >= common | {"settings", "boxes", "worst_case", "robust", "problem", "certificate"}
    assert json.loads(Path("r.json").read_text()) == outcome.json
    assert boxdro.Result.load("r.json").to_dict() == outcome.json

    general = command("solve", EXAMPLES / "eigenvalue.cbf", "--json")
    assert set(general.json) >= common | {"x"}


def test_exit_codes(command):
    assert command("solve", EXAMPLES / "gap.toml", "--steps", 50).code == 0  # infeasible is an answer
    assert command("solve", BIN, "--node-limit", 1).code == 3
    assert command("solve", BIN, "--time-limit", 0).code == 3


def test_evaluate(command):
    Path("p.toml").write_text(BIN.read_text() + "lower = [0, 0]\nupper = [1, 0.4]\n")
    outcome = command("evaluate", "p.toml", "--json")
    assert (outcome.code, outcome.json["robust"]) == (0, True)
    assert outcome.json["worst_case"] == pytest.approx(1 - 0.1**0.5 / 0.4, abs=1e-6)
    assert "0.4+" in command("evaluate", "p.toml").out

    Path("p.toml").write_text(BIN.read_text() + "lower = [0, 0]\nupper = [1, 0.35]\n")
    assert command("evaluate", "p.toml").code == 1

    command("solve", BIN, "--output", "r.json")
    assert command("evaluate", "r.json").code == 0


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ("solve missing.toml", "cannot read missing.toml"),
        ("solve .", "cannot read"),
        ("solve r.json", "this is a result"),
        ("solve p.toml --output p.toml", "would replace the input"),
        ("solve p.toml --output no/r.json", "no folder"),
        ("solve p.toml --output a --trace a", "would replace --output"),
        ("solve p.toml --relaxation tight", "envelope"),
        ("solve p.toml --relaxation continuous --steps 100000", "limit"),
        ("evaluate p.toml", "lacks lower and upper"),
        ("verify p.toml", "is not a result"),
        ("verify future.json", "upgrade boxdro"),
        ("export p.toml --output m.lp", ".cbf"),
        ("export p.toml --output m.cbf --formulation axis", "'axes'"),
        ("export p.toml --output m.cbf --steps 100000", "limit"),
        ("plot r.json --output p.gif", ".png"),
        ("plot . --output p.png", "not a sweep"),
        ("compare", "give problem files"),
        ("compare --family windo", "'window'"),
        ("bench --scipsdp ./missing", "not a program"),
    ],
)
def test_bad_input_is_named_and_nothing_is_touched(command, arguments, reason):
    shutil.copy(BIN, "p.toml")
    result = command("solve", "p.toml", "--steps", 5, "--output", "r.json", "--json").json
    Path("future.json").write_text(json.dumps(result | {"format": 99}))
    before = _folder_contents()

    code, out, err = command(*arguments.split())
    assert (code, out) == (2, "")
    assert reason in err
    assert _folder_contents() == before


def test_a_failed_write_keeps_the_old_file_and_shows_the_answer(command, monkeypatch):
    def fail_as_a_full_disk(_):
        raise OSError(28, "No space left on device")

    Path("r.json").write_text("old")
    monkeypatch.setattr(files.os, "fsync", fail_as_a_full_disk)
    code, out, err = command("solve", BIN, "--steps", 25, "--output", "r.json")
    assert code == 2
    assert "1.36" in out
    assert "No space" in err
    assert [path.read_text() for path in Path().iterdir()] == ["old"]


def test_rules_lists_what_applies(command):
    box = command("rules", BIN, "--json").json
    general = command("rules", EXAMPLES / "eigenvalue.cbf", "--json").json
    assert len(box["branching"]) >= 7
    assert box["relaxation"] == ["envelope", "continuous"]
    assert "most-infeasible" in set(general["branching"]) - set(box["branching"])
    assert "(default)" in command("rules", BIN).out


@pytest.mark.parametrize("flags", [[], ["--quiet"]])
def test_progress_goes_to_a_terminal_alone(flags):
    our_end, their_end = pty.openpty()
    arguments = [sys.executable, "-m", "boxdro", "solve", BIN, "--json", *flags]
    process = subprocess.run(arguments, stdout=subprocess.PIPE, stderr=their_end, check=True)
    os.write(their_end, b".")  # so that there is something to read
    shown = os.read(our_end, 65536).decode()
    os.close(our_end)
    os.close(their_end)

    assert json.loads(process.stdout)["objective"] == 1.36
    if flags:
        assert shown == "."
    else:
        assert all(word in shown for word in ("nodes", "incumbent", "bound", "gap"))
