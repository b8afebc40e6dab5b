"""Many confidence sets, against a plain LP on a fine grid."""

import itertools
import random

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse import csr_array
from scipy.special import ndtr

from boxdro import Ambiguity, Confidence
from boxdro.relaxations.box.worst_case import region_generation as methods
from tests.support.given import NO_POINT, assert_worst_case, fixed, model_of

KINDS = ("at most", "at least", "both", "equal", "overlapping", "cumulative", "nested")


def _histogram(kind, count):
    """Around the normal distribution on [−4, 4]."""
    edges = np.linspace(-4, 4, count + 1).round(9)
    masses = np.diff(ndtr(edges)) / (ndtr(4) - ndtr(-4))
    rows = {
        "at most": (edges[:-1], edges[1:], 0 * masses, 1.3 * masses),
        "at least": (edges[:-1], edges[1:], 0.8 * masses, 1 + 0 * masses),
        "both": (edges[:-1], edges[1:], 0.8 * masses, 1.3 * masses),
        "equal": (edges[:-1], edges[1:], masses, masses),
        "overlapping": (edges[:-2], edges[2:], 0 * masses[1:], 1.2 * (masses[1:] + masses[:-1])),
        "cumulative": (np.full(count, -np.inf), edges[1:], masses.cumsum() - 0.02, masses.cumsum() + 0.02),
        "nested": (-2 - edges / 2, 2 + edges / 2, 2 * ndtr(2 + edges / 2) - 1.03, 1 + 0 * edges),
    }[kind]
    table = np.array(rows).T
    table[:, 2:] = np.ceil(table[:, 2:].clip(0, 1) * 1e9) / 1e9
    return [Confidence(low, high, at_least=least, at_most=most) for low, high, least, most in table]


def _on_a_grid(ambiguity, weight, low, high):
    edges = np.unique([low, high, *(edge for item in ambiguity.sets for edge in item.lower + item.upper)])
    edges = edges[np.isfinite(edges)]
    tails = np.outer([-1, 1], np.geomspace(6, 300, 40)).ravel()
    points = np.unique(np.r_[edges, edges - 1e-10, edges + 1e-10, np.linspace(-6, 6, 601), tails])
    inside = np.array([(item.lower <= points) & (points <= item.upper) for item in ambiguity.sets], dtype=float)
    variance = ambiguity.covariance[0][0]
    rows = csr_array(np.vstack([points, -points, points**2, inside, -inside]))
    sides = [*[np.sqrt(ambiguity.mean_radius * variance)] * 2, variance]
    sides += [item.at_most for item in ambiguity.sets] + [-item.at_least for item in ambiguity.sets]
    cost, options = weight * ((low <= points) & (points <= high)), {"primal_feasibility_tolerance": 1e-9}
    return linprog(cost, rows, sides, [np.ones(len(points))], [1], options=options).fun


@pytest.mark.parametrize(("kind", "weight"), list(itertools.product(KINDS, (1, -1))))
def test_a_histogram(kind, weight):
    rng = random.Random(f"{kind}{weight}")
    rows = rng.sample(rows := _histogram(kind, 80), len(rows))
    ambiguity = Ambiguity(0, rng.choice([1.02, 4]), rng.choice([0, 0.01]), histogram=rows)
    box = weight, rng.choice([-2.5, -0.73]), rng.choice([0.2, 1.96])
    problem = fixed(ambiguity, [box])
    assert model_of(problem).terms[0][0].origin.inside.line
    assert_worst_case(problem, _on_a_grid(ambiguity, *box), 2e-5)


def test_two_thousand_rows():
    """The variance is ample, so the adversary fills every bin outside the box."""
    rows = _histogram("at most", 2000)
    outside = sum(row.at_most for row in rows if row.upper[0] <= -1 or row.lower[0] >= 1)
    assert_worst_case(fixed(Ambiguity(0, 4, histogram=rows), [(1, -1, 1)], (-4, 4)), 1 - outside)


def _scattered(rng, count):
    return [
        ([rng.uniform(-3, 0.2), rng.uniform(-3, 0.2)], [rng.uniform(0.3, 3), rng.uniform(0.3, 3)]) for _ in range(count)
    ]


@pytest.mark.parametrize("seed", range(3))
def test_regions_that_are_added_as_they_are_violated_give_the_same_worst_case(monkeypatch, seed):
    rng = random.Random(seed)
    sets = [Confidence(*box, at_least=0.3) for box in _scattered(rng, 5)]
    boxes = [(rng.choice([1, 1, -0.5]), *box) for box in _scattered(rng, 6)]
    problem = fixed(Ambiguity([0, 0], [[1, 0.3], [0.3, 1]], 0.05, confidence=sets), boxes)
    found = model_of(problem).bound_worst_case(0, NO_POINT)
    assert len(found.brackets[0].scene.values) > 2 * methods.ALL_AT_ONCE and found.brackets[0].accurate
    monkeypatch.setattr(methods, "ALL_AT_ONCE", 10**6)
    assert_worst_case(problem, found.lower, 1e-5)


def test_more_sets_in_the_plane_than_a_word_has_bits():
    """Only the last of them binds."""
    sets = [Confidence([-20 - n, -20 - n], [20 + n, 20 + n], at_least=0.5) for n in range(69)]
    sets.append(Confidence([-1, -1], [1, 1], at_least=0.9))
    assert_worst_case(fixed(Ambiguity([0, 0], np.eye(2), confidence=sets), [(1, [-2, -2], [2, 2])]), 0.9)
