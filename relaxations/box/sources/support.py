"""Where a source's mass may lie: the regions of its confidence sets, exactly, and whatever the lattice.

The domain's ends and the sets' edges cut each axis. Edge k has the rank 2k, and the open stretch after it 2k + 1, so
a region is a range of ranks on each axis.
"""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.problems.box.ambiguity import Ambiguity
from boxdro.problems.box.lattice import Lattice
from boxdro.problems.input.numbers import exact
from boxdro.relaxations.box.worst_case.regions import EITHER, ENTER, ESCAPE, TINY, CuttingBoxes, cut, nonempty, uncut
from boxdro.relaxations.exact.inequality import Corners


class EmptySet(Exception):
    """No distribution meets the constraints."""


class MassBound(NamedTuple):
    """sign·P(set) ≥ mass."""

    set: int
    sign: int
    mass: float


class Face(NamedTuple):
    """constant + linear·(t − μ) + Σ multipliers[bound]·sign·1[t ∈ set] is never above 0, but is 0 on average.

    So every distribution in the set has all its mass where this function is 0.
    """

    constant: Fraction
    linear: list[Fraction]
    multipliers: dict[MassBound, Fraction]

    def written(self, set_count: int) -> dict[str, Any]:
        """The face as a certificate stores it."""
        confidence = [["0", "0"] for _ in range(set_count)]
        for bound, multiplier in self.multipliers.items():
            confidence[bound.set][bound.sign < 0] = str(multiplier)
        linear = [str(slope) for slope in self.linear]
        return {"constant": str(self.constant), "linear": linear, "confidence": confidence}


def _mass_bounds(source: Ambiguity) -> tuple[list[MassBound], list[int]]:
    """The bounds that say something, and what the adversary wants of each confidence set."""
    bounds = []
    wants = []
    for index, confidence in enumerate(source.sets):
        least = confidence.at_least or 0.0
        most = 1.0 if confidence.at_most is None else confidence.at_most
        if least > 0:
            bounds.append(MassBound(index, sign=1, mass=least))
        if most < 1:
            bounds.append(MassBound(index, sign=-1, mass=-most))

        if most == 1:
            wants.append(ENTER)
        elif least > 0:
            wants.append(EITHER)
        else:
            wants.append(ESCAPE)
    return bounds, wants


def _ranked(source: Ambiguity, domain: Corners) -> tuple[list[Floats], Ints, Ints]:
    """The edges on each axis, the ranks of the domain's corners, and those of each confidence set's."""
    set_corners = [(confidence.lower, confidence.upper) for confidence in source.sets]
    corners = np.array([domain, *set_corners])

    edges = []
    ranks = np.empty(corners.shape, np.int64)
    for axis in range(len(source.mean)):
        sides = corners[:, :, axis]
        axis_edges = np.unique(sides.clip(*sides[0]))
        ranks[:, 0, axis] = 2 * np.searchsorted(axis_edges, sides[:, 0])
        ranks[:, 1, axis] = 2 * np.searchsorted(axis_edges, sides[:, 1], side="right") - 2
        edges.append(axis_edges)

    inwards = np.isinf(corners[0]) * [[1], [-1]]  # an infinite end is no part of the domain
    return edges, ranks[0] + inwards, ranks[1:]


def _regions_on_a_line(domain_ranks: Ints, set_ranks: Ints) -> tuple[Ints, Bools]:
    """Every edge and every stretch, and the sets that hold it. No search is needed, and each lies in few sets."""
    first, last = domain_ranks[:, 0]
    cells = np.arange(first, last + 1)[:, None]
    inside = (set_ranks[:, 0, 0] <= cells) & (cells <= set_ranks[:, 1, 0])
    return cells.repeat(2, axis=1)[:, :, None], inside


def _maximal_regions(domain_ranks: Ints, set_ranks: Ints, wants: list[int], bounded_sets: Ints) -> tuple[Ints, Bools]:
    """The regions into which the bounded sets cut the domain, and in which of those sets each one counts as lying."""
    set_count = len(set_ranks)
    domain = domain_ranks[None].astype(float)
    sets = CuttingBoxes(set_ranks.astype(float), np.array(wants), domain, reach=1.0)
    cutting = nonempty(sets.corners, np.unique(bounded_sets))
    regions = cut(uncut(domain, set_count), sets, cutting)
    inside = regions.inside(set_count)[:, bounded_sets] > 0
    return regions.corners.astype(np.int64), inside


