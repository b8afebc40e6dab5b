"""Conic programs whose answers are known by construction, and a check of primal rays."""

import numpy as np
from scipy.sparse import csc_array

from boxdro.problems.conic import Cones, ConicProgram, pack
from boxdro.relaxations.conic import residuals
from boxdro.relaxations.conic.tolerances import RAY

MIXED = Cones(zero=2, nonnegative=3, second_order=(3, 1, 4), psd=(3, 1, 5, 2))


def proves_unbounded(program, ray):
    """Whether a direction lowers the cost and stays in the cones."""
    slack = -(program.matrix @ ray)
    descent = -program.cost @ ray
    residual = slack - residuals.project(slack, program.cones, dual=False)
    violation = np.abs(residual).max(initial=0.0)
    cost_size = np.abs(program.cost).max(initial=0.0)
    return bool(descent > 0 and violation * cost_size <= RAY * descent)


def program_of(cost, matrix, offset, cones):
    sparse_matrix = csc_array(np.array(matrix, float))
    return ConicProgram(np.array(cost, float), sparse_matrix, np.array(offset, float), cones)


def least_eigenvalue(matrix):
    """The program that finds the largest t with t·I ⪯ matrix."""
    side = len(matrix)
    identity = pack(np.eye(side))
    return program_of([-1], identity[:, None], pack(matrix), Cones(psd=(side,)))


def around(matrix, cones, rng):
    """A program with this matrix, built around a complementary pair, and its optimal value."""
    point = rng.normal(size=cones.rows)
    x = rng.normal(size=matrix.shape[1])
    slack = residuals.project(point, cones, dual=False)
    z = slack - point
    cost = -matrix.T @ z
    program = ConicProgram(cost, csc_array(matrix), slack + matrix @ x, cones)
    return program, cost @ x


def planted(seed, cones=MIXED, columns=9):
    """A dense random program, and its optimal value."""
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(cones.rows, columns))
    return around(matrix, cones, rng)


def matrix_variable(seed, side=12):
    """A block whose entries are each a variable, with two more variables and a few rows of each other kind."""
    rng = np.random.default_rng(seed)
    cones = Cones(zero=3, nonnegative=5, second_order=(4,), psd=(2, side))
    entries = side * (side + 1) // 2
    pivots = rng.choice([-2.0, 0.5, 1.0], entries)
    block_rows = np.c_[np.diag(pivots), np.zeros((entries, 2))]
    other_rows = rng.normal(size=(cones.rows - entries, entries + 2))
    return around(np.r_[other_rows, block_rows], cones, rng)


def _block_column(rng, side):
    """A matrix that is one entry, a few, of rank one, one row and column, or dense."""
    matrix = rng.normal(size=(side, side))
    vector = rng.normal(size=side) * (rng.random(side) < 0.7)
    units = np.eye(side)
    match rng.integers(5):
        case 0:
            matrix = np.outer(*units[rng.integers(side, size=2)])
        case 1:
            matrix *= rng.random((side, side)) < 3 / side**2
        case 2:
            matrix = rng.normal() * np.outer(vector, vector)
        case 3:
            matrix = np.outer(units[rng.integers(side)], vector)
    return pack(matrix + matrix.T)


def _random_cones(rng, columns, blocks):
    second_order_count = rng.integers(blocks + 1)
    lengths = rng.integers(1, 7, second_order_count)
    sides = rng.integers(1, 30 if blocks == 1 else 10, blocks)
    equalities = int(rng.integers(columns // 4 + 1))
    return Cones(equalities, 2 * columns, tuple(lengths.tolist()), tuple(sides.tolist()))


def structured(rng):
    """Cones and rows on a few columns each, which lie near each other or anywhere, and some columns that join them."""
    columns = int(rng.choice([3, 20, 60, 150]))
    blocks = int(rng.choice([1, 4, 25]))
    cones = _random_cones(rng, columns, blocks)
    is_banded = rng.random() < 0.5
    joining_columns = rng.integers(3)

    def members(most):
        size = rng.integers(1, most + 1)
        if is_banded:
            return (rng.integers(columns) + np.arange(size)) % columns
        return rng.integers(columns, size=size)

    matrix = np.zeros((cones.rows, columns))
    first_bound = cones.linear - columns
    for row in range(first_bound):
        chosen = members(columns if row == 0 else int(rng.choice([1, 1, 3])))
        matrix[row, chosen] = rng.normal(size=len(chosen))
    matrix[first_bound : cones.linear] = np.diag(rng.choice([-1.0, 1.0], columns))

    for rows, side in cones.blocks():
        chosen = members(columns if blocks == 1 else 6)
        for column in {*chosen, *range(joining_columns)}:
            if side:
                matrix[rows, column] = _block_column(rng, side)
            else:
                matrix[rows, column] = rng.normal(size=rows.stop - rows.start)
    return around(matrix, cones, rng)
