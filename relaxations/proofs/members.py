"""Reads a proof's distributions, and checks that they lie in their ambiguity set."""

from __future__ import annotations

import itertools
from fractions import Fraction
from operator import mul
from typing import Any

from boxdro.relaxations.exact.member import ExactAmbiguitySet, ExactDistribution
from boxdro.relaxations.exact.rational import Vector, common_denominator, is_semidefinite, require, scaled_integers
from boxdro.relaxations.proofs.fields import entries, rational


def read_atoms(field: Any, dimension: int) -> ExactDistribution:
    """Each atom is a list of its mass and its coordinates. The masses need not add up to 1."""
    atoms: list[Any] = [list(map(rational, entries(atom, 1 + dimension))) for atom in entries(field)]
    require(atoms, "a distribution has no atoms")
    masses = [atom[0] for atom in atoms]
    require(min(masses) >= 0, "an atom has a negative mass")
    return ExactDistribution(masses, [atom[1:] for atom in atoms])


def read_member(field: Any, ambiguity_set: ExactAmbiguitySet) -> ExactDistribution:
    member = read_atoms(field, len(ambiguity_set.mean))
    require(ambiguity_set.contains(member), "a distribution is not in its ambiguity set")
    return member


class MemberPart:
    """Some atoms of a member. It stays a member if they give way to a *substitute*, as other parts may at once."""

    def __init__(self, atoms: ExactDistribution, ambiguity_set: ExactAmbiguitySet) -> None:
        self._ambiguity_set = ambiguity_set
        self._totals, self._second_moment = self._summary(atoms)

    def read_substitute(self, field: Any) -> ExactDistribution:
        """It has the part's mass, its mass in each confidence set and its mean, and no greater a second moment."""
        substitute = read_atoms(field, len(self._ambiguity_set.mean))
        totals, second_moment = self._summary(substitute)
        require(totals == self._totals, "a substitute changes a mass or the mean")

        spare = []
        for allowed_row, row in zip(self._second_moment, second_moment, strict=True):
            spare.append([allowed - entry for allowed, entry in zip(allowed_row, row, strict=True)])
        require(is_semidefinite(spare), "a substitute has too great a second moment")
        return substitute

    def _summary(self, atoms: ExactDistribution) -> tuple[Vector, list[Vector]]:
        """The masses and Σ mass·t, and then Σ mass·t·tᵀ. Where the former agree, it may be taken about any point."""
        masses, positions = atoms
        ranks = self._ambiguity_set.ranks(positions)
        require(all(map(self._ambiguity_set.in_domain, ranks)), "an atom is not in the domain")

        # Integers add up much faster than fractions.
        mass_scale = common_denominator(masses)
        counts = scaled_integers(masses, mass_scale)
        scale = common_denominator(itertools.chain(*positions))
        columns = [scaled_integers(column, scale) for column in zip(*positions, strict=True)]

        groups = [range(len(masses)), *self._ambiguity_set.atoms_in_sets(ranks)]
        totals = [Fraction(sum(counts[atom] for atom in group), mass_scale) for group in groups]
        second_moment = []
        for column in columns:
            weighted = list(map(mul, counts, column))
            totals.append(Fraction(sum(weighted), mass_scale * scale))
            products = [sum(map(mul, weighted, other)) for other in columns]
            second_moment.append([Fraction(product, mass_scale * scale**2) for product in products])
        return totals, second_moment
