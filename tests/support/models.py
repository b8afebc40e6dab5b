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
        arrow[:, 0, 0] = u
        arrow[:, 0, 1:] = w.T
        arrow[:, 1:, 0] = w.T
        add_lmi(builder, arrow[-1], arrow[:-1])


def _add_idle(builder, rng, variables, size):
    """Caps that no sensible point comes near."""
    if rng.random() < 0.3:
        builder.rows("nonnegative", [(variables, -1.0)], size * 10.0 ** rng.choice([4, 9, 15, 30]))
    if rng.random() < 0.3:
        builder.rows("nonnegative", [(variables[None], -1.0)], size * 10.0 ** rng.choice([4, 9, 15, 30]))


def whole_fit(rng, scale):
    """The least squared residual over whole coefficients. It may be exactly 0."""
    count = rng.randint(1, 3)
    data = _normal(rng, 4, count)
    wanted = data @ np.ones(count) if rng.random() < 0.15 else 3 * _normal(rng, 4)
    builder = MisdpBuilder()
    builder.variables(count, -3, 3, integer=True)
    _add_idle(builder, rng, builder.variables(1), scale**2)
    unit = np.eye(count + 2)
    _add_square(builder, rng, unit[-2], unit[-1], scale * np.c_[data, np.zeros(4), -wanted])

    points = itertools.product(range(-3, 4), repeat=count)
    best = min(((data @ x - wanted) ** 2).sum() for x in points)
    if best <= 1e-20:
        best = 0.0
    return builder.build(unit[-2, :-1], 0.0, 1), best * scale**2


def _least_residual(data, wanted):
    if not data.size:
        return math.hypot(*wanted)
    coefficients = np.linalg.lstsq(data, wanted)[0]
    return np.linalg.norm(data @ coefficients - wanted)


def sparse_fit(rng, scale):
    """The least residual with few real coefficients, switched by a big M or by indicators."""
    count = rng.randint(2, 4)
    most = rng.randint(1, 2)
    data = _normal(rng, 6, count)
    wanted = _normal(rng, 6)
    builder = MisdpBuilder()
    off = builder.variables(count, 0, 1, integer=True)
    x = builder.variables(count)
    builder.variables(1)
    builder.rows("nonnegative", [(off[None], 1.0)], most - count)

    unit = np.eye(builder.size + 1)
    big_m = rng.choice([0, 1e2, 1e6]) * scale
    indicators = None
    if big_m:
        for sign in (1.0, -1.0):
            builder.rows("nonnegative", [(x, sign), (off, -big_m)], big_m)
    else:
        both_ways = np.r_[unit[x], -unit[x]][:, :-1]
        indicators = Indicators(np.r_[off, off], csr_array(both_ways), np.zeros(2 * count))

    residual = data @ unit[x] - scale * wanted[:, None] * unit[-1]
    best = scale * min(_least_residual(data[:, used], wanted) for used in _subsets(count, most))
    if rng.random() < 0.5:
        _add_square(builder, rng, unit[-2], unit[-1], residual)
        best = best**2
    else:
        rows = np.vstack([unit[-2], residual])
        builder.add("second_order", rows[:, :-1], rows[:, -1])
    return builder.build(unit[-2, :-1], 0.0, 1, indicators=indicators), best


def portfolio(rng, scale):
    """The least variance of a budget spread over few assets."""
    count = rng.randint(2, 5)
    most = rng.randint(1, 3)
    risks = np.abs(_normal(rng, count)) + 0.05
    builder = MisdpBuilder()
    held = builder.variables(count, 0, 1, integer=True)
    x = builder.variables(count, 0.0)
    builder.variables(1)
    builder.rows("zero", [(x[None], 1.0)], -scale)
    builder.rows("nonnegative", [(x, -1.0), (held, scale * rng.choice([1, 1, 1e5]))])
    builder.rows("nonnegative", [(held[None], -1.0)], most)
    _add_idle(builder, rng, x, scale)
    unit = np.eye(builder.size + 1)
    _add_square(builder, rng, unit[-2], unit[-1], risks[:, None] * unit[x])

    least_risks = np.sort(risks)[:most]
    return builder.build(unit[-2, :-1], 0.0, 1), scale**2 / (least_risks**-2.0).sum()


