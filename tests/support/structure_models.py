"""MISDPs with a structure that can be exploited, or that only just lack it, and their optima by enumeration."""

import itertools

import numpy as np

from boxdro.problems.misdp.model import MisdpBuilder
from tests.support.misdps import add_lmi


def _generator(rng):
    return np.random.default_rng(rng.getrandbits(32))


def _points(count, low, high):
    return np.array(list(itertools.product(range(low, high + 1), repeat=count)), float)


def _definite(random, side):
    tall = random.normal(size=(side + 2, side))
    return tall.T @ tall


def _add_shuffled_lmi(builder, random, matrices):
    """The last matrix is the constant. The axes come in any order, and with any signs."""
    side = matrices.shape[1]
    order = random.permutation(side)
    signs = random.choice([-1.0, 1.0], side)
    shuffled = matrices[:, order][:, :, order] * np.outer(signs, signs)
    add_lmi(builder, shuffled[-1], shuffled[:-1])


def weighted_fit(rng, scale):
    """The least bᵀ·(s·D)⁻¹·b plus a price, over integers. s may vary, and one entry of D may spoil the arrow."""
    random = _generator(rng)
    count = rng.randint(2, 3)
    side = rng.randint(2, 5)
    weights = _definite(random, side) if rng.random() < 0.6 else np.diag(random.uniform(0.5, 3, side))
    matrices = np.zeros((count + 2, side + 1, side + 1))
    matrices[-1, :side, :side] = 3 * weights
    if rng.random() < 0.4:
        matrices[0, :side, :side] = weights
    if rng.random() < 0.2:
        matrices[1, 0, 0] = 1e-3 * np.linalg.eigvalsh(weights)[0]
    borders = random.normal(size=(count + 1, side))
    matrices[[*range(count), -1], side, :side] = borders
    matrices[:, :side, side] = matrices[:, side, :side]
    matrices[count, side, side] = 1 / scale
    prices = random.normal(size=count) / 10

    builder = MisdpBuilder()
    builder.variables(count, -2, 2, integer=True)
    builder.variables(1)
    _add_shuffled_lmi(builder, random, matrices)
    values = []
    for point in _points(count, -2, 2):
        block = np.tensordot(np.r_[point, 0, 1], matrices, 1)
        values.append(prices @ point + block[side, :side] @ np.linalg.solve(block[:side, :side], block[side, :side]))
    return builder.build(np.r_[prices, 1 / scale], 0.0, 1), min(values)


def worst_loss(rng, scale):
    """The least worst expectation of the larger of two affine losses, over binaries. Scarf's formula gives each.

    The second loss may have a direction of its own, which leaves nothing to project.
    """
    random = _generator(rng)
    count = rng.randint(2, 4)
    side = rng.randint(3, 5)
    moments = _definite(random, side)
    exposures = random.normal(size=(count + 1, side - 1))
    losses = random.normal(size=(2, count + 1, side))  # [piece, binary or constant, coordinate or constant]
    losses[0, :, :-1] = rng.choice([0.0, 1.0, -0.3]) * exposures
    if rng.random() < 0.8:
        losses[1, :, :-1] = 2 * exposures

    builder = MisdpBuilder()
    builder.variables(count, 0, 1, integer=True)
    rows, columns = np.triu_indices(side)
    entries = builder.variables(len(rows))
    for loss in losses:
        matrices = np.zeros((builder.size + 1, side, side))
        matrices[[*range(count), -1], -1] = -loss / 2
        matrices[entries, rows, columns] = np.where(rows == columns, 0.5, 1.0) / scale
        _add_shuffled_lmi(builder, random, matrices + matrices.transpose(0, 2, 1))

    values = []
    for point in _points(count, 0, 1):
        first, second = np.r_[point, 1] @ losses
        difference = first - second
        values.append(moments[-1] @ (first + second) + np.sqrt(moments[-1, -1] * difference @ moments @ difference))
    cost = moments[rows, columns] * np.where(rows == columns, 1, 2) / scale
    return builder.build(np.r_[np.zeros(count), cost], 0.0, 1), min(values) / 2


