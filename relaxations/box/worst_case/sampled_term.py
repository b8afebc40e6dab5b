"""The lipschitz model: the worst case over distributions on the lattice, held against b + L‖δ‖₂."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import math
from collections.abc import Iterator

import numpy as np

from boxdro.problems import clock
from boxdro.problems import size_limits as limits
from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.box.requirements import Requirement
from boxdro.problems.box.variables import Variables
from boxdro.problems.errors import InputError
from boxdro.relaxations.box.sources.ambiguity_set import LatticeAmbiguitySet
from boxdro.relaxations.box.sources.interior import bare_scene, find_interior, roomiest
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


def corners_around(positions: Floats) -> Floats:
    """The lattice points to which positions can be rounded."""
    choices = np.array(list(itertools.product((False, True), repeat=positions.shape[1])))
    corners = np.where(choices, np.ceil(positions)[:, None], np.floor(positions)[:, None])
    return np.unique(corners.reshape(-1, positions.shape[1]), axis=0)


class SampledTerm(WorstCaseTerm):
    """One SDP over whole regions, with room left to round its atoms, brackets the worst case to order δ².

    Only where that does not decide are lattice points generated, as they are violated.
    """

    reach = 1.0

    def __init__(self, variables: Variables, origin: LatticeSource, requirement: Requirement) -> None:
        super().__init__(variables, origin, requirement)
        lattice = variables.lattice
        self._ends = np.array([lattice.first, lattice.last])
        if (lines := math.prod(sorted(int(high - low) + 1 for low, high in self._ends.T)[:-1])) > limits.LATTICE_LINES:
            raise InputError(
                f"steps: the lipschitz model would scan {lines:,} lattice lines, over the limit of "
                f"{limits.LATTICE_LINES:,}; use fewer steps or the exact model"
            )
        try:
            self._ambiguity_set = LatticeAmbiguitySet.of(origin.inside.support, self.whitening, lattice, self.reach)
            self._smooth = self._smooth_interior()
            self._interior = self._smooth or self._lattice_interior()
        except EmptySet:
            raise InputError(
                "steps: the lipschitz model's ambiguity set is empty: no distribution on so coarse a lattice meets it, "
                "so every box would look robust; use more steps or the exact model"
            ) from None
        self.whitening = (
            self._smooth.ambiguity_set.whitening if self._smooth else self.whitening
        )  # the one in which atoms may move
        self._seeds = corners_around(self._interior.positions if self._interior else self._ends[:1])
        self._recent = self._seeds[:0]

    @property
    def ambiguity_set(self) -> LatticeAmbiguitySet:
        return self._ambiguity_set

    @property
    def interior(self) -> InteriorDistribution | None:
        return self._interior

    def corners(self, point: Floats) -> Floats:
        corners = self.variables.corners(point)
        corners[:, 0], corners[:, 1] = np.ceil(corners[:, 0]), np.floor(corners[:, 1])
        return corners

    def narrowing(self, point: Floats, below: float) -> Iterator[Bracket]:
        corners, weights = self.corners(point), self.weights(point)
        bracket = Bracket(weights, float(np.abs(weights).sum()) or 1.0)
        whole = self.scene(corners, weights).posed(0.0, bracket.scale)
        bracket.lower, seeds = float(whole.values.min()), self._seeds[:0]
        if self._smooth:
            self._round(bracket, dataclasses.replace(whole, ambiguity_set=self._smooth.ambiguity_set), corners, below)
            yield bracket
            if smooth := bracket.adversary:
                bracket.others.append(smooth)
                seeds = corners_around(smooth.positions[smooth.masses > SEED_MASS])
        points: MomentProblem | None = self._points(whole, np.vstack([self._first_positions(whole), seeds]))
        for _ in range(MAX_ROUNDS):
            if points is None or self.interior is None:
                break
            sdp, points = MomentSdp(points), None
            for answer in self.solver.attempts(sdp.program, SOLVED):
                solution = sdp.solution(answer.x, answer.z)
                bracket.add_adversary(self.part_adversary(whole, sdp.scene, solution.atoms, corners))
                bracket.add_dual(dual := DualBound.of(whole, solution, on_lattice=True))
                if bracket.adversary and not bracket.adversary.movable:
                    self._recent = bracket.adversary.positions[bracket.adversary.masses > SEED_MASS]
                yield bracket
                if answer.status is BackendStatus.SOLVED and (points := self._with_violated(sdp.scene, dual)):
                    break
        clock.check()
        yield bracket

    def adversary(
        self, scene: MomentProblem, atoms: RegionAtoms | None, corners: Floats, homes: Ints | None
    ) -> Adversary | None:
        """An atom between two lines counts as its region does, since it may be rounded either way."""
        movable = scene.ambiguity_set is not self._ambiguity_set
        if not (atoms and self.interior and (found := self.interior.repaired(scene, atoms, None))):
            return None
        (masses, positions, used), charge = found
        regions = scene.regions.subset(used)
        inside = regions.inside(len(corners)) > 0
        return Adversary(masses, positions, inside, regions.families, charge, movable, scene.ambiguity_set)

    def adopt(self, masses: Floats, positions: Floats, point: Floats, groups: Ints | None = None) -> Adversary | None:
        corners = self.corners(point if self._smooth else np.round(point))
        whole = self.scene(corners, self.weights(point))
        if self._smooth:
            scene = dataclasses.replace(whole, ambiguity_set=self._smooth.ambiguity_set)
            return self.adversary(scene, self._placed(scene, masses, positions, None), corners, None)
        scene = self._points(whole, np.round(positions))
        return self.adversary(scene, self._placed(scene, masses, positions, None), corners, None)

    def first_part(self, scene: MomentProblem) -> MomentProblem:
        return self._points(scene, self._first_positions(scene))

    def next_part(self, whole: MomentProblem, part: MomentProblem, solution: MomentSolution) -> MomentProblem | None:
        dual = DualBound.of(whole, solution, on_lattice=True)
        return self._with_violated(part, dual) if dual.constant < solution.constant - SOLVED else None

    def part_adversary(
        self, whole: MomentProblem, part: MomentProblem, atoms: RegionAtoms | None, corners: Floats
    ) -> Adversary | None:
        return self.adversary(part, atoms, corners, None)

    def default_constant(self, threshold: float) -> float:
        """A bound on the slope of every dual quadratic that proves the threshold, for any weights and mean.

        Whitened by Σ, the interior distribution gives mean_room·‖y‖ + moment_room·ε_Σ·tr Y ≤ V − b, with V the
        greatest value of the boxes; and the slope is at most ‖y‖ + 2·tr Y·‖t − μ‖.
        """
        whitening, interior = self._ambiguity_set.whitening, self.interior
        spare = max(0.0, float(np.maximum(self.weights(self.variables.upper), 0.0).sum()) - threshold)
        reach = np.linalg.norm(whitening.standardised(np.array(list(itertools.product(*self._ends.T)))), axis=1).max()
        rooms = []
        if interior:
            moment = interior.moment_room * self.source.covariance_scale
            rooms = [(interior.mean_room, moment), (interior.mean_room + interior.shift, moment / 2)]
        if not (slopes := [max(1 / mean, 2 * reach / moment) for mean, moment in rooms if min(mean, moment) > ROOM]):
            raise InputError("lipschitz: no constant follows from an ambiguity set without interior; give one")
        return float(spare * min(slopes) * whitening.steepness())

    def _round(self, bracket: Bracket, scene: MomentProblem, corners: Floats, below: float) -> None:
        """The SDP over whole regions. Its bracket is never closed, so any solved answer will do."""
        sdp = MomentSdp(scene)
        for answer in self.solver.attempts(sdp.program, SOLVED):
            solution = sdp.solution(answer.x, answer.z)
            bracket.add_adversary(adversary := self.adversary(scene, solution.atoms, corners, None))
            if bracket.upper >= below:
                bracket.add_dual(DualBound.of(scene, solution))
            if bracket.upper < below or (adversary and answer.status is BackendStatus.SOLVED):
                return

    def _first_positions(self, whole: MomentProblem) -> Floats:
        nearest = np.clip(np.round(self.whitening.centre), whole.regions.corners[:, 0], whole.regions.corners[:, 1])
        return np.vstack([self._seeds, self._recent, nearest])

    def _points(self, whole: MomentProblem, positions: Floats) -> MomentProblem:
        """Lattice points as regions, each with its true memberships."""
        nearest = self._nearest(whole, positions)
        corners = whole.regions.corners[nearest]
        positions, kept = np.unique(np.clip(positions, corners[:, 0], corners[:, 1]), axis=0, return_index=True)
        regions = Regions(np.stack([positions, positions], axis=1), whole.regions.labels[nearest[kept]])
        return MomentProblem.of(whole.ambiguity_set, regions, whole.values[nearest[kept]], whole.stake)

    def _with_violated(self, points: MomentProblem, dual: DualBound) -> MomentProblem | None:
        """The points, each region's most violated one and its neighbours; None if no violated one is new."""
        known, found = (
            points.regions.corners[:, 0],
            np.round(self.whitening.centre + self.whitening.unit * dual.touching),
        )
        if len(np.unique(np.vstack([known, found]), axis=0)) == len(known):
            return None
        moves = np.vstack([np.zeros(found.shape[1]), np.eye(found.shape[1]), -np.eye(found.shape[1])])
        return self._points(dual.scene, np.vstack([known, (found[:, None] + moves).reshape(-1, found.shape[1])]))

    def _smooth_interior(self) -> InteriorDistribution | None:
        with contextlib.suppress(EmptySet):
            if whitening := self.whitening.with_room_to_round():
                return find_interior(dataclasses.replace(self._ambiguity_set, whitening=whitening), self.solver)
        return None

    def _lattice_interior(self) -> InteriorDistribution | None:
        """A distribution on the lattice, by generating its points; None if the solver fails. Raises EmptySet."""
        whole = bare_scene(self._ambiguity_set)
        nearest = np.clip(self.whitening.centre, whole.regions.corners[:, 0], whole.regions.corners[:, 1])
        points: MomentProblem | None = self._points(whole, corners_around(nearest))
        for _ in range(MAX_ROUNDS):
            if points is None:
                break
            found, dual = roomiest(points, whole, self.solver, True)
            if found or dual is None:
                return found
            points = self._with_violated(points, dual)
        return None
