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
from boxdro.bnb.levers import WITH_OPTIONS
from boxdro.bnb.solve import capabilities_of, solve
from tests.support.problems import EXAMPLES

RULES = """
from helper import POSITION

def chosen(node):
    return node.split(node.candidates[POSITION])

def broken(node):
    raise ValueError("no idea")
"""
QUICK = "compare", EXAMPLES / "tiers.toml", "--steps", 16, "--output", "out"


def _run_files():
    """The inode of each stored run, which changes when the run is made again."""
    return {path.name: path.stat().st_ino for path in Path("out/runs").glob("*.json")}


def _configurations(summary):
    return [row["configuration"] for row in summary]


@pytest.fixture
def rules(command):
    Path("rules.py").write_text(RULES)
    Path("helper.py").write_text("POSITION = 0")


def test_rules_by_instances_by_seeds(command):
    flags = ["--branching", "widest,random", "--selection", "best-bound,plunge", "--seeds", 2, "--output", "out"]
    code, out, _ = command("compare", EXAMPLES / "bin.toml", "--family", "nested:m=1,steps=20,n=2", *flags)
    runs = pd.read_csv("out/runs.csv")
    summary = pd.read_csv("out/summary.csv").set_index("configuration")
    assert code == 0
    assert len(runs) == 24
    assert list(summary.solved) == [6] * 4
    assert "random / plunge" in out

    nodes = runs[runs.configuration == "random / plunge"].nodes
    mean_nodes = (nodes + 10).prod() ** (1 / 6) - 10
    assert summary.nodes["random / plunge"] == pytest.approx(mean_nodes, rel=5e-3)
    assert (runs.primal_dual_integral <= runs.seconds).all()
    assert Path("out/profile.png").read_bytes().startswith(b"\x89PNG")


def test_by_default_every_rule_that_suits_all_the_files(command):
    outcome = command("compare", EXAMPLES / "eigenvalue.cbf", EXAMPLES / "bin.toml", "--steps", 5, "--json")
    assert _configurations(outcome.json["summary"]) == ["objective", "pseudocost", "strong", "reliability", "random"]


@pytest.mark.parametrize("name", ["bin.toml", "eigenvalue.cbf"])
def test_an_ablation_flips_each_switch_and_lever(command, monkeypatch, name):
    used = []

    def recording_solve(problem, settings):
        used.append(dataclasses.replace(settings, observers=()))
        return solve(problem, settings)

    monkeypatch.setattr(compare, "solve", recording_solve)
    outcome = command("compare", EXAMPLES / name, "--steps", 20, "--ablate", "--json")

    flips = {"no propagation": {"propagation": False}, "no cut reuse": {"cut_reuse": False}}
    if name == "bin.toml":
        flips["with coarse start"] = {"coarse_start": True}
    for lever in capabilities_of(boxdro.load(EXAMPLES / name)).levers:
        if not lever.option:
            flips[f"without {lever.name}"] = {"without": (lever.name,)}

    assert outcome.code == 0
    assert _configurations(outcome.json["summary"]) == ["default", *flips]
    default, *ablated = used
    assert ablated == [dataclasses.replace(default, **flip) for flip in flips.values()]


def test_each_ablated_run_is_a_different_search_for_the_same_optimum():
    # Every lever has work here: the boxes are interchangeable, a confidence set has a least mass, one limit is
    # one-sided, and the lattice is fine enough for a coarse start.
    overlap = boxdro.instance("overlap", dimension=1, boxes=3, confidence=1, seed=5)
    limit = boxdro.Box("limit", weight=0)
    cost = sum(box.width[0] for box in overlap.boxes) + limit.upper[0]
    constraints = [limit.probability() >= 0.5]
    problem = dataclasses.replace(overlap, boxes=[*overlap.boxes, limit], minimize=cost, constraints=constraints)
    runs = boxdro.compare(problem, ablate=True, steps=32, backend="schur", time_limit=600).runs
    default = runs[0]
    assert len(runs) == 1 + len(capabilities_of(problem).levers)

    for run in runs:
        assert run["status"] == "optimal"
        assert run["objective"] == pytest.approx(default["objective"], rel=1e-12)
        assert run["nodes"] > 1
    for run in runs[1:]:
        assert (run["nodes"], run["sdp_solves"]) != (default["nodes"], default["sdp_solves"]), run["configuration"]
    with_options = runs[: 1 + len(WITH_OPTIONS)]
    assert len({run["sdp_solves"] for run in with_options}) == len(with_options)


def test_disagreeing_optima_fail_loudly(command, monkeypatch):
    def solve_wrongly_with_strong_branching(problem, settings):
        result = solve(problem, settings)
        error = 0.01 if settings.branching == "strong" else 0.0
        return dataclasses.replace(result, objective=result.objective + error, bound=result.bound + error)

    monkeypatch.setattr(compare, "solve", solve_wrongly_with_strong_branching)
    code, _, err = command("compare", EXAMPLES / "bin.toml", "--steps", 10, "--branching", "widest,strong")
    assert code == 1
    assert "DISAGREE" in err and "1.41" in err


