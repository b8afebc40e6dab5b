"""When a node that cannot be split counts as solved."""

from __future__ import annotations

from boxdro.bnb.incumbent import Incumbent
from boxdro.bnb.node import Node
from boxdro.problems import clock
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.misdp.tolerances import LEAF_GAP


def closes_gap(leaf: Node, incumbent: Incumbent, problem: PresolvedMisdp) -> bool:
    """The leaf keeps the bound that was proved, so a gap that it is let off shows in the search's bound."""
    if incumbent.prunes(leaf.bound) or incumbent.gap_to(leaf.bound) <= LEAF_GAP:
        return True
    clock.check()  # a leaf that was cut short stays open

    # An optimum of 0 has no relative gap. Every way to tell this one from 0 has been tried, so the gap is measured
    # against the least term that the objective can be expected to have.
    if not is_near_zero(leaf, incumbent, problem):
        return False
    incumbent.set_resolution(max(incumbent.value - leaf.bound, incumbent.resolution))
    return True


def is_near_zero(node: Node, incumbent: Incumbent, problem: PresolvedMisdp) -> bool:
    """Whether the node's bound and the incumbent's value may both be 0, for all that a solve can tell."""
    gap = incumbent.value - node.bound
    return node.bound <= 0 and max(gap, -node.bound) <= LEAF_GAP * problem.least_cost
