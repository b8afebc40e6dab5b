"""Making a solve's point exactly feasible."""

import math
import random
from fractions import Fraction

import numpy as np
import pytest

import boxdro
from boxdro.bnb.proving.misdp.exact_point import exact_point
from boxdro.problems.misdp.exact_form import exact_misdp
from boxdro.problems.misdp.model import MisdpBuilder
from boxdro.relaxations.exact.rational import is_semidefinite
from boxdro.relaxations.proofs.fields import written
from boxdro.relaxations.proofs.point import check_point
from tests.support.misdps import random_misdp


def _exact_point(builder, cost, x):
    problem = exact_misdp(builder.build(np.array(cost, float), constant=0.0, sense=1))
    return exact_point(problem, np.array(x))


def test_simple_fractions_are_recognised():
    builder = MisdpBuilder()
    builder.variables(1, integer=True)
    x = builder.variables(2)
    builder.rows("zero", [(x, [1.0, 3.0])], [-4.0, -1.0])
    assert _exact_point(builder, [1, 1, 1], [1.9999999, 3.999999999999726, 0.3333333334]) == [2, 4, Fraction(1, 3)]


@pytest.mark.parametrize("unit", [1, 1e-8, 1e8])
def test_a_point_steps_into_a_ball_along_an_equality(unit):
    builder = MisdpBuilder()
    x = builder.variables(2)
    builder.add("second_order", np.array([[0, 0], [1, 0], [0, 1]]), np.array([unit, 0, 0]))
    builder.rows("zero", [(x[None], [[1.0, -0.7]])])
    outside = unit * (1 + 1e-8) / math.sqrt(1.49)

    first, second = _exact_point(builder, [0, -1], [0.7 * outside + 1e-9 * unit, outside])
    assert first == Fraction(7, 10) * second
    assert first**2 + second**2 <= Fraction(repr(unit)) ** 2
    assert second == pytest.approx(outside, rel=1e-7)


def test_a_matrix_of_rank_one_becomes_semidefinite_and_keeps_its_trace():
    builder = MisdpBuilder()
    entries = builder.semidefinite(6)
    columns, rows = np.nonzero(np.tri(6))
    builder.rows("zero", [(entries[None, rows == columns], 1.0)], -1.0)
    rng = np.random.default_rng(0)
    vector = rng.normal(size=6)
    x = vector[rows] * vector[columns] / (vector @ vector) + 1e-10 * rng.normal(size=21)

    matrix = np.empty((6, 6), object)
    matrix[rows, columns] = _exact_point(builder, [1], x)
    matrix[columns, rows] = matrix[rows, columns]
    assert matrix.trace() == 1
    assert is_semidefinite(matrix.tolist())


def test_the_decimals_stay_if_no_point_is_feasible_or_it_is_too_dear():
    builder = MisdpBuilder()
    x = builder.variables(1, lower=0.1234567)
    assert _exact_point(builder, [1], [0.1234]) == [Fraction("0.1234")]
    builder.rows("zero", [(x, [1.0, 1.0])], [-0.1234567, -0.12345670000001])
    assert _exact_point(builder, [1], [0.1234567]) == [Fraction("0.1234567")]


def test_the_points_of_solves_become_feasible_at_the_enumerated_optimum():
    for seed in range(20):
        rng = random.Random(seed)
        misdp, best = random_misdp(rng)
        if best is None:
            continue
        problem = exact_misdp(misdp)
        point = exact_point(problem, np.array(boxdro.solve(misdp).x))
        check = check_point(problem, list(map(written, point)))
        assert check.miss == 0, seed
        assert float(problem.sense * check.cost) == pytest.approx(best, rel=1e-5, abs=1e-6)
