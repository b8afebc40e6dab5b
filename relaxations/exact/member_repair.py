"""Moves a distribution that is nearly in an ambiguity set into it. What it proposes is checked, and is not trusted."""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction
from operator import mul

from boxdro.problems import clock
from boxdro.relaxations.exact.member import ExactAmbiguitySet, ExactDistribution, total_masses
from boxdro.relaxations.exact.rational import (
    Equations,
    Vector,
)
from boxdro.relaxations.exact.tolerances import TIGHT

MOST_REPAIRS = 8  # rounds, each of which puts more confidence sets on a bound


def repaired_member(ambiguity_set: ExactAmbiguitySet, near: ExactDistribution) -> ExactDistribution | None:
    """A member that differs from a near one by as much as its equalities and tight bounds are missed, or None."""
    for candidate in _MemberRepair(ambiguity_set, near).candidates():
        if ambiguity_set.contains(candidate):
            return candidate.without_massless_atoms()
    return None


class _MemberRepair:
    """Proposes distributions close to a `near` one that meet its equalities and tight bounds exactly.

    `ExactAmbiguitySet.contains` checks each of them, so nothing here has to be trusted.
    """

    def __init__(self, ambiguity_set: ExactAmbiguitySet, near: ExactDistribution) -> None:
        self._ambiguity_set = ambiguity_set
        self._near = near
        self._ranks = ambiguity_set.ranks(near.positions)
        self._atoms_in_sets = ambiguity_set.atoms_in_sets(self._ranks)
        self._fixed_masses: dict[int, Fraction] = {}  # the bound that a confidence set is put on, by the set's index

        # For each axis on which the mean is fixed, the atom that moves to meet it. Without one, the masses change.
        self._movers: list[int | None] = []
        if not ambiguity_set.source.mean_radius:
            self._movers = [self._atom_to_move(axis) for axis in range(len(ambiguity_set.mean))]

    def candidates(self) -> Iterator[ExactDistribution]:
        """Each one also fixes the masses of the confidence sets that the one before left tight or violated."""
        candidate = self._near
        for repairs in range(MOST_REPAIRS):
            tight_bounds = self._tight_bounds(candidate.masses)
            if repairs and not tight_bounds:
                return
            for _, index, bound in sorted(tight_bounds):
                self._fixed_masses[index] = bound
            candidate = self._repaired()
            yield candidate

    def _tight_bounds(self, masses: Vector) -> list[tuple[float, int, Fraction]]:
        """The slack, the set's index and the bound, for each tight or violated bound of a set that is not yet fixed."""
        tight_bounds = []
        for index, mass in enumerate(total_masses(masses, self._atoms_in_sets)):
            if index in self._fixed_masses or not self._atoms_in_sets[index]:
                continue
            least, greatest = self._ambiguity_set.mass_ranges[index]
            for sign, bound in ((1, least), (-1, greatest)):
                slack = sign * float(mass - bound)
                if slack < TIGHT * float(min(bound, 1 - bound)):
                    tight_bounds.append((slack, index, bound))
        return tight_bounds

    def _repaired(self) -> ExactDistribution:
        masses = list(self._near.masses)
        for atom, change in self._mass_changes().items():
            masses[atom] += change

        positions = [list(position) for position in self._near.positions]
        for axis, mover in enumerate(self._movers):
            if mover is None or not masses[mover]:
                continue
            coordinates = [position[axis] for position in positions]
            residual = self._ambiguity_set.mean[axis] - sum(map(mul, masses, coordinates))
            positions[mover][axis] += residual / masses[mover]
        return ExactDistribution(masses, positions)

    def _mass_changes(self) -> dict[int, Fraction]:
        """Changes to the heaviest masses that meet the fixed masses, a total of 1, and the mean where no atom moves."""
        masses, positions = self._near
        equations = Equations(preference=list(map(float, masses)))

        targets = [(self._atoms_in_sets[index], bound) for index, bound in self._fixed_masses.items()]
        all_atoms = list(range(len(masses)))
        targets.append((all_atoms, Fraction(1)))
        for atoms, target in targets:
            clock.check()
            (total,) = total_masses(masses, [atoms])
            equations.add(dict.fromkeys(atoms, Fraction(1)), target - total)

        for axis, mover in enumerate(self._movers):
            if mover is None:
                coordinates = [position[axis] for position in positions]
                residual = self._ambiguity_set.mean[axis] - sum(map(mul, masses, coordinates))
                equations.add(dict(enumerate(coordinates)), residual)
        return equations.solution()

    def _atom_to_move(self, axis: int) -> int | None:
        """The atom that can shift the mean furthest either way without crossing an edge, if that is far enough."""
        edges = [-math.inf, *map(float, self._ambiguity_set.edges[axis]), math.inf]
        deviation = math.sqrt(self._ambiguity_set.source.covariance[axis][axis])
        best_atom = None
        best_shift = 0.0
        for atom, (mass, position) in enumerate(zip(*self._near, strict=True)):
            rank = self._ranks[atom][axis]
            if rank % 2 == 0:
                continue  # it is on an edge
            below = edges[(rank + 1) // 2]
            above = edges[(rank + 3) // 2]
            coordinate = float(position[axis])
            shift = float(mass) * min(coordinate - below, above - coordinate, deviation)
            least_useful = TIGHT * min(above - below, deviation)
            if shift > max(best_shift, least_useful):
                best_atom = atom
                best_shift = shift
        return best_atom
