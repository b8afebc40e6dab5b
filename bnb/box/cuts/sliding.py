"""Makes an adversary into a cut whose atoms follow the edges. plain.py states the same in a few lines.

An atom held by an edge is paired with a share of a better-placed atom, its partner. On the line through them, the
two-point distributions with the pair's mass, mean and second moment form one family: about their centre of mass, the
atom stands θ times as far out, the partner 1/θ times, and the atom keeps the share p / (p + cθ²) of their masses p and
c. Any θ leaves the adversary in the ambiguity set, so each edge may pick its own. As the moments are kept exactly, the
cut has the worst case's own slope, and misses it only to second order.

A partner that cannot move, as on the domain's boundary, is pinned instead: the atom stands θ times as far from it and
keeps the mass p / θ. That keeps the mean, and draws on whatever room the second moment has left.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from boxdro.bnb.box.cuts import pairing
from boxdro.bnb.box.cuts.storage import ATOM
from boxdro.bnb.box.layout import BoxLayout
from boxdro.bnb.box.tolerances import NEGLIGIBLE_MASS
from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.relaxations.box.worst_case.adversary import Adversary
from boxdro.relaxations.box.worst_case.term import WorstCaseTerm

MOST_SLIDING_ATOMS = 64  # the heaviest atoms may slide; a fine histogram's are held by its rows, not by the edges


class CutAtoms(NamedTuple):
    """A cut before it is pooled."""

    atoms: np.ndarray  # of ATOM
    positions: Floats  # [atom, itself or its partner, axis]
    charge: float  # added to its bound for each unit of Σ|weights|


def resting_cut(adversary: Adversary) -> CutAtoms:
    """The adversary as it stands, the heaviest atom first. Atoms of negligible mass are left out, and charged."""
    heavy = _heavy_atoms(adversary)
    box_bits = 1 << np.arange(adversary.inside.shape[1])
    atoms = np.zeros(len(heavy), ATOM)
    atoms["mass"] = adversary.masses[heavy]
    atoms["inside"] = adversary.inside[heavy] @ box_bits
    atoms["edge"] = -1

    dimension = adversary.positions.shape[1]
    positions = np.zeros((len(heavy), 2, dimension))
    positions[:, 0] = adversary.positions[heavy]

    left_out = adversary.masses[adversary.masses <= NEGLIGIBLE_MASS].sum()
    return CutAtoms(atoms, positions, adversary.charge + left_out)


def sliding_cut(
    adversary: Adversary, term: WorstCaseTerm, point: Floats, gaps: Floats, layout: BoxLayout, loose: bool = False
) -> CutAtoms:
    """The resting cut, with the atoms that the point's edges hold set to follow them.

    A `loose` cut ignores the least masses of the confidence sets: see `profile` for when that is safe.
    """
    atoms, positions, charge = resting_cut(adversary)
    heaviest = _heavy_atoms(adversary)[:MOST_SLIDING_ATOMS]
    count = len(heaviest)
    weights = term.weights(point)
    boxes = pairing.GeneratingBoxes(point, weights, gaps, term.whitening.deviation)
    moment_metric = term.whitening.room_metric(adversary.masses, adversary.positions)
    candidates = pairing.SlidingCandidates(
        worths=adversary.inside[heaviest] @ weights,
        rooms=_rooms(adversary, heaviest, term, point, layout),
        transfers=_transfers(adversary, heaviest, keep_least_masses=not loose),
        moment_metric=np.ascontiguousarray(moment_metric),
        partners=np.full(count, pairing.NOT_YET_PAIRED),
    )

    sliding_atoms = atoms[:count]
    pairing.choose_followed_edges(sliding_atoms, positions, boxes, layout)
    pairing.choose_partners(sliding_atoms, candidates)
    pairing.pair_up(sliding_atoms, positions, candidates, np.zeros(count))

    kept = atoms["mass"] > 0
    return CutAtoms(atoms[kept], positions[kept], charge)


def _heavy_atoms(adversary: Adversary) -> Ints:
    """The atoms whose mass is not negligible, the heaviest first."""
    order = np.argsort(-adversary.masses, kind="stable")
    return order[adversary.masses[order] > NEGLIGIBLE_MASS]


def _transfers(adversary: Adversary, atoms: Ints, keep_least_masses: bool) -> Floats:
    """The most mass that the confidence sets let pass between these atoms, as [giver, taker]."""
    count = len(atoms)
    transfers = np.full((count, count), np.inf)
    if adversary.families.min() < adversary.families.max():  # else all atoms are in the same sets
        givers = atoms.repeat(count)
        takers = np.tile(atoms, count)
        transfers[:] = adversary.transfer(givers, takers, keep_least_masses).reshape(count, count)
    return transfers


def _rooms(adversary: Adversary, atoms: Ints, term: WorstCaseTerm, point: Floats, layout: BoxLayout) -> Floats:
    """Where atoms can move and stay in the same confidence sets, and on their side of each fixed box."""
    rooms = np.stack([adversary.room_lower[atoms], adversary.room_upper[atoms]], axis=1)
    fixed_boxes = np.flatnonzero(layout.edge_slots < 0)
    if not len(fixed_boxes):
        return rooms

    positions = adversary.positions[atoms]
    corners = term.corners(point)
    for box in fixed_boxes:
        inside = adversary.inside[atoms, box]
        own_sides = _sides_of_box(positions, inside, corners[box], term.whitening.deviation, layout.reach)
        rooms[:, 0] = np.maximum(rooms[:, 0], own_sides[:, 0])
        rooms[:, 1] = np.minimum(rooms[:, 1], own_sides[:, 1])
    return rooms


def _sides_of_box(positions: Floats, inside: Bools, corners: Floats, deviation: Floats, reach: float) -> Floats:
    """For each atom, the box if it is inside, and else the half-space beyond the face that it is furthest from.

    The result is [atom, lower or upper, axis].
    """
    lower, upper = corners
    clearances = np.stack([positions - upper, lower - positions], axis=1) / deviation
    furthest_faces = clearances.reshape(len(positions), -1).argmax(axis=1)
    is_below, axes = np.divmod(furthest_faces, len(lower))  # an atom below the box gets an upper limit
    limits = np.where(is_below, lower[axes] - reach, upper[axes] + reach)

    outside = ~inside
    sides = np.where(inside[:, None, None], corners, [[-np.inf], [np.inf]])
    sides[outside, is_below[outside], axes[outside]] = limits[outside]
    return sides
