"""Adversaries, and their repair into the ambiguity set."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.relaxations.box.sources.ambiguity_set import LatticeAmbiguitySet
from boxdro.relaxations.box.tolerances import FORGIVEN, FORGIVEN_PRICE, LAST_DIGITS, NEAR_A_FACE, ON_A_FACE, ROOM
from boxdro.relaxations.box.worst_case.moment_problem import MomentProblem, RegionAtoms
from boxdro.relaxations.margins import surely_negative

FITTING_ROUNDS = 3


@dataclass(frozen=True)
class Adversary:
    """Atoms in lattice units. Mixing in at most the share `charge` of an interior distribution puts it in the set.

    In the lipschitz model its atoms stand for their unbiased random rounding to the lattice.
    """

    masses: Floats
    positions: Floats
    inside: Bools  # [atom, box]
    groups: Ints  # equal for atoms in the same confidence sets
    charge: float
    movable: bool  # whether its atoms may leave their positions, if the moments stay as they are
    ambiguity_set: LatticeAmbiguitySet

    @property
    def room_lower(self) -> Floats:
        """With `room_upper`: where each atom can move, and serve the confidence sets as well as it does."""
        return self.ambiguity_set.corners[self.groups, 0]

    @property
    def room_upper(self) -> Floats:
        return self.ambiguity_set.corners[self.groups, 1]

    def transfer(self, givers: Ints, takers: Ints, floors: bool = True) -> Floats:
        """The most mass that the confidence rows let pass between atoms; without `floors`, only their caps."""
        slack = self._slack if floors else np.where(self.ambiguity_set.rows.signs > 0, np.inf, self._slack)
        return self.ambiguity_set.rows.transfers(slack, self.groups[givers], self.groups[takers])

    def value(self, weights: Floats) -> float:
        """An upper bound on the worst case of the boxes that it was found for."""
        return float(self.masses @ (self.inside @ weights) + self.charge * np.abs(weights).sum())

    @cached_property
    def _slack(self) -> Floats:
        return np.maximum(
            self.ambiguity_set.rows.totals(self.groups, self.masses) - self.ambiguity_set.rows.masses, 0.0
        )


def on_faces(scene: MomentProblem, atoms: RegionAtoms) -> RegionAtoms:
    """Puts each atom on the sides of its region that a solver has left it next to."""
    corners, distances = scene.regions.corners[atoms.regions], scene.distances[atoms.regions]
    near = np.minimum(ON_A_FACE / (atoms.masses * distances), NEAR_A_FACE * distances)[:, None]
    below, above = atoms.positions - corners[:, 0], corners[:, 1] - atoms.positions
    nearest = np.where(below < above, corners[:, 0], corners[:, 1])
    held = np.minimum(below, above) < near * scene.ambiguity_set.whitening.unit
    return RegionAtoms(atoms.masses, np.where(held, nearest, atoms.positions), atoms.regions)


def fitted(scene: MomentProblem, atoms: RegionAtoms) -> RegionAtoms:
    """Scales the masses towards the confidence rows that they miss, then moves one atom on each axis to meet the mean.

    Mixing cannot do either where a row is tiny or an equality, or where the mean is fixed.
    """
    (masses, positions, regions), whitening, rows = atoms, scene.ambiguity_set.whitening, scene.ambiguity_set.rows
    families = scene.regions.families[regions]
    for _ in range(FITTING_ROUNDS * bool(rows.count)):
        totals = rows.totals(families, masses)
        missed = surely_negative(totals - rows.masses, np.abs(rows.masses)) & (totals * rows.masses > 0)
        if not missed.any():
            break
        ratios = np.divide(rows.masses, totals, out=np.ones(rows.count), where=missed)
        masses = masses * np.exp(rows.prices(rows.signs * np.log(ratios))[families].clip(-1, 1))
        masses /= masses.sum()
    _, move = whitening.drift(masses, positions)
    if move.any():
        corners = scene.regions.corners[regions]
        below, above, weights = positions - corners[:, 0], corners[:, 1] - positions, masses[:, None]
        room = weights * np.minimum(np.where(move < 0, below, above), whitening.unit)
        # An atom that a side holds is moved only if no other can be.
        movers = (room * np.where(np.minimum(below, above) * weights > np.abs(move), 1, ROOM)).argmax(axis=0)
        positions = positions.copy()
        positions[movers, np.arange(len(move))] += move / masses[movers]
        positions = np.minimum(np.maximum(positions, corners[:, 0]), corners[:, 1])
    return RegionAtoms(masses, positions, regions)


@dataclass(frozen=True)
class InteriorDistribution:
    """One distribution deep inside the ambiguity set, and the room that it leaves in each constraint."""

    ambiguity_set: LatticeAmbiguitySet
    masses: Floats
    positions: Floats
    families: Ints
    mean_room: float
    shift: float  # how many deviations its mean can be moved in any direction, using half of moment_room
    leeway: Floats  # the same on each axis, in lattice units
    moment_room: float
    row_room: Floats

    @classmethod
    def of(cls, scene: MomentProblem, atoms: RegionAtoms) -> InteriorDistribution:
        ambiguity_set, (masses, positions, regions) = scene.ambiguity_set, atoms
        whitening, corners, families = (
            ambiguity_set.whitening,
            scene.regions.corners[regions],
            scene.regions.families[regions],
        )
        (mean, _), moment = whitening.drift(masses, positions), whitening.usage(masses, positions)
        spare = max(0.0, math.sqrt((1 + moment) / 2) - math.sqrt(max(moment, 0.0)))
        distances = np.minimum(positions - corners[:, 0], corners[:, 1] - positions)
        shift = float(
            masses @ (distances / whitening.deviation).min(axis=1, initial=spare / whitening.deviation_cost())
        )
        leeway = masses @ np.minimum(distances, spare / whitening.axis_costs())
        rooms = (1 - moment) * whitening.share, ambiguity_set.rows.totals(families, masses) - ambiguity_set.rows.masses
        return cls(ambiguity_set, masses, positions, families, whitening.radius - mean, shift, leeway, *rooms)

    @property
    def has_room(self) -> bool:
        """Whether every constraint but the equalities has room. Then the set lies in no face but those of its space."""
        whitening, flat = (
            self.ambiguity_set.whitening,
            (self.ambiguity_set.corners == self.ambiguity_set.corners[0, 0]).all(axis=(0, 1)),
        )
        mean = self.mean_room > ROOM or (self.leeway > ROOM * whitening.unit)[~flat].all()
        return bool(mean and self.moment_room > ROOM and (self.roomy_rows | (self.ambiguity_set.rows.sizes == 0)).all())

    @property
    def least_room(self) -> float:
        return float(self.row_room.min(initial=min(self.mean_room, self.moment_room)))

    @cached_property
    def roomy_rows(self) -> Bools:
        sizes = self.ambiguity_set.rows.sizes
        return (self.row_room > ROOM * sizes) & (sizes > 0)

    def homes(self, scene: MomentProblem) -> Ints:
        """For each atom, a region of its family that holds it, of the least value."""
        atoms = self._atom_of_family[scene.regions.families]
        positions, corners = self.positions[atoms], scene.regions.corners
        holding = np.flatnonzero(
            ((corners[:, 0] <= positions) & (positions <= corners[:, 1])).all(axis=1) & (atoms >= 0)
        )
        holding = holding[np.lexsort((scene.values[holding], atoms[holding]))]
        return holding[atoms[holding].searchsorted(np.arange(len(self.masses)))]

    def repaired(
        self, scene: MomentProblem, atoms: RegionAtoms, homes: Ints | None
    ) -> tuple[RegionAtoms, float] | None:
        """The atoms mixed with as much of the interior as brings them into the set, and the charge for what is left.

        Without `homes` the share is charged too. None if the atoms are beyond repair.
        """
        atoms, whitening, rows = (
            fitted(scene, on_faces(scene, atoms)),
            scene.ambiguity_set.whitening,
            self.ambiguity_set.rows,
        )
        (mean, move), share, charge, unpaid = whitening.drift(atoms.masses, atoms.positions), 0.0, 0.0, 0.0
        if not math.isfinite(mean):
            return None
        if mean > whitening.radius and self.mean_room > ROOM:
            share = (mean - whitening.radius) / (mean - whitening.radius + self.mean_room)
        elif mean > whitening.radius:
            for length, leeway, unit, noise in zip(np.abs(move).tolist(), *self._mean_scales, strict=True):
                if length > noise and leeway > 0:
                    charge += length / leeway
                elif length > noise:
                    unpaid += length / unit
        if (crowded := whitening.usage(atoms.masses, atoms.positions) - 1) > 0 and self.moment_room > ROOM:
            share = max(share, crowded / (crowded + self.moment_room))
        else:
            unpaid += max(crowded, 0.0)
        if rows.count:
            missed = np.maximum(rows.masses - rows.totals(scene.regions.families[atoms.regions], atoms.masses), 0.0)
            roomy = self.roomy_rows
            share = (missed[roomy] / (missed + self.row_room)[roomy]).max(initial=share)
            unpaid += missed[~roomy].sum()
        charge = float(charge + FORGIVEN_PRICE * unpaid + (share if homes is None else 0.0))
        if unpaid > FORGIVEN or not charge < 1:
            return None
        return (self._mixed(scene, atoms, homes, share) if share and homes is not None else atoms), charge

    def _mixed(self, scene: MomentProblem, atoms: RegionAtoms, homes: Ints, share: float) -> RegionAtoms:
        """Two atoms in one region are joined at their centre of mass, which only lowers the second moment."""
        masses, positions = np.zeros(len(scene.values)), np.empty((len(scene.values), atoms.positions.shape[1]))
        positions[homes], added = self.positions, share * self.masses
        positions[atoms.regions], masses[atoms.regions] = atoms.positions, (1 - share) * atoms.masses
        masses[homes] += added
        positions[homes] += (self.positions - positions[homes]) * (added / masses[homes])[:, None]
        corners = scene.regions.corners[used := np.flatnonzero(masses)]
        return RegionAtoms(masses[used], np.minimum(np.maximum(positions[used], corners[:, 0]), corners[:, 1]), used)

    @cached_property
    def _mean_scales(self) -> list[list[float]]:
        """On each axis: the leeway, the frame's unit, and the rounding of a mean."""
        whitening = self.ambiguity_set.whitening
        noise = LAST_DIGITS * (np.abs(whitening.centre) + np.minimum(self.leeway, whitening.unit))
        # A solver leaves a trace of leeway where there is none; without rows no solver was asked.
        leeway = self.leeway * ((self.leeway > ROOM * whitening.unit) | (not self.ambiguity_set.rows.count))
        return [leeway.tolist(), whitening.unit.tolist(), noise.tolist()]

    @cached_property
    def _atom_of_family(self) -> Ints:
        atoms = np.full(len(self.ambiguity_set.corners), -1)
        atoms[self.families] = np.arange(len(self.families))
        return atoms
