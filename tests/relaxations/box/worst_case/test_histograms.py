"""Many confidence sets, against a plain LP on a fine grid."""

import itertools
import random

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse import csr_array
from scipy.special import ndtr

from boxdro import Ambiguity, Confidence
from boxdro.relaxations.box.worst_case import region_generation
from tests.support.given import NO_POINT, assert_worst_case, fixed, model_of

KINDS = ("at most", "at least", "both", "equal", "overlapping", "cumulative", "nested")


def _columns(kind, edges):
    """The lower ends, the upper ends, the least masses and the greatest masses of a histogram's rows."""
    starts = edges[:-1]
    ends = edges[1:]
    masses = np.diff(ndtr(edges)) / (ndtr(4) - ndtr(-4))
    if kind == "overlapping":
        pair_masses = masses[1:] + masses[:-1]
        return edges[:-2], edges[2:], 0.0, 1.2 * pair_masses
    if kind == "cumulative":
        return -np.inf, ends, masses.cumsum() - 0.02, masses.cumsum() + 0.02
    if kind == "nested":
        radii = 2 + edges / 2
        return -radii, radii, 2 * ndtr(radii) - 1.03, 1.0
    least, most = {
        "at most": (0.0, 1.3 * masses),
        "at least": (0.8 * masses, 1.0),
        "both": (0.8 * masses, 1.3 * masses),
        "equal": (masses, masses),
    }[kind]
    return starts, ends, least, most


def _histogram(kind, count):
    """Around the normal distribution on [−4, 4]."""
    edges = np.linspace(-4, 4, count + 1).round(9)
    table = np.column_stack(np.broadcast_arrays(*_columns(kind, edges)))
    table[:, 2:] = np.ceil(table[:, 2:].clip(0, 1) * 1e9) / 1e9
    return [Confidence(lower, upper, at_least=least, at_most=most) for lower, upper, least, most in table]


def _on_a_grid(ambiguity, weight, lower, upper):
    """The worst case of one box over distributions on a grid that has a point on each side of each edge."""
    sets = ambiguity.sets
    set_edges = [edge for row in sets for edge in row.lower + row.upper]
    edges = np.unique([lower, upper, *set_edges])
    edges = edges[np.isfinite(edges)]
    tails = np.outer([-1, 1], np.geomspace(6, 300, 40)).ravel()
    points = np.unique(np.r_[edges, edges - 1e-10, edges + 1e-10, np.linspace(-6, 6, 601), tails])

    inside = np.array([(row.lower <= points) & (points <= row.upper) for row in sets], dtype=float)
    matrix = csr_array(np.vstack([points, -points, points**2, inside, -inside]))
    variance = ambiguity.covariance[0][0]
    radius = np.sqrt(ambiguity.mean_radius * variance)
    sides = [radius, radius, variance]
    sides += [row.at_most for row in sets]
    sides += [-row.at_least for row in sets]

    cost = weight * ((lower <= points) & (points <= upper))
    options = {"primal_feasibility_tolerance": 1e-9}
    return linprog(cost, matrix, sides, A_eq=[np.ones(len(points))], b_eq=[1], options=options).fun


@pytest.mark.parametrize(("kind", "weight"), list(itertools.product(KINDS, (1, -1))))
def test_a_histogram(kind, weight):
    rng = random.Random(f"{kind}{weight}")
    rows = _histogram(kind, 80)
    shuffled = rng.sample(rows, len(rows))
    variance = rng.choice([1.02, 4])
    mean_radius = rng.choice([0, 0.01])
    ambiguity = Ambiguity(0, variance, mean_radius, histogram=shuffled)
    box = (weight, rng.choice([-2.5, -0.73]), rng.choice([0.2, 1.96]))

    problem = fixed(ambiguity, [box])
    assert model_of(problem).terms[0][0].source.inside.line_lp
    assert_worst_case(problem, _on_a_grid(ambiguity, *box), slack=2e-5)


def test_two_thousand_rows():
    """The variance is ample, so the adversary fills every bin outside the box."""
    rows = _histogram("at most", 2000)
    outside = sum(row.at_most for row in rows if row.upper[0] <= -1 or row.lower[0] >= 1)
    problem = fixed(Ambiguity(0, 4, histogram=rows), [(1, -1, 1)], domain=(-4, 4))
    assert_worst_case(problem, 1 - outside)


def _scattered(rng, count):
    """The corners of random boxes in the plane."""
    corners = []
    for _ in range(count):
        lower = [rng.uniform(-3, 0.2), rng.uniform(-3, 0.2)]
        upper = [rng.uniform(0.3, 3), rng.uniform(0.3, 3)]
        corners.append((lower, upper))
    return corners


@pytest.mark.parametrize("seed", range(3))
def test_regions_that_are_added_as_they_are_violated_give_the_same_worst_case(monkeypatch, seed):
    rng = random.Random(seed)
    sets = [Confidence(*box, at_least=0.3) for box in _scattered(rng, 5)]
    boxes = [(rng.choice([1, 1, -0.5]), *box) for box in _scattered(rng, 6)]
    ambiguity = Ambiguity([0, 0], [[1, 0.3], [0.3, 1]], mean_radius=0.05, confidence=sets)
    problem = fixed(ambiguity, boxes)

    bounds = model_of(problem).bound_worst_case(0, NO_POINT)
    bracket = bounds.brackets[0]
    assert len(bracket.problem.values) > 2 * region_generation.ALL_AT_ONCE
    assert bracket.accurate

    monkeypatch.setattr(region_generation, "ALL_AT_ONCE", 10**6)
    assert_worst_case(problem, bounds.lower, slack=1e-5)


def test_more_sets_in_the_plane_than_a_word_has_bits():
    """Only the last of them binds."""
    sets = [Confidence([-side, -side], [side, side], at_least=0.5) for side in range(20, 89)]
    sets.append(Confidence([-1, -1], [1, 1], at_least=0.9))
    ambiguity = Ambiguity([0, 0], np.eye(2), confidence=sets)
    assert_worst_case(fixed(ambiguity, [(1, [-2, -2], [2, 2])]), 0.9)
