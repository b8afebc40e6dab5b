"""Small partitions, with all their feasible points."""

import functools
import itertools

import numpy as np

import boxdro

ITEMS = 7
FIRST, SECOND = np.triu_indices(ITEMS, 1)


@functools.cache
def partitions(parts):
    """The togetherness of each partition of the items into at most so many parts."""
    labels = np.array([(0, *others) for others in itertools.product(range(parts), repeat=ITEMS - 1)])
    return np.unique(labels[:, FIRST] == labels[:, SECOND], axis=0).astype(float)


def partition_with_points(rng, scale=1.0):
    """Mostly positive weights, which need clique inequalities; at times a joined pair, or a capacity."""
    parts = rng.choice([2, 3, 3, 4])
    weights = np.array([rng.choice([-1, 0, 2, 3, 3, 3]) for _ in FIRST], float)
    if rng.random() < 0.4:
        weights += [rng.uniform(-0.3, 0.3) for _ in FIRST]
    level = round(-1 / (parts - 1), rng.choice([9, 16]))
    matrices = np.zeros((len(FIRST), ITEMS, ITEMS))
    matrices[np.arange(len(FIRST)), FIRST, SECOND] = 1 - level
    matrices += matrices.transpose(0, 2, 1)
    constant = np.where(np.eye(ITEMS), 1.0, level)

    sizes = np.array([rng.randint(1, 4) for _ in range(ITEMS)])
    items = np.arange(ITEMS)[:, None]
    companions = (items == FIRST) * sizes[SECOND] + (items == SECOND) * sizes[FIRST]
    capacity = sizes.sum() // parts + rng.choice([0, 1, 2, 30, 30, 30])
    lower = np.zeros(len(FIRST))
    lower[0] = rng.random() < 0.3
    misdp = boxdro.misdp(
        scale * weights,
        psd=[[constant, *matrices]],
        inequalities=(companions, capacity - sizes),
        lower=lower,
        upper=1,
        integer=True,
    )
    points = partitions(parts)
    fits = (points @ companions.T <= capacity - sizes).all(axis=1) & (points >= lower).all(axis=1)
    return misdp, points[fits]


def small_partition(rng, scale):
    misdp, points = partition_with_points(rng, scale)
    return misdp, (points @ misdp.cost).min() if len(points) else None
