"""Cutoffs and starts, against enumeration."""

import dataclasses
import itertools
import json
from pathlib import Path

import numpy as np
import pytest

import boxdro
from boxdro import cli

EXAMPLES = Path(__file__).parents[2] / "examples"
COUNT = 6  # of binary variables


def _eigenvalue_problem(seed, maximize=False, unit=1.0):
    """Binaries x and a real t ≥ λ_max(Σ x_i·A_i), with the objective of each x."""
    rng = np.random.default_rng(seed)
    matrices = rng.normal(size=(COUNT, 3, 3))
    matrices += matrices.transpose(0, 2, 1)
    sign = -unit if maximize else unit
    cost = sign * np.r_[rng.uniform(-2, 0, COUNT), 1.0]
    problem = boxdro.misdp(
        cost,
        psd=[[None, *-matrices, np.eye(3)]],
        equalities=([[1] * COUNT + [0]], [3]),
        lower=[0] * COUNT + [-np.inf],
        upper=[1] * COUNT + [np.inf],
        integer=range(COUNT),
        maximize=maximize,
    )
    values = {}
    for x in itertools.product((0, 1), repeat=COUNT):
        if sum(x) == 3:
            values[x] = cost @ [*x, np.linalg.eigvalsh(np.tensordot(x, matrices, 1))[-1]]
    return problem, values


def _knapsack(seed, constant):
    rng = np.random.default_rng(seed)
    profits = rng.integers(5, 30, COUNT)
    weights = rng.integers(5, 30, COUNT)
    room = weights.sum() // 2
    problem = boxdro.misdp(
        profits, inequalities=([weights], [room]), lower=0, upper=1, integer=True, constant=constant, maximize=True
    )
    best = max(profits @ x for x in itertools.product((0, 1), repeat=COUNT) if weights @ x <= room)
    return problem, constant + best


@pytest.mark.parametrize("seed", range(8))
def test_a_cutoff_keeps_the_optimum_and_nothing_worse(seed):
    problem, values = _eigenvalue_problem(seed, maximize=seed % 2, unit=10.0 ** (3 * (seed % 3 - 1)))
    sense = problem.sense
    best = sense * min(sense * value for value in values.values())
    for gap in (0, 0.5):
        result = boxdro.solve(problem, cutoff=best, gap=gap, seed=seed)
        assert result.status == "optimal"
        assert result.objective == pytest.approx(best, rel=1e-5)

    beyond = best - sense * 1e-4 * abs(best)
    result = boxdro.solve(problem, cutoff=beyond, gap=0.5)
    assert (result.status, result.objective, result.x) == ("cutoff", None, None)
    assert sense * beyond < sense * result.bound <= sense * best + 1e-6 * abs(best)
    assert "nothing is as good as the cutoff" in result.message


@pytest.mark.parametrize(("seed", "constant"), [(0, 0.0), (1, 0.25), (2, 1e7), (3, -60.0)])
def test_a_cutoff_on_a_grid_of_values(seed, constant):
    problem, best = _knapsack(seed, constant)
    for cutoff in (best, best - 0.5):
        assert boxdro.solve(problem, cutoff=cutoff, abs_gap=10).objective == best
    for cutoff in (best + 1e-3, best + 1):
        result = boxdro.solve(problem, cutoff=cutoff)
        assert result.status == "cutoff"
        assert best <= result.bound < cutoff


def test_a_cutoff_of_zero():
    problem = boxdro.misdp([1.0, 0.0], psd=[[np.diag([0, 1]), np.diag([1, 0]), np.diag([0, 1])]], integer=[1])
    assert boxdro.solve(problem, cutoff=0).objective == 0
    assert boxdro.solve(problem, cutoff=-1e-3).status == "cutoff"


@pytest.mark.parametrize("options", [{"cutoff": -5}, {"start": [1, 1]}, {"cutoff": -5, "start": [1, 1]}])
def test_an_unbounded_problem_stays_unbounded(options):
    problem = boxdro.misdp([-1.0, 0.0], inequalities=([[1, -1]], [0.5]), lower=0, integer=[1])
    assert boxdro.solve(problem, **options).status == "unbounded"


def test_a_stopped_solve_reports_no_answer_worse_than_the_cutoff():
    problem, values = _eigenvalue_problem(0)
    worst = max(values, key=values.get)
    result = boxdro.solve(problem, cutoff=min(values.values()), start=worst, node_limit=0)
    assert (result.status, result.objective) == ("node_limit", None)
    assert "not ruled out" in result.message


@pytest.mark.parametrize("lattice", [{"steps": 20}, {"continuous": True}])
def test_a_box_problem_under_a_cutoff_and_from_a_start(lattice):
    file = EXAMPLES / "tolerance.toml"
    best = boxdro.solve(file, **lattice)
    assert boxdro.solve(file, cutoff=best.objective, **lattice).objective <= best.objective * (1 + 1e-6)
    missed = boxdro.solve(file, cutoff=0.99 * best.objective, **lattice)
    assert (missed.status, missed.boxes, missed.robust) == ("cutoff", (), False)
    assert missed.bound <= best.objective

    started = boxdro.solve(file, start=best, node_limit=0, **lattice)
    assert started.statistics["start"] == {"objective": pytest.approx(best.objective), "reason": None}
    assert boxdro.verify(started)


