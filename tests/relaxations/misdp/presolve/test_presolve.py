"""Presolve keeps every whole point that matters, and finds what it promises."""

import itertools

import numpy as np
import pytest
from hypothesis import given

from boxdro.problems import clock
from boxdro.problems.conic import triangle
from boxdro.problems.misdp.model import MisdpBuilder
from boxdro.relaxations.misdp.presolve import STEPS, presolve, presolve_by
from boxdro.relaxations.misdp.presolve.divisors import common_divisor
from boxdro.relaxations.misdp.sdp.merging import find_aggregation, merged_problem
from tests.support.misdps import add_lmi, in_other_units
from tests.support.models import design, partition, portfolio, whole_fit
from tests.support.problems import RANDOMS


def _cost_terms(misdp):
    """The size of each term of the objective, at the sizes that presolve finds."""
    problem = presolve(misdp)
    return np.abs(problem.cost * problem.sizes)


def _clauses(problem):
    return problem.matrix[problem.lazy], problem.offset[problem.lazy]


@pytest.mark.parametrize("unit", [1e-8, 1 / 3, 1.0, 7e7])
def test_a_common_divisor_in_any_unit(unit):
    rational = np.array([0.6, -0.8, 0.0, 12.5])
    irrational = np.array([1.0, 2**0.5, np.pi])
    assert common_divisor(unit * rational) == pytest.approx(0.1 * unit, rel=1e-14)
    assert common_divisor(unit * irrational) == 0


@pytest.mark.parametrize("model", [whole_fit, portfolio, design])
@given(RANDOMS)
def test_sizes_follow_the_units(model, rng):
    misdp, _ = model(rng, 1.0)
    changed, cost_unit = in_other_units(misdp, rng)
    terms = _cost_terms(misdp)
    changed_terms = _cost_terms(changed)
    assert np.all(changed_terms <= 2 * cost_unit * terms)
    assert np.all(cost_unit * terms <= 2 * changed_terms)


def test_minors_give_ranges():
    """The matrix has the diagonal (a, d − 5, b), and c in its corners."""
    builder = MisdpBuilder()
    a, b = builder.variables(2, upper=[4.0, 9.0])
    c, d = builder.variables(2)
    matrices = np.zeros((4, 3, 3))
    matrices[a, 0, 0] = 1.0
    matrices[b, 2, 2] = 1.0
    matrices[c, 0, 2] = 1.0
    matrices[c, 2, 0] = 1.0
    matrices[d, 1, 1] = 1.0
    add_lmi(builder, np.diag([0.0, -5.0, 0.0]), matrices)

    problem, _ = presolve_by(builder.build(np.ones(4), 0.0, 1), ["minors"])
    assert problem.lower == pytest.approx([0, 0, -6, 5], rel=1e-5)
    assert problem.upper[c] == pytest.approx(6, rel=1e-5)


def test_opposite_rows_in_other_units_become_an_equality():
    builder = MisdpBuilder()
    x = builder.variables(3)[None]
    row = np.array([[0.1, 0.7, -3]])
    builder.rows("nonnegative", [(x, row)], -0.3)
    builder.rows("nonnegative", [(x, row * -1e7 / 3)], 0.3 * 1e7 / 3)
    cones = presolve(builder.build(np.zeros(3), 0.0, 1)).cones
    assert (cones.zero, cones.nonnegative) == (1, 0)


def test_a_big_m_shrinks_to_what_the_ranges_need():
    builder = MisdpBuilder()
    x = builder.variables(1, lower=0.0, upper=5.0)
    z = builder.variables(1, lower=0, upper=1, integer=True)
    builder.rows("nonnegative", [(x, -1.0), (z, 1e9)])
    misdp = builder.build(np.array([-1.0, 1.0]), 0.0, 1)

    problem, _ = presolve_by(misdp, ["tightening"])
    assert problem.matrix.toarray() == pytest.approx(np.array([[-1, 5]]))
    assert problem.offset == pytest.approx([0])


