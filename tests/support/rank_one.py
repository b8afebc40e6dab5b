"""Small random problems with a matrix of rank one, and their optima by closed forms and enumeration."""

import itertools

import numpy as np

from boxdro.problems.conic import triangle
from boxdro.problems.misdp.model import MisdpBuilder, entry


def _symmetric(rng, side):
    half = rng.normal(size=(side, side))
    return half + half.T


def packed(matrix):
    """The slopes of ⟨matrix, X⟩ in the entries of X's triangle."""
    rows, columns, factors = triangle(len(matrix))
    return matrix[rows, columns] * factors**2


def matrix_variable(builder, side):
    return builder.semidefinite(side)[entry(*np.indices((side, side)))]


def signs(rng):
    """The least wᵀQw with each w[i] = ±1, for a Q that the cuts of the root do not settle."""
    side = rng.integers(5, 9)
    costs = np.abs(_symmetric(rng, side)) / 10 + 1
    builder = MisdpBuilder()
    matrix = matrix_variable(builder, side)
    builder.rows("zero", [(matrix.diagonal(), 1.0)], -1.0)
    optimum = min(w @ costs @ w for w in map(np.array, itertools.product((-1, 1), repeat=side)))
    return builder.build(packed(costs), 0.0, 1, rank_one=(0,)), optimum


def _least_on_box(costs, lower, upper):
    """The least of (1, x)ᵀ·costs·(1, x) is at a stationary point of some face."""
    values = []
    for places in map(np.array, itertools.product(range(3), repeat=len(lower))):
        w = np.r_[1.0, np.where(places == 0, lower, upper)]
        inside = np.r_[False, places == 2]
        w[inside] = np.linalg.solve(costs[np.ix_(inside, inside)], -costs[np.ix_(inside, ~inside)] @ w[~inside])
        if (lower <= w[1:]).all() and (w[1:] <= upper).all():
            values.append(w @ costs @ w)
    return min(values)


def switched_box(rng):
    """An indefinite quadratic on a box, where each variable is 0 unless a binary is paid for. Nothing bounds X."""
    count = rng.integers(2, 5)
    costs = _symmetric(rng, count + 1)
    lower = -rng.uniform(0, 2, count)
    upper = rng.uniform(0, 2, count)
    prices = rng.uniform(0, 2, count)
    builder = MisdpBuilder()
    switches = builder.variables(count, 0, 1, integer=True)
    matrix = matrix_variable(builder, count + 1)
    builder.rows("zero", [(matrix[0, :1], 1.0)], -1.0)
    builder.rows("nonnegative", [(matrix[0, 1:], 1.0), (switches, -lower)])
    builder.rows("nonnegative", [(matrix[0, 1:], -1.0), (switches, upper)])
    choices = map(np.array, itertools.product((0, 1), repeat=count))
    optimum = min(prices @ on + _least_on_box(costs, lower * on, upper * on) for on in choices)
    return builder.build(np.r_[prices, packed(costs)], 0.0, 1, rank_one=(0,)), optimum


def circle(rng):
    """The best unit vector in the plane under three quadratic rows; None if there is none.

    It is an eigenvector of the cost, or lies where a row is 0.
    """
    costs = _symmetric(rng, 2)
    rows = [_symmetric(rng, 2) + rng.uniform(0, 1.5) * np.eye(2) for _ in range(3)]
    builder = MisdpBuilder()
    matrix = matrix_variable(builder, 2)
    builder.rows("zero", [(matrix.diagonal()[None], 1.0)], -1.0)
    builder.add("nonnegative", np.array([packed(row) for row in rows]), np.zeros(3))

    points = list(np.linalg.eigh(costs)[1].T)
    for (low, high), vectors in map(np.linalg.eigh, rows):
        if low < 0 < high:
            points += [vectors @ np.sqrt([high, -low]) / np.sqrt(high - low)]
            points += [vectors @ (np.sqrt([high, -low]) * [1, -1]) / np.sqrt(high - low)]
    values = [w @ costs @ w for w in points if all(w @ row @ w > -1e-12 for row in rows)]
    return builder.build(packed(costs), 0.0, -1, rank_one=(0,)), max(values, default=None)


def sphere(rng):
    """The best unit vector within a turned cube, which touches the sphere at its corners only."""
    side = rng.integers(3, 5)
    basis, _ = np.linalg.qr(rng.normal(size=(side, side)))
    costs = _symmetric(rng, side)
    builder = MisdpBuilder()
    matrix = matrix_variable(builder, side)
    builder.rows("zero", [(matrix.diagonal()[None], 1.0)], -1.0)
    builder.add("nonnegative", np.array([-packed(np.outer(axis, axis)) for axis in basis]), np.full(side, 1 / side))
    corners = np.array(list(itertools.product((-1, 1), repeat=side))) @ basis / np.sqrt(side)
    return builder.build(packed(costs), 0.0, 1, rank_one=(0,)), min(w @ costs @ w for w in corners)


KINDS = (signs, switched_box, circle, sphere)