def test_boxes_from_another_lattice_are_rounded_and_boxes_that_fail_are_not_used():
    file = EXAMPLES / "tolerance.toml"
    fine = boxdro.solve(file, steps=200)
    best = boxdro.solve(file, steps=20)
    assert boxdro.solve(file, start=fine, steps=20).statistics["start"]["objective"] >= best.objective

    (box,) = best.boxes
    flat = dataclasses.replace(best, boxes=(dataclasses.replace(box, upper=box.lower),))
    with pytest.warns(UserWarning, match="the start is not used"):
        assert boxdro.solve(file, start=flat, steps=20).objective == best.objective


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("real_value", [(), (None,), (np.nan,), (-1e3,), (1e3,)])
def test_the_integer_values_of_a_start_will_do(seed, real_value):
    problem, values = _eigenvalue_problem(seed)
    worst = max(values, key=values.get)
    result = boxdro.solve(problem, start=[*worst, *real_value], node_limit=0, seed=seed)
    assert result.x[:COUNT] == worst
    assert result.objective == pytest.approx(values[worst], rel=1e-5)
    assert boxdro.solve(problem, start=worst).objective == pytest.approx(min(values.values()), rel=1e-5)


def test_a_start_may_leave_integer_variables_open():
    problem, values = _eigenvalue_problem(0)
    result = boxdro.solve(problem, start=[1, 0, None, None, None, None], node_limit=0)
    assert result.objective == pytest.approx(min(value for x, value in values.items() if x[:2] == (1, 0)), rel=1e-5)


@pytest.mark.parametrize(("start", "reason"), [([1] * 6, "no feasible point has"), ([0.5] * 6, r"x\[0\] is an int")])
def test_an_infeasible_start_gives_a_warning(start, reason):
    problem, values = _eigenvalue_problem(0)
    with pytest.warns(UserWarning, match=f"the start is not used: {reason}"):
        result = boxdro.solve(problem, start=start)
    assert result.objective == pytest.approx(min(values.values()), rel=1e-5)


@pytest.mark.parametrize("start", [[1, 0], [[1], [0, 1]], ["a"] * 6, [np.inf] * 6, [1j] * 6, {0: 1}, "no-file.json"])
def test_a_start_of_the_wrong_form_is_refused(start):
    problem, _ = _eigenvalue_problem(0)
    for given in (problem, EXAMPLES / "tolerance.toml"):
        with pytest.raises(boxdro.InputError, match="start: "):
            boxdro.solve(given, start=start)


@pytest.mark.parametrize("cutoff", [np.nan, np.inf, "best", True])
def test_a_cutoff_is_a_finite_number(cutoff):
    with pytest.raises(boxdro.InputError, match="cutoff: "):
        boxdro.solve(EXAMPLES / "eigenvalue.cbf", cutoff=cutoff)


@pytest.mark.parametrize("arguments", [["eigenvalue.cbf"], ["tolerance.toml", "--steps", "20"]])
def test_the_command_line_with_files_and_a_proof(arguments, tmp_path, capsys):
    file = str(EXAMPLES / arguments[0])
    solve = ["solve", file, *arguments[1:], "--json"]
    saved = str(tmp_path / "result.json")
    assert cli.main([*solve, "--output", saved]) == 0
    best = json.loads(capsys.readouterr().out)["objective"]
    assert cli.main([*solve, "--start", saved, "--node-limit", "0"]) == 3
    assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(best)

    sense = boxdro.load(file).sense
    cutoff = best - sense * 0.1
    proof = str(tmp_path / "cutoff.proof")
    assert cli.main([*solve, "--cutoff", f"{cutoff:e}", "--output", saved, "--proof", proof]) == 0
    assert boxdro.Result.load(saved).status == "cutoff"
    assert sense * boxdro.verify(proof, problem=file).bound > sense * cutoff
    assert cli.main([*solve, "--cutoff", "-1e3"]) == 0
    assert cli.main([*solve, "--start", saved]) == 2


def test_a_sweep_keeps_to_its_cutoff(tmp_path):
    file = EXAMPLES / "tolerance.toml"
    cutoff = boxdro.solve(file, steps=200).objective
    sweep = boxdro.sweep(file, tmp_path, steps=[20, 200], cutoff=cutoff)
    assert [row["status"] for row in sweep.rows()] == ["cutoff", "optimal"]
    boxdro.plot(sweep)
    with pytest.raises(boxdro.InputError, match="holds a sweep with cutoff"):
        boxdro.sweep(file, tmp_path, steps=[20, 200])
