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
    size, far, weight = rng.choice([1, 2, 5]), rng.choice([3, 30, 1000]), rng.choice([1, 1e-6, 1e7])
    deviation = np.array([10 ** rng.uniform(-8, 8) for _ in range(size)])
    mean, lengths = deviation * rng.choice([0, 1, 1e5]), np.array([far * rng.uniform(1, 2) for _ in range(size)])
    domain = mean + np.outer([-1, 1], deviation) * far * rng.choice([1e4, 1e12, 1e20, np.inf])
    lower, upper = domain.copy()
    correlation = np.eye(size) + 0.9 * (1 - np.eye(size))
    if (kind := rng.choice(["both sides", "one side", "penalty"])) == "both sides":
        (lower, upper), correlation = mean + np.outer([-1, 1], lengths * deviation), np.eye(size)
        value = 1 - np.sum(lengths**-2)
    elif kind == "one side":
        upper[0], value = mean[0] + lengths[0] * deviation[0], 1 - 1 / (1 + lengths[0] ** 2)
    else:
        lower[0], value, weight = mean[0] + lengths[0] * deviation[0], 1 / (1 + lengths[0] ** 2), -weight
    ambiguity = Ambiguity(mean, correlation * deviation * deviation[:, None])
    problem = fixed(ambiguity, [(weight, lower, upper)], domain)
    assert_worst_case(problem, weight * value, abs(weight) * 2e-6 / far**2)
    model = model_of(problem)
    assert model.bound_worst_case(0, NO_POINT).brackets[0].accurate and model.solver.solves == 1


@given(RANDOMS)
def test_units_do_not_change_a_worst_case(rng):
    def given_boxes(problem, steps):
        boxes = rng.choice(list(truth.choices(problem, steps)))
        found = fixed(problem.ambiguity, [(box.weight, box.lower, box.upper) for box in boxes], problem.domain)
        return found, boxdro.evaluate(found).boxes

    _, _, (problem, boxes) = on_a_random_problem(rng, given_boxes)
    other = in_other_units(problem, *rng.choice([("1e-9", "0"), ("1e12", "0"), ("0.01", "-500")]))
    assert boxdro.evaluate(other).worst_case == pytest.approx(truth.worst_case(problem, boxes), abs=2e-5)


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
        return model_of(Problem(threshold=threshold, ambiguity=Ambiguity(0, 1), boxes=[Box("a", 2)])).unit(0)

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
        found = model.bound_worst_case(0, np.array(point, dtype=float))
        assert (found.lower, found.upper) == pytest.approx((value, value), abs=1e-7)


def test_twelve_axes_take_one_small_sdp():
    """Olkin and Pratt's bound for equal correlations."""
    size, rho, far = 12, 0.3, 9.0
    ambiguity = Ambiguity(np.zeros(size), rho + (1 - rho) * np.eye(size))
    problem = fixed(ambiguity, [(1, [-far] * size, [far] * size)], ([-200] * size, [200] * size))
    lost = (np.sqrt(1 + (size - 1) * rho) + (size - 1) * np.sqrt(1 - rho)) ** 2 / (size * far**2)
    assert_worst_case(problem, 1 - lost)
    model = model_of(problem)
    assert (
        len(model.bound_worst_case(0, NO_POINT).brackets[0].adversary.masses) == 2 * size + 1
        and model.solver.solves == 1
    )
