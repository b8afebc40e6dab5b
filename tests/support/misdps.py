"""Small random MISDPs, and their optima by trying every integer point."""

import dataclasses
import itertools

import numpy as np
from scipy.sparse import csr_array, diags_array

from boxdro.problems.conic import triangle
from boxdro.problems.misdp.model import Indicators, MisdpBuilder


def _symmetric(rng, side, size=3):
    matrix = np.array(
        [[rng.randint(-size, size) * (rng.random() < 0.7) for _ in range(side)] for _ in range(side)], float
    )
    return np.triu(matrix) + np.triu(matrix, 1).T


def add_lmi(builder, constant, matrices):
    columns, rows = np.nonzero(np.tri(len(constant)))
    builder.add("psd", np.array([matrix[rows, columns] for matrix in matrices]).T, constant[rows, columns])


def random_misdp(rng):
    """A MISDP and its optimum, None if it is infeasible.

    Its one real variable t enters an LMI as −t·I, so that its best value is a smallest eigenvalue. A second one, s, is
    held between rows whose coefficients run from 1 to 1e5.
    """
    count, top = rng.randint(1, 4), rng.choice([1, 1, 2, 3])
    builder, low = MisdpBuilder(), rng.choice([0, 0, -1])
    whole = builder.variables(count, low, top, integer=True)
    _, s = builder.variables(1), builder.variables(1, 0.0)
    side = rng.randint(1, 4)
    spectrum = [_symmetric(rng, side) * rng.choice([1, 1, 100]) for _ in range(count + 1)]
    add_lmi(builder, spectrum[-1], [*spectrum[:-1], -np.eye(side), np.zeros((side, side))])
    side = rng.randint(2, 3)
    block = [_symmetric(rng, side, 2) for _ in range(count)] + [
        np.diag([float(rng.choice([0, 2, 4, 9])) for _ in range(side)])
    ]
    if lmi := rng.random() < 0.6:
        add_lmi(builder, block[-1], [*block[:-1], *np.zeros((2, side, side))])
    ball = (
        np.array([[rng.randint(-2, 2) for _ in range(count + 1)] for _ in range(3)], float)
        + np.eye(3, 1) * np.eye(1, count + 1, count) * 5
    )
    if cone := rng.random() < 0.3:
        builder.add("second_order", np.c_[ball[:, :-1], np.zeros((3, 2))], ball[:, -1])
    wide = np.array([[rng.choice([-1, 1]) * rng.choice([0, 1, 3, 1e2, 1e5]) for _ in range(count)] for _ in range(3)])
    sides = np.array([rng.choice([0, 1, 1e2, 1e5, 1e5 + 1]) for _ in range(3)])
    builder.rows("nonnegative", [(whole[None], wide[:1])], sides[0])
    builder.rows("nonnegative", [(whole[None], wide[1:2]), (s, -1.0)], sides[1])
    cap = rng.choice([0.05, 1.0, 7.0])
    builder.rows("nonnegative", [(s, -1.0)], cap)
    total = rng.randint(0, top * count) if rng.random() < 0.25 else None
    if total is not None:
        builder.rows("zero", [(whole[None], 1.0)], -total)
    prices, gain, sense = (
        np.array([rng.choice([-2, -1, 0, 0.5, 1, 3]) for _ in range(count)]),
        rng.choice([0, 1, 5]),
        rng.choice([1, -1]),
    )

    values = []
    for point in map(np.array, itertools.product(range(low, top + 1), repeat=count)):
        lifted, room = np.r_[point, 1], wide[1] @ point + sides[1]
        feasible = wide[0] @ point + sides[0] >= 0 and room >= 0 and total in (None, point.sum())
        feasible &= not lmi or np.linalg.eigvalsh(np.tensordot(lifted, block, 1))[0] >= -1e-10
        feasible &= not cone or (ball @ lifted)[0] >= np.linalg.norm((ball @ lifted)[1:]) - 1e-10
        if feasible:
            values.append(
                prices @ point - np.linalg.eigvalsh(np.tensordot(lifted, spectrum, 1))[0] - gain * min(room, cap) + 1.5
            )
    return builder.build(sense * np.r_[prices, -1.0, -gain], sense * 1.5, sense), sense * min(
        values
    ) if values else None


def in_other_units(misdp, rng, decades=8):
    """The same problem with every real variable, row and cone, each matrix's rows and columns, and the objective
    rescaled. Returns it, and the factor by which its optimum has changed."""

    def factors(count):
        extreme = rng.random() < 0.3
        powers = [rng.choice([-decades, decades]) if extreme else rng.uniform(-decades, decades) for _ in range(count)]
        return 10.0 ** np.array(powers, float)

    cones, rows = misdp.cones, factors(len(misdp.offset))
    for part, side in cones.blocks():
        first, second, _ = triangle(side)
        axes = factors(side)
        rows[part] = rows[part.start] * (axes[first] * axes[second] if side else 1.0)
    for part, exponent in cones.triples():
        x, y = rows[part][:2]
        rows[part] = x if exponent is None else (x, y, x**exponent * y ** (1 - exponent))
    columns, price = np.where(misdp.integer, 1.0, factors(len(misdp.cost))), factors(1)[0]
    if (switched := misdp.indicators) is not None:
        own = factors(len(switched.offset))
        matrix = csr_array(diags_array(own) @ switched.matrix @ diags_array(columns))
        switched = Indicators(switched.variables, matrix, switched.offset * own)
    changed = dataclasses.replace(
        misdp,
        cost=misdp.cost * columns * price,
        constant=misdp.constant * price,
        matrix=csr_array(diags_array(rows) @ misdp.matrix @ diags_array(columns)),
        offset=misdp.offset * rows,
        indicators=switched,
    )
    return changed, price
