"""The user's multipliers must meet the optimality conditions of the user's own problem."""

import numpy as np
import pytest

from boxdro.problems.conic import triangle
from boxdro.problems.misdp.model import MisdpBuilder
from boxdro.relaxations.conic.backends import open_solver
from boxdro.relaxations.misdp.presolve import STEPS, presolve_by
from boxdro.relaxations.misdp.presolve.dual_map import DualMap
from boxdro.relaxations.misdp.sdp.node_sdp import NodeSdp
from boxdro.relaxations.misdp.tolerances import NODE_CLOSE
from tests.support.misdps import add_lmi


def solved_duals(misdp):
    problem, substitution = presolve_by(misdp, STEPS)
    result = NodeSdp(problem, open_solver("clarabel")).solve(problem.lower, problem.upper)
    dual_map = DualMap(misdp, problem, substitution)
    return problem.full_bound(result.bound), dual_map.row_duals(result.z), dual_map.block_duals(result.z)


def assert_optimal(misdp, bound, row_duals, block_duals):
    multipliers = [row_duals]
    for dual in block_duals:
        rows, columns, packing = triangle(len(dual))
        assert np.linalg.eigvalsh(dual)[0] >= -1e-9
        multipliers.append(dual[rows, columns] * packing**2)
    z = np.concatenate(multipliers)
    assert (row_duals[misdp.cones.zero :] >= 0).all()
    assert misdp.matrix.T @ z == pytest.approx(misdp.cost, abs=NODE_CLOSE)
    assert -misdp.offset @ z == pytest.approx(bound, rel=NODE_CLOSE)


@pytest.mark.parametrize("seed", range(4))
def test_scaled_repeated_and_opposite_rows_and_scalar_blocks_get_their_own_multipliers(seed):
    random = np.random.default_rng(seed)
    builder = MisdpBuilder()
    matrix = builder.semidefinite(4)
    cut, balance, limit = random.standard_normal((3, 1, 10))
    builder.rows("nonnegative", [(matrix[None], 3 * cut)], 6.0)
    builder.rows("nonnegative", [(matrix[None], 0.5 * cut)], 0.01)
    builder.rows("nonnegative", [(matrix[None], balance)], -0.1)
    builder.rows("nonnegative", [(matrix[None], -7 * balance)], 0.7)
    builder.rows("psd", [(matrix[None, [0, 2, 5, 9]], -2.0)], 2.0)
    builder.rows("psd", [(matrix[None], limit)], 0.01)
    misdp = builder.build(random.standard_normal(10), 0.0, 1)
    assert_optimal(misdp, *solved_duals(misdp))


def test_a_row_that_has_become_a_bound_has_no_multiplier():
    builder = MisdpBuilder()
    x = builder.variables(2, lower=0.0)
    builder.rows("nonnegative", [(x[None], np.array([[2.0, 4.0]]))], -2.0)
    _, row_duals, _ = solved_duals(builder.build(np.ones(2), 0.0, 1))
    assert row_duals == pytest.approx([np.nan, np.nan, 0.25], nan_ok=True, abs=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_an_arrow_between_other_blocks_gets_its_dual_matrix(seed):
    random = np.random.default_rng(seed)
    halves = random.standard_normal((3, 3, 4, 4))
    matrices = halves + halves.transpose(0, 1, 3, 2)
    shaft = np.ix_([0, 1, 3], [0, 1, 3])
    constant = np.eye(4) + 0.5
    for matrix, factor in zip(matrices[1], (0.3, 0.0, 0.1), strict=True):
        matrix[shaft] = factor * constant[shaft]
    builder = MisdpBuilder()
    builder.variables(3)
    for block, room in zip(matrices, (5.0, 1.0, 5.0), strict=True):
        add_lmi(builder, room * constant, block)
    misdp = builder.build(random.standard_normal(3), 0.0, 1)
    assert presolve_by(misdp, STEPS)[0].cones.psd == (4, 4)
    assert_optimal(misdp, *solved_duals(misdp))
