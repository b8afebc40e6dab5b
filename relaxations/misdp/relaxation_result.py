"""What a relaxation tells of a node."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from boxdro.problems.arrays import Floats, Ints
from boxdro.relaxations.misdp.duals.lagrangian import LagrangianBound
from boxdro.relaxations.misdp.sdp.reduction import SavedIterate


class NodeWarmStart(NamedTuple):
    """What one solve passes to those near it: an iterate, the sizes that worked, and the lazy rows to include."""

    iterate: SavedIterate | None = None
    sizes: Floats | None = None
    cuts: Ints | None = None


_NO_WARM_START = NodeWarmStart()


@dataclass
class RelaxationResult:
    """`bound` is ∞ for a node that is proved empty, and −∞ where nothing is known. `x` is only a suggestion."""

    bound: float = -math.inf
    x: Floats | None = None
    lagrangian: LagrangianBound | None = None
    ray: Floats | None = None  # a direction in which the cost falls for ever
    warm_start: NodeWarmStart = _NO_WARM_START
    z: Floats | None = None  # the multipliers of the problem's rows behind the Lagrangian bound
    farkas: Floats | None = None  # the multipliers that have proved the node empty
    settled: bool = False  # no variable was left, so x is the node's only point
    radius: float = math.inf  # an empty node is proved so only for variables up to this many times their sizes
