"""Sparse blocks that are split along their cliques, against eigenvalues, planted optima and the unsplit program."""

import dataclasses

import numpy as np
import pytest

from boxdro.problems.conic import Cones, pack, unpack
from boxdro.relaxations.conic import residuals
from boxdro.relaxations.conic.backends.schur import SchurBackend
from boxdro.relaxations.conic.cliques import split_along_cliques
from boxdro.relaxations.conic.interface import BackendStatus, WarmStart
from tests.support.conic import least_eigenvalue, program_of, proves_unbounded


def _sparse_matrix(rng, side):
    """A shuffled band with gaps, so that it may fall apart, and a few entries far from it, which make fill."""
    matrix = np.triu(np.tril(rng.normal(size=(side, side)), 3)) * (rng.random((side, side)) < rng.uniform(0.3, 0.9))
    matrix[tuple(rng.integers(side, size=(2, 4)))] = 1.0
    order = rng.permutation(side)
    return (matrix + matrix.T)[np.ix_(order, order)]


def _solve_split(program):
    backend = SchurBackend()
    backend.estimate_resources(program)
    assert backend._prepared.cliques is not None
    return backend.solve(program)


@pytest.mark.parametrize("seed", range(6))
def test_the_least_eigenvalue_has_a_completed_multiplier_of_rank_one(seed):
    matrix = _sparse_matrix(np.random.default_rng(seed), 120)
    program = least_eigenvalue(matrix)
    solution = _solve_split(program)
    assert solution.x[0] == pytest.approx(np.linalg.eigvalsh(matrix)[0], abs=1e-6)
    assert np.linalg.eigvalsh(unpack(solution.z, 120))[0] > -1e-7
    assert residuals.solves(program, solution, 1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_two_sparse_blocks_among_other_cones(seed):
    rng = np.random.default_rng(seed)
    cones = Cones(1, 3, (4,), (90, 3, 100), exponential=1)
    matrix = rng.normal(size=(cones.rows, 12))
    slack = residuals.project(rng.normal(size=cones.rows), cones, dual=False)
    for rows, side in cones.blocks():
        if side > 3:
            matrix[rows] *= pack(_sparse_matrix(rng, side))[:, None]
            slack[rows] = pack(np.eye(side))
    z = residuals.project(rng.normal(size=cones.rows), cones, dual=True)
    program = program_of(-matrix.T @ z, matrix, slack + matrix @ rng.normal(size=12), cones)

    solution = _solve_split(program)
    whole = SchurBackend().solve(program, attempt=1)
    assert residuals.solves(program, solution, 1e-6)
    assert program.cost @ solution.x == pytest.approx(program.cost @ whole.x, rel=1e-6)


def test_a_matrix_variable_of_which_few_entries_count():
    """The least ⟨C, X⟩ with a trace of 1 is the least eigenvalue, and the dual form's block is as sparse as C."""
    side = 100
    cost = _sparse_matrix(np.random.default_rng(0), side)
    trace = pack(np.eye(side))
    matrix = np.r_[[trace], -np.eye(len(trace))]
    program = program_of(pack(cost), matrix, np.r_[1, 0 * trace], Cones(zero=1, psd=(side,)))
    solution = _solve_split(program)
    assert program.cost @ solution.x == pytest.approx(np.linalg.eigvalsh(cost)[0], abs=1e-6)
    assert residuals.solves(program, solution, 1e-6)


def test_rays():
    matrix = _sparse_matrix(np.random.default_rng(0), 120)
    program = least_eigenvalue(matrix)
    unbounded = dataclasses.replace(program, cost=-program.cost)
    solution = _solve_split(unbounded)
    assert solution.status is BackendStatus.UNBOUNDED
    assert proves_unbounded(unbounded, solution.x)

    column = np.r_[-1, pack(np.eye(120))]  # with t ≥ 0, though the matrix is indefinite
    infeasible = program_of([1], column[:, None], np.r_[0, pack(matrix)], Cones(nonnegative=1, psd=(120,)))
    solution = _solve_split(infeasible)
    assert solution.status is BackendStatus.INFEASIBLE
    assert residuals.proves_infeasible(infeasible, solution.z)


@pytest.mark.parametrize("rank", [0, 1, 3, 80])
def test_the_completion_keeps_the_entries_and_is_as_near_to_psd_as_the_cliques(rank):
    rng = np.random.default_rng(rank)
    program = least_eigenvalue(_sparse_matrix(rng, 80))
    form = split_along_cliques(program)
    factor = rng.normal(size=(80, rank))
    entries = pack(factor @ factor.T)
    copies = entries[form._sources] + 1e-8 * min(rank, 1) * rng.normal(size=len(form._sources))

    z = form.to_original(WarmStart(form.program.cost, copies, copies)).z
    assert z[program.offset != 0] == pytest.approx(entries[program.offset != 0], abs=1e-7)
    assert np.linalg.eigvalsh(unpack(z, 80))[0] > -1e-6


def test_a_block_with_large_cliques_stays_whole():
    rng = np.random.default_rng(0)
    edges = rng.random((200, 200)) < 0.028
    assert split_along_cliques(least_eigenvalue(1.0 * (edges + edges.T))) is None
    assert split_along_cliques(least_eigenvalue(np.ones((90, 90)))) is None
