"""Small random MISDPs, and their optima by trying every integer point."""

import dataclasses
import itertools

import numpy as np
from scipy.sparse import csr_array, diags_array

from boxdro.problems.conic import triangle
from boxdro.problems.misdp.model import Indicators, MisdpBuilder


def _drawn(shape, draw):
    """An array of floats with one draw for each entry, row by row."""
    return np.array([draw() for _ in range(np.prod(shape))], float).reshape(shape)


def _symmetric(rng, side, size=3):
    matrix = _drawn((side, side), lambda: rng.randint(-size, size) * (rng.random() < 0.7))
    return np.triu(matrix) + np.triu(matrix, 1).T


def _least_eigenvalue(weights, matrices):
    return np.linalg.eigvalsh(np.tensordot(weights, matrices, 1))[0]


def add_lmi(builder, constant, matrices):
    columns, rows = np.nonzero(np.tri(len(constant)))
    entries = np.array([matrix[rows, columns] for matrix in matrices])
    builder.add("psd", entries.T, constant[rows, columns])


def _maybe_add_lmi(builder, rng, count):
    """An LMI in the integer variables, or none. Returns its check of a point that ends with a 1."""
    side = rng.randint(2, 3)
    matrices = [_symmetric(rng, side, 2) for _ in range(count)]
    constant = np.diag(_drawn(side, lambda: rng.choice([0, 2, 4, 9])))
    if rng.random() >= 0.6:
        return lambda lifted: True
    add_lmi(builder, constant, [*matrices, *np.zeros((2, side, side))])
    return lambda lifted: _least_eigenvalue(lifted, [*matrices, constant]) >= -1e-10


def _maybe_add_ball(builder, rng, count):
    """The same for a second-order cone."""
    rows = _drawn((3, count + 1), lambda: rng.randint(-2, 2))
    rows[0, -1] += 5
    if rng.random() >= 0.3:
        return lambda lifted: True
    builder.add("second_order", np.c_[rows[:, :-1], np.zeros((3, 2))], rows[:, -1])
    return lambda lifted: rows[0] @ lifted >= np.linalg.norm(rows[1:] @ lifted) - 1e-10


def random_misdp(rng):
    """A MISDP and its optimum, None if it is infeasible.

    Its one real variable t enters an LMI as −t·I, so that its best value is a smallest eigenvalue. A second one, s, is
    held between rows whose coefficients run from 1 to 1e5.
    """
    count = rng.randint(1, 4)
    highest = rng.choice([1, 1, 2, 3])
    lowest = rng.choice([0, 0, -1])
    builder = MisdpBuilder()
    whole = builder.variables(count, lowest, highest, integer=True)
    builder.variables(1)
    s = builder.variables(1, 0.0)

    side = rng.randint(1, 4)
    spectrum = [_symmetric(rng, side) * rng.choice([1, 1, 100]) for _ in range(count + 1)]
    add_lmi(builder, spectrum[-1], [*spectrum[:-1], -np.eye(side), np.zeros((side, side))])
    meets_lmi = _maybe_add_lmi(builder, rng, count)
    in_ball = _maybe_add_ball(builder, rng, count)

    rows = _drawn((3, count), lambda: rng.choice([-1, 1]) * rng.choice([0, 1, 3, 1e2, 1e5]))
    offsets = _drawn(3, lambda: rng.choice([0, 1, 1e2, 1e5, 1e5 + 1]))
    cap = rng.choice([0.05, 1.0, 7.0])
    builder.rows("nonnegative", [(whole[None], rows[:1])], offsets[0])
    builder.rows("nonnegative", [(whole[None], rows[1:2]), (s, -1.0)], offsets[1])
    builder.rows("nonnegative", [(s, -1.0)], cap)
    total = rng.randint(0, highest * count) if rng.random() < 0.25 else None
    if total is not None:
        builder.rows("zero", [(whole[None], 1.0)], -total)
    prices = _drawn(count, lambda: rng.choice([-2, -1, 0, 0.5, 1, 3]))
    gain = rng.choice([0, 1, 5])
    sense = rng.choice([1, -1])
    misdp = builder.build(sense * np.r_[prices, -1.0, -gain], sense * 1.5, sense)

    values = []
    for point in map(np.array, itertools.product(range(lowest, highest + 1), repeat=count)):
        lifted = np.r_[point, 1]
        slack, room_for_s, _ = rows @ point + offsets
        meets_rows = slack >= 0 and room_for_s >= 0 and total in (None, point.sum())
        if meets_rows and meets_lmi(lifted) and in_ball(lifted):
            t = _least_eigenvalue(lifted, spectrum)
            values.append(prices @ point - t - gain * min(room_for_s, cap) + 1.5)
    return misdp, sense * min(values) if values else None


def in_other_units(misdp, rng, decades=8):
    """The same problem in other units, and the factor by which its optimum has changed.

    Every real variable, row and cone is rescaled, and so are each matrix's rows and columns, and the objective.
    """

    def factors(count):
        if rng.random() < 0.3:
            return 10.0 ** _drawn(count, lambda: rng.choice([-decades, decades]))
        return 10.0 ** _drawn(count, lambda: rng.uniform(-decades, decades))

    rows = factors(len(misdp.offset))
    for part, side in misdp.cones.blocks():
        first, second, _ = triangle(side)
        axes = factors(side)
        rows[part] = rows[part.start]
        if side:
            rows[part] *= axes[first] * axes[second]
    for part, exponent in misdp.cones.triples():
        x, y = rows[part][:2]
        rows[part] = x if exponent is None else (x, y, x**exponent * y ** (1 - exponent))
    columns = np.where(misdp.integer, 1.0, factors(len(misdp.cost)))
    price = factors(1)[0]

    indicators = misdp.indicators
    if indicators is not None:
        indicator_rows = factors(len(indicators.offset))
        matrix = csr_array(diags_array(indicator_rows) @ indicators.matrix @ diags_array(columns))
        indicators = Indicators(indicators.variables, matrix, indicators.offset * indicator_rows)
    changed = dataclasses.replace(
        misdp,
        cost=misdp.cost * columns * price,
        constant=misdp.constant * price,
        matrix=csr_array(diags_array(rows) @ misdp.matrix @ diags_array(columns)),
        offset=misdp.offset * rows,
        indicators=indicators,
    )
    return changed, price
