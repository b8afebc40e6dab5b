"""One source's ambiguity set in lattice units, as the SDPs read it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.box.lattice import Lattice
from boxdro.relaxations.box.sources.support import EmptySet, MassBound, Support
from boxdro.relaxations.box.sources.whitening import Whitening
from boxdro.relaxations.compiled import kernel_in_place

DENSE_ENTRIES = 20_000  # up to here, a dense product is quicker than SciPy's overhead


@kernel_in_place
def _transfers(
    starts: Ints, columns: Ints, signs: Floats, slack: Floats, pairs: Ints, most: Floats, change: Floats
) -> None:
    """For each pair (giver, taker): the least slack of a row that the giver's family adds more to."""
    for pair in range(len(most)):
        for step in range(2):
            for end in range(2):
                for entry in range(starts[pairs[end, pair]], starts[pairs[end, pair] + 1]):
                    row = columns[entry]
                    if step == 0:
                        change[row] += signs[entry] * (2 * end - 1)
                    else:
                        most[pair] = min(most[pair], slack[row]) if change[row] < 0 else most[pair]
                        change[row] = 0.0


class ConfidenceRows:
    """The confidence rows: matrixᵀ·(the mass in each family) ≥ masses."""

    def __init__(self, matrix: csr_array, bounds: list[MassBound]) -> None:
        self.matrix, self.bounds, self.count = matrix, bounds, len(bounds)
        self.masses = np.array([bound.mass for bound in bounds])
        self.signs = np.array([bound.sign for bound in bounds], dtype=float)
        self.dense = matrix.toarray() if matrix.shape[0] * self.count <= DENSE_ENTRIES else None
        self._product = matrix if self.dense is None else self.dense
        self._transposed = self._product.T

    @cached_property
    def sizes(self) -> Floats:
        """The most room that a row can have, as far as its own set tells: 0 for an equality."""
        sets = np.array([bound.set for bound in self.bounds], dtype=np.int64)
        paired = np.bincount(sets)[sets] == 2
        return np.where(paired, -np.bincount(sets, self.masses)[sets] / 2, (self.signs > 0) - self.masses)

    def totals(self, families: Ints, masses: Floats) -> Floats:
        return self._transposed @ np.bincount(families, masses, self.matrix.shape[0])

    def prices(self, multipliers: Floats) -> Floats:
        """What a unit of mass in each family earns from the rows."""
        return self._product @ multipliers

    def entries(self, families: Ints) -> tuple[Ints, Ints, Floats]:
        """The matrix's rows for these families: the place in `families`, the confidence row and the sign."""
        if self.dense is not None:
            places, rows = np.nonzero(self.dense[families])
        else:
            part = self.matrix[families]
            places, rows = np.repeat(np.arange(len(families)), np.diff(part.indptr)), part.indices
        return places, rows, self.signs[rows]

    def transfers(self, slack: Floats, givers: Ints, takers: Ints) -> Floats:
        """The most mass that the rows let pass between families."""
        most = np.full(len(givers), np.inf)
        if self.count:
            starts, columns = self.matrix.indptr.astype(np.int64), self.matrix.indices.astype(np.int64)
            _transfers(starts, columns, self.matrix.data, slack, np.array([givers, takers]), most, np.zeros(len(slack)))
        return most


@dataclass(frozen=True)
class LatticeAmbiguitySet:
    """`corners` are the families' regions. With a `reach` of 1, their corners are lattice points."""

    whitening: Whitening
    corners: Floats
    rows: ConfidenceRows
    reach: float
    ranks: Ints  # the same regions, as the Support has them

    @classmethod
    def of(cls, support: Support, whitening: Whitening, lattice: Lattice, reach: float) -> LatticeAmbiguitySet:
        corners = support.corners(lattice, reach)
        if not len(kept := np.flatnonzero((corners[:, 0] <= corners[:, 1]).all(axis=1))):
            raise EmptySet
        matrix = support.matrix if len(kept) == len(corners) else support.matrix[kept]
        return cls(whitening, corners[kept], ConfidenceRows(matrix, support.bounds), reach, support.ranks[kept])
