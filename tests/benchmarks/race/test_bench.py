"""The benchmark against a real SCIP-SDP, and against scripts that fail as one might."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import boxdro
from boxdro.benchmarks import targets
from boxdro.benchmarks.race import scipsdp as peer
from boxdro.benchmarks.race import scores
from tests.support.problems import EXAMPLES

CASE = EXAMPLES / "bin.toml", "--steps", 10, "--lipschitz", 6.341872


def _script(body):
    path = Path("peer; echo")
    path.write_text(f"#!{sys.executable}\nimport os, sys, time\nif '-f' in sys.argv:\n    {body}\n")
    path.chmod(0o755)
    return f"./{path}"


def _log(value):
    lines = ["SCIP Status : problem is solved [optimal solution found]", "Solving Time (sec) : 2.50"]
    return "print({!r})".format(
        "\n".join([*lines, f"Primal Bound : {value:+e} (1 solutions)", f"Dual Bound : {value:+e}"])
    )


def test_without_the_peer_our_side_runs_and_says_so(command):
    code, out, _ = command("bench", *CASE, "--output", "out")
    assert code == 0 and "SCIP-SDP was not run" in out and "clarabel" in out
    assert list(pd.read_csv("out/bench.csv").objective) == [2] and Path("out/bench.png").exists()


def test_each_mode_and_form_is_tried(command):
    outcome = command("bench", *CASE, "--scipsdp", _script(_log(2)), "--json")
    assert len({(run["mode"], run["formulation"]) for run in outcome.json["runs"][1:]}) == 6
    assert outcome.code == 0 and outcome.json["summary"][0]["scipsdp_seconds"] == 2.5


def test_another_optimum_fails_loudly(command):
    code, _, err = command("bench", *CASE, "--scipsdp", _script(_log(1.9)))
    assert code == 1 and "DISAGREE" in err


@pytest.mark.parametrize(("body", "status"), [("os.abort()", "crashed"), ("time.sleep(600)", "time_limit")])
def test_a_crash_or_a_hang_is_a_row(command, monkeypatch, body, status):
    monkeypatch.setattr(peer, "GRACE", 0)
    Path("files").mkdir()
    shutil.copy(EXAMPLES / "eigenvalue.cbf", "files")
    limit = 0.2 if status == "time_limit" else 60
    outcome = command("bench", "files", "--scipsdp", _script(body), "--time-limit", limit, "--json")
    assert outcome.code == 0 and [run["status"] for run in outcome.json["runs"][1:]] == [status] * 2


def test_the_real_peer_agrees(command, scipsdp):
    outcome = command("bench", EXAMPLES / "eigenvalue.cbf", *CASE, "--scipsdp", scipsdp, "--json")
    assert outcome.code == 0 and all(row["ratio"] for row in outcome.json["summary"])
    assert "SCIP-SDP 4" in outcome.json["setup"][1]


def test_the_real_peer_reads_our_second_order_cones_and_not_exponential_ones(command, scipsdp):
    disc, empty = (np.vstack([np.zeros(2), np.eye(2)]), [2.5, 0, 0]), ([[0, 0]], [0])
    problem = boxdro.misdp([3, 1], second_order=[disc], equalities=empty, integer=[0], constant=1, maximize=True)
    for name in ("disc.cbf", "disc.dat-s"):
        boxdro.export(problem, name)
    Path("exp.cbf").write_text("VER\n2\nOBJSENSE\nMIN\nVAR\n3 1\nEXP 3\n")
    outcome = command("bench", ".", "--scipsdp", scipsdp, "--json").json
    assert [run["agrees"] for run in outcome["runs"] if run["solver"] != "boxdro"] == [True] * 4 + [None] * 2
    assert outcome["summary"][2]["scipsdp_best"] == "unreadable" and outcome["score"]["files"] == 2


def test_a_missed_target_is_reported(command, monkeypatch):
    for name, value in (("TARGETS", [("bin", "--steps 10", 0, None, 500)]), ("WHOLE_PROCESS", ()), ("REPEATS", 1)):
        monkeypatch.setattr(targets, name, value)
    monkeypatch.setattr(targets, "GROWTH", ["bin"])
    outcome = command("bench", "--targets", "--json", "--output", "out")
    assert outcome.code == 1 and [(row["objective"], row["met"]) for row in outcome.json["targets"]] == [(1.4, False)]
    assert pd.read_csv("out/growth.csv").objective.iloc[-1] == 1.351365


def test_a_benchmark_resumes(command):
    counting = _script("open(os.environ['BENCH_CALLS'], 'a').write('.'); " + _log(2 - 2**0.5))
    flags = "bench", EXAMPLES / "eigenvalue.cbf", "--scipsdp", counting, "--output", "out", "--json"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BENCH_CALLS", str(Path("calls").absolute()))
        first, again = command(*flags), command(*flags)
        assert first.code == 0 and first.json == again.json and Path("calls").read_text() == ".."
        command(*flags, "--time-limit", 99)
        assert Path("calls").read_text() == "...."
    assert "eigenvalue.cbf" in Path("out/bench.tex").read_text()


def test_the_score_takes_the_better_mode_of_each_file():
    def file(ours, lp, sdp, refuted=False):
        rows = [{"solver": "boxdro", "seconds": ours}]
        for mode, seconds in (("LP", lp), ("SDP", sdp)):
            wrong = refuted and mode == "LP"
            rows.append({"solver": "SCIP-SDP", "mode": mode, "formulation": None, "seconds": seconds, "refuted": wrong})
        return [row | {"status": "optimal" if row["seconds"] < 30 else "time_limit"} for row in rows]

    runs = [*file(1, 7, 3), *file(3, 31, 32), *file(33, 0, 15), *file(31, 31, 31), *file(0, 0, 1, refuted=True)]
    score = scores.score(runs, 30)
    assert [score[key] for key in ("files", "solved_by_either", "boxdro_solved", "scipsdp_solved")] == [5, 4, 3, 3]
    assert score["boxdro_seconds"] == pytest.approx((2 * 4 * 31 * 1) ** 0.25 - 1)
    assert score["scipsdp_seconds"] == pytest.approx((4 * 31 * 1 * 2) ** 0.25 - 1)
