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
from boxdro.relaxations.box.tolerances import ACCURACY, LEAST_GAIN, ROOM, SAME_PLACE, SCALE_PER_GAIN, TIE
from boxdro.relaxations.box.worst_case.adversary import Adversary, InteriorDistribution
from boxdro.relaxations.box.worst_case.dual_bound import DualBound
from boxdro.relaxations.box.worst_case.moment_problem import MomentProblem, MomentSolution, RegionAtoms
from boxdro.relaxations.box.worst_case.region_generation import first_regions, sdp_solutions, with_violated
from boxdro.relaxations.box.worst_case.regions import EITHER, ENTER, ESCAPE, CuttingBoxes, Regions, cut, nonempty, uncut
from boxdro.relaxations.margins import at_most, margin

PAIRS = 1_000_000  # of an atom and a region, that are compared at once


@dataclass
class Bracket:
    """What is known of one worst case. Both ends are checked; neither rests on a back end's status."""

    weights: Floats
    scale: float  # of its accuracy: Σ|weights|, or less where the adversary has less to gain
    lower: float = -math.inf
    upper: float = math.inf
    dual: DualBound | None = None  # None where `lower` is just the least value anywhere
    adversary: Adversary | None = None  # the one that attains `upper`
    other_adversaries: list[Adversary] = field(default_factory=list)  # further ones worth pooling
    problem: MomentProblem | None = None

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
        """Keeps it if it lowers the upper end."""
        if adversary is None:
            return
        value = adversary.value(self.weights)
        if value < self.upper:
            self.upper = value
            self.adversary = adversary

    def add_dual(self, dual: DualBound) -> None:
        """Keeps it if it raises the lower end."""
        if dual.bound > self.lower:
            self.lower = dual.bound
            self.dual = dual


def _inside(corners: Floats, positions: Floats) -> Bools:
    """[atom, box]: whether the box holds the atom."""
    atoms = positions[:, None]
    within = (corners[:, 0] <= atoms) & (atoms <= corners[:, 1])
    return np.logical_and.reduce(within, axis=2)


def _on_least_value(problem: MomentProblem, atoms: RegionAtoms) -> RegionAtoms | None:
    """Only the atoms in regions of the least value. Where those will do, a solver still leaves traces elsewhere."""
    kept = problem.values[atoms.regions] == problem.values.min()
    if not kept.any():
        return None
    masses = atoms.masses[kept]
    return RegionAtoms(masses / masses.sum(), atoms.positions[kept], atoms.regions[kept])


def _want(least_weight: float, greatest_weight: float) -> int:
    """What the adversary wants of a box whose weight lies in this range."""
    if least_weight >= 0:
        return ESCAPE
    if greatest_weight <= 0:
        return ENTER
    return EITHER