@given(RANDOMS)
def test_clauses_allow_exactly_the_partitions(rng):
    misdp, _ = partition(rng, 1.0)
    problem, _ = presolve_by(misdp, ["clauses"])
    matrix, offset = _clauses(problem)
    side = misdp.cones.psd[0]
    second, first = np.nonzero(np.tri(side, k=-1))
    for assignment in itertools.product(range(2), repeat=side):
        labels = np.array(assignment)
        together = labels[first] == labels[second]
        assert (matrix @ together + offset >= 0).all()
    not_transitive = np.arange(len(first)) < 2
    assert (matrix @ not_transitive + offset < 0).any()


@pytest.mark.parametrize("joined", [0.0, 1.0])
def test_a_fixed_edge_of_a_cut_merges_two_vertices(joined):
    first, second, _ = triangle(4)
    is_edge = first != second
    builder = MisdpBuilder()
    builder.variables(6, lower=0, upper=1, integer=True)
    builder.add("psd", 2 * np.eye(10)[:, is_edge], np.where(is_edge, -1.0, 1.0))
    problem, _ = presolve_by(builder.build(np.arange(6.0), 0.0, 1), ["clauses"])

    lower = np.r_[joined, np.zeros(5)]
    upper = np.r_[joined, np.ones(5)]
    aggregation = find_aggregation(*_clauses(problem), lower, upper)
    merged = merged_problem(problem, aggregation, lower, upper)
    assert aggregation.merged.tolist() == [False, False, True, False, True, False]

    avoids_vertex_one = (first != 1) & (second != 1)
    for rest in itertools.product(range(2), repeat=2):
        labels = np.array([1, joined, *rest])
        together = labels[first] == labels[second]
        x = together[is_edge].astype(float)
        assert aggregation.point(x * ~aggregation.merged).tolist() == x.tolist()

        merged_cost = merged.cost @ x + merged.constant
        assert merged_cost == pytest.approx(problem.cost @ x, abs=1e-12)
        assert merged_cost <= problem.cost @ x

        merged_entries = merged.matrix[-10:] @ x + merged.offset[-10:]
        entries = problem.matrix[-10:] @ x + problem.offset[-10:]
        assert merged_entries == pytest.approx(entries * avoids_vertex_one)


def test_presolve_stops_with_the_clock():
    builder = MisdpBuilder()
    pairs = builder.variables((50, 2))
    builder.rows("nonnegative", [(pairs, 1.0)], 1.0)
    with clock.running(clock.Clock(0.0)), pytest.raises(clock.Stopped):
        presolve_by(builder.build(np.ones(100), 0.0, 1), STEPS)


@pytest.mark.parametrize(("limit", "fixed"), [(20.0, True), (1e6, False), (1e20, False)])
def test_a_dominated_variable_goes_to_a_near_bound_only(limit, fixed):
    builder = MisdpBuilder()
    builder.variables(1, lower=0, upper=1, integer=True)
    builder.variables(1, lower=0.0, upper=limit)
    matrices = [np.array([[1.0, -1], [-1, 1]]), np.ones((2, 2))]
    add_lmi(builder, -np.eye(2), matrices)
    misdp = builder.build(np.array([1.0, 0]), 0.0, 1)

    problem, _ = presolve_by(misdp, ["dominance"])
    assert (problem.lower[1] == limit) == fixed


def test_whole_rows_that_differ_in_their_last_digit_are_not_merged():
    builder = MisdpBuilder()
    x = builder.variables(2, lower=-5, upper=5, integer=True)[None]
    builder.rows("nonnegative", [(x, [[1e13 + 1, -1e13]])])
    builder.rows("nonnegative", [(x, [[-1e13 - 2, 1e13 + 1]])])
    cones = presolve(builder.build(np.ones(2), 0.0, 1)).cones
    assert (cones.zero, cones.nonnegative) == (0, 2)
