"""Rank-one constraints, against closed forms and enumeration."""

import random

import numpy as np
import pytest

import boxdro
from boxdro.bnb.branching.decisions import Spatial
from boxdro.problems.misdp.model import MisdpBuilder
from boxdro.relaxations.misdp.presolve import presolve
from boxdro.relaxations.misdp.rank_one.blocks import rank_one_blocks
from boxdro.relaxations.misdp.rank_one.factor_cones import FactorCone, with_facet
from tests.support.misdps import in_other_units
from tests.support.rank_one import KINDS, matrix_variable, packed, signs, sphere, switched_box


@pytest.mark.parametrize("kind", KINDS)
def test_the_optimum_in_any_units(kind):
    spatial_splits = 0
    for seed in range(16, 24):
        misdp, optimum = kind(np.random.default_rng(seed))
        price = 1.0
        if seed % 2:
            misdp, price = in_other_units(misdp, random.Random(seed))
        events = []
        without = ["heuristics"] if seed % 3 == 0 else []
        result = boxdro.solve(misdp, seed=seed, without=without, observers=[events.append])
        spatial_splits += sum(isinstance(event.decision, Spatial) for event in events)
        if optimum is None:
            assert result.status == "infeasible"
            continue
        assert result.status == "optimal"
        assert result.objective / price == pytest.approx(optimum, rel=1e-5)
        assert misdp.sense * (result.bound / price - optimum) <= 1e-9
    assert spatial_splits


@pytest.mark.parametrize("kind", [signs, switched_box, sphere])
def test_a_factor_survives_the_cuts_of_every_cone_that_holds_it(kind):
    rng = np.random.default_rng(0)
    misdp, _ = kind(rng)
    problem = presolve(misdp)
    (block,) = rank_one_blocks(misdp, problem)
    x = np.array(boxdro.solve(misdp).x)
    factor = block.value(x)[block.reference]
    decided = np.empty((0, block.side))
    cut_count = 0
    for _ in range(25):
        cone = FactorCone(block, decided, problem.lower, problem.upper)
        half = rng.normal(size=(block.side, 2))
        other_point = x.copy()
        other_point[-len(block.offset) :] = (half @ half.T)[np.tril_indices(block.side)]
        cuts = cone.cuts(other_point)
        if cuts is not None:
            cut_count += len(cuts.offset)
            terms = abs(cuts.matrix) @ np.abs(x)
            assert (cuts.matrix @ x + cuts.offset >= -1e-6 * terms).all()
        direction, other, _ = cone.split(other_point)
        larger, smaller = sorted((direction, other), key=lambda normal: -normal @ factor)
        decided = with_facet(decided, larger, smaller)
    assert cut_count


def moments():
    """The matrix [[1, x], [x, y]], and its entries."""
    builder = MisdpBuilder()
    matrix = matrix_variable(builder, 2)
    builder.rows("zero", [(matrix[0, :1], 1.0)], -1.0)
    return builder, matrix[0, 1:], matrix[1, 1:]


def test_no_point_where_only_the_relaxation_has_one():
    builder = MisdpBuilder()
    matrix = matrix_variable(builder, 3)
    builder.rows("zero", [(matrix.diagonal(), 1.0)], -1.0)
    builder.add("zero", packed(np.ones((3, 3)))[None], np.zeros(1))  # three signs that add up to 0
    assert boxdro.solve(builder.build(np.zeros(6), 0.0, 1)).status == "optimal"
    assert boxdro.solve(builder.build(np.zeros(6), 0.0, 1, rank_one=(0,))).status == "infeasible"


def test_an_optimum_of_zero():
    builder, x, y = moments()
    distance = builder.variables(1)
    builder.rows("nonnegative", [(x, 1.0)], 3.0)
    builder.rows("nonnegative", [(x, -1.0)], 3.0)
    builder.rows("nonnegative", [(distance, 1.0), (y, -1.0)], 2.0)
    builder.rows("nonnegative", [(distance, 1.0), (y, 1.0)], -2.0)
    result = boxdro.solve(builder.build(np.eye(4)[3], 0.0, 1, rank_one=(0,)))
    assert result.status == "optimal"
    assert abs(result.x[1]) == pytest.approx(np.sqrt(2), abs=1e-6)


def test_a_ray_that_leaves_the_rank_alone_proves_unboundedness():
    builder, _, y = moments()
    free = builder.variables(1)
    builder.rows("nonnegative", [(free, 1.0), (y, -1.0)])
    assert boxdro.solve(builder.build(-np.eye(4)[3], 0.0, 1, rank_one=(0,))).status == "unbounded"


def test_a_ray_of_the_relaxation_alone_proves_nothing():
    builder, _, _ = moments()
    result = boxdro.solve(builder.build(-np.eye(3)[2], 0.0, 1, rank_one=(0,)))
    assert result.status == "numerical_trouble"
    assert result.bound is None
    assert "finite bounds" in result.message
