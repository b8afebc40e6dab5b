"""Each part of the barrier's Hessian, and the LP's estimate, against a plain statement of it."""

import numpy as np
import pytest
from scipy.linalg import block_diag

import boxdro
from boxdro.problems.conic import triangle
from boxdro.relaxations.misdp.curvature.estimate import FAR, CurvatureEstimate, NodeSolution
from boxdro.relaxations.misdp.curvature.hessians import BlockHessian, LinearHessian, RotatedHessian
from boxdro.relaxations.misdp.presolve import presolve

VARIABLES = 6


def _hessian_of(part, slacks, pulls):
    hessian = np.zeros((VARIABLES, VARIABLES))
    part.add_to(hessian, slacks, pulls)
    return hessian


def _of_log_determinant(matrices, slack, pull):
    inverse = np.linalg.inv(slack + np.linalg.inv(pull))
    return np.array([[np.trace(one @ inverse @ other @ inverse) for other in matrices] for one in matrices])


def _definite(rng, side):
    factor = rng.normal(size=(side, side + 1))
    return factor @ factor.T


def test_linear_rows_are_a_diagonal_block():
    rng = np.random.default_rng(0)
    coefficients = rng.normal(size=(4, VARIABLES))
    slacks, pulls = rng.uniform(0.1, 2, (2, 4))
    expected = _of_log_determinant([np.diag(column) for column in coefficients.T], np.diag(slacks), np.diag(pulls))
    assert _hessian_of(LinearHessian(np.arange(4), coefficients), slacks, pulls) == pytest.approx(expected)


def test_rotated_cones_of_three_rows_are_blocks_of_side_two():
    rng = np.random.default_rng(1)
    coefficients = rng.normal(size=(6, VARIABLES))
    slacks = np.array([2, 3, 1, 1, 5, -2.0])
    pulls = np.array([1, 2, -2, 3, 1, 1.0])

    def as_matrix(rows, inner=1.0):
        return block_diag(*[[[p, inner * w], [inner * w, q]] for p, q, w in rows.reshape(2, 3)])

    matrices = [as_matrix(column) for column in coefficients.T]
    expected = _of_log_determinant(matrices, as_matrix(slacks), as_matrix(pulls, inner=0.5))
    part = RotatedHessian(slice(0, 6), np.array([0, 3]), coefficients)
    assert _hessian_of(part, slacks, pulls) == pytest.approx(expected)


def _random_matrix(rng, side, form):
    vector = rng.normal(size=side) * [1, 0, 1, 1]
    unit, other_unit = np.eye(side)[rng.integers(side, size=2)]
    if form == "f":
        return _definite(rng, side) - 2
    left, right = {"r": (rng.normal() * vector, vector), "c": (unit, vector), "e": (unit, other_unit)}[form]
    return np.outer(left, right) + np.outer(right, left)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("forms", ["fffff", "rrrrr", "eeccr", "frcef", "ffcre"])
def test_a_block_of_full_matrices_and_of_rank_ones_crosses_and_entries(forms, seed):
    rng = np.random.default_rng(seed)
    side = 4
    members = np.delete(np.arange(VARIABLES), seed)
    matrices = np.zeros((VARIABLES, side, side))
    matrices[members] = [_random_matrix(rng, side, form) for form in forms]
    slack = _definite(rng, side)
    pull = _definite(rng, side)

    rows, columns, _ = triangle(side)
    part = BlockHessian(slice(0, len(rows)), side, members, matrices[members][:, rows, columns].T)
    pulls = pull[rows, columns] * np.where(rows == columns, 1, 2)
    assert _hessian_of(part, slack[rows, columns], pulls) == pytest.approx(_of_log_determinant(matrices, slack, pull))
    assert np.isnan(_hessian_of(part, -100 * slack[rows, columns], pulls)).any()


@pytest.mark.parametrize("row_count", [0, 3, 9])
def test_an_lp_gives_the_inverse_of_its_whole_hessian(row_count):
    rng = np.random.default_rng(row_count)
    problem = presolve(boxdro.misdp(np.ones(VARIABLES), lower=0, upper=1, integer=True))
    x = np.r_[0, rng.random(VARIABLES - 1)]
    upper = np.r_[0, np.ones(VARIABLES - 1)]
    rows = rng.normal(size=(row_count, VARIABLES))
    solution = NodeSolution(x, np.zeros(VARIABLES), upper, np.zeros(VARIABLES), gain=0.5)

    hessian = rows.T @ rows / 0.5**2 + np.diag((1 + x) ** -2 + (2 - x) ** -2 + FAR**-2)
    expected = 0.5 / np.diag(np.linalg.inv(hessian[1:, 1:]))
    assert CurvatureEstimate(problem).of_lp(solution, rows) == pytest.approx([0, *expected])
