"""Looks for a member of an ambiguity set without an SDP, for a result that holds none.

A small LP in floats spreads the mass over likely places so as to leave the moments the most room; their two curved
constraints enter as cuts. What it finds is then made exact and checked, so nothing here has to be trusted.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from boxdro.problems import clock
from boxdro.problems.arrays import Floats
from boxdro.problems.box.boxes import Atom
from boxdro.problems.input.numbers import exact
from boxdro.relaxations.exact.member import ExactAmbiguitySet, ExactDistribution
from boxdro.relaxations.exact.rational import Vector
from boxdro.relaxations.exact.small_lp import solve_small_lp
from boxdro.relaxations.exact.tolerances import LP_ACCURACY, NO_MASS, NUDGES

MOST_SETS = 100
MOST_CUTS = 200
STRETCHES = (1, 0.999, 0.9, 0.5, -0.25, -0.5, -1)  # of a place's offset from the mean
FURTHEST = 1e4  # standard deviations; places beyond can hold no mass that matters to the LP


def _places(membership: ExactAmbiguitySet, atoms: Sequence[Atom], nudge: float) -> Iterator[Vector]:
    """The mean, the atoms and the sets' points nearest to it; each also drawn in, mirrored, or moved along one axis."""
    source, mean = membership.source, membership.mean
    deviations = [exact(float(f"{value:.2g}")) for value in np.sqrt(np.diagonal(source.covariance))]
    nudges = [exact(nudge) * deviation for deviation in deviations]
    nearest = [np.clip(source.mean, item.lower, item.upper) for item in source.sets]
    seeds = [list(map(exact, at)) for at in np.clip(np.array([source.mean, *nearest]), *membership.domain)]
    for axis, edges in enumerate(membership.edges):
        beside = [edge + sign * nudges[axis] for edge in edges for sign in (-1, 0, 1)]
        for value in beside + [mean[axis] + deviations[axis] * step / 2 for step in range(-4, 5)]:
            yield [*seeds[0][:axis], value, *seeds[0][axis + 1 :]]
    for atom in atoms:
        sides = zip(atom.position, atom.side, nudges, strict=True)
        seeds.append([exact(value) + int(side) * length for value, side, length in sides])
    for seed in seeds:
        for share in map(exact, STRETCHES):
            yield [centre + share * (value - centre) for value, centre in zip(seed, mean, strict=True)]
        for axis, deviation in enumerate(deviations):
            moved = (seed[axis] + sign * length for length in (nudges[axis], deviation / 10) for sign in (-1, 1))
            for value in (mean[axis], *moved):
                yield [*seed[:axis], value, *seed[axis + 1 :]]


def _spread(membership: ExactAmbiguitySet, places: list[Vector]) -> Iterator[Floats]:
    """Masses on the places that meet the confidence sets, and the moments ever more nearly."""
    source = membership.source
    offsets = np.array([[float(a - b) for a, b in zip(at, membership.mean, strict=True)] for at in places])
    deviation = np.sqrt(np.diagonal(source.covariance))
    root = np.linalg.cholesky(np.array(source.covariance) / deviation / deviation[:, None])
    white = np.linalg.solve(root, (offsets / deviation).T).T
    far = np.abs(white).max(axis=1) > FURTHEST * np.sqrt(source.covariance_scale)
    white[far] = 0.0
    inside = np.zeros((len(source.sets), len(places)))
    for row, atoms in zip(inside, membership.holders(membership.ranks(places)), strict=True):
        row[atoms] = 1.0
    ranges, radius = np.array(membership.ranges, dtype=float).reshape(-1, 2), np.sqrt(source.mean_radius)
    rows = [np.ones(len(places)), -np.ones(len(places)), far, *-inside, *inside]
    sides = [1.0, -1.0, 0.0, *-ranges[:, 0], *ranges[:, 1]]
    if not radius:
        rows, sides = [*rows, *white.T, *-white.T], sides + [0.0] * (2 * white.shape[1])
    # The last variable is the share of the moments' bounds that is used.
    matrix, cost = np.pad(np.array(rows), ((0, 0), (0, 1))), np.r_[np.zeros(len(places)), 1.0]
    cuts = list(white.T**2 / source.covariance_scale)
    for _ in range(MOST_CUTS):
        matrix = np.vstack([matrix, np.c_[cuts, -np.ones(len(cuts))]])
        clock.check()
        all_sides = np.r_[sides, np.zeros(len(matrix) - len(sides))]
        optimum = solve_small_lp(cost, matrix, all_sides, np.zeros(len(cost)), np.full(len(cost), np.inf), LP_ACCURACY)
        if optimum is None or optimum.point[-1] > 1 + LP_ACCURACY:
            return
        x = optimum.point
        masses, cuts = np.where(x[:-1] > NO_MASS, x[:-1], 0.0), []
        used, directions = np.linalg.eigh((white.T * masses) @ white / source.covariance_scale)
        cuts += [
            (white @ direction) ** 2 / source.covariance_scale for direction in directions.T[used > x[-1] + LP_ACCURACY]
        ]
        length = np.linalg.norm(shift := masses @ white)
        if radius and length > radius * (x[-1] + LP_ACCURACY):
            cuts.append(white @ shift / length / radius)
        if used[-1] <= 1 + LP_ACCURACY and length <= radius + LP_ACCURACY:
            yield masses
        if not cuts:
            return


def point_member(membership: ExactAmbiguitySet) -> ExactDistribution | None:
    """All mass at the mean, or at the domain's point nearest to it, if that is a member."""
    nearest = np.clip(membership.source.mean, *membership.domain)
    point = ExactDistribution([Fraction(1)], [list(map(exact, nearest))])
    return point if membership.holds(point) else None


def find_member(membership: ExactAmbiguitySet, atoms: Sequence[Atom] = ()) -> ExactDistribution | None:
    """`atoms` are a distribution that may be near the set. None does not show that the set is empty."""
    if (point := point_member(membership)) or len(membership.ranges) > MOST_SETS:
        return point
    for nudge, hints in itertools.product(NUDGES, [(), atoms] if atoms else [()]):
        places = list(map(list, dict.fromkeys(map(tuple, _places(membership, hints, nudge)))))
        places = list(itertools.compress(places, map(membership.in_domain, membership.ranks(places))))
        for masses in _spread(membership, places):
            used = np.flatnonzero(masses)
            if found := membership.settled(
                ExactDistribution([exact(masses[i]) for i in used], [places[i] for i in used])
            ):
                return found
    return None
