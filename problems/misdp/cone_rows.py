"""A MISDP's rows in the form in which every cone can be rescaled, and so be checked free of units.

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
from boxdro.problems.misdp.model import Misdp, entry, split_constants

# The kinds of row.
EQUALITY = 0
SIDE = 1  # an inequality is a side without a cone
INNER = 2
LOGARITHM = 3  # the x of y·exp(x/y) ≤ z, which scales like y

# The shapes of cone. A PSD cone's shape is its positive side length.
ROTATED = 0
POWER = -1
EXPONENTIAL = -2

LARGEST_COUNT = 2.0**46  # a larger float has so few bits for its fraction that it may be whole by accident


def is_whole(numbers: Floats) -> Bools:
    """Which numbers were meant to be whole, and so were not rounded."""
    return (np.floor(numbers) == numbers) & (np.abs(numbers) <= LARGEST_COUNT)


class ConeLayout(NamedTuple):
    """The part that each row plays in its cone. An equality or a side has itself for both of its sides."""

    kind: Ints  # [row]
    first: Ints  # [row]: the row of its first side
    second: Ints  # [row]: the row of its second side
    share: Floats  # [row]: the exponent of its first side
    starts: Ints  # [cone]: its first row. The number of rows comes last.
    shapes: Ints  # [cone]

    def row_factors(self, factors: Floats) -> Floats:
        """The factor of every row, from those of the sides and equalities."""
        return factors[self.first] ** self.share * factors[self.second] ** (1 - self.share)


@lru_cache(maxsize=4)
def cone_layout(cones: Cones) -> ConeLayout:
    kind = np.full(cones.rows, SIDE)
    kind[: cones.zero] = EQUALITY
    first = np.arange(cones.rows)
    second = np.arange(cones.rows)
    share = np.ones(cones.rows)
    starts = []
    shapes = []

    for rows, side in cones.blocks():
        starts.append(rows.start)
        if side:
            shapes.append(side)
            row, column, _ = triangle(side)
            first[rows] = rows.start + entry(row, row)
            second[rows] = rows.start + entry(column, column)
        else:
            shapes.append(ROTATED)
            inner_rows = slice(rows.start + 2, rows.stop)
            first[inner_rows] = rows.start
            second[inner_rows] = rows.start + 1
    inner = first != second
    kind[inner] = INNER
    share[inner] = 0.5

    for rows, exponent in cones.triples():
        x, y, z = range(rows.start, rows.stop)
        starts.append(rows.start)
        if exponent is None:
            shapes.append(EXPONENTIAL)
            kind[x] = LOGARITHM
            first[x] = y
            second[x] = z
        else:
            shapes.append(POWER)
            kind[z] = INNER
            first[z] = x
            second[z] = y
            share[z] = exponent

    starts.append(cones.rows)
    return ConeLayout(kind, first, second, share, np.array(starts), np.array(shapes, dtype=np.int64))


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
        row_lengths = np.diff(self.matrix.indptr)
        return np.repeat(np.arange(len(self.offset)), row_lengths)

    @cached_property
    def cone_of(self) -> Ints:
        """The number of each row's cone, or −1 for a linear row."""
        lengths = np.diff(self.layout.starts)
        of_linear_rows = np.full(self.cones.linear, -1)
        of_cone_rows = np.repeat(np.arange(len(lengths)), lengths)
        return np.r_[of_linear_rows, of_cone_rows]

    @cached_property
    def row_shapes(self) -> Ints:
        """The shape of each row's cone, or 0 for a linear row."""
        return np.append(self.layout.shapes, 0)[self.cone_of]

    @cached_property
    def whole(self) -> Bools:
        """The rows whose coefficients and constant are whole numbers."""
        is_fractional = ~is_whole(self.matrix.data)
        fractional_counts = np.bincount(self.entry_rows, weights=is_fractional, minlength=len(self.offset))
        return (fractional_counts == 0) & is_whole(self.offset)

    def throughout(self, marked: Bools) -> Bools:
        """The marked linear rows, and the rows of the cones that have only marked ones."""
        groups = self.cone_of + 1  # the linear rows are group 0
        unmarked_counts = np.bincount(groups, weights=~marked, minlength=len(self.layout.starts))
        return np.where(self.cone_of < 0, marked, unmarked_counts[groups] == 0)


