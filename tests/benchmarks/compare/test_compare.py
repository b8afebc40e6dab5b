import dataclasses
import shutil
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

import boxdro
from boxdro.benchmarks import agreement, families, tolerances
from boxdro.benchmarks.compare import run as compare
from boxdro.benchmarks.tables import shifted_geometric_mean, write_latex
from boxdro.bnb.solve import capabilities_of, solve
from tests.support.problems import EXAMPLES


def test_rules_by_instances_by_seeds(command):
    rules = ["--branching", "widest,random", "--selection", "best-bound,plunge", "--seeds", 2, "--output", "out"]
    code, out, _ = command("compare", EXAMPLES / "bin.toml", "--family", "nested:m=1,steps=20,n=2", *rules)
    runs, summary = pd.read_csv("out/runs.csv"), pd.read_csv("out/summary.csv").set_index("configuration")
    assert code == 0 and len(runs) == 24 and list(summary.solved) == [6] * 4 and "random / plunge" in out
    nodes = runs[runs.configuration == "random / plunge"].nodes
    assert summary.nodes["random / plunge"] == pytest.approx((nodes + 10).prod() ** (1 / 6) - 10, rel=5e-3)
    assert (runs.primal_dual_integral <= runs.seconds).all()
    assert Path("out/profile.png").read_bytes().startswith(b"\x89PNG")


def test_by_default_every_rule_that_suits_all_the_files(command):
    summary = command("compare", EXAMPLES / "eigenvalue.cbf", EXAMPLES / "bin.toml", "--steps", 5, "--json").json[
        "summary"
    ]
    assert [row["configuration"] for row in summary] == ["objective", "pseudocost", "strong", "reliability", "random"]


@pytest.mark.parametrize("name", ["bin.toml", "eigenvalue.cbf"])
def test_an_ablation_flips_each_switch_and_lever(command, monkeypatch, name):
    used, levers = [], capabilities_of(boxdro.load(EXAMPLES / name)).levers
    monkeypatch.setattr(compare, "solve", lambda problem, settings: used.append(settings) or solve(problem, settings))
    outcome = command("compare", EXAMPLES / name, "--steps", 20, "--ablate", "--json")
    flips = {"no propagation": {"propagation": False}, "no cut reuse": {"cut_reuse": False}}
    if name == "bin.toml":
        flips["with coarse start"] = {"coarse_start": True}
    flips |= {f"without {lever.name}": {"without": (lever.name,)} for lever in levers if not lever.option}
    assert outcome.code == 0 and [row["configuration"] for row in outcome.json["summary"]] == ["default", *flips]
    plain = [dataclasses.replace(settings, observers=()) for settings in used]
    assert plain[1:] == [dataclasses.replace(plain[0], **flip) for flip in flips.values()]


def test_disagreeing_optima_fail_loudly(command, monkeypatch):
    def solve(problem, settings, solve=compare.solve):
        result, error = solve(problem, settings), 0.01 * (settings.branching == "strong")
        return dataclasses.replace(result, objective=result.objective + error, bound=result.bound + error)

    monkeypatch.setattr(compare, "solve", solve)
    code, _, err = command("compare", EXAMPLES / "bin.toml", "--steps", 10, "--branching", "widest,strong")
    assert code == 1 and "DISAGREE" in err and "1.41" in err


def test_the_measures():
    assert shifted_geometric_mean([0, 30], 10) == pytest.approx(10)
    integral = compare.PrimalDualIntegral()
    for seconds, objective, bound in ((1, None, 2), (2, 4, 2), (4, 4, 3)):
        integral.notify(SimpleNamespace(seconds=seconds, objective=objective, bound=bound))
    assert integral.until(8) == 2 + 2 * 0.5 + 4 * 0.25


@pytest.mark.parametrize("family", families.FAMILIES)
def test_families_are_seeded_and_solvable(family):
    options = {"dimension": 1, "boxes": 2, "confidence": 2}
    assert boxdro.instance(family, **options) == boxdro.instance(family, **options)
    assert boxdro.instance(family, **options) != boxdro.instance(family, **options, seed=1)
    assert boxdro.solve(boxdro.instance(family, **options), steps=12).robust


RULES = """
from helper import POSITION

def chosen(node):
    return node.split(node.candidates[POSITION])

def broken(node):
    raise ValueError("no idea")
"""
QUICK = "compare", EXAMPLES / "tiers.toml", "--steps", 16, "--output", "out"


def _stamps():
    return {path.name: path.stat().st_ino for path in Path("out/runs").glob("*.json")}


