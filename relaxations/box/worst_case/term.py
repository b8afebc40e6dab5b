"""One source's part in one requirement: its worst case, bracketed by an adversary from above and a dual from below."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from boxdro.problems import clock
from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.problems.box.requirements import Requirement
from boxdro.problems.box.variables import Variables
from boxdro.relaxations.box.sources.ambiguity_set import LatticeAmbiguitySet
from boxdro.relaxations.box.sources.source import LatticeSource
from boxdro.relaxations.box.tolerances import ACCURACY, LEAST_STAKE, ROOM, SAME_PLACE, STAKES_IN_A_UNIT, TIE
from boxdro.relaxations.box.worst_case.adversary import Adversary, InteriorDistribution
from boxdro.relaxations.box.worst_case.dual_bound import DualBound
from boxdro.relaxations.box.worst_case.moment_problem import MomentProblem, MomentSolution, RegionAtoms
from boxdro.relaxations.box.worst_case.region_generation import first_regions, sdp_solutions, with_violated
from boxdro.relaxations.box.worst_case.regions import EITHER, ENTER, ESCAPE, CuttingBoxes, Regions, cut, solid, uncut
from boxdro.relaxations.margins import at_most, margin

PAIRS = 1_000_000  # of an atom and a region, that are compared at once


@dataclass
class Bracket:
    """What is known of one worst case. Both ends are checked; neither rests on a back end's status."""

    weights: Floats
    scale: float  # of its accuracy: Σ|weights|, or less where less is at stake
    lower: float = -math.inf
    upper: float = math.inf
    dual: DualBound | None = None  # None where `lower` is just the least value anywhere
    adversary: Adversary | None = None  # the one that attains `upper`
    others: list[Adversary] = field(default_factory=list)  # further ones worth pooling
    scene: MomentProblem | None = None

    @cached_property
    def size(self) -> float:
        return float(np.abs(self.weights).sum())

    @property
    def ceiling(self) -> float:
        """`upper` with its margin: the one to prune by."""
        return at_most(self.upper, self.size)

    @property
    def accurate(self) -> bool:
        return self.upper - self.lower <= ACCURACY * self.scale + margin(self.size)

    def add_adversary(self, adversary: Adversary | None) -> None:
        if adversary and (value := adversary.value(self.weights)) < self.upper:
            self.upper, self.adversary = value, adversary

    def add_dual(self, dual: DualBound) -> None:
        if dual.bound > self.lower:
            self.lower, self.dual = dual.bound, dual


def _inside(corners: Floats, positions: Floats) -> Bools:
    """[atom, box]."""
    return np.logical_and.reduce((corners[:, 0] <= positions[:, None]) & (positions[:, None] <= corners[:, 1]), axis=2)


def _on_least(scene: MomentProblem, atoms: RegionAtoms) -> RegionAtoms | None:
    """Only the atoms in regions of the least value. Where those will do, a solver still leaves traces elsewhere."""
    kept = scene.values[atoms.regions] == scene.values.min()
    if not kept.any():
        return None
    return RegionAtoms(atoms.masses[kept] / atoms.masses[kept].sum(), atoms.positions[kept], atoms.regions[kept])


