"""Random MISDPs as users write them, each with its optimum by enumeration and a closed form for the real part.

Each takes a random.Random and the unit of its data, and returns a Misdp and its optimum, None if it is infeasible.
"""

import itertools
import math

import numpy as np
from scipy.sparse import csr_array

from boxdro.problems.conic import triangle
from boxdro.problems.misdp.model import Indicators, MisdpBuilder
from tests.support.misdps import add_lmi


def _normal(rng, *shape):
    return np.array([round(rng.gauss(0, 1), 2) or 0.01 for _ in range(math.prod(shape))]).reshape(shape)


def _subsets(count, most):
    return (list(chosen) for size in range(most + 1) for chosen in itertools.combinations(range(count), size))


def _add_square(builder, rng, u, v, w):
    """u·v ≥ ‖w‖², for rows that end with their constant, as a rotated cone or as an arrow matrix."""
    if rng.random() < 0.6:
        rows = np.vstack([u + v, u - v, 2 * w])
        builder.add("second_order", rows[:, :-1], rows[:, -1])
    else:
        arrow = np.einsum("ij,k->kij", np.eye(len(w) + 1), v)
        arrow[:, 0, 0], arrow[:, 0, 1:], arrow[:, 1:, 0] = u, w.T, w.T
        add_lmi(builder, arrow[-1], arrow[:-1])


def _add_idle(builder, rng, variables, size):
    """Caps that no sensible point comes near."""
    if rng.random() < 0.3:
        builder.rows("nonnegative", [(variables, -1.0)], size * 10.0 ** rng.choice([4, 9, 15, 30]))
    if rng.random() < 0.3:
        builder.rows("nonnegative", [(variables[None], -1.0)], size * 10.0 ** rng.choice([4, 9, 15, 30]))


def whole_fit(rng, scale):
    """The least squared residual over whole coefficients. It may be exactly 0."""
    count, builder = rng.randint(1, 3), MisdpBuilder()
    data = _normal(rng, 4, count)
    wanted = data @ np.ones(count) if rng.random() < 0.15 else 3 * _normal(rng, 4)
    builder.variables(count, -3, 3, integer=True)
    _add_idle(builder, rng, builder.variables(1), scale**2)
    unit = np.eye(count + 2)
    _add_square(builder, rng, unit[-2], unit[-1], scale * np.c_[data, np.zeros(4), -wanted])
    best = min(((data @ x - wanted) ** 2).sum() for x in itertools.product(range(-3, 4), repeat=count))
    return builder.build(unit[-2, :-1], 0.0, 1), (best if best > 1e-20 else 0.0) * scale**2


def sparse_fit(rng, scale):
    """The least residual with few real coefficients, switched by a big M or by indicators."""
    count, most, builder = rng.randint(2, 4), rng.randint(1, 2), MisdpBuilder()
    data, wanted = _normal(rng, 6, count), _normal(rng, 6)
    off, x, _ = builder.variables(count, 0, 1, integer=True), builder.variables(count), builder.variables(1)
    builder.rows("nonnegative", [(off[None], 1.0)], most - count)
    unit, indicators = np.eye(builder.size + 1), None
    if big := rng.choice([0, 1e2, 1e6]) * scale:
        for sign in (1.0, -1.0):
            builder.rows("nonnegative", [(x, sign), (off, -big)], big)
    else:
        indicators = Indicators(np.r_[off, off], csr_array(np.r_[unit[x], -unit[x]][:, :-1]), np.zeros(2 * count))
    residual = data @ unit[x] - scale * wanted[:, None] * unit[-1]
    best = min(
        np.linalg.norm(data[:, used] @ np.linalg.lstsq(data[:, used], wanted)[0] - wanted)
        if used
        else math.hypot(*wanted)
        for used in _subsets(count, most)
    )
    if squared := rng.random() < 0.5:
        _add_square(builder, rng, unit[-2], unit[-1], residual)
    else:
        builder.add("second_order", np.vstack([unit[-2], residual])[:, :-1], np.r_[0.0, residual[:, -1]])
    return builder.build(unit[-2, :-1], 0.0, 1, indicators=indicators), (best * scale) ** (1 + squared)


