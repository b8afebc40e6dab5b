"""One source's ambiguity set in lattice units, as the SDPs read it.

A *family* is one region of the confidence sets alone. The boxes cut it into the regions of a MomentProblem.
"""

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
    """Lowers `most`, for each pair (giver, taker), to the least slack of a row that the giver's family adds more to.

    `change` is scratch space for the rows. It is 0 before and after each pair.
    """
    for pair in range(len(most)):
        for end in range(2):
            family = pairs[end, pair]
            direction = 2 * end - 1  # the giver loses mass, and the taker gains it
            for entry in range(starts[family], starts[family + 1]):
                change[columns[entry]] += signs[entry] * direction

        for end in range(2):
            family = pairs[end, pair]
            for entry in range(starts[family], starts[family + 1]):
                row = columns[entry]
                if change[row] < 0:
                    most[pair] = min(most[pair], slack[row])
                change[row] = 0.0


class ConfidenceRows:
    """The confidence rows: matrixᵀ·(the mass in each family) ≥ masses. A row of sign −1 caps its set's mass."""

    def __init__(self, matrix: csr_array, bounds: list[MassBound]) -> None:
        self.matrix = matrix  # [family, row]
        self.bounds = bounds
        self.count = len(bounds)
        self.masses = np.array([bound.mass for bound in bounds])
        self.signs = np.array([bound.sign for bound in bounds], dtype=float)

        is_small = matrix.shape[0] * self.count <= DENSE_ENTRIES
        self._dense = matrix.toarray() if is_small else None
        self._quickest = matrix if self._dense is None else self._dense
        self._transposed = self._quickest.T

    @cached_property
    def sizes(self) -> Floats:
        """The most room that a row can have, as far as its own set tells: 0 for an equality."""
        sets = np.array([bound.set for bound in self.bounds], dtype=np.int64)
        two_sided = np.bincount(sets)[sets] == 2
        half_range = -np.bincount(sets, self.masses)[sets] / 2
        greatest_activity = np.where(self.signs > 0, 1.0, 0.0)
        return np.where(two_sided, half_range, greatest_activity - self.masses)

    def activities(self, families: Ints, masses: Floats) -> Floats:
        """Each row's left side, for atoms with these families and masses."""
        family_masses = np.bincount(families, masses, minlength=self.matrix.shape[0])
        return self._transposed @ family_masses

    def prices(self, multipliers: Floats) -> Floats:
        """What a unit of mass in each family earns from the rows."""
        return self._quickest @ multipliers

    def entries(self, families: Ints) -> tuple[Ints, Ints, Floats]:
        """The matrix's nonzeros for these families: the place in `families`, the confidence row and the sign."""
        if self._dense is not None:
            places, rows = np.nonzero(self._dense[families])
        else:
            part = self.matrix[families]
            places = np.repeat(np.arange(len(families)), np.diff(part.indptr))
            rows = part.indices
        return places, rows, self.signs[rows]

    def transfers(self, slack: Floats, givers: Ints, takers: Ints) -> Floats:
        """The most mass that the rows let pass between families."""
        most = np.full(len(givers), np.inf)
        if self.count:
            starts = self.matrix.indptr.astype(np.int64)
            columns = self.matrix.indices.astype(np.int64)
            pairs = np.array([givers, takers])
            change = np.zeros(len(slack))
            _transfers(starts, columns, self.matrix.data, slack, pairs, most, change)
        return most


@dataclass(frozen=True)
class LatticeAmbiguitySet:
    """The distributions on the families that meet the confidence rows and the whitening's bounds on the moments."""

    whitening: Whitening
    corners: Floats  # [family, lower or upper, axis]
    rows: ConfidenceRows
    reach: float  # 1 if atoms must lie on lattice points, which the corners then are; otherwise 0
    ranks: Ints  # the same corners, as the Support has them

    @classmethod
    def of(cls, support: Support, whitening: Whitening, lattice: Lattice, reach: float) -> LatticeAmbiguitySet:
        """Leaves out the regions that hold no position. Raises EmptySet if none is left."""
        corners = support.corners(lattice, reach)
        nonempty = (corners[:, 0] <= corners[:, 1]).all(axis=1)
        kept = np.flatnonzero(nonempty)
        if not len(kept):
            raise EmptySet

        matrix = support.matrix if len(kept) == len(corners) else support.matrix[kept]
        rows = ConfidenceRows(matrix, support.bounds)
        return cls(whitening, corners[kept], rows, reach, support.ranks[kept])
