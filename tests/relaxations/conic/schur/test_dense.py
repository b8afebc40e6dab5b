"""The dense kernels against NumPy, at sizes on both sides of each threshold."""

import numba
import numpy as np
import pytest

from boxdro.relaxations.conic.backends.schur import _blas
from boxdro.relaxations.conic.schur.cholesky import backward_solve, cholesky, forward_solve, forward_solve_rows
from boxdro.relaxations.conic.schur.dense import Blas, multiply
from boxdro.relaxations.conic.schur.memory import pointer_to, viewer

WIDTH = 19  # of the matrix of right-hand sides
_as_blas = viewer(Blas)


@numba.njit
def _run_kernels(blas_words, matrix, pivots, strict, rows, vector, product):
    """Sets product = rowsᵀ·matrix, factors the matrix, and solves with it. Tells whether it was definite."""
    blas = _as_blas(blas_words)
    side, width = rows.shape
    factor = pointer_to(matrix)
    floors = pointer_to(vector[1])
    multiply(blas, pointer_to(product), pointer_to(rows), factor, width, side, side)
    definite = cholesky(blas, factor, side, pivots, floors, strict)
    forward_solve_rows(factor, side, pivots, pointer_to(rows), width)
    forward_solve(factor, side, pivots, pointer_to(vector))
    backward_solve(factor, side, pivots, pointer_to(vector))
    return definite


@pytest.mark.parametrize("side", [1, 3, 4, 5, 8, 9, 13, 17, 33, 70, 131])
@pytest.mark.parametrize("loaded", [False, True])
def test_products_and_partial_factorisations(side, loaded):
    halted = np.zeros(1, np.int64)
    address = _blas()[1] if loaded else 0
    blas_words = np.array([address, halted.ctypes.data])

    rng = np.random.default_rng(side)
    root = rng.normal(size=(side, side))
    given_rows = rng.normal(size=(side, WIDTH))
    given_vector = rng.normal(size=side)
    whole = root @ root.T + np.eye(side)

    for pivots in {side, side // 2, min(side, 32), side - 1}:
        matrix = whole.copy()
        rows = given_rows.copy()
        vector = np.array([given_vector, np.zeros(side)])  # with the pivots' floors after it
        product = np.empty((WIDTH, side))
        assert _run_kernels(blas_words, matrix, pivots, pivots == side, rows, vector, product)

        eliminated = np.linalg.cholesky(whole)[:, :pivots]
        lower = np.eye(side)
        lower[:, :pivots] = eliminated
        complement = (whole - eliminated @ eliminated.T)[pivots:, pivots:]
        assert np.allclose(product, given_rows.T @ whole)
        assert np.allclose(np.triu(matrix[pivots:, pivots:]), np.triu(complement))
        assert np.allclose(rows, np.linalg.solve(lower, given_rows))
        assert np.allclose(vector[0], np.linalg.solve(lower @ lower.T, given_vector))

    indefinite = whole - 1.001 * np.linalg.eigvalsh(whole)[0] * np.eye(side)
    assert not _run_kernels(blas_words, indefinite, side, True, rows, vector, product)
