"""The lipschitz model: the worst case over distributions on the lattice, held against b + L‖δ‖₂."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Iterator

import numpy as np

from boxdro.problems import clock, size_limits
from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.box.requirements import Requirement
from boxdro.problems.box.variables import Variables
from boxdro.problems.errors import InputError
from boxdro.relaxations.box.sources.ambiguity_set import LatticeAmbiguitySet
from boxdro.relaxations.box.sources.interior import feasibility_problem, find_interior, maximise_room
from boxdro.relaxations.box.sources.source import LatticeSource
from boxdro.relaxations.box.sources.support import EmptySet
from boxdro.relaxations.box.tolerances import ROOM, SEED_MASS, SOLVED
from boxdro.relaxations.box.worst_case.adversary import Adversary, InteriorDistribution
from boxdro.relaxations.box.worst_case.dual_bound import DualBound
from boxdro.relaxations.box.worst_case.moment_problem import MomentProblem, MomentSolution, RegionAtoms
from boxdro.relaxations.box.worst_case.moment_sdp import MomentSdp
from boxdro.relaxations.box.worst_case.region_generation import MAX_ROUNDS
from boxdro.relaxations.box.worst_case.regions import Regions
from boxdro.relaxations.box.worst_case.term import Bracket, WorstCaseTerm
from boxdro.relaxations.conic.interface import BackendStatus


def _roundings(positions: Floats) -> Floats:
    """The lattice points to which positions can be rounded."""
    dimension = positions.shape[1]
    upwards = np.array(list(itertools.product((False, True), repeat=dimension)))
    above = np.ceil(positions)[:, None]
    below = np.floor(positions)[:, None]
    points = np.where(upwards, above, below)
    return np.unique(points.reshape(-1, dimension), axis=0)


def _heavy_positions(adversary: Adversary) -> Floats:
    return adversary.positions[adversary.masses > SEED_MASS]


def _check_line_count(lattice_ends: Floats) -> None:
    """A dual is checked on every lattice line along the longest axis, so those must not be too many."""
    counts = sorted(int(last - first) + 1 for first, last in lattice_ends.T)
    lines = math.prod(counts[:-1])
    if lines > size_limits.LATTICE_LINES:
        raise InputError(
            f"steps: the lipschitz model would scan {lines:,} lattice lines, over the limit of "
            f"{size_limits.LATTICE_LINES:,}; use fewer steps or the exact model"
        )


class SampledTerm(WorstCaseTerm):
    """A term in the lipschitz model, whose distributions lie on the lattice.

    One SDP over whole regions, with room left to round its atoms, brackets the worst case to order δ². Only where that
    does not decide are lattice points generated, as they are violated. A distribution with such room is *roundable*.
    """

    reach = 1.0

    def __init__(self, variables: Variables, source: LatticeSource, requirement: Requirement) -> None:
        super().__init__(variables, source, requirement)
        lattice = variables.lattice
        self._lattice_ends = np.array([lattice.first, lattice.last])
        _check_line_count(self._lattice_ends)

        try:
            self._ambiguity_set = LatticeAmbiguitySet.of(source.inside.support, self.whitening, lattice, self.reach)
            self._roundable = self._roundable_interior()
            self._interior = self._roundable or self._lattice_interior()
        except EmptySet:
            raise InputError(
                "steps: the lipschitz model's ambiguity set is empty: no distribution on so coarse a lattice meets it, "
                "so every box would look robust; use more steps or the exact model"
            ) from None
        if self._roundable:
            self.whitening = self._roundable.ambiguity_set.whitening  # the one in which atoms may move

        # Every SDP over points starts with those around the interior, and with those of the last adversary.
        positions = self._interior.positions if self._interior else self._lattice_ends[:1]
        self._interior_points = _roundings(positions)
        self._recent_points = self._interior_points[:0]

    @property
    def ambiguity_set(self) -> LatticeAmbiguitySet:
        return self._ambiguity_set

    @property
    def interior(self) -> InteriorDistribution | None:
        return self._interior

    def corners(self, point: Floats) -> Floats:
        """The boxes, drawn in to lattice points."""
        corners = self.variables.corners(point)
        corners[:, 0] = np.ceil(corners[:, 0])
        corners[:, 1] = np.floor(corners[:, 1])
        return corners

    def narrowing(self, point: Floats, below: float) -> Iterator[Bracket]:
        corners = self.corners(point)
        weights = self.weights(point)
        scale = float(np.abs(weights).sum()) or 1.0
        whole = self.moment_problem(corners, weights).scaled(level=0.0, value_unit=scale)
        bracket = Bracket(weights, scale, lower=float(whole.values.min()))

        seeds = self._interior_points[:0]
        if self._roundable:
            roundable = dataclasses.replace(whole, ambiguity_set=self._roundable.ambiguity_set)
            self._solve_on_regions(bracket, roundable, corners, below)
            yield bracket
            if bracket.adversary:
                bracket.other_adversaries.append(bracket.adversary)
                seeds = _roundings(_heavy_positions(bracket.adversary))

        first_points = self._on_points(whole, np.vstack([self._first_points(whole), seeds]))
        if self.interior is not None:
            yield from self._generate_points(bracket, whole, first_points, corners)
        clock.check()
        yield bracket

    def adversary(
        self,
        problem: MomentProblem,
        atoms: RegionAtoms | None,
        corners: Floats,
        interior_regions: Ints | None = None,
    ) -> Adversary | None:
        """An atom between two lines counts as its region does, since it may be rounded either way."""
        if atoms is None or self.interior is None:
            return None
        repair = self.interior.repaired(problem, atoms, interior_regions=None)
        if repair is None:
            return None
        repaired, charge = repair
        regions = problem.regions.subset(repaired.regions)
        return Adversary(
            masses=repaired.masses,
            positions=repaired.positions,
            inside=regions.inside(len(corners)) > 0,
            families=regions.families,
            charge=charge,
            movable=problem.ambiguity_set is not self._ambiguity_set,
            ambiguity_set=problem.ambiguity_set,
        )

    def adopt(self, masses: Floats, positions: Floats, point: Floats, families: Ints | None = None) -> Adversary | None:
        corners = self.corners(point if self._roundable else np.round(point))
        whole = self.moment_problem(corners, self.weights(point))
        if self._roundable:
            problem = dataclasses.replace(whole, ambiguity_set=self._roundable.ambiguity_set)
        else:
            problem = self._on_points(whole, np.round(positions))
        return self.adversary(problem, self._placed(problem, masses, positions), corners)

    def first_part(self, whole: MomentProblem) -> MomentProblem:
        return self._on_points(whole, self._first_points(whole))

    def next_part(self, whole: MomentProblem, part: MomentProblem, solution: MomentSolution) -> MomentProblem | None:
        dual = DualBound.of(whole, solution, on_lattice=True)
        if dual.constant < solution.constant - SOLVED:
            return self._with_violated(part, dual)
        return None

    def part_adversary(
        self, whole: MomentProblem, part: MomentProblem, atoms: RegionAtoms | None, corners: Floats
    ) -> Adversary | None:
        return self.adversary(part, atoms, corners)

    def default_constant(self, threshold: float) -> float:
        """A bound on the slope of every dual quadratic that proves the threshold, for any weights and mean.

        Whitened by Σ, the interior distribution gives mean_room·‖y‖ + moment_room·ε_Σ·tr Y ≤ V − b, with V the
        greatest value of the boxes; and the slope is at most ‖y‖ + 2·tr Y·‖t − μ‖.
        """
        whitening = self._ambiguity_set.whitening
        greatest_weights = self.weights(self.variables.upper)
        greatest_value = float(np.maximum(greatest_weights, 0.0).sum())
        spare = max(0.0, greatest_value - threshold)
        vertices = np.array(list(itertools.product(*self._lattice_ends.T)))
        furthest = np.linalg.norm(whitening.standardised(vertices), axis=1).max()

        slopes = []
        for mean_room, moment_room in self._interior_rooms():
            if min(mean_room, moment_room) > ROOM:
                slopes.append(max(1 / mean_room, 2 * furthest / moment_room))
        if not slopes:
            raise InputError("lipschitz: no constant follows from an ambiguity set without interior; give one")
        return float(spare * min(slopes) * whitening.steepness())

    def _interior_rooms(self) -> list[tuple[float, float]]:
        """The room in the mean and in the second moment: as they are, and with half of the latter spent on the mean."""
        interior = self.interior
        if interior is None:
            return []
        moment_room = interior.moment_room * self.ambiguity.covariance_scale
        return [(interior.mean_room, moment_room), (interior.mean_room + interior.shift, moment_room / 2)]

    def _solve_on_regions(self, bracket: Bracket, problem: MomentProblem, corners: Floats, below: float) -> None:
        """The SDP over whole regions. Its bracket is never closed, so any solved answer will do."""
        sdp = MomentSdp(problem)
        for answer in self.solver.attempts(sdp.program, SOLVED):
            solution = sdp.solution(answer.x, answer.z)
            adversary = self.adversary(problem, solution.atoms, corners)
            bracket.add_adversary(adversary)
            if bracket.upper >= below:
                bracket.add_dual(DualBound.of(problem, solution))
            if bracket.upper < below or (adversary and answer.status is BackendStatus.SOLVED):
                return

    def _generate_points(
        self, bracket: Bracket, whole: MomentProblem, posed: MomentProblem, corners: Floats
    ) -> Iterator[Bracket]:
        """Solves over lattice points and adds the violated ones, yielding the bracket after each answer."""
        for _ in range(MAX_ROUNDS):
            sdp = MomentSdp(posed)
            for answer in self.solver.attempts(sdp.program, SOLVED):
                solution = sdp.solution(answer.x, answer.z)
                bracket.add_adversary(self.adversary(posed, solution.atoms, corners))
                dual = DualBound.of(whole, solution, on_lattice=True)
                bracket.add_dual(dual)
                if bracket.adversary and not bracket.adversary.movable:
                    self._recent_points = _heavy_positions(bracket.adversary)
                yield bracket

                if answer.status is BackendStatus.SOLVED:
                    larger = self._with_violated(posed, dual)
                    if larger:
                        posed = larger
                        break
            else:
                return

    def _first_points(self, whole: MomentProblem) -> Floats:
        corners = whole.regions.corners
        rounded_mean = np.round(self.whitening.centre)
        nearest_to_mean = np.clip(rounded_mean, corners[:, 0], corners[:, 1])
        return np.vstack([self._interior_points, self._recent_points, nearest_to_mean])

    def _on_points(self, whole: MomentProblem, positions: Floats) -> MomentProblem:
        """The problem with lattice points as its regions, each with its true memberships."""
        nearest = self._nearest(whole, positions)
        corners = whole.regions.corners[nearest]
        in_regions = np.clip(positions, corners[:, 0], corners[:, 1])
        points, firsts = np.unique(in_regions, axis=0, return_index=True)
        holding = nearest[firsts]
        regions = Regions(np.stack([points, points], axis=1), whole.regions.labels[holding])
        return MomentProblem.of(whole.ambiguity_set, regions, whole.values[holding], whole.value_unit)

    def _with_violated(self, posed: MomentProblem, dual: DualBound) -> MomentProblem | None:
        """The posed points, each region's most violated one and its neighbours; None if no violated one is new."""
        known = posed.regions.corners[:, 0]
        violated = np.round(self.whitening.centre + self.whitening.unit * dual.touching)
        distinct = np.unique(np.vstack([known, violated]), axis=0)
        if len(distinct) == len(known):
            return None

        dimension = violated.shape[1]
        steps = np.eye(dimension)
        moves = np.vstack([np.zeros(dimension), steps, -steps])
        added = (violated[:, None] + moves).reshape(-1, dimension)
        return self._on_points(dual.problem, np.vstack([known, added]))

    def _roundable_interior(self) -> InteriorDistribution | None:
        whitening = self.whitening.with_room_to_round()
        if whitening is None:
            return None
        try:
            return find_interior(dataclasses.replace(self._ambiguity_set, whitening=whitening), self.solver)
        except EmptySet:
            return None

    def _lattice_interior(self) -> InteriorDistribution | None:
        """A distribution on the lattice, by generating its points; None if the solver fails. Raises EmptySet."""
        whole = feasibility_problem(self._ambiguity_set)
        corners = whole.regions.corners
        nearest_to_mean = np.clip(self.whitening.centre, corners[:, 0], corners[:, 1])
        posed = self._on_points(whole, _roundings(nearest_to_mean))
        for _ in range(MAX_ROUNDS):
            interior, dual = maximise_room(posed, whole, self.solver, on_lattice=True)
            if interior or dual is None:
                return interior
            larger = self._with_violated(posed, dual)
            if larger is None:
                break
            posed = larger
        return None
