"""The open nodes, and the bound that they give."""

import heapq
import math

from boxdro.bnb.node import Node
from boxdro.bnb.plugins.loading import title_of
from boxdro.bnb.protocols import NodeSelector, OpenNode
from boxdro.problems.errors import PluginError


class Frontier:
    """Keeps the nodes itself, so that a selector can order them but never lose one."""

    def __init__(self, selector: NodeSelector) -> None:
        self._selector = selector
        self._nodes: dict[int, Node] = {}
        self._bounds: list[tuple[float, int]] = []

    def __len__(self) -> int:
        return len(self._nodes)

    def add(self, node: Node, preferred: bool = True) -> None:
        self._nodes[node.id] = node
        heapq.heappush(self._bounds, (node.bound, node.id))
        self._selector.add(OpenNode(node.id, node.parent, node.depth, node.bound, preferred))

    def select(self) -> Node:
        """The next node. It stays open until it is removed."""
        choice = self._selector.select()
        if not isinstance(choice, OpenNode) or choice.id not in self._nodes:
            raise PluginError(
                f"{title_of('selection', self._selector)} returned {choice!r:.80}, which is not an open node"
            )
        return self._nodes[choice.id]

    def remove(self, node: Node) -> None:
        del self._nodes[node.id]
        if len(self._bounds) > 2 * len(self._nodes) + 64:
            self._bounds = sorted(entry for entry in self._bounds if entry[1] in self._nodes)

    def bound(self) -> float:
        while self._bounds and self._bounds[0][1] not in self._nodes:
            heapq.heappop(self._bounds)
        return self._bounds[0][0] if self._bounds else math.inf
