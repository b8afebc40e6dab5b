"""A proof's point is feasible only if its matrices have the ranks that are asked for."""

from fractions import Fraction

import pytest

import boxdro
from boxdro.problems.misdp.exact_form import exact_misdp
from boxdro.relaxations.proofs.point import check_point

MATRICES = [None, [[1, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1]]]


@pytest.mark.parametrize(
    ("point", "miss", "is_near"),
    [
        ([1, -2, 4], 0, True),
        ([0, 0, 4], 0, True),
        ([3, 0, 4], 3, False),
        ([1, "999999999/1000000000", 1], Fraction(1, 10**9), True),
        ([1, "9999/10000", 1], Fraction(1, 10**4), False),
    ],
)
def test_the_miss_is_what_the_diagonal_has_too_much(point, miss, is_near):
    problem = exact_misdp(boxdro.misdp([1, 1, 1], psd=[MATRICES], rank_one=True))
    check = check_point(problem, point)
    assert check.miss == miss
    assert check.is_near == is_near
