"""A node as one term sees it, which is all that a cut of that term is profiled against."""

from typing import NamedTuple

from boxdro.bnb.box.layout import BoxLayout, NodeRanges, column_of
from boxdro.problems.arrays import Floats, Ints
from boxdro.relaxations.compiled import kernel_part


class TermAtNode(NamedTuple):
    """The node's ranges, and the term's part of the layout."""

    lower: Floats
    upper: Floats
    gaps: Floats
    reference: Floats  # the point at which the bound should be tight, when there is a choice
    edge_slots: Ints
    weights: Floats  # the greatest that each box has in the node
    core: Floats  # [lower or upper, axis]: the part that all confidence sets with a least mass share
    dimension: int
    on_lattice: bool  # whether the edges are whole numbers
    reach: float


@kernel_part
def gap(node: TermAtNode, edge: int, other: int) -> float:
    """The most by which one edge can exceed another on the same axis."""
    if edge == other:
        return 0.0
    known = node.gaps[edge, column_of(other, node.dimension)]
    return min(known, node.upper[edge] - node.lower[other])


@kernel_part
def term_at_node(ranges: NodeRanges, reference: Floats, layout: BoxLayout, term: int, weights: Floats) -> TermAtNode:
    """Fills in the weights. A box that surely has no width counts for nothing where the adversary can dodge it."""
    node = TermAtNode(
        lower=ranges.lower,
        upper=ranges.upper,
        gaps=ranges.gaps,
        reference=reference,
        edge_slots=layout.edge_slots,
        weights=weights,
        core=layout.cores[term],
        dimension=layout.dimension,
        on_lattice=layout.integer[0],
        reach=layout.reach,
    )
    for box in range(len(weights)):
        weight_slot = layout.weight_slots[term, box]
        if weight_slot < 0:
            weights[box] = layout.weights[term, box]
        else:
            weights[box] = ranges.upper[weight_slot]

        slot = layout.edge_slots[box]
        if slot >= 0 and layout.dodges[term]:
            for lower_edge in range(slot, slot + 2 * layout.dimension, 2):
                if gap(node, lower_edge + 1, lower_edge) <= 0:
                    weights[box] = 0.0
    return node