class WorstCaseTerm:
    """The exact model: distributions anywhere on the domain."""

    reach = 0.0

    def __init__(self, variables: Variables, origin: LatticeSource, requirement: Requirement) -> None:
        self.variables, self.origin, self.solver = variables, origin, origin.solver
        self.source, self.whitening, self.weighted = origin.ambiguity, origin.whitening, requirement.kind == "threshold"
        self._coefficients = np.array([float(item.constant) for item in requirement.coefficients[origin.index]])
        ranges = list(zip(self.weights(variables.lower), self.weights(variables.upper), strict=True))
        wants = [ESCAPE if low >= 0 else ENTER if high <= 0 else EITHER for low, high in ranges]
        self._wants = np.array(wants)
        self._earlier: MomentSolution | None = None
        counted = np.array(ranges).any(axis=1)
        self._fixed = solid(self.corners(variables.lower), np.flatnonzero(counted & (variables.edge_slots < 0)))
        self._counted = np.r_[self._fixed, np.flatnonzero(counted & (variables.edge_slots >= 0))]

    @property
    def ambiguity_set(self) -> LatticeAmbiguitySet:
        return self.origin.inside.ambiguity_set

    @property
    def interior(self) -> InteriorDistribution | None:
        return self.origin.inside.interior

    def weights(self, point: Floats) -> Floats:
        """The coefficient of each box."""
        return self.variables.weights(point) if self.weighted else self._coefficients

    def corners(self, point: Floats) -> Floats:
        return self.variables.corners(point)

    def scene(self, corners: Floats, weights: Floats) -> MomentProblem:
        sets = CuttingBoxes(corners, self._wants, self.ambiguity_set.corners, self.reach)
        regions = cut(self._fixed_regions, sets, solid(corners, self._counted), len(self._fixed))
        return MomentProblem.of(self.ambiguity_set, regions, regions.inside(len(weights)) @ weights)

    def narrowing(self, point: Floats, below: float) -> Iterator[Bracket]:
        """One bracket, at least once and then each time that it has been narrowed.

        A dual is spared where the upper end is under `below`.
        """
        corners, weights = self.corners(point), self.weights(point)
        scene, bracket = self.scene(corners, weights), Bracket(weights, float(np.abs(weights).sum()))
        bracket.lower, bracket.scene = float(scene.values.min()), scene
        if (interior := self.interior) is None:
            yield bracket
            return
        if interior.moment_room <= ROOM:
            bracket.add_adversary(self._member(corners))
        homes = interior.homes(scene)
        level = float(interior.masses @ scene.values[homes])
        if level <= at_most(bracket.lower, bracket.size):  # no adversary can do better
            atoms = RegionAtoms(interior.masses, interior.positions, homes)
            bracket.add_adversary(self.adversary(scene, atoms, corners, homes))
            yield bracket
            return
        scene = scene.posed(level, max(float(scene.gains(level).max()), LEAST_STAKE * bracket.size))
        bracket.scale = min(bracket.size, STAKES_IN_A_UNIT * scene.stake)
        least = bracket.lower
        for solution, dual in self._solutions(scene, homes):
            bracket.add_adversary(self.adversary(scene, solution.atoms, corners, homes))
            if solution.atoms and 0 < bracket.upper - least <= TIE * bracket.scale:
                bracket.add_adversary(self.adversary(scene, _on_least(scene, solution.atoms), corners, homes))
            if bracket.upper >= below and not bracket.accurate:
                bracket.add_dual(dual := dual or DualBound.of(scene, solution))
                if not bracket.accurate and (steeper := dual.steeper()):
                    bracket.add_dual(steeper)
            yield bracket
        clock.check()
        yield bracket

    def adversary(
        self, scene: MomentProblem, atoms: RegionAtoms | None, corners: Floats, homes: Ints | None
    ) -> Adversary | None:
        """None where the second moment has no room: a miss by rounding could then carry any mass across an edge."""
        if not (atoms and self.interior and self.interior.moment_room > ROOM):
            return None
        if not (found := self.interior.repaired(scene, atoms, homes)):
            return None
        (masses, positions, regions), charge = found
        inside = _inside(corners, positions)
        return Adversary(masses, positions, inside, scene.regions.families[regions], charge, True, scene.ambiguity_set)

    def adopt(self, masses: Floats, positions: Floats, point: Floats, groups: Ints | None = None) -> Adversary | None:
        """Atoms from another lattice or problem, put back into the regions of a point and checked afresh.

        The `groups` that they had tell on which side of a confidence set's edge they stood.
        """
        corners = self.corners(point)
        scene = self.scene(corners, self.weights(point))
        atoms = self._placed(scene, masses, positions, groups)
        return self.adversary(scene, atoms, corners, self._homes(scene))

    def first_part(self, scene: MomentProblem) -> MomentProblem:
        """The regions of a first SDP for free weights."""
        homes = self._homes(scene)
        chosen = None if homes is None else first_regions(scene.posed(scene.values.max(), 1.0), homes)
        return scene if chosen is None else scene.part(chosen)

    def next_part(self, whole: MomentProblem, part: MomentProblem, solution: MomentSolution) -> MomentProblem | None:
        """More regions, if a solution shows that some were missing."""
        more = None if part.chosen is None else with_violated(part.chosen, DualBound.of(whole, solution))
        return None if more is None else whole.part(more)

    def part_adversary(
        self, whole: MomentProblem, part: MomentProblem, atoms: RegionAtoms | None, corners: Floats
    ) -> Adversary | None:
        return self.adversary(whole, part.in_whole(atoms), corners, self._homes(whole))

    def _member(self, corners: Floats) -> Adversary:
        """The one distribution that is known to lie in the set exactly."""
        (masses, places), position = self.origin.member, self.origin.lattice.position
        positions = np.array([[position(axis, float(value)) for axis, value in enumerate(at)] for at in places])
        inside, groups = _inside(corners, positions), np.zeros(len(masses), np.int64)
        return Adversary(np.array(masses, dtype=float), positions, inside, groups, 0.0, False, self.ambiguity_set)

    def _homes(self, scene: MomentProblem) -> Ints | None:
        return self.interior.homes(scene) if self.interior else None

    def _solutions(self, scene: MomentProblem, homes: Ints) -> Iterator[tuple[MomentSolution, DualBound | None]]:
        if line := self.origin.inside.line:
            yield from ((solution, None) for solution in line.solutions(scene))
        for found in sdp_solutions(scene, first_regions(scene, homes, self._earlier), self.solver):
            self._earlier = found[0]
            yield found

    def _nearest(self, scene: MomentProblem, positions: Floats, groups: Ints | None = None) -> Ints:
        """For each position, the region that is best for the adversary among those that are nearest to it."""
        regions, rows, unit = scene.regions, scene.ambiguity_set.rows, self.whitening.unit
        merits = rows.prices(np.ones(rows.count))[regions.families] - regions.inside(len(self._wants)) @ self._wants
        order, found = np.lexsort((scene.values, -merits)), []
        lower, upper = regions.corners[order, 0], regions.corners[order, 1]
        slack = 0.0 if self.reach else SAME_PLACE * unit
        for part in np.array_split(np.arange(len(positions)), 1 + len(positions) * lower.size // PAIRS):
            clock.check()
            places = positions[part, None]
            moves = np.maximum(lower - places, places - upper) - slack
            distances = (moves / unit).max(axis=2, initial=0.0)
            if groups is not None:
                distances += SAME_PLACE * (groups[part, None] != regions.families[order])
            found.append(order[distances.argmin(axis=1)])
        return np.concatenate(found)

    def _placed(self, scene: MomentProblem, masses: Floats, positions: Floats, groups: Ints | None) -> RegionAtoms:
        """Atoms that share a region are joined."""
        nearest = self._nearest(scene, positions, groups)
        regions, owners = np.unique(nearest, return_inverse=True)
        totals, corners = np.bincount(owners, masses), scene.regions.corners[regions]
        joined = np.zeros((len(regions), positions.shape[1]))
        np.add.at(joined, owners, positions * (masses / totals[owners])[:, None])
        return RegionAtoms(totals / totals.sum(), np.clip(joined, corners[:, 0], corners[:, 1]), regions)

    @cached_property
    def _fixed_regions(self) -> Regions:
        sets = CuttingBoxes(self.corners(self.variables.lower), self._wants, self.ambiguity_set.corners, self.reach)
        return cut(uncut(sets.families, len(self._wants)), sets, self._fixed)
