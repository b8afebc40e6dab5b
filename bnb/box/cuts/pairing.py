"""The kernels of a sliding cut: which edge an atom follows, which partner it gets, and how far the pair may slide.

They run in that order, and fill in records of `ATOM`. sliding.py says why a pair may slide.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from boxdro.bnb.box.cuts.atom_placement import has_box
from boxdro.bnb.box.layout import BoxLayout, axis_of, column_of
from boxdro.bnb.box.tolerances import LEAST_SLIDE, ROOM_MARGIN, SAME_PLACE, SCARCE_TRANSFER
from boxdro.problems.arrays import Floats, Ints
from boxdro.relaxations.compiled import kernel_in_place, kernel_part

ENOUGH_PINNED_SLIDE = 0.3  # a pinned atom that can go this much further out needs no sliding partner
NO_PARTNER = -1
NOT_YET_PAIRED = -2


class GeneratingBoxes(NamedTuple):
    """The boxes that the adversary was found for."""

    point: Floats
    weights: Floats  # [box]
    gaps: Floats  # what is known of the edges' order where the cut will be used
    deviation: Floats  # [axis]: the source's standard deviation, by which distances are compared


class SlidingCandidates(NamedTuple):
    """What pairing needs to know of the atoms that may slide."""

    worths: Floats  # [atom]: the sum of the weights of the boxes that hold it
    rooms: Floats  # [atom, lower or upper, axis]: the box that it must stay in
    transfers: Floats  # [giver, taker]: the most mass that the confidence sets let pass
    moment_metric: Floats  # Q: the second moment has room for any Σ c·ddᵀ with Σ c·dᵀQd ≤ 1
    partners: Ints  # [atom]: NOT_YET_PAIRED, until `choose_partners` makes it an atom or NO_PARTNER


class _PairMasses(NamedTuple):
    atom: float  # p
    partner: float  # c: the atom's share of its partner's mass
    total: float
    lightest: float  # the least and the greatest mass that the confidence sets let the atom take
    heaviest: float


@kernel_part
def _is_outer_edge(edge: int, sign: float, atom: Any, gaps: Floats, dimension: int) -> bool:
    """Whether an atom that stays beyond this edge is known to stay beyond the one that it follows so far."""
    if atom.edge < 0 or sign != atom.sign:
        return False
    if axis_of(atom.edge, dimension) != axis_of(edge, dimension):
        return False
    if sign > 0:
        return gaps[atom.edge, column_of(edge, dimension)] <= 0
    return gaps[edge, column_of(atom.edge, dimension)] <= 0


@kernel_part
def _follow_nearest_edge(atom: Any, position: Floats, boxes: GeneratingBoxes, layout: BoxLayout) -> None:
    dimension = layout.dimension
    nearest = np.inf
    for box in range(len(boxes.weights)):
        slot = layout.edge_slots[box]
        weight = boxes.weights[box]
        rewarded = weight > 0
        suits_adversary = has_box(atom.inside, box) != rewarded
        if slot < 0 or weight == 0 or not suits_adversary:
            continue

        offset = layout.reach if rewarded else 0.0
        for edge in range(slot, slot + 2 * dimension):
            axis = axis_of(edge, dimension)
            is_upper = edge % 2 == 1
            sign = 1.0 if is_upper == rewarded else -1.0
            clearance = sign * (position[axis] - boxes.point[edge])
            if rewarded and clearance <= 0:  # the boxes are closed
                continue

            # Of two edges that meet, the one that is known to be further out holds for both, and so wins the tie.
            tie_break = SAME_PLACE if _is_outer_edge(edge, sign, atom, boxes.gaps, dimension) else -SAME_PLACE
            distance = (clearance - offset) / boxes.deviation[axis]
            if 0 <= distance < nearest + tie_break:
                atom.edge = edge
                atom.sign = sign
                atom.offset = offset
                nearest = distance


@kernel_in_place
def choose_followed_edges(atoms: np.ndarray, positions: Floats, boxes: GeneratingBoxes, layout: BoxLayout) -> None:
    """Gives each atom the nearest edge that it must stay beyond to keep out of a rewarded box or in a penalised one."""
    for index in range(len(atoms)):
        _follow_nearest_edge(atoms[index], positions[index, 0], boxes, layout)


@kernel_part
def _exchangeable_mass(transfers: Floats, first: int, second: int) -> float:
    """The most mass that may pass between two atoms, whichever way it goes."""
    return min(transfers[first, second], transfers[second, first])


@kernel_part
def _most_valuable_unpaired(worths: Floats, partners: Ints) -> int:
    best = -1
    for index in range(len(partners)):
        if partners[index] != NOT_YET_PAIRED:
            continue
        if best < 0 or worths[index] > worths[best]:
            best = index
    return best


@kernel_in_place
def choose_partners(atoms: np.ndarray, candidates: SlidingCandidates) -> None:
    """Gives each atom that follows an edge a partner: a heavy atom of more worth that does not slide itself.

    The most valuable atoms choose first, so it is known by then which of an atom's possible partners slide.
    """
    worths = candidates.worths
    partners = candidates.partners
    for _ in range(len(atoms)):
        index = _most_valuable_unpaired(worths, partners)
        partners[index] = NO_PARTNER
        if atoms[index].edge < 0:
            continue

        mass = atoms[index].mass
        best_score = 0.0
        for other in range(len(atoms)):
            other_mass = atoms[other].mass
            score = (worths[other] - worths[index]) * other_mass / (mass + other_mass)
            if _exchangeable_mass(candidates.transfers, index, other) < SCARCE_TRANSFER * mass:
                score *= SCARCE_TRANSFER
            if partners[other] < 0 and score > best_score:
                partners[index] = other
                best_score = score


@kernel_part
def _theta_range_in_room(position: Floats, other: Floats, arm_share: float, room: Floats) -> tuple[float, float]:
    """The θ for which position + (θ − 1)·arm_share·(position − other) stays in its room."""
    least = LEAST_SLIDE
    most = 1 / LEAST_SLIDE
    for axis in range(len(position)):
        arm = arm_share * (position[axis] - other[axis])
        if arm == 0:
            continue
        padding = ROOM_MARGIN * (abs(position[axis]) + abs(other[axis]))
        to_lower_end = min(room[0, axis] + padding - position[axis], 0.0) / arm
        to_upper_end = max(room[1, axis] - padding - position[axis], 0.0) / arm
        least = max(least, 1 + min(to_lower_end, to_upper_end) * (1 - ROOM_MARGIN))
        most = min(most, 1 + max(to_lower_end, to_upper_end) * (1 - ROOM_MARGIN))
    return least, most


@kernel_part
def _pair_masses(mass: float, partner_mass: float, outflow: float, inflow: float, limited_mass: float) -> _PairMasses:
    """The confidence sets let `outflow` pass from the atom to its partner, and `inflow` back.

    The pair may use the atom's share of that, among the `limited_mass` of all sliding atoms that meet such a limit.
    """
    total = mass + partner_mass
    lightest = 0.0
    if outflow < 1:
        lightest = max(mass - outflow * mass / limited_mass, 0.0)
    heaviest = total
    if inflow < 1:
        heaviest = min(mass + inflow * mass / limited_mass, total)
    return _PairMasses(mass, partner_mass, total, lightest, heaviest)


@kernel_part
def _theta_for_mass(masses: _PairMasses, mass: float) -> float:
    """The θ at which the atom of a sliding pair keeps this mass: the inverse of total·p / (p + cθ²)."""
    return np.sqrt((masses.total / mass - 1) * masses.atom / masses.partner)


@kernel_part
def _sliding_theta_range(
    position: Floats, partner_position: Floats, room: Floats, partner_room: Floats, masses: _PairMasses
) -> tuple[float, float]:
    """The θ for which the atom and its partner, which moves by 1/θ, keep to their rooms and their masses."""
    atom_least, atom_most = _theta_range_in_room(position, partner_position, masses.partner / masses.total, room)
    partner_least, partner_most = _theta_range_in_room(
        partner_position, position, masses.atom / masses.total, partner_room
    )
    least = max(atom_least, 1 / partner_most, _theta_for_mass(masses, masses.heaviest))
    most = min(atom_most, 1 / partner_least, _theta_for_mass(masses, masses.lightest))
    return least, most


@kernel_part
def _pinned_theta_range(
    position: Floats, pin: Floats, room: Floats, masses: _PairMasses, moment_metric: Floats, sliding_mass: float
) -> tuple[float, float]:
    """The same for a partner that stays at `pin`.

    With d = position − pin, the second moment grows by (θ − 1)·p·ddᵀ. The pair may use the atom's share of the room
    for that, among the `sliding_mass` of all atoms with a partner.
    """
    usage = 0.0  # dᵀQd
    for i in range(len(position)):
        d_i = position[i] - pin[i]
        for j in range(len(position)):
            d_j = position[j] - pin[j]
            usage += d_i * moment_metric[i, j] * d_j
    most_for_moment = 1 + 1 / (sliding_mass * abs(usage))

    least_in_room, most_in_room = _theta_range_in_room(position, pin, 1.0, room)
    least = max(least_in_room, masses.atom / masses.heaviest)
    most = min(most_in_room, masses.atom / masses.lightest, most_for_moment)
    return least, most


@kernel_part
def _set_theta_range(
    atom: Any, index: int, positions: Floats, masses: _PairMasses, candidates: SlidingCandidates, sliding_mass: float
) -> None:
    """Lets an atom's partner slide or pins it, and stores the range of θ. An atom that cannot move is left at rest."""
    partner = candidates.partners[index]
    position = positions[index, 0]
    partner_position = positions[partner, 0]
    room = candidates.rooms[index]
    least, most = _sliding_theta_range(position, partner_position, room, candidates.rooms[partner], masses)
    pinned_least, pinned_most = _pinned_theta_range(
        position, partner_position, room, masses, candidates.moment_metric, sliding_mass
    )

    # Where the second moment has room to spare, pinning loses less mass. Travels are in distances from the partner.
    sliding_travel = (most - 1) * masses.partner / masses.total
    pinned_travel = pinned_most - 1
    enough_travel = max(min(sliding_travel - LEAST_SLIDE, ENOUGH_PINNED_SLIDE), LEAST_SLIDE)
    cannot_slide = least > 1 - LEAST_SLIDE and most < 1 + LEAST_SLIDE
    if pinned_travel > enough_travel or cannot_slide:
        atom.pinned = 1
        least = pinned_least
        most = pinned_most
    atom.least_theta = min(least, 1.0)
    atom.most_theta = max(most, 1.0)

    axis = axis_of(atom.edge, len(position))
    lead = atom.sign * (position[axis] - partner_position[axis])  # unless it is positive, θ does not follow the edge
    if lead <= 0 or most - least < LEAST_SLIDE:
        atom.edge = -1


