"""Compiled kernels against plain statements of what they compute."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from scipy.optimize import linprog
from scipy.sparse import csr_array

from boxdro.relaxations.box.sources.ambiguity_set import ConfidenceRows
from boxdro.relaxations.box.sources.support import MassBound
from boxdro.relaxations.box.worst_case import banded_lp as banded
from boxdro.relaxations.box.worst_case import quadratic_minima as quadratic
from boxdro.relaxations.box.worst_case.quadratic_minima import Quadratic, box_minima, lattice_minima
from boxdro.relaxations.box.worst_case.regions import EITHER, ENTER, ESCAPE, CuttingBoxes, cut, solid, uncut
from tests.support.problems import GENERATORS


def _quadratic(rng):
    """‖root·d − target‖² without its constant, and a box that may be flat."""
    size = rng.integers(1, 5)
    root, target = rng.normal(size=(size, size)) * 10.0 ** rng.integers(-2, 2, size), rng.normal(size=size)
    lower, square = rng.integers(-4, 3, size).astype(float), root.T @ root
    function = Quadratic(square, -2 * target @ root, np.full(size, np.linalg.eigvalsh(square)[0] / 2))
    return root, target, function, np.array([lower, lower + rng.integers(0, 5, size)])


@given(GENERATORS)
def test_the_minimum_on_a_box(rng):
    root, target, function, box = _quadratic(rng)
    box += np.array([[-1], [1]]) * rng.choice([0, 0, 1e20, np.inf], box.shape)
    (bound,), (point,) = box_minima(function, box[None])
    best = np.inf
    for face in map(np.array, itertools.product(*zip(*box, np.full(len(target), np.nan), strict=True))):
        if not (np.abs(face) > 100).any():
            free, face = np.isnan(face), np.nan_to_num(face)
            face[free] = np.linalg.lstsq(root[:, free], target - root @ face)[0]
            best = min(best, np.sum((root @ face.clip(*box) - target) ** 2) - target @ target)
    assert bound == pytest.approx(best, rel=1e-7, abs=1e-7)
    assert (box[0] <= point).all() and (point <= box[1]).all()


@pytest.mark.parametrize("lines", [2, 10**6])
@given(GENERATORS)
def test_the_minimum_on_lattice_points(monkeypatch, lines, rng):
    monkeypatch.setattr(quadratic, "LINES", lines)
    root, target, function, box = _quadratic(rng)
    centre = rng.normal(size=len(target))
    (least,), (point,) = lattice_minima(function, centre, box[None])
    values = {
        point: np.sum((root @ (point - centre) - target) ** 2) - target @ target
        for point in itertools.product(*map(np.arange, box[0], box[1] + 1))
    }
    assert least == pytest.approx(min(values.values())) == values[tuple(point)]


@given(GENERATORS)
def test_regions_give_each_point_its_true_memberships_and_no_better(rng):
    """With more sets than one word has bits."""
    size, count = (1, 70) if rng.random() < 0.3 else (rng.integers(1, 4), rng.integers(1, 6))
    sets = np.sort(rng.integers(-1, 6, (count, 2, size)), axis=1).astype(float)
    sets[rng.random(count) < 0.1] *= -1  # reversed, and so mostly empty
    wants, reach = rng.choice([ESCAPE, ENTER, EITHER], count), rng.choice([0.0, 1.0])
    knives = CuttingBoxes(sets, wants, np.array([[np.zeros(size), np.full(size, 4.0)]]), reach)
    regions = cut(uncut(knives.families, count), knives, solid(sets, np.arange(count)))
    (lower, upper), gains = regions.corners.transpose(1, 0, 2), regions.inside(count) - regions.inside(count)[:, None]
    holds = ((lower[:, None] <= lower) & (upper <= upper[:, None])).all(axis=2)
    assert (holds & ((gains == 0) | (gains == wants)).all(axis=2)).sum() == len(lower)  # none covers another
    for point in itertools.product(np.arange(0, 4.5, reach or 0.5), repeat=size):
        true = ((sets[:, 0] <= point) & (point <= sets[:, 1])).all(axis=1)
        holding = ((regions.corners[:, 0] <= point) & (point <= regions.corners[:, 1])).all(axis=1)
        excess = regions.inside(count)[holding] - true
        assert ((excess == 0) | (excess == wants)).all() and (excess == 0).all(axis=1).any()


@given(GENERATORS)
def test_the_mass_that_may_pass_between_families(rng):
    signs, slack = rng.choice([1, -1], 5), rng.random(5)
    matrix = (rng.random((6, 5)) < 0.5) * signs.astype(float)
    rows = ConfidenceRows(csr_array(matrix), [MassBound(index, sign, sign / 2) for index, sign in enumerate(signs)])
    givers, takers = rng.integers(6, size=(2, 20))
    plain = np.where(matrix[takers] < matrix[givers], slack, np.inf).min(axis=1)
    assert (rows.transfers(slack, givers, takers) == plain).all()


@given(GENERATORS)
def test_the_banded_method_agrees_with_another_solver(rng):
    """Each column has three neighbouring rows, and the last row."""
    height, count = 12, 40
    rows = np.c_[rng.integers(height - 3, size=count)[:, None] + np.arange(3), np.full(count, height - 1)]
    values, matrix = np.c_[rng.normal(size=(count, 3)), np.ones(count)], np.zeros((height, count))
    matrix[rows, np.arange(count)[:, None]] = values
    cost, sides = rng.normal(size=count), matrix @ rng.dirichlet(np.ones(count))
    first = np.r_[np.maximum(np.arange(height - 1) - 2, 0), 0]
    lp = banded.BandedLp(rows, values, cost, sides, first, banded.skyline(first))
    x, y, iterations = banded.solve(lp, np.full(count, 1 / count))
    best = linprog(cost, A_eq=matrix, b_eq=sides).fun
    assert iterations and (cost @ x, sides @ y) == pytest.approx((best, best), abs=1e-7)
