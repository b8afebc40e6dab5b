"""The regions of one choice of boxes, their values, and the scales at which they are posed."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from boxdro.problems.arrays import Floats, Ints
from boxdro.relaxations.box.sources.ambiguity_set import LatticeAmbiguitySet
from boxdro.relaxations.box.worst_case.regions import Regions


class RegionAtoms(NamedTuple):
    """At most one atom in each of a scene's regions."""

    masses: Floats
    positions: Floats
    regions: Ints


class MomentSolution(NamedTuple):
    """What a method found for a scene, unchecked: q(w) = constant + slope·w − wᵀ·square·w in stakes, and atoms."""

    atoms: RegionAtoms | None
    constant: float
    slope: Floats
    square: Floats
    multipliers: Floats


@dataclass(frozen=True)
class MomentProblem:
    """Values are posed as (value − level) / stake, and a region's mass times its squared distance.

    All of these are then near 1 in an optimal solution, however close the worst case is to the level.
    """

    ambiguity_set: LatticeAmbiguitySet
    regions: Regions
    values: Floats
    offsets: Floats  # the regions' corners in the frame's u
    distances: Floats
    level: float = 0.0
    stake: float = 1.0
    chosen: Ints | None = None  # for a part of a scene, its regions' numbers there

    @classmethod
    def of(
        cls, ambiguity_set: LatticeAmbiguitySet, regions: Regions, values: Floats | None = None, stake: float = 1.0
    ) -> MomentProblem:
        offsets = ambiguity_set.whitening.offsets(regions.corners)
        values = np.zeros(len(offsets)) if values is None else values
        return cls(ambiguity_set, regions, values, offsets, ambiguity_set.whitening.distances(offsets), 0.0, stake)

    def posed(self, level: float, stake: float) -> MomentProblem:
        return MomentProblem(self.ambiguity_set, self.regions, self.values, self.offsets, self.distances, level, stake)

    def part(self, chosen: Ints) -> MomentProblem:
        arrays = self.values[chosen], self.offsets[chosen], self.distances[chosen]
        return MomentProblem(self.ambiguity_set, self.regions.subset(chosen), *arrays, self.level, self.stake, chosen)

    def in_whole(self, atoms: RegionAtoms | None) -> RegionAtoms | None:
        """A part's atoms, with the numbers that their regions have in the whole scene."""
        return atoms._replace(regions=self.chosen[atoms.regions]) if atoms and self.chosen is not None else atoms

    @property
    def heights(self) -> Floats:
        return (self.values - self.level) / self.stake

    def gains(self, level: float) -> Floats:
        """About what the adversary can gain in each region, by Chebyshev's inequality."""
        return (level - self.values) / self.distances**2
