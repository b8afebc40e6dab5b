"""Compiled kernels against plain statements of what they compute."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from scipy.optimize import linprog
from scipy.sparse import csr_array

from boxdro.relaxations.box.sources.ambiguity_set import ConfidenceRows
from boxdro.relaxations.box.sources.support import MassBound
from boxdro.relaxations.box.worst_case import banded_lp, quadratic_minima
from boxdro.relaxations.box.worst_case.quadratic_minima import Quadratic, box_minima, lattice_minima
from boxdro.relaxations.box.worst_case.regions import EITHER, ENTER, ESCAPE, CuttingBoxes, cut, nonempty, uncut
from tests.support.problems import GENERATORS


def _random_quadratic(rng):
    """‖root·d − target‖² without its constant, and a box that may be flat."""
    dimension = rng.integers(1, 5)
    root = rng.normal(size=(dimension, dimension)) * 10.0 ** rng.integers(-2, 2, dimension)
    target = rng.normal(size=dimension)
    lower = rng.integers(-4, 3, dimension).astype(float)
    upper = lower + rng.integers(0, 5, dimension)

    square = root.T @ root
    curvature = np.full(dimension, np.linalg.eigvalsh(square)[0] / 2)
    quadratic = Quadratic(square, -2 * target @ root, curvature)
    return root, target, quadratic, np.array([lower, upper])


def _value(root, target, offset):
    return np.sum((root @ offset - target) ** 2) - target @ target


def _holds(corners, point):
    """For each box, whether it holds the point."""
    return ((corners[:, 0] <= point) & (point <= corners[:, 1])).all(axis=1)


@given(GENERATORS)
def test_the_minimum_on_a_box(rng):
    root, target, quadratic, box = _random_quadratic(rng)
    box += np.array([[-1], [1]]) * rng.choice([0, 0, 1e20, np.inf], box.shape)
    (bound,), (point,) = box_minima(quadratic, box[None])

    # On a face, each coordinate is at its lower end, at its upper end, or free, which NaN stands for.
    options = [(lower, upper, np.nan) for lower, upper in box.T]
    best = np.inf
    for face in map(np.array, itertools.product(*options)):
        if (np.abs(face) > 100).any():
            continue
        free = np.isnan(face)
        minimiser = np.nan_to_num(face)
        minimiser[free] = np.linalg.lstsq(root[:, free], target - root @ minimiser)[0]
        best = min(best, _value(root, target, minimiser.clip(*box)))

    assert bound == pytest.approx(best, rel=1e-7, abs=1e-7)
    assert (box[0] <= point).all()
    assert (point <= box[1]).all()


@pytest.mark.parametrize("lines", [2, 10**6])
@given(GENERATORS)
def test_the_minimum_on_lattice_points(monkeypatch, lines, rng):
    monkeypatch.setattr(quadratic_minima, "LINES", lines)
    root, target, quadratic, box = _random_quadratic(rng)
    centre = rng.normal(size=len(target))
    (least,), (minimiser,) = lattice_minima(quadratic, centre, box[None])

    points = itertools.product(*map(np.arange, box[0], box[1] + 1))
    values = {point: _value(root, target, point - centre) for point in points}
    assert least == pytest.approx(min(values.values())) == values[tuple(minimiser)]


@given(GENERATORS)
def test_regions_give_each_point_its_true_memberships_and_no_better(rng):
    """With more sets than one word has bits."""
    if rng.random() < 0.3:
        dimension = 1
        count = 70
    else:
        dimension = rng.integers(1, 4)
        count = rng.integers(1, 6)
    sets = np.sort(rng.integers(-1, 6, (count, 2, dimension)), axis=1).astype(float)
    sets[rng.random(count) < 0.1] *= -1  # reversed, and so mostly empty
    wants = rng.choice([ESCAPE, ENTER, EITHER], count)
    reach = rng.choice([0.0, 1.0])

    domain = np.array([[np.zeros(dimension), np.full(dimension, 4.0)]])
    boxes = CuttingBoxes(sets, wants, domain, reach)
    regions = cut(uncut(domain, count), boxes, nonempty(sets, np.arange(count)))
    inside = regions.inside(count)

    # No region covers another with labels that are as good.
    lower, upper = regions.corners.transpose(1, 0, 2)
    covers = ((lower[:, None] <= lower) & (upper <= upper[:, None])).all(axis=2)
    gains = inside - inside[:, None]
    as_good = ((gains == 0) | (gains == wants)).all(axis=2)
    assert (covers & as_good).sum() == len(lower)

    for point in itertools.product(np.arange(0, 4.5, reach or 0.5), repeat=dimension):
        excess = inside[_holds(regions.corners, point)] - _holds(sets, point)
        assert ((excess == 0) | (excess == wants)).all()
        assert (excess == 0).all(axis=1).any()


@given(GENERATORS)
def test_the_mass_that_may_pass_between_families(rng):
    signs = rng.choice([1, -1], 5)
    slack = rng.random(5)
    matrix = (rng.random((6, 5)) < 0.5) * signs.astype(float)
    givers, takers = rng.integers(6, size=(2, 20))

    bounds = [MassBound(index, sign, sign / 2) for index, sign in enumerate(signs)]
    rows = ConfidenceRows(csr_array(matrix), bounds)
    expected = np.where(matrix[takers] < matrix[givers], slack, np.inf).min(axis=1)
    assert (rows.transfers(slack, givers, takers) == expected).all()


@given(GENERATORS)
def test_the_banded_method_agrees_with_another_solver(rng):
    """Each column has three neighbouring rows, and the last row."""
    height = 12
    width = 40
    band = rng.integers(height - 3, size=width)[:, None] + np.arange(3)
    rows = np.c_[band, np.full(width, height - 1)]
    values = np.c_[rng.normal(size=(width, 3)), np.ones(width)]
    matrix = np.zeros((height, width))
    matrix[rows, np.arange(width)[:, None]] = values
    cost = rng.normal(size=width)
    sides = matrix @ rng.dirichlet(np.ones(width))

    first = np.r_[np.maximum(np.arange(height - 1) - 2, 0), 0]
    lp = banded_lp.BandedLp(rows, values, cost, sides, first, banded_lp.skyline(first))
    x, y, iterations = banded_lp.solve(lp, np.full(width, 1 / width))
    best = linprog(cost, A_eq=matrix, b_eq=sides).fun
    assert iterations
    assert (cost @ x, sides @ y) == pytest.approx((best, best), abs=1e-7)
