"""The verifier's parts against plain statements of what they decide."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given

from boxdro import Ambiguity, Confidence
from boxdro.relaxations.exact.inequality import InequalityChain
from boxdro.relaxations.exact.member import ExactAmbiguitySet, ExactDistribution
from boxdro.relaxations.exact.member_search import find_member
from boxdro.relaxations.exact.minorants import Inequality
from boxdro.relaxations.exact.rational import Equations, is_semidefinite, sqrt_rounded_up
from tests.support.problems import GENERATORS

HAIR = Fraction(1, 10**40)


def _exactly(array):
    """Nested lists of fractions."""
    to_fractions = np.vectorize(Fraction, otypes=[object])
    return to_fractions(np.asarray(array).tolist()).tolist()


@given(GENERATORS)
def test_a_singular_matrix_is_semidefinite_and_a_hair_less_is_not(rng):
    size = rng.integers(2, 7)
    rank = rng.integers(1, size)
    root = rng.integers(-2, 3, (size, rank))
    root *= rng.random((size, 1)) < 0.8  # some rows are 0
    matrix = np.array(_exactly(root @ root.T)) / 7
    lowered = matrix - HAIR * np.eye(size, dtype=int)
    assert is_semidefinite(matrix.tolist())
    assert not is_semidefinite(lowered.tolist())


def test_a_root_is_exact_or_just_above():
    assert sqrt_rounded_up(Fraction(9, 400)) == Fraction(3, 20)
    assert sqrt_rounded_up(Fraction(0)) == 0
    root = sqrt_rounded_up(Fraction(2, 10**90))
    assert 0 < root**2 * 10**90 - 2 < HAIR


@given(GENERATORS)
def test_equations_that_agree_are_all_met(rng):
    count = rng.integers(1, 9)
    matrix = rng.integers(-1, 2, (count, 6))
    sides = matrix @ rng.integers(-5, 5, 6)
    equations = Equations(preference=rng.random(6))
    for row, side in zip(_exactly(matrix), _exactly(sides), strict=True):
        equations.add(dict(enumerate(row)), side)

    solution = equations.solution()
    values = [solution.get(unknown, 0) for unknown in range(6)]
    assert (matrix @ values == sides).all()


def _infimum(boxes, heights, centre, end):
    """Of the steps plus Σ (d − centre)² on [−end, end] in each axis, from one point of each cell between integers."""
    reach = min(end, 3.5)
    coordinates = np.arange(-reach, reach + 0.1, 0.5)
    values = []
    for point in itertools.product(coordinates, repeat=len(centre)):
        inside = ((boxes[:, 0] <= point) & (point <= boxes[:, 1])).all(axis=1)
        value = sum(itertools.compress(heights, inside))
        for middle, coordinate in zip(centre, point, strict=True):
            nearest = min(max(middle, math.floor(coordinate)), math.ceil(coordinate))
            value += (nearest - middle) ** 2
        values.append(value)
    return min(values)


@given(GENERATORS)
def test_an_inequality_holds_up_to_its_exact_limit(rng):
    """Steps on whole edges over Σ (d − centre)², which is separable, so each cell's infimum has a closed form."""
    size = int(rng.integers(1, 4))
    boxes = np.sort(rng.integers(-3, 4, (4, 2, size)), axis=1)
    heights = _exactly(rng.integers(-6, 7, 4))
    centre = _exactly(rng.integers(-9, 9, size) / 4)
    end = rng.choice([2.0, 1e20, math.inf])
    domain = ([-end] * size, [end] * size)
    mean = [0.0] * size

    linear = [2 * middle for middle in centre]
    quadratic = _exactly(np.eye(size))
    curvature = _exactly(np.ones(size))

    def holds(constant):
        points = _exactly(rng.integers(-5, 5, (2, size)))
        inequality = Inequality(heights, constant, linear, quadratic, curvature, points)
        return InequalityChain(domain, mean, boxes * 1.0, [inequality]).holds(0)

    limit = _infimum(boxes, heights, centre, end) - sum(middle**2 for middle in centre)
    assert holds(limit)
    assert not holds(limit + HAIR)


@pytest.mark.parametrize(
    ("masses", "positions", "is_member"),
    [
        (["1/2", "1/2"], [-1, 1], True),
        (["1/2", "1/2"], [-1 - HAIR, 1 + HAIR], False),
        (["1/2", "1/2"], [-1 + HAIR, 1], False),
        (["1/2", "1/2"], [-1 + HAIR, 1 - HAIR], False),
        (["1/2", "1/2", HAIR], [-1, 1, 0], False),
        (["1/2", "1/4", "-1/4", "1/2"], [-1, 0, 0, 1], False),
        (["1/200", "1/4", "149/200"], [-11, 1, Fraction(-39, 149)], False),
    ],
)
def test_a_member_is_checked_exactly(masses, positions, is_member):
    source = Ambiguity(0, 1, confidence=[Confidence(1, 2, at_least=0.25)])
    ambiguity_set = ExactAmbiguitySet(source, domain=([-10.0], [10.0]))
    distribution = ExactDistribution(list(map(Fraction, masses)), [[Fraction(value)] for value in positions])
    assert ambiguity_set.contains(distribution) == is_member


def test_a_member_is_found_on_either_side_of_an_edge_and_opposite_a_point():
    mean_on_an_edge = Ambiguity(3, 9, confidence=[Confidence(1, 3, at_least=0.5, at_most=0.5)])
    mass_on_a_point = Ambiguity(2, 9, confidence=[Confidence(0, 0, at_least=0.5)])
    for source in (mean_on_an_edge, mass_on_a_point):
        ambiguity_set = ExactAmbiguitySet(source, domain=([0.0], [4.0]))
        assert ambiguity_set.contains(find_member(ambiguity_set))


def test_a_member_is_found_without_a_solver():
    fixed_mass = Confidence([1, -9], [9, 9], at_least=0.3, at_most=0.3)
    hole = Confidence([-0.5, -0.5], [0.5, 0.5], at_most=0)
    source = Ambiguity([0, 0], [[1, 0.6], [0.6, 1]], confidence=[fixed_mass, hole])
    ambiguity_set = ExactAmbiguitySet(source, domain=([-9.0, -9.0], [9.0, 9.0]))
    assert ambiguity_set.contains(find_member(ambiguity_set))
