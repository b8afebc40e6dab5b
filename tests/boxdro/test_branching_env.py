"""BranchingEnv against the same choices from a plug-in."""

import gc
import random
import signal
import threading
import time
import weakref

import numpy as np
import pytest
from threadpoolctl import threadpool_info

import boxdro
from boxdro import Ambiguity, Box, BranchingEnv, InputError, Problem
from boxdro.problems import clock
from tests.support.misdps import in_other_units
from tests.support.problems import ROOT, example

MISDP = {"problem": boxdro.instance("dense-random", size=13, seed=1), "node_limit": 30}
BOXES = {"problem": boxdro.instance("overlap", dimension=2), "steps": 20, "node_limit": 30}
BOTH = pytest.mark.parametrize("case", [MISDP, BOXES], ids=["misdp", "boxes"])


def _policy(observation):
    """It reads every feature."""
    return int((observation @ np.cos(np.arange(observation.shape[1]))).argmax())


def _as_plugin(node):
    return node.split(node.candidates[_policy(BranchingEnv.observe(node))])


def _search(tree):
    return [(record["decision"], record["fate"], record["node_bound"]) for record in tree.records]


def _play(env, policy=_policy, seed=None):
    """The rewards, and the last step's `terminated`, `truncated` and result."""
    observation, info = env.reset(seed=seed)
    rewards = []
    while True:
        assert observation.shape == (len(info["node"].candidates), len(env.feature_names))
        assert (np.abs(observation) <= 1).all()
        observation, reward, terminated, truncated, info = env.step(policy(observation))
        rewards.append(reward)
        if terminated or truncated:
            assert observation.shape == (0, len(env.feature_names))
            return rewards, terminated, truncated, info["result"]


def _surroundings():
    threads = [pool["num_threads"] for pool in threadpool_info()]
    return threads, threading.active_count(), signal.getsignal(signal.SIGINT), np.geterr(), clock.is_running()


@BOTH
@pytest.mark.parametrize("seed", [0, 3])
def test_it_makes_the_search_of_a_plugin(case, seed):
    expected, tree = boxdro.Tree(), boxdro.Tree()
    solved = boxdro.solve(**case, branching=_as_plugin, observers=[expected], seed=seed)
    rewards, terminated, truncated, result = _play(BranchingEnv(**case, observers=[tree]), seed=seed)
    assert _search(tree) == _search(expected) and len(rewards) > 2
    assert (result.status, result.objective, result.bound) == (solved.status, solved.objective, solved.bound)
    assert sum(rewards) == -result.nodes == -solved.nodes
    assert (terminated, truncated) == (result.status == "optimal", result.status == "node_limit")


@BOTH
def test_the_best_strong_score_is_the_choice_of_the_rule_strong(case):
    expected, tree = boxdro.Tree(), boxdro.Tree()
    case = case | {"node_limit": 8}
    boxdro.solve(**case, branching="strong", observers=[expected])
    env = BranchingEnv(**case, observers=[tree])
    _play(env, lambda _: env.strong_scores().argmax())
    assert _search(tree) == _search(expected)


@BOTH
def test_neither_scores_nor_bad_actions_nor_another_environment_change_the_search(case):
    expected, tree = boxdro.Tree(), boxdro.Tree()
    case = case | {"node_limit": 12}
    boxdro.solve(**case, branching=_as_plugin, observers=[expected])
    env = BranchingEnv(**case, observers=[tree])
    other = BranchingEnv(**case)

    def meddling(observation):
        for iterations in (None, 0, 3):
            scores = env.strong_scores(iterations)
            assert scores.shape == (len(observation),) and 0 <= scores.min() <= scores.max() <= 1
        for action in (-1, len(observation), 0.0, True, None, "0", boxdro.Split(0, 1e9), boxdro.Peak(9, 0)):
            with pytest.raises(InputError, match=r"action: expected|does not split|not a Split|no such term"):
                env.step(action)
        other.reset()
        other.step(0)
        return _policy(observation)

    _play(env, meddling)
    assert _search(tree) == _search(expected)


@BOTH
def test_nothing_is_left_between_steps_or_after_a_drop(case, tmp_path):
    boxdro.solve(**case | {"node_limit": 1})  # loads the libraries
    before = _surroundings()
    env = BranchingEnv(**case, trace=tmp_path / "t.jsonl")
    _, info = env.reset()
    node = info["node"]
    node.probe(node.split(node.candidates[0]))
    assert _surroundings() == before
    _, _, _, _, info = env.step(node.split(node.candidates[0]))
    assert _surroundings() == before
    with pytest.raises(InputError, match="moved on"):
        node.probe(node.split(node.candidates[0]))

    dropped = weakref.ref(env._episode._staged)
    del env, node, info
    gc.collect()
    gc.collect()  # the first has only closed the solve
    assert _surroundings() == before and dropped() is None and boxdro.Tree.load(tmp_path / "t.jsonl").records


