"""Pooled cuts and propagation never contradict the true worst case."""

import dataclasses

import numpy as np
from hypothesis import given

from boxdro import Box, Problem
from boxdro.bnb.box.warm_start import BoxWarmStart
from boxdro.bnb.branching.decisions import Difference, Peak
from tests.support import truth
from tests.support.engines import on_a_random_problem, searched
from tests.support.problems import RANDOMS, random_ambiguity

FINE = ((1, 1, 60), (1, 2, 30), (1, 3, 20), (2, 1, 16), (2, 1, 14), (2, 2, 12))


def _engine(rng, **how):
    sampled = rng.random() < 0.3
    options = {"model": "lipschitz", "lipschitz": 0.1} if sampled else {}
    problem, steps, engine = on_a_random_problem(
        rng, lambda problem, steps: searched(problem, 12, steps=steps, **options), **how
    )
    return problem, steps if sampled else None, engine.domain


def _near(rng, domain, point):
    """A choice of the lattice near a point, where a cut that was made for it is tightest."""
    variables, reach = domain.variables, rng.choice([0.03, 0.1, 0.4])
    moves = np.array([rng.gauss(0, reach) * (rng.random() < 0.7) for _ in point]) * (variables.upper - variables.lower)
    point = np.clip(
        np.where(variables.integer, np.round(point + moves), point + moves), variables.lower, variables.upper
    )
    point[: variables.edges] = np.sort(point[: variables.edges].reshape(-1, 2)).ravel()
    return point


def _check_pool(rng, problem, sampled, domain, points):
    """Cuts may rest on the side constraints, so they need only hold where those do."""
    for point in points:
        if not problem.broken_constraint(boxes := domain.variables.boxes(point)):
            value, ranges = truth.worst_case(problem, boxes, sampled) - 2e-5, domain.evaluator.ranges.copy()
            ranges.lower[domain.layout.first_value :][:2] = value - rng.choice([0, 0.1])  # what mirrored cuts assume
            assert domain.pool.lowest(point, ranges, domain.pool.by_use())[0][0] >= value


def _around_cuts(rng, domain, count):
    origins = list(domain.pool.origins.values())
    return [_near(rng, domain, rng.choice(origins).point) for _ in range(count if origins else 0)]


@given(RANDOMS)
def test_every_pooled_cut_holds_at_every_choice(rng):
    problem, sampled, domain = _engine(rng, shapes=((1, 1, 8), (1, 2, 3), (2, 1, 3)))
    choices = truth.choices(problem, domain.variables.lattice.steps[0])
    _check_pool(rng, problem, sampled, domain, map(domain.variables.point, choices))


@given(RANDOMS)
def test_sliding_cuts_hold_on_fine_lattices(rng):
    problem, sampled, domain = _engine(rng, shapes=FINE, free_weights=rng.random() < 0.3)
    _check_pool(rng, problem, sampled, domain, _around_cuts(rng, domain, 20))


@given(RANDOMS)
def test_cuts_hold_after_a_handover_to_another_lattice_model_and_ambiguity_set(rng):
    warm_start, sampled = BoxWarmStart(), rng.random() < 0.4

    def twice(problem, steps):
        searched(problem, 12, warm_start, steps=rng.randint(3, 40))
        changed = dataclasses.replace(
            problem.ambiguity, covariance_scale=rng.choice([0.8, 1, 1.2]) * problem.ambiguity.covariance_scale
        )
        options = {"model": "lipschitz", "lipschitz": 0.0} if sampled else {}
        return searched(dataclasses.replace(problem, ambiguity=changed), 0, warm_start, steps=steps, **options).domain

    _, steps, domain = on_a_random_problem(rng, twice, shapes=FINE)
    _check_pool(rng, domain.variables.problem, steps if sampled else None, domain, _around_cuts(rng, domain, 12))


@given(RANDOMS)
def test_propagation_never_removes_a_feasible_improving_choice(rng):
    problem, sampled, domain = _engine(rng, shapes=FINE, free_weights=rng.random() < 0.3)
    variables = domain.variables
    for point in _around_cuts(rng, domain, 12):
        rows, sides = domain.constraints.given
        if (rows @ point > sides).any():  # a side constraint, or the boxes' order
            continue
        # Cuts hold for every threshold, so take the one that this choice only just meets.
        domain.evaluator.levels[:] = truth.worst_case(problem, variables.boxes(point), sampled) - 2e-5
        cost = variables.objective(point)
        for _ in range(8):
            ends, node = np.array([point, _near(rng, domain, point), _near(rng, domain, point)]), domain.root()
            node.lower, node.upper = ends.min(axis=0), ends.max(axis=0)
            node = _ordered(rng, domain, node, point)
            assert domain.propagate(node, cost + rng.choice([1e-9, 0.05, np.inf])) is None
            assert (node.lower <= point + 1e-9).all() and (point <= node.upper + 1e-9).all()
            assert node.bound <= cost + 1e-9


def _ordered(rng, domain, node, point):
    """The child that holds a point, after some differences of edges on one axis have been decided."""
    for _ in range(rng.choice([0, 2, 6])):
        first, size = rng.randrange(domain.variables.edges), domain.layout.dimension
        second = rng.choice(
            [e for e in range(domain.variables.edges) if e != first and (e // 2 - first // 2) % size == 0]
        )
        at = rng.choice([0.0, point[first] - point[second] + rng.choice([-1, 0, 2]) * domain.integer[0]])
        node = domain.split(node, Difference(first, second, at))[int(point[first] - point[second] > at)]
    return node


@given(RANDOMS)
def test_a_feasible_choice_survives_at_some_peak(rng):
    """However the peak's range is divided, mirrored cuts leave each choice in one of the parts."""
    size, weights = rng.choice([(1, 3), (1, 2), (2, 2)]), [rng.choice([1.0, 1.0, 0.4]) for _ in range(3)]
    boxes, ambiguity = (
        [Box(f"b{i}", w) for i, w in enumerate(weights[: size[1]])],
        random_ambiguity(rng, size[0], 20, 0),
    )
    threshold, cube = rng.uniform(0.1, 0.7) * sum(weights[: size[1]]), ([0] * size[0], [1] * size[0])
    problem = Problem(threshold=threshold, domain=cube, ambiguity=ambiguity, boxes=boxes)
    domain = searched(problem, 10, steps=20, without=["symmetry"]).domain
    for point in _around_cuts(rng, domain, 6):
        domain.evaluator.levels[:] = truth.worst_case(problem, domain.variables.boxes(point)) - 2e-5
        node, parts = domain.root(), []
        node.lower, node.upper = point.copy(), point.copy()
        for peak in np.linspace(domain.evaluator.levels[0], sum(weights[: size[1]]), 12)[1:-1]:
            below, node = domain.split(node, Peak(0, peak))
            parts.append(below)
        assert any(domain.propagate(part, np.inf) is None for part in [*parts, node])
