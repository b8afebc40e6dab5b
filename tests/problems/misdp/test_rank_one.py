"""Rank-one constraints in the model, in files and in the checks of a point."""

import dataclasses

import numpy as np
import pytest

import boxdro
from boxdro.benchmarks.runs import fingerprints
from boxdro.problems.formats import read_exact_misdp
from boxdro.problems.formats.writers import without_second_order
from boxdro.problems.misdp.feasibility import FeasibilityCheck

SDPA = "1\n3\n-1 1 2\n1\n1 1 1 1 1\n1 2 1 1 1\n1 3 1 2 1\n"
CBF = "VER\n1\nOBJSENSE\nMIN\nPSDVAR\n2\n2\n3\nPSDVARRANK1\n1\n1\nPSDCON\n2\n1\n2\nPSDCONRANK1\n1\n0\n"


def _matrix_problem(scales, **options):
    """The variables are the upper triangle of X, and the cone holds D·X·D."""
    side = len(scales)
    matrices = [None]
    for row, column in zip(*np.triu_indices(side), strict=True):
        matrix = np.zeros((side, side))
        matrix[row, column] = scales[row] * scales[column]
        matrix[column, row] = matrix[row, column]
        matrices.append(matrix)
    return boxdro.misdp(np.ones(len(matrices) - 1), psd=[matrices], rank_one=[0], **options)


def _loaded(tmp_path, name, text):
    path = tmp_path / name
    path.write_text(text)
    return boxdro.load(path)


def test_cbf_numbers_the_constraints_before_the_variables(tmp_path):
    problem = _loaded(tmp_path, "m.cbf", CBF)
    assert problem.cones.psd == (1, 2, 2, 3)
    assert problem.rank_one == (0, 3)
    assert read_exact_misdp(tmp_path / "m.cbf").rank_one == (0, 3)


@pytest.mark.parametrize("section", ["*RANK1\n*3\n*INTEGER\n*1\n", "*INTEGER\n*1\n*RANK1 blocks\n*3\n*3\n"])
def test_sdpa_counts_the_diagonal_blocks_too(tmp_path, section):
    problem = _loaded(tmp_path, "m.dat-s", SDPA + section)
    assert problem.rank_one == (1,)
    assert problem.integer.all()


@pytest.mark.parametrize("name", ["m.cbf", "m.dat-s"])
def test_a_written_file_keeps_the_rank_on_its_matrix(tmp_path, name):
    problem = _matrix_problem([1.0, 1.0, 1.0, 1.0], second_order=[(np.eye(10)[:3], 0.0)], upper=5.0)
    boxdro.export(problem, tmp_path / name)
    for copy in (boxdro.load(tmp_path / name), without_second_order(problem)):
        assert [copy.cones.psd[cone] for cone in copy.rank_one] == [4]


@pytest.mark.parametrize("given", [[1], [0, 0], [0.0], "all", [[0], []]])
def test_a_wrong_number_of_a_cone_is_refused(given):
    with pytest.raises(boxdro.InputError, match="rank_one: "):
        boxdro.misdp([1.0], psd=[[None, np.eye(2)]], rank_one=given)


def test_a_rank_needs_a_cone():
    with pytest.raises(boxdro.InputError, match="rank_one: there are no"):
        boxdro.misdp([1.0], rank_one=True)


def test_the_fingerprint_depends_on_the_ranks():
    problem = _matrix_problem([1.0, 1.0])
    relaxed = dataclasses.replace(problem, rank_one=())
    assert fingerprints.of_problem(problem) != fingerprints.of_problem(relaxed)


@pytest.mark.parametrize("seed", range(10))
def test_the_check_of_a_point_does_not_depend_on_units(seed):
    rng = np.random.default_rng(seed)
    check = FeasibilityCheck(_matrix_problem(10.0 ** rng.uniform(-6, 6, 4)))
    vector = rng.uniform(0.5, 2, 4) * rng.choice([-1, 1], 4)
    vector[seed % 4] *= seed % 2
    rank_one = np.outer(vector, vector)
    upper = np.triu_indices(4)
    assert check.holds(rank_one[upper])
    assert check.holds(np.zeros(10))

    rank_two = rank_one.copy()
    rank_two[seed % 4, seed % 4] += 1e-4
    assert check.holds_without_ranks(rank_two[upper])
    assert not check.holds(rank_two[upper])
    assert not check.holds_within(rank_two[upper], np.zeros(10))


def test_a_permuted_problem_has_the_same_rows_at_the_same_point(tmp_path):
    text = "3\n1\n-2\n1 2 3\n1 1 1 1 4\n3 1 1 1 5\n-2 1 1 1 1\n2 1 2 2 6\n3 1 2 2 7\n"
    problem = _loaded(tmp_path, "m.dat-s", text)
    order = np.array([1, 2, 0])
    permuted = problem.permuted(order)
    x = np.array([0.3, 1.0, -2.0])
    assert permuted.cost @ x[order] == pytest.approx(problem.cost @ x)
    assert permuted.matrix @ x[order] == pytest.approx(problem.matrix @ x)
    assert permuted.indicators.matrix @ x[order] == pytest.approx(problem.indicators.matrix @ x)
    assert permuted.indicators.variables.tolist() == [0]
    assert permuted.integer.tolist() == [True, False, False]
