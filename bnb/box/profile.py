"""A cut against a node: an upper bound on the worst case that is a sum of functions of one variable each.

    worst case(x) ≤ top − Σ loss(edge) − Σ held[weight] · (its upper bound − weight)   for every x of the node.

Where a membership is undecided and has no term of its own, it takes its most favourable value: the envelope.
"""

import numpy as np

from boxdro.bnb.box import losses
from boxdro.bnb.box.layout import Layout
from boxdro.bnb.box.sliding import EDGE, LEAST, MASS, MOST, OFFSET, PARTNER_MASS, PINNED, POSITION, SIGN
from boxdro.problems.arrays import Floats, Ints
from boxdro.relaxations.box.regions import beyond
from boxdro.relaxations.compiled import kernel_in_place


@kernel_in_place
def _first_beyond(position: float, strict: bool, whole: bool, reach: float) -> float:
    """The least a that an atom at this position does not exceed (`strict`), or does not reach."""
    if not whole:
        return position if strict else beyond(position, 0.0)
    if not strict:
        return np.floor(position) + 1
    return np.floor(position) if reach > 0 else np.ceil(position)


@kernel_in_place
def _place(
    path: Floats,
    members: int,
    box: int,
    lower: Floats,
    upper: Floats,
    layout: Layout,
    edge: int,
    sign: float,
    offset: float,
) -> tuple[bool, bool]:
    """Whether an atom somewhere in `path` (least and greatest position) may lie in a box, and whether it must.

    If `edge` is not −1, the atom also lies `offset` beyond that edge, and so beyond every edge known to be behind it.
    """
    slot = layout.edge_slots[box]
    if slot < 0:
        return members >> box & 1 == 1, members >> box & 1 == 1
    may, must = True, True
    for axis in range(layout.dimension):
        for side in range(2):
            other, way = slot + 2 * axis + side, 2.0 * side - 1
            near, far = way * path[1 - side, axis], way * path[side, axis]
            inner, outer = (lower[other], upper[other]) if side else (-upper[other], -lower[other])
            behind = np.inf
            if edge >= 0 and edge // 2 % layout.dimension == axis:
                behind = layout.order[other, edge] if sign > 0 else layout.order[edge, other]
            if (near > outer and near >= outer + layout.reach) or (way == sign and behind <= offset - layout.reach):
                may = False
            if far > inner and not (way != sign and behind <= offset):
                must = False
    return may, must and may


@kernel_in_place
def _value(
    path: Floats,
    members: int,
    mass: float,
    lower: Floats,
    upper: Floats,
    layout: Layout,
    held: Floats,
    edge: int,
    sign: float,
    offset: float,
) -> float:
    """The most that a unit of mass in `path` is worth. Adds `mass` to `held` for the boxes that surely hold it."""
    value = 0.0
    for box in range(len(layout.weights)):
        slot = layout.weight_slots[box]
        weight = layout.weights[box] if slot < 0 else upper[slot]
        may, must = _place(path, members, box, lower, upper, layout, edge, sign, offset)
        value += weight if (may if weight > 0 else must) else 0.0
        if must and slot >= 0:
            held[slot] += mass
    return value