def portfolio(rng, scale):
    """The least variance of a budget spread over few assets."""
    count, most, builder = rng.randint(2, 5), rng.randint(1, 3), MisdpBuilder()
    risks = np.abs(_normal(rng, count)) + 0.05
    held, x, _ = builder.variables(count, 0, 1, integer=True), builder.variables(count, 0.0), builder.variables(1)
    builder.rows("zero", [(x[None], 1.0)], -scale)
    builder.rows("nonnegative", [(x, -1.0), (held, scale * rng.choice([1, 1, 1e5]))])
    builder.rows("nonnegative", [(held[None], -1.0)], most)
    _add_idle(builder, rng, x, scale)
    unit = np.eye(builder.size + 1)
    _add_square(builder, rng, unit[-2], unit[-1], risks[:, None] * unit[x])
    return builder.build(unit[-2, :-1], 0.0, 1), scale**2 / (np.sort(risks)[:most] ** -2.0).sum()


def perspective(rng, scale):
    """Plants with a fixed cost and the cost y²/z, whose cone has a side of 0 when the plant is off."""
    count, builder = rng.randint(1, 3), MisdpBuilder()
    gains, fixed = np.abs(_normal(rng, count)) * 3, np.abs(_normal(rng, count))
    on, y, t = builder.variables(count, 0, 1, integer=True), builder.variables(count), builder.variables(count)
    unit = np.eye(builder.size + 1)
    for plant in range(count):
        _add_square(builder, rng, unit[t[plant]], scale * unit[on[plant]], unit[y[[plant]]])
    best = np.minimum(0.0, fixed - gains**2 / 4).sum() * scale
    return builder.build(np.r_[fixed * scale, -gains, np.ones(count)], 0.0, 1), best


def parabola(rng, scale):
    """The least x² or x^p over the whole numbers above a limit."""
    limit, builder = abs(_normal(rng, 1)[0]) * min(max(scale, 1), 1e6) + 0.5001, MisdpBuilder()
    builder.variables(1, limit, integer=True)
    builder.variables(1)
    unit, power = np.eye(3), rng.choice([2, 2, 1.5, 3])
    if power == 2:
        _add_square(builder, rng, unit[1], unit[2], unit[:1])
    else:
        builder.add("power", unit[[1, 2, 0], :2], unit[[1, 2, 0], 2], [1 / power])
    return builder.build(unit[1, :2], 0.0, 1), math.ceil(limit) ** power


def design(rng, scale):
    """An E- or A-optimal choice of experiments. Equalities may name the entries of the information matrix."""
    count, side, builder = rng.randint(3, 6), rng.randint(2, 3), MisdpBuilder()
    most, vectors = rng.randint(side, side + 1), _normal(rng, count, side)
    first, second, _ = triangle(side)
    chosen, t = builder.variables(count, 0, 1, integer=True), builder.variables(side)
    builder.rows("nonnegative", [(chosen[None], -1.0)], most)
    entries = (vectors[:, first] * vectors[:, second]).T * scale
    if rng.random() < 0.5:
        named = builder.variables(len(first))
        builder.rows("zero", [(np.tile(chosen, (len(first), 1)), entries), (named, -1.0)])
        entries = np.eye(builder.size)[named]
    entries, unit = np.pad(entries, ((0, 0), (0, builder.size - entries.shape[1]))), np.eye(builder.size)
    spectra = [np.linalg.eigvalsh(vectors[used].T @ vectors[used]) for used in _subsets(count, most)]
    spectra = [values for values in spectra if values[0] > 1e-12]
    if rng.random() < 0.5:
        builder.add("psd", entries - np.outer(first == second, unit[t[0]]), np.zeros(len(first)))
        return builder.build(unit[t[0]], 0.0, -1), scale * max((values[0] for values in spectra), default=0.0)
    for axis in range(side):
        border = np.r_[np.zeros(len(first)), np.eye(side + 1)[axis]]
        builder.add("psd", np.vstack([entries, np.zeros((side, builder.size)), unit[t[axis]]]), border)
    best = min(((1 / values).sum() for values in spectra), default=None)
    return builder.build(unit[t].sum(axis=0), 0.0, 1), best and best / scale


