"""Where an atom stands against the boxes of a node, and the steps that follow from it.

A *path* is the least and the greatest position that an atom may take within the node, as [least or greatest, axis].
A box is *rewarded* if its weight is positive, and *penalised* if it is negative. A set of boxes is the bits of a whole
number. A function that appends losses takes the count of those written so far, and returns the new count.
"""

from typing import Any, NamedTuple

import numpy as np

from boxdro.bnb.box.cuts.losses import signed_range, write_step
from boxdro.bnb.box.cuts.term_at_node import TermAtNode, gap
from boxdro.bnb.box.layout import axis_of
from boxdro.problems.arrays import Floats
from boxdro.relaxations.compiled import kernel_part


class FollowedEdge(NamedTuple):
    """An atom stands `offset` beyond `edge`, above it if `sign` is 1. The edge is −1 if it follows none."""

    edge: int
    sign: float
    offset: float


FOLLOWS_NONE = FollowedEdge(edge=-1, sign=0.0, offset=0.0)


@kernel_part
def has_box(boxes: int, box: int) -> bool:
    return (boxes >> box) & 1 == 1


@kernel_part
def may_stray(node: TermAtNode, path: Floats) -> bool:
    """Whether a path leaves the core."""
    for axis in range(node.dimension):
        if path[0, axis] < node.core[0, axis]:
            return True
        if path[1, axis] > node.core[1, axis]:
            return True
    return False


@kernel_part
def _membership(node: TermAtNode, path: Floats, slot: int, followed: FollowedEdge) -> tuple[bool, bool]:
    """Whether an atom on a path may lie in the free box whose edges start at `slot`, and whether it must."""
    followed_axis = axis_of(followed.edge, node.dimension) if followed.edge >= 0 else -1
    must = True
    for axis in range(node.dimension):
        for side in range(2):
            # All positions are measured outwards through this edge, so that the box lies below it.
            edge = slot + 2 * axis + side
            outward = 2.0 * side - 1
            atom_inner = outward * path[1 - side, axis]
            atom_outer = outward * path[side, axis]
            edge_inner, edge_outer = signed_range(node.lower, node.upper, edge, outward)

            # How far this edge can pass the followed one, towards the side that the atom is on.
            if axis != followed_axis:
                overtaking = np.inf
            elif followed.sign > 0:
                overtaking = gap(node, edge, followed.edge)
            else:
                overtaking = gap(node, followed.edge, edge)

            if atom_inner > edge_outer and atom_inner >= edge_outer + node.reach:
                return False, False
            if outward == followed.sign and overtaking <= followed.offset - node.reach:
                return False, False
            pushed_inside = outward != followed.sign and overtaking <= followed.offset
            if atom_outer > edge_inner and not pushed_inside:
                must = False
    return True, must


@kernel_part
def greatest_worth(node: TermAtNode, path: Floats, inside: int, followed: FollowedEdge) -> tuple[float, int, int]:
    """The most that a unit of mass on a path is worth, the boxes that surely hold it, and those that are undecided.

    Of the fixed boxes, it lies in those of `inside`.
    """
    worth = 0.0
    sure = 0
    undecided = 0
    for box in range(len(node.weights)):
        slot = node.edge_slots[box]
        if slot >= 0:
            may, must = _membership(node, path, slot, followed)
        else:
            must = has_box(inside, box)
            may = must

        weight = node.weights[box]
        if must:
            sure |= 1 << box
            worth += weight
        elif may:
            undecided |= 1 << box
            if weight > 0:
                worth += weight
    return worth, sure, undecided


