"""Proves that an ambiguity set is not empty, by a distribution in it that is checked exactly."""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from operator import mul
from typing import Any, NamedTuple

from boxdro.problems import clock
from boxdro.problems.box.ambiguity import Ambiguity, Confidence
from boxdro.problems.input.numbers import exact
from boxdro.relaxations.exact.inequality import Corners
from boxdro.relaxations.exact.rational import (
    WRONG_SIZES,
    Vector,
    common_denominator,
    is_semidefinite,
    read_matrix,
    read_vector,
    require,
    scaled_integer,
    scaled_integers,
)

Ranks = tuple[int, ...]  # of one position: on each axis 2k at edge k, and 2k − 1 in the open stretch before it


def least_mass(confidence: Confidence) -> Fraction:
    return exact(0 if confidence.at_least is None else confidence.at_least)


def greatest_mass(confidence: Confidence) -> Fraction:
    return exact(1 if confidence.at_most is None else confidence.at_most)


class ExactDistribution(NamedTuple):
    """Finitely many atoms, each with a mass and a position."""

    masses: Vector
    positions: list[Vector]

    @classmethod
    def read(cls, keys: Any, dimension: int) -> ExactDistribution:
        """From a certificate's `member`."""
        require(isinstance(keys, Mapping), WRONG_SIZES)
        positions = read_matrix(keys.get("positions"), None, dimension)
        masses = read_vector(keys.get("masses"), len(positions))
        return cls(masses, positions)

    def written(self) -> dict[str, Any]:
        """As a certificate's `member`."""
        masses = list(map(str, self.masses))
        positions = [list(map(str, position)) for position in self.positions]
        return {"masses": masses, "positions": positions}

    def without_massless_atoms(self) -> ExactDistribution:
        masses = [mass for mass in self.masses if mass]
        positions = list(itertools.compress(self.positions, self.masses))
        return ExactDistribution(masses, positions)


