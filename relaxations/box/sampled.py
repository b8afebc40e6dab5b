"""The lipschitz model: the worst case over distributions on the lattice, held against b + L‖δ‖₂."""

from __future__ import annotations

import contextlib
import math

import numpy as np

from boxdro.problems import limits
from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.errors import InputError
from boxdro.relaxations.box.adversary import Adversary, Interior
from boxdro.relaxations.box.geometry import Geometry
from boxdro.relaxations.box.interior import MAX_ROUNDS, EmptySet, corners_around, find_interior, find_lattice_interior
from boxdro.relaxations.box.moment_sdp import Dual, MomentSdp
from boxdro.relaxations.box.regions import Regions
from boxdro.relaxations.box.worst_case import TOLERANCE, Bracket, WorstCase, weight_scale


class SampledWorstCase(WorstCase):
    """One SDP over whole regions, with room left to round its atoms, brackets the worst case to order δ².

    Only where that does not decide are lattice points generated, as they are violated.
    """

    def __init__(self, exact: WorstCase, constant: float | None) -> None:
        self.variables, self.solver, self.frame = exact.variables, exact.solver, exact.frame
        lattice = self.variables.lattice
        if (lines := math.prod(steps + 1 for steps in sorted(lattice.steps)[:-1])) > limits.LATTICE_LINES:
            raise InputError(
                f"steps: the lipschitz model would scan {lines:,} lattice lines, over the limit of "
                f"{limits.LATTICE_LINES:,}; use fewer steps or the exact model"
            )
        self.geometry = Geometry(self.variables, sampled=True)
        self._roundable = self.frame.with_room_to_round()
        self.interior = self._find_interior()
        self.movable_frame = self._roundable or self.frame
        self._seeds = corners_around(self.interior.positions if self.interior else np.zeros((1, len(lattice.steps))))
        self._recent = self._seeds[:0]
        self.constant = self._default_constant() if constant is None else float(constant)
        self.margin = self.constant * lattice.diagonal
        self.threshold = exact.threshold + self.margin

    def bracket(self, point: Floats, below: float = -math.inf, above: float = math.inf) -> Bracket:
        weights = self.variables.weights(point)
        bracket, regions = Bracket(weight_scale(weights)), self.geometry.regions(point)
        values, positions = self.values(regions, point, bracket.scale), self.start(point).lower
        if self._roundable:
            self._narrow(bracket, self._roundable, regions, point, below, above, tries=1)
            if bracket.settles(below, above):
                return bracket
            if smooth := bracket.adversary:
                bracket.others.append(smooth)
                positions = np.vstack([positions, corners_around(smooth.positions[smooth.masses > 1e-6])])
        points: Regions | None = self.geometry.points(np.unique(positions, axis=0), point)
        for _ in range(MAX_ROUNDS):
            if points is None or self.interior is None:
                break
            sdp, points = MomentSdp(self.geometry, self.frame, points, self.values(points, point, bracket.scale)), None
            for solution in self.solver.attempts(sdp.program, TOLERANCE):
                bracket.add_adversary(self.adversary(sdp, solution.z, False), self.geometry, weights)
                bracket.add_dual(dual := sdp.dual(solution.x, regions, values, on_lattice=True))
                if bracket.settles(below, above) or (points := self._with_violated(sdp, dual, point)):
                    break
        if bracket.adversary and not bracket.adversary.movable:
            self._recent = bracket.adversary.positions[bracket.adversary.masses > 1e-6]
        return bracket

    def start(self, point: Floats) -> Regions:
        regions = self.geometry.regions(point)
        nearest = np.clip(np.round(self.frame.centre), regions.lower, regions.upper)
        return self.geometry.points(np.unique(np.vstack([self._seeds, self._recent, nearest]), axis=0), point)

    def refined(self, sdp: MomentSdp, x: Floats, point: Floats, scale: float) -> Regions | None:
        regions = self.geometry.regions(point)
        dual = sdp.dual(x, regions, self.values(regions, point, scale), on_lattice=True)
        return self._with_violated(sdp, dual, point) if dual.constant < x[0] - TOLERANCE else None

    def adopt(self, masses: Floats, positions: Floats, members: Ints, point: Floats) -> Adversary | None:
        if self._roundable:
            return self._placed(masses, positions, members, point, self._roundable, True)
        return self._placed(masses, np.round(positions), members, np.round(point), self.frame, False)

    def _with_violated(self, sdp: MomentSdp, dual: Dual, point: Floats) -> Regions | None:
        """The SDP's points, each region's most violated one and its neighbours; None if no violated one is new."""
        known, found = sdp.regions.lower, np.round(dual.touching + self.frame.centre)
        if len(np.unique(np.vstack([known, found]), axis=0)) == len(known):
            return None
        moves = np.vstack([np.zeros(found.shape[1]), np.eye(found.shape[1]), -np.eye(found.shape[1])])
        near = np.clip((found[:, None] + moves).reshape(-1, found.shape[1]), 0, self.geometry.steps)
        return self.geometry.points(np.unique(np.vstack([known, near]), axis=0), point)

    def _find_interior(self) -> Interior | None:
        with contextlib.suppress(EmptySet):
            if self._roundable and (found := find_interior(self.geometry, self._roundable, self.solver)):
                return found
        self._roundable = None
        try:
            return find_lattice_interior(self.geometry, self.frame, self.solver)
        except EmptySet:
            raise InputError(
                "steps: the lipschitz model's ambiguity set is empty: no distribution on so coarse a lattice meets it, "
                "so every box would look robust; use more steps or the exact model"
            ) from None

    def _default_constant(self) -> float:
        """A bound on the slope of every dual quadratic that proves the threshold, for any weights and mean.

        Whitened by Σ, the interior distribution gives mean_room·‖y‖ + moment_room·ε_Σ·tr Y ≤ V − b, with V the
        greatest value of the boxes; and the slope is at most ‖y‖ + 2·tr Y·‖t − μ‖.
        """
        problem, frame, interior = self.variables.problem, self.frame, self.interior
        spare = max(0.0, sum(max(box.weight_range[1], 0.0) for box in problem.boxes) - problem.threshold)
        corners = corners_around(np.full((1, problem.dimension), 0.5)) * self.geometry.steps
        reach = np.linalg.norm(frame.whitened(corners) / frame.root.diagonal(), axis=1).max()
        rooms = []
        if interior:
            moment = interior.moment_room * problem.ambiguity.covariance_scale
            rooms = [(interior.mean_room, moment), (interior.mean_room + interior.shift, moment / 2)]
        if not (slopes := [max(1 / mean, 2 * reach / moment) for mean, moment in rooms if min(mean, moment) > 1e-7]):
            raise InputError("lipschitz: no constant follows from an ambiguity set without interior; give one")
        whitener = frame.inverse / frame.root.diagonal()[:, None] / frame.widths
        return float(spare * min(slopes) * np.linalg.norm(whitener, 2))
