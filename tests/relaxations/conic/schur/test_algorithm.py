"""The interior-point method on each structure that it treats in its own way, against planted optima."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.sparse import csc_array, diags_array, eye_array, vstack

from boxdro.problems.conic import Cones, ConicProgram, pack
from boxdro.relaxations.conic import residuals
from boxdro.relaxations.conic.backends import schur
from boxdro.relaxations.conic.backends.schur import SchurBackend
from boxdro.relaxations.conic.interface import BackendStatus, WarmStart
from tests.support.conic import around, matrix_variable, planted, program_of, structured
from tests.support.problems import GENERATORS


def _assert_solved(program, value, **options):
    solution = SchurBackend().solve(program, **options)
    assert solution.status is BackendStatus.SOLVED and residuals.solves(program, solution, 1e-5)
    assert program.cost @ solution.x == pytest.approx(value, rel=1e-5, abs=1e-5)
    return solution


@given(GENERATORS)
@settings(max_examples=2 * settings().max_examples)
def test_random_structures(rng):
    assert _assert_solved(*structured(rng)).iterations < 40


@given(GENERATORS)
def test_no_word_is_read_before_it_is_written_or_written_past_the_count(rng):
    program, backend = structured(rng)[0], SchurBackend()
    first = backend.solve(program)
    words = int(backend.estimate_resources(program).memory) // 8
    backend._memory = np.full(len(backend._memory) + 1000, np.nan)
    backend._laid_out = None
    assert np.array_equal(backend.solve(program).z, first.z) and np.isnan(backend._memory[words:]).all()


@pytest.mark.parametrize(("cones", "columns"), [(Cones(0, 400), 200), (Cones(70, 100, (), (70,)), 140)])
def test_sizes_that_use_blas(cones, columns):
    _assert_solved(*planted(0, cones, columns))


def test_the_work_of_many_blocks_grows_with_their_number():
    def demand(count):
        rng, cones = np.random.default_rng(0), Cones(psd=(4,) * count)
        matrix = np.c_[rng.normal(size=(cones.rows, 5)), np.kron(np.eye(count), rng.normal(size=(10, 3)))]
        program, value = around(matrix[:, rng.permutation(matrix.shape[1])], cones, rng)
        _assert_solved(program, value)
        return np.array(SchurBackend().estimate_resources(program)[:2])

    assert (demand(200) < 11 * demand(20)).all()


@pytest.mark.parametrize("width", [2, 4, 20])
def test_the_work_of_a_band_grows_with_its_length(width):
    def demand(size):
        rng = np.random.default_rng(0)
        band = diags_array([rng.normal(size=size - k) for k in range(width)], offsets=range(width))
        program, value = around(vstack([band, eye_array(size), -eye_array(size)]), Cones(0, 3 * size), rng)
        _assert_solved(program, value)
        return np.array(SchurBackend().estimate_resources(program)[:2])

    assert (demand(3000) < 13 * demand(300)).all()


def test_matrices_of_rank_one_and_matrix_variables_are_cheap():
    rng, backend = np.random.default_rng(0), SchurBackend()
    ones = np.array([pack(np.outer(vector, vector)) for vector in rng.normal(size=(60, 40))]).T
    programs = [around(matrix, Cones(psd=(40,)), rng) for matrix in (ones, ones + rng.normal(size=ones.shape))]
    assert 3 * backend.estimate_resources(programs[0][0]).work < backend.estimate_resources(programs[1][0]).work
    _assert_solved(*programs[0])
    program, value = matrix_variable(0, side=40)
    assert backend.estimate_resources(program).memory < 8 * len(program.cost) ** 2
    _assert_solved(program, value)


@pytest.mark.parametrize("seed", range(5))
def test_rows_and_cones_in_any_units(seed):
    (program, value), rng = planted(seed), np.random.default_rng(seed)
    factors = 10.0 ** rng.integers(-8, 9, program.cones.rows)
    for rows, _ in program.cones.blocks():
        factors[rows] = factors[rows.start]
    scaled = ConicProgram(
        program.cost, csc_array(diags_array(factors) @ program.matrix), factors * program.offset, program.cones
    )
    assert program.cost @ SchurBackend().solve(scaled).x == pytest.approx(value, abs=1e-6)


@pytest.mark.parametrize("made", [planted, matrix_variable])
def test_any_start_is_safe_and_a_near_one_saves_iterations(made):
    rng, saved = np.random.default_rng(0), 0
    for seed in range(8):
        program, value = made(seed)
        cold = _assert_solved(program, value)
        saved += cold.iterations - _assert_solved(program, value, start=cold.warm).iterations
        parts = (
            np.where(rng.random(len(part)) < 0.3, np.nan, rng.normal(size=len(part)))
            for part in dataclasses.astuple(cold.warm)
        )
        _assert_solved(program, value, start=WarmStart(*parts))
    assert saved > 0


@pytest.mark.parametrize(
    ("cost", "matrix", "offset", "cones", "claim"),
    [
        ([1, 1], [[1, 1], [2, 2], [-1, 0]], [1, 2, 0], Cones(2, 1), BackendStatus.SOLVED),
        ([1, 1], [[1, 1], [2, 2], [-1, 0]], [1, 3, 0], Cones(2, 1), BackendStatus.INFEASIBLE),
        ([1, 2], [[1, 1], [1, -1]], [3, 1], Cones(2), BackendStatus.SOLVED),
        ([1, 0], [[-1, 0]], [1], Cones(0, 1), BackendStatus.SOLVED),
        ([1, 1], [[-1, 0]], [1], Cones(0, 1), BackendStatus.UNBOUNDED),
        ([1], [[-1], [0]], [1, -1], Cones(0, 2), BackendStatus.INFEASIBLE),
        ([1], [[0], [-1]], [1, 0], Cones(1, 1), BackendStatus.INFEASIBLE),
        ([0], [[-1], [1]], [0, 1], Cones(0, 2), BackendStatus.SOLVED),
        ([1], [[-1], [1]], [0, 1e20], Cones(0, 2), BackendStatus.SOLVED),
        ([], np.empty((3, 0)), [1, 2, 1], Cones(psd=(2,)), BackendStatus.INFEASIBLE),
        ([1], np.empty((0, 1)), [], Cones(), BackendStatus.UNBOUNDED),
        ([1], [[np.nan]], [1], Cones(0, 1), BackendStatus.FAILED),
        ([1], [[-1]], [np.inf], Cones(0, 1), BackendStatus.FAILED),
    ],
)
def test_degenerate_programs(cost, matrix, offset, cones, claim):
    program = program_of(cost, matrix, offset, cones)
    solution = SchurBackend().solve(program)
    assert solution.status is claim and np.isfinite(np.r_[solution.x, solution.z]).all()
    assert claim is not BackendStatus.SOLVED or residuals.solves(program, solution, 1e-7)
    assert claim is not BackendStatus.INFEASIBLE or residuals.proves_infeasible(program, solution.z)
    assert claim is not BackendStatus.UNBOUNDED or residuals.proves_unbounded(program, solution.x)


def test_entries_out_of_order_and_given_twice():
    matrix = csc_array(([1.0, -0.5, -0.5], [1, 0, 0], [0, 3]), shape=(2, 1))
    _assert_solved(ConicProgram(np.ones(1), matrix, np.array([-2.0, 5.0]), Cones(0, 2)), 2)
    assert list(matrix.indices) == [1, 0, 0]
    with pytest.raises(ValueError, match="sizes"):
        SchurBackend().solve(ConicProgram(np.ones(1), matrix, np.ones(2), Cones(0, 3)))


def test_the_answer_does_not_depend_on_pauses_threads_or_earlier_solves(monkeypatch):
    backend, program = SchurBackend(), planted(0)[0]
    first = backend.solve(program)
    backend.solve(planted(1, Cones(3, 50, (), (60,)), 90)[0])
    monkeypatch.setattr(schur, "_WORK_BETWEEN_LOOKS", 0)
    monkeypatch.setattr(schur, "_LONG_WORK", 0)
    again = backend.solve(program)
    assert np.array_equal(first.x, again.x) and np.array_equal(first.z, again.z) and first.work == again.work
