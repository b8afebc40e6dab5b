"""The built-in node selectors."""

import heapq

from boxdro.bnb.protocols import OpenNode


class BestBound:
    """The lowest bound first; among equals, the deepest."""

    def __init__(self) -> None:
        self._heap: list[tuple[tuple[float, ...], OpenNode]] = []

    def _key(self, node: OpenNode) -> tuple[float, ...]:
        return node.bound, -node.depth, not node.preferred, node.id

    def add(self, node: OpenNode) -> None:
        heapq.heappush(self._heap, (self._key(node), node))

    def select(self) -> OpenNode:
        _, node = heapq.heappop(self._heap)
        return node


class DepthFirst(BestBound):
    """The deepest node first."""

    def _key(self, node: OpenNode) -> tuple[float, ...]:
        return -node.depth, not node.preferred, node.id


class Plunging(BestBound):
    """Follows preferred children until one is pruned, then goes back to the best bound."""

    def __init__(self) -> None:
        super().__init__()
        self._next: OpenNode | None = None

    def add(self, node: OpenNode) -> None:
        if node.preferred and self._next is None:
            self._next = node
        else:
            super().add(node)

    def select(self) -> OpenNode:
        if self._next is None:
            return super().select()
        node = self._next
        self._next = None
        return node


SELECTORS = {"best-bound": BestBound, "depth-first": DepthFirst, "plunge": Plunging}
