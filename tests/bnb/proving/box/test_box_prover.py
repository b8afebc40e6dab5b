"""Each kind of box problem gets a proof that the checker confirms, or an honest reason why not."""

import contextlib
import dataclasses
import math
import random
from fractions import Fraction

import pytest

import boxdro
from boxdro import Ambiguity, Box, Confidence, InputError, Problem
from boxdro.bnb.proving.box import prover, relaxation
from boxdro.problems import clock
from tests.support import truth
from tests.support.general import random_general
from tests.support.problems import example, random_problem

pytestmark = pytest.mark.filterwarnings("ignore:δ")

LINE = Ambiguity([0.4], [[0.01]])
COVARIANCE = [[0.01, 0.004], [0.004, 0.02]]
PLANE = Ambiguity([0.4, 0.5], COVARIANCE)


def window(ambiguity=LINE, weight=1.0, **keys):
    dimension = len(ambiguity.mean)
    defaults = {"threshold": 0.8, "domain": ([0] * dimension, [1] * dimension), "boxes": [Box("w", weight)]}
    return Problem(ambiguity=ambiguity, **(defaults | keys))


def with_sets(*sets):
    return Ambiguity(PLANE.mean, COVARIANCE, confidence=sets)


@pytest.fixture
def proved(tmp_path):
    def solve_and_verify(problem, **options):
        path = tmp_path / "boxes.proof"
        result = boxdro.solve(problem, proof=path, **options)
        assert result.proof["file"], result.message
        verdict = boxdro.verify(path, problem=problem)
        assert verdict.valid, verdict.reason
        return result, verdict

    return solve_and_verify


def assert_complete(result, verdict):
    assert result.proof["complete"], result.message
    assert verdict.infeasible == (result.status == "infeasible")
    if not verdict.infeasible:
        assert verdict.objective == pytest.approx(result.objective, rel=1e-6, abs=1e-12)
        assert verdict.bound == pytest.approx(result.objective, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "steps", "optimum"),
    [
        ("bin", 12, "17/12"),
        ("bin", 1000, "169/125"),
        ("confidence", 25, "48/25"),
        ("units", 20, "11/10"),
        ("penalty", 50, "-1/2"),
        ("tiers", 10, "27/10"),
        ("cube", 10, "9/5"),
        ("separation", 100, "13/25"),
    ],
)
def test_a_cost_on_a_grid_is_proved_exactly(proved, name, steps, optimum):
    _, verdict = proved(example(name), steps=steps)
    assert Fraction(verdict.exact["bound"]) == Fraction(verdict.exact["objective"]) == Fraction(optimum)


