"""A cut against a node: an upper bound on a worst case that is a sum of functions of one variable each.

Where a membership is undecided and has no loss of its own, it takes its most favourable value: the envelope.
"""

from typing import Any

import numpy as np

from boxdro.bnb.box.cuts.atom_placement import FollowedEdge, TermAtNode, add_steps, may_stray, term_at_node, worth
from boxdro.bnb.box.cuts.losses import loss
from boxdro.bnb.box.cuts.mirrored import profile_spokes
from boxdro.bnb.box.cuts.storage import LOOSE_ATOMS, MEAN, PAIR, PINNED, SPOKES, CutProfiles, StoredCuts
from boxdro.bnb.box.layout import BoxLayout, NodeRanges
from boxdro.bnb.box.tolerances import PATH_ROUNDING
from boxdro.problems.arrays import Floats, Ints
from boxdro.relaxations.compiled import kernel_part
from boxdro.relaxations.margins import margin


@kernel_part
def _hold(held: Floats, sure: int, mass: float) -> None:
    for box in range(len(held)):
        held[box] += mass * (sure >> box & 1)


@kernel_part
def _slide(
    scene: TermAtNode, atom: Any, positions: Floats, profiles: CutProfiles, held: Floats, count: int
) -> tuple[float, int]:
    """Appends the losses of a sliding pair and returns its top; NaN if in this node it is better left at rest.

    With the atom's mass p(θ), the pair is worth total·(the partner's value) − p(θ)·(the difference of their values).
    """
    edge, sign, paths = atom.edge, atom.sign, profiles.paths
    total, along = atom.mass + atom.partner_mass, edge // 2 % scene.dimension
    ratio, lever = atom.partner_mass / atom.mass, 1.0 if atom.pinned else atom.partner_mass / total
    length = sign * (positions[0, along] - positions[1, along]) * lever
    origin = sign * positions[0, along] - length - atom.offset  # the edge at which θ = 0
    start, end = (scene.lower[edge], scene.upper[edge]) if sign > 0 else (-scene.upper[edge], -scene.lower[edge])
    drop = np.ceil(origin + length * atom.most) if scene.whole else origin + length * atom.most
    if start >= drop:
        return np.nan, count
    least = min(max((start - origin) / length, atom.least), atom.most)
    most = min(max((end - origin) / length, atom.least), atom.most)
    for axis in range(scene.dimension):
        here, there = positions[0, axis], positions[1, axis]
        arm, pad = (here - there) * lever, PATH_ROUNDING * (abs(here) + abs(there)) * (here != there)
        first, second = here + (least - 1) * arm, here + (most - 1) * arm
        paths[0, 0, axis], paths[0, 1, axis] = min(first, second) - pad, max(first, second) + pad
        arm, pad = (0.0, 0.0) if atom.pinned else (arm / ratio, pad)
        first, second = there + (1 - 1 / least) * arm, there + (1 - 1 / most) * arm
        paths[1, 0, axis], paths[1, 1, axis] = min(first, second) - pad, max(first, second) + pad
    alone = FollowedEdge(-1, 0.0, 0.0)
    partner, partner_sure, partner_open = worth(scene, paths[1], atom.partner_inside, alone)
    value, sure, undecided = worth(scene, paths[0], atom.inside, FollowedEdge(edge, sign, atom.offset))
    if partner <= value:
        return np.nan, count
    lightest = atom.mass / most if atom.pinned else total / (1 + ratio * most * most)
    heaviest = atom.mass / least if atom.pinned else total / (1 + ratio * least * least)
    item = profiles.losses[count]
    item.variable, item.shape, item.sign = edge, PINNED if atom.pinned else PAIR, sign
    item.height, item.ratio = (atom.mass if atom.pinned else total) * (partner - value), ratio
    item.origin, item.length, item.least, item.drop, item.tail = origin, length, atom.least, drop, 0.0
    stray = heaviest * max(value, 0.0)
    if end >= drop:  # from there on the atom is left behind, where it last stood
        value, sure, _ = worth(scene, paths[0], atom.inside, alone)
        item.tail = lightest * (partner - value)
    profiles.strays[0] += max(stray, lightest * value) * may_stray(scene, paths[0])
    profiles.strays[0] += (total - lightest) * max(partner, 0.0) * may_stray(scene, paths[1])
    _hold(held, sure, lightest)
    _hold(held, partner_sure, total - heaviest)
    first, count = add_steps(scene, paths[0], undecided, lightest, profiles.losses, count + 1)
    second, count = add_steps(scene, paths[1], partner_open, total - heaviest, profiles.losses, count)
    return total * partner + first + second, count


