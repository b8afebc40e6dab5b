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
from boxdro.relaxations.misdp.sdp.merging import find_merger, merged_problem
from tests.support.misdps import add_lmi, in_other_units
from tests.support.models import design, partition, portfolio, whole_fit
from tests.support.problems import RANDOMS


@pytest.mark.parametrize("unit", [1e-8, 1 / 3, 1.0, 7e7])
def test_a_common_divisor_in_any_unit(unit):
    assert common_divisor(unit * np.array([0.6, -0.8, 0.0, 12.5])) == pytest.approx(0.1 * unit, rel=1e-14)
    assert common_divisor(unit * np.array([1.0, 2**0.5, np.pi])) == 0


@pytest.mark.parametrize("model", [whole_fit, portfolio, design])
@given(RANDOMS)
def test_sizes_follow_the_units(model, rng):
    misdp, _ = model(rng, 1.0)
    changed, price = in_other_units(misdp, rng)
    terms, changed_terms = (np.abs(problem.cost * problem.sizes) for problem in map(presolve, (misdp, changed)))
    assert np.all((changed_terms <= 2 * price * terms) & (price * terms <= 2 * changed_terms))


def test_minors_give_ranges():
    builder = MisdpBuilder()
    builder.variables(2, upper=[4.0, 9.0])
    builder.variables(2)
    matrices = np.zeros((4, 3, 3))
    matrices[0, 0, 0] = matrices[1, 2, 2] = matrices[2, 0, 2] = matrices[2, 2, 0] = matrices[3, 1, 1] = 1.0
    add_lmi(builder, np.diag([0.0, -5.0, 0.0]), matrices)
    problem, _ = presolve_by(builder.build(np.ones(4), 0.0, 1), ["minors"])
    assert problem.lower == pytest.approx([0, 0, -6, 5], rel=1e-5) and problem.upper[2] == pytest.approx(6, rel=1e-5)


def test_opposite_rows_in_other_units_become_an_equality():
    builder = MisdpBuilder()
    x = builder.variables(3)[None]
    builder.rows("nonnegative", [(x, [[0.1, 0.7, -3]])], -0.3)
    builder.rows("nonnegative", [(x, np.array([[0.1, 0.7, -3]]) * -1e7 / 3)], 0.3 * 1e7 / 3)
    cones = presolve(builder.build(np.zeros(3), 0.0, 1)).cones
    assert (cones.zero, cones.nonnegative) == (1, 0)


def test_a_big_m_shrinks_to_what_the_ranges_need():
    builder = MisdpBuilder()
    x, z = builder.variables(1, 0.0, 5.0), builder.variables(1, 0, 1, integer=True)
    builder.rows("nonnegative", [(x, -1.0), (z, 1e9)])
    problem, _ = presolve_by(builder.build(np.array([-1.0, 1.0]), 0.0, 1), ["tightening"])
    assert problem.matrix.toarray() == pytest.approx(np.array([[-1, 5]])) and problem.offset == pytest.approx([0])


@given(RANDOMS)
def test_clauses_allow_exactly_the_partitions(rng):
    misdp, _ = partition(rng, 1.0)
    problem, _ = presolve_by(misdp, ["clauses"])
    side, clauses = misdp.cones.psd[0], (problem.matrix[problem.lazy], problem.offset[problem.lazy])
    second, first = np.nonzero(np.tri(side, k=-1))
    for labels in map(np.array, itertools.product(range(2), repeat=side)):
        assert (clauses[0] @ (labels[first] == labels[second]) + clauses[1] >= 0).all()
    not_transitive = np.arange(len(first)) < 2
    assert (clauses[0] @ not_transitive + clauses[1] < 0).any()


@pytest.mark.parametrize("joined", [0.0, 1.0])
def test_a_fixed_edge_of_a_cut_merges_two_vertices(joined):
    (first, second, _), builder = triangle(4), MisdpBuilder()
    builder.variables(6, 0, 1, integer=True)
    builder.add("psd", 2 * np.eye(10)[:, first != second], np.where(first == second, 1.0, -1.0))
    problem, _ = presolve_by(builder.build(np.arange(6.0), 0.0, 1), ["clauses"])
    lower, upper = np.r_[joined, np.zeros(5)], np.r_[joined, np.ones(5)]
    merger = find_merger(problem.matrix[problem.lazy], problem.offset[problem.lazy], lower, upper)
    merged = merged_problem(problem, merger, lower, upper)
    assert merger.merged.tolist() == [False, False, True, False, True, False]
    for rest in itertools.product(range(2), repeat=2):
        labels = np.array([1, joined, *rest])
        x = 1.0 * (labels[first] == labels[second])[first != second]
        assert merger.point(x * ~merger.merged).tolist() == x.tolist()
        assert merged.cost @ x + merged.constant == pytest.approx(problem.cost @ x, abs=1e-12)
        assert merged.cost @ x + merged.constant <= problem.cost @ x
        values, before = (rows.matrix[-10:] @ x + rows.offset[-10:] for rows in (merged, problem))
        assert values == pytest.approx(before * (first != 1) * (second != 1))


def test_presolve_stops_with_the_clock():
    builder = MisdpBuilder()
    builder.rows("nonnegative", [(builder.variables((50, 2)), 1.0)], 1.0)
    with clock.running(clock.Clock(0.0)), pytest.raises(clock.Stopped):
        presolve_by(builder.build(np.ones(100), 0.0, 1), STEPS)


@pytest.mark.parametrize(("limit", "fixed"), [(20.0, True), (1e6, False), (1e20, False)])
def test_a_dominated_variable_goes_to_a_near_bound_only(limit, fixed):
    builder = MisdpBuilder()
    builder.variables(1, 0, 1, integer=True)
    builder.variables(1, 0.0, limit)
    add_lmi(builder, -np.eye(2), [np.array([[1.0, -1], [-1, 1]]), np.ones((2, 2))])
    problem, _ = presolve_by(builder.build(np.array([1.0, 0]), 0.0, 1), ["dominance"])
    assert (problem.lower[1] == limit) == fixed


def test_whole_rows_that_differ_in_their_last_digit_are_not_merged():
    builder = MisdpBuilder()
    x = builder.variables(2, -5, 5, integer=True)[None]
    builder.rows("nonnegative", [(x, [[1e13 + 1, -1e13]])])
    builder.rows("nonnegative", [(x, [[-1e13 - 2, 1e13 + 1]])])
    cones = presolve(builder.build(np.ones(2), 0.0, 1)).cones
    assert (cones.zero, cones.nonnegative) == (0, 2)