KINDS = {
    "infeasible": (example("gap"), {"steps": 50}),
    "edges and a weight": (example("joint"), {"steps": 50}),
    "a quadratic cost of fixed boxes": (example("portfolio"), {}),
    "nothing to choose": (window(boxes=[Box("w", lower=[0.1], upper=[0.8])]), {}),
    "a weight of either sign": (window(weight=(-1e6, 1e6), minimize="w.width[0] + 0.3 * w.weight**2"), {"steps": 20}),
    "a probability in the objective": (window(threshold=None, maximize="3 * P(w) - w.width[0]"), {"steps": 50}),
    "no threshold and no domain": (
        window(threshold=None, domain=None, maximize="P(w) - w.width[0] / 3"),
        {"delta": 0.03},
    ),
    "the least volume on an open domain": (window(PLANE, domain=None, minimize="w.volume"), {"delta": 0.1}),
    "the greatest volume": (window(PLANE, -1, threshold=-0.1, maximize="w.volume"), {"steps": 20}),
    "an open side": (window(domain=None, minimize="w.upper[0]"), {"delta": 0.01}),
    "a fixed mass": (window(with_sets(Confidence([0.35, 0.3], [0.47, 0.6], at_least=0.5, at_most=0.5))), {"steps": 15}),
    "a sure set": (window(with_sets(Confidence([0.2, 0.1], [0.77, 0.9], at_least=1))), {"steps": 15}),
    "a mean on the boundary": (window(Ambiguity([0, 0.5], COVARIANCE)), {"steps": 15}),
    "a tiny radius": (window(Ambiguity([0.4], [[0.01]], 1e-12)), {"steps": 60}),
    "far from 0": (window(Ambiguity([1e9 + 0.4], [[0.01]], 0.01), domain=([1e9], [1e9 + 1])), {"steps": 30}),
    "a typed third": (window(threshold=0.2, constraints=["w.lower[0] == 0.3333333333333333"]), {"steps": 30}),
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_is_proved(proved, kind):
    problem, options = KINDS[kind]
    assert_complete(*proved(problem, **options))


@pytest.mark.parametrize("free_weights", [False, True])
def test_random_problems_agree_with_enumeration(proved, free_weights):
    for seed in range(18, 24):
        problem, steps = random_problem(random.Random(seed), free_weights=free_weights)
        with contextlib.suppress(InputError):  # the set is empty
            result, verdict = proved(problem, steps=steps)
            assert_complete(result, verdict)
            bound = math.inf if verdict.infeasible else problem.sense * verdict.bound
            cheaper = [boxes for cost, boxes in truth.allowed(problem, steps) if cost < bound - 1e-9]
            assert all(truth.worst_case(problem, boxes) < problem.threshold + 1e-6 for boxes in cheaper[-10:])


@pytest.mark.parametrize("seed", [1, 5, 6, 43])
def test_several_sources_agree_with_enumeration(proved, seed):
    rng = random.Random(seed)
    general = random_general(rng)
    result, verdict = proved(general.problem, steps=general.steps)
    assert_complete(result, verdict)
    bound = math.inf if verdict.infeasible else general.problem.sense * verdict.bound
    for boxes in rng.sample(list(general.choices()), 25):
        assert general.cost(boxes) >= bound - 1e-6 or not general.meets(boxes, 1e-6)


def test_sliding_keeps_the_tree_small_on_a_fine_lattice(proved):
    result, _ = proved(example("tolerance"), steps=200)
    assert result.proof["complete"]
    assert result.proof["nodes"] < 100


def test_a_tie_is_named_and_the_bound_stays_below_it(proved):
    """Only the whole line has probability 1, but a long box misses it by less than any SDP can show."""
    result, verdict = proved(window(domain=None, threshold=1), delta=0.01)
    assert result.status == "infeasible"
    assert "a tie" in result.proof["reason"]
    assert not verdict.infeasible
    assert verdict.bound > 100


def test_a_search_with_a_gap_proves_its_own_bound(proved):
    result, verdict = proved(example("tolerance"), steps=200, gap=0.05)
    assert verdict.bound == pytest.approx(result.bound)
    assert verdict.objective == pytest.approx(result.objective)


def test_without_a_time_limit_the_work_is_limited(proved, monkeypatch):
    monkeypatch.setattr(prover, "MOST_WORK", 300)
    result, verdict = proved(example("tiers"), steps=20)
    assert "give a time limit" in result.proof["reason"]
    assert 0 < verdict.bound < verdict.objective


@pytest.mark.parametrize("stop", [KeyboardInterrupt(), clock.Stopped("time_limit")])
def test_a_stopped_proof_holds_the_bound_that_it_has(proved, monkeypatch, stop):
    evaluate = relaxation.BoxProofRelaxation.evaluate

    def stopping(self, node):
        if node.id > 40:
            raise stop
        return evaluate(self, node)

    monkeypatch.setattr(relaxation.BoxProofRelaxation, "evaluate", stopping)
    result, verdict = proved(example("tiers"), steps=20)
    assert not result.proof["complete"]
    assert verdict.bound < verdict.objective


NEARLY_CONVEX = "a.weight**2 + b.weight**2 + 2.000000000001 * a.weight * b.weight"


@pytest.mark.parametrize(
    ("problem", "options", "reason"),
    [
        (window(), {"continuous": True}, "real-valued"),
        (example("bin"), {"steps": 10, "model": "lipschitz", "lipschitz": 4}, "lipschitz"),
        (dataclasses.replace(example("portfolio"), minimize=NEARLY_CONVEX), {}, "convex only up to rounding"),
    ],
)
def test_a_problem_without_rules_is_solved_and_not_proved(tmp_path, problem, options, reason):
    result = boxdro.solve(problem, proof=tmp_path / "boxes.proof", **options)
    assert result.status == "optimal"
    assert reason in result.proof["reason"]
    assert not (tmp_path / "boxes.proof").exists()
