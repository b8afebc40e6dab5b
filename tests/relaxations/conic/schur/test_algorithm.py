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
from tests.support.conic import around, matrix_variable, planted, program_of, proves_unbounded, structured
from tests.support.problems import GENERATORS


def _assert_solved(program, value, **options):
    solution = SchurBackend().solve(program, **options)
    assert solution.status is BackendStatus.SOLVED
    assert residuals.solves(program, solution, 1e-5)
    assert program.cost @ solution.x == pytest.approx(value, rel=1e-5, abs=1e-5)
    return solution


def _work_and_memory(program):
    estimate = SchurBackend().estimate_resources(program)
    return np.array([estimate.work, estimate.memory])


@given(GENERATORS)
@settings(max_examples=2 * settings().max_examples)
def test_random_structures(rng):
    assert _assert_solved(*structured(rng)).iterations < 40


@given(GENERATORS)
def test_no_word_is_read_before_it_is_written_or_written_past_the_count(rng):
    program, _ = structured(rng)
    backend = SchurBackend()
    first = backend.solve(program)
    words = int(backend.estimate_resources(program).memory) // 8

    backend._memory = np.full(len(backend._memory) + 1000, np.nan)
    backend._prepared = None
    assert np.array_equal(backend.solve(program).z, first.z)
    assert np.isnan(backend._memory[words:]).all()


@pytest.mark.parametrize(("cones", "columns"), [(Cones(0, 400), 200), (Cones(70, 100, (), (70,)), 140)])
@pytest.mark.parametrize("blas_work", [0, np.inf])
def test_large_sizes_with_and_without_blas(cones, columns, blas_work, monkeypatch):
    monkeypatch.setattr(schur, "_BLAS_WORK", blas_work)
    _assert_solved(*planted(0, cones, columns))


@pytest.mark.parametrize("seed", range(3))
def test_dense_second_order_cones_without_a_block(seed):
    _assert_solved(*planted(seed, Cones(1, 60, (45, 3, 20)), columns=40))


def test_the_work_of_many_blocks_grows_with_their_number():
    def resources(count):
        rng = np.random.default_rng(0)
        cones = Cones(psd=(4,) * count)
        joining_columns = rng.normal(size=(cones.rows, 5))
        own_columns = np.kron(np.eye(count), rng.normal(size=(10, 3)))
        matrix = np.c_[joining_columns, own_columns]
        program, value = around(matrix[:, rng.permutation(matrix.shape[1])], cones, rng)
        _assert_solved(program, value)
        return _work_and_memory(program)

    assert (resources(200) < 11 * resources(20)).all()


@pytest.mark.parametrize("width", [2, 4, 20])
def test_the_work_of_a_band_grows_with_its_length(width):
    def resources(size):
        rng = np.random.default_rng(0)
        diagonals = [rng.normal(size=size - k) for k in range(width)]
        band = diags_array(diagonals, offsets=range(width))
        matrix = vstack([band, eye_array(size), -eye_array(size)])
        program, value = around(matrix, Cones(nonnegative=3 * size), rng)
        _assert_solved(program, value)
        return _work_and_memory(program)

    assert (resources(3000) < 13 * resources(300)).all()


def test_matrices_of_rank_one_and_matrix_variables_are_cheap():
    rng = np.random.default_rng(0)
    backend = SchurBackend()
    cones = Cones(psd=(80,))
    rank_one = np.array([pack(np.outer(vector, vector)) for vector in rng.normal(size=(60, 80))]).T
    full_rank = rank_one + rng.normal(size=rank_one.shape)
    cheap, cheap_value = around(rank_one, cones, rng)
    costly, _ = around(full_rank, cones, rng)
    assert 3 * backend.estimate_resources(cheap).work < backend.estimate_resources(costly).work
    _assert_solved(cheap, cheap_value)

    program, value = matrix_variable(0, side=40)
    assert backend.estimate_resources(program).memory < 8 * len(program.cost) ** 2
    _assert_solved(program, value)