def named_residuals(rng, scale):
    """The least residual, or its square, with few coefficients that each have a price. The residuals are variables."""
    random = _generator(rng)
    count = rng.randint(3, 5)
    most = rng.randint(1, 3)
    data = random.normal(size=(3 * count, count))
    wanted = data @ random.normal(size=count) + random.normal(size=3 * count)
    prices = random.uniform(0, 1, count) * rng.choice([0, 1])
    weights = rng.choice([np.ones(count), random.choice([0.7, 1.1], count)])
    is_squared = rng.random() < 0.5

    builder = MisdpBuilder()
    chosen = builder.variables(count, 0, 1, integer=True)
    loss = builder.variables(1, upper=None if is_squared else 50.0)
    coefficients = builder.variables(count)
    residuals = builder.variables(3 * count)
    builder.rows("zero", [(residuals, 1.0), (coefficients[None], data / scale)], -wanted)
    builder.rows("nonnegative", [(chosen[None], -weights[None])], most)
    for sign in (1.0, -1.0):
        builder.rows("nonnegative", [(coefficients, sign), (chosen, 20 * scale)])
    unit = np.eye(builder.size)
    if is_squared:
        builder.add("second_order", np.r_[unit[loss], unit[loss], 2 * unit[residuals]], np.r_[1, -1, 0 * wanted])
    else:
        builder.add("second_order", np.r_[unit[loss], unit[residuals]], np.r_[0, 0 * wanted])

    values = []
    for point in _points(count, 0, 1):
        if weights @ point <= most + 1e-9:
            columns = data * point
            length = np.linalg.norm(columns @ np.linalg.lstsq(columns, wanted)[0] - wanted)
            values.append(prices @ point + length ** (1 + is_squared))
    return builder.build(np.r_[prices, 1.0], 0.0, 1), min(values)


def nearest_point(rng, scale):
    """The least residual over integers, or its square plus a price. The ranges or one more row may be in the way."""
    random = _generator(rng)
    count = rng.randint(3, 4)
    data = random.normal(size=(count + rng.choice([0, 3]), count))
    data[:, 0] += rng.choice([0, 3]) * data[:, 1]
    wanted = data @ random.uniform(-3, 3, count) + random.normal(size=len(data))
    prices = random.normal(size=count) * rng.choice([0, 1])
    largest_sum = rng.choice([0, 9, 9])
    is_squared = rng.random() < 0.6

    builder = MisdpBuilder()
    x = builder.variables(count, -2, 2, integer=True)
    loss = builder.variables(1)
    builder.rows("nonnegative", [(x[None], -1.0)], largest_sum)
    side = np.eye(builder.size)[loss] / scale
    residuals = np.c_[data, np.zeros(len(data))]
    if is_squared:
        builder.add("second_order", np.r_[side, side, 2 * residuals], np.r_[3.0, 1.0, -2 * wanted])
    else:
        builder.add("second_order", np.r_[side, residuals], np.r_[2.0, -wanted])

    points = _points(count, -2, 2)
    points = points[points.sum(axis=1) <= largest_sum]
    values = np.linalg.norm(points @ data.T - wanted, axis=1) ** (1 + is_squared) + points @ prices
    return builder.build(np.r_[prices, 1 / scale], 2.0, 1), values.min()


def few_terms(rng, scale):
    """The least yᵀ·K⁻¹·y with few terms added to K. They may be rounded, have prices, or have different weights."""
    random = _generator(rng)
    count = rng.randint(4, 7)
    side = rng.randint(2, 4)
    most = rng.randint(1, 3)
    factors = random.normal(size=(count, side, rng.choice([1, 1, 2])))
    terms = (factors @ factors.transpose(0, 2, 1)).round(rng.choice([4, 16]))
    base = _definite(random, side) / rng.choice([1, 30]) + 0.01 * np.eye(side)
    target = random.normal(size=side)
    prices = random.normal(size=count) * rng.choice([0, 0, 0, 0.1])
    weights = rng.choice([np.ones(count), np.ones(count), random.choice([0.6, 1.0], count)])

    matrices = np.zeros((count + 2, side + 1, side + 1))
    matrices[:count, :side, :side] = terms
    matrices[count, side, side] = 1 / scale
    matrices[-1] = np.block([[base, target[:, None]], [target, 0.5]])
    builder = MisdpBuilder()
    chosen = builder.variables(count, 0, 1, integer=True)
    builder.variables(1)
    builder.rows("nonnegative", [(chosen[None], -weights[None])], most)
    _add_shuffled_lmi(builder, random, matrices)

    points = _points(count, 0, 1)
    points = points[points @ weights <= most + 1e-9]
    values = np.linalg.solve(base + np.tensordot(points, terms, 1), target) @ target + points @ prices
    return builder.build(np.r_[prices, 1 / scale], 0.5, 1), values.min()
