"""The verifier's parts against plain statements of what they decide."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given

from boxdro import Ambiguity, Confidence
from boxdro.relaxations.exact.inequality import Inequality, InequalityChain
from boxdro.relaxations.exact.member import ExactAmbiguitySet, ExactDistribution
from boxdro.relaxations.exact.member_search import find_member
from boxdro.relaxations.exact.rational import Equations, root_above, semidefinite
from tests.support.problems import GENERATORS

HAIR = Fraction(1, 10**40)


def _exactly(array):
    return np.vectorize(Fraction, otypes=[object])(np.asarray(array).tolist()).tolist()


@given(GENERATORS)
def test_a_singular_matrix_is_semidefinite_and_a_hair_less_is_not(rng):
    size = rng.integers(2, 7)
    root = rng.integers(-2, 3, (size, rng.integers(1, size))) * (rng.random((size, 1)) < 0.8)
    matrix = np.array(_exactly(root @ root.T)) / 7
    assert semidefinite(matrix.tolist()) and not semidefinite((matrix - HAIR * np.eye(size, dtype=int)).tolist())


def test_a_root_is_exact_or_just_above():
    assert root_above(Fraction(9, 400)) == Fraction(3, 20) and root_above(Fraction(0)) == 0
    assert 0 < root_above(Fraction(2, 10**90)) ** 2 * 10**90 - 2 < HAIR


@given(GENERATORS)
def test_equations_that_agree_are_all_met(rng):
    matrix = rng.integers(-1, 2, (rng.integers(1, 9), 6))
    sides, equations = matrix @ rng.integers(-5, 5, 6), Equations(rng.random(6))
    for row, side in zip(_exactly(matrix), _exactly(sides), strict=True):
        equations.add(dict(enumerate(row)), side)
    assert (matrix @ [equations.solution().get(unknown, 0) for unknown in range(6)] == sides).all()


@given(GENERATORS)
def test_an_inequality_holds_up_to_its_exact_limit(rng):
    """Steps on whole edges over Σ (d − centre)², which is separable, so each cell's infimum has a closed form."""
    size = int(rng.integers(1, 4))
    boxes, heights = np.sort(rng.integers(-3, 4, (4, 2, size)), axis=1), _exactly(rng.integers(-6, 7, 4))
    centre, end = _exactly(rng.integers(-9, 9, size) / 4), rng.choice([2.0, 1e20, math.inf])
    lowest = []
    for middle in itertools.product(np.arange(-min(end, 3.5), min(end, 3.5) + 0.1, 0.5), repeat=size):
        inside = ((boxes[:, 0] <= middle) & (middle <= boxes[:, 1])).all(axis=1)
        nearest = [min(max(c, math.floor(at)), math.ceil(at)) for c, at in zip(centre, middle, strict=True)]
        lowest.append(
            sum(itertools.compress(heights, inside)) + sum((a - c) ** 2 for a, c in zip(nearest, centre, strict=True))
        )
    limit, ones = min(lowest) - sum(c * c for c in centre), _exactly(np.ones(size))

    def holds(constant):
        points = _exactly(rng.integers(-5, 5, (2, size)))
        inequality = Inequality(heights, constant, [2 * c for c in centre], _exactly(np.eye(size)), ones, points)
        return InequalityChain(([-end] * size, [end] * size), [0.0] * size, boxes * 1.0, [inequality]).holds(0)

    assert holds(limit) and not holds(limit + HAIR)


@pytest.mark.parametrize(
    ("masses", "positions", "holds"),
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
def test_a_member_is_checked_exactly(masses, positions, holds):
    membership = ExactAmbiguitySet(Ambiguity(0, 1, confidence=[Confidence(1, 2, at_least=0.25)]), ([-10.0], [10.0]))
    assert (
        membership.holds(ExactDistribution(list(map(Fraction, masses)), [[Fraction(at)] for at in positions])) == holds
    )


def test_a_member_is_found_on_either_side_of_an_edge_and_opposite_a_point():
    for mean, item in ((3, Confidence(1, 3, at_least=0.5, at_most=0.5)), (2, Confidence(0, 0, at_least=0.5))):
        membership = ExactAmbiguitySet(Ambiguity(mean, 9, confidence=[item]), ([0.0], [4.0]))
        assert membership.holds(find_member(membership))


def test_a_member_is_found_without_a_solver():
    sets = [Confidence([1, -9], [9, 9], at_least=0.3, at_most=0.3), Confidence([-0.5, -0.5], [0.5, 0.5], at_most=0)]
    membership = ExactAmbiguitySet(Ambiguity([0, 0], [[1, 0.6], [0.6, 1]], confidence=sets), ([-9.0] * 2, [9.0] * 2))
    assert membership.holds(find_member(membership))
