"""Looks for a member of an ambiguity set without an SDP, for a result that holds none.

A small LP in floats spreads the mass over likely positions so as to leave the moments the most room; their two curved
constraints enter as cuts. What it finds is then made exact and checked, so nothing here has to be trusted.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from boxdro.problems import clock
from boxdro.problems.arrays import Bools, Floats
from boxdro.problems.box.boxes import Atom
from boxdro.problems.input.numbers import exact
from boxdro.relaxations.exact.member import ExactAmbiguitySet, ExactDistribution
from boxdro.relaxations.exact.member_repair import repaired_member
from boxdro.relaxations.exact.rational import Vector
from boxdro.relaxations.exact.small_lp import solve_small_lp
from boxdro.relaxations.exact.tolerances import LP_ACCURACY, NO_MASS, NUDGES

MOST_SETS = 100  # with more confidence sets, the LP is not tried
MOST_CUT_ROUNDS = 200
STRETCHES = (1, 0.999, 0.9, 0.5, -0.25, -0.5, -1)  # of a position's offset from the mean
FURTHEST = 1e4  # standard deviations; positions beyond can hold no mass that matters to the LP


def point_member(ambiguity_set: ExactAmbiguitySet) -> ExactDistribution | None:
    """All mass at the mean, or at the domain's point nearest to it, if that is a member."""
    nearest = np.clip(ambiguity_set.source.mean, *ambiguity_set.domain)
    position = list(map(exact, nearest))
    point = ExactDistribution([Fraction(1)], [position])
    return point if ambiguity_set.contains(point) else None


def find_member(ambiguity_set: ExactAmbiguitySet, atoms: Sequence[Atom] = ()) -> ExactDistribution | None:
    """`atoms` are a distribution that may be near the set. None does not show that the set is empty."""
    point = point_member(ambiguity_set)
    if point is not None:
        return point
    if len(ambiguity_set.mass_ranges) > MOST_SETS:
        return None

    for nudge in NUDGES:
        member = _member_on(ambiguity_set, _candidate_positions(ambiguity_set, (), nudge))
        if member is None and atoms:
            member = _member_on(ambiguity_set, _candidate_positions(ambiguity_set, atoms, nudge))
        if member is not None:
            return member
    return None


def _member_on(ambiguity_set: ExactAmbiguitySet, positions: list[Vector]) -> ExactDistribution | None:
    """A member whose atoms are at or near some of these positions."""
    for masses in _lp_masses(ambiguity_set, positions):
        used = np.flatnonzero(masses)
        near = ExactDistribution([exact(masses[index]) for index in used], [positions[index] for index in used])
        member = repaired_member(ambiguity_set, near)
        if member is not None:
            return member
    return None


def _candidate_positions(ambiguity_set: ExactAmbiguitySet, atoms: Sequence[Atom], nudge: float) -> list[Vector]:
    """The likely positions that are in the domain, each once."""
    distinct = dict.fromkeys(map(tuple, _likely_positions(ambiguity_set, atoms, nudge)))
    positions = list(map(list, distinct))
    in_domain = map(ambiguity_set.in_domain, ambiguity_set.ranks(positions))
    return list(itertools.compress(positions, in_domain))


def _likely_positions(ambiguity_set: ExactAmbiguitySet, atoms: Sequence[Atom], nudge: float) -> Iterator[Vector]:
    """The mean, the atoms and the sets' points nearest to it; each also drawn in, mirrored, or moved along one axis."""
    source = ambiguity_set.source
    mean = ambiguity_set.mean
    standard_deviations = np.sqrt(np.diagonal(source.covariance))
    deviations = [exact(float(f"{value:.2g}")) for value in standard_deviations]  # two digits keep fractions short
    nudges = [exact(nudge) * deviation for deviation in deviations]

    nearest = [np.clip(source.mean, confidence.lower, confidence.upper) for confidence in source.sets]
    in_domain = np.clip(np.array([source.mean, *nearest]), *ambiguity_set.domain)
    seeds = [list(map(exact, position)) for position in in_domain]
    for atom in atoms:
        axes = zip(atom.position, atom.side, nudges, strict=True)
        seeds.append([exact(value) + int(side) * length for value, side, length in axes])

    for axis, edges in enumerate(ambiguity_set.edges):
        beside_edges = [edge + sign * nudges[axis] for edge in edges for sign in (-1, 0, 1)]
        around_mean = [mean[axis] + deviations[axis] * step / 2 for step in range(-4, 5)]
        for value in beside_edges + around_mean:
            yield _with_coordinate(seeds[0], axis, value)

    for seed in seeds:
        for stretch in map(exact, STRETCHES):
            yield [centre + stretch * (value - centre) for value, centre in zip(seed, mean, strict=True)]
        for axis, deviation in enumerate(deviations):
            yield _with_coordinate(seed, axis, mean[axis])
            for length in (nudges[axis], deviation / 10):
                yield _with_coordinate(seed, axis, seed[axis] - length)
                yield _with_coordinate(seed, axis, seed[axis] + length)


