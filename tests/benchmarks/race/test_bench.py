"""The benchmark against a real SCIP-SDP, and against scripts that fail as one might."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import boxdro
from boxdro.benchmarks import targets
from boxdro.benchmarks.race import proofs, scores
from boxdro.benchmarks.race import scipsdp as peer
from tests.support.problems import EXAMPLES

CASE = EXAMPLES / "bin.toml", "--steps", 10, "--lipschitz", 6.341872


def _fake_peer(body):
    """The path of a program that runs this line of Python when it is given a file to solve."""
    path = Path("peer; echo")
    path.write_text(f"#!{sys.executable}\nimport os, sys, time\nif '-f' in sys.argv:\n    {body}\n")
    path.chmod(0o755)
    return f"./{path}"


def _print_optimum(value):
    """A line of Python that prints the log of a solved problem."""
    log = (
        "SCIP Status : problem is solved [optimal solution found]\n"
        "Solving Time (sec) : 2.50\n"
        f"Primal Bound : {value:+e} (1 solutions)\n"
        f"Dual Bound : {value:+e}"
    )
    return f"print({log!r})"


def test_without_the_peer_our_side_runs_and_says_so(command):
    code, out, _ = command("bench", *CASE, "--output", "out")
    assert code == 0
    assert "SCIP-SDP was not run" in out and "clarabel" in out
    assert list(pd.read_csv("out/bench.csv").objective) == [2]
    assert Path("out/bench.png").exists()


def test_each_mode_and_form_is_tried(command):
    outcome = command("bench", *CASE, "--scipsdp", _fake_peer(_print_optimum(2)), "--json")
    _, *theirs = outcome.json["runs"]
    assert len({(run["mode"], run["formulation"]) for run in theirs}) == 6
    assert outcome.code == 0
    assert outcome.json["summary"][0]["scipsdp_seconds"] == 2.5


def test_another_optimum_fails_loudly(command):
    code, _, err = command("bench", *CASE, "--scipsdp", _fake_peer(_print_optimum(1.9)))
    assert code == 1
    assert "DISAGREE" in err


@pytest.mark.parametrize(("body", "status"), [("os.abort()", "crashed"), ("time.sleep(600)", "time_limit")])
def test_a_crash_or_a_hang_is_a_row(command, monkeypatch, body, status):
    monkeypatch.setattr(peer, "GRACE", 0)
    Path("files").mkdir()
    shutil.copy(EXAMPLES / "eigenvalue.cbf", "files")
    limit = 0.2 if status == "time_limit" else 60

    outcome = command("bench", "files", "--scipsdp", _fake_peer(body), "--time-limit", limit, "--json")
    _, *theirs = outcome.json["runs"]
    assert outcome.code == 0
    assert [run["status"] for run in theirs] == [status] * 2


def test_the_real_peer_agrees(command, scipsdp):
    outcome = command("bench", EXAMPLES / "eigenvalue.cbf", *CASE, "--scipsdp", scipsdp, "--json")
    assert outcome.code == 0
    assert all(row["ratio"] for row in outcome.json["summary"])
    assert "SCIP-SDP 4" in outcome.json["setup"][1]


def test_the_real_peer_reads_our_second_order_cones_and_not_exponential_ones(command, scipsdp):
    disc = (np.vstack([np.zeros(2), np.eye(2)]), [2.5, 0, 0])
    empty_row = ([[0, 0]], [0])
    problem = boxdro.misdp([3, 1], second_order=[disc], equalities=empty_row, integer=[0], constant=1, maximize=True)
    for name in ("disc.cbf", "disc.dat-s"):
        boxdro.export(problem, name)
    Path("exp.cbf").write_text("VER\n2\nOBJSENSE\nMIN\nVAR\n3 1\nEXP 3\n")

    report = command("bench", ".", "--scipsdp", scipsdp, "--json").json
    theirs = [run for run in report["runs"] if run["solver"] != "boxdro"]
    assert [run["agrees"] for run in theirs] == [True] * 4 + [None] * 2
    assert report["summary"][2]["scipsdp_best"] == "unreadable"
    assert report["score"]["files"] == 2


def test_a_missed_target_is_reported(command, monkeypatch):
    impossible = targets.SpeedTarget("bin", "--steps 10", seconds=0, megabytes=500)
    monkeypatch.setattr(targets, "TARGETS", [impossible])
    monkeypatch.setattr(targets, "WHOLE_PROCESS_TARGETS", ())
    monkeypatch.setattr(targets, "REPEATS", 1)
    monkeypatch.setattr(targets, "GROWTH_EXAMPLES", ["bin"])

    outcome = command("bench", "--targets", "--json", "--output", "out")
    assert outcome.code == 1
    assert [(row["objective"], row["met"]) for row in outcome.json["targets"]] == [(1.4, False)]
    assert pd.read_csv("out/growth.csv").objective.iloc[-1] == 1.351365


def test_a_benchmark_resumes(command, monkeypatch):
    calls = Path("calls").absolute()
    monkeypatch.setenv("BENCH_CALLS", str(calls))
    counting_peer = _fake_peer("open(os.environ['BENCH_CALLS'], 'a').write('.'); " + _print_optimum(2 - 2**0.5))
    flags = "bench", EXAMPLES / "eigenvalue.cbf", "--scipsdp", counting_peer, "--output", "out", "--json"

    first = command(*flags)
    again = command(*flags)
    assert first.code == 0
    assert first.json == again.json
    assert calls.read_text() == ".."

    command(*flags, "--time-limit", 99)
    assert calls.read_text() == "...."
    assert "eigenvalue.cbf" in Path("out/bench.tex").read_text()


def test_the_score_takes_the_better_mode_of_each_file():
    def run(solver, seconds, **columns):
        status = "optimal" if seconds < 30 else "time_limit"
        return {"solver": solver, "seconds": seconds, "status": status, **columns}

    def file(ours, lp, sdp, lp_refuted=False):
        return [
            run("boxdro", ours),
            run("SCIP-SDP", lp, mode="LP", formulation=None, refuted=lp_refuted),
            run("SCIP-SDP", sdp, mode="SDP", formulation=None, refuted=False),
        ]

    runs = [*file(1, 7, 3), *file(3, 31, 32), *file(33, 0, 15), *file(31, 31, 31), *file(0, 0, 1, lp_refuted=True)]
    score = scores.score(runs, time_limit=30)
    assert [score[key] for key in ("files", "solved_by_either", "boxdro_solved", "scipsdp_solved")] == [5, 4, 3, 3]

    # Each time is shifted by 1 s, and an unsolved file counts as 30 s.
    our_mean = (2 * 4 * 31 * 1) ** 0.25 - 1
    their_mean = (4 * 31 * 1 * 2) ** 0.25 - 1
    assert score["boxdro_seconds"] == pytest.approx(our_mean)
    assert score["scipsdp_seconds"] == pytest.approx(their_mean)


def _print_status(words):
    return f"print('SCIP Status : problem is solved [{words}]\\nSolving Time (sec) : 2.50')"


def _with_proofs(command, body, *case):
    case = case or [EXAMPLES / "eigenvalue.cbf"]  # whose maximum is 2 − √2
    return command("bench", *case, "--scipsdp", _fake_peer(body), "--output", "out", "--proofs", "--json")


@pytest.mark.parametrize(
    ("body", "finding"),
    [
        (_print_optimum(0.7), "SCIP-SDP's objective 0.7 is beyond the proved bound 0.5857"),
        (_print_optimum(0.5), "SCIP-SDP's bound 0.5 is refuted by an exactly feasible point that is worth 0.5857"),
        (_print_status("infeasible"), 'SCIP-SDP\'s "infeasible" is refuted by an exactly feasible point'),
        (_print_status("unbounded"), 'SCIP-SDP\'s "unbounded" is beyond the proved bound 0.5857'),
    ],
    ids=["objective", "bound", "infeasible", "unbounded"],
)
def test_a_proof_settles_a_disagreement(command, body, finding):
    outcome = _with_proofs(command, body)
    in_lp_mode, in_sdp_mode = outcome.json["proofs"]
    assert outcome.code == 1
    assert in_lp_mode | {"mode": "SDP"} == in_sdp_mode
    assert in_lp_mode["refuted"] == ["SCIP-SDP"]
    assert in_lp_mode["finding"].startswith(finding)
    assert finding in Path("out/bench.md").read_text()
    assert command("verify", in_lp_mode["proof"], "--problem", in_lp_mode["problem"]).code == 0


def test_a_proof_may_refute_us(command, monkeypatch):
    wrong = {"solver": "boxdro", "status": "optimal", "objective": 0.5, "bound": 0.5}
    monkeypatch.setattr(
        "boxdro.benchmarks.race.run._run_boxdro", lambda *_: wrong | {"nodes": 1, "backend": "clarabel", "seconds": 1.0}
    )
    outcome = _with_proofs(command, _print_optimum(2 - 2**0.5))
    assert [proof["refuted"] for proof in outcome.json["proofs"]] == [["boxdro"]] * 2


def test_a_point_that_misses_refutes_nothing(command):
    Path("thirds.dat-s").write_text(
        "1\n1\n-2\n1\n0 1 1 1 1\n1 1 1 1 0.33333333\n0 1 2 2 -5\n1 1 2 2 -1\n*INTEGER\n*1\n"
    )
    outcome = _with_proofs(command, _print_optimum(4), "thirds.dat-s")  # 3 misses its row by 1e-8
    proof, _ = outcome.json["proofs"]
    assert proof["verified"] and proof["miss"] > 0
    assert "SCIP-SDP" not in proof["refuted"]


def test_the_proof_is_about_the_file_that_the_peer_has_read(command, monkeypatch):
    disc = (np.vstack([np.zeros(2), np.eye(2)]), [2.5, 0, 0])
    boxdro.export(boxdro.misdp([3, 1], second_order=[disc], integer=[0], maximize=True), "disc.cbf")
    monkeypatch.setenv("BENCH_COPY", str(Path("read.cbf").absolute()))
    copying = "__import__('shutil').copy(sys.argv[-1], os.environ['BENCH_COPY']); " + _print_optimum(9)

    proof, _ = _with_proofs(command, copying, "disc.cbf").json["proofs"]
    assert Path(proof["problem"]).read_text() == Path("read.cbf").read_text() != Path("disc.cbf").read_text()
    assert proof["refuted"] == ["SCIP-SDP"]
    assert proof["bound"] == pytest.approx(7.5, rel=1e-5)


def test_without_a_proof_nothing_is_settled(command):
    Path("exp.cbf").write_text("VER\n2\nOBJSENSE\nMIN\nVAR\n3 1\nEXP 3\n")
    proof, _ = _with_proofs(command, _print_status("infeasible"), "exp.cbf").json["proofs"]
    assert (proof["proof"], proof["verified"], proof["refuted"]) == (None, False, [])
    assert proof["finding"].startswith("nothing is settled") and "exponential cone" in proof["finding"]


def test_a_stored_proof_is_checked_and_made_again_only_if_it_fails(command, monkeypatch):
    first = _with_proofs(command, _print_optimum(0.7)).json["proofs"]
    Path(first[0]["proof"]).write_text("cut off")
    assert _with_proofs(command, _print_optimum(0.7)).json["proofs"] == first
    monkeypatch.delattr(proofs, "solve")
    assert _with_proofs(command, _print_optimum(0.7)).json["proofs"] == first


def test_ctrl_c_during_a_proof_keeps_the_race(command, monkeypatch):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(proofs, "solve", interrupted)
    report = _with_proofs(command, _print_optimum(0.7)).json
    assert (len(report["disagreements"]), report["proofs"]) == (2, [])


def test_proofs_need_a_folder_and_a_disagreement(command):
    code, _, err = command("bench", *CASE, "--scipsdp", _fake_peer("pass"), "--proofs")
    assert code == 2 and "--output" in err
    outcome = _with_proofs(command, _print_optimum(2 - 2**0.5))
    assert (outcome.code, outcome.json["proofs"]) == (0, [])
    assert not Path("out/proofs").exists()
