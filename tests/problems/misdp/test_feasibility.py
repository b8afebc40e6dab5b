"""The check of a point: what it accepts and what it rejects is the same in any units."""

import numpy as np
import pytest
from scipy.sparse import csr_array

from boxdro.problems.conic import triangle
from boxdro.problems.misdp.feasibility import FeasibilityCheck
from boxdro.problems.misdp.model import Indicators, MisdpBuilder

UNITS = [1e-8, 1.0, 1e8]


def _holds(kind, rows, point, *shapes, whole=(), sizes=None, **more):
    """Whether a point is feasible. Each row ends with its constant, and `whole` lists the integer variables."""
    builder = MisdpBuilder()
    for index in range(len(point)):
        builder.variables(1, integer=index in whole)
    table = np.array(rows, float)
    builder.add(kind, table[:, :-1], table[:, -1], *shapes)
    misdp = builder.build(np.zeros(len(point)), constant=0.0, sense=1, **more)
    return FeasibilityCheck(misdp, sizes).holds(np.array(point, float))


@pytest.mark.parametrize("row", UNITS)
@pytest.mark.parametrize("size", UNITS)
def test_a_row_may_be_missed_by_a_share_of_its_terms(row, size):
    for kind in ("zero", "nonnegative"):
        assert _holds(kind, [[-row / size, row]], [size * (1 + 1e-8)])
        assert not _holds(kind, [[-row / size, row]], [size * (1 + 1e-6)])


@pytest.mark.parametrize("size", UNITS)
def test_a_big_m_earns_no_slack(size):
    assert _holds("nonnegative", [[-1, 1e9 * size, 0]], [0, 0], whole=[1])
    assert not _holds("nonnegative", [[-1, 1e9 * size, 0]], [1e-12 * size, 0], whole=[1])
    assert not _holds("nonnegative", [[-1, -1e9 * size, 1e9 * size]], [1e-3 * size, 1], whole=[1])


def test_integer_variables_are_whole():
    assert not _holds("nonnegative", [[1, 0]], [1 + 1e-12], whole=[0])


@pytest.mark.parametrize("first", UNITS)
@pytest.mark.parametrize("second", UNITS)
def test_an_uneven_diagonal_hides_nothing(first, second):
    matrix = [[0, first**2], [first * second, 0], [0, second**2]]
    assert _holds("psd", matrix, [1.0])
    assert not _holds("psd", matrix, [1.0001])

    rotated = [[first**2, 0, second**2], [first**2, 0, -(second**2)], [0, 2 * first * second, 0]]
    assert _holds("second_order", rotated, [1, 1])
    assert not _holds("second_order", rotated, [1, 1.0001])

    power = [[0, first], [0, second], [first**0.25 * second**0.75, 0]]
    assert _holds("power", power, [-1], [0.25])
    assert not _holds("power", power, [-1.0001], [0.25])


def test_a_matrix_is_more_than_its_small_minors():
    matrix = [[0, 1], [1, 0], [0, 1], [1, 0], [1, 0], [0, 1]]
    assert _holds("psd", matrix, [-0.5])
    assert not _holds("psd", matrix, [-0.5001])


@pytest.mark.parametrize("size", UNITS)
def test_a_side_of_zero_leaves_no_room(size):
    cones = {
        "psd": [[size, 0, 0], [0, 1, 0], [0, 0, size]],
        "second_order": [[size, 0, size], [size, 0, -size], [0, 2, 0]],
    }
    for kind, rows in cones.items():
        assert _holds(kind, rows, [0, 0], whole=[0])
        assert not _holds(kind, rows, [0, 1e-9 * size], whole=[0])


@pytest.mark.parametrize("size", UNITS)
def test_the_exponential_cone_and_its_closure(size):
    cone = np.eye(3, 4)
    assert _holds("exponential", cone, [np.log(size), 1, size])
    assert not _holds("exponential", cone, [np.log(size) + 1e-4, 1, size])
    assert _holds("exponential", cone, [-size, 0, 0])
    assert not _holds("exponential", cone, [1e-9 * size, 0, size])
    assert not _holds("exponential", cone, [-1e3, 1, 0])


