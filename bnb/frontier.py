"""The open nodes, and the bound that they give."""

import heapq
import math

from boxdro.bnb.node import Node
from boxdro.bnb.plugins.loading import title_of
from boxdro.bnb.protocols import NodeSelector, OpenNode
from boxdro.problems.errors import PluginError

SPARE_ENTRIES = 64  # of closed nodes, which the heap may keep beyond one for each open node


class Frontier:
    """Keeps the nodes itself, so that a selector can order them but never lose one."""

    def __init__(self, selector: NodeSelector) -> None:
        self._selector = selector
        self._nodes: dict[int, Node] = {}
        self._heap: list[tuple[float, int]] = []  # of bounds and ids; a closed node's entry is dropped later

    def __len__(self) -> int:
        return len(self._nodes)

    def add(self, node: Node, preferred: bool = True) -> None:
        self._nodes[node.id] = node
        heapq.heappush(self._heap, (node.bound, node.id))
        self._selector.add(OpenNode(node.id, node.parent, node.depth, node.bound, preferred))

    def select(self) -> Node:
        """The next node. It stays open until it is removed."""
        selected = self._selector.select()
        if not isinstance(selected, OpenNode) or selected.id not in self._nodes:
            title = title_of("selection", self._selector)
            raise PluginError(f"{title} returned {selected!r:.80}, which is not an open node")
        return self._nodes[selected.id]

    def remove(self, node: Node) -> None:
        del self._nodes[node.id]
        if len(self._heap) > 2 * len(self._nodes) + SPARE_ENTRIES:
            self._heap = sorted((bound, node_id) for bound, node_id in self._heap if node_id in self._nodes)

    def bound(self) -> float:
        """The least bound of an open node."""
        while self._heap:
            bound, node_id = self._heap[0]
            if node_id in self._nodes:
                return bound
            heapq.heappop(self._heap)
        return math.inf
