"""Adversaries, and their repair into the ambiguity set."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from boxdro.problems.arrays import Floats, Ints
from boxdro.relaxations.box.frame import Frame
from boxdro.relaxations.box.geometry import Geometry

# A constraint that no distribution meets with room to spare (such as at_least = 1) cannot be repaired by mixing.
# An adversary may miss it by no more than this, and is charged a multiple of what it missed.
ROUNDING = 2e-8
ROUNDING_PRICE = 10.0


@dataclass(frozen=True)
class Adversary:
    """Atoms in lattice units. Mixing in at most the share `charge` of an interior distribution puts it in the set.

    In the lipschitz model its atoms stand for their unbiased random rounding to the lattice.
    """

    masses: Floats
    positions: Floats
    members: Ints
    charge: float
    movable: bool  # whether its atoms may leave their positions, if the moments stay as they are

    def value(self, geometry: Geometry, weights: Floats) -> float:
        """An upper bound on the worst case of the boxes that it was found for."""
        return float(self.masses @ geometry.in_boxes(self.members) @ weights + self.charge * np.abs(weights).sum())


@dataclass(frozen=True)
class Interior:
    """One distribution deep inside the ambiguity set, and the room that it leaves in each constraint."""

    positions: Floats
    mean_room: float
    shift: float  # how far its mean can be moved in any direction, using half of moment_room
    moment_room: float
    row_room: Floats

    @classmethod
    def of(
        cls, geometry: Geometry, frame: Frame, masses: Floats, positions: Floats, members: Ints, distances: Floats
    ) -> Interior:
        """`distances` tell how far each atom can move along each axis without changing its memberships."""
        mean, moment = frame.usage(masses, positions)
        most = max(0.0, math.sqrt((1 + moment) / 2) - math.sqrt(max(moment, 0.0))) / frame.deviation_cost()
        shift = masses @ np.minimum((distances / frame.deviation).min(axis=1), most)
        rows = masses @ geometry.in_rows(members) - geometry.masses
        return cls(positions, frame.radius - mean, float(shift), (1 - moment) * frame.share, rows)

    def repaired(
        self, geometry: Geometry, frame: Frame, masses: Floats, positions: Floats, members: Ints, movable: bool
    ) -> Adversary | None:
        """The atoms as an adversary that is charged for its violations, or None if they cannot be paid for."""
        mean, moment = frame.usage(masses, positions)
        missed = [mean - frame.radius, moment - 1, *(geometry.masses - masses @ geometry.in_rows(members))]
        charge = 0.0
        for amount, room in zip(missed, (self.mean_room + self.shift, self.moment_room, *self.row_room), strict=True):
            if not amount <= 0:
                if room > 1e-6:
                    charge += amount / room
                elif amount <= ROUNDING:
                    charge += amount * ROUNDING_PRICE
                else:
                    return None
        return Adversary(masses, positions, members, float(charge), movable) if charge < 1 else None