def cone_rows(misdp: Misdp) -> ConeRows:
    """A second-order cone (t, w) becomes (t, t, w), or a rotated cone if it was written as one."""
    cones = misdp.cones
    first_rows = cones.linear + np.cumsum((0, *cones.second_order))[:-1]
    copies = np.ones(cones.rows, np.int64)
    copies[first_rows] = 2
    original_rows = np.repeat(np.arange(cones.rows), copies)

    matrix = csr_array(misdp.matrix[original_rows])
    matrix.eliminate_zeros()
    matrix.sort_indices()
    lengths = tuple(length + 1 for length in cones.second_order)
    longer_cones = dataclasses.replace(cones, second_order=lengths)
    return rotated(ConeRows(matrix, misdp.offset[original_rows], longer_cones))


def rotated(rows: ConeRows) -> ConeRows:
    """Turns a cone (t, t, w) into (t + w₀, t − w₀, …) if its entry w₀ is a twin of t.

    It was then written as (u + v, u − v, …), where the smaller of u and v drowns in the other. This parts them again.
    """
    cones = rows.cones
    if not cones.second_order:
        return rows
    constants = csr_array(rows.offset[:, None])
    table = csr_array(hstack([rows.matrix, constants], format="csr"))
    table.sort_indices()

    combinations = eye_array(cones.rows, format="lil")  # each new row as a sum of old ones
    kept = np.ones(cones.rows, bool)
    lengths = list(cones.second_order)
    starts = rows.layout.starts.tolist()
    for cone, length in enumerate(cones.second_order):
        if length <= 3:
            continue
        start = starts[cone]
        twin = _twin(table, start, start + length)
        if twin is not None:
            combinations[start, twin] = 1.0
            combinations[start + 1, twin] = -1.0
            kept[twin] = False
            lengths[cone] -= 1
    if kept.all():
        return rows

    kept_combinations = csr_array(combinations)[np.flatnonzero(kept)]
    combined = csr_array(kept_combinations @ table)
    combined.eliminate_zeros()
    matrix, offset = split_constants(combined)
    shorter_cones = dataclasses.replace(cones, second_order=tuple(lengths))
    return ConeRows(csr_array(matrix), offset, shorter_cones)


def _twin(table: csr_array, start: int, end: int) -> int | None:
    """The first inner row that is a twin of a cone's two equal sides. The table's last column holds the constants.

    A twin has entries in the same columns as the sides, or differs from them in nothing but its constant and its signs.
    """
    side_columns, side_values = _row_entries(table, start)
    other_columns, other_values = _row_entries(table, start + 1)
    if not (np.array_equal(side_columns, other_columns) and np.array_equal(side_values, other_values)):
        return None

    constant_column = table.shape[1] - 1
    side_variables = side_columns != constant_column
    first_inner = start + 2
    lengths = np.diff(table.indptr[first_inner : end + 1])
    has_similar_length = np.abs(lengths - len(side_columns)) <= 1
    candidates = first_inner + np.flatnonzero(has_similar_length)

    for row in candidates.tolist():
        columns, values = _row_entries(table, row)
        if np.array_equal(columns, side_columns):
            return row
        variables = columns != constant_column
        same_variables = side_variables.any() and np.array_equal(columns[variables], side_columns[side_variables])
        if same_variables and np.array_equal(np.abs(values[variables]), np.abs(side_values[side_variables])):
            return row
    return None


def _row_entries(table: csr_array, row: int) -> tuple[Ints, Floats]:
    """A row's columns and values."""
    entries = slice(table.indptr[row], table.indptr[row + 1])
    return table.indices[entries], table.data[entries]
