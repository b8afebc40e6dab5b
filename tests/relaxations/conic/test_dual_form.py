"""Matrix variables with entries that equalities fix, through each back end that solves their dual form."""

import numpy as np
import pytest

from boxdro.problems.conic import Cones, pack
from boxdro.relaxations.conic import residuals
from boxdro.relaxations.conic.backends.clarabel import ClarabelBackend
from boxdro.relaxations.conic.backends.schur import SchurBackend
from boxdro.relaxations.conic.dual_form import smaller_dual
from boxdro.relaxations.conic.interface import BackendStatus
from tests.support.conic import around, program_of, proves_unbounded

SIDE = 12
ENTRIES = 78
FIXED = 40
pytestmark = pytest.mark.parametrize("backend", [SchurBackend, ClarabelBackend])


@pytest.mark.parametrize("seed", range(4))
def test_fixed_variables_cost_the_dual_form_nothing(backend, seed):
    rng = np.random.default_rng(seed)
    columns = ENTRIES + FIXED + 1  # the last is free
    units = np.diag(rng.choice([-2.0, 0.5, 1.0], columns))
    equalities = np.r_[units[:FIXED], rng.normal(size=(3, columns))]
    matrix = np.r_[rng.permutation(equalities), rng.normal(size=(5, columns)), units[FIXED:-1]]
    program, value = around(matrix, Cones(zero=FIXED + 3, nonnegative=5, psd=(SIDE,)), rng)
    assert len(smaller_dual(program).program.cost) == 3 + 5

    solution = backend().solve(program)
    assert program.cost @ solution.x == pytest.approx(value, rel=1e-6)
    assert residuals.solves(program, solution, 1e-6)
    assert residuals.solves(program, backend().solve(program, start=solution.warm), 1e-6)


@pytest.mark.parametrize(("error", "status"), [(1e-10, BackendStatus.SOLVED), (1e-2, BackendStatus.INFEASIBLE)])
def test_a_variable_that_is_fixed_twice(backend, error, status):
    rng = np.random.default_rng(0)
    units = np.eye(ENTRIES + FIXED)
    matrix = np.r_[[0.3 * units[0]], units[:FIXED], rng.normal(size=(5, len(units))), units[FIXED:]]
    program, _ = around(matrix, Cones(zero=1 + FIXED, nonnegative=5, psd=(SIDE,)), rng)
    program.offset[0] *= 1 + error

    solution = backend().solve(program)
    assert solution.status is status
    if status is BackendStatus.SOLVED:
        assert residuals.solves(program, solution, 1e-6)
        assert np.abs(solution.z).max() < 100
    else:
        assert residuals.proves_infeasible(program, solution.z)


@pytest.mark.parametrize("sign", [1, -1])
def test_rays_with_a_fixed_variable(backend, sign):
    """With t = 2, no PSD matrix has a trace below 1 − t, and one with a trace above t − 1 can have any larger trace."""
    trace = pack(np.eye(SIDE))
    fixing = np.r_[np.zeros(ENTRIES), 3.0]
    matrix = np.r_[[fixing], [np.r_[sign * trace, 1.0]], -np.eye(ENTRIES, ENTRIES + 1)]
    offset = np.r_[6.0, 1.0, np.zeros(ENTRIES)]
    program = program_of(np.r_[-trace, 5.0], matrix, offset, Cones(zero=1, nonnegative=1, psd=(SIDE,)))
    assert len(smaller_dual(program).program.cost) == 1

    solution = backend().solve(program)
    assert solution.status is (BackendStatus.INFEASIBLE if sign > 0 else BackendStatus.UNBOUNDED)
    assert residuals.proves_infeasible(program, solution.z) == (sign > 0)
    assert proves_unbounded(program, solution.x) == (sign < 0)
