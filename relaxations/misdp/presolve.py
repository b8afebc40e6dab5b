"""Takes the bounds out of a MISDP's rows, once for the whole tree."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array, vstack

from boxdro.problems.arrays import Bools, Floats
from boxdro.problems.conic import Cones, triangle
from boxdro.problems.misdp import Misdp


@dataclass(frozen=True)
class Presolved:
    """Minimise cost·x such that offset − matrix·x lies in the cones and lower ≤ x ≤ upper."""

    cost: Floats
    matrix: csr_array
    offset: Floats
    cones: Cones
    lower: Floats
    upper: Floats
    integer: Bools

    def inequalities(self) -> tuple[Any, Floats]:
        """Rows and sides of all that is linear: the equalities both ways, and what each cone asks of its diagonal."""
        rows = [np.arange(self.cones.linear)]
        for block, side in self.cones.blocks():
            rows.append(block.start + (np.flatnonzero(triangle(side)[2] == 1) if side else np.zeros(1, np.int64)))
        chosen, zero = np.concatenate(rows), self.cones.zero
        return vstack([self.matrix[chosen], -self.matrix[:zero]], format="csr"), np.r_[
            self.offset[chosen], -self.offset[:zero]
        ]


def _round_sides(matrix: csr_array, sides: Floats, integer: Bools) -> Floats:
    """A row of whole multiples of integer variables reaches only multiples of its greatest common divisor."""
    sides, counts = sides.copy(), np.diff(matrix.indptr)
    whole = integer[matrix.indices] & (matrix.data % 1 == 0) & (np.abs(matrix.data) < 2**53)
    if (filled := np.flatnonzero(counts)).size:
        divisors = np.gcd.reduceat(np.where(whole, matrix.data, 1).astype(np.int64), matrix.indptr[filled])
        chosen = np.logical_and.reduceat(whole, matrix.indptr[filled])
        rows, divisors = filled[chosen], np.abs(divisors[chosen])
        sides[rows] = np.floor((sides[rows] + 1e-6) / divisors) * divisors
    return sides


def presolve(misdp: Misdp) -> Presolved:
    program, integer, cones = misdp.program, misdp.integer, misdp.cones
    matrix, offset = csr_array(program.matrix), program.offset
    blocks = [(np.arange(rows.start, rows.stop), side) for rows, side in cones.blocks()]
    scalars = [rows for rows, _ in blocks if len(rows) == 1]
    blocks = [(rows, side) for rows, side in blocks if len(rows) > 1]
    # Everything linear as inequalities, so that one rule finds the bounds and one the equalities.
    linear = np.concatenate([np.arange(cones.linear), *scalars])
    rows = csr_array(vstack([matrix[linear], -matrix[: cones.zero]], format="csr"))
    rows.sort_indices()
    sides = _round_sides(rows, np.r_[offset[linear], -offset[: cones.zero]], integer)

    lower, upper = np.full(len(integer), -math.inf), np.full(len(integer), math.inf)
    single = np.flatnonzero(np.diff(rows.indptr) == 1)
    variables, factors = rows.indices[rows.indptr[single]], rows.data[rows.indptr[single]]
    limits = sides[single] / factors
    np.minimum.at(upper, variables[factors > 0], limits[factors > 0])
    np.maximum.at(lower, variables[factors < 0], limits[factors < 0])
    lower, upper = np.where(integer, np.ceil(lower - 1e-6), lower), np.where(integer, np.floor(upper + 1e-6), upper)
    crossed = ~integer & (upper < lower) & (lower - 1e-9 * (1 + np.abs(upper)) <= upper)
    upper[crossed] = lower[crossed]

    kept: dict[tuple[bytes, bytes, float], int] = {}
    equalities = []
    for row in np.flatnonzero(np.diff(rows.indptr) != 1).tolist():
        part = slice(rows.indptr[row], rows.indptr[row + 1])
        columns, values = rows.indices[part].tobytes(), rows.data[part]
        if kept.pop((columns, (-values).tobytes(), -sides[row]), None) is not None:
            equalities.append(row)  # two opposite inequalities would leave the node SDPs no interior
        else:
            kept[columns, values.tobytes(), sides[row]] = row
    order = np.array([*equalities, *kept.values()], dtype=np.int64)
    conic = np.concatenate([np.empty(0, np.int64), *(rows for rows, _ in blocks)])
    second_order = tuple(len(rows) for rows, side in blocks if not side)
    cones = Cones(len(equalities), len(kept), second_order, tuple(side for _, side in blocks if side))
    matrix = csr_array(vstack([rows[order], matrix[conic]], format="csr"))
    return Presolved(program.cost, matrix, np.r_[sides[order], offset[conic]], cones, lower + 0.0, upper + 0.0, integer)