def _with_coordinate(position: Vector, axis: int, value: Fraction) -> Vector:
    moved = list(position)
    moved[axis] = value
    return moved


def _lp_masses(ambiguity_set: ExactAmbiguitySet, positions: list[Vector]) -> Iterator[Floats]:
    """Masses on the positions that meet the confidence sets, and the moments ever more nearly.

    The LP's variables are the masses, and last the share of the moments' bounds that they use. It minimises that share.
    """
    covariance_scale = ambiguity_set.source.covariance_scale
    radius = np.sqrt(ambiguity_set.source.mean_radius)
    whitened, far = _whitened_offsets(ambiguity_set, positions)
    matrix, sides = _linear_rows(ambiguity_set, positions, whitened, far)
    cost = np.r_[np.zeros(len(positions)), 1.0]
    lower = np.zeros(len(cost))
    upper = np.full(len(cost), np.inf)

    cuts = list(whitened.T**2 / covariance_scale)  # each says: cut·masses ≤ share
    for _ in range(MOST_CUT_ROUNDS):
        cut_rows = np.c_[cuts, -np.ones(len(cuts))]
        matrix = np.vstack([matrix, cut_rows])
        sides = np.r_[sides, np.zeros(len(cuts))]
        clock.check()
        solution = solve_small_lp(cost, matrix, sides, lower, upper, accuracy=LP_ACCURACY)
        if solution is None:
            return
        share = solution.point[-1]
        if share > 1 + LP_ACCURACY:
            return
        masses = solution.point[:-1]
        masses = np.where(masses > NO_MASS, masses, 0.0)

        second_moment = (whitened.T * masses) @ whitened / covariance_scale
        eigenvalues, eigenvectors = np.linalg.eigh(second_moment)
        violated = eigenvectors.T[eigenvalues > share + LP_ACCURACY]
        cuts = [(whitened @ direction) ** 2 / covariance_scale for direction in violated]

        shift = masses @ whitened
        distance = np.linalg.norm(shift)
        if radius and distance > radius * (share + LP_ACCURACY):
            cuts.append(whitened @ shift / distance / radius)

        if eigenvalues[-1] <= 1 + LP_ACCURACY and distance <= radius + LP_ACCURACY:
            yield masses
        if not cuts:
            return


def _whitened_offsets(ambiguity_set: ExactAmbiguitySet, positions: list[Vector]) -> tuple[Floats, Bools]:
    """The offsets from the mean in coordinates where Σ = I, and which of them are too far. Those are set to 0."""
    source = ambiguity_set.source
    offsets = []
    for position in positions:
        offsets.append([float(value - centre) for value, centre in zip(position, ambiguity_set.mean, strict=True)])

    deviations = np.sqrt(np.diagonal(source.covariance))
    correlation = np.array(source.covariance) / deviations / deviations[:, None]
    standardised = np.array(offsets) / deviations
    whitened = np.linalg.solve(np.linalg.cholesky(correlation), standardised.T).T

    far = np.abs(whitened).max(axis=1) > FURTHEST * np.sqrt(source.covariance_scale)
    whitened[far] = 0.0
    return whitened, far


def _linear_rows(
    ambiguity_set: ExactAmbiguitySet, positions: list[Vector], whitened: Floats, far: Bools
) -> tuple[Floats, Floats]:
    """The LP's rows before any cut, as matrix·x ≤ sides."""
    # The masses add up to 1, and none of them is far.
    ones = np.ones(len(positions))
    rows = [ones, -ones, far]
    sides = [1.0, -1.0, 0.0]

    atoms_in_sets = ambiguity_set.atoms_in_sets(ambiguity_set.ranks(positions))
    inside = np.zeros((len(atoms_in_sets), len(positions)))
    for row, atoms in zip(inside, atoms_in_sets, strict=True):
        row[atoms] = 1.0
    least, greatest = np.array(ambiguity_set.mass_ranges, dtype=float).reshape(-1, 2).T
    rows += [*-inside, *inside]
    sides += [*-least, *greatest]

    if not ambiguity_set.source.mean_radius:
        rows += [*whitened.T, *-whitened.T]
        sides += [0.0] * (2 * whitened.shape[1])

    matrix = np.pad(np.array(rows), ((0, 0), (0, 1)))  # a column for the share
    return matrix, np.array(sides)
