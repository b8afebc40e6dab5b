"""What rules and propagators see of a general MISDP's node."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from boxdro.bnb.node import Node
from boxdro.bnb.view import NodeView, SearchState
from boxdro.problems.arrays import Bools, Floats, read_only

WHOLE = 1e-6  # a value this close to a whole number is no reason to branch, while another is further
TURNS_FROM = 24  # below this depth, variables with infinite ranges take turns with the others


def fractional(values: Floats, integer: Bools) -> Bools:
    return integer & (np.abs(values - np.round(values)) > WHOLE)


class MisdpView(NodeView):
    """The variables are those of the file, in its order."""

    def __init__(self, node: Node, search: SearchState, cost: Floats) -> None:
        super().__init__(node, search)
        self._cost = cost

    @cached_property
    def cost(self) -> Floats:
        return read_only(self._cost)

    @cached_property
    def duals(self) -> Floats:
        """Each variable's reduced cost in the last SDP solved at this node or above it."""
        return read_only(self._node.state.slopes if self._node.state else self._cost)

    @cached_property
    def candidates(self) -> list[int]:
        """The fractional integer variables; if there is none, those that are not fixed and are furthest from whole."""
        unfixed = self.integer & (self.lower < self.upper)
        if not (chosen := fractional(self.values, unfixed)).any():
            distances = np.where(unfixed, np.abs(self.values - np.round(self.values)), -1.0)
            chosen = unfixed & (distances >= distances.max(initial=0.0) / 10)
        candidates = np.flatnonzero(chosen).tolist()
        if self.depth > TURNS_FROM and not np.isfinite((self.upper - self.lower)[chosen]).all():
            return [candidates[self.depth % len(candidates)]]  # or a rule could split one endless range for ever
        return candidates