class ExactAmbiguitySet:
    """One source's constraints as exact numbers. `contains` is the proof that a distribution is a member."""

    def __init__(self, source: Ambiguity, domain: Corners) -> None:
        self.source = source
        self.domain = domain
        self.mean = list(map(exact, source.mean))
        self.mass_ranges = [(least_mass(confidence), greatest_mass(confidence)) for confidence in source.sets]
        self.edges: list[Vector] = []  # [axis]: the finite edges of the domain and the confidence sets, ascending

        boxes = [domain, *((confidence.lower, confidence.upper) for confidence in source.sets)]
        box_ranks: list[list[tuple[int, int]]] = [[] for _ in boxes]  # [box][axis]: the least and the greatest rank
        for axis in range(len(self.mean)):
            all_edges = {corner[axis] for box in boxes for corner in box}
            edges = sorted(filter(math.isfinite, all_edges))
            self.edges.append(list(map(exact, edges)))

            rank_of = {edge: 2 * index for index, edge in enumerate(edges)}
            for ranks, (lower, upper) in zip(box_ranks, boxes, strict=True):
                # An infinite edge takes in every rank on its side.
                low = rank_of.get(lower[axis], -1)
                high = rank_of.get(upper[axis], 2 * len(edges))
                ranks.append((low, high))
        self._domain_ranks = box_ranks[0]
        self._set_ranks = box_ranks[1:]

    def contains(self, distribution: ExactDistribution) -> bool:
        masses, positions = distribution
        if not _are_probabilities(masses):
            return False

        ranks = self.ranks(positions)
        if not all(map(self.in_domain, ranks)):
            return False

        set_masses = total_masses(masses, self.atoms_in_sets(ranks))
        for mass, (least, greatest) in zip(set_masses, self.mass_ranges, strict=True):
            if not least <= mass <= greatest:
                return False

        shift, second_moment = _moments_about(self.mean, distribution)
        if not self._is_below_covariance(second_moment, self.source.covariance_scale):
            return False

        # The mean's ellipsoid, shiftᵀ Σ⁻¹ shift ≤ ε_μ, is the same as shift·shiftᵀ ⪯ ε_μ Σ.
        outer_product = [[a * b for b in shift] for a in shift]
        return self._is_below_covariance(outer_product, self.source.mean_radius)

    def ranks(self, positions: Sequence[Vector]) -> list[Ranks]:
        by_axis = []
        for edges, coordinates in zip(self.edges, zip(*positions, strict=True), strict=True):
            # Integers compare much faster than fractions.
            scale = common_denominator([*edges, *coordinates])
            scaled_edges = scaled_integers(edges, scale)
            axis_ranks = []
            for coordinate in scaled_integers(coordinates, scale):
                edges_below = bisect.bisect_left(scaled_edges, coordinate)
                edges_up_to = bisect.bisect_right(scaled_edges, coordinate)
                axis_ranks.append(edges_below + edges_up_to - 1)
            by_axis.append(axis_ranks)
        return list(zip(*by_axis, strict=True))

    def in_domain(self, ranks: Ranks) -> bool:
        axes = zip(ranks, self._domain_ranks, strict=True)
        return all(low <= rank <= high for rank, (low, high) in axes)

    def atoms_in_sets(self, ranks: list[Ranks]) -> list[list[int]]:
        """For each confidence set, the indices of the atoms in it."""
        order = sorted(range(len(ranks)), key=ranks.__getitem__)
        first_axis_ranks = [ranks[atom][0] for atom in order]

        atoms_in_sets = []
        for (first_low, first_high), *other_axes in self._set_ranks:
            clock.check()
            start = bisect.bisect_left(first_axis_ranks, first_low)
            stop = bisect.bisect_right(first_axis_ranks, first_high)
            atoms = order[start:stop]
            for axis, (low, high) in enumerate(other_axes, 1):
                atoms = [atom for atom in atoms if low <= ranks[atom][axis] <= high]
            atoms_in_sets.append(atoms)
        return atoms_in_sets

    def _is_below_covariance(self, matrix: list[Vector], multiple: float) -> bool:
        """Whether matrix ⪯ multiple·Σ."""
        factor = exact(multiple)
        difference = []
        for covariance_row, row in zip(self.source.covariance, matrix, strict=True):
            pairs = zip(covariance_row, row, strict=True)
            difference.append([factor * exact(covariance) - entry for covariance, entry in pairs])
        return is_semidefinite(difference)


def total_masses(masses: Vector, groups: Sequence[Sequence[int]]) -> Vector:
    """The mass of each group of atoms."""
    used = set().union(*groups)
    scale = common_denominator(masses[atom] for atom in used)
    counts = {atom: scaled_integer(masses[atom], scale) for atom in used}
    totals = (sum(map(counts.__getitem__, atoms)) for atoms in groups)
    return [Fraction(total, scale) for total in totals]


def _are_probabilities(masses: Vector) -> bool:
    """Whether the masses add up to 1, and none is negative."""
    scale = common_denominator(masses)
    counts = scaled_integers(masses, scale)
    return sum(counts) == scale and min(counts) >= 0


def _moments_about(mean: Vector, distribution: ExactDistribution) -> tuple[Vector, list[Vector]]:
    """E(t − μ) and E(t − μ)(t − μ)ᵀ. The sums are taken in integers."""
    masses, positions = distribution
    mass_scale = common_denominator(masses)
    counts = scaled_integers(masses, mass_scale)

    scale = common_denominator(itertools.chain(mean, *positions))
    offsets = []  # [axis][atom]
    for axis, centre in enumerate(scaled_integers(mean, scale)):
        offsets.append([scaled_integer(position[axis], scale) - centre for position in positions])

    first_denominator = mass_scale * scale
    second_denominator = mass_scale * scale**2
    first_moment = []
    second_moment = []
    for axis_offsets in offsets:
        weighted = list(map(mul, counts, axis_offsets))
        products = [sum(map(mul, weighted, other_offsets)) for other_offsets in offsets]
        first_moment.append(Fraction(sum(weighted), first_denominator))
        second_moment.append([Fraction(product, second_denominator) for product in products])
    return first_moment, second_moment
