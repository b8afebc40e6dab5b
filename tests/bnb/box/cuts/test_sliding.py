"""The compiled sliding cut against its statement in plain NumPy, and against the manual's worked example."""

import numpy as np
import pytest
from hypothesis import given

from boxdro import Ambiguity, Box, Problem
from boxdro.bnb.box.cuts.plain import adversary_at
from tests.support.engines import searched
from tests.support.problems import RANDOMS, random_ambiguity


def _cuts_at(problem, point):
    """The domain, and the slots of the cuts that the SDP at a point gives."""
    domain = searched(problem, nodes=0, continuous=True, without=["descent"]).domain
    return domain, domain.evaluator.evaluate(point).slots


def _bound(domain, slot, point):
    """One cut's bound at a point, in a node whose value and peak must reach the threshold."""
    ranges = domain.evaluator.root_ranges.copy()
    value = domain.layout.first_value
    ranges.lower[value : value + 2] = domain.evaluator.levels[0]
    bounds, _ = domain.pool.lowest(point, ranges, np.array([slot]))
    return bounds[0]


@given(RANDOMS)
def test_a_sliding_cut_is_the_value_of_an_adversary_that_follows_the_edges(rng):
    dimension = rng.choice([1, 2, 3])
    ambiguity = random_ambiguity(rng, dimension, 10, 0)
    cube = ([-3] * dimension, [4] * dimension)
    problem = Problem(threshold=0.5, domain=cube, ambiguity=ambiguity, boxes=[Box("box")])

    # With real-valued edges, the lattice's unit is the domain's side.
    mean = (np.array(ambiguity.mean) + 3) / 7
    covariance = np.array(ambiguity.covariance) / 49
    outward = np.sqrt(covariance.diagonal()).repeat(2) * np.resize([-1, 1], 2 * dimension)
    edges = mean.repeat(2) + outward * [rng.uniform(2.5, 3.2) for _ in outward]

    domain, (slot, *_) = _cuts_at(problem, edges)
    cuts = domain.pool.cuts
    stored = slice(cuts.slots[slot]["first"], cuts.slots[slot]["last"])
    assert (cuts.atoms[stored]["edge"] >= 0).any()

    for _ in range(10):
        point = edges + outward * [rng.uniform(-0.5, 0.5) for _ in outward]
        masses, positions = adversary_at(cuts.atoms[stored], cuts.positions[stored], point)
        assert masses.sum() == pytest.approx(1)
        assert masses.min() >= 0

        shift = masses @ positions - mean
        assert shift @ np.linalg.solve(covariance, shift) <= ambiguity.mean_radius + 1e-6
        offsets = positions - mean
        second_moment = (offsets.T * masses) @ offsets
        usage = np.linalg.eigvals(np.linalg.solve(covariance, second_moment)).real.max()
        assert usage <= ambiguity.covariance_scale + 1e-6

        above_lower = positions > point[::2] + 1e-10
        below_upper = positions < point[1::2] - 1e-10
        probability = masses @ (above_lower & below_upper).all(axis=1)
        assert probability - 1e-6 <= _bound(domain, slot, point) <= probability + 1e-5


def test_the_worked_example_of_the_manual():
    problem = Problem(threshold=0.5, domain=(-10, 10), ambiguity=Ambiguity(0, 1), boxes=[Box("box")])
    domain, (sliding, mirrored) = _cuts_at(problem, np.array([8, 12]) / 20)
    table = ((1.5, 0.661, 0.673), (2, 0.75, 0.75), (2.5, 0.796, 0.802), (3, 0.821, 0.84))
    for upper, sliding_bound, mirrored_bound in table:
        point = np.array([8, 10 + upper]) / 20
        assert _bound(domain, sliding, point) == pytest.approx(sliding_bound, abs=1e-3)
        assert _bound(domain, mirrored, point) == pytest.approx(mirrored_bound, abs=1e-3)
