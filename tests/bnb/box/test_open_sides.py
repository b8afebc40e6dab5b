"""One-sided limits against Cantelli's inequality, and against trying every choice."""

import math
import random

import pytest

import boxdro
from boxdro import Ambiguity, Box, Problem, Restrict
from boxdro.bnb.box.branching.rules import BOX_RULES
from boxdro.problems.box.boxes import ChosenBox
from tests.support import truth

pytestmark = pytest.mark.filterwarnings("ignore:δ")

GAP = 2e-4  # twice the default one of real-valued edges
WINDOW = [Box("w")]
PAIR = [Box("a"), Box("b")]
STANDARD = Ambiguity(0, 1)


def _cantelli(level):
    """The standard deviations beyond the mean at which a half-line is sure to have this probability."""
    return math.sqrt(level / (1 - level))


def _solved(problem, **options):
    result = boxdro.solve(problem, **options)
    assert result.status == "optimal"
    assert boxdro.verify(result)
    return result


@pytest.mark.parametrize("seed", range(12))
def test_a_one_sided_limit_is_cantellis(seed):
    rng = random.Random(seed)
    deviation = 10 ** rng.uniform(-6, 6)
    mean = deviation * rng.uniform(-50, 50)
    level = rng.choice([0.3, 0.9, 0.99, 0.9999]) - 1e-5 * rng.random()
    sign = rng.choice([1, -1])
    objective = {"minimize": "w.upper[0]"} if sign == 1 else {"maximize": "w.lower[0]"}
    problem = Problem(threshold=level, ambiguity=Ambiguity(mean, deviation**2), boxes=WINDOW, **objective)
    limit = mean + sign * deviation * _cantelli(level)

    real = _solved(problem, gap=1e-6)
    assert real.objective == pytest.approx(limit, abs=1e-4 * deviation * _cantelli(level) + 2e-6 * abs(limit))

    delta = 10.0 ** math.floor(math.log10(deviation) - 1)
    on_lattice = _solved(problem, delta=delta)
    assert on_lattice.objective == pytest.approx(sign * math.ceil(sign * limit / delta) * delta)
    for result in (real, on_lattice):
        (box,) = result.boxes
        assert (box.lower if sign == 1 else box.upper) == (-sign * math.inf,)


@pytest.mark.parametrize("mean", [0, 12, -273.15])
def test_a_limit_is_as_accurate_wherever_the_axis_has_its_zero(mean):
    problem = Problem(threshold=0.9, ambiguity=Ambiguity(mean, 0.05**2), boxes=WINDOW, minimize="w.upper[0]")
    assert (_solved(problem).objective - mean) / 0.05 == pytest.approx(3, abs=1e-3)


def _random_one_sided(rng):
    """One box in the plane or two on a line, with a cost on some edges and constraints on some others."""
    dimension = rng.choice([1, 2])
    boxes = [Box("a")]
    if dimension == 1:
        boxes.append(Box("b", rng.choice([1, 0.5, -0.4])))
    edges = []
    for box in boxes:
        for axis in range(dimension):
            edges += [box.upper[axis], 1 - box.lower[axis]]
    rng.shuffle(edges)

    cost = sum(rng.choice([1, 2]) * edge for edge in edges[: rng.choice([1, 2])])
    constraints = [edges[3] <= 0.8, edges[3] >= 0.6, edges[3] + edges[0] <= 1.6, edges[3] >= edges[0]]
    if dimension == 1:
        first, second = boxes
        constraints += [first.lower[0] <= second.lower[0], first.upper[0] >= second.upper[0] + 0.2]
    mean = [rng.uniform(0.3, 0.7) for _ in range(dimension)]
    covariance = [[0.01]] if dimension == 1 else [[0.01, 0.004], [0.004, 0.008]]
    return Problem(
        threshold=rng.uniform(0.4, 0.85),
        domain=([0] * dimension, [1] * dimension),
        ambiguity=Ambiguity(mean, covariance, rng.choice([0, 0.1])),
        boxes=boxes,
        minimize=cost,
        constraints=rng.sample(constraints, rng.choice([0, 1, 2])),
    )


@pytest.mark.parametrize("seed", range(16))
def test_open_sides_keep_the_optimum_of_all_choices(seed):
    problem = _random_one_sided(random.Random(seed))
    truth.check_optimal(problem, boxdro.solve(problem, steps=5), steps=5)


@pytest.mark.filterwarnings("ignore:NOT ROBUST")
@pytest.mark.parametrize("options", [{}, {"continuous": True}, {"model": "lipschitz", "lipschitz": 0}])
def test_a_bounded_axis_ends_the_open_side(options):
    problem = Problem(threshold=0.5, domain=(-7, 9), ambiguity=STANDARD, boxes=WINDOW, minimize="w.upper[0]")
    result = boxdro.solve(problem, **options)
    assert result.boxes[0].lower == (-7,)


def test_an_axis_without_a_cost_is_left_whole():
    source = Ambiguity([0, 5], [[1, 0.5], [0.5, 4]])
    result = _solved(Problem(threshold=0.96, ambiguity=source, boxes=WINDOW, minimize="w.width[0]"))
    assert result.objective == pytest.approx(10, rel=GAP)
    assert (result.boxes[0].lower[1], result.boxes[0].upper[1]) == (-math.inf, math.inf)


