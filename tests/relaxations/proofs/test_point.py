"""The check of a proof's point."""

import itertools
import random
from fractions import Fraction

import numpy as np
import pytest

import boxdro
from boxdro.problems.exact_row import ExactRow
from boxdro.problems.input.numbers import exact
from boxdro.problems.misdp.exact_form import exact_misdp
from boxdro.problems.misdp.exact_model import ExactMisdp
from boxdro.relaxations.exact.rational import Rejected, is_semidefinite
from boxdro.relaxations.proofs.fields import written
from boxdro.relaxations.proofs.point import check_point
from boxdro.relaxations.proofs.semidefinite import is_psd_triangle
from tests.support.misdps import in_other_units, random_misdp


def _row(*numbers):
    """The coefficients, and then the constant."""
    *factors, constant = map(Fraction, numbers)
    return ExactRow.of(dict(enumerate(factors)), constant)


def _check(point, integer=(), **constraints):
    parts = {"inequalities": [], "indicators": [], "second_order": [], "psd": []} | constraints
    is_integer = [variable in integer for variable in range(len(point))]
    problem = ExactMisdp(_row(*[1] * len(point), 0), 1, is_integer, **parts)
    return check_point(problem, [written(Fraction(value)) for value in point])


def _triangle(matrix):
    return [Fraction(matrix[row][column]) for column in range(len(matrix)) for row in range(column + 1)]


@pytest.mark.parametrize("field", [None, "1", [], [1, 2], [0.5], [True], ["1/0"], ["1e9"], [[1]]])
def test_a_malformed_point_is_rejected(field):
    with pytest.raises(Rejected):
        check_point(ExactMisdp(_row(1, 0), 1, [False], [], [], [], []), field)


def test_a_point_on_the_boundary_misses_nothing():
    cone = [_row(1, 0), _row(3), _row(1)]
    check = _check(["1/3"], inequalities=[_row(3, -1)], second_order=[cone], psd=[[cone[0], cone[2], cone[1]]])
    assert (check.cost, check.miss, check.where, check.is_near) == (Fraction(1, 3), 0, None, True)


@pytest.mark.parametrize(
    ("point", "constraints", "miss", "where"),
    [
        (["2/3"], {"inequalities": [_row(1, -1), _row(-2, 0), _row(-1, 0)]}, "4/3", "inequality 1"),
        (["1.000000000001"], {"integer": [0]}, "1e-12", "integer variable 0"),
        ([1, 0], {"integer": [0, 1], "indicators": [(1, _row(-9)), (0, _row(-2))]}, 2, "indicator 1"),
        ([1], {"second_order": [[_row(1, 0), _row(1), _row(3), _row(4)]]}, 4, "second-order cone 0"),
        ([-2], {"second_order": [[_row(1, 0), _row(1, 0), _row(1)]]}, 3, "second-order cone 0"),
        ([0], {"psd": [[_row(0), _row(1), _row(1)]]}, "0.62", "PSD cone 0"),  # (√5 − 1)/2
    ],
)
def test_the_largest_miss_is_named(point, constraints, miss, where):
    check = _check(point, **constraints)
    assert (check.miss, check.where, check.is_near) == (Fraction(miss), where, False)


def test_the_quick_test_of_a_matrix_agrees_with_elimination():
    rng = random.Random(0)
    answers = []
    for _ in range(400):
        side = rng.randint(1, 7)
        rank = rng.randint(0, side)
        scales = [10 ** rng.choice([0, 0, 1, 25]) for _ in range(side)]
        factor = np.array([[scale * rng.randint(-3, 3) for _ in range(rank)] for scale in scales], object)
        matrix = factor @ factor.T * Fraction(1) + Fraction(0)
        for _ in range(rng.choice([0, 1, side])):
            first = rng.randrange(side)
            second = rng.choice([first, rng.randrange(side)])
            matrix[first, second] += Fraction(rng.choice([-1, 1, 1]), 10 ** rng.choice([0, 20, 60]))
            matrix[second, first] = matrix[first, second]
        answers.append(is_semidefinite(matrix.tolist()))
        assert is_psd_triangle(_triangle(matrix)) == answers[-1]
    assert 100 < sum(answers) < 300


@pytest.mark.parametrize("least", ["3.21", "7.77e-9", "1.23e-40"])
def test_a_matrix_misses_by_its_least_eigenvalue_to_two_digits(least):
    factor = np.random.default_rng(0).integers(-99, 99, (20, 5))
    matrix = (factor @ factor.T).astype(object) - np.eye(20, dtype=int).astype(object) * Fraction(least)
    miss = _check([], psd=[list(map(_row, _triangle(matrix)))]).miss
    assert Fraction(least) <= miss <= Fraction(11, 10) * Fraction(least)


@pytest.mark.parametrize("unit", [Fraction(1), Fraction(10**9), Fraction(1, 10**9)])
@pytest.mark.parametrize(("shortfall", "is_near"), [("1e-9", True), ("1e-4", False)])
def test_nearness_is_free_of_units(unit, shortfall, is_near):
    x = (1 - Fraction(shortfall)) * unit
    for scale in unit, 1 / unit:
        matrix = [_row(scale**2 / unit, 0), _row(scale), _row(1)]
        assert _check([x], inequalities=[_row(scale / unit, -scale)]).is_near == is_near
        assert _check([x], psd=[matrix]).is_near == is_near
        assert _check([x], second_order=[[matrix[0], matrix[2], matrix[1]]]).is_near == is_near


def test_a_huge_point_buys_no_slack():
    rows = [_row(1, -1, 0), _row(-1, 1, -1), _row(-1, 0, "1e40")]  # x ≥ y ≥ x + 1
    for size, difference in itertools.product([0, 10**4, 10**9, 10**30], [0, Fraction(1, 2), 1]):
        point = [size, size + difference]
        assert not _check(point, inequalities=rows).is_near
        assert not _check(point, psd=[[rows[0], _row(0), rows[1]]]).is_near


def test_large_terms_hide_neither_a_big_m_nor_an_integer_step():
    assert not _check([1, "1/100"], integer=[0], inequalities=[_row(-(10**9), -1, 10**9)]).is_near
    step = _row(1, 1, -(10**9) - 1)
    assert not _check([0, 10**9], integer=[0], inequalities=[step]).is_near
    assert not _check([0, 10**9], integer=[0], psd=[[step]]).is_near


def test_rounded_data_have_slack_and_whole_data_none():
    assert _check([3], integer=[0], inequalities=[_row("0.33333333", -1)]).is_near
    assert not _check([1], integer=[0], inequalities=[_row(10**9, -(10**9) - 1)]).is_near


@pytest.mark.parametrize("seed", range(12))
def test_the_points_of_solves_are_near(seed):
    rng = random.Random(seed)
    misdp, best = random_misdp(rng)
    if best is not None:
        misdp, _ = in_other_units(misdp, rng)
        x = boxdro.solve(misdp).x
        assert check_point(exact_misdp(misdp), [written(exact(value)) for value in x]).is_near
