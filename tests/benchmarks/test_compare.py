import dataclasses
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

import boxdro
from boxdro.benchmarks import compare, families
from boxdro.benchmarks.tables import shifted_geometric_mean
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


def test_an_ablation_flips_each_switch(command):
    runs = command("compare", EXAMPLES / "bin.toml", "--ablate", "--json").json["runs"]
    assert len({run["sdp_solves"] for run in runs}) == len(runs) == 4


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