def test_an_indicator_row_holds_only_where_it_is_on():
    indicators = Indicators(np.array([0]), csr_array([[0.0, -1.0]]), np.array([2.0]))
    for point, feasible in (([0, 5], True), ([1, 5], False), ([1, 2], True)):
        assert _holds("nonnegative", [[1, 0, 0]], point, whole=[0], indicators=indicators) == feasible


def _shifted_ones(constant, unit=1.0):
    """[[t, t], [t, t]] + constant·I, whose least eigenvalue is the constant."""
    return unit * np.array([[1, constant], [1, 0], [1, constant]])


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("whole", [[], [0]])
@pytest.mark.parametrize("size", [1.0, 1e4, 1e7, 1e12, 1e20])
def test_a_large_point_buys_no_slack(unit, whole, size):
    assert not _holds("psd", _shifted_ones(-1e-3, unit), [size], whole=whole, sizes=np.ones(1))
    assert _holds("psd", _shifted_ones(1e-3, unit), [size], whole=whole, sizes=np.ones(1))
    for kind in ("zero", "nonnegative"):
        assert not _holds(kind, [[unit, -unit, -1e-3 * unit]], [size, size], sizes=np.ones(2))


def test_a_row_without_a_constant_is_measured_at_the_sizes():
    assert _holds("zero", [[1, -1, 1, 0]], [1, 1, 1e-8], sizes=np.ones(3))
    assert not _holds("zero", [[1, -1, 1, 0]], [1e20, 1e20, 0.36], sizes=np.ones(3))


@pytest.mark.parametrize("large", [1e7, 1e13])
def test_whole_numbers_are_checked_exactly(large):
    matrix = [[1, large - 1], [-1, large], [1, large - 1]]
    assert _holds("psd", matrix, [1], whole=[0])
    assert not _holds("psd", matrix, [0], whole=[0])

    circle = [[0, large], [0, large], [1, 0]]
    assert _holds("second_order", circle, [0], whole=[0])
    assert not _holds("second_order", circle, [1], whole=[0])
    assert not _holds("nonnegative", [[large, -large, -1]], [3, 3], whole=[0, 1])


@pytest.mark.parametrize("unit", [1e-8, 0.3, 1e8 / 3])
def test_large_constants_hide_no_step_of_an_integer_variable_in_any_units(unit):
    matrix = unit * np.array([[1, 1e7 - 1], [-1, 1e7], [1, 1e7 - 1]])
    assert _holds("psd", matrix, [1], whole=[0])
    assert not _holds("psd", matrix, [0], whole=[0])


@pytest.mark.parametrize("seed", range(40))
def test_a_singular_whole_matrix_is_told_from_one_that_is_one_off(seed):
    rng = np.random.default_rng(seed)
    side = int(rng.integers(2, 7))
    rank = int(rng.integers(1, side))
    factor = rng.integers(-(10**6), 10**6, (side, rank))
    singular = factor @ factor.T
    first, second, _ = triangle(side)
    rows = np.c_[first == second, singular[first, second]]  # the matrix plus x·I
    assert [_holds("psd", rows, [shift], whole=[0]) for shift in (-1, 0, 1)] == [False, True, True]


@pytest.mark.parametrize("unit", [1e-8, 0.3, 1e8 / 3])
def test_a_mechanism_bears_no_load_but_a_rounded_bar_bears_its_own(unit):
    def truss(stiffness, load):
        """One bar in the plane, with a limit of 10 on its compliance."""
        return unit * np.c_[[*stiffness, 0, 0, 0], [0, 0, 0, *load, 10]]

    exact = np.array([1, 2, 4]) / 3
    assert _holds("psd", truss(exact, [0.333333, 0.666667]), [1], whole=[0])
    assert not _holds("psd", truss(exact, [0.333, 0.667]), [1], whole=[0])
    assert _holds("psd", truss([0.333333, 0.666667, 1.333334], [1 / 3, 2 / 3]), [1], whole=[0])
