"""What a relaxation tells of a node."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.misdp.feasibility import REACH, ROUNDING_REACH
from boxdro.relaxations import margins
from boxdro.relaxations.misdp import tolerances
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
    estimate: float = -math.inf  # of the bound, after a limited number of iterations: the back end's own, not proved


def closed_gap(cost: Floats, constant: float, x: Floats, real_sizes: Floats) -> float:
    """The gap that cannot be told from none at this point, however far the objective's terms cancel.

    A real variable that is far beyond its size does not widen it. An integer one, whose size is 0 here, is exact.
    """
    cost_sizes = np.abs(cost)
    magnitudes = np.abs(x)
    real_terms = cost_sizes @ np.minimum(magnitudes, REACH * real_sizes)

    capped = np.minimum(magnitudes, ROUNDING_REACH * real_sizes)
    counted = np.where(real_sizes > 0, capped, magnitudes)
    all_terms = cost_sizes @ counted + abs(constant)
    return float(tolerances.ZERO * real_terms + margins.margin(all_terms))