@kernel_in_place
def pair_up(atoms: np.ndarray, positions: Floats, candidates: SlidingCandidates, demand: Floats) -> None:
    """Shares out the partners by mass, and finds each pair's range of θ. A partner is left without mass of its own.

    `demand`, which must be 0, gets the mass of the atoms that have chosen each partner.
    """
    transfers = candidates.transfers
    sliding_mass = 0.0
    limited_mass = 0.0
    for index in range(len(atoms)):
        partner = candidates.partners[index]
        if partner >= 0:
            mass = atoms[index].mass
            demand[partner] += mass
            sliding_mass += mass
            if _exchangeable_mass(transfers, index, partner) < 1:
                limited_mass += mass

    for index in range(len(atoms)):
        atom = atoms[index]
        partner = candidates.partners[index]
        if partner < 0:
            atom.edge = -1
            continue
        atom.partner_mass = atoms[partner].mass * atom.mass / demand[partner]
        atom.partner_inside = atoms[partner].inside
        for axis in range(positions.shape[2]):
            positions[index, 1, axis] = positions[partner, 0, axis]

        outflow = transfers[index, partner]
        inflow = transfers[partner, index]
        masses = _pair_masses(atom.mass, atom.partner_mass, outflow, inflow, limited_mass)
        _set_theta_range(atom, index, positions, masses, candidates, sliding_mass)

    for index in range(len(atoms)):
        if demand[index] != 0:
            atoms[index].mass = 0.0
