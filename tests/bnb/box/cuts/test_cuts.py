"""Pooled cuts and propagation never contradict the true worst case."""

import dataclasses

import numpy as np
from hypothesis import given

from boxdro import Box, Problem
from boxdro.bnb.box.warm_start import BoxWarmStart
from boxdro.bnb.branching.decisions import Difference, Peak
from boxdro.problems.errors import PluginError
from tests.support import truth
from tests.support.engines import on_a_random_problem, searched
from tests.support.problems import RANDOMS, random_ambiguity

# The dimension, the free boxes and the steps.
FINE = ((1, 1, 60), (1, 2, 30), (1, 3, 20), (2, 1, 16), (2, 1, 14), (2, 2, 12))
TRUTH_ERROR = 2e-5  # of a worst case by brute force


def _searched_at_random(rng, **how):
    """A random problem, its steps if the model is the sampled one and else None, and its domain after a few nodes."""
    sampled = rng.random() < 0.3
    options = {"model": "lipschitz", "lipschitz": 0.1} if sampled else {}

    def search(problem, steps):
        return searched(problem, 12, steps=steps, **options)

    problem, steps, engine = on_a_random_problem(rng, search, **how)
    return problem, steps if sampled else None, engine.domain


def _near(rng, domain, point):
    """A choice of the lattice near a point, where a cut that was made for it is tightest."""
    variables = domain.variables
    deviation = rng.choice([0.03, 0.1, 0.4])
    shares = np.array([rng.gauss(0, deviation) * (rng.random() < 0.7) for _ in point])
    moved = point + shares * (variables.upper - variables.lower)
    rounded = np.where(variables.integer, np.round(moved), moved)
    choice = np.clip(rounded, variables.lower, variables.upper)
    intervals = choice[: variables.edge_count].reshape(-1, 2)
    choice[: variables.edge_count] = np.sort(intervals).ravel()
    return choice


def _around_cuts(rng, domain, count):
    origins = list(domain.pool.origins.values())
    if not origins:
        return []
    return [_near(rng, domain, rng.choice(origins).point) for _ in range(count)]


def _check_pool(rng, problem, sampled_steps, domain, points):
    """Cuts may rest on the side constraints, so they need only hold where those do."""
    value_and_peak = slice(domain.layout.first_value, domain.layout.first_value + 2)
    for point in points:
        boxes = domain.variables.boxes(point)
        if problem.broken_constraint(boxes):
            continue
        worst_case = truth.worst_case(problem, boxes, sampled_steps) - TRUTH_ERROR
        ranges = domain.evaluator.root_ranges.copy()
        ranges.lower[value_and_peak] = worst_case - rng.choice([0, 0.1])  # what mirrored cuts assume
        bounds, _ = domain.pool.lowest(point, ranges, domain.pool.by_use())
        assert bounds[0] >= worst_case


