"""A cut against a node: an upper bound on a worst case that is a sum of functions of one variable each.

This *profile* is a constant, plus a slope in each free weight, less some losses: see `CutProfiles`. Where a membership
is undecided and has no loss of its own, it takes its most favourable value: the envelope.
"""

from typing import Any

import numpy as np

from boxdro.bnb.box.cuts.atom_placement import FOLLOWS_NONE, FollowedEdge, add_steps, greatest_worth, has_box, may_stray
from boxdro.bnb.box.cuts.losses import loss_at, signed_range
from boxdro.bnb.box.cuts.mirrored import profile_spokes
from boxdro.bnb.box.cuts.storage import LOOSE_ATOMS, MEAN, PAIR, PINNED, SPOKES, CutProfiles, StoredCuts
from boxdro.bnb.box.cuts.term_at_node import TermAtNode, term_at_node
from boxdro.bnb.box.layout import BoxLayout, NodeRanges, axis_of
from boxdro.bnb.box.tolerances import PATH_ROUNDING
from boxdro.problems.arrays import Floats, Ints
from boxdro.relaxations.compiled import kernel_part
from boxdro.relaxations.margins import margin


@kernel_part
def _add_held_mass(held_masses: Floats, boxes: int, mass: float) -> None:
    for box in range(len(held_masses)):
        if has_box(boxes, box):
            held_masses[box] += mass


@kernel_part
def _arm_share(atom: Any) -> float:
    """An atom's distance from its pivot, as a share of its distance from its partner.

    The pivot is the partner if that is pinned, and else their centre of mass.
    """
    if atom.pinned:
        return 1.0
    return atom.partner_mass / (atom.mass + atom.partner_mass)


@kernel_part
def _mass_at(atom: Any, theta: float) -> float:
    """p(θ): the mass that a sliding atom keeps. Its partner has the rest."""
    if atom.pinned:
        return atom.mass / theta
    ratio = atom.partner_mass / atom.mass
    return (atom.mass + atom.partner_mass) / (1 + ratio * theta * theta)


@kernel_part
def _theta_range(atom: Any, loss: Any, start: float, end: float) -> tuple[float, float]:
    """The least and the greatest θ that an atom takes while sign·edge runs from `start` to `end`."""
    at_start = (start - loss.origin) / loss.length
    at_end = (end - loss.origin) / loss.length
    least = min(max(at_start, atom.least_theta), atom.most_theta)
    most = min(max(at_end, atom.least_theta), atom.most_theta)
    return least, most


@kernel_part
def _begin_sliding_loss(loss: Any, atom: Any, positions: Floats, dimension: int, on_lattice: bool) -> None:
    """Makes a record the loss p(θ) of an atom, which drops where the atom can follow its edge no further."""
    loss.variable = atom.edge
    loss.sign = atom.sign
    loss.ratio = atom.partner_mass / atom.mass
    loss.least_theta = atom.least_theta
    loss.tail = 0.0
    if atom.pinned:
        loss.shape = PINNED
        loss.height = atom.mass
    else:
        loss.shape = PAIR
        loss.height = atom.mass + atom.partner_mass

    axis = axis_of(atom.edge, dimension)
    position = positions[0, axis]
    loss.length = atom.sign * (position - positions[1, axis]) * _arm_share(atom)
    loss.origin = atom.sign * position - loss.length - atom.offset  # the edge at which θ = 0
    furthest = loss.origin + loss.length * atom.most_theta
    loss.drop = np.ceil(furthest) if on_lattice else furthest


@kernel_part
def _set_path(path: Floats, axis: int, one_end: float, other_end: float, padding: float) -> None:
    path[0, axis] = min(one_end, other_end) - padding
    path[1, axis] = max(one_end, other_end) + padding


