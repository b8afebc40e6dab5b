"""Conic programs whose answers are known by construction."""

import numpy as np
from scipy.sparse import csc_array

from boxdro.problems.conic import Cones, ConicProgram, pack
from boxdro.relaxations.conic import residuals

MIXED = Cones(2, 3, (3, 1, 4), (3, 1, 5, 2))


def program_of(cost, matrix, offset, cones):
    return ConicProgram(np.array(cost, float), csc_array(np.array(matrix, float)), np.array(offset, float), cones)


def least_eigenvalue(matrix):
    return program_of([-1], pack(np.eye(len(matrix)))[:, None], pack(matrix), Cones(psd=(len(matrix),)))


def around(matrix, cones, rng):
    """A program with this matrix, built around a complementary pair, and its optimal value."""
    point, x = rng.normal(size=cones.rows), rng.normal(size=matrix.shape[1])
    slack = residuals.project(point, cones, dual=False)
    cost = -matrix.T @ (slack - point)
    return ConicProgram(cost, csc_array(matrix), slack + matrix @ x, cones), cost @ x


def planted(seed, cones=MIXED, columns=9):
    rng = np.random.default_rng(seed)
    return around(rng.normal(size=(cones.rows, columns)), cones, rng)


def matrix_variable(seed, side=12):
    """A block whose entries are each a variable, with two more variables and a few rows of each other kind."""
    rng, cones, entries = np.random.default_rng(seed), Cones(3, 5, (4,), (2, side)), side * (side + 1) // 2
    block = np.c_[np.diag(rng.choice([-2.0, 0.5, 1.0], entries)), np.zeros((entries, 2))]
    return around(np.r_[rng.normal(size=(cones.rows - entries, entries + 2)), block], cones, rng)


def _block_column(rng, side):
    """A matrix that is one entry, a few, of rank one, one row and column, or dense."""
    matrix, vector = rng.normal(size=(side, side)), rng.normal(size=side) * (rng.random(side) < 0.7)
    match rng.integers(5):
        case 0:
            matrix = np.outer(*np.eye(side)[rng.integers(side, size=2)])
        case 1:
            matrix *= rng.random((side, side)) < 3 / side**2
        case 2:
            matrix = rng.normal() * np.outer(vector, vector)
        case 3:
            matrix = np.outer(np.eye(side)[rng.integers(side)], vector)
    return pack(matrix + matrix.T)


def structured(rng):
    """Cones and rows on a few columns each, which lie near each other or anywhere, and some columns that join them."""
    columns, count = int(rng.choice([3, 20, 60, 150])), int(rng.choice([1, 4, 25]))
    second_order = tuple(rng.integers(1, 7, rng.integers(count + 1)).tolist())
    psd = tuple(rng.integers(1, 30 if count == 1 else 10, count).tolist())
    cones = Cones(int(rng.integers(columns // 4 + 1)), 2 * columns, second_order, psd)
    matrix, near, joining = np.zeros((cones.rows, columns)), rng.random() < 0.5, rng.integers(3)

    def members(most):
        size = rng.integers(1, most + 1)
        return (rng.integers(columns) + np.arange(size)) % columns if near else rng.integers(columns, size=size)

    for row in range(cones.linear - columns):
        chosen = members(columns if row == 0 else int(rng.choice([1, 1, 3])))
        matrix[row, chosen] = rng.normal(size=len(chosen))
    matrix[cones.linear - columns : cones.linear] = np.diag(rng.choice([-1.0, 1.0], columns))
    for rows, side in cones.blocks():
        for column in {*members(columns if count == 1 else 6), *range(joining)}:
            matrix[rows, column] = _block_column(rng, side) if side else rng.normal(size=rows.stop - rows.start)
    return around(matrix, cones, rng)
