"""Adversaries, and their repair into the ambiguity set."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.relaxations.box.sources.ambiguity_set import ConfidenceRows, LatticeAmbiguitySet
from boxdro.relaxations.box.tolerances import (
    LAST_DIGITS,
    MAX_VIOLATION,
    NEAR_A_FACE,
    ON_A_FACE,
    ROOM,
    VIOLATION_PENALTY,
)
from boxdro.relaxations.box.worst_case.moment_problem import MomentProblem, RegionAtoms, clipped
from boxdro.relaxations.margins import surely_negative

FITTING_ROUNDS = 3  # of scaling the masses towards the confidence rows


@dataclass(frozen=True)
class Adversary:
    """Atoms in lattice units. Mixing in at most the share `charge` of an interior distribution puts it in the set.

    In the lipschitz model its atoms stand for their unbiased random rounding to the lattice.
    """

    masses: Floats
    positions: Floats  # [atom, axis]
    inside: Bools  # [atom, box]
    families: Ints  # [atom]: its family, which is equal for atoms in the same confidence sets
    charge: float
    movable: bool  # whether its atoms may leave their positions, if the moments stay as they are
    ambiguity_set: LatticeAmbiguitySet

    @property
    def room_lower(self) -> Floats:
        """With `room_upper`: where each atom can move, and serve the confidence sets as well as it does."""
        return self.ambiguity_set.corners[self.families, 0]

    @property
    def room_upper(self) -> Floats:
        return self.ambiguity_set.corners[self.families, 1]

    def transfer(self, givers: Ints, takers: Ints, floors: bool = True) -> Floats:
        """The most mass that the confidence rows let pass between atoms; without `floors`, only their caps."""
        rows = self.ambiguity_set.rows
        slack = self._slack
        if not floors:
            slack = np.where(rows.signs > 0, np.inf, slack)
        return rows.transfers(slack, self.families[givers], self.families[takers])

    def value(self, weights: Floats) -> float:
        """An upper bound on the worst case of the boxes that it was found for."""
        expectation = self.masses @ (self.inside @ weights)
        return float(expectation + self.charge * np.abs(weights).sum())

    @cached_property
    def _slack(self) -> Floats:
        rows = self.ambiguity_set.rows
        activities = rows.activities(self.families, self.masses)
        return np.maximum(activities - rows.masses, 0.0)


def _on_faces(problem: MomentProblem, atoms: RegionAtoms) -> RegionAtoms:
    """Puts each atom on the sides of its region that a solver has left it next to."""
    distances = problem.distances[atoms.regions]
    whitened_tolerance = np.minimum(ON_A_FACE / (atoms.masses * distances), NEAR_A_FACE * distances)
    tolerance = whitened_tolerance[:, None] * problem.ambiguity_set.whitening.unit

    corners = problem.regions.corners[atoms.regions]
    lower = corners[:, 0]
    upper = corners[:, 1]
    below = atoms.positions - lower
    above = upper - atoms.positions
    nearest_side = np.where(below < above, lower, upper)
    is_near = np.minimum(below, above) < tolerance
    positions = np.where(is_near, nearest_side, atoms.positions)
    return RegionAtoms(atoms.masses, positions, atoms.regions)


def _scaled_to_rows(rows: ConfidenceRows, families: Ints, masses: Floats) -> Floats:
    """The masses after a few rounds of iterative proportional fitting to the violated rows."""
    for _ in range(FITTING_ROUNDS):
        activities = rows.activities(families, masses)
        violated = surely_negative(activities - rows.masses, np.abs(rows.masses))
        scalable = violated & (activities * rows.masses > 0)
        if not scalable.any():
            break
        ratios = np.divide(rows.masses, activities, out=np.ones(rows.count), where=scalable)
        log_factors = rows.prices(rows.signs * np.log(ratios))[families]
        masses = masses * np.exp(log_factors.clip(-1, 1))
        masses /= masses.sum()
    return masses


def _with_mean_moved(masses: Floats, positions: Floats, corners: Floats, move: Floats, unit: Floats) -> Floats:
    """The positions after one atom on each axis has made the mean's move, as far as its region lets it."""
    below = positions - corners[:, 0]
    above = corners[:, 1] - positions
    ahead = np.where(move < 0, below, above)
    capacity = masses[:, None] * np.minimum(ahead, unit)

    # An atom that a side holds is moved only if no other can be.
    is_free = np.minimum(below, above) * masses[:, None] > np.abs(move)
    scores = capacity * np.where(is_free, 1, ROOM)
    movers = scores.argmax(axis=0)

    moved = positions.copy()
    moved[movers, np.arange(len(move))] += move / masses[movers]
    return clipped(moved, corners)