@kernel_part
def _trace_paths(
    atom: Any, positions: Floats, least_theta: float, most_theta: float, paths: Floats
) -> tuple[Floats, Floats]:
    """The paths of an atom, which stands θ times as far from the pivot, and of its partner, at 1/θ times."""
    path = paths[0]
    partner_path = paths[1]
    arm_share = _arm_share(atom)
    ratio = atom.partner_mass / atom.mass
    for axis in range(positions.shape[1]):
        position = positions[0, axis]
        partner_position = positions[1, axis]
        padding = 0.0
        if position != partner_position:
            padding = PATH_ROUNDING * (abs(position) + abs(partner_position))

        arm = (position - partner_position) * arm_share
        at_least_theta = position + (least_theta - 1) * arm
        at_most_theta = position + (most_theta - 1) * arm
        _set_path(path, axis, at_least_theta, at_most_theta, padding)

        partner_arm = 0.0 if atom.pinned else arm / ratio
        partner_padding = 0.0 if atom.pinned else padding
        partner_at_least_theta = partner_position + (1 - 1 / least_theta) * partner_arm
        partner_at_most_theta = partner_position + (1 - 1 / most_theta) * partner_arm
        _set_path(partner_path, axis, partner_at_least_theta, partner_at_most_theta, partner_padding)
    return path, partner_path


@kernel_part
def _profile_pair(
    node: TermAtNode, atom: Any, positions: Floats, profiles: CutProfiles, held_masses: Floats, loss_count: int
) -> tuple[float, int]:
    """Appends the losses of a sliding pair. Returns its constant, or NaN if it is better left at rest; and the count.

    With the atom's mass p(θ), the pair is worth total·(the partner's worth) − p(θ)·(the difference of their worths).
    """
    losses = profiles.losses
    loss = losses[loss_count]  # it counts only if the pair does slide
    _begin_sliding_loss(loss, atom, positions, node.dimension, node.on_lattice)
    start, end = signed_range(node.lower, node.upper, atom.edge, atom.sign)
    if start >= loss.drop:
        return np.nan, loss_count

    least_theta, most_theta = _theta_range(atom, loss, start, end)
    path, partner_path = _trace_paths(atom, positions, least_theta, most_theta, profiles.paths)
    worth, sure, undecided = greatest_worth(node, path, atom.inside, FollowedEdge(atom.edge, atom.sign, atom.offset))
    partner_worth, partner_sure, partner_open = greatest_worth(node, partner_path, atom.partner_inside, FOLLOWS_NONE)
    if partner_worth <= worth:
        return np.nan, loss_count

    total = atom.mass + atom.partner_mass
    lightest = _mass_at(atom, most_theta)
    heaviest = _mass_at(atom, least_theta)
    loss.height *= partner_worth - worth
    last_worth = worth
    if end >= loss.drop:  # from there on the atom is left behind, where it last stood
        last_worth, sure, _ = greatest_worth(node, path, atom.inside, FOLLOWS_NONE)
        loss.tail = lightest * (partner_worth - last_worth)

    if may_stray(node, path):
        profiles.stray_worth[0] += max(heaviest * max(worth, 0.0), lightest * last_worth)
    if may_stray(node, partner_path):
        profiles.stray_worth[0] += (total - lightest) * max(partner_worth, 0.0)
    _add_held_mass(held_masses, sure, lightest)
    _add_held_mass(held_masses, partner_sure, total - heaviest)

    constant = total * partner_worth
    loss_count += 1
    if undecided:
        step_constant, loss_count = add_steps(node, path, undecided, lightest, losses, loss_count)
        constant += step_constant
    if partner_open:
        step_constant, loss_count = add_steps(node, partner_path, partner_open, total - heaviest, losses, loss_count)
        constant += step_constant
    return constant, loss_count


@kernel_part
def _profile_atoms(
    node: TermAtNode, cuts: StoredCuts, cut: Any, profiles: CutProfiles, held_masses: Floats, loss_count: int
) -> tuple[float, int]:
    """Σ mass·worth over a cut's atoms, as a constant less appended losses. Returns the constant, and the count.

    A resting atom has no function of its own: passing the node and the profiles to one would cost as much as its work.
    """
    constant = 0.0
    path = profiles.paths[0]
    for index in range(cut.first, cut.last):
        atom = cuts.atoms[index]
        positions = cuts.positions[index]
        if atom.edge >= 0:
            pair_constant, loss_count = _profile_pair(node, atom, positions, profiles, held_masses, loss_count)
            if not np.isnan(pair_constant):
                constant += pair_constant
                continue

        member_count = 2 if atom.partner_mass > 0 else 1  # the atom rests, and so does its partner if it has one
        for member in range(member_count):
            mass = atom.mass if member == 0 else atom.partner_mass
            inside = atom.inside if member == 0 else atom.partner_inside
            for axis in range(node.dimension):
                path[0, axis] = positions[member, axis]
                path[1, axis] = positions[member, axis]

            worth, sure, undecided = greatest_worth(node, path, inside, FOLLOWS_NONE)
            if may_stray(node, path):
                profiles.stray_worth[0] += mass * max(worth, 0.0)
            _add_held_mass(held_masses, sure, mass)
            step_constant = 0.0
            if undecided:
                step_constant, loss_count = add_steps(node, path, undecided, mass, profiles.losses, loss_count)
            constant += mass * worth + step_constant
    return constant, loss_count


