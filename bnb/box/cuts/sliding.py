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

from boxdro.bnb.box.cuts.storage import ATOM
from boxdro.bnb.box.layout import BoxLayout
from boxdro.bnb.box.tolerances import LEAST_SLIDE, NEGLIGIBLE_MASS, ROOM_MARGIN, SAME_PLACE, SCARCE_TRANSFER
from boxdro.problems.arrays import Floats, Ints
from boxdro.relaxations.box.worst_case.adversary import Adversary
from boxdro.relaxations.box.worst_case.term import WorstCaseTerm
from boxdro.relaxations.compiled import kernel_in_place, kernel_part

ROOMY = 0.3  # a pinned atom that can go this much further out needs no sliding partner
MOST_MOVERS = 64  # the heaviest atoms may slide; a fine histogram's are held by its rows, not by the edges


class CutAtoms(NamedTuple):
    """A cut before it is pooled."""

    records: np.ndarray  # of ATOM
    positions: Floats  # [atom, itself or its partner, axis]
    charge: float


class _SlidingCandidates(NamedTuple):
    """What pairing needs to know of the atoms that may slide."""

    values: Floats
    rooms: Floats  # [atom, lower or upper, axis]
    transfers: Floats  # [giver, taker]: the most mass that the confidence sets let pass
    crowding: Floats  # Q: the second moment has room for any Σ c·ddᵀ with Σ c·dᵀQd ≤ 1
    partners: Ints


class _GeneratingBoxes(NamedTuple):
    """The boxes that the adversary was found for."""

    point: Floats
    weights: Floats
    gaps: Floats
    deviation: Floats


