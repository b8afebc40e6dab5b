"""What makes a comparison fair: each problem's own optimum, parameters, the spread and the paired tests."""

import math
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import boxdro
from boxdro.benchmarks.compare.plan import _setting_values
from boxdro.benchmarks.compare.summary import summarise
from boxdro.bnb.plugins.parameters import listed_plugins, split_parameters
from boxdro.bnb.settings import Settings
from boxdro.plots.benchmarks import profile

EXAMPLES = Path(__file__).parents[3] / "examples"
RULES = """
class Nth:
    def __init__(self, place=0):
        self.place = place

    def branch(self, node):
        return node.split(node.candidates[self.place])


def failing(node, text="nothing"):
    raise RuntimeError(text)
"""


def _run(configuration, instance, nodes, seed=0, status="optimal", gap=0.0):
    work = {"nodes": nodes, "sdp_solves": nodes, "rule_calls": nodes // 2, "seconds": nodes / 100}
    labels = {"configuration": configuration, "instance": instance, "seed": seed}
    return labels | work | {"status": status, "gap": gap, "primal_dual_integral": nodes / 200}


def _branching_problem(seed=0):
    return boxdro.instance("dense-random", size=10, seed=seed)


def test_six_wins_of_six_have_the_chance_of_six_equal_coins():
    rows = []
    for instance in range(6):
        rows += [_run("first", instance, 100), _run("better", instance, 90 - instance), _run("same", instance, 100)]
    first, better, same = summarise(rows)
    assert first["p_nodes"] is None
    assert better["p_nodes"] == pytest.approx(2 / 2**6, rel=1e-2)
    assert same["p_nodes"] == 1


def test_seeds_that_change_nothing_are_no_evidence():
    rows = [_run(name, "one", nodes, seed) for seed in range(20) for name, nodes in (("first", 100), ("other", 50))]
    _, other = summarise(rows)
    assert (other["p_nodes"], other["p_seconds"], other["spread"]) == (1, 1, 1)


def test_the_spread_is_within_an_instance_and_the_gap_is_capped():
    rows = [_run("rule", "small", 0, 0), _run("rule", "small", 30, 1, "time_limit", gap=7.0)]
    rows += [_run("rule", "large", 990, 0, "time_limit", gap=None), _run("rule", "large", 3990, 1, "cutoff", gap=None)]
    (line,) = summarise(rows)
    assert line["spread"] == pytest.approx(4 ** math.sqrt(0.5), rel=1e-2)
    assert (line["gap"], line["solved"]) == (0.5, 2)


def test_the_profile_shows_something_when_nothing_is_solved():
    rows = [_run("first", "one", 10, status="time_limit", gap=0.2), _run("b", "one", 20, status="time_limit", gap=None)]
    figure = Figure()
    profile(figure, rows)
    assert all(line.get_ydata().max() == 1 for axes in figure.axes for line in axes.lines)


@pytest.mark.parametrize("key", ["cutoff", "start"])
def test_each_problem_gets_its_own_optimum_and_the_folder_resumes(key, tmp_path):
    problems = {seed: _branching_problem(seed) for seed in range(2)}
    options = {"branching": "most-infeasible", "seeds": 2, key: "best"}
    comparison = boxdro.compare(problems, tmp_path, **options)
    assert not comparison.disagreements
    for run in comparison.runs:
        problem = problems[int(run["instance"])]
        best = boxdro.solve(problem)
        given = {"cutoff": best.objective, "start": best}[key]
        alone = boxdro.solve(problem, branching="most-infeasible", seed=run["seed"], **{key: given})
        assert (run["status"], run["nodes"]) == ("optimal", alone.nodes)
        assert run["rule_calls"] == alone.statistics["rule_calls"] > 0
    assert boxdro.compare(problems, tmp_path, **options).runs == comparison.runs


def test_only_a_given_cutoff_or_start_enters_a_runs_name():
    assert not {"cutoff", "start"} & _setting_values(Settings()).keys()
    variants = [{}, {"cutoff": 0}, {"cutoff": 1}, {"start": [0, 1]}, {"start": [1, 0]}]
    assert len({str(_setting_values(Settings(**options))) for options in variants}) == len(variants)


def test_a_rule_that_is_never_asked_is_pointed_out():
    problem = boxdro.misdp([1.0], lower=0.5, integer=True)
    with pytest.warns(UserWarning, match="never asked"):
        boxdro.solve(problem, branching=lambda node: 1 / 0)
    with pytest.warns(UserWarning, match="never asked under random"):
        boxdro.compare(problem, branching="random")


def test_parameters_in_a_list_of_rules():
    text = r"a:x=1,y=-.5, b,C:\runs\lr=1\r.py:C:on=True,name=__import__('os'),m:d"
    assert [split_parameters(name) for name in listed_plugins(text)] == [
        ("a", {"x": 1, "y": -0.5}),
        ("b", {}),
        (r"C:\runs\lr=1\r.py:C", {"on": True, "name": "__import__('os')"}),
        ("m:d", {}),
    ]


def test_parameters_reach_classes_functions_and_built_in_rules(tmp_path):
    file = tmp_path / "rules.py"
    file.write_text(RULES)
    problem = _branching_problem()
    labels = [f"{file}:Nth:place=-1", "reliability:history=1,probes=2"]
    comparison = boxdro.compare(problem, branching=",".join(labels))
    assert [line["configuration"] for line in comparison.summary] == labels
    last = boxdro.solve(problem, branching=lambda node: node.split(node.candidates[-1]))
    assert comparison.runs[0]["nodes"] == last.nodes
    with pytest.raises(boxdro.InputError, match=r"RuntimeError.*: hello"):
        boxdro.solve(problem, branching=f"{file}:failing:text=hello")


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("reliability:histry=1", "no parameter 'histry'.*'history'"),
        ("reliability:history=many", "needs a number"),
        ("reliability:history=1,history=2", "each key once"),
        ("random:x=1", "it takes none"),
    ],
)
def test_a_wrong_parameter_is_refused(rule, message):
    with pytest.raises(boxdro.InputError, match=message):
        boxdro.solve(EXAMPLES / "eigenvalue.cbf", branching=rule)