def fitted(problem: MomentProblem, atoms: RegionAtoms) -> RegionAtoms:
    """Scales the masses towards the confidence rows that they miss, then moves one atom on each axis to meet the mean.

    Mixing cannot do either where a row is tiny or an equality, or where the mean is fixed.
    """
    masses, positions, regions = atoms
    whitening = problem.ambiguity_set.whitening
    rows = problem.ambiguity_set.rows
    if rows.count:
        masses = _scaled_to_rows(rows, problem.regions.families[regions], masses)

    _, move = whitening.drift(masses, positions)
    if move.any():
        corners = problem.regions.corners[regions]
        positions = _with_mean_moved(masses, positions, corners, move, whitening.unit)
    return RegionAtoms(masses, positions, regions)


@dataclass(frozen=True)
class InteriorDistribution:
    """One distribution deep inside the ambiguity set (a Slater point), and the room it leaves in each constraint."""

    ambiguity_set: LatticeAmbiguitySet
    masses: Floats
    positions: Floats
    families: Ints
    mean_room: float  # the radius less the distance of its mean from μ
    shift: float  # how many deviations its mean can be moved in any direction, using half of moment_room
    axis_shifts: Floats  # the same on each axis, in lattice units
    moment_room: float  # the share of the second moment's budget that it leaves
    row_room: Floats  # the slack of each confidence row

    @classmethod
    def of(cls, problem: MomentProblem, atoms: RegionAtoms) -> InteriorDistribution:
        masses, positions, regions = atoms
        ambiguity_set = problem.ambiguity_set
        whitening = ambiguity_set.whitening
        rows = ambiguity_set.rows
        families = problem.regions.families[regions]
        mean_distance, _ = whitening.drift(masses, positions)
        usage = whitening.usage(masses, positions)

        # An atom can move until it meets a side of its region, or until the root of the usage has grown by `spare`.
        allowed_root = math.sqrt((1 + usage) / 2)
        spare = max(0.0, allowed_root - math.sqrt(max(usage, 0.0)))
        corners = problem.regions.corners[regions]
        to_sides = np.minimum(positions - corners[:, 0], corners[:, 1] - positions)
        moves = (to_sides / whitening.deviation).min(axis=1, initial=spare / whitening.deviation_cost())
        axis_moves = np.minimum(to_sides, spare / whitening.axis_costs())

        moment_room = (1 - usage) * whitening.budget_share
        row_room = rows.activities(families, masses) - rows.masses
        return cls(
            ambiguity_set=ambiguity_set,
            masses=masses,
            positions=positions,
            families=families,
            mean_room=whitening.radius - mean_distance,
            shift=float(masses @ moves),
            axis_shifts=masses @ axis_moves,
            moment_room=moment_room,
            row_room=row_room,
        )

    @property
    def has_room(self) -> bool:
        """Whether every constraint but the equalities has room. Then the set lies in no face that is not yet known."""
        ambiguity_set = self.ambiguity_set
        corners = ambiguity_set.corners
        flat_axes = (corners == corners[0, 0]).all(axis=(0, 1))
        can_shift = self.axis_shifts > ROOM * ambiguity_set.whitening.unit
        mean_has_room = self.mean_room > ROOM or can_shift[~flat_axes].all()
        if not (mean_has_room and self.moment_room > ROOM):
            return False
        equalities = ambiguity_set.rows.sizes == 0
        return bool((self._rows_with_room | equalities).all())

    @property
    def least_room(self) -> float:
        in_the_moments = min(self.mean_room, self.moment_room)
        return float(self.row_room.min(initial=in_the_moments))

    def regions_in(self, problem: MomentProblem) -> Ints:
        """For each atom, a region of its family that holds it, of the least value."""
        atom_of_region = self._atom_of_family[problem.regions.families]
        positions = self.positions[atom_of_region]
        corners = problem.regions.corners
        within = (corners[:, 0] <= positions) & (positions <= corners[:, 1])
        holding = np.flatnonzero(within.all(axis=1) & (atom_of_region >= 0))

        order = np.lexsort((problem.values[holding], atom_of_region[holding]))
        by_atom_and_value = holding[order]
        atoms = np.arange(len(self.masses))
        firsts = atom_of_region[by_atom_and_value].searchsorted(atoms)
        return by_atom_and_value[firsts]

    def repaired(
        self, problem: MomentProblem, atoms: RegionAtoms, interior_regions: Ints | None
    ) -> tuple[RegionAtoms, float] | None:
        """The atoms mixed with as much of the interior as brings them into the set, and the charge for what is left.

        Without `interior_regions` nothing is mixed, and the share is charged too. None if the atoms are beyond repair.
        """
        whitening = problem.ambiguity_set.whitening
        rows = self.ambiguity_set.rows
        atoms = fitted(problem, _on_faces(problem, atoms))
        share = 0.0  # of the interior, that mends the constraints in which it has room
        charge = 0.0
        violation = 0.0  # of the other constraints

        mean_distance, move = whitening.drift(atoms.masses, atoms.positions)
        if not math.isfinite(mean_distance):
            return None
        if mean_distance > whitening.radius:
            if self.mean_room > ROOM:
                mean_excess = mean_distance - whitening.radius
                share = mean_excess / (mean_excess + self.mean_room)
            else:
                charge, violation = self._cost_of_moving_mean(move)

        moment_excess = whitening.usage(atoms.masses, atoms.positions) - 1
        if moment_excess > 0 and self.moment_room > ROOM:
            share = max(share, moment_excess / (moment_excess + self.moment_room))
        else:
            violation += max(moment_excess, 0.0)

        if rows.count:
            activities = rows.activities(problem.regions.families[atoms.regions], atoms.masses)
            shortfalls = np.maximum(rows.masses - activities, 0.0)
            mendable = self._rows_with_room
            shares = shortfalls[mendable] / (shortfalls + self.row_room)[mendable]
            share = shares.max(initial=share)
            violation += shortfalls[~mendable].sum()

        charge += VIOLATION_PENALTY * violation
        if interior_regions is None:
            charge += share
        if violation > MAX_VIOLATION or not charge < 1:
            return None
        if share and interior_regions is not None:
            atoms = self._mixed(problem, atoms, interior_regions, share)
        return atoms, float(charge)

    def _cost_of_moving_mean(self, move: Floats) -> tuple[float, float]:
        """The share of a shifted interior that would make this move, and the violation on axes where none can."""
        share = 0.0
        violation = 0.0
        for length, shift, unit, noise in zip(np.abs(move).tolist(), *self._mean_scales, strict=True):
            if not length > noise:
                continue
            if shift > 0:
                share += length / shift
            else:
                violation += length / unit
        return share, violation

    def _mixed(self, problem: MomentProblem, atoms: RegionAtoms, interior_regions: Ints, share: float) -> RegionAtoms:
        """Two atoms in one region are joined at their centre of mass, which only lowers the second moment."""
        region_count = len(problem.values)
        dimension = atoms.positions.shape[1]

        added = share * self.masses
        masses = np.zeros(region_count)
        masses[atoms.regions] = (1 - share) * atoms.masses
        masses[interior_regions] += added

        positions = np.empty((region_count, dimension))
        positions[interior_regions] = self.positions
        positions[atoms.regions] = atoms.positions
        pull = added / masses[interior_regions]
        positions[interior_regions] += (self.positions - positions[interior_regions]) * pull[:, None]

        used = np.flatnonzero(masses)
        corners = problem.regions.corners[used]
        return RegionAtoms(masses[used], clipped(positions[used], corners), used)

    @cached_property
    def _rows_with_room(self) -> Bools:
        sizes = self.ambiguity_set.rows.sizes
        return (self.row_room > ROOM * sizes) & (sizes > 0)

    @cached_property
    def _mean_scales(self) -> list[list[float]]:
        """On each axis: how far the mean can be shifted, the whitening's unit, and the rounding of a mean."""
        whitening = self.ambiguity_set.whitening
        shifts = self.axis_shifts
        noise = LAST_DIGITS * (np.abs(whitening.centre) + np.minimum(shifts, whitening.unit))
        # A solver leaves a trace of room to shift where there is none; without rows no solver was asked.
        if self.ambiguity_set.rows.count:
            shifts = shifts * (shifts > ROOM * whitening.unit)
        return [shifts.tolist(), whitening.unit.tolist(), noise.tolist()]

    @cached_property
    def _atom_of_family(self) -> Ints:
        """−1 for a family without an atom."""
        atoms = np.full(len(self.ambiguity_set.corners), -1)
        atoms[self.families] = np.arange(len(self.families))
        return atoms
