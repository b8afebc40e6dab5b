"""The numbers that a sweep can vary."""

import pytest

from boxdro import Ambiguity, Box, InputError, Problem
from boxdro.benchmarks.sweep.grid import SweepGrid

PLANE = Ambiguity([0, 0], [[1, 0], [0, 1]])
PROBLEM = Problem(
    boxes=[Box("a")],
    axes=["size", "mass"],
    sources={"old": PLANE, "New One": PLANE},
    parameters={"p": 0.9, "P": 0.8, "gap": 1, "weight": 2},
    constraints="old.P(a) >= p",
)


def _varied(key):
    """The problem with this number set to 0.25, and the summary's columns for it."""
    grid = SweepGrid(PROBLEM, models="exact", vary={key: [0.25]}, options={})
    (run,) = grid
    problem, settings = run.applied(PROBLEM, grid.settings)
    assert settings.continuous  # the default on an unbounded domain
    return problem, list(run.varied)


@pytest.mark.parametrize(
    ("key", "name", "column"),
    [
        ("p", "p", "p"),
        ("parameters.P", "P", "parameters.P"),
        ("weight", "weight", "weight"),
        ("gap", "gap", "parameters.gap"),
    ],
)
def test_a_parameter_goes_by_its_name(key, name, column):
    problem, columns = _varied(key)
    assert problem.parameters == {**PROBLEM.parameters, name: 0.25}
    assert columns == [column]


@pytest.mark.parametrize(
    ("key", "source"),
    [
        ("sources.old.mean[1]", Ambiguity([0, 0.25], PLANE.covariance)),
        ("old.mean[mass]", Ambiguity([0, 0.25], PLANE.covariance)),
        ("old.mean_radius", Ambiguity([0, 0], PLANE.covariance, 0.25)),
        ("old.covariance[size][mass]", Ambiguity([0, 0], [[1, 0.25], [0.25, 1]])),
    ],
)
def test_a_number_of_a_source(key, source):
    problem, _ = _varied(key)
    assert problem.sources == {"old": source, "New One": PLANE}


@pytest.mark.parametrize(("key", "reason"), [("mean_radius", "names 2 numbers"), ("wieght", "did you mean 'weight'")])
def test_an_unclear_key_is_refused(key, reason):
    with pytest.raises(InputError, match=reason):
        _varied(key)
