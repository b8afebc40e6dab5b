"""Ambiguity sets without interior, and empty ones."""

import numpy as np
import pytest

import boxdro
from boxdro import Ambiguity, Box, Confidence, InputError, Problem
from tests.support.given import NO_POINT, assert_worst_case, fixed, in_other_units, model_of

INF = np.inf


def _sets(mean, variance, *sets):
    """Each set is lower, upper, at_least and at_most."""
    confidence = [Confidence(low, high, at_least=least, at_most=most) for low, high, least, most in sets]
    return Ambiguity(mean, variance * np.eye(np.size(mean)), confidence=confidence)


SPLIT = (-2, -1, 0.3, None), (0, 2, 0.7, None)
# Each case is an ambiguity set, the boxes, the domain and the worst case.
CASES = {
    "an end": (Ambiguity(0, 0.01), [(1, 0, 0)], (0, INF), 1),
    "a face": (Ambiguity([0, 0], [[0.04, 0.1], [0.1, 1]]), [(1, [0, -2], [0, 2])], ([0, -9], [1, 9]), 1 - 0.75 / 4),
    "an edge": (_sets([0, 1, 0], 1), [(1, [0, 1, -2], [0, 1, 2])], ([0, 0, -INF], [1, 1, INF]), 0.75),
    "a corner": (_sets([0, 1], 1), [(1, [0, 1], [0, 1])], ([0, 0], [1, 1]), 1),
    "a sure set": (_sets(1, 1, (0, 3, 1, None)), [(1, 0, 3)], None, 1),
    "a sure set's face": (_sets([1, 0], 1, ([1, -4], [3, 4], 1, None)), [(1, [1, -2], [1, 2])], None, 0.75),
    "a barred set": (_sets(1, 1, (2, 4, None, 0)), [(1, 0, 2)], (0, 4), 1),
    "the least mean": (_sets(0.4107, 1, (1.11, 2, 0.37, None)), [(1, 0, 0), (2, 1.11, 1.11)], (0, INF), 1.37),
    "sets that add up": (_sets(0, 4, *SPLIT), [(1, -2, -1), (1, 0, 2)], None, 1),
    "their ends": (_sets(-0.6, 4, *SPLIT), [(1, -2, -2), (1, 0, 0)], None, 1),
    "an equality": (_sets(0, 1, (-1, 1, 0.8, 0.8)), [(1, -1, 1)], None, 0.8),
    "a tangent ball": (Ambiguity([-1, 0], [[4, 0], [0, 1]], 0.25), [(1, [0, -2], [0, 2])], ([0, -9], [5, 9]), 0.75),
    "no variance to spare": (_sets(0, 1, (2, 3, 0.2, None)), [(1, -0.6, 2.1)], None, 1),
}


@pytest.mark.parametrize("units", [("1",), ("1e-7",), ("0.01", "1000")], ids="+".join)
@pytest.mark.parametrize("name", CASES)
def test_mass_that_is_held_on_a_face_stays_there(name, units):
    ambiguity, boxes, domain, worst_case = CASES[name]
    problem = fixed(ambiguity, boxes, domain)
    assert_worst_case(in_other_units(problem, *units), worst_case)


def test_a_face_is_no_face_if_the_mean_misses_it_by_a_hair():
    problem = fixed(Ambiguity(1e-13, 0.01), [(1, 0, 0)], domain=(0, 1), threshold=0.5)
    assert not boxdro.evaluate(problem).robust


def test_the_best_box_on_a_face_has_no_width():
    problem = Problem(threshold=0.8, domain=(0, 1), ambiguity=Ambiguity(0, 0.0137), boxes=[Box("a")])
    result = boxdro.solve(problem, steps=101)
    assert (result.status, result.objective) == ("optimal", 0)
    assert result.certificate["faces"]


def test_edges_on_atoms_that_the_variance_pins_are_left_open():
    """The one distribution has its atoms on the box's edges. No quadratic shows that, and no adversary denies it."""
    ambiguity = _sets(0, 1, (2, 3, 0.2, None))
    problem = fixed(ambiguity, [(1, -0.5, 2)], threshold=0.5)
    assert model_of(problem).bound_worst_case(0, NO_POINT).upper == pytest.approx(1)

    evaluation = boxdro.evaluate(problem)
    assert not evaluation.robust
    assert evaluation.worst_case is None
    assert "no variance to spare" in evaluation.message

    with_free_edges = Problem(threshold=0.9, domain=(-1, 3), ambiguity=ambiguity, boxes=[Box("a")])
    result = boxdro.solve(with_free_edges, steps=8)
    assert result.status == "numerical_trouble"
    assert result.bound <= 2.5 <= result.objective


@pytest.mark.parametrize(
    ("ambiguity", "domain"),
    [
        pytest.param(Ambiguity(-1e-12, 1), (0, 1), id="the mean outside"),
        pytest.param(Ambiguity(-1, 4, 0.2499), (0, 1), id="the ball outside"),
        pytest.param(_sets(0, 9, (-2, -1, 0.5, None), (1, 2, 0.500000001, None)), None, id="too much mass"),
        pytest.param(_sets(0, 1, (2, 3, 0.2001, None)), None, id="too little variance"),
        pytest.param(_sets(0.5, 1, (0, 0.5, None, 0)), (0, 1), id="the mean only as a limit"),
        pytest.param(_sets(0, 1, (-1, 1, None, 0)), None, id="the variance only as a limit"),
    ],
)
def test_an_empty_set_is_refused(ambiguity, domain):
    with pytest.raises(InputError, match="is empty"):
        boxdro.evaluate(fixed(ambiguity, [(1, 0, 1)], domain))