@kernel_part
def _step_at(node: TermAtNode, path: Floats, edge: int, rewarded: bool) -> tuple[float, float]:
    """The sign and the drop of an edge's step.

    While sign·edge < drop, the edge surely keeps the atom out of a rewarded box, or lets it into a penalised one.
    """
    axis = axis_of(edge, node.dimension)
    is_upper = edge % 2 == 1
    if is_upper == rewarded:
        sign = 1.0
        position = path[0, axis]
    else:
        sign = -1.0
        position = -path[1, axis]

    if not rewarded:  # the boxes are closed, so the edge has to pass the atom
        if node.on_lattice:
            return sign, np.floor(position) + 1
        return sign, np.nextafter(position, np.inf)
    if not node.on_lattice:
        return sign, position - node.reach
    if node.reach > 0:  # the atom is rounded to the lattice, perhaps towards the box
        return sign, np.floor(position)
    return sign, np.ceil(position)


@kernel_part
def _best_axis(node: TermAtNode, path: Floats, slot: int) -> int:
    """The axis on which an atom is furthest outside a rewarded box at the reference, or least inside; −1 for none."""
    best_score = -np.inf
    best_axis = -1
    for edge in range(slot, slot + 2 * node.dimension):
        sign, drop = _step_at(node, path, edge, rewarded=True)
        start, end = signed_range(node.lower, node.upper, edge, sign)
        if start < drop:
            # The share of the edge's range that keeps the atom out, and 1 more if the reference does.
            length = end - start
            score = (drop - start) / length if length < np.inf else 0.5
            if sign * node.reference[edge] < drop:
                score += 1
            if score > best_score:
                best_score = score
                best_axis = (edge - slot) // 2
    return best_axis


@kernel_part
def _add_reward_steps(node: TermAtNode, path: Floats, slot: int, height: float, losses: Any, loss_count: int) -> int:
    """For a weight w > 0, on any one axis:  w·1[inside] ≤ w − w·1[lower edge > t] − w·1[upper edge < t]."""
    axis = _best_axis(node, path, slot)
    if axis < 0:
        return loss_count

    lower_edge = slot + 2 * axis
    for edge in range(lower_edge, lower_edge + 2):
        sign, drop = _step_at(node, path, edge, rewarded=True)
        start, _ = signed_range(node.lower, node.upper, edge, sign)
        if start < drop:
            write_step(losses[loss_count], edge, sign, drop, height)
            loss_count += 1
    return loss_count


@kernel_part
def _add_penalty_steps(
    node: TermAtNode, path: Floats, slot: int, height: float, losses: Any, loss_count: int
) -> tuple[float, int]:
    """For a weight w < 0:  w·1[inside] ≤ w + |w|·Σ 1[the edge leaves t out], or 0 if that is less at the reference.

    Each term of the sum is |w| less a step. Returns the constant that goes with the steps, and the count.
    """
    step_count = 0
    excluding_edges = 0  # those that leave the atom out at the reference
    for edge in range(slot, slot + 2 * node.dimension):
        sign, drop = _step_at(node, path, edge, rewarded=False)
        start, end = signed_range(node.lower, node.upper, edge, sign)
        if drop <= start:  # this edge may leave the atom out anywhere in the node
            return 0.0, loss_count
        if start < drop <= end:
            write_step(losses[loss_count + step_count], edge, sign, drop, height)
            step_count += 1
            if sign * node.reference[edge] >= drop:
                excluding_edges += 1

    if excluding_edges > 1:
        return 0.0, loss_count
    return height * (step_count - 1), loss_count + step_count


@kernel_part
def add_steps(
    node: TermAtNode, path: Floats, undecided: int, mass: float, losses: Any, loss_count: int
) -> tuple[float, int]:
    """Appends the steps of the boxes whose hold on an atom is undecided.

    Returns what the cut's constant gains beyond mass times `greatest_worth`, and the count.
    """
    constant = 0.0
    for box in range(len(node.weights)):
        if not has_box(undecided, box):
            continue
        weight = node.weights[box]
        slot = node.edge_slots[box]
        height = mass * abs(weight)
        if weight > 0:
            loss_count = _add_reward_steps(node, path, slot, height, losses, loss_count)
        elif weight < 0:
            box_constant, loss_count = _add_penalty_steps(node, path, slot, height, losses, loss_count)
            constant += box_constant
    return constant, loss_count
