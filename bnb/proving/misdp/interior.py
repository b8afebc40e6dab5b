"""Multipliers with room inside their cones. A small share of them gives a node's own the room for a correction.

They solve the root's SDP with a changed cost, as in Jansson's verified bounds: if z − z₀ is dual feasible for the cost
less z₀·rows, then z is for the cost itself, and lies at least z₀ inside.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from boxdro.problems.arrays import Floats
from boxdro.problems.misdp.cone_rows import SIDE
from boxdro.relaxations.misdp.sdp.node_sdp import NodeSdp
from boxdro.relaxations.misdp.tolerances import WIDE

DEPTHS = (1e-2, 1e-4, 1e-6)  # of the objective's size: what z₀ may cost. The first with a solution is taken


class InteriorDual:
    """`cost` is the objective, or 0 where infeasibility is to be proved."""

    def __init__(self, sdp: NodeSdp, cost: Floats, objective_size: float) -> None:
        self._sdp = sdp
        self._problem = sdp.problem
        self._cost = cost
        self._objective_size = objective_size

    @cached_property
    def z(self) -> Floats | None:
        problem = self._problem
        is_side = (problem.layout.kind == SIDE) & self._sdp.used_rows(problem.lower)
        terms = problem.magnitudes @ problem.sizes + np.abs(problem.offset)
        on_rows = np.divide(is_side, terms, out=np.zeros(len(terms)), where=terms > 0)

        # A variable with one end near and the other far gets a reduced cost that holds it at the near one.
        reach = WIDE * problem.sizes
        has_lower = np.abs(problem.stated_lower) <= reach
        has_upper = np.abs(problem.stated_upper) <= reach
        on_ends = (has_lower.astype(float) - has_upper) / problem.sizes

        count = int(np.count_nonzero(on_rows) + np.count_nonzero(on_ends))
        for depth in DEPTHS:
            weight = depth * self._objective_size / max(count, 1)
            cost = self._cost - weight * (problem.transposed @ on_rows + on_ends)
            result = self._sdp.solve(problem.lower, problem.upper, cost=cost)
            if result.z is not None and math.isfinite(result.bound):
                return result.z + weight * on_rows
        return None