@kernel_part
def _weight_sums(weights: Floats, fixed_weights: Floats, weight_slots: Ints, lower: Floats) -> tuple[float, float]:
    """The most that Σ|weights| can be in the node, and the most that the positive weights can add up to."""
    size = 0.0
    rewards = 0.0
    for box in range(len(weights)):
        slot = weight_slots[box]
        if slot < 0:
            size += abs(fixed_weights[box])
        else:
            size += max(weights[box], -lower[slot])
        rewards += max(weights[box], 0.0)
    return size, rewards


@kernel_part
def _keep_weight_slopes(constant: float, held_masses: Floats, weights: Floats, weight_slots: Ints) -> float:
    """Leaves the held masses of the free weights as slopes, and returns the constant without their part of it."""
    for box in range(len(weights)):
        if weight_slots[box] >= 0:
            constant -= held_masses[box] * weights[box]
        else:
            held_masses[box] = 0.0
    return constant


@kernel_part
def profile(
    cuts: StoredCuts, active: Ints, ranges: NodeRanges, reference: Floats, layout: BoxLayout, profiles: CutProfiles
) -> None:
    """Fills in the profiles of the active cuts. They hold throughout the node, and so wherever it shrinks to.

    Where a loose cut leaves a set less than its least mass a, mass put at the mean mends that. The mended adversary is
    worth at most a·(all rewards) + (the atoms outside the core). So the cut holds if that is less than the node needs.
    """
    loss_count = 0
    profiles.starts[0] = 0
    for index in range(len(active)):
        cut = cuts.slots[active[index]]
        node = term_at_node(ranges, reference, layout, cut.term, profiles.weights)
        held_masses = profiles.weight_slopes[index]
        for box in range(len(held_masses)):
            held_masses[box] = 0.0
        profiles.stray_worth[0] = 0.0

        if cut.first == cut.last:  # the pool has dropped it
            constant = np.inf
        elif cut.kind == SPOKES:
            spokes = cuts.spokes[cut.first : cut.last]
            constant, loss_count = profile_spokes(node, spokes, cut.term, layout, profiles.losses, loss_count)
        else:
            constant, loss_count = _profile_atoms(node, cuts, cut, profiles, held_masses, loss_count)

        # The masses add up to 1, so the terms of the constant are at most the sizes of the weights.
        weight_slots = layout.weight_slots[cut.term]
        size, rewards = _weight_sums(node.weights, layout.weights[cut.term], weight_slots, ranges.lower)
        allowance = cut.charge * size + margin(size)
        value = layout.first_value + cut.term
        mended_worth = layout.least_masses[cut.term] * rewards + profiles.stray_worth[0] + allowance
        if cut.kind == LOOSE_ATOMS and mended_worth >= ranges.lower[value]:
            constant = np.inf
            loss_count = profiles.starts[index]

        constant = _keep_weight_slopes(constant, held_masses, node.weights, weight_slots)
        profiles.terms[index] = cut.term
        profiles.targets[index] = layout.first_peak + cut.term if cut.kind == MEAN else value
        profiles.constants[index] = constant + allowance
        profiles.starts[index + 1] = loss_count


@kernel_part
def value_at(profiles: CutProfiles, index: int, point: Floats, layout: BoxLayout) -> float:
    """One profile's bound at a point of its node."""
    value = profiles.constants[index]
    for loss_index in range(profiles.starts[index], profiles.starts[index + 1]):
        loss = profiles.losses[loss_index]
        value -= loss_at(loss, loss.sign * point[loss.variable])

    term = profiles.terms[index]
    for box in range(len(layout.edge_slots)):
        slope = profiles.weight_slopes[index, box]
        if slope != 0:
            value += slope * point[layout.weight_slots[term, box]]
    return value