@kernel_in_place
def _rest(
    path: Floats,
    members: int,
    mass: float,
    lower: Floats,
    upper: Floats,
    layout: Layout,
    held: Floats,
    terms: Floats,
    count: int,
) -> tuple[float, int]:
    """Adds a step for each box whose hold on a resting atom depends on an edge. Returns its top value and the count."""
    top = mass * _value(path, members, mass, lower, upper, layout, held, -1, 0.0, 0.0)
    for box in range(len(layout.weights)):
        slot = layout.edge_slots[box]
        weight = layout.weights[box] if layout.weight_slots[box] < 0 else upper[layout.weight_slots[box]]
        if slot < 0 or weight == 0:
            continue
        best, undecided = 0.0, 0
        for other in range(slot, slot + 2 * layout.dimension):
            way = 1.0 if ((other - slot) % 2 == 1) == (weight > 0) else -1.0
            start, end = (lower[other], upper[other]) if way > 0 else (-upper[other], -lower[other])
            drop = _first_beyond(way * path[0, (other - slot) // 2], weight > 0, layout.integer[other], layout.reach)
            if (drop > end) if weight > 0 else (drop <= start):  # decided by this edge alone
                undecided = 0
                break
            if start < drop <= end:
                undecided += 1
                if (drop - start) / (end - start) > best:
                    best = (drop - start) / (end - start)
                    terms[count, losses.EDGE], terms[count, losses.SIGN], terms[count, losses.DROP] = other, way, drop
        # One edge suffices to keep the atom out of a box, but all are needed to keep it in.
        if best > 0 and (undecided == 1 or (undecided > 1 and weight > 0)):
            terms[count, losses.HEIGHT], terms[count, losses.LENGTH] = mass * abs(weight), 1.0
            terms[count, losses.RATIO] = terms[count, losses.ORIGIN] = terms[count, losses.PINNED] = 0.0
            terms[count, losses.LEAST] = terms[count, losses.TAIL] = 0.0
            count += 1
    return top, count


@kernel_in_place
def _slide(
    row: Floats, members: Ints, lower: Floats, upper: Floats, layout: Layout, held: Floats, term: Floats, paths: Floats
) -> float:
    """Writes the term of a sliding pair and returns its top value; NaN if in this node it is better left at rest."""
    size, edge, sign, offset = layout.dimension, int(row[EDGE]), row[SIGN], row[OFFSET]
    mass, total, along = row[MASS], row[MASS] + row[PARTNER_MASS], edge // 2 % size
    pinned = row[PINNED] > 0
    ratio, lever = (total / mass, 1.0) if pinned else (row[PARTNER_MASS] / mass, row[PARTNER_MASS] / total)
    length = sign * (row[POSITION + along] - row[POSITION + size + along]) * lever
    origin = sign * row[POSITION + along] - length
    start, end = (lower[edge], upper[edge]) if sign > 0 else (-upper[edge], -lower[edge])
    drop = origin + length * row[MOST] - offset
    drop = np.ceil(drop) if layout.integer[edge] else drop
    if start >= drop:
        return np.nan
    least = min(max((start + offset - origin) / length, row[LEAST]), row[MOST])
    most = min(max((end + offset - origin) / length, row[LEAST]), row[MOST])
    for axis in range(size):
        here, there = row[POSITION + axis], row[POSITION + size + axis]
        arm, pad = (here - there) * lever, 1e-13 * (abs(here) + abs(there)) * (here != there)
        first, second = here + (least - 1) * arm, here + (most - 1) * arm
        paths[0, 0, axis], paths[0, 1, axis] = min(first, second) - pad, max(first, second) + pad
        arm, pad = (0.0, 0.0) if pinned else (arm / ratio, pad)
        first, second = there + (1 - 1 / least) * arm, there + (1 - 1 / most) * arm
        paths[1, 0, axis], paths[1, 1, axis] = min(first, second) - pad, max(first, second) + pad
    partner = _value(paths[1], members[1], 0.0, lower, upper, layout, held, -1, 0.0, 0.0)
    atom = _value(paths[0], members[0], 0.0, lower, upper, layout, held, edge, sign, offset)
    if partner <= atom:
        return np.nan
    lightest = mass / most if pinned else total / (1 + ratio * most**2)
    heaviest = mass / least if pinned else total / (1 + ratio * least**2)
    if layout.free_weights:
        _value(paths[1], members[1], total - heaviest, lower, upper, layout, held, -1, 0.0, 0.0)
        _value(paths[0], members[0], lightest, lower, upper, layout, held, edge if end < drop else -1, sign, offset)
    term[losses.TAIL] = 0.0
    if end >= drop:  # from there on the atom is left behind, where it last stood
        term[losses.TAIL] = lightest * (
            partner - _value(paths[0], members[0], 0.0, lower, upper, layout, held, -1, 0.0, 0.0)
        )
    term[losses.EDGE], term[losses.SIGN], term[losses.HEIGHT] = edge, sign, total * (partner - atom)
    term[losses.RATIO], term[losses.ORIGIN], term[losses.LENGTH] = ratio, origin - offset, length
    term[losses.LEAST], term[losses.DROP], term[losses.PINNED] = row[LEAST], drop, row[PINNED]
    return total * partner


@kernel_in_place
def profile(
    cut: Floats,
    members: Ints,
    lower: Floats,
    upper: Floats,
    layout: Layout,
    held: Floats,
    terms: Floats,
    count: int,
    paths: Floats,
) -> tuple[float, int]:
    """Appends a cut's terms from `count` on and fills `held`. Returns `top`, without the charge, and the new count.

    `terms` needs room for two rows for each atom and box; `paths` is scratch space of 2 × 2 × dimension.
    """
    top, size = 0.0, layout.dimension
    for variable in range(len(held)):
        held[variable] = 0.0
    for atom in range(len(cut)):
        if cut[atom, MASS] == 0:
            break
        if cut[atom, PARTNER_MASS] > 0 and cut[atom, EDGE] >= 0:
            value = _slide(cut[atom], members[atom], lower, upper, layout, held, terms[count], paths)
            if not np.isnan(value):
                top, count = top + value, count + 1
                continue
        for which in range(2 if cut[atom, PARTNER_MASS] > 0 else 1):
            for axis in range(size):
                paths[0, 0, axis] = paths[0, 1, axis] = cut[atom, POSITION + which * size + axis]
            mass = cut[atom, MASS + which]
            value, count = _rest(paths[0], members[atom, which], mass, lower, upper, layout, held, terms, count)
            top += value
    return top, count


@kernel_in_place
def value_at(top: float, held: Floats, terms: Floats, first: int, last: int, point: Floats, upper: Floats) -> float:
    """A profile's bound at one point of its node."""
    for term in range(first, last):
        top -= losses.loss(terms, term, terms[term, losses.SIGN] * point[int(terms[term, losses.EDGE])])
    for variable in range(len(point)):
        top -= held[variable] * (upper[variable] - point[variable])
    return top