@pytest.fixture
def rules(command):
    Path("rules.py").write_text(RULES)
    Path("helper.py").write_text("POSITION = 0")


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_rule_that_raises_is_a_row_that_names_it(command, rules, jobs):
    outcome = command(*QUICK, "--branching", "rules.py:broken,rules.py:chosen", "--jobs", jobs, "--json")
    failed, good = outcome.json["runs"]
    assert (outcome.code, failed["status"], good["status"]) == (3, "error", "optimal")
    assert "rules.py:broken raised ValueError" in failed["message"] and "no idea" in outcome.err
    assert [(row["solved"], row["errors"]) for row in outcome.json["summary"]] == [(0, 1), (1, 0)]
    assert Path("out/profile.png").exists() and "rules.py:broken & 0 & 1" in Path("out/summary.tex").read_text()


def test_a_folder_resumes_and_reuses_only_what_is_unchanged(command, rules):
    def made(*flags):
        before = _stamps()
        outcome = command(*QUICK, "--branching", "widest,rules.py:chosen", *flags, "--json")
        assert outcome.code == 0 and len(pd.read_csv("out/runs.csv")) == len(outcome.json["runs"])
        return len(_stamps().items() - before.items())

    assert [made(), made(), made("--seeds", 2)] == [2, 0, 2]
    Path("helper.py").write_text("POSITION = -1")
    assert [made(), made("--gap", 0.5)] == [1, 2]
    for path in Path("out/runs").iterdir():
        path.write_text(path.read_text().replace('"nodes": ', '"nodes": 1'))
    assert made() == 2


def test_an_interrupted_comparison_keeps_its_runs(command):
    calls = []

    def impatient(event):
        calls.append(event.node == 0)
        if sum(calls) == 2:
            raise KeyboardInterrupt

    flags = {"problems": EXAMPLES / "tiers.toml", "output": "out", "steps": 8, "branching": ["widest", "objective"]}
    with pytest.warns(UserWarning, match="interrupted"):
        first = boxdro.compare(**flags, observers=[impatient])
    again = boxdro.compare(**flags)
    assert first.interrupted and not again.interrupted and [len(first.runs), len(again.runs)] == [1, 2]
    assert again.runs[0] == first.runs[0]


def test_from_python_with_objects(command):
    class Position:
        def __init__(self, position, note=""):
            self.position, self.note, self.calls = position, note, 0

        def branch(self, node):
            self.calls += 1
            return node.split(node.candidates[self.position])

    problems = {"tiers": boxdro.load(EXAMPLES / "tiers.toml"), "general": boxdro.load(EXAMPLES / "eigenvalue.cbf")}
    done = boxdro.compare(problems, "out", branching=[Position(0), Position(-1)], steps=8)
    assert [row["configuration"] for row in done.summary] == ["Position", "Position #2"] and not done.disagreements
    assert list(pd.DataFrame(done.runs).instance) == ["tiers", "tiers", "general", "general"] and "| solved" in repr(
        done
    )
    before = _stamps()
    boxdro.compare(
        problems, "out", branching={"Position": Position(0), "Position #2": Position(-1, "another")}, steps=8
    )
    assert _stamps().items() > before.items() and len(_stamps()) == 6


def test_a_folder_stands_for_its_problems(command):
    Path("files").mkdir()
    for name in ("bin.toml", "eigenvalue.cbf"):
        shutil.copy(EXAMPLES / name, "files")
    Path("files/notes.json").write_text("[]")
    runs = command("compare", "files", "--branching", "objective", "--json").json["runs"]
    assert [Path(run["instance"]).name for run in runs] == ["bin.toml", "eigenvalue.cbf"]


def test_bad_input_is_one_error(command):
    for flags, reason in ((["--steps", "many"], "steps"), (["--without", "wings"], "wings"), (["--seeds", 0], "seeds")):
        outcome = command("compare", EXAMPLES / "bin.toml", *flags)
        assert outcome.code == 2 and reason in outcome.err


def test_names_are_text_in_latex(tmp_path):
    write_latex(tmp_path / "t.tex", [{"the_name": "[a]_b & 5% \\input{x} ~^$#", "time": -1.5e-9}], ["a\nnote"])
    assert (tmp_path / "t.tex").read_text().splitlines()[:6:5] == [
        "% a note",
        r"{[}a]\_b \& 5\% \textbackslash{}input\{x\} \textasciitilde{}\textasciicircum{}\$\# & $-1.5 \cdot 10^{-9}$ \\",
    ]


@pytest.mark.parametrize("scale", [1e-12, 1.0, 1e12])
def test_a_contradiction_is_seen_in_any_units(scale):
    def claim(value):
        return {"status": "optimal", "objective": value * scale, "bound": value * scale}

    size = agreement.unit(boxdro.misdp([scale]))
    verdicts = [agreement.contradicts(claim(a), claim(b), 1, tolerances.OURS, size) for a, b in ((1, 1.01), (0, 1e-9))]
    assert verdicts == [True, False]