def perspective(rng, scale):
    """Plants with a fixed cost and the cost y²/z, whose cone has a side of 0 when the plant is off."""
    count = rng.randint(1, 3)
    gains = np.abs(_normal(rng, count)) * 3
    fixed = np.abs(_normal(rng, count))
    builder = MisdpBuilder()
    on = builder.variables(count, 0, 1, integer=True)
    y = builder.variables(count)
    t = builder.variables(count)
    unit = np.eye(builder.size + 1)
    for plant in range(count):
        _add_square(builder, rng, unit[t[plant]], scale * unit[on[plant]], unit[y[[plant]]])

    best = np.minimum(0.0, fixed - gains**2 / 4).sum() * scale
    return builder.build(np.r_[fixed * scale, -gains, np.ones(count)], 0.0, 1), best


def parabola(rng, scale):
    """The least x² or x^p over the whole numbers above a limit."""
    size = min(max(scale, 1), 1e6)
    limit = abs(_normal(rng, 1)[0]) * size + 0.5001
    power = rng.choice([2, 2, 1.5, 3])
    builder = MisdpBuilder()
    builder.variables(1, limit, integer=True)
    builder.variables(1)
    unit = np.eye(3)
    if power == 2:
        _add_square(builder, rng, unit[1], unit[2], unit[:1])
    else:
        builder.add("power", unit[[1, 2, 0], :2], unit[[1, 2, 0], 2], [1 / power])
    return builder.build(unit[1, :2], 0.0, 1), math.ceil(limit) ** power


def design(rng, scale):
    """An E- or A-optimal choice of experiments. Equalities may name the entries of the information matrix."""
    count = rng.randint(3, 6)
    side = rng.randint(2, 3)
    most = rng.randint(side, side + 1)
    vectors = _normal(rng, count, side)
    first, second, _ = triangle(side)
    builder = MisdpBuilder()
    chosen = builder.variables(count, 0, 1, integer=True)
    t = builder.variables(side)
    builder.rows("nonnegative", [(chosen[None], -1.0)], most)
    entries = (vectors[:, first] * vectors[:, second]).T * scale
    if rng.random() < 0.5:
        named = builder.variables(len(first))
        builder.rows("zero", [(np.tile(chosen, (len(first), 1)), entries), (named, -1.0)])
        entries = np.eye(builder.size)[named]
    entries = np.pad(entries, ((0, 0), (0, builder.size - entries.shape[1])))
    unit = np.eye(builder.size)

    spectra = [np.linalg.eigvalsh(vectors[used].T @ vectors[used]) for used in _subsets(count, most)]
    definite = [values for values in spectra if values[0] > 1e-12]
    if rng.random() < 0.5:
        builder.add("psd", entries - np.outer(first == second, unit[t[0]]), np.zeros(len(first)))
        best = max((values[0] for values in definite), default=0.0)
        return builder.build(unit[t[0]], 0.0, -1), scale * best
    for axis in range(side):
        border = np.r_[np.zeros(len(first)), np.eye(side + 1)[axis]]
        builder.add("psd", np.vstack([entries, np.zeros((side, builder.size)), unit[t[axis]]]), border)
    best = min(((1 / values).sum() / scale for values in definite), default=None)
    return builder.build(unit[t].sum(axis=0), 0.0, 1), best


def logarithms(rng, scale):
    """Whole shares of a budget, for the greatest sum of logarithms or the least sum of exponentials."""
    count = rng.randint(2, 3)
    budget = rng.randint(1, 6)
    rates = np.abs(_normal(rng, count)) + 0.1
    floor = rng.choice([0.0, 0.5])
    concave = rng.random() < 0.5
    builder = MisdpBuilder()
    shares = builder.variables(count, 0, integer=True)
    t = builder.variables(count)
    builder.rows("zero", [(shares[None], 1.0)], -budget)
    unit = np.eye(builder.size + 1)
    for index in range(count):
        argument = rates[index] * unit[shares[index]] + floor * unit[-1]
        if concave:
            rows = np.array([unit[t[index]], unit[-1], scale * argument])
        else:
            rows = np.array([argument, unit[-1], unit[t[index]] / scale])
        builder.add("exponential", rows[:, :-1], rows[:, -1])

    splits = [x for x in itertools.product(range(budget + 1), repeat=count) if sum(x) == budget]
    points = [rates * x + floor for x in splits]
    if concave:
        best = max((np.log(scale * point).sum() for point in points if point.all()), default=None)
    else:
        best = min(scale * np.exp(point).sum() for point in points)
    return builder.build(unit[t].sum(axis=0)[:-1], 0.0, -1 if concave else 1), best


