"""The first-order bounds, the cuts and the rounding of partitions, against a list of all partitions."""

import itertools
import random

import numpy as np
import pytest
from scipy.optimize import nnls
from scipy.sparse import csr_array

import boxdro
from boxdro.bnb.misdp.partitions.rounding import PartitionRounder
from boxdro.relaxations.compressed_rows import CompressedRows
from boxdro.relaxations.misdp.partitions import matrix
from boxdro.relaxations.misdp.partitions.admm import PairRanges, PartitionAdmm, project
from boxdro.relaxations.misdp.partitions.hypermetric import (
    MOST_MEMBERS,
    HypermetricSeparator,
    Members,
    improve_cuts,
    least_sums,
)
from boxdro.relaxations.misdp.presolve import STEPS, presolve_by
from tests.support.lever_models import shifted
from tests.support.misdps import in_other_units
from tests.support.partition_models import FIRST, ITEMS, SECOND, partition_with_points, small_partition


@pytest.fixture(autouse=True)
def small_partitions_count(monkeypatch):
    monkeypatch.setattr(matrix, "LEAST_ITEMS", ITEMS)
    monkeypatch.setattr(matrix, "LEAST_ITEMS_WITH_ROWS", ITEMS)


def recognised(seeds):
    """Presolved problems that have feasible points, with their matrices and those points."""
    cases = []
    for seed in range(seeds):
        misdp, points = partition_with_points(random.Random(seed))
        problem, _ = presolve_by(misdp, STEPS)
        partition = matrix.find_partition_matrix(problem)
        if partition is not None and len(points):
            cases.append((problem, partition, points))
    assert len(cases) > seeds / 2
    return cases


@pytest.mark.parametrize("without", [[], ["heuristics"], ["heuristics", "clauses", "cut-reuse"]], ids=str)
def test_the_optimum_is_that_of_enumeration(without):
    for seed in range(8):
        rng = random.Random(f"{without} {seed}")
        misdp, best = small_partition(rng, 1.0)
        misdp, price = in_other_units(shifted(misdp, rng), rng, rng.choice([0, 6]))
        result = boxdro.solve(misdp, without=without, seed=seed)
        assert result.status == ("infeasible" if best is None else "optimal")
        if best is not None:
            assert result.objective / price == pytest.approx(best, abs=1e-4)
            assert result.bound / price <= best + 1e-9


def test_every_hypermetric_inequality_holds_for_every_partition():
    signs = np.array(list(itertools.product((-1, 0, 1), repeat=ITEMS)))
    padding = ((0, 0), (0, MOST_MEMBERS - ITEMS))
    cuts = Members(np.pad(np.tile(np.arange(ITEMS), (len(signs), 1)), padding), np.pad(signs, padding))
    for _, partition, points in recognised(10):
        rows, sides = HypermetricSeparator(partition, np.random.default_rng(0)).rows(cuts)
        assert np.array_equal(rows.toarray(), signs[:, FIRST] * signs[:, SECOND])
        assert ((rows @ points.T).min(axis=1) >= sides).all()


def test_every_iterate_bounds_every_partition():
    for problem, partition, points in recognised(10):
        admm = PartitionAdmm(problem, partition)
        separator = HypermetricSeparator(partition, np.random.default_rng(0))
        admm.set_ranges(problem.lower, problem.upper)
        for _ in range(10):
            admm.iterate(7)
            constant, slopes = admm.lagrangian()
            assert (constant + points @ slopes <= points @ problem.cost).all()
            admm.balance()
            admm.drop_cuts()
            admm.add_cuts(*separator.separate(admm.togetherness, admm.keys, 20, larger=True))


def test_the_search_for_cuts_reports_their_true_violations():
    rng = np.random.default_rng(0)
    _, partition, _ = recognised(4)[0]
    square = partition.square(rng.random(len(FIRST)), 0.0)
    items = np.array([rng.permutation(ITEMS)[:5] for _ in range(30)])
    cuts = Members(items, np.tile([0, 0, 0, 1, -1], (30, 1)))
    violations = np.empty(30)
    least = least_sums(partition)[5]
    improve_cuts(square, -0.3, least, cuts, 15, np.empty(ITEMS), violations)
    for members, signs, violation in zip(*cuts, violations, strict=True):
        assert len(set(members)) == 5
        assert (np.abs(signs) == 1).all()
        assert violation == pytest.approx(
            least[abs(signs.sum())] - signs @ square[np.ix_(members, members)] @ signs / 2
        )


def test_the_sweeps_converge_to_the_projection():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(6, 4))
    sides = rows @ np.full(4, 0.5) - 0.1
    start = 2 * rng.normal(size=4)
    point = start.copy()
    projected = np.empty(4)
    steps = np.zeros(6)
    for _ in range(500):
        project(CompressedRows.of(csr_array(rows)), sides, PairRanges(np.zeros(4), np.ones(4)), steps, point, projected)
    normals = np.vstack([rows, np.eye(4), -np.eye(4)])
    room = normals @ projected - np.r_[sides, np.zeros(4), -np.ones(4)]
    assert room.min() > -1e-9
    _, residual = nnls(normals[room < 1e-9].T, projected - start)
    assert residual < 1e-8


def test_rounding_keeps_the_rows_and_finds_the_best_of_few_partitions():
    for problem, partition, points in recognised(12):
        x = PartitionRounder(problem, partition, np.random.default_rng(0)).best(np.eye(ITEMS), starts=30)
        assert (points == x).all(axis=1).any()
        assert problem.cost @ x == pytest.approx((points @ problem.cost).min())


def test_the_multipliers_give_the_slopes_where_there_is_no_cut():
    for problem, partition, _ in recognised(6):
        admm = PartitionAdmm(problem, partition)
        admm.set_ranges(problem.lower, problem.upper)
        admm.iterate(30)
        slopes = problem.cost - problem.matrix.T @ admm.multipliers()
        assert admm.lagrangian().slopes[problem.binary] == pytest.approx(slopes[problem.binary], abs=1e-9)


def test_a_probe_sees_a_gain_and_leaves_the_search_as_it_is():
    gains = []

    def first_candidate(node):
        return node.split(node.candidates[0])

    def probing(node):
        gains.append(max(node.probe(first_candidate(node))) - node.bound)
        return first_candidate(node)

    misdp = boxdro.instance("three-parts", size=20, seed=1)
    options = {"without": ["hypermetric", "heuristics", "integral-objective"], "node_limit": 4}
    plain = boxdro.solve(misdp, branching=first_candidate, **options)
    assert boxdro.solve(misdp, branching=probing, **options).bound == plain.bound
    assert max(gains) > 0


def test_other_matrices_are_not_taken_for_partitions():
    for kind, size in [("tour", 8), ("connectivity", 8), ("stable-set", 8), ("dense-random", 8)]:
        problem, _ = presolve_by(boxdro.instance(kind, size=size, seed=0), STEPS)
        assert matrix.find_partition_matrix(problem) is None


def test_clique_inequalities_settle_a_symmetric_problem():
    """Three colours on the 8 edges at a vertex leave 3 + 3 + 1 pairs of one colour."""
    result = boxdro.solve(boxdro.instance("symmetric-cut", size=9, seed=3), node_limit=30)
    assert (result.status, result.objective) == ("optimal", 9 * 7)
