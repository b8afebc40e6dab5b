"""What a node of a general MISDP inherits from those above it."""

from __future__ import annotations

import weakref
from collections import OrderedDict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from boxdro.bnb.branching.decisions import Spatial
from boxdro.problems.arrays import Floats
from boxdro.relaxations.misdp.duals.lagrangian import LagrangianBound
from boxdro.relaxations.misdp.local_rows import LocalRows, joined
from boxdro.relaxations.misdp.relaxation_result import NodeWarmStart

KEPT_BYTES = 200_000_000  # of iterates, in all open nodes together


@dataclass(slots=True, weakref_slot=True, eq=False)
class StoredWarmStart:
    """A warm start that nodes share, so that the cache can take its iterate away from all of them."""

    warm_start: NodeWarmStart


class MisdpNodeState(NamedTuple):
    lagrangian: LagrangianBound | None = None  # of the nearest relaxation solved above
    stored_start: StoredWarmStart | None = None  # of the nearest SDP
    has_ray: bool = False  # any feasible point of this node proves the problem unbounded
    local_rows: LocalRows | None = None  # from the disjunctions above
    facets: Mapping[int, Floats] | None = None  # from the spatial splits above, for each rank-one block
    products: LocalRows | None = None  # the cuts from the facets that were tight above
    parent_point: Floats | None = None  # of the last spatial split, which one of its products cuts off
    # These belong to the node's own relaxation, and no child inherits them.
    multipliers: Floats | None = None  # of the problem's rows, if an SDP gave the node's point
    sdp_work: float = 0.0  # what that SDP took
    tight_rows: Floats | None = None  # if an LP gave the point, its rows times their multipliers
    spatial_split: Spatial | None = None  # the split to make once the integer variables are whole

    @property
    def warm_start(self) -> NodeWarmStart:
        return self.stored_start.warm_start if self.stored_start else NodeWarmStart()

    @property
    def all_rows(self) -> LocalRows | None:
        return joined(self.local_rows, self.products)

    def facets_of(self, block: int, side: int) -> Floats:
        return (self.facets or {}).get(block, np.empty((0, side)))

    def inherited(self, with_duals: bool) -> MisdpNodeState:
        """What a child takes over."""
        state = self._replace(multipliers=None, sdp_work=0.0, tight_rows=None, spatial_split=None)
        return state if with_duals else state._replace(lagrangian=None, stored_start=None)


class WarmStartCache:
    """Drops the oldest iterates, so that a large tree does not fill the memory with warm starts.

    It keeps none alive itself, so an iterate goes with the last node that could use it.
    """

    def __init__(self, keeps_iterates: bool) -> None:
        self._limit = KEPT_BYTES if keeps_iterates else 0
        self._bytes = 0
        self._kept: OrderedDict[weakref.ref[StoredWarmStart], int] = OrderedDict()  # their sizes, the oldest first

    def keep(self, warm_start: NodeWarmStart) -> StoredWarmStart:
        stored = StoredWarmStart(warm_start)
        if warm_start.iterate is not None:
            size = sum(part.nbytes for part in warm_start.iterate)
            self._kept[weakref.ref(stored, self._forget)] = size
            self._bytes += size
        while self._bytes > self._limit:
            self._drop_oldest()
        return stored

    def _drop_oldest(self) -> None:
        reference = next(iter(self._kept))
        oldest = reference()
        self._forget(reference)
        if oldest is not None:
            oldest.warm_start = oldest.warm_start._replace(iterate=None)

    def _forget(self, reference: weakref.ref[StoredWarmStart]) -> None:
        self._bytes -= self._kept.pop(reference, 0)
