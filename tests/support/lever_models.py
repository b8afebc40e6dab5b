"""MISDPs that are shaped to set off a lever where its arithmetic is at its worst, and disguises for any MISDP."""

import dataclasses
import itertools

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, vstack

from boxdro.problems.misdp.model import Indicators, MisdpBuilder
from tests.support.misdps import add_lmi


def _whole(rng, low, high, *shape):
    return np.array([rng.randint(low, high) for _ in range(int(np.prod(shape)))], float).reshape(shape)


def _binary_points(count):
    return np.array(list(itertools.product((0.0, 1.0), repeat=count)))


def hidden_blocks(rng, scale):
    """The largest least eigenvalue of a matrix that is block diagonal in a shuffled order."""
    count = rng.randint(2, 4)
    block_of = np.array(rng.sample([0, 0, 1, 1, 2], 5))
    halves = _whole(rng, -3, 3, count + 1, 5, 5) * (block_of == block_of[:, None])
    matrices = scale * (halves + halves.transpose(0, 2, 1))
    builder = MisdpBuilder()
    builder.variables(count, 0, 1, integer=True)
    builder.variables(1)
    add_lmi(builder, matrices[-1], [*matrices[:-1], -np.eye(5)])
    best = np.linalg.eigvalsh(np.tensordot(_binary_points(count), matrices[:-1], 1) + matrices[-1])[:, 0].max()
    return builder.build(np.eye(count + 1)[-1], 0.0, -1), best


def covariances(rng, scale):
    """The greatest gain from covariances that have no range but the one that two bought variances leave them."""
    count = rng.randint(3, 5)
    variances = _whole(rng, 1, 9, count) / 10
    prices = _whole(rng, 1, 5, count) / 10
    gains = _whole(rng, -9, 9, count - 1) / 3
    builder = MisdpBuilder()
    builder.variables(count, 0, 1, integer=True)
    builder.variables(count - 1)
    for first in range(count - 1):
        matrices = np.zeros((2 * count - 1, 2, 2))
        matrices[first, 0, 0] = variances[first]
        matrices[first + 1, 1, 1] = variances[first + 1]
        matrices[count + first, 0, 1] = 1 / scale
        add_lmi(builder, np.zeros((2, 2)), matrices)
    points = _binary_points(count)
    deviations = np.sqrt(points * variances)
    best = (points @ prices - (deviations[:, :-1] * deviations[:, 1:]) @ np.abs(gains)).min()
    return builder.build(np.r_[prices, gains / scale], 0.0, 1), best


def costless_term(rng, scale):
    """The cheapest bars that are stiff enough across a direction. Along it, a costless t helps up to a near or a far
    bound."""
    count = rng.randint(4, 6)
    bars = [np.outer(vector, vector) for vector in _whole(rng, -2, 2, count, 3)]
    direction = _whole(rng, 1, 2, 3)
    limit = rng.choice([2.0, 50.0, 1e6, 1e9])
    prices = _whole(rng, 1, 5, count)
    builder = MisdpBuilder()
    builder.variables(count, 0, 1, integer=True)
    builder.variables(1, 0.0, limit * scale)
    add_lmi(builder, -0.77 * np.eye(3), [*bars, np.outer(direction, direction) / scale])
    points = _binary_points(count)
    stiffness = np.tensordot(points, bars, 1) + limit * np.outer(direction, direction)
    costs = (points @ prices)[np.linalg.eigvalsh(stiffness)[:, 0] >= 0.77]
    return builder.build(prices, 0.0, 1), costs.min() if len(costs) else None


def closed_diagonal(rng, scale):
    """Two pairs of binaries that their cones make opposite, and a diagonal entry in tenths that is then exactly 0.

    It stands beside the last binary, which has to be 0 unless the entry has a term that does not cancel.
    """
    builder = MisdpBuilder()
    builder.variables(5, 0, 1, integer=True)
    for pair in (0, 2):
        matrices = np.zeros((5, 3, 3))
        matrices[pair, 0, 2] = 2.0
        matrices[pair + 1, 1, 2] = 2.0
        add_lmi(builder, 2 * np.eye(3) - 1, matrices)
    first, second = (rng.choice([-3, -1, 1, 2]) / 10 for _ in range(2))
    opening = rng.choice([0.0, 0.7])
    matrices = np.zeros((5, 3, 3))
    matrices[:4, 0, 0] = np.round([first + opening, first, second, second], 9)
    matrices[4, 0, 1] = 1.0
    add_lmi(builder, np.array([[-round(first + second, 9), 0, 0], [0, 5, 1], [0, 1, 5]]), matrices)
    prices = scale * _whole(rng, -5, 5, 5)
    points = [(a, 1 - a, b, 1 - b, c) for a, b, c in _binary_points(3) if c == 0 or opening * a > 0]
    return builder.build(prices, 0.0, 1), (np.array(points) @ prices).min()


def shifted(misdp, rng):
    """The same problem with its integer variables mirrored and shifted, so that constants cancel where they were 0."""
    movable = misdp.integer.copy()
    switched = misdp.indicators
    if switched is not None:
        movable[switched.variables] = False
    signs = np.where(movable, [rng.choice([-1.0, 1.0]) for _ in movable], 1.0)
    shifts = movable * _whole(rng, 3, 6, len(movable))
    if switched is not None:
        matrix = csr_array(switched.matrix @ diags_array(signs))
        switched = Indicators(switched.variables, matrix, switched.offset + switched.matrix @ shifts)
    return dataclasses.replace(
        misdp,
        cost=misdp.cost * signs,
        constant=misdp.constant + misdp.cost @ shifts,
        matrix=csr_array(misdp.matrix @ diags_array(signs)),
        offset=misdp.offset + misdp.matrix @ shifts,
        indicators=switched,
    )


def with_far_bounds(misdp, far):
    """With the bounds that modellers write in place of infinity."""
    count = len(misdp.cost)
    end = misdp.cones.linear
    return dataclasses.replace(
        misdp,
        matrix=csr_array(vstack([misdp.matrix[:end], eye_array(count), -eye_array(count), misdp.matrix[end:]])),
        offset=np.insert(misdp.offset, end, np.full(2 * count, far)),
        cones=dataclasses.replace(misdp.cones, nonnegative=misdp.cones.nonnegative + 2 * count),
    )