def partition(rng, scale):
    """The lightest split of a graph into at most k parts, with the matrix's numbers rounded as files have them."""
    side = rng.randint(3, 6)
    parts = rng.randint(2, 4)
    first, second, _ = triangle(side)
    pairs = np.flatnonzero(first != second)
    whole_weights = np.round(3 * _normal(rng, len(pairs)))
    builder = MisdpBuilder()
    builder.variables(len(pairs), 0, 1, integer=True)
    matrix = np.eye(len(first))[:, pairs] * round(parts / (parts - 1), 8)
    builder.add("psd", matrix, np.where(first == second, 1.0, -round(1 / (parts - 1), 8)))

    labels = np.array(list(itertools.product(range(parts), repeat=side)))
    joined = labels[:, first[pairs]] == labels[:, second[pairs]]
    best = (joined @ whole_weights).min()
    return builder.build(whole_weights * scale, 0.0, 1), best * scale


def springs(rng, scale):
    """The lightest springs, of one or two strengths each, whose compliance under a load is within a limit."""
    count = rng.randint(2, 5)
    side = rng.randint(1, 3)
    directions = _normal(rng, count, side)
    load = _normal(rng, side)
    weights = np.abs(_normal(rng, count))
    limit = rng.choice([0.37, 1.13, 9.1, 1013.0])
    builder = MisdpBuilder()
    chosen = builder.variables((count, 2), 0, 1, integer=True)
    builder.variables(1, upper=limit / scale)
    builder.rows("nonnegative", [(chosen, -1.0)], 1.0)
    constant = np.zeros((side + 1, side + 1))
    constant[-1, :-1] = load
    constant[:-1, -1] = load
    padded = np.c_[directions, np.zeros(count)]
    stiffness = [scale * strength * np.outer(vector, vector) for vector in padded for strength in (1, 3)]
    add_lmi(builder, constant, [*stiffness, np.diag(np.eye(side + 1)[-1])])

    values = []
    for kinds in map(np.array, itertools.product(range(3), repeat=count)):
        matrix = directions.T * np.array([0, 1, 3])[kinds] @ directions
        displacement = np.linalg.lstsq(matrix, load, rcond=1e-13)[0]
        carries_load = np.allclose(matrix @ displacement, load, rtol=0, atol=1e-9)
        stiffened = matrix + 1e-5 * np.diag(matrix.diagonal())
        if carries_load and load @ displacement <= limit:
            values.append(weights @ kinds)
        elif kinds.any() and load @ np.linalg.solve(stiffened, load) <= limit:
            return springs(rng, scale)  # too near the boundary to have one right answer
    return builder.build(np.outer(weights, [1, 2]).ravel(), 0.0, 1), min(values, default=None)


def principal_component(rng, scale):
    """The largest eigenvalue of a principal submatrix, through a matrix variable."""
    side = rng.randint(2, 5)
    most = rng.randint(1, 3)
    data = _normal(rng, side, side)
    covariance = data @ data.T
    first, second, packing = triangle(side)
    builder = MisdpBuilder()
    chosen = builder.variables(side, 0, 1, integer=True)
    entries = builder.semidefinite(side)
    builder.rows("zero", [(entries[first == second][None], 1.0)], -scale)
    builder.rows("nonnegative", [(chosen[None], -1.0)], most)
    for sign in (1.0, -1.0):
        builder.rows("nonnegative", [(entries, sign), (chosen[first], scale)])

    submatrices = [covariance[np.ix_(used, used)] for used in _subsets(side, most) if used]
    best = max(np.linalg.eigvalsh(submatrix)[-1] for submatrix in submatrices)
    cost = np.r_[np.zeros(side), covariance[first, second] * packing**2]
    return builder.build(cost, 0.0, -1), best * scale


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