def test_the_time_between_steps_is_not_counted(monkeypatch):
    real_time = time.perf_counter
    waits = []
    monkeypatch.setattr(time, "perf_counter", lambda: real_time() + sum(waits))

    def slow(observation):
        waits.append(1e6)
        return _policy(observation)

    result = _play(BranchingEnv(**MISDP, time_limit=1e5), slow)[-1]
    assert result.status != "time_limit" and result.seconds < 1e5

    env = BranchingEnv(**MISDP, time_limit=1e5, observers=[lambda _: waits.append(1e6)])
    assert _play(env)[1:3] == (False, True)


def test_a_search_that_ends_at_the_root_has_one_step():
    env = BranchingEnv(boxdro.instance("max-cut", size=2))
    with pytest.raises(InputError, match="call reset"):
        env.step(0)
    observation, info = env.reset(seed=0)
    assert observation.shape == (0, len(env.feature_names)) and info["result"].status == "optimal"
    assert info["node"] is None and len(env.strong_scores()) == 0
    assert env.step(0)[1:4] == (-info["result"].nodes, True, False)
    with pytest.raises(InputError, match="call reset"):
        env.step(0)


@pytest.mark.parametrize(
    ("trouble", "error"), [(lambda: signal.raise_signal(signal.SIGINT), KeyboardInterrupt), (lambda: 1 / 0, InputError)]
)
def test_ctrl_c_or_a_failure_ends_the_search_and_is_raised(trouble, error):
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        env = BranchingEnv(**MISDP, observers=[lambda _: trouble()])
        env.reset()
        with pytest.raises(error):
            env.step(0)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler and not clock.is_running()
    finally:
        signal.signal(signal.SIGINT, previous)
    with pytest.raises(InputError, match="call reset"):
        env.step(0)
    env.reset(options={"observers": []})
    env.step(0)


def test_bad_options_are_refused():
    for options, reason in (({"branching": "strong"}, "has no rule"), ({"step": 3}, "'steps'")):
        with pytest.raises(InputError, match=reason):
            BranchingEnv(example("bin"), **options)
    with pytest.raises(InputError, match="seed"):
        BranchingEnv(**MISDP).reset(seed=-1)


def _observations(problem, steps_taken, **options):
    env = BranchingEnv(problem, **options)
    observations = [env.reset()[0]]
    observations += [env.step(0)[0] for _ in range(steps_taken)]
    return np.vstack(observations)


@pytest.mark.parametrize("seed", range(3))
def test_the_features_of_a_misdp_do_not_depend_on_units(seed):
    problem = MISDP["problem"]
    rescaled, _ = in_other_units(problem, random.Random(seed), decades=4)
    assert _observations(rescaled, 3) == pytest.approx(_observations(problem, 3), abs=0.02)


@pytest.mark.parametrize("lattice", [{"steps": 2000}, {"continuous": True}], ids=str)
def test_the_features_of_boxes_do_not_depend_on_units(lattice):
    def problem(units, price):
        units = np.array(units)
        box = Box("bin")
        cost = sum(price / unit * (box.upper[axis] - box.lower[axis]) for axis, unit in enumerate(units))
        covariance = np.array([[0.02, 0.005], [0.005, 0.01]]) * np.outer(units, units)
        ambiguity = Ambiguity([0.4, 0.55] * units, covariance, 0.1)
        return Problem(threshold=0.6, domain=([0, 0], units), ambiguity=ambiguity, boxes=[box], minimize=cost)

    options = lattice | {"without": "mirrored-cuts,descent,probing"}
    plain = _observations(problem([1, 1], 1), 2, **options)
    assert _observations(problem([1024, 1 / 64], 2**20), 2, **options) == pytest.approx(plain, abs=0.02)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", ["unbounded-volume", "unbounded-mixed-signs", "wide-weight-range"])
def test_the_features_are_finite_on_infinite_ranges(name):
    env = BranchingEnv(ROOT / f"tests/fixtures/boxes/{name}.toml", node_limit=6, without="mirrored-cuts,descent")
    observation, info = env.reset()
    while "result" not in info:
        assert (np.abs(observation) <= 1).all()
        observation, _, _, _, info = env.step(env.strong_scores().argmax())
