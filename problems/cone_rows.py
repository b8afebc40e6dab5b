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
from scipy.sparse import csr_array, hstack

from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.conic import Cones, triangle
from boxdro.problems.misdp import Misdp, entry

# The kinds of row. An inequality is a side without a cone. LOGARITHM is the x of y·exp(x/y) ≤ z, and scales like y.
EQUALITY, SIDE, INNER, LOGARITHM = range(4)
# The shapes of cone. A PSD cone's shape is its positive side length.
ROTATED, POWER, EXPONENTIAL = 0, -1, -2


class Layout(NamedTuple):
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
def layout_of(cones: Cones) -> Layout:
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
    return Layout(kind, first, second, share, np.array([*starts, cones.rows]), np.array(shapes, dtype=np.int64))


@dataclass(frozen=True, eq=False)
class ConeRows:
    """matrix·x + offset lies in the cones, as in a Misdp; but a second-order cone (p, q, w) means p·q ≥ ‖w‖²."""

    matrix: csr_array
    offset: Floats
    cones: Cones

    @cached_property
    def layout(self) -> Layout:
        return layout_of(self.cones)

    @cached_property
    def magnitudes(self) -> csr_array:
        return abs(self.matrix)

    @cached_property
    def entry_rows(self) -> Ints:
        """The row of each entry of the matrix."""
        return np.repeat(np.arange(len(self.offset)), np.diff(self.matrix.indptr))


def _twin(data: csr_array, start: int, end: int) -> int | None:
    """The first row after `start` that has its entries in the same columns."""
    pointers, lengths = data.indptr[start : end + 1], np.diff(data.indptr[start : end + 1])
    for row in np.flatnonzero(lengths == lengths[0])[1:].tolist():
        if np.array_equal(data.indices[pointers[row] : pointers[row + 1]], data.indices[pointers[0] : pointers[1]]):
            return start + row
    return None


def cone_rows(misdp: Misdp) -> ConeRows:
    """A second-order cone (t, w) becomes (t, t, w).

    If t and one entry w₀ have the same terms, it was written as (u + v, u − v, …), where the smaller of u and v drowns
    in the other. It then becomes (t + w₀, t − w₀, …), which parts them again in the data.
    """
    cones = misdp.cones
    data = csr_array(hstack([misdp.matrix, csr_array(misdp.offset[:, None])], format="csr"))
    data.eliminate_zeros()
    data.sort_indices()
    if cones.second_order:
        sources, partners, signs, lengths = [np.arange(cones.linear)], [], [], []
        end, count = cones.linear, cones.linear
        for length in cones.second_order:
            start, end = end, end + length
            twin = _twin(data, start, end) if length > 2 else None
            others = np.arange(start + 1, end)
            sources.append(np.r_[start, start, others[others != twin]])
            if twin is not None:
                partners += [(count, twin), (count + 1, twin)]
                signs += [1.0, -1.0]
            lengths.append(len(sources[-1]))
            count += lengths[-1]
        chosen = np.concatenate([*sources, np.arange(end, cones.rows)])
        places = np.array(partners, dtype=np.int64).reshape(-1, 2).T
        data = csr_array(data[chosen] + csr_array((signs, places), shape=(len(chosen), cones.rows)) @ data)
        data.eliminate_zeros()
        cones = dataclasses.replace(cones, second_order=tuple(lengths))
    return ConeRows(csr_array(data[:, :-1]), data[:, -1:].toarray()[:, 0], cones)
