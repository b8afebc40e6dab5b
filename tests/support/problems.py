"""Small random box problems, and the examples."""

from pathlib import Path

import numpy as np
from hypothesis import strategies

from boxdro import Ambiguity, Box, Confidence, Problem, load

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "examples"
RANDOMS = strategies.randoms(use_true_random=True)
GENERATORS = strategies.integers(0, 2**32).map(np.random.default_rng)

# The dimension, the free boxes and the steps: few enough choices to try them all.
SHAPES = ((1, 1, 12), (1, 2, 4), (1, 2, 5), (1, 3, 2), (2, 1, 4), (2, 1, 3), (2, 2, 1), (3, 1, 2))


def example(name):
    return load(EXAMPLES / f"{name}.toml")


def _random_edge(rng, steps):
    """Often on the lattice."""
    if rng.random() < 0.5:
        return rng.randint(0, steps) / steps
    return round(rng.random(), 2)


def _random_corners(rng, dimension, steps, around=None):
    """Sometimes of zero width, unless the box is to lie `around` a point."""
    intervals = []
    for axis in range(dimension):
        edges = [_random_edge(rng, steps) for _ in range(2)]
        lower, upper = sorted(edges)
        if around is not None:
            lower = min(lower, around[axis] - 0.05)
            upper = max(upper, around[axis] + 0.05)
        intervals.append([lower, upper])

    corners = np.clip(np.array(intervals).T, 0, 1)
    return tuple(corners.round(12))


def _random_mean(rng):
    """Sometimes on the domain's boundary, or at its centre."""
    if rng.random() < 0.15:
        return rng.choice([0.0, 0.5])
    return round(rng.uniform(0.1, 0.9), 2)


def _random_covariance(rng, dimension):
    rows = []
    for _ in range(dimension):
        rows.append([rng.gauss(0, 1) for _ in range(dimension + 2)])
    mixing = np.array(rows)

    deviations = np.array([rng.choice([0.08, 0.15, 0.3]) for _ in range(dimension)])
    scales = deviations / np.linalg.norm(mixing, axis=1)
    mixing *= scales[:, None]
    return (mixing @ mixing.T).round(6)


def _random_confidence(rng, mean, steps):
    """A set that must hold some mass lies around the mean."""
    kind = rng.choice(["least", "most", "both"])
    mass = round(rng.uniform(0.1, 0.7), 2)
    around = None if kind == "most" else mean
    lower, upper = _random_corners(rng, len(mean), steps, around)
    if kind == "least":
        return Confidence(lower, upper, at_least=mass)
    if kind == "most":
        return Confidence(lower, upper, at_most=mass)
    return Confidence(lower, upper, at_least=mass, at_most=mass + 0.2)


def random_ambiguity(rng, size, steps, sets):
    """On the unit cube with `size` axes, and with this many confidence sets."""
    mean = [_random_mean(rng) for _ in range(size)]
    covariance = _random_covariance(rng, size)
    confidence = [_random_confidence(rng, mean, steps) for _ in range(sets)]

    radii = [0.02, 0.1, 0.3]
    if 0 not in mean:
        radii.append(0.0)
    radius = rng.choice(radii)
    scale = rng.choice([1.0, 1.0, 1.5])
    return Ambiguity(mean, covariance, radius, scale, confidence)


def _random_free_boxes(rng, count, free_weights):
    other_weights = [rng.choice([1.0, 1.0, 0.5, -0.5, -1.5]) for _ in range(count - 1)]
    first_weight = -1.0 if rng.random() < 0.15 else 1.0
    if free_weights:
        first_weight = rng.choice([(0.0, 2.0), (0.5, 3.0), (-1.0, 2.0), (-2.0, 1.0)])
    weights = [first_weight, *other_weights]
    return [Box(f"b{index}", weight) for index, weight in enumerate(weights)]


def _most_given_sets(dimension, free_count):
    """How many confidence sets and fixed boxes there may be."""
    if dimension == 1:
        return 2
    if dimension == 2 and free_count == 1:
        return 1
    return 0


def _edges_of(boxes, dimension):
    edges = []
    for box in boxes:
        edges += [box.lower[axis] for axis in range(dimension)]
        edges += [box.upper[axis] for axis in range(dimension)]
    return edges


def _random_cost(rng, boxes, dimension, free_weights):
    """A box that can only take mass away is paid for its widths."""
    is_plain = rng.random() < 0.3
    cost = 0
    for box in boxes:
        sign = 1 if box.weight_range[1] > 0 else -1
        for axis in range(dimension):
            factor = 1 if is_plain else rng.choice([1, 2, 0.7, 0])
            cost += sign * factor * box.width[axis]

    if not is_plain:
        factor = rng.choice([0, 0, 0.3, -0.2, 2**-0.5])
        cost += factor * rng.choice(_edges_of(boxes, dimension))
    if free_weights:
        weight = boxes[0].weight
        linear = rng.choice([0.3, 0.8]) * weight
        quadratic = rng.choice([0, 0.4]) * weight**2
        cost += linear + quadratic
    return cost


def _random_constraints(rng, boxes, dimension):
    edges = _edges_of(boxes, dimension)
    constraints = []
    for _ in range(rng.choice([0, 0, 1, 2])):
        one, other = rng.sample(edges, 2)
        box = rng.choice(boxes)
        narrow = box.width[0] <= rng.choice([0, 0.5])
        options = [one <= other, one == other, one + 2 * other >= 1.2, one + 0.1 <= other, narrow]
        constraints.append(rng.choice(options))

    if len(boxes) > 1 and rng.random() < 0.4:
        end = boxes[0].upper[0]
        start = boxes[1].lower[0]
        constraints.append(rng.choice([end <= start, end == start]))
    return constraints


def _random_threshold(rng, boxes):
    weights = [box.weight_range[1] for box in boxes]
    least = sum(min(weight, 0) for weight in weights)
    most = sum(max(weight, 0) for weight in weights)
    return round(rng.uniform(least / 2, most * 0.9), 2)


def random_problem(rng, shapes=SHAPES, free_weights=False):
    """A problem on the unit cube and its steps. Its ambiguity set may be empty."""
    dimension, free_count, steps = rng.choice(shapes)
    free_boxes = _random_free_boxes(rng, free_count, free_weights)

    boxes = list(free_boxes)
    most_sets = _most_given_sets(dimension, free_count)
    sets = rng.randint(0, most_sets)
    if sets < most_sets and rng.random() < 0.5:
        lower, upper = _random_corners(rng, dimension, steps)
        boxes.append(Box("fixed", rng.choice([0.4, -0.4]), lower=lower, upper=upper))

    cost = _random_cost(rng, free_boxes, dimension, free_weights)
    constraints = _random_constraints(rng, free_boxes, dimension)
    threshold = _random_threshold(rng, boxes)
    objective = {"minimize": cost} if rng.random() < 0.7 else {"maximize": 1 - cost}
    ambiguity = random_ambiguity(rng, dimension, steps, sets)
    domain = (np.zeros(dimension), np.ones(dimension))
    problem = Problem(
        threshold=threshold, domain=domain, ambiguity=ambiguity, boxes=boxes, constraints=constraints, **objective
    )
    return problem, steps