def _with_decided_differences(rng, domain, node, point):
    """The child that holds a point, after some differences of edges on one axis have been decided."""
    edge_count = domain.variables.edge_count
    dimension = domain.layout.dimension
    for _ in range(rng.choice([0, 2, 6])):
        first = rng.randrange(edge_count)
        same_axis = [edge for edge in range(edge_count) if (edge // 2 - first // 2) % dimension == 0]
        same_axis.remove(first)
        second = rng.choice(same_axis)

        difference = point[first] - point[second]
        nearby = difference + rng.choice([-1, 0, 2]) * domain.integer[0]
        at = rng.choice([0.0, nearby])
        try:
            below, above = domain.split(node, Difference(first, second, at))
        except PluginError:  # the ranges have decided it already
            continue
        node = above if difference > at else below
    return node


@given(RANDOMS)
def test_every_pooled_cut_holds_at_every_choice(rng):
    problem, sampled_steps, domain = _searched_at_random(rng, shapes=((1, 1, 8), (1, 2, 3), (2, 1, 3)))
    choices = truth.choices(problem, domain.variables.lattice.steps[0])
    _check_pool(rng, problem, sampled_steps, domain, map(domain.variables.point, choices))


@given(RANDOMS)
def test_sliding_cuts_hold_on_fine_lattices(rng):
    problem, sampled_steps, domain = _searched_at_random(rng, shapes=FINE, free_weights=rng.random() < 0.3)
    _check_pool(rng, problem, sampled_steps, domain, _around_cuts(rng, domain, 20))


@given(RANDOMS)
def test_cuts_hold_after_a_handover_to_another_lattice_model_and_ambiguity_set(rng):
    warm_start = BoxWarmStart()
    sampled = rng.random() < 0.4
    options = {"model": "lipschitz", "lipschitz": 0.0} if sampled else {}

    def search_twice(problem, steps):
        searched(problem, 12, warm_start, steps=rng.randint(3, 40))
        scale = rng.choice([0.8, 1, 1.2]) * problem.ambiguity.covariance_scale
        ambiguity = dataclasses.replace(problem.ambiguity, covariance_scale=scale)
        changed = dataclasses.replace(problem, ambiguity=ambiguity)
        return searched(changed, 0, warm_start, steps=steps, **options).domain

    _, steps, domain = on_a_random_problem(rng, search_twice, shapes=FINE)
    sampled_steps = steps if sampled else None
    _check_pool(rng, domain.variables.problem, sampled_steps, domain, _around_cuts(rng, domain, 12))


@given(RANDOMS)
def test_propagation_never_removes_a_feasible_improving_choice(rng):
    problem, sampled_steps, domain = _searched_at_random(rng, shapes=FINE, free_weights=rng.random() < 0.3)
    variables = domain.variables
    rows, sides = domain.linear_part.given
    for point in _around_cuts(rng, domain, 12):
        if (rows @ point > sides).any():  # a side constraint, or the boxes' order
            continue
        # Cuts hold for every threshold, so take the one that this choice only just meets.
        domain.evaluator.levels[:] = truth.worst_case(problem, variables.boxes(point), sampled_steps) - TRUTH_ERROR
        cost = variables.objective(point)

        for _ in range(8):
            points = np.array([point, _near(rng, domain, point), _near(rng, domain, point)])
            root = domain.root()
            root.lower = points.min(axis=0)
            root.upper = points.max(axis=0)
            node = _with_decided_differences(rng, domain, root, point)
            cutoff = cost + rng.choice([1e-9, 0.05, np.inf])
            assert domain.propagate(node, cutoff) is None
            assert (node.lower <= point + 1e-9).all()
            assert (point <= node.upper + 1e-9).all()
            assert node.bound <= cost + 1e-9


@given(RANDOMS)
def test_a_feasible_choice_survives_at_some_peak(rng):
    """However the peak's range is divided, mirrored cuts leave each choice in one of the parts."""
    dimension, box_count = rng.choice([(1, 3), (1, 2), (2, 2)])
    weights = [rng.choice([1.0, 1.0, 0.4]) for _ in range(3)][:box_count]
    boxes = [Box(f"b{index}", weight) for index, weight in enumerate(weights)]
    ambiguity = random_ambiguity(rng, dimension, 20, 0)
    threshold = rng.uniform(0.1, 0.7) * sum(weights)
    cube = ([0] * dimension, [1] * dimension)
    problem = Problem(threshold=threshold, domain=cube, ambiguity=ambiguity, boxes=boxes)
    domain = searched(problem, 10, steps=20, without=["symmetry"]).domain

    for point in _around_cuts(rng, domain, 6):
        domain.evaluator.levels[:] = truth.worst_case(problem, domain.variables.boxes(point)) - TRUTH_ERROR
        node = domain.root()
        node.lower = point.copy()
        node.upper = point.copy()
        peaks = np.linspace(domain.evaluator.levels[0], sum(weights), 12)
        parts = []
        for peak in peaks[1:-1]:
            below, node = domain.split(node, Peak(0, peak))
            parts.append(below)
        parts.append(node)
        assert any(domain.propagate(part, np.inf) is None for part in parts)
