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

from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.box.ambiguity import Ambiguity
from boxdro.problems.box.lattice import Lattice
from boxdro.problems.input.numbers import exact
from boxdro.relaxations.box.worst_case.regions import EITHER, ENTER, ESCAPE, TINY, CuttingBoxes, cut, solid, uncut
from boxdro.relaxations.exact.inequality import Corners


class EmptySet(Exception):
    """No distribution meets the constraints."""


class MassBound(NamedTuple):
    """sign·P(set) ≥ mass."""

    set: int
    sign: int
    mass: float


class Face(NamedTuple):
    """constant + linear·(t − μ) + Σ multipliers[bound]·sign·1[t ∈ set] is never above 0, but is 0 on average."""

    constant: Fraction
    linear: list[Fraction]
    multipliers: dict[MassBound, Fraction]

    def written(self, sets: int) -> dict[str, Any]:
        pairs = [["0", "0"] for _ in range(sets)]
        for bound, value in self.multipliers.items():
            pairs[bound.set][bound.sign < 0] = str(value)
        return {"constant": str(self.constant), "linear": list(map(str, self.linear)), "confidence": pairs}


@dataclass(frozen=True)
class Support:
    source: Ambiguity
    edges: list[Floats]  # [axis]: in the problem's own units
    ranks: Ints  # [region, lower or upper, axis]
    bounds: list[MassBound]
    matrix: csr_array  # [region, bound]: what a unit of mass in a region adds to a bound
    faces: tuple[Face, ...] = ()

    @classmethod
    def of(cls, source: Ambiguity, domain: Corners) -> Support:
        size, bounds, wants = len(source.mean), [], []
        for index, item in enumerate(source.sets):
            least, most = item.at_least or 0.0, 1.0 if item.at_most is None else item.at_most
            bounds += [MassBound(index, 1, least)] * (least > 0) + [MassBound(index, -1, -most)] * (most < 1)
            wants.append(ENTER if most == 1 else EITHER if least > 0 else ESCAPE)
        given = np.array([domain, *((item.lower, item.upper) for item in source.sets)])
        edges = [np.unique(given[:, :, axis].clip(*given[0, :, axis])) for axis in range(size)]
        sets = np.empty(given.shape, np.int64)
        for axis, line in enumerate(edges):
            sets[:, 0, axis] = 2 * np.searchsorted(line, given[:, 0, axis])
            sets[:, 1, axis] = 2 * np.searchsorted(line, given[:, 1, axis], side="right") - 2
        whole, sets = sets[0] + np.isinf(given[0]) * [[1], [-1]], sets[1:]
        bounded = np.array([bound.set for bound in bounds], dtype=np.int64)
        if not bounds:
            ranks, inside = whole[None], np.zeros((1, 0), bool)
        elif size == 1:  # every edge and every stretch: no search is needed, and each lies in few sets
            cells = np.arange(whole[0, 0], whole[1, 0] + 1)[:, None]
            ranks, inside = (
                cells.repeat(2, axis=1)[:, :, None],
                (sets[bounded, 0, 0] <= cells) & (cells <= sets[bounded, 1, 0]),
            )
        else:
            knives = CuttingBoxes(sets.astype(float), np.array(wants), whole[None].astype(float), 1.0)
            regions = cut(uncut(knives.families, len(sets)), knives, solid(knives.corners, np.unique(bounded)))
            ranks, inside = regions.corners.astype(np.int64), regions.inside(len(sets))[:, bounded] > 0
        matrix = csr_array(inside).astype(float)
        matrix.data *= np.array([bound.sign for bound in bounds])[matrix.indices]
        return cls(source, edges, ranks, bounds, matrix)._without_idle_bounds()

    def offset(self, axis: int, rank: int, upper: bool) -> Fraction | float:
        """The end of a region's closure, from the mean; a float only for ±inf."""
        value = float(self.edges[axis][(rank + upper) // 2])
        return exact(value) - exact(self.source.mean[axis]) if math.isfinite(value) else value

    def multiplied(self, multipliers: dict[MassBound, Fraction]) -> list[Fraction | int]:
        """Σ multipliers[bound]·sign·1[t ∈ set] on each region."""
        totals: list[Fraction | int] = [0] * len(self.ranks)
        columns = self.matrix.tocsc()
        for index, bound in enumerate(self.bounds):
            if value := multipliers.get(bound, 0) * bound.sign:
                for region in columns.indices[columns.indptr[index] : columns.indptr[index + 1]].tolist():
                    totals[region] += value
        return totals

    def on(self, face: Face) -> Support | None:
        """The part at which a face's function is 0. None if that is all, or if the function is above 0 somewhere."""
        ranks, kept = self.ranks.copy(), []
        slopes = [(axis, slope, int(slope > 0)) for axis, slope in enumerate(face.linear) if slope]
        for region, total in enumerate(self.multiplied(face.multipliers)):
            ends = [(axis, slope, int(ranks[region, side, axis])) for axis, slope, side in slopes]
            highest = (
                face.constant + total + sum(slope * self.offset(axis, end, slope > 0) for axis, slope, end in ends)
            )
            if highest > 0:
                return None
            if highest == 0 and not any(end % 2 for _, _, end in ends):
                kept.append(region)
                for axis, _, end in ends:
                    ranks[region, :, axis] = end
        if not kept:
            raise EmptySet
        if len(kept) == len(ranks) and (ranks == self.ranks).all():
            return None
        smaller = dataclasses.replace(self, ranks=ranks[kept], matrix=self.matrix[kept], faces=(*self.faces, face))
        return smaller._without_idle_bounds()

    def corners(self, lattice: Lattice, reach: float) -> Floats:
        """The regions in lattice units. With `reach` they are drawn in to lattice points, and some may be empty."""
        corners = np.empty(self.ranks.shape)
        for axis, line in enumerate(self.edges):
            positions = np.array([lattice.position(axis, value) for value in line.tolist()])
            for side, sign in enumerate((1, -1)):
                ranks = self.ranks[:, side, axis]
                closed = sign * positions[(ranks + side) // 2]
                opened = np.floor(closed) + 1 if reach else np.nextafter(closed, np.inf) + TINY
                is_open = (ranks % 2 == 1) & np.isfinite(closed)
                corners[:, side, axis] = sign * np.where(is_open, opened, np.ceil(closed) if reach else closed)
        return corners + 0.0

    def _without_idle_bounds(self) -> Support:
        """A bound on a set that holds every region, or none, is met by all distributions or by none."""
        counts, kept = np.bincount(self.matrix.indices, minlength=len(self.bounds)), []
        for index, (bound, count) in enumerate(zip(self.bounds, counts.tolist(), strict=True)):
            if 0 < count < len(self.ranks):
                kept.append(index)
            elif bound.sign * bool(count) < bound.mass:
                raise EmptySet
        if len(kept) == len(self.bounds):
            return self
        matrix = csr_array(self.matrix[:, np.array(kept, dtype=np.int64)])
        return dataclasses.replace(self, bounds=[self.bounds[index] for index in kept], matrix=matrix)
