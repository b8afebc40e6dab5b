"""The dense kernels against NumPy, at sizes on both sides of each threshold."""

import numba
import numpy as np
import pytest

from boxdro.relaxations.conic.backends.schur import _blas
from boxdro.relaxations.conic.schur import dense
from boxdro.relaxations.conic.schur.memory import pointer_to, viewer

_as_blas = viewer(dense.Blas)


@numba.njit
def _run(routines, matrix, pivots, strict, rows, vector, product):
    blas, side, factor = _as_blas(routines), len(matrix), pointer_to(matrix)
    dense.multiply(blas, pointer_to(product), pointer_to(rows), factor, rows.shape[1], side, side)
    definite = dense.cholesky(blas, factor, side, pivots, pointer_to(vector[1]), strict)
    dense.forward_rows(factor, side, pivots, pointer_to(rows), rows.shape[1])
    dense.forward(factor, side, pivots, pointer_to(vector))
    dense.backward(factor, side, pivots, pointer_to(vector))
    return definite


@pytest.mark.parametrize("side", [1, 3, 4, 5, 8, 9, 13, 17, 33, 70, 131])
@pytest.mark.parametrize("loaded", [False, True])
def test_products_and_partial_factorisations(side, loaded):
    rng, halted = np.random.default_rng(side), np.zeros(1, np.int64)
    routines = np.array([*(_blas()[1:] if loaded else (0, 0)), halted.ctypes.data])
    root, given, right = rng.normal(size=(side, side)), rng.normal(size=(side, 19)), rng.normal(size=side)
    whole = root @ root.T + np.eye(side)
    for pivots in {side, side // 2, min(side, 32), side - 1}:
        matrix, rows, vector, product = whole.copy(), given.copy(), np.array([right, 0 * right]), np.empty((19, side))
        assert _run(routines, matrix, pivots, pivots == side, rows, vector, product)
        lower = np.eye(side)
        lower[:, :pivots] = np.linalg.cholesky(whole)[:, :pivots]
        rest = (whole - lower[:, :pivots] @ lower[:, :pivots].T)[pivots:, pivots:]
        assert np.allclose(product, given.T @ whole)
        assert np.allclose(np.triu(matrix[pivots:, pivots:]), np.triu(rest))
        assert np.allclose(rows, np.linalg.solve(lower, given))
        assert np.allclose(vector[0], np.linalg.solve(lower @ lower.T, right))
    whole -= 1.001 * np.linalg.eigvalsh(whole)[0] * np.eye(side)
    assert not _run(routines, whole, side, True, rows, vector, product)
