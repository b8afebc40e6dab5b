"""A MISDP's rows in the form in which every cone can be rescaled, and so be judged free of units.

Each cone has *sides*, which are never negative, and *inner* rows with |row| ≤ first^share · second^(1 − share) for two
of its sides. Multiplying each side by its own factor, and each inner row by that mean of them, maps the cone onto
itself. For a PSD cone the sides are the diagonal, and the map is D·A·D.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack

from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.problems.conic import Cones, triangle
from boxdro.problems.misdp.model import Misdp, entry

# The kinds of row. An inequality is a side without a cone. LOGARITHM is the x of y·exp(x/y) ≤ z, and scales like y.
EQUALITY, SIDE, INNER, LOGARITHM = range(4)
# The shapes of cone. A PSD cone's shape is its positive side length.
ROTATED, POWER, EXPONENTIAL = 0, -1, -2

LARGEST_COUNT = 2.0**46  # a larger float has so few bits for its fraction that it may be whole by accident


def is_whole(numbers: Floats) -> Bools:
    """Which numbers were meant to be whole, and so were not rounded."""
    return (np.floor(numbers) == numbers) & (np.abs(numbers) <= LARGEST_COUNT)


class ConeLayout(NamedTuple):
    """For each row its kind, and its two sides with the first one's share. For each cone its first row and shape."""

    kind: Ints
    first: Ints
    second: Ints
    share: Floats
    starts: Ints  # ends with the number of rows
    shapes: Ints

    def spread(self, factors: Floats) -> Floats:
        """The factor of every row, from those of the sides and equalities."""
        return factors[self.first] ** self.share * factors[self.second] ** (1 - self.share)


@lru_cache(maxsize=4)
def cone_layout(cones: Cones) -> ConeLayout:
    kind, share = np.full(cones.rows, SIDE), np.ones(cones.rows)
    first, second = np.arange(cones.rows), np.arange(cones.rows)
    kind[: cones.zero] = EQUALITY
    starts, shapes = [], []
    for rows, side in cones.blocks():
        if side:
            row, column, _ = triangle(side)
            first[rows], second[rows] = rows.start + entry(row, row), rows.start + entry(column, column)
        else:
            first[rows.start + 2 : rows.stop], second[rows.start + 2 : rows.stop] = rows.start, rows.start + 1
        starts.append(rows.start)
        shapes.append(side)
    kind[first != second], share[first != second] = INNER, 0.5
    for rows, exponent in cones.triples():
        x, y, z = range(rows.start, rows.stop)
        if exponent is None:
            kind[x], first[x], second[x] = LOGARITHM, y, z
        else:
            kind[z], first[z], second[z], share[z] = INNER, x, y, exponent
        starts.append(x)
        shapes.append(EXPONENTIAL if exponent is None else POWER)
    return ConeLayout(kind, first, second, share, np.array([*starts, cones.rows]), np.array(shapes, dtype=np.int64))


@dataclass(frozen=True, eq=False)
class ConeRows:
    """matrix·x + offset lies in the cones, as in a Misdp; but a second-order cone (p, q, w) means p·q ≥ ‖w‖²."""

    matrix: csr_array
    offset: Floats
    cones: Cones

    @cached_property
    def layout(self) -> ConeLayout:
        return cone_layout(self.cones)

    @cached_property
    def magnitudes(self) -> csr_array:
        return abs(self.matrix)

    @cached_property
    def entry_rows(self) -> Ints:
        """The row of each entry of the matrix."""
        return np.repeat(np.arange(len(self.offset)), np.diff(self.matrix.indptr))

    @cached_property
    def cone_of(self) -> Ints:
        """The number of each row's cone, or −1 for a linear row."""
        lengths = np.diff(self.layout.starts)
        return np.r_[np.full(self.cones.linear, -1), np.repeat(np.arange(len(lengths)), lengths)]

    @cached_property
    def row_shapes(self) -> Ints:
        """The shape of each row's cone, or 0 for a linear row."""
        return np.append(self.layout.shapes, 0)[self.cone_of]

    @cached_property
    def whole(self) -> Bools:
        """The rows whose coefficients and constant are whole numbers."""
        fractions = np.bincount(self.entry_rows, ~is_whole(self.matrix.data), len(self.offset))
        return (fractions == 0) & is_whole(self.offset)

    def throughout(self, marked: Bools) -> Bools:
        """The marked linear rows, and the rows of the cones that have only marked ones."""
        unmarked = np.bincount(self.cone_of + 1, ~marked, len(self.layout.starts))
        return np.where(self.cone_of < 0, marked, unmarked[self.cone_of + 1] == 0)


def cone_rows(misdp: Misdp) -> ConeRows:
    """A second-order cone (t, w) becomes (t, t, w), or a rotated cone if it was written as one."""
    cones = misdp.cones
    copies = np.ones(cones.rows, np.int64)
    copies[cones.linear + np.cumsum((0, *cones.second_order))[:-1]] = 2
    chosen = np.repeat(np.arange(cones.rows), copies)
    matrix = csr_array(misdp.matrix[chosen])
    matrix.eliminate_zeros()
    matrix.sort_indices()
    lengths = tuple(length + 1 for length in cones.second_order)
    return rotated(ConeRows(matrix, misdp.offset[chosen], dataclasses.replace(cones, second_order=lengths)))


def rotated(rows: ConeRows) -> ConeRows:
    """Turns a cone (t, t, w) into (t + w₀, t − w₀, …) if its entry w₀ is a twin of t.

    It was then written as (u + v, u − v, …), where the smaller of u and v drowns in the other. This parts them again.
    """
    cones = rows.cones
    if not cones.second_order:
        return rows
    data = csr_array(hstack([rows.matrix, csr_array(rows.offset[:, None])], format="csr"))
    data.sort_indices()
    mixing = eye_array(cones.rows, format="lil")
    kept = np.ones(cones.rows, bool)
    lengths = []
    for start, length in zip(rows.layout.starts.tolist(), cones.second_order, strict=False):
        twin = _twin(data, start, start + length) if length > 3 else None
        if twin is not None:
            mixing[start, twin] = 1.0
            mixing[start + 1, twin] = -1.0
            kept[twin] = False
        lengths.append(length if twin is None else length - 1)
    if kept.all():
        return rows
    data = csr_array(csr_array(mixing)[np.flatnonzero(kept)] @ data)
    data.eliminate_zeros()
    cones = dataclasses.replace(cones, second_order=tuple(lengths))
    return ConeRows(csr_array(data[:, :-1]), data[:, -1:].toarray()[:, 0], cones)


def _twin(data: csr_array, start: int, end: int) -> int | None:
    """The first inner row with entries in the same columns as the two equal sides, or that differs from them in
    nothing but its constant and its sign."""
    constant = data.shape[1] - 1

    def entries(row: int) -> tuple[Ints, Floats]:
        part = slice(data.indptr[row], data.indptr[row + 1])
        return data.indices[part], data.data[part]

    columns, values = entries(start)
    if not all(map(np.array_equal, (columns, values), entries(start + 1))):
        return None
    variables = columns != constant
    lengths = np.diff(data.indptr[start + 2 : end + 1])
    for row in (start + 2 + np.flatnonzero(np.abs(lengths - len(columns)) <= 1)).tolist():
        own_columns, own_values = entries(row)
        if np.array_equal(own_columns, columns):
            return row
        own_variables = own_columns != constant
        same_variables = variables.any() and np.array_equal(own_columns[own_variables], columns[variables])
        if same_variables and np.array_equal(np.abs(own_values[own_variables]), np.abs(values[variables])):
            return row
    return None
