"""Small tours and networks, with all their feasible points."""

import itertools

import numpy as np

import boxdro


def _edge_matrices(cities):
    first, second = np.triu_indices(cities, 1)
    ends = np.eye(cities)[first] - np.eye(cities)[second]
    return ends[:, :, None] * ends[:, None, :], np.abs(ends).T


def tour_with_points(rng, scale=1.0, cities=7):
    """Two clusters of cities, which invite subtours. Only a cycle has degrees of 2 and its algebraic connectivity."""
    places = np.array([[rng.uniform(0, 3) + 9 * (city < 3), rng.uniform(0, 3)] for city in range(cities)])
    first, second = np.triu_indices(cities, 1)
    distances = np.linalg.norm(places[first] - places[second], axis=1)
    laplacians, incidence = _edge_matrices(cities)
    of_cycle = 2 - 2 * np.cos(2 * np.pi / cities)
    block = [np.where(np.eye(cities), 2.0, of_cycle), *(laplacians * (1 - np.eye(cities)))]
    degrees = (incidence, np.full(cities, 2.0))
    misdp = boxdro.misdp(scale * distances, psd=[block], equalities=degrees, lower=0, upper=1, integer=True)

    points = []
    for others in itertools.permutations(range(1, cities)):
        steps = np.zeros((cities, cities))
        steps[(0, *others), (*others, 0)] = 1
        points.append((steps + steps.T)[first, second])
    return misdp, np.array(points)


def network_with_points(rng, scale=1.0, nodes=5):
    """Edges of whole weights, whose Laplacian must reach an algebraic connectivity."""
    laplacians, _ = _edge_matrices(nodes)
    laplacians *= np.array([1] + [rng.randint(1, 3) for _ in laplacians[1:]])[:, None, None]
    level = rng.uniform(0.3, 3.0)
    constant = level * (2 / nodes - np.eye(nodes))
    prices = scale * np.array([rng.uniform(1, 3) for _ in laplacians])
    misdp = boxdro.misdp(prices, psd=[[constant, *laplacians]], lower=0, upper=1, integer=True)
    sets = np.array(list(itertools.product((0.0, 1.0), repeat=len(laplacians))))
    return misdp, sets[np.linalg.eigvalsh(constant + np.tensordot(sets, laplacians, 1))[:, 0] >= 0]


def small_tour(rng, scale):
    misdp, points = tour_with_points(rng, scale)
    return misdp, (points @ misdp.cost).min()
