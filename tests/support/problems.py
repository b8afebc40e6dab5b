"""Small random box problems, and the examples."""

from pathlib import Path

import numpy as np
from hypothesis import strategies

from boxdro import Ambiguity, Box, Confidence, Problem, load

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "examples"
RANDOMS = strategies.randoms(use_true_random=True)
GENERATORS = strategies.integers(0, 2**32).map(np.random.default_rng)


def example(name):
    return load(EXAMPLES / f"{name}.toml")


def _corners(rng, size, steps, around=None):
    """Often on the lattice, sometimes of zero width."""
    sides = []
    for axis in range(size):
        edges = [rng.randint(0, steps) / steps if rng.random() < 0.5 else round(rng.random(), 2) for _ in range(2)]
        sides.append(
            sorted(edges) if around is None else [min(*edges, around[axis] - 0.05), max(*edges, around[axis] + 0.05)]
        )
    return tuple(np.clip(np.array(sides).T, 0, 1).round(12))


def random_ambiguity(rng, size, steps, sets):
    mean = [rng.choice([0.0, 0.5]) if rng.random() < 0.15 else round(rng.uniform(0.1, 0.9), 2) for _ in range(size)]
    mixing = np.array([[rng.gauss(0, 1) for _ in range(size + 2)] for _ in range(size)])
    mixing *= (np.array([rng.choice([0.08, 0.15, 0.3]) for _ in range(size)]) / np.linalg.norm(mixing, axis=1))[:, None]
    confidence = []
    for _ in range(sets):
        kind, mass = rng.choice(["least", "most", "both"]), round(rng.uniform(0.1, 0.7), 2)
        least, most = None if kind == "most" else mass, None if kind == "least" else mass + 0.2 * (kind == "both")
        confidence.append(
            Confidence(*_corners(rng, size, steps, mean if least else None), at_least=least, at_most=most)
        )
    radius = rng.choice([0.02, 0.1, 0.3] + [0.0] * (0 not in mean))
    return Ambiguity(mean, (mixing @ mixing.T).round(6), radius, rng.choice([1.0, 1.0, 1.5]), confidence)


# The dimension, the free boxes and the steps: few enough choices to try them all.
SHAPES = ((1, 1, 12), (1, 2, 4), (1, 2, 5), (1, 3, 2), (2, 1, 4), (2, 1, 3), (2, 2, 1), (3, 1, 2))


def random_problem(rng, shapes=SHAPES, free_weights=False):
    """A problem on the unit cube and its steps. Its ambiguity set may be empty."""
    size, free, steps = rng.choice(shapes)
    extras = 2 if size == 1 else 1 if size == 2 and free == 1 else 0
    weights = [1.0, *(rng.choice([1.0, 1.0, 0.5, -0.5, -1.5]) for _ in range(free - 1))]
    weights[0] = -1.0 if rng.random() < 0.15 else 1.0
    boxes = [Box(f"b{index}", weight) for index, weight in enumerate(weights)]
    if free_weights:
        boxes[0] = Box("b0", rng.choice([(0.0, 2.0), (0.5, 3.0), (-1.0, 2.0), (-2.0, 1.0)]))
    sets = rng.randint(0, extras)
    if sets < extras and rng.random() < 0.5:
        lower, upper = _corners(rng, size, steps)
        boxes.append(Box("fixed", rng.choice([0.4, -0.4]), lower=lower, upper=upper))
    edges = [side[axis] for box in boxes[:free] for side in (box.lower, box.upper) for axis in range(size)]
    plain = rng.random() < 0.3
    cost = sum(
        (1 if box.weight_range[1] > 0 else -1) * (1 if plain else rng.choice([1, 2, 0.7, 0])) * box.width[axis]
        for box in boxes[:free]
        for axis in range(size)
    )
    cost += 0 if plain else rng.choice([0, 0, 0.3, -0.2, 2**-0.5]) * rng.choice(edges)
    if free_weights:
        cost += rng.choice([0.3, 0.8]) * boxes[0].weight + rng.choice([0, 0.4]) * boxes[0].weight ** 2
    constraints = []
    for _ in range(rng.choice([0, 0, 1, 2])):
        one, other, box = *rng.sample(edges, 2), rng.choice(boxes[:free])
        options = [
            one <= other,
            one == other,
            one + 2 * other >= 1.2,
            one + 0.1 <= other,
            box.width[0] <= rng.choice([0, 0.5]),
        ]
        constraints.append(rng.choice(options))
    if free > 1 and rng.random() < 0.4:
        constraints.append(rng.choice([boxes[0].upper[0] <= boxes[1].lower[0], boxes[0].upper[0] == boxes[1].lower[0]]))
    least, most = (sum(extreme(box.weight_range[1], 0) for box in boxes) for extreme in (min, max))
    threshold = round(rng.uniform(least / 2, most * 0.9), 2)
    objective = {"minimize": cost} if rng.random() < 0.7 else {"maximize": 1 - cost}
    ambiguity, domain = random_ambiguity(rng, size, steps, sets), (np.zeros(size), np.ones(size))
    return Problem(
        threshold=threshold, domain=domain, ambiguity=ambiguity, boxes=boxes, constraints=constraints, **objective
    ), steps
