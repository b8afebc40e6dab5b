"""Where an atom stands against the boxes of a node, and the steps that follow from it.

A *path* is the least and the greatest position that an atom may take within the node.
"""

from typing import Any, NamedTuple

import numpy as np

from boxdro.bnb.box.cuts.storage import STEP
from boxdro.bnb.box.layout import BoxLayout, NodeRanges
from boxdro.problems.arrays import Floats, Ints
from boxdro.relaxations.compiled import kernel_part


class TermAtNode(NamedTuple):
    """A node as one term sees it."""

    lower: Floats
    upper: Floats
    gaps: Floats
    reference: Floats  # where the bound should be tight, when there is a choice
    edge_slots: Ints
    weights: Floats  # the greatest that each box has in the node
    core: Floats  # [lower or upper, axis]: the part that all confidence sets with a least mass share
    dimension: int
    whole: bool  # whether edges lie on the lattice
    reach: float


class FollowedEdge(NamedTuple):
    """An atom stands `offset` beyond `edge`, above it if `sign` is 1. The edge is −1 if it follows none."""

    edge: int
    sign: float
    offset: float


@kernel_part
def gap(scene: TermAtNode, first: int, second: int) -> float:
    """The most by which one edge can exceed another on the same axis."""
    if first == second:
        return 0.0
    known = scene.gaps[first, 2 * (second // (2 * scene.dimension)) + second % 2]
    return min(known, scene.upper[first] - scene.lower[second])


@kernel_part
def term_at_node(ranges: NodeRanges, reference: Floats, layout: BoxLayout, term: int, weights: Floats) -> TermAtNode:
    """Fills in the weights. A box that surely has no width counts for nothing where the adversary can dodge it."""
    lower, upper, gaps = ranges
    size, core = layout.dimension, layout.cores[term]
    scene = TermAtNode(
        lower, upper, gaps, reference, layout.edge_slots, weights, core, size, layout.integer[0], layout.reach
    )
    for box in range(len(weights)):
        slot, first = layout.weight_slots[term, box], layout.edge_slots[box]
        weights[box] = layout.weights[term, box] if slot < 0 else upper[slot]
        for edge in range(first, first + 2 * size if first >= 0 and layout.dodges[term] else first, 2):
            weights[box] = 0.0 if gap(scene, edge + 1, edge) <= 0 else weights[box]
    return scene


@kernel_part
def may_stray(scene: TermAtNode, path: Floats) -> bool:
    """Whether a path leaves the core."""
    for axis in range(scene.dimension):
        if path[0, axis] < scene.core[0, axis] or path[1, axis] > scene.core[1, axis]:
            return True
    return False


@kernel_part
def _place(scene: TermAtNode, path: Floats, slot: int, leader: FollowedEdge) -> tuple[bool, bool]:
    """Whether an atom on a path may lie in the free box whose edges start at `slot`, and whether it must."""
    must, followed = True, leader.edge // 2 % scene.dimension if leader.edge >= 0 else -1
    for axis in range(scene.dimension):
        for side in range(2):
            edge, way = slot + 2 * axis + side, 2.0 * side - 1
            near, far = way * path[1 - side, axis], way * path[side, axis]
            inner, outer = (scene.lower[edge], scene.upper[edge]) if side else (-scene.upper[edge], -scene.lower[edge])
            ahead = np.inf  # how far this edge can be beyond the leader
            if axis == followed:
                ahead = gap(scene, edge, leader.edge) if leader.sign > 0 else gap(scene, leader.edge, edge)
            if near > outer and near >= outer + scene.reach:
                return False, False
            if way == leader.sign and ahead <= leader.offset - scene.reach:
                return False, False
            if far > inner and not (way != leader.sign and ahead <= leader.offset):
                must = False
    return True, must


@kernel_part
def worth(scene: TermAtNode, path: Floats, inside: int, leader: FollowedEdge) -> tuple[float, int, int]:
    """The most that a unit of mass on a path is worth; and as bits, the boxes that surely hold it and that may."""
    value, sure, undecided = 0.0, 0, 0
    for box in range(len(scene.weights)):
        may = must = inside >> box & 1 == 1
        if scene.edge_slots[box] >= 0:
            may, must = _place(scene, path, scene.edge_slots[box], leader)
        value += scene.weights[box] if (may if scene.weights[box] > 0 else must) else 0.0
        sure |= int(must) << box
        undecided |= int(may and not must) << box
    return value, sure, undecided


@kernel_part
def _step_at(scene: TermAtNode, path: Floats, edge: int, rewarded: bool) -> tuple[float, float, float, float]:
    """For a = sign·edge: the sign, the drop, and the node's range of a.

    While a < drop, the edge surely keeps the atom out of a rewarded box, or surely lets it into a penalised one.
    """
    sign = 1.0 if (edge % 2 == 1) == rewarded else -1.0
    position = sign * path[0 if sign > 0 else 1, edge // 2 % scene.dimension]
    if not rewarded:
        drop = np.floor(position) + 1 if scene.whole else np.nextafter(position, np.inf)
    elif scene.whole:
        drop = np.floor(position) if scene.reach > 0 else np.ceil(position)
    else:
        drop = position - scene.reach
    if sign > 0:
        return sign, drop, scene.lower[edge], scene.upper[edge]
    return sign, drop, -scene.upper[edge], -scene.lower[edge]


@kernel_part
def _best_axis(scene: TermAtNode, path: Floats, slot: int) -> int:
    """The axis on which an atom is furthest outside a rewarded box at the reference, or least inside; −1 for none."""
    best, chosen = -np.inf, -1
    for edge in range(slot, slot + 2 * scene.dimension):
        sign, drop, start, end = _step_at(scene, path, edge, True)
        if start < drop:
            at = sign * scene.reference[edge]
            share = (drop - start) / (end - start) if end - start < np.inf else 0.5
            score = share + (at < drop)
            if score > best:
                best, chosen = score, (edge - slot) // 2
    return chosen


@kernel_part
def add_steps(
    scene: TermAtNode, path: Floats, undecided: int, mass: float, losses: Any, count: int
) -> tuple[float, int]:
    """Appends the steps of the boxes whose hold on an atom is undecided. Returns more top, and the count.

    For a weight w > 0, on any one axis:  w·1[inside] ≤ w − w·1[lower edge > t] − w·1[upper edge < t].
    For w < 0:  w·1[inside] ≤ w + |w|·Σ 1[the edge leaves t out], or 0 if that is less at the reference.
    """
    top = 0.0
    for box in range(len(scene.weights)):
        weight, slot = scene.weights[box], scene.edge_slots[box]
        if not undecided >> box & 1 or weight == 0:
            continue
        first, last, before, leaving = slot, slot + 2 * scene.dimension, count, 0
        if weight > 0:
            axis = _best_axis(scene, path, slot)
            first, last = slot + 2 * axis, slot + 2 * axis + 2 * (axis >= 0)
        for edge in range(first, last):
            sign, drop, start, end = _step_at(scene, path, edge, weight > 0)
            if weight < 0 and drop <= start:
                leaving += 2
            elif start < drop and (weight > 0 or drop <= end):
                item = losses[count]
                item.variable, item.shape, item.sign, item.drop = edge, STEP, sign, drop
                item.height, item.tail = mass * abs(weight), 0.0
                count, leaving = count + 1, leaving + (sign * scene.reference[edge] >= drop)
        if weight < 0 and leaving > 1:
            count = before
        elif weight < 0:
            top += mass * weight * (1 - (count - before))
    return top, count
