"""The worst case of given boxes, bracketed by an adversary from above and a dual from below."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.errors import InputError
from boxdro.problems.variables import Variables
from boxdro.relaxations.box.adversary import Adversary
from boxdro.relaxations.box.frame import Frame
from boxdro.relaxations.box.geometry import Geometry
from boxdro.relaxations.box.interior import EmptySet, find_interior
from boxdro.relaxations.box.moment_sdp import Dual, MomentSdp
from boxdro.relaxations.box.regions import Regions
from boxdro.relaxations.conic.solver import Solver

TOLERANCE = 1e-9  # asked of the back end
ACCURACY = 1e-7  # a bracket this narrow, for weights of total size 1, is not solved again


def weight_scale(weights: Floats) -> float:
    return float(np.abs(weights).sum()) or 1.0


@dataclass
class Bracket:
    """What is known of one worst case. Both ends are checked; neither rests on a back end's status."""

    scale: float
    lower: float = -math.inf
    upper: float = math.inf
    dual: Dual | None = None  # for the weights divided by `scale`
    adversary: Adversary | None = None  # the one that attains `upper`
    others: list[Adversary] = field(default_factory=list)  # further ones worth pooling

    def add_adversary(self, adversary: Adversary | None, geometry: Geometry, weights: Floats) -> None:
        if adversary and (value := adversary.value(geometry, weights)) < self.upper:
            self.upper, self.adversary = value, adversary

    def add_dual(self, dual: Dual) -> None:
        if dual.bound * self.scale > self.lower:
            self.lower, self.dual = dual.bound * self.scale, dual

    def settles(self, below: float, above: float) -> bool:
        return self.upper < below or self.lower > above or self.upper - self.lower <= ACCURACY * self.scale


class WorstCase:
    """The exact model: distributions anywhere on the domain."""

    def __init__(self, variables: Variables, solver: Solver) -> None:
        self.variables, self.solver = variables, solver
        self.geometry = Geometry(variables, sampled=False)
        self.frame = Frame(variables.problem, variables.lattice)
        self.movable_frame = self.frame  # the one in which adversaries whose atoms may move are found
        self.threshold = variables.problem.threshold
        try:
            self.interior = find_interior(self.geometry, self.frame, solver)
        except EmptySet:
            raise InputError(
                "ambiguity: the ambiguity set is empty: no distribution on the domain has this mean and covariance"
                + " and meets the confidence sets" * bool(len(self.geometry.masses))
                + ", so every box would look robust"
            ) from None

    def bracket(self, point: Floats, below: float = -math.inf, above: float = math.inf) -> Bracket:
        """Solves until the worst case at a point is known to lie under `below`, over `above`, or to full accuracy."""
        bracket = Bracket(weight_scale(self.variables.weights(point)))
        self._narrow(bracket, self.frame, self.geometry.regions(point), point, below, above)
        return bracket

    def start(self, point: Floats) -> Regions:
        """The regions of a first SDP at a point."""
        return self.geometry.regions(point)

    def refined(self, sdp: MomentSdp, x: Floats, point: Floats, scale: float) -> Regions | None:
        """More regions, if a solution for the weights divided by `scale` shows that some were missing."""
        return None

    def values(self, regions: Regions, point: Floats, scale: float) -> Floats:
        return self.geometry.in_boxes(regions.members) @ self.variables.weights(point) / scale

    def adversary(self, sdp: MomentSdp, z: Floats, movable: bool) -> Adversary | None:
        if self.interior is None or not (atoms := sdp.atoms(z)):
            return None
        masses, positions, used = atoms
        return self.interior.repaired(self.geometry, sdp.frame, masses, positions, sdp.regions.members[used], movable)

    def adopt(self, masses: Floats, positions: Floats, members: Ints, point: Floats) -> Adversary | None:
        """Atoms from another lattice or problem, put back into the regions of a point and checked afresh."""
        return self._placed(masses, positions, members, point, self.frame, True)

    def _placed(
        self, masses: Floats, positions: Floats, members: Ints, point: Floats, frame: Frame, movable: bool
    ) -> Adversary | None:
        if self.interior is None:
            return None
        regions = self.geometry.regions(point)
        options = np.minimum(np.maximum(positions[:, None], regions.lower), regions.upper)
        moves = (np.abs(options - positions[:, None]) / self.geometry.steps).max(axis=2)
        nearest = (moves + (members[:, None] != regions.members)).argmin(axis=1)
        positions = options[np.arange(len(masses)), nearest]
        return self.interior.repaired(self.geometry, frame, masses, positions, regions.members[nearest], movable)

    def _narrow(
        self,
        bracket: Bracket,
        frame: Frame,
        regions: Regions,
        point: Floats,
        below: float,
        above: float,
        tries: int = 9,
    ) -> None:
        values, weights = self.values(regions, point, bracket.scale), self.variables.weights(point)
        sdp = MomentSdp(self.geometry, frame, regions, values)
        for attempt, solution in enumerate(self.solver.attempts(sdp.program, TOLERANCE), 1):
            bracket.add_adversary(self.adversary(sdp, solution.z, True), self.geometry, weights)
            # Without an interior point the set may be empty, and then a dual proves nothing of use.
            if bracket.upper >= below and self.interior is not None:
                bracket.add_dual(sdp.dual(solution.x, regions, values))
            if bracket.settles(below, above) or attempt == tries:
                return
