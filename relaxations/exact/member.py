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
from boxdro.problems.box.ambiguity import Ambiguity
from boxdro.problems.input.numbers import exact
from boxdro.relaxations.exact.inequality import Corners
from boxdro.relaxations.exact.rational import Equations, Vector, denominator, require, semidefinite, table, whole
from boxdro.relaxations.exact.tolerances import TIGHT

MOST_REPAIRS = 8


class ExactDistribution(NamedTuple):
    masses: Vector
    positions: list[Vector]

    @classmethod
    def read(cls, keys: Any, size: int) -> ExactDistribution:
        require(isinstance(keys, Mapping), "the certificate's sizes do not fit the problem")
        positions = table(keys.get("positions"), None, size)
        return cls(table([keys.get("masses")], 1, len(positions))[0], positions)

    def written(self) -> dict[str, Any]:
        return {"masses": list(map(str, self.masses)), "positions": [list(map(str, at)) for at in self.positions]}


class ExactAmbiguitySet:
    """One source's constraints as exact numbers."""

    def __init__(self, source: Ambiguity, domain: Corners) -> None:
        self.source, self.domain, self.mean = source, domain, list(map(exact, source.mean))
        self.ranges = [
            (exact(item.at_least or 0), exact(1 if item.at_most is None else item.at_most)) for item in source.sets
        ]
        boxes, self.edges, ranks = [domain, *((item.lower, item.upper) for item in source.sets)], [], []
        for axis in range(len(self.mean)):
            values = sorted({corner[axis] for box in boxes for corner in box if math.isfinite(corner[axis])})
            self.edges.append(list(map(exact, values)))
            rank = {value: 2 * index for index, value in enumerate(values)}
            ranks.append([(rank.get(low[axis], -1), rank.get(high[axis], 2 * len(values))) for low, high in boxes])
        self._domain, *self._sets = zip(*ranks, strict=True)

    def ranks(self, positions: Sequence[Vector]) -> list[tuple[int, ...]]:
        """On each axis 2k at edge k, and 2k − 1 before it."""
        ranks = []
        for edges, values in zip(self.edges, zip(*positions, strict=True), strict=True):
            scale = denominator([*edges, *values])
            line, scaled = [whole(edge, scale) for edge in edges], [whole(value, scale) for value in values]
            ranks.append([bisect.bisect_left(line, value) + bisect.bisect_right(line, value) - 1 for value in scaled])
        return list(zip(*ranks, strict=True))

    def in_domain(self, ranks: tuple[int, ...]) -> bool:
        return all(low <= rank <= high for rank, (low, high) in zip(ranks, self._domain, strict=True))

    def holders(self, ranks: list[tuple[int, ...]]) -> list[list[int]]:
        """The atoms in each confidence set."""
        order = sorted(range(len(ranks)), key=ranks.__getitem__)
        firsts, found = [ranks[atom][0] for atom in order], []
        for (low, high), *others in self._sets:
            clock.check()
            atoms = order[bisect.bisect_left(firsts, low) : bisect.bisect_right(firsts, high)]
            for axis, (start, end) in enumerate(others, 1):
                atoms = [atom for atom in atoms if start <= ranks[atom][axis] <= end]
            found.append(atoms)
        return found

    def holds(self, distribution: ExactDistribution) -> bool:
        masses, positions = distribution
        unit = denominator(masses)
        counts = [whole(mass, unit) for mass in masses]
        if sum(counts) != unit or min(counts) < 0 or not all(map(self.in_domain, ranks := self.ranks(positions))):
            return False
        totals = _totals(masses, self.holders(ranks))
        if not all(least <= total <= most for total, (least, most) in zip(totals, self.ranges, strict=True)):
            return False
        scale = denominator(itertools.chain(self.mean, *positions))
        offsets = [[whole(at[j], scale) - whole(mean, scale) for at in positions] for j, mean in enumerate(self.mean)]
        weighted = [list(map(mul, counts, axis)) for axis in offsets]
        shift = [Fraction(sum(axis), unit * scale) for axis in weighted]
        second = [[Fraction(sum(map(mul, a, b)), unit * scale**2) for b in offsets] for a in weighted]
        # The mean's ellipsoid is shift·shiftᵀ ⪯ ε_μ Σ.
        return self._within(second, self.source.covariance_scale) and self._within(
            [[a * b for b in shift] for a in shift], self.source.mean_radius
        )

    def settled(self, near: ExactDistribution) -> ExactDistribution | None:
        """A member that differs from a near one by as much as its equalities and tight bounds are missed, or None."""
        ranks = self.ranks(near.positions)
        holders, found = self.holders(ranks), near
        held: dict[int, Fraction] = {}
        for _ in range(MOST_REPAIRS):
            missed = []
            for index, (total, ends) in enumerate(zip(_totals(found.masses, holders), self.ranges, strict=True)):
                for sign, bound in zip((1, -1), ends, strict=True):
                    slack = sign * float(total - bound)
                    if index not in held and holders[index] and slack < TIGHT * float(min(bound, 1 - bound)):
                        missed.append((slack, index, bound))
            if not missed and found is not near:
                break
            held |= {index: bound for _, index, bound in sorted(missed)}
            found = self._solved(near, ranks, [(holders[index], bound) for index, bound in held.items()])
            if self.holds(found):
                kept = [atom for atom, mass in enumerate(found.masses) if mass]
                return ExactDistribution(
                    [found.masses[atom] for atom in kept], [found.positions[atom] for atom in kept]
                )
        return None

    def _solved(
        self, near: ExactDistribution, ranks: list[tuple[int, ...]], totals: list[tuple[list[int], Fraction]]
    ) -> ExactDistribution:
        """Changes the heaviest masses to meet the totals. A fixed mean is met by moving an atom where one can move."""
        masses, positions = list(near.masses), [list(at) for at in near.positions]
        movers = [self._mover(near, ranks, axis) for axis in range(0 if self.source.mean_radius else len(self.mean))]
        equations = Equations(list(map(float, masses)))
        for atoms, total in [*totals, (list(range(len(masses))), Fraction(1))]:
            clock.check()
            equations.add(dict.fromkeys(atoms, Fraction(1)), total - _totals(masses, [atoms])[0])
        for axis, mover in enumerate(movers):
            if mover is None:
                values = [at[axis] for at in positions]
                equations.add(dict(enumerate(values)), self.mean[axis] - sum(map(mul, masses, values)))
        for atom, change in equations.solution().items():
            masses[atom] += change
        for axis, mover in enumerate(movers):
            if mover is not None and masses[mover]:
                mean = sum(mass * at[axis] for mass, at in zip(masses, positions, strict=True))
                positions[mover][axis] += (self.mean[axis] - mean) / masses[mover]
        return ExactDistribution(masses, positions)

    def _mover(self, near: ExactDistribution, ranks: list[tuple[int, ...]], axis: int) -> int | None:
        """The atom that can shift the mean furthest either way without crossing an edge, if that is far enough."""
        edges = [-math.inf, *map(float, self.edges[axis]), math.inf]
        deviation, best, most = math.sqrt(self.source.covariance[axis][axis]), None, 0.0
        for atom, (mass, at) in enumerate(zip(*near, strict=True)):
            if (rank := ranks[atom][axis]) % 2:
                below, above, value = edges[(rank + 1) // 2], edges[(rank + 3) // 2], float(at[axis])
                reach = float(mass) * min(value - below, above - value, deviation)
                if reach > max(most, TIGHT * min(above - below, deviation)):
                    best, most = atom, reach
        return best

    def _within(self, moment: list[Vector], multiple: float) -> bool:
        factor, rows = exact(multiple), zip(self.source.covariance, moment, strict=True)
        return semidefinite([[factor * exact(a) - b for a, b in zip(*pair, strict=True)] for pair in rows])


def _totals(masses: Vector, groups: Sequence[Sequence[int]]) -> Vector:
    used = set().union(*groups)
    unit = denominator(masses[atom] for atom in used)
    counts = {atom: whole(masses[atom], unit) for atom in used}
    return [Fraction(sum(map(counts.__getitem__, atoms)), unit) for atoms in groups]