@kernel_in_place
def _find_leaders(records: np.ndarray, positions: Floats, choice: _GeneratingBoxes, layout: BoxLayout) -> None:
    """Gives each atom the nearest edge that it must stay beyond to keep out of a rewarded box or in a penalised one."""
    size, point = layout.dimension, choice.point
    for index in range(len(records)):
        atom, position, nearest = records[index], positions[index, 0], np.inf
        for box in range(len(choice.weights)):
            slot, rewarded = layout.edge_slots[box], choice.weights[box] > 0
            if slot < 0 or choice.weights[box] == 0 or (atom.inside >> box & 1 == 1) == rewarded:
                continue
            for edge in range(slot, slot + 2 * size):
                axis, offset = (edge - slot) // 2, layout.reach * rewarded
                way = 1.0 if (edge % 2 == 1) == rewarded else -1.0
                distance = (way * (position[axis] - point[edge]) - offset) / choice.deviation[axis]
                # Of two edges that meet, the one that is known to be further out holds for both.
                outer = atom.edge >= 0 and way == atom.sign and atom.edge // 2 % size == axis
                if outer:
                    first, second = (atom.edge, edge) if way > 0 else (edge, atom.edge)
                    outer = choice.gaps[first, 2 * (second // (2 * size)) + second % 2] <= 0
                beyond = way * (position[axis] - point[edge]) > 0 or not rewarded  # the boxes are closed
                if beyond and 0 <= distance < nearest + (SAME_PLACE if outer else -SAME_PLACE):
                    atom.edge, atom.sign, atom.offset, nearest = edge, way, offset, distance


@kernel_in_place
def _find_partners(records: np.ndarray, crowd: _SlidingCandidates) -> None:
    """For each led atom, from the most valuable down: a heavy atom of higher value that does not slide itself."""
    values, partners = crowd.values, crowd.partners
    for _ in range(len(records)):
        atom = -1
        for other in range(len(records)):
            if partners[other] == -2 and (atom < 0 or values[other] > values[atom]):
                atom = other
        partners[atom], best, mass = -1, 0.0, records[atom].mass
        for other in range(len(records) if records[atom].edge >= 0 else 0):
            score = (values[other] - values[atom]) * records[other].mass / (mass + records[other].mass)
            if min(crowd.transfers[atom, other], crowd.transfers[other, atom]) < SCARCE_TRANSFER * mass:
                score *= SCARCE_TRANSFER
            if partners[other] < 0 and score > best:
                partners[atom], best = other, score


@kernel_part
def _stretch(position: Floats, other: Floats, lever: float, room: Floats) -> tuple[float, float]:
    """The θ for which position + (θ − 1)·lever·(position − other) stays in its room."""
    least, most = LEAST_SLIDE, 1 / LEAST_SLIDE
    for axis in range(len(position)):
        direction = lever * (position[axis] - other[axis])
        if direction != 0:
            pad = ROOM_MARGIN * (abs(position[axis]) + abs(other[axis]))
            first = min(room[0, axis] + pad - position[axis], 0.0) / direction
            second = max(room[1, axis] - pad - position[axis], 0.0) / direction
            least = max(least, 1 + min(first, second) * (1 - ROOM_MARGIN))
            most = min(most, 1 + max(first, second) * (1 - ROOM_MARGIN))
    return least, most


@kernel_in_place
def _pair(records: np.ndarray, positions: Floats, crowd: _SlidingCandidates, demand: Floats) -> None:
    """Shares out the partners by mass, and finds each pair's range of θ. A partner is left without mass of its own."""
    size, moving, limited = positions.shape[2], 0.0, 0.0
    for index in range(len(records)):
        partner = crowd.partners[index]
        if partner >= 0:
            demand[partner] += records[index].mass
            moving += records[index].mass
            limited += records[index].mass * (min(crowd.transfers[index, partner], crowd.transfers[partner, index]) < 1)
    for index in range(len(records)):
        atom, partner = records[index], crowd.partners[index]
        if partner < 0:
            atom.edge = -1
            continue
        mass, share = atom.mass, records[partner].mass * atom.mass / demand[partner]
        here, there, total = positions[index, 0], positions[partner, 0], mass + share
        # Each pair may use its share of the confidence rows' slack, and of the second moment's room.
        outward, inward = crowd.transfers[index, partner], crowd.transfers[partner, index]
        lightest = max(mass - outward * mass / limited, 0.0) if outward < 1 else 0.0
        heaviest = min(mass + inward * mass / limited, total) if inward < 1 else total
        least, most = _stretch(here, there, share / total, crowd.rooms[index])
        inner, outer = _stretch(there, here, mass / total, crowd.rooms[partner])
        least = max(least, 1 / outer, np.sqrt((total / heaviest - 1) * mass / share))
        most = min(most, 1 / inner, np.sqrt((total / lightest - 1) * mass / share))
        usage = 0.0
        for i in range(size):
            positions[index, 1, i] = there[i]
            for j in range(size):
                usage += (here[i] - there[i]) * crowd.crowding[i, j] * (here[j] - there[j])
        inner, outer = _stretch(here, there, 1.0, crowd.rooms[index])
        outer = min(outer, mass / lightest, 1 + 1 / (moving * abs(usage)))
        # Where the second moment has room to spare, pinning loses less mass.
        roomy = outer - 1 > max(min((most - 1) * share / total - LEAST_SLIDE, ROOMY), LEAST_SLIDE)
        if roomy or (least > 1 - LEAST_SLIDE and most < 1 + LEAST_SLIDE):
            atom.pinned, least, most = 1, max(inner, mass / heaviest), outer
        atom.partner_mass, atom.partner_inside = share, records[partner].inside
        atom.least, atom.most, axis = min(least, 1.0), max(most, 1.0), atom.edge // 2 % size
        if atom.sign * (here[axis] - there[axis]) <= 0 or most - least < LEAST_SLIDE:
            atom.edge = -1
    for index in range(len(records)):
        records[index].mass *= demand[index] == 0


def _heavy(adversary: Adversary) -> Ints:
    order = np.argsort(-adversary.masses, kind="stable")
    return order[adversary.masses[order] > NEGLIGIBLE_MASS]


def _rooms(adversary: Adversary, atoms: Ints, term: WorstCaseTerm, point: Floats, layout: BoxLayout) -> Floats:
    """Where atoms can move and stay in the same confidence sets, and on their side of each fixed box."""
    rooms = np.stack([adversary.room_lower[atoms], adversary.room_upper[atoms]], axis=1)
    positions, fixed = adversary.positions[atoms], np.flatnonzero(layout.edge_slots < 0)
    for box, (lower, upper) in zip(fixed, term.corners(point)[fixed] if len(fixed) else (), strict=True):
        inside = adversary.inside[atoms, box]
        clearances = np.stack([positions - upper, lower - positions], axis=1) / term.whitening.deviation
        sides, axes = np.divmod(clearances.reshape(len(atoms), -1).argmax(axis=1), len(lower))
        own = np.where(inside[:, None, None], [lower, upper], [[-np.inf], [np.inf]])
        beyond = np.where(sides, lower[axes] - layout.reach, upper[axes] + layout.reach)
        own[~inside, sides[~inside], axes[~inside]] = beyond[~inside]
        rooms[:, 0], rooms[:, 1] = np.maximum(rooms[:, 0], own[:, 0]), np.minimum(rooms[:, 1], own[:, 1])
    return rooms


def resting_cut(adversary: Adversary) -> CutAtoms:
    """The adversary as it stands, the heaviest atom first."""
    heavy = _heavy(adversary)
    records, positions = np.zeros(len(heavy), ATOM), np.zeros((len(heavy), 2, adversary.positions.shape[1]))
    records["mass"], records["edge"], positions[:, 0] = adversary.masses[heavy], -1, adversary.positions[heavy]
    records["inside"] = adversary.inside[heavy] @ (1 << np.arange(adversary.inside.shape[1]))
    return CutAtoms(records, positions, adversary.charge + adversary.masses[adversary.masses <= NEGLIGIBLE_MASS].sum())


def sliding_cut(
    adversary: Adversary, term: WorstCaseTerm, point: Floats, gaps: Floats, layout: BoxLayout, loose: bool = False
) -> CutAtoms:
    """The same, with the atoms that the point's edges hold set to follow them.

    A `loose` cut ignores the least masses of the confidence sets: see `profile` for when that is safe.
    """
    records, positions, charge = resting_cut(adversary)
    heavy, weights = _heavy(adversary)[:MOST_MOVERS], term.weights(point)
    count, transfers = len(heavy), np.full((len(heavy), len(heavy)), np.inf)
    if adversary.groups.min() < adversary.groups.max():
        transfers[:] = adversary.transfer(heavy.repeat(count), np.tile(heavy, count), not loose).reshape(count, count)
    crowd = _SlidingCandidates(
        adversary.inside[heavy] @ weights,
        _rooms(adversary, heavy, term, point, layout),
        transfers,
        np.ascontiguousarray(term.whitening.crowding(adversary.masses, adversary.positions)),
        np.full(count, -2),
    )
    _find_leaders(records[:count], positions, _GeneratingBoxes(point, weights, gaps, term.whitening.deviation), layout)
    _find_partners(records[:count], crowd)
    _pair(records[:count], positions, crowd, np.zeros(count))
    kept = records["mass"] > 0
    return CutAtoms(records[kept], positions[kept], charge)
