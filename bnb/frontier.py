"""The open nodes, and the bound that they give."""

import heapq
import math

import numpy as np

from boxdro.bnb.node import Node
from boxdro.bnb.plugins.loading import title_of
from boxdro.bnb.protocols import NodeSelector, OpenNode
from boxdro.problems.arrays import Floats
from boxdro.problems.errors import PluginError

SPARE_ENTRIES = 64  # of closed nodes, which the heap may keep beyond one for each open node
PLAIN_BYTES = 16_000_000  # of the open nodes' ranges, beyond which those of further nodes are packed
_NO_RANGES = np.empty(0)


class _RangePacker:
    """Stores a node's ranges as a bit for each end, and the values of the ends that differ from one model node's."""

    def __init__(self, model: Node) -> None:
        self._model_ends = np.concatenate([model.lower, model.upper])

    def pack(self, node: Node) -> bytes:
        ends = np.concatenate([node.lower, node.upper])
        differs = ends != self._model_ends
        return np.packbits(differs).tobytes() + ends[differs].tobytes()

    def unpack(self, packed: bytes) -> tuple[Floats, Floats]:
        ends = self._model_ends.copy()
        bits = np.frombuffer(packed, np.uint8, count=math.ceil(len(ends) / 8))
        differs = np.unpackbits(bits, count=len(ends)).view(bool)
        ends[differs] = np.frombuffer(packed, offset=len(bits))
        middle = len(ends) // 2
        return ends[:middle], ends[middle:]


class Frontier:
    """Keeps the nodes itself, so that a selector can order them but never lose one.

    In a large tree, a node has no ranges from when it is added until it is selected.
    """

    def __init__(self, selector: NodeSelector) -> None:
        self._selector = selector
        self._nodes: dict[int, Node] = {}
        self._heap: list[tuple[float, int]] = []  # of bounds and ids; a closed node's entry is dropped later
        self._packer: _RangePacker | None = None
        self._packed_ranges: dict[int, bytes] = {}  # by id

    def __len__(self) -> int:
        return len(self._nodes)

    def add(self, node: Node, preferred: bool = True) -> None:
        self._nodes[node.id] = node
        heapq.heappush(self._heap, (node.bound, node.id))
        self._selector.add(OpenNode(node.id, node.parent, node.depth, node.bound, preferred))
        if 2 * node.lower.nbytes * len(self._nodes) > PLAIN_BYTES:
            self._pack(node)

    def select(self) -> Node:
        """The next node. It stays open until it is removed."""
        selected = self._selector.select()
        if not isinstance(selected, OpenNode) or selected.id not in self._nodes:
            title = title_of("selection", self._selector)
            raise PluginError(f"{title} returned {selected!r:.80}, which is not an open node")
        node = self._nodes[selected.id]
        if self._packer is not None and node.id in self._packed_ranges:
            node.lower, node.upper = self._packer.unpack(self._packed_ranges.pop(node.id))
        return node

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

    def _pack(self, node: Node) -> None:
        if self._packer is None:
            self._packer = _RangePacker(node)
        self._packed_ranges[node.id] = self._packer.pack(node)
        node.lower = _NO_RANGES
        node.upper = _NO_RANGES
