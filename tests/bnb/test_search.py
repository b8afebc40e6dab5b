"""The search loop: limits, interrupts, failing solvers and repeatability."""

import itertools
import os
import signal
import time

import numpy as np
import pytest

import boxdro
from boxdro.relaxations.conic.backends.clarabel import ClarabelBackend
from boxdro.relaxations.conic.interface import BackendStatus, ConicSolution
from tests.support.problems import EXAMPLES, example

HARD = {"problem": example("bin"), "steps": 10_000, "backend": "clarabel", "without": ["descent", "sliding-cuts"]}
BEST = 1.3514


def _assert_valid(result, best=BEST):
    assert result.bound is None or result.bound <= best + 1e-9
    assert result.objective is None or (result.objective >= best - 1e-9 and boxdro.verify(result))


@pytest.mark.parametrize(("name", "steps", "best"), [("bin", 10_000, BEST), ("penalty", 50, -0.5)])
def test_the_bound_and_the_incumbent_hold_and_close_in_at_every_node(name, steps, best):
    events = []
    sense = example(name).sense
    boxdro.solve(example(name), steps=steps, observers=[events.append], selection="depth-first")
    bounds = [sense * event.bound for event in events]
    found = [sense * event.objective for event in events if event.objective is not None]
    assert bounds == sorted(bounds) and found == sorted(found, reverse=True)
    assert bounds[-1] == pytest.approx(sense * best) == found[-1]


@pytest.mark.parametrize("nodes", [0, 1, 5])
def test_a_node_limit(nodes):
    result = boxdro.solve(**HARD, node_limit=nodes)
    assert (result.status, result.nodes) == ("node_limit", nodes)
    assert result.gap == pytest.approx((result.objective - result.bound) / result.objective)
    _assert_valid(result)


@pytest.mark.parametrize("ticks", [0, 3, 20, 100, 400])
def test_a_time_limit_wherever_it_strikes(monkeypatch, ticks):
    boxdro.solve(**HARD, node_limit=0)
    monkeypatch.setattr(time, "perf_counter", itertools.count().__next__)
    result = boxdro.solve(**HARD, time_limit=ticks)
    assert result.status == "time_limit"
    _assert_valid(result)


def test_a_gap_limit():
    result = boxdro.solve(**HARD, gap=0.05)
    assert result.status == "optimal" and result.gap <= 0.05 and result.nodes < boxdro.solve(**HARD).nodes
    _assert_valid(result)


@pytest.mark.parametrize("presses", [1, 2])
def test_ctrl_c_returns_the_best_answer_so_far(presses):
    def press(event):
        if event.nodes == 4:
            for _ in range(presses):
                os.kill(os.getpid(), signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        result = boxdro.solve(**HARD, observers=[press])
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert (result.status, result.nodes, result.robust) == ("interrupted", 4, True)
    _assert_valid(result)


def _sabotage(monkeypatch, how, share):
    solve = ClarabelBackend.solve
    rng = np.random.default_rng(0)

    def sabotaged(self, program, **options):
        answer = solve(self, program, **options)
        if rng.random() >= share:
            return answer
        if how == "fails":
            return ConicSolution(BackendStatus.FAILED, 0 * answer.x, 0 * answer.z)
        if how == "is wrong":
            x = answer.x * rng.uniform(0.7, 1.3, len(answer.x))
            z = answer.z * rng.uniform(0.7, 1.3, len(answer.z))
            return ConicSolution(BackendStatus.SOLVED, x, z)
        return ConicSolution(BackendStatus(how), answer.x, answer.z)

    monkeypatch.setattr(ClarabelBackend, "solve", sabotaged)


@pytest.mark.parametrize("share", [0.3, 0.9, 1.0])
@pytest.mark.parametrize("how", ["fails", "is wrong", "infeasible", "unbounded"])
@pytest.mark.parametrize(
    ("name", "options", "best"),
    [
        ("tolerance.toml", {"steps": 10}, 1.3),
        ("bin.toml", {"steps": 20, "model": "lipschitz", "lipschitz": 6.341872}, 1.7),
        ("joint.toml", {"steps": 50}, 0.790909),
        ("eigenvalue.cbf", {}, 2**0.5 - 2),
    ],
    ids=["exact", "lipschitz", "joint", "misdp"],
)
def test_a_solver_that_fails_or_lies_never_gives_a_wrong_answer(monkeypatch, name, options, best, how, share):
    problem = boxdro.load(EXAMPLES / name)
    boxdro.solve(problem, **options, node_limit=0)
    _sabotage(monkeypatch, how, share)
    result = boxdro.solve(problem, **options, backend="clarabel", node_limit=40)
    assert result.status in ("optimal", "node_limit", "numerical_trouble")
    assert result.bound is None or problem.sense * result.bound <= best + 1e-5
    assert result.objective is None or problem.sense * result.objective >= best - 1e-5
    assert result.status != "optimal" or problem.sense * result.objective == pytest.approx(best, abs=1e-5)
    assert not result.robust or boxdro.verify(result)


@pytest.mark.parametrize("branching", ["widest", "reliability", "random"])
def test_the_same_input_gives_the_same_search(branching):
    def search(seed):
        tree = boxdro.Tree()
        boxdro.solve(example("tiers"), steps=30, branching=branching, seed=seed, observers=[tree])
        return [{key: value for key, value in record.items() if "seconds" not in key} for record in tree.records]

    assert search(1) == search(1)
    assert (search(1) == search(2)) == (branching != "random")


def test_a_cut_that_keeps_being_dropped_does_not_starve_the_search_of_solves(monkeypatch):
    monkeypatch.setattr("boxdro.bnb.box.domain.ACTIVE_CUTS", 1)
    result = boxdro.solve(example("tiers"), steps=100, node_limit=1000, backend="clarabel")
    assert (result.status, result.objective) == ("optimal", 2.26)
