"""The worst case of one choice of boxes as a moment problem: regions, their values, and the scales of both."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from boxdro.problems.arrays import Floats, Ints
from boxdro.relaxations.box.sources.ambiguity_set import LatticeAmbiguitySet
from boxdro.relaxations.box.worst_case.regions import Regions


class RegionAtoms(NamedTuple):
    """At most one atom in each of a MomentProblem's regions."""

    masses: Floats
    positions: Floats  # [atom, axis], in lattice units
    regions: Ints


class MomentSolution(NamedTuple):
    """What a solver found for a MomentProblem, unchecked.

    The dual is q(w) = constant + slope·w − wᵀ·square·w and the confidence rows' multipliers, in the `value_unit`.
    """

    atoms: RegionAtoms | None
    constant: float
    slope: Floats
    square: Floats
    multipliers: Floats


@dataclass(frozen=True)
class MomentProblem:
    """Minimise the expected value over an ambiguity set, where each region has a value.

    Values are posed as (value − level) / value_unit, and a region's mass times its squared distance. All of these are
    then near 1 in an optimal solution, however close the worst case is to the level.
    """

    ambiguity_set: LatticeAmbiguitySet
    regions: Regions
    values: Floats  # [region]: the sum of the coefficients of the boxes that it counts as lying in
    offsets: Floats  # the regions' corners in the whitening's u
    distances: Floats  # [region]: from the mean, in u, and at least 1
    level: float = 0.0
    value_unit: float = 1.0
    chosen: Ints | None = None  # for a part of a problem, its regions' numbers in the whole

    @classmethod
    def of(
        cls, ambiguity_set: LatticeAmbiguitySet, regions: Regions, values: Floats | None = None, value_unit: float = 1.0
    ) -> MomentProblem:
        whitening = ambiguity_set.whitening
        offsets = whitening.offsets(regions.corners)
        if values is None:
            values = np.zeros(len(offsets))
        return cls(ambiguity_set, regions, values, offsets, whitening.distances(offsets), value_unit=value_unit)

    def scaled(self, level: float, value_unit: float) -> MomentProblem:
        """The same problem, with its values posed from another level and in another unit."""
        return MomentProblem(
            self.ambiguity_set, self.regions, self.values, self.offsets, self.distances, level, value_unit
        )

    def part(self, chosen: Ints) -> MomentProblem:
        """The problem on some of its regions."""
        return MomentProblem(
            ambiguity_set=self.ambiguity_set,
            regions=self.regions.subset(chosen),
            values=self.values[chosen],
            offsets=self.offsets[chosen],
            distances=self.distances[chosen],
            level=self.level,
            value_unit=self.value_unit,
            chosen=chosen,
        )

    def in_whole(self, atoms: RegionAtoms | None) -> RegionAtoms | None:
        """A part's atoms, with the numbers that their regions have in the whole problem."""
        if atoms is None or self.chosen is None:
            return atoms
        return atoms._replace(regions=self.chosen[atoms.regions])

    @property
    def scaled_values(self) -> Floats:
        return (self.values - self.level) / self.value_unit

    def gains(self, level: float) -> Floats:
        """About what the adversary can gain in each region, by Chebyshev's inequality."""
        return (level - self.values) / self.distances**2


def clipped(positions: Floats, corners: Floats) -> Floats:
    """Each position, moved into its own box. On small arrays this is quicker than np.clip."""
    raised = np.maximum(positions, corners[:, 0])
    return np.minimum(raised, corners[:, 1])
