"""Lattices on narrow, wide and unbounded axes."""

import math

import pytest

from boxdro import Ambiguity, Box, InputError, Problem
from boxdro.problems.box.lattice import Lattice

INF = math.inf


def _on_one_axis(low, high, mean=0.3, variance=1.0):
    return Problem(threshold=0.5, domain=(low, high), ambiguity=Ambiguity(mean, variance), boxes=[Box("a")])


@pytest.mark.parametrize(
    ("low", "high", "lines", "ends"),
    [
        (-INF, INF, [-0.25, 0, 0.25], (-INF, INF)),
        (-20.1, INF, [-20.1, -0.1, 0.15], (-20.1, INF)),
        (-INF, 7.1, [-0.25, 0, 7], (-INF, 7)),
        (-1e20, 1e20, [-1e20, 0, 0.25, 1e20], (-1e20, 1e20)),
        (-1e9 - 0.1, 1e9 - 0.1, [-0.1, 0.15], (-1e9 - 0.1, 1e9 - 0.1)),
    ],
)
def test_lines_are_counted_from_a_finite_lower_end_or_else_from_zero(low, high, lines, ends):
    lattice = Lattice.of(_on_one_axis(low, high), delta=0.25)
    assert lattice.value_at(0, lattice.first[0]) == ends[0]
    assert lattice.value_at(0, lattice.last[0]) == ends[1]
    for value in lines:
        position = lattice.position(0, value)
        assert position.is_integer()
        assert lattice.value_at(0, position) == value
    assert not lattice.position(0, 0.3).is_integer()


@pytest.mark.parametrize("side", [1e7, 1e20, INF])
@pytest.mark.parametrize("options", [{"continuous": True}, {"delta": 1e-3}])
def test_positions_near_the_mass_keep_their_digits(side, options):
    lattice = Lattice.of(_on_one_axis(-side, side), **options)
    for value in (0.3, -2.000000000001, 1e-3):
        position = lattice.position(0, value)
        assert lattice.value_at(0, position) == pytest.approx(value, rel=1e-15, abs=1e-15)


def test_a_coarse_lattice_on_a_wide_axis_still_tells_the_mass_from_its_line():
    problem = _on_one_axis(-1e20, 1e20)
    lattice = Lattice.of(problem, steps=100)
    assert lattice.shift == (50,)
    assert lattice.first == (-50,)
    assert lattice.last == (50,)
    assert lattice.position(0, 0.3) == pytest.approx(1.5e-19, rel=1e-15, abs=0)
    assert "coarser than its standard deviation" in lattice.warning(problem)
    assert Lattice.of(problem, delta=1).warning(problem) is None


def test_an_unbounded_domain_has_real_edges_and_no_steps():
    unbounded = _on_one_axis(0, INF)
    assert Lattice.of(unbounded).continuous
    assert not Lattice.of(_on_one_axis(0, 9)).continuous
    with pytest.raises(InputError, match=r"delta.*real-valued"):
        Lattice.of(unbounded, steps=100)
    with pytest.raises(InputError, match="more steps"):
        Lattice.of(unbounded, delta=1e-9)
    with pytest.raises(InputError, match="too close"):
        Lattice.of(_on_one_axis(0, INF, mean=1e15), delta=0.01)
