"""Closed forms in any units, on any domain, and at any threshold."""

import numpy as np
import pytest
from hypothesis import given

import boxdro
from boxdro import Ambiguity, Box, Confidence, Problem
from tests.support import truth
from tests.support.engines import on_a_random_problem
from tests.support.given import NO_POINT, assert_worst_case, fixed, in_other_units, model_of
from tests.support.problems import RANDOMS


@given(RANDOMS)
def test_chebyshev_and_cantelli_are_accurate_relative_to_what_is_lost(rng):
    dimension = rng.choice([1, 2, 5])
    far = rng.choice([3, 30, 1000])
    weight = rng.choice([1, 1e-6, 1e7])
    deviation = np.array([10 ** rng.uniform(-8, 8) for _ in range(dimension)])
    mean = deviation * rng.choice([0, 1, 1e5])
    lengths = np.array([far * rng.uniform(1, 2) for _ in range(dimension)])
    domain = mean + np.outer([-1, 1], deviation) * far * rng.choice([1e4, 1e12, 1e20, np.inf])
    kind = rng.choice(["both sides", "one side", "penalty"])

    lower, upper = domain.copy()
    identity = np.eye(dimension)
    correlation = identity + 0.9 * (1 - identity)
    edge = mean[0] + lengths[0] * deviation[0]
    tail = 1 / (1 + lengths[0] ** 2)
    if kind == "both sides":
        lower, upper = mean + np.outer([-1, 1], lengths * deviation)
        correlation = identity
        probability = 1 - np.sum(lengths**-2)
    elif kind == "one side":
        upper[0] = edge
        probability = 1 - tail
    else:
        lower[0] = edge
        probability = tail
        weight = -weight

    ambiguity = Ambiguity(mean, correlation * deviation * deviation[:, None])
    problem = fixed(ambiguity, [(weight, lower, upper)], domain)
    assert_worst_case(problem, weight * probability, slack=abs(weight) * 2e-6 / far**2)
    model = model_of(problem)
    assert model.bound_worst_case(0, NO_POINT).brackets[0].accurate
    assert model.solver.solves == 1


@given(RANDOMS)
def test_units_do_not_change_a_worst_case(rng):
    def with_given_boxes(problem, steps):
        boxes = rng.choice(list(truth.choices(problem, steps)))
        triples = [(box.weight, box.lower, box.upper) for box in boxes]
        fixed_problem = fixed(problem.ambiguity, triples, problem.domain)
        return fixed_problem, boxdro.evaluate(fixed_problem).boxes

    _, _, (problem, boxes) = on_a_random_problem(rng, with_given_boxes)
    scale, shift = rng.choice([("1e-9", "0"), ("1e12", "0"), ("0.01", "-500")])
    evaluation = boxdro.evaluate(in_other_units(problem, scale, shift))
    assert evaluation.worst_case == pytest.approx(truth.worst_case(problem, boxes), abs=2e-5)


@pytest.mark.parametrize(
    ("ambiguity", "box", "domain", "value"),
    [
        pytest.param(Ambiguity(0.5, 1e16), (0, 0.75), (0, 1), 1 / 3, id="a variance that means none"),
        pytest.param(Ambiguity(1e-9, 0.01), (0, 1e-8), (0, 1), 0.9, id="Markov next to the boundary"),
        pytest.param(Ambiguity(0, 1, 1e12), (-2, 2), None, 0.75, id="a radius that means none"),
        pytest.param(Ambiguity(0, 1, 1e-12), (0, 1e-5), (0, 1), 0.9, id="a tiny radius"),
        pytest.param(Ambiguity(0, 1), (0, np.inf), None, 0.0, id="a light atom escapes to infinity"),
        pytest.param(Ambiguity(1, 1e4), (0, 4), (0, np.inf), 0.75, id="Markov on a half line"),
        pytest.param(Ambiguity(0, 1, confidence=[Confidence(5, 6, at_least=1e-9)]), (-2, 2), None, 0.75, id="a trace"),
        pytest.param(
            Ambiguity(0, 1, confidence=[Confidence(-1e-8, 1e-8, at_least=1)]), (-5e-9, 1), None, 1 / 3, id="a tiny set"
        ),
    ],
)
def test_data_of_uneven_sizes(ambiguity, box, domain, value):
    assert_worst_case(fixed(ambiguity, [(1, *box)], domain), value)


def test_the_unit_of_tolerances_shrinks_with_what_may_be_lost():
    def unit(threshold):
        problem = Problem(threshold=threshold, ambiguity=Ambiguity(0, 1), boxes=[Box("a", 2)])
        return model_of(problem).unit(0)

    assert [unit(level) for level in (0.2, 1.8, 1.9998, 2)] == pytest.approx([2, 2, 2e-3, 2e-5])


def test_any_real_point_can_be_assessed():
    model = model_of(Problem(threshold=0.5, ambiguity=Ambiguity(0, 1), boxes=[Box("a"), Box("b", -1)]))
    inf = np.inf
    for point, value in (
        ([-inf, inf, 3, -3], 1),
        ([-2, inf, inf, inf], 0.8),
        ([inf, -inf, 0, 0], -1),
        ([-2, 2, -inf, -inf], 0.75),
        ([-1e250, 1e250, 2, inf], 0.8),
    ):
        bounds = model.bound_worst_case(0, np.array(point, dtype=float))
        assert (bounds.lower, bounds.upper) == pytest.approx((value, value), abs=1e-7)


def test_twelve_axes_take_one_small_sdp():
    """Olkin and Pratt's bound for equal correlations."""
    dimension = 12
    correlation = 0.3
    far = 9.0
    ambiguity = Ambiguity(np.zeros(dimension), correlation + (1 - correlation) * np.eye(dimension))
    box = (1, [-far] * dimension, [far] * dimension)
    problem = fixed(ambiguity, [box], domain=([-200] * dimension, [200] * dimension))

    largest_root = np.sqrt(1 + (dimension - 1) * correlation)
    other_roots = (dimension - 1) * np.sqrt(1 - correlation)
    lost = (largest_root + other_roots) ** 2 / (dimension * far**2)
    assert_worst_case(problem, 1 - lost)

    model = model_of(problem)
    adversary = model.bound_worst_case(0, NO_POINT).brackets[0].adversary
    assert len(adversary.masses) == 2 * dimension + 1
    assert model.solver.solves == 1