class WorstCaseTerm:
    """A term in the exact model, whose distributions may lie anywhere on the domain.

    It is `weighted` if its coefficients are the boxes' weights, as the threshold's are.
    """

    reach = 0.0

    def __init__(self, variables: Variables, source: LatticeSource, requirement: Requirement) -> None:
        self.variables = variables
        self.source = source
        self.solver = source.solver
        self.ambiguity = source.ambiguity
        self.whitening = source.whitening
        self.weighted = requirement.kind == "threshold"
        coefficients = requirement.coefficients[source.index]
        self._coefficients = np.array([float(coefficient.constant) for coefficient in coefficients])
        self._last_solution: MomentSolution | None = None

        least = self.weights(variables.lower)
        greatest = self.weights(variables.upper)
        self._wants = np.array([_want(low, high) for low, high in zip(least, greatest, strict=True)])

        # Only boxes that can have a weight cut the regions. The fixed ones come first, and cut only once.
        has_weight = (least != 0) | (greatest != 0)
        is_fixed = variables.edge_slots < 0
        self._fixed_boxes = nonempty(self.corners(variables.lower), np.flatnonzero(has_weight & is_fixed))
        self._cutting_boxes = np.r_[self._fixed_boxes, np.flatnonzero(has_weight & ~is_fixed)]

    @property
    def ambiguity_set(self) -> LatticeAmbiguitySet:
        return self.source.inside.ambiguity_set

    @property
    def interior(self) -> InteriorDistribution | None:
        return self.source.inside.interior

    def weights(self, point: Floats) -> Floats:
        """The coefficient of each box."""
        return self.variables.weights(point) if self.weighted else self._coefficients

    def corners(self, point: Floats) -> Floats:
        """[box, lower or upper, axis], in lattice units."""
        return self.variables.corners(point)

    def moment_problem(self, corners: Floats, weights: Floats) -> MomentProblem:
        """The regions into which these boxes cut the support, with their values."""
        boxes = CuttingBoxes(corners, self._wants, self.ambiguity_set.corners, self.reach)
        numbers = nonempty(corners, self._cutting_boxes)
        regions = cut(self._fixed_regions, boxes, numbers, done=len(self._fixed_boxes))
        values = regions.inside(len(weights)) @ weights
        return MomentProblem.of(self.ambiguity_set, regions, values)

    def narrowing(self, point: Floats, below: float) -> Iterator[Bracket]:
        """Yields one bracket, at least once and then each time that it has been narrowed.

        A dual is spared where the upper end is under `below`.
        """
        corners = self.corners(point)
        weights = self.weights(point)
        problem = self.moment_problem(corners, weights)
        least_value = float(problem.values.min())
        bracket = Bracket(weights, scale=float(np.abs(weights).sum()), lower=least_value, problem=problem)

        interior = self.interior
        if interior is None:
            yield bracket
            return
        if interior.moment_room <= ROOM:
            bracket.add_adversary(self._member_as_adversary(corners))

        interior_regions = interior.regions_in(problem)
        interior_value = float(interior.masses @ problem.values[interior_regions])
        if interior_value <= at_most(least_value, bracket.size):  # no adversary can do better
            atoms = RegionAtoms(interior.masses, interior.positions, interior_regions)
            bracket.add_adversary(self.adversary(problem, atoms, corners, interior_regions))
            yield bracket
            return

        greatest_gain = float(problem.gains(interior_value).max())
        problem = problem.scaled(level=interior_value, value_unit=max(greatest_gain, LEAST_GAIN * bracket.size))
        bracket.scale = min(bracket.size, SCALE_PER_GAIN * problem.value_unit)
        yield from self._narrow_by_solving(bracket, problem, corners, interior_regions, below)

    def adversary(
        self, problem: MomentProblem, atoms: RegionAtoms | None, corners: Floats, interior_regions: Ints | None
    ) -> Adversary | None:
        """The atoms, repaired into the set, or None if they cannot be.

        None too where the second moment has no room: a miss by rounding could then carry any mass across an edge.
        """
        if not (atoms and self.interior and self.interior.moment_room > ROOM):
            return None
        repair = self.interior.repaired(problem, atoms, interior_regions)
        if repair is None:
            return None
        repaired, charge = repair
        return Adversary(
            masses=repaired.masses,
            positions=repaired.positions,
            inside=_inside(corners, repaired.positions),
            families=problem.regions.families[repaired.regions],
            charge=charge,
            movable=True,
            ambiguity_set=problem.ambiguity_set,
        )

    def adopt(self, masses: Floats, positions: Floats, point: Floats, families: Ints | None = None) -> Adversary | None:
        """Atoms from another lattice or problem, put back into the regions of a point and checked afresh.

        The `families` that they had tell on which side of a confidence set's edge they stood.
        """
        corners = self.corners(point)
        problem = self.moment_problem(corners, self.weights(point))
        atoms = self._placed(problem, masses, positions, families)
        return self.adversary(problem, atoms, corners, self._interior_regions(problem))

    def first_part(self, whole: MomentProblem) -> MomentProblem:
        """The regions of a first SDP for free weights."""
        interior_regions = self._interior_regions(whole)
        if interior_regions is None:
            return whole
        from_the_top = whole.scaled(level=whole.values.max(), value_unit=1.0)
        chosen = first_regions(from_the_top, interior_regions)
        return whole if chosen is None else whole.part(chosen)

    def next_part(self, whole: MomentProblem, part: MomentProblem, solution: MomentSolution) -> MomentProblem | None:
        """More regions, if a solution shows that some were missing."""
        if part.chosen is None:
            return None
        more = with_violated(part.chosen, DualBound.of(whole, solution))
        return None if more is None else whole.part(more)

    def part_adversary(
        self, whole: MomentProblem, part: MomentProblem, atoms: RegionAtoms | None, corners: Floats
    ) -> Adversary | None:
        """The adversary from atoms that were found for a part of the problem."""
        return self.adversary(whole, part.in_whole(atoms), corners, self._interior_regions(whole))

    def _narrow_by_solving(
        self, bracket: Bracket, problem: MomentProblem, corners: Floats, interior_regions: Ints, below: float
    ) -> Iterator[Bracket]:
        least_value = bracket.lower
        for solution, dual in self._solutions(problem, interior_regions):
            bracket.add_adversary(self.adversary(problem, solution.atoms, corners, interior_regions))
            if solution.atoms and 0 < bracket.upper - least_value <= TIE * bracket.scale:
                atoms = _on_least_value(problem, solution.atoms)
                bracket.add_adversary(self.adversary(problem, atoms, corners, interior_regions))

            if bracket.upper >= below and not bracket.accurate:
                if dual is None:
                    dual = DualBound.of(problem, solution)
                bracket.add_dual(dual)
                steeper = None if bracket.accurate else dual.steeper()
                if steeper:
                    bracket.add_dual(steeper)
            yield bracket
        clock.check()
        yield bracket

    def _solutions(
        self, problem: MomentProblem, interior_regions: Ints
    ) -> Iterator[tuple[MomentSolution, DualBound | None]]:
        """Those of the LP on one axis, where it applies, and then those of the SDP."""
        line_lp = self.source.inside.line_lp
        if line_lp:
            for solution in line_lp.solutions(problem):
                yield solution, None

        chosen = first_regions(problem, interior_regions, self._last_solution)
        for solution, dual in sdp_solutions(problem, chosen, self.solver):
            self._last_solution = solution
            yield solution, dual

    def _member_as_adversary(self, corners: Floats) -> Adversary:
        """The one distribution that is known to lie in the set exactly."""
        member = self.source.member
        lattice = self.source.lattice
        rows = []
        for position in member.positions:
            rows.append([lattice.position(axis, float(value)) for axis, value in enumerate(position)])
        positions = np.array(rows)
        return Adversary(
            masses=np.array(member.masses, dtype=float),
            positions=positions,
            inside=_inside(corners, positions),
            families=np.zeros(len(positions), np.int64),
            charge=0.0,
            movable=False,
            ambiguity_set=self.ambiguity_set,
        )

    def _interior_regions(self, problem: MomentProblem) -> Ints | None:
        return self.interior.regions_in(problem) if self.interior else None

    def _nearest(self, problem: MomentProblem, positions: Floats, families: Ints | None = None) -> Ints:
        """For each position, the region that is best for the adversary among those that are nearest to it."""
        regions = problem.regions
        rows = problem.ambiguity_set.rows
        row_merits = rows.prices(np.ones(rows.count))[regions.families]
        merits = row_merits - regions.inside(len(self._wants)) @ self._wants
        best_first = np.lexsort((problem.values, -merits))
        lower = regions.corners[best_first, 0]
        upper = regions.corners[best_first, 1]

        unit = self.whitening.unit
        slack = 0.0 if self.reach else SAME_PLACE * unit
        batch_count = 1 + len(positions) * lower.size // PAIRS
        nearest = []
        for batch in np.array_split(np.arange(len(positions)), batch_count):
            clock.check()
            places = positions[batch, None]
            moves = np.maximum(lower - places, places - upper) - slack
            distances = (moves / unit).max(axis=2, initial=0.0)
            if families is not None:
                other_family = families[batch, None] != regions.families[best_first]
                distances += SAME_PLACE * other_family
            nearest.append(best_first[distances.argmin(axis=1)])
        return np.concatenate(nearest)

    def _placed(
        self, problem: MomentProblem, masses: Floats, positions: Floats, families: Ints | None = None
    ) -> RegionAtoms:
        """The atoms in their nearest regions. Those that share a region are joined at their centre of mass."""
        nearest = self._nearest(problem, positions, families)
        regions, slots = np.unique(nearest, return_inverse=True)
        totals = np.bincount(slots, masses)
        shares = masses / totals[slots]
        centres = np.zeros((len(regions), positions.shape[1]))
        np.add.at(centres, slots, positions * shares[:, None])

        corners = problem.regions.corners[regions]
        centres = np.clip(centres, corners[:, 0], corners[:, 1])
        return RegionAtoms(totals / totals.sum(), centres, regions)

    @cached_property
    def _fixed_regions(self) -> Regions:
        """The families, cut by the fixed boxes."""
        families = self.ambiguity_set.corners
        corners = self.corners(self.variables.lower)
        boxes = CuttingBoxes(corners, self._wants, families, self.reach)
        return cut(uncut(families, len(self._wants)), boxes, self._fixed_boxes)
