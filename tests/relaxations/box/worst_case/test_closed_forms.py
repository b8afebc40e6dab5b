"""The worst case of fixed boxes against closed forms, and the distribution that attains it."""

import numpy as np
import pytest
from hypothesis import given

import boxdro
from boxdro import Ambiguity, Box, Confidence, Problem
from boxdro.relaxations.box.evaluation import with_boxes
from tests.support import truth
from tests.support.engines import on_a_random_problem
from tests.support.given import fixed
from tests.support.problems import RANDOMS


def _standard(lower, upper, correlation=0.0, threshold=0.1):
    """One box, for the mean 0, variances of 1 and equal correlations."""
    dimension = len(lower)
    covariance = correlation + (1 - correlation) * np.eye(dimension)
    ambiguity = Ambiguity(np.zeros(dimension), covariance)
    domain = ([-20] * dimension, [20] * dimension)
    boxes = [Box("a", lower=lower, upper=upper)]
    return Problem(threshold=threshold, domain=domain, ambiguity=ambiguity, boxes=boxes)


@pytest.mark.parametrize(
    ("lower", "upper", "correlation", "value"),
    [
        pytest.param([-2], [2], 0, 0.75, id="Chebyshev"),
        pytest.param([-1], [4], 0, 0.5, id="Cantelli"),
        pytest.param([-1.5], [2], 0, 0.6530612, id="Selberg"),
        pytest.param([-2, -2], [2, 2], 0.6, 0.55, id="Berge"),
        pytest.param([-2, -3], [2, 3], 0.5, 0.6592700, id="Lal"),
        pytest.param([-3] * 3, [3] * 3, 0.5, 0.7037037, id="Olkin-Pratt"),
    ],
)
def test_classical_bounds(lower, upper, correlation, value):
    assert boxdro.evaluate(_standard(lower, upper, correlation)).worst_case == pytest.approx(value, abs=1e-6)
    assert boxdro.evaluate(_standard(lower, upper, correlation, threshold=value - 1e-6)).robust
    assert not boxdro.evaluate(_standard(lower, upper, correlation, threshold=value + 1e-7)).robust


@pytest.mark.parametrize(
    ("lower", "upper", "threshold"),
    [
        ([-2], [2], 0.75),
        ([-1], [4], 0.5),
        ([-5], [5], 0.96),
        ([-20], [20], 1),
        ([-20, -20], [20, 20], 1),
        ([3], [4], 0),
    ],
)
def test_ties_with_a_simple_dual_are_proved(lower, upper, threshold):
    result = boxdro.solve(_standard(lower, upper, threshold=threshold))
    assert result.robust
    assert result.worst_case == pytest.approx(threshold, abs=1e-9)
    assert boxdro.verify(result)


def test_the_tree_finds_tied_boxes():
    for threshold, width in ((0.75, 4), (1, 40), (0, 0)):
        problem = Problem(threshold=threshold, domain=(-20, 20), ambiguity=Ambiguity(0, 1), boxes=[Box("a")])
        result = boxdro.solve(problem, steps=40)
        assert (result.status, result.objective) == ("optimal", width)
        assert boxdro.verify(result)


def test_a_hair_above_a_tie_is_never_robust():
    for threshold in (np.nextafter(0.75, 1), 0.75 + 1e-12, 0.75 + 1e-9):
        evaluation = boxdro.evaluate(_standard([-2], [2], threshold=threshold))
        assert not evaluation.robust
        assert evaluation.certificate is None
        assert evaluation.message


def test_faces_matter():
    def worst(*boxes, confidence=()):
        ambiguity = Ambiguity(0.5, 0.01, confidence=confidence)
        return boxdro.evaluate(fixed(ambiguity, boxes, domain=(0, 1), threshold=0)).worst_case

    assert worst((-1, 0, 0.5), (-1, 0.5, 1)) == pytest.approx(-2, abs=1e-6)
    assert worst((1, 0, 0.5), (1, 0.5, 1)) == pytest.approx(1, abs=1e-6)
    assert worst((-1, 0.5, 0.5)) == pytest.approx(-1, abs=1e-6)
    assert worst((1, 0.5, 0.5)) == pytest.approx(0, abs=1e-6)
    assert worst((1, 0.5, 0.5), confidence=[Confidence(0.5, 0.5, at_least=0.3)]) == pytest.approx(0.3, abs=1e-6)


@given(RANDOMS)
def test_the_atoms_are_in_the_set_and_attain_the_worst_case(rng):
    def evaluate(problem, steps):
        boxes = rng.choice(list(truth.choices(problem, steps)))
        return boxdro.evaluate(with_boxes(problem, boxes))

    problem, _, evaluation = on_a_random_problem(rng, evaluate)
    assert evaluation.worst_case == pytest.approx(truth.worst_case(problem, evaluation.boxes), abs=2e-5)

    masses = np.array([atom.mass for atom in evaluation.atoms])
    points = np.array([np.add(atom.position, 1e-13 * np.array(atom.side)) for atom in evaluation.atoms])
    assert masses.sum() == pytest.approx(1)
    assert points.min() >= 0
    assert points.max() <= 1

    ambiguity = problem.ambiguity
    whiten = np.linalg.inv(np.linalg.cholesky(ambiguity.covariance))
    white = (points - ambiguity.mean) @ whiten.T
    assert np.sum((masses @ white) ** 2) <= ambiguity.mean_radius + 1e-5
    assert np.linalg.eigvalsh(white.T * masses @ white)[-1] <= ambiguity.covariance_scale + 1e-5

    def probability(box):
        return masses @ ((box.lower <= points) & (points <= box.upper)).all(axis=1)

    for confidence in ambiguity.confidence:
        least = confidence.at_least or 0
        most = confidence.at_most or 1
        assert least - 1e-5 <= probability(confidence) <= most + 1e-5
    attained = sum(box.weight * probability(box) for box in evaluation.boxes)
    assert attained == pytest.approx(evaluation.worst_case, abs=2e-5)