def test_nested_boxes_open_together():
    constraints = ["a.lower[0] >= b.lower[0]", "a.upper[0] <= b.upper[0]", "P(a) >= 0.5", "P(b) >= 0.9"]
    result = _solved(
        Problem(ambiguity=STANDARD, boxes=PAIR, minimize="a.upper[0] + b.upper[0]", constraints=constraints)
    )
    assert result.objective == pytest.approx(_cantelli(0.5) + _cantelli(0.9), rel=GAP)
    assert [box.lower for box in result.boxes] == [(-math.inf,)] * 2


@pytest.mark.parametrize(
    ("constraint", "holds"),
    [
        ("a.lower[0] == b.lower[0]", True),
        ("a.lower[0] <= b.lower[0] + 1", True),
        ("a.lower[0] >= b.lower[0] + 1", False),
        ("2 * a.lower[0] >= b.lower[0]", False),
        ("a.width[0] <= b.width[0]", False),
    ],
)
def test_only_a_comparison_that_allows_equality_holds_between_open_sides(constraint, holds):
    problem = Problem(threshold=0.5, ambiguity=STANDARD, boxes=PAIR, minimize="a.upper[0]", constraints=constraint)
    half_lines = [ChosenBox(box.name, 1.0, (-math.inf,), (2.0,)) for box in PAIR]
    assert (problem.broken_constraint(half_lines) is None) == holds


def test_a_free_weight_goes_with_an_open_side():
    """The weight must be 0.9·(1 + 1/u²), so the cost u + 4.5 + 4.5/u² is least at u³ = 9."""
    boxes = [Box("a", (0, 2)), Box("b", 1e-9)]
    constraints = ["a.lower[0] >= b.lower[0]", "b.upper[0] <= 0"]
    cost = "a.upper[0] + 5 * a.weight"
    result = _solved(Problem(threshold=0.9, ambiguity=STANDARD, boxes=boxes, minimize=cost, constraints=constraints))
    assert result.objective == pytest.approx(4.5 + 1.5 * 9 ** (1 / 3), rel=GAP)
    assert result.boxes[0].lower == (-math.inf,)


@pytest.mark.parametrize("constraint", ["w.lower[0] <= -1e9", "w.lower[0] + w.upper[0] <= 0", "w.width[0] >= 1e6"])
def test_a_constraint_that_pushes_outward_leaves_the_side_open(constraint):
    problem = Problem(threshold=0.9, ambiguity=STANDARD, boxes=WINDOW, minimize="w.upper[0]", constraints=constraint)
    result = _solved(problem)
    assert result.objective == pytest.approx(3, rel=GAP)
    assert result.boxes[0].lower == (-math.inf,)


@pytest.mark.parametrize("constraint", ["w.lower[0] >= -4", "P(w) >= 0.5 - 0.1 * w.lower[0]", "other.P(w) <= 0.01"])
def test_a_side_that_could_break_a_constraint_stays_closed(constraint):
    sources = {"other": Ambiguity(-20, 1)}
    problem = Problem(
        threshold=0.9, ambiguity=STANDARD, sources=sources, boxes=WINDOW, minimize="w.upper[0]", constraints=constraint
    )
    result = _solved(problem)
    assert result.objective == pytest.approx(3, rel=GAP)
    assert -11 < result.boxes[0].lower[0] < 0


def test_a_propagator_may_hold_the_side():
    class Floor:
        def propagate(self, node):
            return [Restrict(0, lower=10, upper=math.inf)]

    problem = Problem(threshold=0.88, domain=(-10, 10), ambiguity=STANDARD, boxes=WINDOW, minimize="w.upper[0]")
    assert _solved(problem, steps=100, propagators=[Floor()], without="descent").objective == 2.8


@pytest.mark.parametrize("options", [{}, {"delta": 0.01}])
@pytest.mark.parametrize("constraints", [[], ["w.upper[0] + w.lower[0] <= 5"]])
def test_a_ray_is_found_beside_an_open_side(constraints, options):
    problem = Problem(threshold=0.9, ambiguity=STANDARD, boxes=WINDOW, maximize="w.upper[0]", constraints=constraints)
    result = boxdro.solve(problem, **options)
    assert result.status == "unbounded"
    assert boxdro.verify(result)


@pytest.mark.parametrize("rule", BOX_RULES)
def test_every_rule_copes_with_open_sides_and_endless_ranges(rule):
    source = Ambiguity([0, 0], [[1, 0], [0, 1]])
    problem = Problem(threshold=0.89, ambiguity=source, boxes=WINDOW, minimize="w.upper[0] + w.width[1]")
    without = ["descent", "propagation"]
    result = boxdro.solve(problem, delta=1, branching=rule, without=without, node_limit=60)
    assert result.bound <= _solved(problem, delta=1).objective <= result.objective


def test_a_stored_result_with_open_sides_verifies_and_evaluates(tmp_path):
    constraints = ["a.lower[0] >= b.lower[0]", "a.width[0] >= 1", "P(a) >= 0.6", "P(b) >= 0.89"]
    problem = Problem(ambiguity=STANDARD, boxes=PAIR, minimize="a.upper[0] + b.upper[0]", constraints=constraints)
    _solved(problem, delta=1).save(tmp_path / "r.json")
    stored = boxdro.Result.load(tmp_path / "r.json")
    assert boxdro.verify(stored)
    assert boxdro.evaluate(stored).worst_case == pytest.approx(0.8, abs=1e-6)
