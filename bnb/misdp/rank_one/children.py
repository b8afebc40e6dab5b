"""The two children of a spatial split."""

from __future__ import annotations

import numpy as np

from boxdro.bnb.branching.decisions import Spatial
from boxdro.bnb.node import Node
from boxdro.relaxations.misdp.rank_one.factor_cones import with_facet


def split_factor(node: Node, decision: Spatial) -> tuple[Node, Node]:
    """Their new facets are exact opposites, so each factor of the node is in one of them."""
    state = node.state
    direction = np.array(decision.direction)
    other = np.array(decision.other)
    decided = state.facets_of(decision.block, len(direction))
    children = (node.copy(), node.copy())
    for child, (larger, smaller) in zip(children, ((other, direction), (direction, other)), strict=True):
        facets = {**(state.facets or {}), decision.block: with_facet(decided, larger, smaller)}
        child.state = state._replace(facets=facets, parent_point=node.point)
    return children