def test_the_measures():
    assert shifted_geometric_mean([0, 30], 10) == pytest.approx(10)

    integral = compare.PrimalDualIntegral()
    for seconds, objective, bound in ((1, None, 2), (2, 4, 2), (4, 4, 3)):
        integral.notify(SimpleNamespace(seconds=seconds, objective=objective, bound=bound))
    assert integral.until(8) == 2 + 2 * 0.5 + 4 * 0.25


@pytest.mark.parametrize("family", families.FAMILIES)
def test_families_are_seeded_and_solvable(family):
    sizes = {"dimension": 1, "boxes": 2, "confidence": 2}
    problem = boxdro.instance(family, **sizes)
    assert problem == boxdro.instance(family, **sizes)
    assert problem != boxdro.instance(family, **sizes, seed=1)
    assert boxdro.solve(problem, steps=12).robust


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_rule_that_raises_is_a_row_that_names_it(command, rules, jobs):
    outcome = command(*QUICK, "--branching", "rules.py:broken,rules.py:chosen", "--jobs", jobs, "--json")
    failed, good = outcome.json["runs"]
    assert (outcome.code, failed["status"], good["status"]) == (3, "error", "optimal")
    assert "rules.py:broken raised ValueError" in failed["message"]
    assert "no idea" in outcome.err
    assert [(row["solved"], row["errors"]) for row in outcome.json["summary"]] == [(0, 1), (1, 0)]
    assert Path("out/profile.png").exists()
    assert "rules.py:broken & 0 & 1" in Path("out/summary.tex").read_text()


def test_a_folder_resumes_and_reuses_only_what_is_unchanged(command, rules):
    def runs_made(*flags):
        before = _run_files()
        outcome = command(*QUICK, "--branching", "widest,rules.py:chosen", *flags, "--json")
        assert outcome.code == 0
        assert len(pd.read_csv("out/runs.csv")) == len(outcome.json["runs"])
        return len(_run_files().items() - before.items())

    assert runs_made() == 2
    assert runs_made() == 0
    assert runs_made("--seeds", 2) == 2

    Path("helper.py").write_text("POSITION = -1")
    assert runs_made() == 1
    assert runs_made("--gap", 0.5) == 2

    for path in Path("out/runs").iterdir():
        path.write_text(path.read_text().replace('"nodes": ', '"nodes": 1'))
    assert runs_made() == 2


def test_an_interrupted_comparison_keeps_its_runs(command):
    was_root = []

    def interrupt_second_run(event):
        was_root.append(event.node == 0)
        if sum(was_root) == 2:
            raise KeyboardInterrupt

    options = {"problems": EXAMPLES / "tiers.toml", "output": "out", "steps": 8, "branching": ["widest", "objective"]}
    with pytest.warns(UserWarning, match="interrupted"):
        first = boxdro.compare(**options, observers=[interrupt_second_run])
    again = boxdro.compare(**options)
    assert first.interrupted and len(first.runs) == 1
    assert not again.interrupted and len(again.runs) == 2
    assert again.runs[0] == first.runs[0]


def test_from_python_with_objects(command):
    class Position:
        def __init__(self, position, note=""):
            self.position = position
            self.note = note
            self.calls = 0

        def branch(self, node):
            self.calls += 1
            return node.split(node.candidates[self.position])

    problems = {"tiers": boxdro.load(EXAMPLES / "tiers.toml"), "general": boxdro.load(EXAMPLES / "eigenvalue.cbf")}
    comparison = boxdro.compare(problems, "out", branching=[Position(0), Position(-1)], steps=8)
    assert _configurations(comparison.summary) == ["Position", "Position #2"]
    assert not comparison.disagreements
    assert list(pd.DataFrame(comparison.runs).instance) == ["tiers", "tiers", "general", "general"]
    assert "| solved" in repr(comparison)

    before = _run_files()
    one_changed = {"Position": Position(0), "Position #2": Position(-1, "another")}
    boxdro.compare(problems, "out", branching=one_changed, steps=8)
    after = _run_files()
    assert after.items() > before.items()
    assert len(after) == 6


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
        assert outcome.code == 2
        assert reason in outcome.err


def test_names_are_text_in_latex(tmp_path):
    path = tmp_path / "t.tex"
    write_latex(path, [{"the_name": "[a]_b & 5% \\input{x} ~^$#", "time": -1.5e-9}], notes=["a\nnote"])
    lines = path.read_text().splitlines()
    assert lines[0] == "% a note"
    assert lines[5] == (
        r"{[}a]\_b \& 5\% \textbackslash{}input\{x\} \textasciitilde{}\textasciicircum{}\$\# & $-1.5 \cdot 10^{-9}$ \\"
    )


@pytest.mark.parametrize("scale", [1e-12, 1.0, 1e12])
def test_a_contradiction_is_seen_in_any_units(scale):
    unit = agreement.objective_unit(boxdro.misdp([scale]))

    def claim(value):
        return {"status": "optimal", "objective": value * scale, "bound": value * scale}

    def contradicts(first, second):
        return agreement.contradicts(claim(first), claim(second), sense=1, tolerance=tolerances.OURS, unit=unit)

    assert contradicts(1, 1.01)
    assert not contradicts(0, 1e-9)