def logarithms(rng, scale):
    """Whole shares of a budget, for the greatest sum of logarithms or the least sum of exponentials."""
    count, budget, builder = rng.randint(2, 3), rng.randint(1, 6), MisdpBuilder()
    rates, floor = np.abs(_normal(rng, count)) + 0.1, rng.choice([0.0, 0.5])
    shares, t = builder.variables(count, 0, integer=True), builder.variables(count)
    builder.rows("zero", [(shares[None], 1.0)], -budget)
    unit, concave = np.eye(builder.size + 1), rng.random() < 0.5
    for item in range(count):
        share = rates[item] * unit[shares[item]] + floor * unit[-1]
        rows = [unit[t[item]], unit[-1], scale * share] if concave else [share, unit[-1], unit[t[item]] / scale]
        builder.add("exponential", np.array(rows)[:, :-1], np.array(rows)[:, -1])
    points = [rates * x + floor for x in itertools.product(range(budget + 1), repeat=count) if sum(x) == budget]
    if concave:
        best = max((np.log(scale * point).sum() for point in points if point.all()), default=None)
    else:
        best = min(scale * np.exp(point).sum() for point in points)
    return builder.build(unit[t].sum(axis=0)[:-1], 0.0, -1 if concave else 1), best


def partition(rng, scale):
    """The lightest split of a graph into at most k parts, with the matrix's numbers rounded as files have them."""
    side, parts, builder = rng.randint(3, 6), rng.randint(2, 4), MisdpBuilder()
    first, second, _ = triangle(side)
    pairs = np.flatnonzero(first != second)
    weights = np.round(3 * _normal(rng, len(pairs))) * scale
    builder.variables(len(pairs), 0, 1, integer=True)
    matrix = np.eye(len(first))[:, pairs] * round(parts / (parts - 1), 8)
    builder.add("psd", matrix, np.where(first == second, 1.0, -round(1 / (parts - 1), 8)))
    labels = np.array(list(itertools.product(range(parts), repeat=side)))
    best = ((labels[:, first[pairs]] == labels[:, second[pairs]]) @ np.round(weights / scale)).min()
    return builder.build(weights, 0.0, 1), best * scale


def springs(rng, scale):
    """The lightest springs, of one or two strengths each, whose compliance under a load is within a limit."""
    count, side, builder = rng.randint(2, 5), rng.randint(1, 3), MisdpBuilder()
    directions, load, weights = _normal(rng, count, side), _normal(rng, side), np.abs(_normal(rng, count))
    limit = rng.choice([0.37, 1.13, 9.1, 1013.0])
    chosen, _ = builder.variables((count, 2), 0, 1, integer=True), builder.variables(1, upper=limit / scale)
    builder.rows("nonnegative", [(chosen, -1.0)], 1.0)
    padded, constant = np.c_[directions, np.zeros(count)], np.zeros((side + 1, side + 1))
    constant[-1, :-1] = constant[:-1, -1] = load
    stiffness = [scale * strength * np.outer(vector, vector) for vector in padded for strength in (1, 3)]
    add_lmi(builder, constant, [*stiffness, np.diag(np.eye(side + 1)[-1])])
    values = []
    for kinds in map(np.array, itertools.product(range(3), repeat=count)):
        matrix = directions.T * np.array([0, 1, 3])[kinds] @ directions
        moved = np.linalg.lstsq(matrix, load, rcond=1e-13)[0]
        if np.allclose(matrix @ moved, load, rtol=0, atol=1e-9) and load @ moved <= limit:
            values.append(weights @ kinds)
        elif kinds.any() and load @ np.linalg.solve(matrix + 1e-5 * np.diag(matrix.diagonal()), load) <= limit:
            return springs(rng, scale)  # too near the boundary to have one right answer
    return builder.build(np.outer(weights, [1, 2]).ravel(), 0.0, 1), min(values, default=None)


def principal_component(rng, scale):
    """The largest eigenvalue of a principal submatrix, through a matrix variable."""
    side, most, builder = rng.randint(2, 5), rng.randint(1, 3), MisdpBuilder()
    data = _normal(rng, side, side)
    covariance, (first, second, packing) = data @ data.T, triangle(side)
    chosen, entries = builder.variables(side, 0, 1, integer=True), builder.semidefinite(side)
    builder.rows("zero", [(entries[first == second][None], 1.0)], -scale)
    builder.rows("nonnegative", [(chosen[None], -1.0)], most)
    for sign in (1.0, -1.0):
        builder.rows("nonnegative", [(entries, sign), (chosen[first], scale)])
    best = max(np.linalg.eigvalsh(covariance[np.ix_(used, used)])[-1] for used in _subsets(side, most) if used)
    return builder.build(np.r_[np.zeros(side), covariance[first, second] * packing**2], 0.0, -1), best * scale


MODELS = (
    whole_fit,
    sparse_fit,
    portfolio,
    perspective,
    parabola,
    design,
    logarithms,
    partition,
    springs,
    principal_component,
)
