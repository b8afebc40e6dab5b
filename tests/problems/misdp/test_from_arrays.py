"""A general MISDP from arrays."""

import itertools

import numpy as np
import pytest
from scipy import sparse

import boxdro


@pytest.mark.parametrize("kind", [np.array, sparse.csr_array, sparse.coo_matrix, np.ndarray.tolist])
def test_the_best_least_eigenvalue_by_enumeration(kind):
    vectors = np.random.default_rng(1).normal(size=(6, 3))
    outer = [np.outer(vector, vector) for vector in vectors]
    best = max(np.linalg.eigvalsh(sum(chosen))[0] for chosen in itertools.combinations(outer, 4))
    matrices = [None, *map(kind, outer), kind(-np.eye(3))]
    count_row = kind(np.array([[1.0] * 6 + [0]]))
    problem = boxdro.misdp(
        [0] * 6 + [1],
        psd=[matrices],
        equalities=(count_row, 4),
        lower=0,
        upper=[1] * 6 + [np.inf],
        integer=range(6),
        constant=2,
        maximize=True,
    )
    assert boxdro.solve(problem).objective == pytest.approx(2 + best, rel=1e-5)
    assert repr(problem).startswith("<Misdp to maximize: variables=7, integer=6,")


def test_a_disc_cut_by_inequalities():
    disc = (np.vstack([np.zeros(2), np.eye(2)]), [2.5, 0, 0])
    rows = ([[1, 0], [1, 1]], [1.7, np.inf])
    problem = boxdro.misdp([-3, -1], second_order=[disc], inequalities=rows, integer=[True, False])
    result = boxdro.solve(problem)
    assert result.x == pytest.approx([1, 5.25**0.5], abs=1e-5)


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"psd": [[np.eye(2), np.eye(2)]]}, r"psd\[0\]: expected 3 matrices"),
        ({"psd": [[np.eye(2), np.eye(3), None]]}, r"psd\[0\]\[1\]: expected the shape \(2, 2\)"),
        ({"psd": [[None, [[1e9, 1e-3], [0, 1e-9]], None]]}, r"not symmetric at \(0, 1\)"),
        ({"psd": [[None, np.eye(2) * 1j, None]]}, "real numbers"),
        ({"psd": [[None, None, None]]}, "its side is 0"),
        ({"inequalities": ([[1, 2, 3]], [1])}, "3 columns"),
        ({"inequalities": ([[1, np.nan]], [1])}, "NaN"),
        ({"inequalities": ([[1, 2], [3]], [1, 2])}, "differ in length"),
        ({"equalities": ([[1, 2]], [1, 2])}, "equalities: b"),
        ({"equalities": np.eye(2)}, "a pair"),
        ({"lower": [0, 0, 0]}, "lower"),
        ({"upper": np.nan}, "NaN"),
        ({"integer": [1, 1]}, "distinct"),
        ({"integer": [2]}, "from 0 to 1"),
    ],
)
def test_refusals(keys, reason):
    with pytest.raises(boxdro.InputError, match=reason):
        boxdro.misdp([1, 1], **keys)