@pytest.mark.parametrize("seed", range(5))
def test_rows_and_cones_in_any_units(seed):
    program, value = planted(seed)
    rng = np.random.default_rng(seed)
    factors = 10.0 ** rng.integers(-8, 9, program.cones.rows)
    for rows, _ in program.cones.blocks():
        factors[rows] = factors[rows.start]
    matrix = csc_array(diags_array(factors) @ program.matrix)
    scaled = ConicProgram(program.cost, matrix, factors * program.offset, program.cones)
    assert program.cost @ SchurBackend().solve(scaled).x == pytest.approx(value, abs=1e-6)


@pytest.mark.parametrize("make", [planted, matrix_variable])
@pytest.mark.parametrize("seed", range(5))
def test_an_objective_limit_ends_a_solve_only_if_it_is_below_the_optimum(make, seed):
    program, value = make(seed)
    margin = 0.05 * abs(value) + 0.1
    whole = _assert_solved(program, value, objective_limit=value + margin)

    cut_off = SchurBackend().solve(program, objective_limit=value - margin)
    assert cut_off.status is BackendStatus.CUT_OFF
    assert cut_off.iterations < whole.iterations
    assert np.allclose(residuals.project(cut_off.z, program.cones, dual=True), cut_off.z)
    residual = program.cost + program.matrix.T @ cut_off.z
    assert -program.offset @ cut_off.z + residual @ whole.x > value - margin


def _random_with_gaps(rng, size):
    is_unknown = rng.random(size) < 0.3
    return np.where(is_unknown, np.nan, rng.normal(size=size))


@pytest.mark.parametrize("make", [planted, matrix_variable])
def test_any_start_is_safe_and_a_near_one_saves_iterations(make):
    rng = np.random.default_rng(0)
    saved = 0
    for seed in range(8):
        program, value = make(seed)
        cold = _assert_solved(program, value)
        warm = _assert_solved(program, value, start=cold.warm)
        saved += cold.iterations - warm.iterations

        parts = [_random_with_gaps(rng, len(part)) for part in dataclasses.astuple(cold.warm)]
        _assert_solved(program, value, start=WarmStart(*parts))
    assert saved > 0


@pytest.mark.parametrize(
    ("cost", "matrix", "offset", "cones", "status"),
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
def test_degenerate_programs(cost, matrix, offset, cones, status):
    program = program_of(cost, matrix, offset, cones)
    solution = SchurBackend().solve(program)
    assert solution.status is status
    assert np.isfinite(np.r_[solution.x, solution.z]).all()
    if status is BackendStatus.SOLVED:
        assert residuals.solves(program, solution, 1e-7)
    elif status is BackendStatus.INFEASIBLE:
        assert residuals.proves_infeasible(program, solution.z)
    elif status is BackendStatus.UNBOUNDED:
        assert proves_unbounded(program, solution.x)


def test_entries_out_of_order_and_given_twice():
    matrix = csc_array(([1.0, -0.5, -0.5], [1, 0, 0], [0, 3]), shape=(2, 1))
    _assert_solved(ConicProgram(np.ones(1), matrix, np.array([-2.0, 5.0]), Cones(nonnegative=2)), 2)
    assert list(matrix.indices) == [1, 0, 0]
    with pytest.raises(ValueError, match="sizes"):
        SchurBackend().solve(ConicProgram(np.ones(1), matrix, np.ones(2), Cones(nonnegative=3)))


def test_the_answer_does_not_depend_on_pauses_threads_or_earlier_solves(monkeypatch):
    backend = SchurBackend()
    program, _ = planted(0)
    first = backend.solve(program)

    larger, _ = planted(1, Cones(zero=3, nonnegative=50, psd=(60,)), columns=90)
    backend.solve(larger)
    monkeypatch.setattr(schur, "_WORK_PER_CALL", 0)
    monkeypatch.setattr(schur, "_LONG_WORK", 0)
    again = backend.solve(program)
    assert np.array_equal(first.x, again.x)
    assert np.array_equal(first.z, again.z)
    assert first.work == again.work
