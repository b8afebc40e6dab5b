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