@kernel_part
def _profile_atoms(
    scene: TermAtNode, cuts: StoredCuts, cut: Any, profiles: CutProfiles, held: Floats, count: int
) -> tuple[float, int]:
    """Σ mass·value over the atoms, as a top and appended losses."""
    top, path = 0.0, profiles.paths[0]
    for index in range(cut.first, cut.last):
        atom, positions = cuts.atoms[index], cuts.positions[index]
        if atom.edge >= 0:
            value, count = _slide(scene, atom, positions, profiles, held, count)
            if not np.isnan(value):
                top += value
                continue
        for which in range(2 if atom.partner_mass > 0 else 1):
            for axis in range(scene.dimension):
                path[0, axis] = path[1, axis] = positions[which, axis]
            mass, inside = (atom.partner_mass, atom.partner_inside) if which else (atom.mass, atom.inside)
            value, sure, undecided = worth(scene, path, inside, FollowedEdge(-1, 0.0, 0.0))
            profiles.strays[0] += mass * max(value, 0.0) * may_stray(scene, path)
            _hold(held, sure, mass)
            more, count = add_steps(scene, path, undecided, mass, profiles.losses, count)
            top += mass * value + more
    return top, count


@kernel_part
def profile(
    cuts: StoredCuts, active: Ints, ranges: NodeRanges, reference: Floats, layout: BoxLayout, profiles: CutProfiles
) -> None:
    """Fills in the profiles of the live cuts. They hold throughout the node, and so wherever it shrinks to.

    Where a loose cut leaves a set less than its least mass a, mass put at the mean mends that. The mended adversary is
    worth at most a·(all rewards) + (the strays). So the cut holds if that is less than the node needs.
    """
    lower, weights, count = ranges.lower, profiles.weights, 0
    profiles.firsts[0] = 0
    for index in range(len(active)):
        cut, held, size, rewards = cuts.slots[active[index]], profiles.held[index], 0.0, 0.0
        scene, profiles.strays[0] = term_at_node(ranges, reference, layout, cut.term, weights), 0.0
        for box in range(len(weights)):
            slot = layout.weight_slots[cut.term, box]
            size += abs(layout.weights[cut.term, box]) if slot < 0 else max(weights[box], -lower[slot])
            held[box], rewards = 0.0, rewards + max(weights[box], 0.0)
        if cut.first == cut.last:
            top = np.inf
        elif cut.kind == SPOKES:
            top, count = profile_spokes(
                scene, cuts.spokes[cut.first : cut.last], cut.term, layout, profiles.losses, count
            )
        else:
            top, count = _profile_atoms(scene, cuts, cut, profiles, held, count)
        # The masses add up to 1, so the terms of a top are at most the sizes of the weights.
        allowance = cut.charge * size + margin(size)
        mended = layout.floors[cut.term] * rewards + profiles.strays[0] + allowance
        if cut.kind == LOOSE_ATOMS and mended >= lower[layout.first_value + cut.term]:
            top, count = np.inf, profiles.firsts[index]
        for box in range(len(weights)):
            held[box] *= layout.weight_slots[cut.term, box] >= 0
            top -= held[box] * weights[box]
        profiles.terms[index], profiles.tops[index] = cut.term, top + allowance
        profiles.targets[index] = cut.term + (layout.first_peak if cut.kind == MEAN else layout.first_value)
        profiles.firsts[index + 1] = count


@kernel_part
def value_at(profiles: CutProfiles, index: int, point: Floats, layout: BoxLayout) -> float:
    """One profile's bound at a point of its node."""
    value = profiles.tops[index]
    for place in range(profiles.firsts[index], profiles.firsts[index + 1]):
        item = profiles.losses[place]
        value -= loss(item, item.sign * point[item.variable])
    for box in range(len(layout.edge_slots)):
        if profiles.held[index, box] != 0:
            value += profiles.held[index, box] * point[layout.weight_slots[profiles.terms[index], box]]
    return value
