"""Each way to a block's Schur complement, against the products of full matrices."""

import numba
import numpy as np
import pytest

from boxdro.problems.conic import Cones, pack, unpack
from boxdro.relaxations.conic.backends.schur import SchurBackend
from boxdro.relaxations.conic.schur.assembly import add_block, add_table
from boxdro.relaxations.conic.schur.memory import pointer_to, viewer
from boxdro.relaxations.conic.schur.workspace import Workspace
from tests.support.conic import around

_as_workspace = viewer(Workspace)


@numba.njit
def _assemble(memory, z, t, out):
    """Adds the only cone of the program in `memory` to `out`, and tells whether that was by its table."""
    system = _as_workspace(memory).system
    system.shape.blas.dgemm = 0
    system.front.values = pointer_to(out)
    system.front.size = len(out)
    system.front.z = pointer_to(z)
    system.front.s_inverse = pointer_to(t)
    if system.terms.by_table[0]:
        add_table(system.front, system.matrix, system.terms, system.shape, 0)
    else:
        add_block(system.front, system.matrix, system.terms, system.shape, 0)
    return system.terms.by_table[0]


def _assert_assembled(program, z, t, expected, by_table):
    backend = SchurBackend()
    backend._memory = np.full(1 << 21, np.nan)
    backend._lay_out(program)
    found = np.zeros_like(expected)
    assert _assemble(backend._memory, z, t, found) == by_table
    assert np.allclose(np.triu(found), np.triu(expected))


def _dense(rng, side, count):
    entries = side * (side + 1) // 2
    return rng.normal(size=(entries, count)) * (rng.random((entries, count)) < 0.8)


def _matrix_variable(rng, side, by_rows):
    """Most entries are variables, and an identity comes among them."""
    units = np.eye(side)
    pairs = zip(*(np.triu_indices(side) if by_rows else np.tril_indices(side)), strict=True)
    matrices = [np.outer(units[i], units[j]) for i, j in pairs if rng.random() < 0.95]
    matrices.insert(50, units)
    return np.array([rng.normal() * pack(matrix + matrix.T) for matrix in matrices]).T


def _shuffled_matrix_variable(rng, side):
    return rng.permutation(_matrix_variable(rng, side, by_rows=True), axis=1)


@pytest.mark.parametrize(
    ("make", "side", "arguments", "by_table"),
    [
        (_dense, 9, [17], True),
        (_dense, 13, [32], True),
        (_dense, 35, [70], True),
        (_matrix_variable, 25, [True], False),
        (_matrix_variable, 25, [False], False),
        (_shuffled_matrix_variable, 12, [], False),
    ],
)
def test_a_blocks_schur_complement(make, side, arguments, by_table):
    rng = np.random.default_rng(side)
    columns = make(rng, side, *arguments)
    program, _ = around(columns, Cones(psd=(side,)), rng)
    z, t = (root @ root.T for root in rng.normal(size=(2, side, side)))
    matrices = np.array([unpack(column, side) for column in columns.T])
    expected = np.tensordot(matrices, z @ matrices @ t, axes=([1, 2], [1, 2]))
    _assert_assembled(program, z, t, expected, by_table)


@pytest.mark.parametrize(("length", "count"), [(3, 9), (31, 30), (80, 70)])
def test_a_dense_second_order_cones_schur_complement(length, count):
    rng = np.random.default_rng(length)
    columns = rng.normal(size=(length, count))
    program, _ = around(columns, Cones(second_order=(length,)), rng)
    z, t = rng.normal(size=(2, length))
    reflection = np.diag([1.0] + [-1.0] * (length - 1))
    scaling = np.outer(z, t) + np.outer(t, z) - (z @ reflection @ t) * reflection
    _assert_assembled(program, z, t, columns.T @ scaling @ columns, by_table=True)