@dataclass(frozen=True)
class Support:
    """The regions that may hold mass, and the bounds on the masses of the confidence sets."""

    source: Ambiguity
    edges: list[Floats]  # [axis]: in the problem's own units
    ranks: Ints  # [region, lower or upper, axis]
    bounds: list[MassBound]
    matrix: csr_array  # [region, bound]: what a unit of mass in a region adds to a bound
    faces: tuple[Face, ...] = ()  # those to which it has been reduced, in their order

    @classmethod
    def of(cls, source: Ambiguity, domain: Corners) -> Support:
        """The whole domain, before any facial reduction. Raises EmptySet."""
        bounds, wants = _mass_bounds(source)
        edges, domain_ranks, set_ranks = _ranked(source, domain)

        bounded_sets = np.array([bound.set for bound in bounds], dtype=np.int64)
        if not bounds:
            ranks = domain_ranks[None]
            inside = np.zeros((1, 0), bool)
        elif len(source.mean) == 1:
            ranks, inside = _regions_on_a_line(domain_ranks, set_ranks[bounded_sets])
        else:
            ranks, inside = _maximal_regions(domain_ranks, set_ranks, wants, bounded_sets)

        signs = np.array([bound.sign for bound in bounds])
        matrix = csr_array(inside).astype(float)
        matrix.data *= signs[matrix.indices]
        return cls(source, edges, ranks, bounds, matrix)._without_redundant_bounds()

    def offset(self, axis: int, rank: int, upper: bool) -> Fraction | float:
        """The end of a region's closure, from the mean; a float only for ±inf."""
        edge = float(self.edges[axis][(rank + upper) // 2])
        if not math.isfinite(edge):
            return edge
        return exact(edge) - exact(self.source.mean[axis])

    def on(self, face: Face) -> Support | None:
        """The part at which a face's function is 0. None if that is all, or if the function is above 0 somewhere."""
        slopes = {axis: slope for axis, slope in enumerate(face.linear) if slope}
        sides = {axis: int(slope > 0) for axis, slope in slopes.items()}  # of a region, where the function is greatest
        ranks = self.ranks.copy()
        kept = []
        for region, price in enumerate(self._prices(face.multipliers)):
            ends = {axis: int(ranks[region, side, axis]) for axis, side in sides.items()}
            rise = sum(slope * self.offset(axis, ends[axis], upper=slope > 0) for axis, slope in slopes.items())
            highest = face.constant + price + rise
            if highest > 0:
                return None
            if highest == 0 and all(rank % 2 == 0 for rank in ends.values()):  # an open end is never reached
                kept.append(region)
                for axis, rank in ends.items():
                    ranks[region, :, axis] = rank

        if not kept:
            raise EmptySet
        if len(kept) == len(ranks) and (ranks == self.ranks).all():
            return None
        faces = (*self.faces, face)
        smaller = dataclasses.replace(self, ranks=ranks[kept], matrix=self.matrix[kept], faces=faces)
        return smaller._without_redundant_bounds()

    def corners(self, lattice: Lattice, reach: float) -> Floats:
        """The regions in lattice units. With `reach` they are drawn in to lattice points, and some may be empty."""
        corners = np.empty(self.ranks.shape)
        for axis, edges in enumerate(self.edges):
            positions = np.array([lattice.position(axis, edge) for edge in edges.tolist()])
            # An upper side is mirrored, so that both are drawn in by moving up.
            for side, sign in enumerate((1, -1)):
                ranks = self.ranks[:, side, axis]
                closure = sign * positions[(ranks + side) // 2]
                if reach:
                    closed_end = np.ceil(closure)
                    open_end = np.floor(closure) + 1
                else:
                    closed_end = closure
                    open_end = np.nextafter(closure, np.inf) + TINY
                is_open = (ranks % 2 == 1) & np.isfinite(closure)
                corners[:, side, axis] = sign * np.where(is_open, open_end, closed_end)
        return corners + 0.0  # no negative zeros

    def _prices(self, multipliers: dict[MassBound, Fraction]) -> list[Fraction | int]:
        """Σ multipliers[bound]·sign·1[t ∈ set] on each region."""
        prices: list[Fraction | int] = [0] * len(self.ranks)
        columns = self.matrix.tocsc()
        for index, bound in enumerate(self.bounds):
            price = multipliers.get(bound, 0) * bound.sign
            if not price:
                continue
            start = columns.indptr[index]
            end = columns.indptr[index + 1]
            for region in columns.indices[start:end].tolist():
                prices[region] += price
        return prices

    def _without_redundant_bounds(self) -> Support:
        """A bound on a set that holds every region, or none, is met by all distributions or by none."""
        region_counts = np.bincount(self.matrix.indices, minlength=len(self.bounds)).tolist()
        kept = []
        for index, bound in enumerate(self.bounds):
            if 0 < region_counts[index] < len(self.ranks):
                kept.append(index)
                continue
            activity = bound.sign if region_counts[index] else 0
            if activity < bound.mass:
                raise EmptySet

        if len(kept) == len(self.bounds):
            return self
        bounds = [self.bounds[index] for index in kept]
        matrix = csr_array(self.matrix[:, np.array(kept, dtype=np.int64)])
        return dataclasses.replace(self, bounds=bounds, matrix=matrix)
